"""Height systems and mass models, against Wirth (1990), Speth (2016) and a mountain of known potential."""

import harmonica
import numpy as np
import pytest
from helpers import points_at, published, table

import rbfgeoid as rg
from experiments import mountain
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.earth.tides import crust_shift
from rbfgeoid.heights.plumbline import mean_gravity
from rbfgeoid.workflow.geoid import with_geoid


def test_wirth_s_traverse(shared):
    rows = published(shared, "wirth1990_orthometric_heights").set_index("id")
    points = table(
        geopotential=10 * rows.C_gpu,
        gravity=rows.g_obs_mgal,
        mean_gravity=rows.g_mean_mgal,
        height=rows.levelled_height_m,
    )
    found = rg.convert_height_system(points, "geopotential", "orthometric").orthometric
    np.testing.assert_allclose(found, rows.H_orthometric_m, atol=1e-3)
    np.testing.assert_allclose(found - points.height, rows.orthometric_correction_m, atol=1.0001e-3)
    below = found - rg.convert_height_system(points, "geopotential", "helmert").helmert
    assert (below.min(), below.max()) == pytest.approx((0.008, 0.053), abs=6e-4)

    order = rows.index.get_indexer([2, 3, 4, 5, 13, *range(6, 13)])
    line = rg.levelling_corrections(points.isel(point=order), "orthometric")
    np.testing.assert_allclose(line.geopotential, points.geopotential[order], atol=0.01)
    np.testing.assert_allclose(line.correction, rows.orthometric_correction_m.iloc[order], atol=1e-3)


def test_zermatt_in_every_system_and_back():
    point = table(
        geopotential=16544.024,
        gravity=980213.18,
        mean_gravity=980255.15,
        lat=46.01653,
        geopotential_sigma=0.098,
    )
    for system, height in {
        "dynamic": 1687.099,
        "normal": 1687.388,
        "helmert": 1687.675,
        "orthometric": 1687.726,
    }.items():
        found = rg.convert_height_system(point, "geopotential", system)
        assert found[system].item() == pytest.approx(height, abs=6e-4)
        assert rg.convert_height_system(found, system, "geopotential").geopotential.item() == pytest.approx(
            16544.024, abs=1e-8
        )
        # Mean gravity is good to 2.6 mGal at this height.
        assert found[f"{system}_sigma"].item() == pytest.approx(
            np.hypot(0.01, 0.0045 * (system == "orthometric")), abs=3e-5
        )
    with pytest.raises(rg.InputError, match="needs `mean_gravity`"):
        rg.convert_height_system(point.drop_vars("mean_gravity"), "geopotential", "orthometric")


def test_speth_s_normal_heights_and_the_tilt_of_the_crust(shared):
    rows = published(shared, "speth2016_normal_heights")
    points = table(lat=rows.lat_deg, geopotential=rows.c_mean_tide_m2_s2).assign_attrs(
        tide_system="mean_tide"
    )
    zero = rg.convert_height_system(points, "geopotential", "normal", tide_system="zero_tide").normal
    np.testing.assert_allclose(zero, rows.normal_height_zero_tide_m, atol=5e-4)
    np.testing.assert_allclose(zero, [5.743684, 41.808846], atol=1e-5)
    np.testing.assert_allclose(
        rg.convert_height_system(points, "geopotential", "normal").normal, [5.832137, 41.893760], atol=1e-6
    )
    assert -np.diff(crust_shift(np.array([50.75, 53.5]), "tide_free", "zero_tide")) == pytest.approx(
        0.008, abs=5e-4
    )


def test_wirth_s_mean_gravity_follows_from_his_mass_effects(shared):
    rows = published(shared, "wirth1990_mean_gravity")
    height, lat = rows.H_m.to_numpy(), np.full(len(rows), 46.2)
    of_masses = (rows.DGM_mgal - rows.DG_mgal - 0.1111 * height) * rows.density_g_cm3 / 2.65
    found = mean_gravity(
        1e-5 * rows.g_obs_mgal, lat, height, 1e-5 * of_masses, rg.Reference().normal_gravity(lat, height)
    )
    np.testing.assert_allclose(1e5 * found, rows.g_mean_lost_mgal, atol=0.45)


def test_a_plate_167_km_wide_closes_wirth_s_model_effects(shared):
    rows = published(shared, "wirth1990_model_effects")
    axis = np.linspace(-1.6, 1.6, 321)
    disc = np.hypot(110.574 * axis[:, None], 111.319 * axis) < 167
    for row in rows.itertuples():
        plate = rg.Masses.between(
            labelled_grid(axis, axis, row.H_m * disc), 0.0, 0.11106e-5 / (2 * np.pi * 6.6743e-11)
        )
        pull = -1e5 * plate._inside(plate._place(points_at([0], [0], [row.H_m]), False))[0, 3]
        # Wirth's plate is flat. This one curves with the Earth, which adds a/2R.
        assert row.DGM_total_mgal - row.DG_total_mgal - pull / (1 + 167 / 2 / 6357) == pytest.approx(
            row.M_mgal, abs=0.1
        )


def test_a_block_has_the_published_potential_gravity_and_curvature():
    # 1000 to 1500 m north of the point, −200 to 300 m east, and 100 to 900 m high.
    north, east = (1025 + 50 * np.arange(10)) / 110_574.3, (-175 + 50 * np.arange(10)) / 111_319.5
    block = rg.Masses.between(labelled_grid(north, east, np.full((10, 10), 900.0)), 100.0, 2650.0)
    point = table(lat=0.0, lon=0.0, height=1200.0, gravity=978_000.0)
    found, empty = (
        rg.plumb_line(each, point) for each in (block, rg.Masses.between(block.top.labelled(), 900.0, 2650.0))
    )
    assert (found.mean_gravity - empty.mean_gravity).item() == pytest.approx(
        0.124699130 - 0.803682905, abs=1e-3
    )
    assert found.xi_curvature.item() == pytest.approx((-0.376827 + 0.316986) * 9.81 / 9.777, abs=3e-4)
    assert block.predict(point).zeta.item() * 9.7766 == pytest.approx(0.024619011, rel=3e-4)


def test_a_grid_of_densities_agrees_with_harmonica():
    random, axis = np.random.default_rng(0), np.arange(-40, 41)
    top = 600 + 500 * np.sin(axis[:, None] / 9) * np.cos(axis / 13)
    density = 2400 + 500 * (axis[:, None] + axis > 7) + random.normal(0, 50, top.shape)
    lat, lon = axis * 100 / 110_574.3, axis * 100 / 111_319.5
    masses = rg.Masses.between(labelled_grid(lat, lon, top), -200.0, labelled_grid(lat, lon, density))
    north, east = (100.0 * each.ravel() for each in np.meshgrid(axis, axis, indexing="ij"))
    prisms = np.column_stack([east - 50, east + 50, north - 50, north + 50, 0 * east - 200, top.ravel()])
    places = random.uniform([-2000, -2000, 1200], [2000, 2000, 1500], (20, 3)).T
    found = masses.predict(points_at(places[1] / 110_574.3, places[0] / 111_319.5, places[2]))
    np.testing.assert_allclose(
        found.disturbance, harmonica.prism_gravity(places, prisms, density.ravel(), "g_z"), atol=0.25
    )


def test_a_lake_and_a_deep_moho_pull_as_plates_do_and_lose_their_long_waves():
    axis = np.linspace(-7, 7, 561)
    point, plate = points_at([0], [0], [500]), 2e5 * np.pi * 6.6743e-11
    near = axis / 25
    lake = rg.Masses.lake(
        500.0, labelled_grid(near, near, np.where(np.hypot(near[:, None], near) < 0.25, 400.0, 700.0))
    )
    assert lake.predict(point).disturbance.item() == pytest.approx(-plate * 1670 * 100, rel=0.005)
    # Waves of degrees 90 and 720, 5 km down.
    waves = [np.cos(np.radians(degree * axis)) + 0 * axis[:, None] for degree in (90, 720)]
    depth = labelled_grid(axis, axis, 5000 + 100 * sum(waves))
    whole, residual = (
        rg.Masses.moho(depth, 5000.0, max_degree=each).predict(point).disturbance.item()
        for each in (None, 360)
    )
    long, short = (-plate * 400 * 100 * np.exp(-degree * 5500 / 6378e3) for degree in (90, 720))
    assert (whole, residual) == pytest.approx((long + short, short), rel=0.04)


def test_orthometric_heights_on_a_mountain_are_right_to_2_mm():
    errors = mountain.errors()
    assert np.abs([errors["orthometric"], errors["separation"]]).max() < 0.002
    assert np.abs(errors["helmert"]).max() > 0.05


def test_the_geoid_s_grid_has_the_mountain_s_separation():
    true = mountain.stations(np.array([0.0, 2000, 4000]), 0.0)
    dem = mountain.dem()
    # The whole mountain stands for the gravity field, and a residual terrain without masses for its shape.
    shape = rg.ResidualTerrain(dem, 20, topography=lambda *_: rg.Masses.terrain(dem).top)
    field = shape + Gravity(rg.Masses.terrain(dem))
    step = float(true.lat[1] - true.lat[0])
    grid = field.grid(rg.Region(46, 46 + 2 * step, 8, 8 + step), step)
    complete, simple = (with_geoid(grid, field, formula).isel(lon=0) for formula in ("complete", "bouguer"))
    np.testing.assert_allclose(complete.separation, true.normal - true.height, atol=0.003)
    np.testing.assert_allclose(complete.geoid, complete.zeta + complete.separation)
    assert abs(simple.separation[0] - complete.separation[0]) > 0.05


class Gravity(rg.Field):
    _part = "ggm"

    def __init__(self, masses):
        self.reference, self._disturbing = masses.reference, masses._disturbing

    def _disturbing(self, places):
        raise NotImplementedError
