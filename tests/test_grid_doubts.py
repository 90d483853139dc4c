"""A grid whose unit, axes, sign or end is in doubt gives the true values, or a refusal with the cure."""

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.formats.netcdf import write_netcdf

LAT, LON = np.linspace(46, 49, 4), np.linspace(6, 10, 5)


def written(path, text):
    path.write_text(text, "utf-8")
    return path


def geotiff(path, crs, depth):
    profile = {"width": 9, "height": 9, "count": 1, "dtype": "float32", "crs": crs}
    with rasterio.open(path, "w", transform=rasterio.Affine(100, 0, 5e5, 0, -100, 54e5), **profile) as raster:
        raster.write(np.full((1, 9, 9), depth, "float32"))
        raster.set_band_description(1, "depth")
    return path


def in_millimetres(values):
    return "46 49 6 10 1 1\n" + "".join(
        " ".join(f"{each:.0f}" for each in row) + "\n" for row in values[::-1]
    )


@pytest.mark.parametrize("level", [48.0, 9.2])
def test_a_gravsoft_geoid_in_millimetres_keeps_its_values_and_its_voids(tmp_path, level):
    geoid = level + 0.8 * (LAT[:, None] - 47) - 0.5 * (LON - 8)
    geoid[1, 1] = np.nan
    source = written(tmp_path / "q.gri", in_millimetres(np.nan_to_num(1000 * geoid, nan=9999)))
    rg.convert_grid(source, tmp_path / "q.tif", unit="mm")
    np.testing.assert_allclose(rg.read_grid(tmp_path / "q.tif"), geoid, atol=1e-5)


def test_a_grid_of_nothing_but_voids_is_refused(tmp_path):
    with pytest.raises(rg.InputError, match="all its values are voids"):
        rg.read_grid(written(tmp_path / "q.gri", in_millimetres(np.full((4, 5), 99999))))


def test_whole_numbers_that_are_cut_short_are_refused(tmp_path):
    text = in_millimetres(np.full((4, 5), 4321))
    assert rg.read_grid(written(tmp_path / "q.gri", text[:-1])).min() == 4321
    with pytest.raises(rg.InputError, match="cut short: its last number, 432,"):
        rg.read_grid(written(tmp_path / "q.gri", text[:-2]))


@pytest.mark.parametrize("by_rows", [True, False])
def test_a_list_of_nodes_may_have_holes_but_not_break_off(tmp_path, by_rows):
    nodes = [(y, x) for y in LAT for x in LON] if by_rows else [(y, x) for x in LON for y in LAT]
    lines = ["lat lon value\n", *(f"{y} {x} {y - x}\n" for y, x in nodes)]
    assert rg.read_grid(written(tmp_path / "q.xyz", "".join(lines[:8] + lines[9:]))).isnull().sum() == 1
    with pytest.raises(rg.InputError, match=r"line 19: .* lacks its last 2 nodes"):
        rg.read_grid(written(tmp_path / "q.xyz", "".join(lines[:-2])))


def around(crs, lat, lon, header, northing_first):
    """Nodes whose value is their distance north of a place, in km."""
    east, north = np.round(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))
    steps = range(-4, 5, 2)
    rows = [((east + 1000 * i, north + 1000 * j), j) for j in steps for i in steps]
    return header + "".join(f"{at[northing_first]} {at[not northing_first]} {value}\n" for at, value in rows)


@pytest.mark.parametrize("header", ["", "x y value\n"])
@pytest.mark.parametrize("northing_first", [False, True])
def test_the_area_of_a_system_tells_whether_x_is_the_northing(tmp_path, header, northing_first):
    path = written(tmp_path / "q.xyz", around(31467, 50.0, 9.0, header, northing_first))
    grid = Lattice.of(rg.read_grid(path, crs="EPSG:31467"))
    assert grid.bilinear(np.array(50.01), np.array(9.0)) == pytest.approx(1.112, abs=0.005)
    with pytest.raises(rg.InputError, match="x may be the easting or the northing"):
        rg.read_grid(written(path, around(2180, 51.2, 21.9, header, northing_first)), crs="EPSG:2180")


@pytest.mark.parametrize("sign", [1, -1])
def test_what_is_called_a_depth_lies_below_the_sea_whatever_its_sign(tmp_path, sign):
    labelled_grid(LAT, LON, np.full((4, 5), sign * 250.0)).rename("Depth").pipe(
        write_netcdf, tmp_path / "d.nc"
    )
    nodes = "lon lat depth\n" + "".join(f"{x} {y} {sign * 250}\n" for y in LAT for x in LON)
    tiff = geotiff(tmp_path / "d.tif", "EPSG:32632", sign * 250)
    for path in (tmp_path / "d.nc", written(tmp_path / "d.xyz", nodes), tiff):
        assert rg.read_grid(path).max() == pytest.approx(-250)


def border(path, crs):
    shapes = shapely.to_wkb([shapely.box(5e5, 5.3991e6, 5.009e5, 5.4e6)])
    pyogrio.raw.write(path, shapes, [], [], geometry_type="Polygon", crs=pyproj.CRS(crs).to_wkt())
    return path


def test_a_grid_or_a_border_in_a_datum_without_a_known_shift_is_refused(tmp_path):
    unknown = "+proj=utm +zone=32 +ellps=intl"
    with pytest.raises(rg.InputError, match=r"a\.tif: PROJ knows no shift"):
        rg.read_grid(geotiff(tmp_path / "a.tif", unknown, 1))
    with pytest.raises(rg.InputError, match=r"a\.gpkg: PROJ knows no shift"):
        rg.read_border(border(tmp_path / "a.gpkg", unknown))
    # Without ED50's shift, this place would lie 80 m south of the square.
    lat, lon = map(np.atleast_1d, pyproj.Transformer.from_crs(23032, 4326).transform(500_450, 5_399_120))
    assert rg.read_border(border(tmp_path / "b.gpkg", "EPSG:23032")).contains(lat, lon)
    grid = rg.read_grid(geotiff(tmp_path / "b.tif", "EPSG:23032", 1))
    assert grid.lat[0] == pytest.approx(lat[0], abs=4e-4)


def test_gmt_s_old_layout_is_named(tmp_path):
    ranges = {"x_range": ("side", [6.0, 10]), "y_range": ("side", [46.0, 49]), "z": ("xysize", np.ones(20))}
    xr.Dataset(ranges).pipe(write_netcdf, tmp_path / "old.grd")
    with pytest.raises(rg.InputError, match=r"GMT's old layout.* grdconvert"):
        rg.read_grid(tmp_path / "old.grd")


@pytest.mark.parametrize(
    ("limits", "cause"),
    [((47, 48, -9, -7), "count west"), ((-48, -47, 7, 9), "count south"), ((7, 9, 70, 80), "both")],
)
def test_a_region_with_the_wrong_sign_is_named(tmp_path, limits, cause):
    rg.write_grid(labelled_grid(LAT, LON, np.ones((4, 5))), tmp_path / "dem.tif")
    with pytest.raises(rg.InputError, match=f"misses the region.*{cause}"):
        rg.read_grid(tmp_path / "dem.tif", within=rg.Region(*limits))
