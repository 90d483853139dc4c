"""Points whose heights are known in closed form, through every command and in every reference.

The Earth is the level ellipsoid with a plateau on it, in Alaska, where the tide systems lie 8 to 13 cm apart and
NAD83 half a metre from the ITRF. The tides are Mäkinen's (2021) polynomials, and the frames PROJ's.
"""

import json
from itertools import product
from pathlib import Path

import boule
import numpy as np
import pandas as pd
import pyproj
import pytest
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

pytestmark = pytest.mark.slow

GRS80, W0, TOP, FOOT, EPOCH = boule.GRS80, 62_636_853.4, 1500.0, 1200 / 3937, 2015.0
LAT, LON = np.array([62.0, 62.1, 61.9, 62.05, 61.95]), np.array([-150.0, -150.2, -149.9, -149.8, -150.1])
# GRS80's zonal coefficients, from Moritz (1980).
ZONALS = {0: -1.0, 2: 1.08263e-3, 4: -2.37091222e-6, 6: 6.08347e-9, 8: -1.427e-11}


def gamma(lat, height):
    return GRS80.normal_gravity((0 * lat, lat, height + 0 * lat), si_units=True)


T = np.sin(np.radians(LAT)) ** 2
H_T = 1e-3 * (99.40 - 295.41 * T - 0.42 * T**2)
CRUST = 1e-3 * (60.34 - 179.01 * T - 1.82 * T**2)
OF_MODEL = 0.3019 * (1 - 3 * TOP / 6378137) * (0.9722 - 2.8673 * T - 0.0690 * T**2)
ZETA_FREE = (GRS80.reference_normal_gravity_potential - W0) / gamma(LAT, TOP)
# In the zero-tide system, the points are on the plateau.
H_GNSS = {"zero_tide": TOP + ZETA_FREE + OF_MODEL / gamma(LAT, TOP)}
H_GNSS["tide_free"] = H_GNSS["zero_tide"] - CRUST
NORMAL = {"zero_tide": TOP + 0 * LAT, "mean_tide": TOP - H_T, "tide_free": H_GNSS["tide_free"] - ZETA_FREE}
# The anomaly is normal gravity's change over ζ, less the air above; N − ζ is the Bouguer anomaly times H/γ.
ANOMALY = -0.3083e-5 * 0.758
SEPARATION = (ANOMALY - 0.73e-5 - 2 * np.pi * 6.6743e-11 * 2670 * TOP) * TOP / gamma(LAT, TOP / 2)
NAD83 = np.array(pyproj.Transformer.from_crs(9989, 6319).transform(LAT, LON, 0 * LAT, EPOCH + 0 * LAT)[2])
FRAMES = {None: 0.0, f"EPSG:9989@{EPOCH}": 0.0, f"EPSG:6318@{EPOCH}": NAD83}
KINDS, UNITS = {"normal": 0.0, "orthometric": SEPARATION}, {"m": 1.0, "usft": FOOT}
GNSS = list(product(H_GNSS, FRAMES, UNITS))


def levelled(kind, system):
    return NORMAL[system] - KINDS[kind]


def in_turn(things):
    """At random, so that they keep step with no part of a pairing."""
    return np.random.default_rng(0).choice(list(things), 100).tolist()


def close(found, truth):
    np.testing.assert_allclose(found, truth, rtol=0, atol=0.002)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """By tide system, the folder of a run."""
    folder = tmp_path_factory.mktemp("plateau")
    rows = [
        f"gfc {n} {m} {-ZONALS.get(n, 0) / np.sqrt(2 * n + 1) * (m == 0):.15e} 0 1e-12 1e-12"
        for n in range(91)
        for m in range(n + 1)
    ]
    header = "earth_gravity_constant 3.986005e14\nradius 6378137\nerrors formal\ntide_system tide_free\nend_of_head"
    (folder / "level.gfc").write_text("\n".join([header, *rows]), "utf-8")
    axes = np.linspace(59, 65, 241), np.linspace(-156, -144, 241)
    rg.write_grid(labelled_grid(*axes, np.full((241, 241), TOP)), folder / "dem.tif")
    random = np.random.default_rng(0)
    stations = {"lat": random.uniform(61.3, 62.7, 150), "lon": random.uniform(-151.5, -148.5, 150), "H": TOP}
    stations["anomaly"] = 1e5 * ANOMALY + random.normal(0, 0.01, 150)
    pd.DataFrame(stations).to_csv(folder / "gravity.csv", index=False)
    (folder / "project.toml").write_text(
        "region = {south = 61.8, north = 62.2, west = -150.4, east = -149.6, spacing = 0.1}\n"
        'ggm.file = "level.gfc"\nterrain.file = "dem.tif"\noutput = {geoid = true, figures = []}\n'
        'observations = [{file = "gravity.csv", kind = "anomaly", tide_system = "tide_free"}]\n',
        "utf-8",
    )
    for system in H_GNSS:
        rg.run(folder / "project.toml", folder / system, {"reference.tide_system": system})
    return {system: folder / system for system in H_GNSS}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(**columns):
    pd.DataFrame({"id": list("ABCDE"), "lat": LAT, "lon": LON, **columns}).to_csv("p.csv", index=False)
    return "p.csv"


def h_column(tide, frame, unit):
    return {f"h [{unit}]": (H_GNSS[tide] + FRAMES[frame]) / UNITS[unit]}


def H_column(kind, system, unit):
    return {f"{kind} height [{unit}]": levelled(kind, system) / UNITS[unit]}


def gnss_options(tide, frame):
    return ["--gnss-tide-system", tide] * (tide != "tide_free") + ["--crs", frame] * bool(frame)


def result(*words, table="o.csv"):
    done = cli(*words)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(table)


def test_heights_gives_the_truth_both_ways(runs):
    for ((tide, frame, unit), kind), system in zip(product(GNSS, KINDS), in_turn(runs)):
        words = ["--out", "o.csv", *gnss_options(tide, frame)]
        grid = runs[system] / "quasigeoid.tif"
        found = result("heights", grid, saved(**h_column(tide, frame, unit)), "--to", kind, *words)
        close(found.H, levelled(kind, system))
        assert {*found.H_system, *found.tide_system} == {kind, system}
        found = result("heights", grid, saved(**H_column(kind, system, unit)), *words)
        close(found.h, H_GNSS[tide] + FRAMES[frame])


def test_predict_gives_the_truth_from_any_height(runs):
    for each, system in zip([*GNSS, *product(KINDS, UNITS)], in_turn(runs)):
        columns = h_column(*each) if each in GNSS else H_column(each[0], system, each[1])
        words = ["--out", "o.csv", *(gnss_options(*each[:2]) if each in GNSS else [])]
        found = result("predict", runs[system] / "model.nc", saved(**columns), *words)
        close((found.geopotential - NORMAL[system] * gamma(LAT, TOP / 2)) / 9.82, 0)
        again = result(
            "heights", runs[system] / "quasigeoid.tif", "o.csv", "--out", "again.csv", table="again.csv"
        )
        close(again.H, NORMAL[system])


def test_validate_finds_no_misfit(runs):
    grids = in_turn([str(run / name) for run in runs.values() for name in ("quasigeoid.tif", "geoid.tif")])
    for ((tide, frame, unit), kind, system), grid in zip(product(GNSS, KINDS, NORMAL), grids):
        table = saved(**h_column(tide, frame, unit), **H_column(kind, system, unit))
        is_hardest = (tide, unit, system) == ("tide_free", "usft", "mean_tide") and "6318" in str(frame)
        surface = runs["zero_tide"] / "model.nc" if is_hardest else grid
        done = cli("validate", surface, table, "--json", "--tide-system", system, *gnss_options(tide, frame))
        close([json.loads(done.stdout)[each] for each in ("min_m", "max_m")], 0)


def test_a_hybrid_gives_its_datum_s_heights_between_the_benchmarks(runs):
    """With a bias alone to fit, a wrong surface or frame would show in the corrector."""
    datums = {"normal": "Own datum", "orthometric": "EPSG:5703"}
    for (tide, frame, unit), kind in product(GNSS, KINDS):
        table = saved(**h_column(tide, frame, unit), **H_column(kind, "zero_tide", unit))
        points = rg.read_levelling(table, crs=frame, gnss_tide_system=tide)
        grid = rg.read_grid(runs["zero_tide"] / "quasigeoid.tif")
        hybrid = rg.fit_hybrid(grid, points, trend="bias", collocation=False, vertical_datum=datums[kind])
        close(hybrid.points.corrector, 0)
        rg.write_grid(hybrid.grid, "h.tif")
        # A hybrid of no stated frame is refused heights in NAD83.
        is_movable = unit == "m" and frame is not None
        other = ("zero_tide", f"EPSG:6318@{EPOCH}") if is_movable else ("tide_free", f"EPSG:9989@{EPOCH}")
        found = result(
            "heights", "h.tif", saved(**h_column(*other, "m")), "--out", "o.csv", *gnss_options(*other)
        )
        close(found.H, levelled(kind, "zero_tide"))
        assert {*found.H_system, *found.vertical_datum} == {kind, datums[kind]}


def test_the_hybrid_command_takes_the_geoid_and_the_feet_of_its_datum(runs):
    frame, feet = f"EPSG:6318@{EPOCH}", levelled("orthometric", "mean_tide") / FOOT
    table = saved(h=H_GNSS["zero_tide"] + NAD83, H=feet)
    options = ["--vertical-datum", "EPSG:6360", *gnss_options("zero_tide", frame)]
    result("hybrid", runs["zero_tide"] / "quasigeoid.tif", table, *options, table="hybrid.points.csv")
    found = result("heights", "hybrid.tif", saved(h=H_GNSS["tide_free"] + NAD83), "--out", "o.csv")
    close(found.H * FOOT, feet * FOOT)
    assert {*found.H_unit, *found.H_system} == {"usft", "orthometric"}
    found.drop(columns="h").to_csv("again.csv", index=False)
    close(result("heights", "hybrid.tif", "again.csv", "--out", "o.csv").h, H_GNSS["tide_free"] + NAD83)


def test_level_fixes_and_gives_each_kind(runs):
    """Normal and orthometric heights keep their difference along the plateau, and the level is mean-tide."""
    rise = np.diff(NORMAL["mean_tide"] * gamma(LAT, TOP / 2)) / gamma(LAT, TOP)[1:]
    sections = {"from": list("ABCD"), "to": list("BCDE"), "dh [m]": rise, "length [km]": 25}
    pd.DataFrame(sections).to_csv("s.csv", index=False)
    gravity = 1e5 * (gamma(LAT, TOP) + ANOMALY) - 0.73
    for kind, system, unit in product(KINDS, NORMAL, UNITS):
        model = ["--model", runs["zero_tide"] / "model.nc"] * (system == "mean_tide" and unit == "m")
        given = {
            title: np.where(LAT[0] == LAT, each, np.nan)
            for title, each in H_column(kind, system, unit).items()
        }
        table = saved(g=gravity, h=H_GNSS["tide_free"], **given)
        found = result(
            "level", "s.csv", table, "--tide-system", system, *model, table="levelling/heights.csv"
        )
        close(found.H, levelled(kind, system))
        close((found.geopotential - NORMAL[system] * gamma(LAT, TOP / 2)) / 9.82, 0)
        assert set(found.H_system) == {kind}
        control = rg.read_levelling("levelling/gnss_levelling.csv")
        close(rg.validate(rg.read_grid(runs["zero_tide"] / "quasigeoid.tif"), control).points.misfit, 0)


def test_the_ihrf_s_numbers_and_corrections_are_the_published_ones(runs):
    """The polynomials are those of Mäkinen (2021), arXiv:2006.08440, which Sánchez et al. (2021) use."""
    of_crust = -0.5901 + 1.7475 * T + 0.0273 * T**2
    of_tide = 0.9722 - 2.8841 * T - 0.0195 * T**2
    for (system, run), frame in product(runs.items(), [None, f"EPSG:6318@{EPOCH}"]):
        table = saved(**h_column("tide_free", frame, "m"))
        found = result("ihrf", run / "model.nc", table, "--out", "o.csv", *gnss_options("tide_free", frame))
        corrections = np.array([of_crust, OF_MODEL * (system == "tide_free"), of_tide])
        np.testing.assert_allclose(found[["dW_crust", "dW_model", "dW_tide"]].T, corrections, atol=0.002)
        np.testing.assert_allclose(found.C, NORMAL["mean_tide"] * gamma(LAT, TOP / 2), rtol=0, atol=0.015)
        np.testing.assert_allclose(found.W + found.C, W0, rtol=0, atol=0.002)
        assert (found.C_sigma > 0).all()
    assert cli("ihrf", run / "model.nc", saved(H=TOP), "--out", "o.csv").exit_code == 2


def test_the_geoid_s_sigma_holds_the_plate_of_an_unknown_density(runs):
    geoid, zeta = (rg.read_grid(runs["zero_tide"] / name) for name in ("geoid.tif", "quasigeoid.tif"))
    close(geoid - zeta, SEPARATION.mean())
    of_density = 2 * np.pi * 6.6743e-11 * 150 * TOP**2 / 9.82
    np.testing.assert_allclose(np.sqrt(geoid.sigma**2 - zeta.sigma**2), of_density, rtol=0.03)


def test_a_run_in_a_datum_s_own_frame_and_potential_on_ellipsoidal_inputs(runs):
    """The DEM is ellipsoidal, and the control asks for the geoid by its title."""
    folder, frame = runs["zero_tide"].parent, f"EPSG:6318@{EPOCH}"
    dem = rg.read_grid(folder / "dem.tif")
    rg.write_grid(dem.copy(data=dem.to_numpy() + 0.758).assign_attrs(horizontal_crs="EPSG:4979"), "dem.tif")
    with pytest.raises(rg.InputError, match="its heights are ellipsoidal"):
        rg.ResidualTerrain(rg.read_grid("dem.tif"), 90)
    table = saved(**h_column("tide_free", frame, "m"), **H_column("orthometric", "mean_tide", "m"))
    settings = {"terrain.file": str(Path("dem.tif").absolute()), "reference.tide_system": "zero_tide"}
    settings |= {
        "validation": {"file": str(Path(table).absolute()), "tide_system": "mean_tide"},
        "output.geoid": False,
    }
    settings |= {"output.horizontal_crs": frame, "output.vertical_datum": "CGVD2013"}
    with pytest.raises(rg.InputError, match=r"output.vertical_datum: .* rbfgeoid hybrid"):
        rg.run(folder / "project.toml", "run", settings)
    run = rg.run(folder / "project.toml", "run", settings | {"reference.w0": W0})
    close([run.summary["validation"][each] for each in ("min_m", "max_m")], 0)
    np.testing.assert_allclose(run.field.predict(rg.read_points(saved())).height, TOP, rtol=0, atol=0.15)
    found = result("heights", "run/geoid.tif", saved(h=H_GNSS["tide_free"] + NAD83), "--out", "o.csv")
    close(found.H, levelled("orthometric", "zero_tide"))
    assert set(found.vertical_datum) == {"CGVD2013"}

    saved(**h_column("tide_free", frame, "m"), H=NORMAL["mean_tide"])
    anomalies = rg.read_observations("p.csv", "height_anomaly", crs=frame, tide_system="mean_tide")
    close(run.field.remove(anomalies).reduced, 0)
