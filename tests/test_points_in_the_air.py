"""Rock is supplied under a station that stands above the DEM, and not under an aircraft."""

import numpy as np
import pytest
from helpers import points_at
from test_terrain import level_surface, mountains

import rbfgeoid as rg
from experiments.prisms import every_prism

# In mGal for each metre: the Bouguer plate.
PLATE = 0.112


@pytest.fixture(scope="module")
def dem():
    return mountains(shape=(50, 50), steps=(0.008, 0.016), mean=2500)


@pytest.fixture(scope="module")
def terrain(dem):
    return rg.ResidualTerrain(dem, 300, topography=level_surface(0))


def above(dem, rows, columns, rise):
    """Points over the centres of cells, and the pull there of the DEM's prisms as they are."""
    place = dem.lat.values[rows], dem.lon.values[columns], dem.values[rows, columns] + np.float64(rise)
    return points_at(*place), np.array([every_prism(dem, 0, *each, ["g_z"])[0] for each in zip(*place)])


def observed(points, **labels):
    columns = {name: ("point", values) for name, values in labels.items()}
    return points.assign(value=0 * points.lat, **columns).assign_attrs(kind="disturbance", heights="normal")


@pytest.mark.slow
@pytest.mark.parametrize(("count", "rise"), [(1, 100), (1, 45), (30, 100), (30, 20)])
def test_points_in_the_air_feel_the_terrain_as_it_is(dem, terrain, count, rise):
    points, pull = above(dem, np.arange(count) + 10, np.full(count, 25), rise)
    # The pyramid's far cells cost 0.05 mGal.
    np.testing.assert_allclose(terrain.predict(points).disturbance, pull, atol=0.2)
    # On the ground they gain the plate under them, where the relief is enough to hide it.
    gain = terrain.predict(points, on_ground=True).disturbance - pull
    assert gain.max() == pytest.approx(PLATE * rise, rel=0.2)


def test_gravity_has_no_step_between_the_ground_and_the_air(terrain):
    lat, lon = np.random.default_rng(0).uniform([[61.7], [5.7]], [[61.9], [6.1]], (2, 50))
    on = terrain.predict(points_at(lat, lon, 0 * lat).drop_vars("height"))
    over = terrain.predict(points_at(lat, lon, on.height.values + 0.01), on_ground=False)
    np.testing.assert_allclose(over.disturbance, on.disturbance, atol=0.01)


@pytest.mark.slow
def test_a_flight_and_a_land_survey_in_one_file_are_told_apart(dem, terrain):
    rise = np.concatenate([np.full(20, 60.0), np.tile([-20.0, 0, 0, 60], 5)])
    points, pull = above(dem, np.tile(np.arange(20) + 15, 2), np.repeat([20, 30], 20), rise)
    data = observed(points, survey=np.repeat(["air", "land"], 20))
    gain = terrain.remove(data).rtm.values[:, 0] - pull
    np.testing.assert_allclose(gain[:20], 0, atol=0.2)
    np.testing.assert_allclose(gain[23::4], PLATE * 60, rtol=0.2)
    np.testing.assert_allclose(terrain.predict(data).disturbance - pull, gain, atol=1e-6)


@pytest.mark.slow
def test_a_survey_of_summits_stays_on_the_ground(dem, terrain):
    inner = dem.values[1:-1, 1:-1]
    around = np.max([dem.values[i : i + 48, j : j + 48] for i, j in np.ndindex(3, 3)], axis=0)
    rows, columns = np.array(np.nonzero(inner == around)) + 1
    points, pull = above(dem, rows, columns, 60)
    assert len(rows) >= 10
    gain = terrain.remove(observed(points)).rtm.values[:, 0] - pull
    assert np.percentile(gain, 75) == pytest.approx(PLATE * 60, rel=0.2)
