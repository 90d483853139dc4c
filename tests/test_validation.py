"""The validation as it is published, against plain formulas and planted errors."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pyproj
import pytest
from helpers import cli, table

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.heights import misfits


def flat(kind="quasigeoid", west=1.0, **attrs):
    lat, lon = np.linspace(44, 48, 5), np.linspace(west, west + 4, 5)
    return labelled_grid(lat, lon, np.full((5, 5), 48.0), kind=kind, **attrs)


def scattered(seed, count=40, noise=0.02, west=1.0):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform([[44], [west]], [[48], [west + 4]], (2, count))
    return table(id=np.arange(count), lat=lat, lon=lon, zeta=48.3 + random.normal(0, noise, count))


def test_the_fits_are_those_of_plain_least_squares(shared):
    result = cli("validate", shared / "auvergne/model.xyz", shared / "auvergne/gnss.dat", "--json")
    points = rg.read_levelling(shared / "auvergne/gnss.dat")
    misfit = rg.validate(rg.read_grid(shared / "auvergne/model.xyz"), points).points.misfit.values
    phi, lam = np.radians(points.lat.values), np.radians(points.lon.values)
    one, w = np.ones_like(phi), np.sqrt(1 - 0.00669438002290 * np.sin(phi) ** 2)
    shift = [one, np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    tilts = [6.371 * (phi - phi.mean()), 6.371 * (lam - lam.mean()) * np.cos(phi.mean())]
    seven = shift + [each * np.sin(phi) / w for each in shift[1:]]
    for columns in ([one], [one, *tilts], shift, [*shift, np.sin(phi) ** 2], seven):
        design, found = np.column_stack(columns), json.loads(result.stdout)["fits"][str(len(columns))]
        x = np.linalg.lstsq(design, misfit)[0]
        left = misfit - design @ x
        others = [np.linalg.lstsq(np.delete(design, i, 0), np.delete(misfit, i))[0] for i in range(len(one))]
        left_out = misfit - np.sum(design * others, axis=1)
        np.testing.assert_allclose(found["parameters"], x, rtol=1e-4)
        expected = [left.std(ddof=1), left.min(), left.max(), np.sqrt(np.mean(left_out**2))]
        keys = "sd_m", "min_m", "max_m", "leave_one_out_rms_m"
        np.testing.assert_allclose([found[key] for key in keys], expected, atol=1e-7)


def test_a_tilt_across_the_antimeridian_is_found_in_mm_per_km():
    points = scattered(0, noise=0, west=178.0)
    east = np.radians(points.lon - 180) * 6371 * np.cos(np.radians(points.lat.mean()))
    points = points.assign(zeta=points.zeta + 0.5e-3 * east, lon=(points.lon + 180) % 360 - 180)
    assert rg.validate(flat(west=178.0), points).fits["3"]["parameters"][1:] == pytest.approx(
        [0, 0.5], abs=1e-4
    )


def test_baselines_are_those_of_a_loop_over_geodesics():
    points, geod = scattered(1, 25), pyproj.Geod(a=6_371_000, f=0)
    pairs = list(combinations(points.to_dataframe().itertuples(), 2))
    km = np.array([geod.inv(a.lon, a.lat, b.lon, b.lat)[2] / 1000 for a, b in pairs])
    mm = np.array([1000 * abs(a.zeta - b.zeta) for a, b in pairs])
    rows = rg.validate(flat(), points).baselines
    assert sum(row["pairs"] for row in rows) == len(pairs)
    for row in rows:
        own = (km >= row["from_km"]) & (km < row["to_km"])
        expected = (
            np.sqrt(np.mean(mm[own] ** 2)) / 1000,
            np.mean((mm / km)[own]),
            np.mean((mm <= 4 * km**0.5)[own]),
        )
        assert (row["rms_m"], row["ppm"], row["within_first_order"]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_intervals_hold_the_true_sd_and_sound_points_are_seldom_suspect():
    holds, alarms = [], []
    for seed in range(300):
        lat, lon, values = np.random.default_rng(seed).normal([[46], [3], [0]], [[1], [1], [0.02]], (3, 15))
        low, high = misfits.fit(lat, lon, values, 7)["sd_interval_m"]
        holds.append(low < 0.02 < high)
        alarms.append(misfits.suspects(lat, lon, values).any())
    # A share among 300 is uncertain by 1.3%.
    assert np.mean(holds) == pytest.approx(0.95, abs=0.025) and 0.005 < np.mean(alarms) < 0.06


def test_blunders_that_hide_each_other_are_named_and_kept():
    points = scattered(2, 20)
    points.zeta[[3, 9, 15]] += 0.4
    found = rg.validate(flat(), points).summary()
    assert (found["suspects"], found["n"]) == (["3", "9", "15"], 20)
    assert found["sd_m"] > 0.1 and found["sd_without_suspects_m"] < 0.03


@pytest.mark.parametrize(
    ("sigma", "own", "verdict"),
    [(0.02, 0, "as expected"), (0.01, 0, "larger"), (0.01, 0.017, "as expected"), (0.05, 0, "smaller")],
)
def test_the_misfits_are_held_against_sigma(sigma, own, verdict):
    grid = flat().assign_coords(sigma=(("lat", "lon"), np.full((5, 5), sigma)))
    points = scattered(3, 200).assign(sigma=("point", np.full(200, own)))
    assert rg.validate(grid, points).summary()["sigma"]["misfits_are"] == verdict


@pytest.mark.parametrize("count", [1, 2, 5])
def test_few_points_or_one_place_give_what_they_can(tmp_path, count):
    rg.write_grid(flat(), tmp_path / "q.tif")
    (tmp_path / "p.csv").write_text("lat,lon,zeta\n" + "".join(f"46,3,48.{each}\n" for each in range(count)))
    found = json.loads(cli("validate", tmp_path / "q.tif", tmp_path / "p.csv", "--json").stdout)
    assert [key for key, fit in found["fits"].items() if fit] == ["1"] * (count > 1)
    assert "too few, or too close together" in cli("validate", tmp_path / "q.tif", tmp_path / "p.csv").stdout


@pytest.mark.parametrize(
    ("kind", "titles", "options", "said"),
    [
        ("quasigeoid", "N,a", [], "Error: p.csv: orthometric heights meet normal ones"),
        ("quasigeoid", "h,H_orthometric", [], "Error: p.csv: orthometric heights meet normal ones"),
        ("quasigeoid", "N,a", ["--heights", "normal"], None),
        ("quasigeoid", "h,H", [], None),
        ("geoid", "zeta,a", [], "Error: p.csv: normal heights meet orthometric ones"),
        ("geoid", "geoid height,a", [], None),
        ("hybrid", "N,a", [], "say nothing of its accuracy"),
    ],
)
def test_the_kind_of_the_grid_is_held_against_that_of_the_heights(
    tmp_path, monkeypatch, kind, titles, options, said
):
    monkeypatch.chdir(tmp_path)
    rg.write_grid(flat(kind), tmp_path / "q.tif")
    (tmp_path / "p.csv").write_text(f"lat,lon,{titles}\n46,3,48.2,0.1\n")
    result = cli("validate", "q.tif", "p.csv", *options)
    assert result.exit_code == (2 if said and said.startswith("Error") else 0)
    assert said in result.stderr if said else "Warning" not in result.stderr


def test_the_slopes_of_a_grid_meet_deflections_and_the_page_keeps_text_as_text(tmp_path):
    grid = flat() + 0.5 * (flat().lat - 46)
    rg.write_grid(grid.assign_attrs(units="m"), tmp_path / "q.nc")
    rows = scattered(4).to_dataframe()
    # Half a metre in a degree of 111.15 km.
    rows = rows.assign(zeta=rows.zeta + 0.5 * (rows.lat - 46), xi=-0.928, eta=2.0, id=rows.id.astype(str))
    rows.loc[0, ["id", "zeta"]] = "=<b>x</b>", 50.0
    rows.to_csv(tmp_path / "p.csv", index=False)
    assert cli("validate", tmp_path / "q.nc", tmp_path / "p.csv", "--out", tmp_path / "v").exit_code == 0
    found = json.loads((tmp_path / "v/summary.json").read_text())["deflections"]
    assert (found["xi"]["rms_arcsec"], found["eta"]["mean_arcsec"]) == pytest.approx((0, 2), abs=0.002)
    page = (tmp_path / "v/report.html").read_text("utf-8")
    assert "contradict =&lt;b&gt;x" in page and "<b>x" not in page and page.count("<img") == 2
    assert pd.read_csv(tmp_path / "v/misfits.csv").query("suspect == 1").id.tolist() == ["'=<b>x</b>"]
    assert pd.read_csv(tmp_path / "v/fits.csv").fit.tolist() == [1, 3, 4, 5, 7]


def test_a_sigma_in_millimetres_needs_its_unit(tmp_path):
    (tmp_path / "p.csv").write_text("lat,lon,zeta,sigma [mm]\n46,3,48.2,8\n")
    assert rg.read_levelling(tmp_path / "p.csv").sigma.item() == pytest.approx(0.008)
    (tmp_path / "p.csv").write_text("lat,lon,zeta,sigma\n46,3,48.2,8\n")
    with pytest.raises(rg.InputError, match="line 2: sigma is 8 m"):
        rg.read_levelling(tmp_path / "p.csv")
