import json
import zipfile

import numpy as np
import pandas as pd
import pyisg
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import added_by_proj, cli
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.netcdf import write_netcdf


def value_at(path, lat, lon):
    return Lattice.of(rg.read_grid(path)).bilinear(np.array(lat), np.array(lon))


@pytest.mark.parametrize(
    ("name", "lat", "lon", "expected"),
    [
        ("GGM05C_AN01.gdf", [66.8, 63.05], [-159, -148.75], [6.166922, 16.137829]),
        ("EGM96PolandHeightAnomaly.gdf", 52, 20, 33.041442),
        ("nmzeta_spfour.gri", [34.4, 33.0], [-107.8, -106.5], [-0.075, 0.328]),
        ("bolivia.isg", [-15.025, -20], [-70, -68], [49.431, 46.160]),
        ("isg2_dms_edges.isg", [41, 40], [120, 121], [30.1234, 64.6666]),
        ("isg2_deg_nodes.isg", 41, 120, 30.1234),
        ("isg2_sparse.isg", 40, 120, 30.1234),
        ("g2012bp0.bin", 18.25, -66.5, -39.2027),
        ("g2012bp0.gtx", 18.25, -66.5, -39.2027),
        ("g2012bp0_window.byn", 18.25, -66.5, -39.203),
        ("RAR07_bl.gtx", [-21.02, -21.24], [55.22, 55.5], [3.493, 6.390]),
        ("at_bev_GEOID_GRS80_Oesterreich.tif", [48.125, 47.15], [16.416667, 12.541667], [44.660, 50.125]),
        ("fi_nls_fin2000.tif", [68, 62.4], [23.85, 26.3], [25.478, 18.535]),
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


@pytest.mark.parametrize(
    ("name", "voids"), [("RAR07_bl.gtx", 3092), ("fi_nls_fin2000.tif", 469), ("isg2_dms_edges.isg", 4)]
)
def test_published_grids_keep_their_voids(shared, name, voids):
    assert rg.read_grid(shared / "formats" / name).isnull().sum() == voids


CONVENTIONS = {"ellipsoid": "GRS80", "W0": 62636853.4, "tide_system": "zero_tide"}


def sloping_grid(west):
    lat, lon = np.linspace(60, 61, 11), np.linspace(west, west + 2, 9)
    return xr.Dataset(
        {"zeta": labelled_grid(lat, lon, tilted(lat[:, None], lon), units="m")}, attrs=CONVENTIONS
    )


def tilted(lat, lon):
    return 40 + 2 * (lat - 60) + 20 * np.sin(np.radians(lon + 45))


@pytest.mark.parametrize("ending", ["tif", "gtx"])
@pytest.mark.parametrize("west", [5, -1, -107, 179, -181])
def test_proj_reads_our_grids(tmp_path, west, ending):
    grid, path = sloping_grid(west), tmp_path / f"q.{ending}"
    rg.write_grid(grid, path)
    shift = added_by_proj(path)
    lon, lat = np.meshgrid((grid.lon + 180) % 360 - 180, grid.lat)
    np.testing.assert_allclose(shift.transform(lon, lat, 0 * lat)[2], tilted(lat, lon), atol=1e-5)


@pytest.mark.parametrize("ending", ["byn", "nc", "isg", "gtx", "xyz"])
@pytest.mark.parametrize("west", [5, -107, 179])
def test_gdal_places_our_grids(tmp_path, west, ending):
    rg.write_grid(sloping_grid(west), tmp_path / f"q.{ending}")
    with rasterio.open(tmp_path / f"q.{ending}") as raster:
        assert raster.bounds == pytest.approx((west - 0.125, 59.95, west + 2.125, 61.05))
        assert raster.read(1)[1, 2] * raster.scales[0] == pytest.approx(tilted(60.9, west + 0.5), abs=1e-4)
        assert ending in ("isg", "xyz") or raster.crs.is_geographic


def test_pyisg_reads_our_isg(tmp_path):
    rg.write_grid(sloping_grid(-107), tmp_path / "q.isg")
    found = pyisg.loads((tmp_path / "q.isg").read_text())
    keys = ("lat_min", "lon_max", "delta_lon", "nrows", "data_type", "tide_system")
    assert [found["header"][key] for key in keys] == [60, -105, 0.25, 11, "quasi-geoid", "zero-tide"]
    assert found["data"][1][2] == pytest.approx(tilted(60.9, -106.5), abs=1e-4)


@pytest.mark.parametrize("ending", WRITERS)
@given(
    corner=st.tuples(st.integers(-89 * 60, 70 * 60), st.integers(-180 * 60, 340 * 60)),
    steps=st.tuples(st.integers(1, 7200), st.integers(1, 7200)),
    values=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9),
        elements=st.floats(-110, 90) | st.just(np.nan),
    ),
)
@pytest.mark.slow
def test_any_grid_comes_back_from_any_format(tmp_path_factory, ending, corner, steps, values):
    values[0, 0] = 1
    lat, lon = (
        start / 60 + step / 3600 * np.arange(count) for start, step, count in zip(corner, steps, values.shape)
    )
    path = tmp_path_factory.mktemp("grid") / f"q.{ending}"
    rg.write_grid(labelled_grid(lat, lon, values, units="m", **CONVENTIONS), path)
    found = rg.read_grid(path)
    np.testing.assert_allclose(found, values, atol=6e-5)
    np.testing.assert_allclose(
        [*found.lat, *np.exp(1j * np.radians(found.lon.values))],
        [*lat, *np.exp(1j * np.radians(lon))],
        atol=1e-8,
    )
    assert {key: found.attrs[key] for key in CONVENTIONS} == CONVENTIONS


def test_byn_resamples_a_grid_that_is_not_on_whole_seconds(tmp_path, caplog):
    lat, lon = 60.0001 + 0.0123 * np.arange(9), 5 + 0.0211 * np.arange(7)
    rg.write_grid(labelled_grid(lat, lon, plane(lat[:, None], lon) + 80), tmp_path / "q.byn")
    assert value_at(tmp_path / "q.byn", 60.05, 5.07) == pytest.approx(plane(60.05, 5.07) + 80, abs=1e-4)
    assert "resampled" in caplog.text


def hill(lat, lon):
    return 900 + 400 * np.sin(3 * lat) * np.cos(np.radians(90 * lon))


def test_a_folder_of_packed_tiles_is_joined_across_the_antimeridian(tmp_path):
    for name, west in (("S17E179", 179), ("S17W180", -180)):
        heights = hill(np.linspace(-16, -17, 1201)[:, None], np.linspace(west, west + 1, 1201))
        with zipfile.ZipFile(tmp_path / f"{name}.hgt.zip", "w") as archive:
            archive.writestr(f"{name}.hgt", heights.round().astype(">i2").tobytes())
    (tmp_path / "README.txt").write_text("Two tiles")
    dem = rg.read_grid(tmp_path)
    assert dem.shape == (1201, 2401)
    np.testing.assert_allclose(dem, hill(dem.lat, dem.lon), atol=0.501)


def test_projected_tiles_that_state_no_crs_are_joined_without_a_seam(tmp_path):
    to_degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
    for left in (400_000, 420_000):
        lon, lat = to_degrees.transform(
            *np.meshgrid(left + 250 + 500 * np.arange(40), 6_899_750 - 500 * np.arange(50))
        )
        header = f"ncols 40\nnrows 50\nxllcorner {left}\nyllcorner 6875000\ncellsize 500"
        np.savetxt(tmp_path / f"{left}.asc", hill(lat, lon), header=header, comments="")
    with pytest.raises(rg.InputError, match="give crs"):
        rg.read_grid(tmp_path)
    inner = rg.read_grid(tmp_path, crs="EPSG:32632")[5:-5, 5:-5]
    # GDAL places a cell to an eighth of its width. A seam is off by 2 m.
    np.testing.assert_allclose(inner, hill(inner.lat, inner.lon), atol=0.5)


def test_a_gravsoft_grid_in_utm_is_read_on_its_own_datum(tmp_path):
    east, north = np.meshgrid(500_000 + 1000 * np.arange(20), 6_229_000 - 1000 * np.arange(30))
    lon, lat = pyproj.Transformer.from_crs(23032, 4326, always_xy=True).transform(east, north)
    np.savetxt(
        tmp_path / "dem.gri",
        hill(lat, lon),
        header="6200000 6229000 500000 519000 1000 1000\n2 32",
        comments="",
    )
    inner = rg.read_grid(tmp_path / "dem.gri")[3:-3, 3:-3]
    np.testing.assert_allclose(inner, hill(inner.lat, inner.lon), atol=0.3)


def test_only_the_needed_part_of_a_large_raster_is_read(tmp_path):
    lat, lon = np.linspace(30, 70, 401), np.linspace(-20, 40, 601)
    rg.write_grid(labelled_grid(lat, lon, hill(lat[:, None], lon)), tmp_path / "dem.tif")
    part = rg.read_grid(tmp_path / "dem.tif", within=rg.Region(60, 62, -1, 3))
    assert (
        part.lat[0] <= 60
        and part.lat[-1] >= 62
        and part.lon[0] <= -1
        and part.lon[-1] >= 3
        and part.size < 10_000
    )
    np.testing.assert_allclose(part, hill(part.lat, part.lon), atol=1e-3)


def test_heights_go_there_and_back_and_stay_empty_off_the_grid(shared, tmp_path):
    grid = shared / "formats/g2012bp0.gtx"
    (tmp_path / "gnss.csv").write_text("id,lat,lon,h,note\n007,18.25,-66.5,100,a\nfar,40,-66.5,100,b\n")
    result = cli("heights", grid, tmp_path / "gnss.csv", "--out", tmp_path / "normal.csv")
    assert "1 of 2 points lie outside the grid, and get no value, the first on line 3" in result.stderr
    found = pd.read_csv(tmp_path / "normal.csv", dtype={"id": str})
    assert (found.id.tolist(), found.note.tolist()) == (["007", "far"], ["a", "b"])
    np.testing.assert_allclose(found[["h", "H"]], [[100, 139.2027], [100, np.nan]], atol=1e-4)
    found[["lat", "lon", "H"]][:1].to_csv(tmp_path / "levelled.csv", index=False)
    assert cli("heights", grid, tmp_path / "levelled.csv", "--out", tmp_path / "back.csv").exit_code == 0
    assert pd.read_csv(tmp_path / "back.csv").h.item() == pytest.approx(100)


def test_convert_takes_a_unit_and_refuses_what_it_cannot_do(tmp_path):
    source = tmp_path / "mm.gri"
    source.write_text("60 61 5 6 1 1\n4100 4200\n4300 4400\n")
    (tmp_path / "gnss.csv").write_text("lat,lon,zeta\n60.5,5.5,4.3\n")
    assert "no geoid" in cli("validate", source, tmp_path / "gnss.csv").stderr
    assert cli("convert", source, tmp_path / "m.isg", "--unit", "mm").exit_code == 0
    assert value_at(tmp_path / "m.isg", 60, 5) == pytest.approx(4.3)
    assert "Use .tif" in cli("convert", source, tmp_path / "m.png").stderr
    assert "an input" in cli("convert", source, source).stderr
    assert (
        "no tide system"
        in cli("convert", tmp_path / "m.isg", tmp_path / "m.gtx", "--tide-system", "mean_tide").stderr
    )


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
    xr.Dataset({"topo": feet}, {"latitude": lat, "longitude": lon}).pipe(write_netcdf, tmp_path / "dem.nc")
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
        (b"0 80 0 170 1e-5 1e-5\n1 2 3\n", "line 1: a grid of 8,000,001 × 17,000,001 cells"),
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
