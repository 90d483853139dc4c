import json

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.formats.rasters import write_quasigeoid


def value_at(path, lat, lon):
    return Lattice.of(rg.read_grid(path)).bilinear(np.array(lat), np.array(lon))


@pytest.mark.parametrize(
    ("name", "lat", "lon", "expected"),
    [
        ("at_bev_GEOID_GRS80_Oesterreich.tif", 48.125, 16.416667, 44.660),
        ("fi_nls_fin2000.tif", 68, 23.85, 25.478),
        ("nmzeta_spfour.gri", 33.0, -106.5, 0.328),
        ("g2012bp0.gtx", 18.25, -66.5, -39.2027),
    ],
)
def test_published_grids_give_their_known_values(shared, name, lat, lon, expected):
    assert value_at(shared / "formats" / name, lat, lon) == pytest.approx(expected, abs=6e-4)


def test_the_first_of_several_gravsoft_grids_is_read(shared):
    dem = rg.read_grid(shared / "newmexico/nmdtm")
    assert (dem.shape, dem.min(), dem.max()) == ((420, 360), 1050, 3600)


def test_xyz_rows_are_placed_by_their_coordinates(shared):
    path = shared / "auvergne/elevation.xyz"
    lat, lon, height = np.loadtxt(path).T
    np.testing.assert_allclose(value_at(path, lat, lon), height, atol=1e-6)


def test_validate_gives_the_known_score_of_another_program_s_geoid(shared):
    result = cli("validate", shared / "auvergne/model.xyz", shared / "auvergne/gnss.dat", "--json")
    score = json.loads(result.stdout)
    assert (score["n"], round(score["mean_m"], 3), round(score["sd_m"], 3)) == (75, -0.923, 0.033)


def plane(lat, lon):
    return 40 + 2 * (lat - 60) + 0.5 * ((lon - 180 + 180) % 360 - 180)


@pytest.mark.parametrize("west", [5, 179, -181])
def test_proj_reads_the_geotiff(tmp_path, west):
    lat, lon = np.linspace(60, 61, 11), np.linspace(west, west + 2, 9)
    grid = xr.Dataset({"zeta": labelled_grid(lat, lon, plane(lat[:, None], lon))})
    write_quasigeoid(grid, tmp_path / "q.nc", tmp_path / "q.tif")
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={tmp_path / 'q.tif'} +multiplier=1")
    for place in (west + 0.13, west + 1.9):
        place = (place + 180) % 360 - 180
        assert shift.transform(place, 60.37, 0)[2] == pytest.approx(plane(60.37, place), abs=1e-4)
        assert value_at(tmp_path / "q.tif", 60.37, place) == pytest.approx(plane(60.37, place), abs=1e-4)


def test_a_projected_scaled_geotiff_is_read_in_degrees(tmp_path):
    east, north = np.meshgrid(400_250 + 500 * np.arange(60), 6_899_750 - 500 * np.arange(50))
    heights = (east - 400_000) / 50 + (north - 6_870_000) / 100
    stored = ((heights - 100) * 2).astype("int16")
    stored[0, 0] = -32768
    transform = rasterio.Affine(500, 0, 400_000, 0, -500, 6_900_000)
    profile = {"width": 60, "height": 50, "count": 1, "dtype": "int16", "nodata": -32768}
    with rasterio.open(tmp_path / "utm.tif", "w", crs="EPSG:32632", transform=transform, **profile) as raster:
        raster.write(stored, 1)
        raster.scales, raster.offsets = [0.5], [100]
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(east[20, 30], north[20, 30])
    assert value_at(tmp_path / "utm.tif", lat, lon) == pytest.approx(heights[20, 30], abs=1)
    assert rg.read_grid(tmp_path / "utm.tif").min() > 0


def test_netcdf_is_read_whatever_its_axes_are_called_and_however_they_run(tmp_path):
    lat, lon = np.linspace(61, 60, 5), np.array([179.0, 179.5, -180, -179.5])
    feet = ("longitude", "latitude"), plane(lat, lon[:, None]) / 0.3048, {"units": "ft"}
    xr.Dataset({"topo": feet}, {"latitude": lat, "longitude": lon}).to_netcdf(tmp_path / "dem.nc")
    assert value_at(tmp_path / "dem.nc", 60.2, -179.7) == pytest.approx(plane(60.2, -179.7))


def test_a_global_grid_is_rejoined_across_its_seam():
    lat, lon = np.arange(-89.5, 90), np.arange(-180.0, 181)
    window = Lattice(lat, lon, plane(lat[:, None], lon)).around(rg.Region(60, 61, 179, -179), 2)
    np.testing.assert_array_equal(np.diff(window.lon), 1)
    assert window.bilinear(np.array(60.2), np.array(-179.7)) == pytest.approx(plane(60.2, -179.7))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"60 61 5 6 0.5 0.5\n1 2 3\n4 5 6\n7 8\n", "line 4: the grid ends after 8 of its 3 × 3"),
        (b"60 61 5 6 0.5 0.5\n1 2 3\n4 x 6\n7 8 9\n", "line 3: 'x' is not a number"),
        (b"60 61 5 6 0.5 0.5\n1 2 3 4\n5 6 7 8\n9 1 2 3\n", "line 4: the label's 3 × 3 values end within"),
        (b"60 5 1\n60 6 2\n61 5 3\n61 6 4\n60 5 9\n", "line 1: this node comes again"),
        (b"60 5 1\n60.31 6 2\n61 5.2 3\n60.5 5.77 4\n", "regular lattice"),
        (b"II*\0 and then nothing", "damaged"),
        (b"\x89HDF and then nothing", "damaged"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, content, message):
    (tmp_path / "grid").write_bytes(content)
    with pytest.raises(rg.InputError, match=message):
        rg.read_grid(tmp_path / "grid")


def test_points_off_the_grid_are_counted_apart(tmp_path):
    grid = labelled_grid(np.array([60.0, 61]), np.array([5.0, 6]), np.array([[40.0, 40], [42, 42]]))
    (tmp_path / "gnss.csv").write_text("lat,lon,zeta\n60.5,5.5,41.1\n61,6,42.3\n61.2,5.5,0\n")
    score = rg.validate(grid, rg.read_levelling(tmp_path / "gnss.csv"))
    assert (score.n, score.outside) == (2, 1)
    assert (score.mean_m, score.sd_m) == pytest.approx((0.2, np.sqrt(0.02)))
