"""What a grid says of itself, as other programs read it."""

import numpy as np
import pyisg
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import added_by_proj, cli

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.grids.labels import KINDS
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.netcdf import write_netcdf

NAMES = {"model_name": "Sør <2030> & co", "horizontal_crs": "EPSG:4258", "vertical_datum": "EPSG:5941"}
LAT, LON = np.linspace(60, 61, 5), np.linspace(5, 7, 9)
VALUES = 40 + LAT[:, None] - 60 + 0.1 * LON


def written(folder, name, **attrs):
    rg.write_grid(labelled_grid(LAT, LON, VALUES, **attrs), folder / name)
    return folder / name


def by_proj(path):
    shift = added_by_proj(path)
    return shift.transform(6, 60.5, 0, errcheck=True)[2]


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.slow
def test_every_kind_and_name_comes_back_from_every_format(tmp_path, ending):
    for kind, (unit, *_) in KINDS.items():
        labels = NAMES | {"kind": kind, "units": unit or "m"}
        found = rg.read_grid(written(tmp_path, f"{kind}.{ending}", **labels))
        assert {key: found.attrs.get(key) for key in labels} == labels
        np.testing.assert_allclose(found, VALUES, atol=1e-4)


@pytest.mark.parametrize("ending", ["tif", "nc", "gtx", "bin", "byn", "xyz"])
def test_gdal_reads_the_kind_the_system_and_the_datum(tmp_path, ending):
    with rasterio.open(written(tmp_path, f"h.{ending}", kind="hybrid", **NAMES)) as raster:
        tags = {key.rpartition("#")[2]: value for key, value in raster.tags().items()}
        assert (tags["kind"], tags["vertical_datum"]) == ("hybrid", "EPSG:5941")
        # GDAL's readers of the others go by the format, and not by the file.
        assert ending in ("gtx", "bin", "byn") or raster.crs.to_epsg() == 4258
        assert raster.read(1)[0, 0] * raster.scales[0] == pytest.approx(VALUES[-1, 0], abs=1e-4)


def test_proj_takes_a_surface_for_a_geoid_and_nothing_else(tmp_path):
    surface = labelled_grid(LAT, LON, VALUES, kind="hybrid", **NAMES)
    rg.write_grid(surface.assign_coords(sigma=(surface.dims, VALUES / 1000)), tmp_path / "h.tif")
    assert by_proj(tmp_path / "h.tif") == pytest.approx(41.1, abs=1e-5)
    np.testing.assert_allclose(rg.read_grid(tmp_path / "h.tif").sigma, VALUES / 1000, atol=1e-7)
    with rasterio.open(tmp_path / "h.tif") as raster:
        assert pyproj.CRS(int(raster.tags()["target_crs_epsg_code"])).name == "NN2000 height"
    for kind in ("sigma", "anomaly"):
        with pytest.raises(pyproj.exceptions.ProjError):
            by_proj(written(tmp_path, f"{kind}.tif", kind=kind))


@pytest.mark.parametrize(
    ("attrs", "heights", "datum"),
    [
        ({"kind": "quasigeoid", "W0": 62636853.4}, "Normal height", "Zero at W0"),
        ({"kind": "geoid", "vertical_datum": 'Mole "B" 1912'}, "Orthometric height", 'Mole "B" 1912'),
        ({"kind": "hybrid"}, "Height", "That of the levelling"),
    ],
)
def test_proj_parses_a_datum_that_has_no_code(tmp_path, attrs, heights, datum):
    with rasterio.open(written(tmp_path, "q.tif", **attrs)) as raster:
        target = pyproj.CRS(raster.tags()["target_crs_wkt"])
    assert (target.is_vertical, target.name, target.datum.name) == (True, heights, datum)


def test_pyisg_reads_the_labels(tmp_path):
    path = written(tmp_path, "h.isg", kind="hybrid", base_kind="quasigeoid", **NAMES)
    header = pyisg.loads(path.read_text("utf-8"))["header"]
    keys = ("model_name", "model_type", "data_type", "ref_frame", "EPSG_code", "height_datum")
    expected = [NAMES["model_name"], "hybrid", "quasi-geoid", "ETRS89", "4258", "NN2000 height (EPSG:5941)"]
    assert [header[key] for key in keys] == expected
    other = pyisg.loads(written(tmp_path, "xi.isg", kind="xi").read_text("utf-8"))
    assert (other["header"]["data_type"], "to the north, in arcsec" in other["comment"]) == (None, True)


def test_a_grid_is_not_taken_for_observations_of_another_kind(tmp_path):
    path = written(tmp_path, "d.tif", kind="disturbance")
    assert rg.read_observations(path, "disturbance").sizes["point"] == VALUES.size
    with pytest.raises(rg.InputError, match='Set kind = "disturbance"'):
        rg.read_observations(path, "anomaly")
    with pytest.raises(rg.InputError, match="holds Bouguer anomalies"):
        rg.read_observations(written(tmp_path, "b.tif", kind="bouguer"), "anomaly")


def test_a_published_grid_of_ngs_is_written_again_as_it_was(shared, tmp_path):
    source = shared / "formats/g2012bp0.bin"
    rg.convert_grid(source, tmp_path / "again.bin")
    header = np.dtype([("limits", "f8", 4), ("counts", "i4", 3)])
    order = "<" if source.read_bytes()[40] == 1 else ">"
    theirs, ours = (
        np.fromfile(source, header.newbyteorder(order), 1),
        np.fromfile(tmp_path / "again.bin", header, 1),
    )
    np.testing.assert_allclose(ours["limits"], theirs["limits"], atol=1e-9)
    np.testing.assert_array_equal(ours["counts"], theirs["counts"])
    np.testing.assert_array_equal(
        np.fromfile(tmp_path / "again.bin", "<f4", offset=44), np.fromfile(source, f"{order}f4", offset=44)
    )


def test_published_grids_tell_what_they_are(shared):
    assert rg.read_grid(shared / "formats/EGM96PolandHeightAnomaly.gdf").kind == "quasigeoid"
    assert rg.read_grid(shared / "formats/isg2_deg_nodes.isg").kind == "geoid"
    assert rg.read_grid(shared / "formats/fi_nls_fin2000.tif").vertical_datum == "EPSG:5717"


def test_a_netcdf_grid_of_version_1_is_known_by_its_long_name(tmp_path):
    zeta = labelled_grid(LAT, LON, VALUES, units="m", long_name="height anomaly")
    xr.Dataset({"zeta": zeta, "zeta_sigma": zeta / 1000}).pipe(write_netcdf, tmp_path / "old.nc")
    found = rg.read_grid(tmp_path / "old.nc")
    assert (found.kind, found.sigma[0, 0]) == ("quasigeoid", pytest.approx(0.0405))


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--kind", "geoid", "holds a quasigeoid, which a label cannot change"),
        ("--kind", "terrain", "kind = 'terrain' cannot be used. Give one of"),
        ("--horizontal-crs", "EPSG:4230", "ED50, whose coordinates are not those of GNSS"),
        ("--horizontal-crs", "EPSG:32632", "not those of GNSS"),
        ("--vertical-datum", "EPSG:4258", "no system of heights"),
        ("--model-name", "two\nlines", "one line"),
    ],
)
def test_convert_refuses_a_label_that_cannot_be_true(tmp_path, option, value, message):
    result = cli("convert", written(tmp_path, "q.tif", kind="quasigeoid"), tmp_path / "q.isg", option, value)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "q.isg").exists()


def test_convert_labels_a_bare_grid(tmp_path):
    options = ["--kind", "Geoid", "--model-name", "G", "--horizontal-crs", "4258", "--vertical-datum", "5941"]
    assert cli("convert", written(tmp_path, "bare.gri"), tmp_path / "g.tif", *options).exit_code == 0
    found = rg.read_grid(tmp_path / "g.tif")
    assert [found.attrs[key] for key in ("kind", *NAMES)] == ["geoid", "G", "EPSG:4258", "EPSG:5941"]


def test_odd_labels_in_another_program_s_file_do_not_stop_a_conversion(tmp_path):
    path = written(tmp_path, "q.isg", kind="geoid", **NAMES)
    text = path.read_text("utf-8").replace("NN2000 height (EPSG:5941)", "1985").replace("Sør <", "Sør\xa0<")
    path.write_text(text.replace(": 4258", ": 99999"), "utf-8")
    result = cli("convert", path, tmp_path / "q.tif")
    assert (result.exit_code, "ignored: its vertical_datum '1985'" in result.stderr) == (0, True)
    assert rg.read_grid(tmp_path / "q.tif").model_name == NAMES["model_name"]
