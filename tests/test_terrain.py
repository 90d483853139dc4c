import boule
import harmonica
import numpy as np
import pytest
import xarray as xr
from helpers import points_at
from scipy.ndimage import gaussian_filter

import rbfgeoid as rg
from experiments.prisms import ROCK, WATER, every_prism
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.fields.quantities import Places
from rbfgeoid.terrain.masses import prism_faces
from rbfgeoid.terrain.sheet import Sheet
from rbfgeoid.terrain.smoothing import low_pass

G = 6.6743e-11
ARCSECONDS = 648000 / np.pi


def mountains(shape=(190, 170), steps=(0.004, 0.006), corner=(61.6, 5.5), mean=300):
    """Steep ground with 500 m of relief, and sea among it."""
    random = np.random.default_rng(1)
    heights = sum(size * gaussian_filter(random.normal(size=shape), size) * size**0.7 for size in (1, 3, 9))
    lat, lon = (start + step * np.arange(count) for start, step, count in zip(corner, steps, shape))
    return labelled_grid(lat, lon, (mean + 500 * heights / heights.std()).astype(np.float32))


def level_surface(height):
    return lambda grid, _: type(grid)(grid.lat, grid.lon, np.full_like(grid.values, height))


@pytest.mark.slow
def test_a_prism_agrees_with_harmonica_outside_inside_and_on_its_corner():
    places = np.array([[300, -50, 80], [10, 20, -30], [100, 150, 0], [0, 0, 0], [-4000, 9000, -700.0]])
    east, north, up = places.T
    top, bottom = ([*prism_faces(-east, -north, z - up, 200 + 0 * up, 300 + 0 * up)] for z in (0, -120))
    ours = G * ROCK * np.subtract(top, bottom).T
    prism = [-100, 100, -150, 150, -120, 0]
    theirs = [
        harmonica.prism_gravity(places.T, prism, ROCK, field=f) for f in ("potential", "g_e", "g_n", "g_z")
    ]
    np.testing.assert_allclose(ours, np.transpose(theirs) * [1, 1e-5, 1e-5, -1e-5], rtol=1e-7, atol=1e-15)


@pytest.mark.parametrize("clearance", [0, 3000], ids=["on the ground", "airborne"])
@pytest.mark.slow
def test_the_pyramid_agrees_with_a_sum_over_every_prism(clearance):
    dem = mountains()
    terrain = rg.ResidualTerrain(dem, 300)
    smooth = terrain._sheets[0].smooth.values
    random = np.random.default_rng(2)
    i, j = random.integers(0, dem.shape[0], 40), random.integers(0, dem.shape[1], 40)
    lat, lon, height = dem.lat.values[i], dem.lon.values[j], np.maximum(dem.values[i, j], 0) + clearance

    found = terrain.predict(points_at(lat, lon, height))

    potential, down, north, east = np.array([every_prism(dem, smooth, *p) for p in zip(lat, lon, height)]).T
    depth = np.maximum(smooth[i, j] - height, 0)
    potential -= 2 * np.pi * G * ROCK * depth**2
    down -= 4e5 * np.pi * G * ROCK * depth
    gamma = boule.GRS80.normal_gravity((lon, lat, height))
    disturbance = np.sqrt((gamma + down) ** 2 + north**2 + east**2) - gamma
    assert dem.min() < -300
    assert np.sqrt(np.mean((found.zeta - potential / gamma * 1e5) ** 2)) < 0.001
    assert np.sqrt(np.mean((found.disturbance - disturbance) ** 2)) < 0.05
    clear = depth == 0
    np.testing.assert_allclose(found.xi[clear], (-north / gamma * ARCSECONDS)[clear], atol=0.03)
    np.testing.assert_allclose(found.eta[clear], (-east / gamma * ARCSECONDS)[clear], atol=0.03)


def test_a_grid_takes_its_far_zone_by_fft_and_is_within_a_third_of_a_millimetre_of_every_prism(monkeypatch):
    dem = mountains(steps=(0.012, 0.018), corner=(-44, 179))
    terrain, levels = rg.ResidualTerrain(dem, 300), []
    whole = Sheet._by_level
    monkeypatch.setattr(Sheet, "_by_level", lambda *each: levels.append(each[-1]) or whole(*each))
    # From the DEM's corner across the date line, on its own nodes, so that no cell is bent.
    grid = terrain.grid(rg.Region(-44, -41.84, 179, -178.12), (0.012 * 45, 0.018 * 40))

    smooth = terrain._sheets[0].smooth.values
    lat, lon = np.meshgrid(dem.lat[::45], dem.lon[::40], indexing="ij")
    height = np.maximum(dem.values[::45, ::40], 0)
    places = zip(lat.ravel(), lon.ravel(), height.ravel())
    potential = np.reshape([every_prism(dem, smooth, *each, ["potential"]) for each in places], lat.shape)
    potential -= 2 * np.pi * G * ROCK * np.maximum(smooth[::45, ::40] - height, 0) ** 2
    expected = potential / boule.GRS80.normal_gravity((lon, lat, height), si_units=True)
    assert levels == [1]
    assert np.sqrt(np.mean((grid.zeta.values - expected) ** 2)) < 0.0003


def plain(height):
    return labelled_grid(np.linspace(44, 46, 101), np.linspace(0, 3, 101), np.full((101, 101), height))


def test_under_the_reference_surface_the_field_is_that_of_a_missing_plate_below_the_point():
    terrain = rg.ResidualTerrain(plain(200.0), 300, topography=level_surface(500))
    found = terrain.predict(points_at([45.0] * 3, [1.5] * 3, [200, 400, 600]))
    # A plate 230 km wide on a round Earth pulls 1% harder than Bouguer's.
    np.testing.assert_allclose(found.disturbance, -2e5 * np.pi * G * ROCK * 300 * 1.01, rtol=0.003)
    # The potential is harmonic through the surface, so ζ falls with height as Δg/γ.
    np.testing.assert_allclose(np.diff(found.zeta) / 200 * 9.806e5, -found.anomaly[1:], rtol=0.01)


@pytest.mark.parametrize(("sea", "contrast"), [(True, ROCK - WATER), (False, ROCK)])
def test_below_zero_is_water_unless_sea_is_off(sea, contrast):
    terrain = rg.ResidualTerrain(plain(-400.0), 300, sea=sea, topography=level_surface(0))
    found = terrain.predict(points_at([45.0], [1.5], [100]))
    np.testing.assert_allclose(found.disturbance, -2e5 * np.pi * G * contrast * 400, rtol=0.01)


@pytest.mark.parametrize(("height", "contrast"), [(-400.0, ROCK), (-401.0, ROCK - WATER)], ids=["dry", "sea"])
def test_land_that_is_marked_dry_is_not_flooded_by_the_sea_beside_it(height, contrast):
    dem = plain(-400.0).where(lambda grid: grid.lon < 1.5, -401.0)
    terrain = rg.ResidualTerrain(dem.assign_coords(dry=dem == -400), 300, topography=level_surface(0))
    found = terrain.predict(
        xr.Dataset({"lat": ("p", [45.0]), "lon": ("p", [0.75 if height == -400 else 2.25])})
    )
    # The dry station stands 400 m down, and the harmonic correction makes it feel the whole missing plate.
    # On a round Earth, that pulls 1% harder than Bouguer's.
    np.testing.assert_allclose(found.disturbance, 2e5 * np.pi * G * contrast * height * 1.01, rtol=0.005)


def test_the_reference_surface_keeps_waves_below_the_degree_and_drops_those_above():
    lat, lon = 60 + 0.02 * (np.arange(300) + 0.5), 0.04 * (np.arange(300) + 0.5)
    long, short = (100 * np.cos(degree * np.radians(lat - 60))[:, None] + 0 * lon for degree in (240, 510))
    eastward = 100 * np.cos(np.radians(lon) * 255)  # degree 510 at 60°, and more farther north
    terrain = rg.ResidualTerrain(
        labelled_grid(lat, lon, 1000 + long + short + eastward), 360, topography=low_pass
    )
    np.testing.assert_allclose(terrain._sheets[0].smooth.values, 1000 + long, atol=3)


def test_a_station_that_the_dem_buries_is_put_on_the_ground():
    dem = plain(500.0)
    terrain = rg.ResidualTerrain(dem, 300, topography=level_surface(0))
    found = terrain.predict(points_at([45.0], [1.5], [450]))
    # Left inside the rock it would feel 400 m of plate, the 450 below less the 50 above.
    np.testing.assert_allclose(found.disturbance, 2e5 * np.pi * G * ROCK * 450, rtol=0.015)


def test_a_fine_dem_inside_a_coarse_one_counts_each_mass_once():
    coarse = mountains(shape=(60, 60), steps=(0.012, 0.018))
    lat, lon = (
        (axis.values[:, None] + step * np.arange(-1, 2)).ravel()
        for axis, step in ((coarse.lat, 0.004), (coarse.lon, 0.006))
    )
    whole = labelled_grid(lat, lon, np.kron(coarse.values, np.ones((3, 3))))
    points = points_at(coarse.lat.values[25:35], coarse.lon.values[25:35], np.full(10, 3000))
    surface = level_surface(300)

    nested = rg.ResidualTerrain([whole[60:120, 60:120], coarse], 300, topography=surface).predict(points)

    single = rg.ResidualTerrain(whole, 300, topography=surface).predict(points)
    np.testing.assert_allclose(nested.disturbance, single.disturbance, atol=0.05)
    np.testing.assert_allclose(nested.zeta, single.zeta, atol=0.001)


def test_voids_are_filled_with_a_warning(caplog):
    dem = plain(500.0)
    dem[40:45, 40:45] = np.nan
    found = rg.ResidualTerrain(dem, 300).predict(xr.Dataset({"lat": ("p", [44.84]), "lon": ("p", [1.26])}))
    assert "25 void cells" in caplog.text
    assert abs(found.disturbance) < 0.01


def test_an_undeclared_no_data_value_is_refused():
    dem = plain(500.0)
    dem[3, 3] = -32768
    with pytest.raises(rg.InputError, match="no-data"):
        rg.ResidualTerrain(dem, 300)


def test_new_mexico_is_reduced_at_least_as_well_as_by_gravsoft(shared):
    ggm = rg.read_ggm(shared / "ggm/EGM96.gfc.gz")
    known = ggm + rg.ResidualTerrain(rg.read_grid(shared / "newmexico/nmdtm"), ggm.max_degree)
    ours = known.remove(rg.read_observations(shared / "newmexico/nmfa", "anomaly")).squeeze("quantity")
    less_ggm, less_both = (np.loadtxt(shared / f"newmexico/nmfa-egm96{end}.dat")[:, 5] for end in ("", "-tc"))
    # GRAVSOFT works in spherical approximation, and smooths its reference surface otherwise.
    assert np.std(ours.observed - ours.ggm - less_ggm) < 0.2
    assert np.corrcoef(ours.rtm, less_ggm - less_both)[0, 1] > 0.9
    assert ours.reduced.std() < less_both.std()


def test_masses_that_end_at_the_dem_s_edge_have_no_long_waves():
    dem = mountains(shape=(120, 120), steps=(0.03, 0.03), corner=(-1.8, 0), mean=3000)
    degree = 360 * np.hypot(*np.meshgrid(*[np.fft.fftfreq(1024, 0.03)] * 2))

    def leak(**options):
        masses = dem.values - rg.ResidualTerrain(dem, 300, **options)._sheets[0].smooth.values
        return np.linalg.norm(np.fft.fft2(masses, (1024, 1024))[degree < 180])

    assert leak() < leak(topography=low_pass) / 3


def test_the_bouguer_grid_lacks_the_pull_of_every_prism_on_land_and_at_sea():
    dem = mountains()
    lat, lon = dem.lat.values, dem.lon.values
    steps = 40 * (lat[1] - lat[0]), 40 * (lon[1] - lon[0])
    region = rg.Region(lat[5], lat[5] + 2 * steps[0], lon[5], lon[5] + 2 * steps[1])
    grid = rg.ResidualTerrain(dem, 300).grid(region, steps, ["anomaly", "bouguer"])
    heights = dem.sel(lat=grid.lat, lon=grid.lon, method="nearest").values
    pull = [
        every_prism(dem, 0, grid.lat.values[i], grid.lon.values[j], max(heights[i, j], 0), ["g_z"])[0]
        for i, j in np.ndindex(3, 3)
    ]
    assert min(pull) < -5 and max(pull) > 50
    np.testing.assert_allclose((grid.anomaly - grid.bouguer).values.ravel(), pull, atol=0.15)


@pytest.mark.parametrize(("west", "east", "columns"), [(10, 20, 15), (-170, -160, 15), (-5, 5, 360)])
def test_only_a_region_s_window_is_read_of_a_global_netcdf_unless_it_spans_the_seam(
    tmp_path, west, east, columns
):
    lat, lon = np.arange(-80.0, 81), np.arange(360.0)
    rg.write_grid(labelled_grid(lat, lon, 1000 * lat[:, None] + lon), tmp_path / "globe.nc")
    part = rg.read_grid(tmp_path / "globe.nc", within=rg.Region(40, 50, west, east))
    assert part.shape == (15, columns)
    assert part.sel(lat=45, lon=west % 360) == 45_000 + west % 360


def test_a_large_dem_s_first_level_is_made_for_each_point_with_the_same_result(monkeypatch):
    random = np.random.default_rng(0)
    axes = {"lat": np.linspace(60, 60.2, 131), "lon": np.linspace(5, 5.3, 97)}
    dem = xr.DataArray(random.normal(100, 200, (131, 97)), axes)
    lat, lon = random.uniform([[59.99], [4.99]], [[60.21], [5.31]], (2, 300))
    places, found = Places(lat, lon, 700 + 0 * lat, 700 + 0 * lat), []
    for largest in (1e9, 0):
        monkeypatch.setattr("rbfgeoid.terrain.pyramid.LARGEST_WITH_FIRST_LEVEL", largest)
        found.append((terrain := rg.ResidualTerrain(dem, 2000))._disturbing(places))
        assert bool(terrain._sheets[0].coarser[0].size) == bool(largest)
    np.testing.assert_allclose(*found, rtol=0, atol=1e-8)
