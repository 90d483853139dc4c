"""What titles, systems and labels say of heights is obeyed, and what contradicts it is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.grids.writing import WRITERS

LAT, LON, FOOT = np.linspace(42, 43, 5), np.linspace(-75, -74, 5), 1200 / 3937
OURS = {"kind": "quasigeoid", "W0": 62636853.4, "tide_system": "tide_free", "ellipsoid": "GRS80"}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flat(name="g.tif", **attrs):
    rg.write_grid(labelled_grid(LAT, LON, np.full((5, 5), -30.0), **attrs), name)
    return name


def foreign(crs, value, south, west, **tags):
    """A geoid in PROJ's profile, of 2° × 2°."""
    placed = {"crs": crs, "transform": rasterio.Affine(1, 0, west - 0.5, 0, -1, south + 2.5)}
    with rasterio.open("f.tif", "w", "GTiff", 3, 3, 1, dtype="float32", **placed) as raster:
        raster.write(np.full((3, 3), value, "float32"), 1)
        raster.set_band_description(1, "geoid_undulation")
        raster.update_tags(TYPE="VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", **tags)
    return "f.tif"


def heights(grid, table, *options):
    Path("p.csv").write_text(table, "utf-8")
    done = cli("heights", grid, "p.csv", "--out", "o.csv", *options)
    return pd.read_csv("o.csv").iloc[0] if done.exit_code == 0 else done.stderr


@pytest.mark.parametrize(
    ("title", "h"),
    [
        *[(each, 100) for each in ("h", "EL HGT", "Height (ITRF2014)", "Ellipsoid height NAD83(2011) [m]")],
        *[(f"Height ({each})", 70) for each in ("NZVD2016", "AHD", "NAP", "DHHN2016", "EGM96", "NAVD 88")],
        *[(each, 70) for each in ("H", "ORTHO HGT", "elevation_NGF-IGN69", "Ortho height (NAD83 NAVD88)")],
        ("Elevation (NAVD88 US ft)", 100 * FOOT - 30),
    ],
)
def test_a_title_means_the_same_to_every_reader(title, h):
    assert heights(flat(), f"lat,lon,{title},g\n42.5,-74.5,100,980300\n").h == pytest.approx(h, abs=1e-4)
    kinds = {rg.read_points("p.csv").heights, rg.read_observations("p.csv", "gravity").heights}
    assert kinds == {"ellipsoidal" if h == 100 else "normal"}


def test_a_compound_system_gives_the_kind_and_the_unit_and_a_plain_one_in_feet_asks():
    table = "Easting,Northing,Elevation\n492125,1335880,1000\n"
    assert heights(flat(), table, "--crs", "EPSG:2260+6360").h == pytest.approx(1000 * FOOT - 30, abs=1e-4)
    assert "is no metre, and Elevation states none" in heights(flat(), table, "--crs", "EPSG:2260")


def test_a_datum_that_counts_down_gives_depths_as_proj_does():
    grid = foreign("EPSG:4937", 39.5, 55, 10, target_crs_epsg_code="10552")
    found = heights(grid, "lat,lon,h\n56,11,30\n")
    assert (found.H, found.H_system, pyproj.CRS(10552).axis_info[0].direction) == (9.5, "depth", "down")
    assert heights(grid, "lat,lon,H\n56,11,9.5\n").h == 30


def test_a_geoid_above_bessel_takes_heights_above_bessel_alone():
    grid, table = foreign("EPSG:9267", 2.363, 46, 12), "lat,lon,h\n47,13,1000\n"
    assert "the ellipsoid Bessel 1841" in heights(grid, table)
    assert heights(grid, table, "--crs", "EPSG:9267").H == 997.637
    assert cli("convert", grid, "c.tif", "--horizontal-crs", "EPSG:4258").exit_code == 2
    for ending in WRITERS.keys() - {"byn"}:
        cli("convert", grid, f"c.{ending}")
        assert "the ellipsoid Bessel" in heights(f"c.{ending}", table), ending


def test_a_geoid_in_a_classical_datum_s_coordinates_needs_its_frame_named():
    grid, table = foreign("EPSG:4230", 48, 46, 12), "lat,lon,h\n47,13,1000\n"
    assert "convert --horizontal-crs" in heights(grid, table)
    assert cli("convert", grid, "c.tif", "--horizontal-crs", "EPSG:4258").exit_code == 0
    assert heights("c.tif", table).H == 952


@pytest.mark.parametrize("ending", WRITERS)
def test_a_grid_is_transformed_to_nad83_as_proj_does_and_stays_so(ending):
    shift = pyproj.Transformer.from_crs(9989, 6319).transform(42.5, -74.5, 0, 2020.0)[2]
    assert cli("convert", flat(**OURS), f"n.{ending}", "--horizontal-crs", "EPSG:6318@2020.0").exit_code == 0
    assert pytest.approx(130, abs=2e-4) == heights(f"n.{ending}", f"lat,lon,h\n42.5,-74.5,{100 + shift}\n").H
    in_itrf = heights(f"n.{ending}", "lat,lon,h\n42.5,-74.5,100\n", "--crs", "EPSG:9989")
    assert shift > 1 and pytest.approx(130, abs=2e-4) == in_itrf.H


@pytest.mark.parametrize(
    ("attrs", "options", "message"),
    [
        (OURS, ["--horizontal-crs", "EPSG:6318"], "needs an epoch"),
        (OURS, ["--horizontal-crs", "EPSG:4269@2020"], "ties only its realisations"),
        (OURS, ["--vertical-datum", "EPSG:5941"], "rbfgeoid hybrid"),
        (OURS, ["--from-tide-system", "zero_tide"], "it says that it is tide_free"),
        (OURS | {"W0": 62636856.0}, ["--vertical-datum", "NAVD88"], "has orthometric heights"),
        (
            {"kind": "hybrid", "vertical_datum": "EPSG:5703"},
            ["--vertical-datum", "5702"],
            "it leads to EPSG:5703",
        ),
    ],
)
def test_a_label_that_would_be_untrue_is_refused(attrs, options, message):
    done = cli("convert", flat(**attrs), "c.tif", *options)
    assert (done.exit_code, message in done.stderr, Path("c.tif").exists()) == (2, True, False), done.stderr


def test_untrue_labels_are_not_written_from_python_and_not_believed_in_an_earlier_file():
    untrue = {"vertical_datum": "EPSG:5941", "horizontal_crs": "EPSG:6318"}
    for key, value in untrue.items():
        with pytest.raises(rg.InputError):
            flat(**OURS, **{key: value})
    with rasterio.open(flat(**OURS), "r+") as raster:
        raster.update_tags(**untrue)
    assert not untrue.keys() & rg.read_grid("g.tif").attrs.keys()


@pytest.mark.parametrize(
    ("attrs", "title", "options", "message"),
    [
        (OURS, "h", ["--to", "orthometric"], "normal heights meet orthometric ones"),
        (OURS, "h", ["--crs", "EPSG:6318"], "needs an epoch"),
        (OURS, "h (NAD83)", [], "ties only its realisations"),
        (OURS, "H (DHHN2016)", [], "rbfgeoid hybrid fits one"),
        (OURS, "h_ell", ["--to", "ellipsoidal"], "holds ellipsoidal heights"),
        ({"kind": "hybrid", "vertical_datum": "EPSG:5703"}, "H (NGVD29)", [], "two datums may lie"),
    ],
)
def test_heights_that_contradict_the_grid_are_refused(attrs, title, options, message):
    assert message in heights(flat(**attrs), f"lat,lon,{title}\n42.5,-74.5,100\n", *options)


def test_what_is_assumed_and_what_is_converted_is_said():
    Path("p.csv").write_text("lat,lon,h\n42.5,-74.5,100\n", "utf-8")
    said = cli("heights", flat(**OURS | {"tide_system": "zero_tide"}), "p.csv", "--out", "o.csv").stderr
    assert "h is taken to be tide_free; h is converted from tide_free to zero_tide" in said
    crust = 0.0603 - 0.1809 * np.sin(np.radians(42.3)) ** 2
    assert pd.read_csv("o.csv").H[0] == pytest.approx(130 + crust, abs=2e-4)


def test_frames_of_one_family_or_near_the_itrf_need_no_epoch():
    table = "lat,lon,h\n42.5,-74.5,100\n"
    assert heights(flat(kind="hybrid", horizontal_crs="EPSG:6318"), table, "--crs", "EPSG:4269").H == 130
    assert heights(flat(**OURS), table, "--crs", "EPSG:9000").H == 130


def test_geoid_heights_are_no_height_anomalies():
    Path("p.csv").write_text("lat,lon,h,H_orthometric\n42.5,-74.5,100,130\n", "utf-8")
    for name in ("p.csv", flat(kind="geoid")):
        with pytest.raises(rg.InputError, match="height anomal"):
            rg.read_observations(name, "height_anomaly")


def benchmarks(h, title="H"):
    lat, lon = np.random.default_rng(0).uniform([[42.1], [-74.9]], [[42.9], [-74.1]], (2, 5))
    pd.DataFrame({"lat": lat, "lon": lon, "h": h, title: 130}).to_csv("b.csv", index=False)
    return "b.csv"


def mean_misfit(grid, table, *options):
    done = cli("validate", grid, table, "--json", *options)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)["mean_m"]


@pytest.mark.parametrize("crs", ["+proj=longlat +datum=NAD83", "ESRI:104145"])
def test_nad83_is_known_however_it_is_spelt(crs):
    assert "NAD83" in heights(flat(**OURS), "lat,lon,h\n42.5,-74.5,100\n", "--crs", crs).partition("Error")[2]
    assert cli("convert", "g.tif", "c.tif", "--horizontal-crs", crs).exit_code == 2


def test_a_crs_names_the_realisation_of_a_title_s_frame():
    shift = pyproj.Transformer.from_crs(9989, 6319).transform(42.5, -74.5, 0, 2020.0)[2]
    found = heights(flat(**OURS), f"lat,lon,h (NAD83)\n42.5,-74.5,{100 + shift}\n", "--crs", "EPSG:6318@2020")
    assert pytest.approx(130, abs=2e-4) == found.H


def test_a_hybrid_of_no_stated_frame_is_not_transformed():
    rg.write_grid(
        rg.fit_hybrid(rg.read_grid(flat(**OURS)), rg.read_levelling(benchmarks(101.2))).grid, "h.tif"
    )
    table = "lat,lon,h\n42.5,-74.5,101.2\n"
    assert pytest.approx(130, abs=1e-3) == heights("h.tif", table).H
    assert "Fit it again" in heights("h.tif", table, "--crs", "EPSG:6318@2020")
    assert cli("convert", "h.tif", "c.tif", "--horizontal-crs", "EPSG:6318@2020").exit_code == 2


def test_the_tables_that_commands_write_mean_the_same_when_they_are_read():
    geoid, nad83 = flat(**OURS | {"kind": "geoid", "tide_system": "zero_tide"}), ["--crs", "EPSG:6318@2020"]
    table = benchmarks(101.0, "H_orthometric")
    first = mean_misfit(geoid, table, "--out", "v", *nad83)
    assert abs(first) > 0.1 and mean_misfit(geoid, "v/misfits.csv") == pytest.approx(first, abs=1e-4)
    assert cli("hybrid", geoid, table, *nad83).exit_code == 0
    assert mean_misfit(geoid, "hybrid.points.csv") == pytest.approx(first, abs=1e-4)
    assert float(rg.compare_grids("hybrid.tif", geoid).difference.mean()) == pytest.approx(first, abs=0.005)
    assert cli("heights", geoid, table, "--out", "o.csv", *nad83).exit_code == 0
    assert mean_misfit(geoid, "o.csv") == pytest.approx(0, abs=2e-4)
