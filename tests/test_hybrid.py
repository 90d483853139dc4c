"""The hybrid surface's σ, and the heights that follow from a grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli, table

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

LAT, LON = np.linspace(45, 46, 11), np.linspace(2, 3.5, 11)


def flat(**attrs):
    return labelled_grid(LAT, LON, np.full((11, 11), 48.0), **attrs)


@pytest.mark.parametrize("name", ["road", "town"])
def test_from_a_road_or_a_town_it_is_within_20_cm_and_two_sigmas(shared, tmp_path, name):
    case = shared.parent / "cases/hybrid-from-a-road"
    assert cli("hybrid", case / "q.tif", case / f"{name}.csv", "--out", tmp_path / "h.tif").exit_code == 0
    hybrid, points = rg.read_grid(tmp_path / "h.tif"), rg.read_levelling(case / f"{name}.csv")
    error = np.abs(hybrid.values - rg.read_grid(case / "q.tif").values + 0.4)
    assert error.max() < 0.2 and (error < 2 * hybrid.sigma).all()
    near = hybrid.sigma.interp(lat=points.lat, lon=points.lon)
    assert 5 * near.mean() < hybrid.sigma.max() < 0.4


@pytest.mark.parametrize(("spread", "collocation"), [(1, True), (0.1, True), (1, False)])
def test_sigma_is_the_real_error_where_the_datum_is_not_what_the_fit_assumes(spread, collocation):
    """The datum tilts by 1 mm/km and has plane waves of 40 to 200 km, and the noise has heavy tails."""
    scores = []
    # Far from a cluster, all errors of one draw go together.
    for seed in range(4 if spread == 1 else 12):
        random = np.random.default_rng(seed)
        waves = random.normal(size=(2, 20))
        waves *= 2 * np.pi / random.uniform(40, 200, 20) / np.hypot(*waves)
        phases, tilt = random.uniform(0, 7, 20), random.normal(0, 1e-3, 2)
        lat, lon = np.array([[45.5], [2.75]]) + spread * random.uniform(-1, 1, (2, 20)) * [[0.5], [0.75]]
        places = np.vstack(
            [np.column_stack([lat, lon]), np.dstack(np.meshgrid(LAT, LON, indexing="ij")).reshape(-1, 2)]
        )
        km = (places - [45.5, 2.75]) * [111, 78]
        datum = 48.4 + km @ tilt + 0.01 * np.cos(km @ waves + phases).sum(axis=1)
        points = table(id=np.arange(20), lat=lat, lon=lon, zeta=datum[:20] + 0.007 * random.standard_t(4, 20))
        hybrid = rg.fit_hybrid(flat(), points, collocation=collocation).grid
        scores.append((hybrid.values.ravel() - datum[20:]) / hybrid.sigma.values.ravel())
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert np.mean(np.abs(scores) < 2) > 0.85


def test_a_point_s_stated_sigma_and_a_gap_in_the_grid_s_are_heeded():
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[45], [2]], [[45.6], [3.5]], (2, 12))
    points = table(id=np.arange(12), lat=lat, lon=lon, zeta=48.4 + 0.3 * (np.arange(12) < 4), sigma=0.005)
    points.sigma[:4] = 0.5
    sigma = np.full((11, 11), 0.01)
    sigma[-1, -1] = 0.2
    hybrid = rg.fit_hybrid(flat().assign_coords(sigma=(("lat", "lon"), sigma)), points)
    assert np.abs(hybrid.grid - 48.4).max() < 0.01 and not hybrid.summary["suspects"]
    assert hybrid.grid.sigma[-1, -1] > 0.19 > 4 * hybrid.grid.sigma[-1, 0]


def test_heights_from_a_hybrid_have_its_sigma_kind_and_datum(tmp_path):
    grid = flat(kind="geoid", W0=62636853.4, horizontal_crs="EPSG:4258")
    rg.write_grid(grid.where(grid.lat < 45.95), tmp_path / "n.tif")
    lat, lon = np.random.default_rng(0).uniform([[45], [2]], [[45.9], [3.5]], (2, 8))
    pd.DataFrame({"lat": lat, "lon": lon, "N": 48.123456789}).to_csv(tmp_path / "gnss.csv", index=False)
    (tmp_path / "p.csv").write_text("lat,lon,h\n45.5,2.75,500.25\n45.99,2.75,500\n")
    cli(
        "hybrid",
        tmp_path / "n.tif",
        tmp_path / "gnss.csv",
        "--vertical-datum",
        "5941",
        "--out",
        tmp_path / "h.tif",
    )
    hybrid, words = rg.read_grid(tmp_path / "h.tif"), (tmp_path / "p.csv", "--out", tmp_path / "H.csv")
    assert (hybrid.kind, hybrid.horizontal_crs, "W0" in hybrid.attrs) == ("hybrid", "EPSG:4258", False)
    assert hybrid.sigma.isnull().equals(hybrid.isnull())
    assert "orthometric heights H from h" in cli("heights", tmp_path / "h.tif", *words).stdout
    row, void = pd.read_csv(tmp_path / "H.csv").itertuples()
    assert (row.H, row.H_system, row.vertical_datum) == (452.1265, "orthometric", "EPSG:5941")
    assert row.H_sigma == pytest.approx(float(hybrid.sigma[5, 5]), abs=6e-5) and np.isnan(void.H_sigma)
    refused = cli("heights", tmp_path / "n.tif", *words, "--to", "normal")
    assert refused.exit_code == 2 and "orthometric heights meet normal ones" in refused.stderr
    (tmp_path / "p.csv").write_text("lat,lon,H_normal\n45.5,2.75,500\n")
    refused = cli("heights", tmp_path / "n.tif", *words)
    assert refused.exit_code == 2 and "normal heights meet orthometric ones" in refused.stderr


@pytest.mark.parametrize("command", ["heights", "hybrid", "validate"])
def test_a_grid_of_sigmas_is_no_geoid(tmp_path, command):
    rg.write_grid(flat(kind="sigma", units="m") / 1000, tmp_path / "s.tif")
    (tmp_path / "p.csv").write_text("lat,lon,h,H\n45.5,2.75,548,500\n")
    result = cli(command, tmp_path / "s.tif", tmp_path / "p.csv", "--out", tmp_path / "out.tif")
    assert result.exit_code == 2 and "holds errors" in result.stderr
