"""σ where the DEM, the global model or the gravity is worse than it says."""

import re

import numpy as np
import pytest
import xarray as xr

import rbfgeoid as rg
from experiments.archives.archive import archive
from experiments.archives.scores import scored
from experiments.archives.terrain import terrain_archive
from experiments.data import fetch
from experiments.world import global_model, points
from rbfgeoid.formats.fitgroups import fit_groups, read_fit
from rbfgeoid.formats.netcdf import open_netcdf_tree, write_netcdf


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(scope="module")
def mountains(shared):
    """New Mexico's real terrain is the truth. Gives a fit on a spoiled copy, and true values at other points."""
    dem = rg.read_grid(fetch("newmexico/nmdtm")).sel(lat=slice(32.4, 34), lon=slice(-106.9, -105.1))
    ggm, random = global_model("EGM2008").truncated(720), np.random.default_rng(0)
    terrain = rg.ResidualTerrain(dem, 720)
    lat, lon = random.uniform([[32.8], [-106.4]], [[33.6], [-105.5]], (2, 800))
    true = (ggm + terrain).predict(points(lat, lon).drop_vars("height"))
    places = true[["lat", "lon", "height"]]
    stations = places.assign(value=true["anomaly"] + random.normal(size=800)).assign_attrs(kind="anomaly")

    def fitted(spoiled):
        known = ggm + rg.ResidualTerrain(spoiled(dem), 720, topography=lambda *_: terrain._smooth)
        fit = rg.Splines(gamma=3000).fit(known.remove(stations.isel(point=slice(500))))
        return known, fit, places.isel(point=slice(500, None)), true.isel(point=slice(500, None))

    return fitted


def shift_check(fit):
    return next(each for each in fit.report.choices["verdict"]["checks"] if each["name"] == "dem_shift")


def test_a_coarse_dem_is_corrected_at_a_point_s_own_height_and_sigma_covers_the_rest(mountains, tmp_path):
    known, fit, places, true = mountains(lambda dem: dem.coarsen(lat=5, lon=5, boundary="trim").mean())
    found = (known + fit).predict(places)
    apart = known.predict(places)["zeta"] + fit.predict(places)["zeta"]
    assert np.std(found["zeta"] - true["zeta"]) < 0.8 * np.std(apart - true["zeta"])
    ratios = [rms((found[name] - true[name]) / found[f"{name}_sigma"]) for name in ("xi", "eta", "anomaly")]
    # The global model has none of the errors that it states, which the σ of gravity allows for.
    assert min(ratios[:2]) > 0.7 and max(ratios) < 1.4
    assert fit._dem_errors.missed < -0.05
    assert shift_check(fit)["passed"]
    write_netcdf(xr.DataTree.from_dict(fit_groups(fit)), tmp_path / "fit.nc")
    with open_netcdf_tree(tmp_path / "fit.nc") as tree:
        xr.testing.assert_allclose(
            (known + read_fit(tree["fit"], fit.reference)).predict(places), found, atol=1e-4
        )


def test_a_shifted_dem_is_named_with_its_shift_and_widens_sigma(mountains):
    known, fit, places, _ = mountains(lambda dem: dem.assign_coords(lat=dem.lat - 0.004, lon=dem.lon + 0.003))
    check = shift_check(fit)
    east, south = map(float, re.search(r"(\d+) m east and (\d+) m south", check["text"]).groups())
    assert not check["passed"] and (east, south) == pytest.approx((279, 444), rel=0.2)
    whole, alone = (each.predict(places)["zeta_sigma_omission"] for each in (known + fit, fit))
    # The terrain's ζ is off by the shift times its slope.
    slope = np.radians(known._parts[1].predict(places)[["xi", "eta"]].to_array() / 3600)
    assert np.mean(whole**2 - alone**2) ** 0.5 == pytest.approx(
        rms([279, -444] @ slope.to_numpy()[::-1]), rel=0.4
    )


def test_a_model_that_lacked_the_region_s_gravity_is_found_out_by_its_short_waves(shared):
    poor, good = (archive(7, "combined", faults, 700) for faults in (("fill-in",), ()))
    fit = rg.Splines(gamma=2400).fit(poor.data)
    found = scored(poor, fit)
    assert 3.5 < fit.report.choices["ggm_error_factor"] < 6
    assert found["fit"] < 1.2 * found["limit"] and max(found["ζ/σ smooth"], found["ζ/σ rough"]) < 2
    assert rg.Splines(gamma=2400).fit(good.data).report.choices["ggm_error_factor"] < 1.2


def test_an_error_that_the_gravity_could_hide_widens_sigma_and_leaves_zeta(shared):
    case = archive(2, "satellite", ("common",), 500)
    wary, trusting = (
        rg.Splines(gamma=1200, priors={"hidden_chance": each})
        .fit(case.data)
        .predict(case.tested[["lat", "lon", "height"]])
        for each in (0.2, 0)
    )
    np.testing.assert_allclose(wary["zeta"], trusting["zeta"], atol=1e-4)
    assert np.mean(wary["zeta_sigma"] ** 2 - trusting["zeta_sigma"] ** 2) > 0.01**2


def test_stations_in_valleys_with_no_dem_do_no_harm(shared):
    cases = [terrain_archive(seed, "combined", "missing", "valleys")[0] for seed in (0, 2)]
    found = [scored(case, rg.Splines().fit(case.data)) for case in cases]
    assert rms([each["fit"] for each in found]) < rms([each["no fit"] for each in found])
