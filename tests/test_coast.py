"""Where a DEM's heights at and below zero are sea, and where they are land."""

import numpy as np
import pytest
import xarray as xr
from helpers import points_at

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

# The pull of a metre of rock, and of a metre of the sea's lack of it, in mGal: 2πGρ.
ROCK, LACK = 2e5 * np.pi * 6.6743e-11 * np.array([2670, 2670 - 1030])
LAT, LON = np.linspace(44, 46, 101), np.linspace(0, 3, 101)


def land(*boxes, height=10.0):
    """Level ground with boxes in it: their heights, limits of latitude, and limits of longitude."""
    values = np.full((101, 101), height)
    for level, (south, north), (west, east) in boxes:
        values[np.ix_((south <= LAT) & (north >= LAT), (west <= LON) & (east >= LON))] = level
    return labelled_grid(LAT, LON, values)


def west(level):
    return level, (44, 46), (0, 1.0)


def basin(level, lat=(44.5, 45.5)):
    return level, lat, (1.5, 2.7)


def stations(*rows):
    """A line of eight for each longitude and height."""
    lon, height = np.repeat(rows, 8, axis=0).T
    points = points_at(np.tile(np.linspace(44.7, 45.3, 8), len(rows)), lon, height)
    return points.assign(value=0 * points.lat).assign_attrs(kind="anomaly", heights="normal")


def terrain(dems, **options):
    def sea_level(grid, _):
        return type(grid)(grid.lat, grid.lon, 0 * grid.values)

    return rg.ResidualTerrain(dems, 300, topography=sea_level, **options)


def on_ground(field, lon):
    found = field.predict(xr.Dataset({"lat": ("point", [45.0]), "lon": ("point", [lon])}))
    return round(found.height.item(), 6), found.disturbance.item()


def plate(height, pull):
    """The boxes are some 90 km wide, and pull within 2% of an endless plate."""
    return pytest.approx((height, pull), rel=0.02, abs=0.01)


@pytest.mark.parametrize("own", [[], [basin(-900)]], ids=["of the land", "with some sea floor"])
def test_a_sea_at_zero_gives_way_to_the_bathymetry_after_it(own):
    fine, bathymetry = land(west(0), *own), land(height=-300.0)
    found = terrain([fine, bathymetry])
    assert on_ground(found, 0.51) == plate(0, -300 * LACK)
    assert on_ground(found, 1.26)[0] == 10
    assert fine.sel(lat=45, lon=0.51, method="nearest") == 0


def test_a_sea_at_zero_stays_over_a_later_dem_s_land():
    assert on_ground(terrain([land(west(0)), land(height=50.0)]), 0.51) == plate(0, 0)


@pytest.mark.parametrize("wider", [[], [land(west(-300), basin(-380))]], ids=["alone", "over a bathymetry"])
def test_what_lies_below_zero_beside_a_sea_at_zero_is_land(wider):
    found = terrain([land(west(0), basin(-400)), *wider])
    assert on_ground(found, 2.1) == plate(-400, -400 * ROCK)
    assert not found._doubts


def test_ships_show_the_sea_even_beside_a_sea_at_zero():
    found = terrain(land(west(0), basin(-400)), stations=stations((2.1, 0)))
    assert on_ground(found, 2.1) == plate(0, -400 * LACK)


@pytest.mark.parametrize("lat", [(44.5, 45.5), (44.5, 46)], ids=["enclosed", "off the edge"])
def test_stations_on_its_floor_show_a_basin_dry_and_the_sea_stays(lat):
    dem = land(west(-300), basin(-400, lat))
    found = terrain(dem, stations=[stations((2.1, -395), (1.26, 12))])
    assert on_ground(found, 2.1) == plate(-400, -400 * ROCK)
    assert on_ground(found, 0.51) == plate(0, -300 * LACK)


def test_a_ship_that_gives_depths_for_heights_dries_neither_the_sea_nor_a_bay():
    found = terrain(land(west(-300), basin(-400)), stations=[stations((0.5, -300), (2.1, -400), (1.26, 12))])
    assert [on_ground(found, lon)[0] for lon in (0.51, 2.1)] == [0, 0]


def test_a_polder_is_dry_though_the_dem_joins_it_to_the_sea():
    dem = land(west(-25), (-4, (44, 46), (1.0, 2.0)), height=20.0)
    found = terrain(dem, stations=[stations((1.08, -4), (2.5, 20))])
    assert [on_ground(found, lon)[0] for lon in (0.96, 1.08)] == [0, -4]


@pytest.mark.parametrize(
    ("boxes", "is_in_doubt"),
    [
        ([basin(-400)], True),
        ([west(-300), basin(-400)], True),
        ([(-300, (44, 46), (0, 1.45)), basin(-400)], False),
        ([west(-300), (-400, (44.97, 45.03), (2.05, 2.15))], False),
        ([(-400, (44.97, 45.03), (2.05, 2.15))], True),
        ([basin(-900)], False),
        ([basin(-400, (44.5, 46))], False),
    ],
    ids=[
        "inland",
        "behind a coast",
        "behind a sill",
        "a fjord",
        "a pit",
        "deeper than any land",
        "off the edge",
    ],
)
def test_a_basin_without_stations_is_sea_only_by_its_coast_or_its_depth(boxes, is_in_doubt):
    found, proven = (terrain(land(*boxes), sea=sea) for sea in (True, "proven"))
    assert len(found._doubts) == is_in_doubt
    assert [on_ground(each, 2.1)[0] for each in (found, proven)] == [0, -400 * is_in_doubt]


def test_stations_under_the_water_of_a_terrain_that_was_not_told_of_them_are_refused():
    data = stations((2.1, -400))
    with pytest.raises(rg.InputError, match=r"8 stations stand on the floor.*stations="):
        terrain(land(basin(-400))).remove(data)
    told = terrain(land(basin(-400)), stations=data).remove(data)
    np.testing.assert_allclose(told.rtm, -400 * ROCK, rtol=0.03)


@pytest.fixture
def project(tmp_path):
    """Writes one from a DEM and a table, and reads its terrain."""

    def read(dem, table, keys=""):
        rg.write_grid(dem, tmp_path / "dem.nc")
        (tmp_path / "m.gfc").write_text("2 0 -4.84165e-04 0\n2 1 0 0\n2 2 0 -1.4e-4\n", encoding="utf-8")
        (tmp_path / "g.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_text(
            'region = {south = 44.6, north = 45.4, west = 1.6, east = 2.6}\nggm = {file = "m.gfc"}\n'
            f'observations = [{{file = "g.csv", kind = "anomaly"}}]\n[terrain]\nfile = "dem.nc"\n{keys}\n',
            encoding="utf-8",
        )
        return rg.read_terrain(tmp_path / "p.toml")

    return read


NO_HEIGHTS = "lat,lon,value\n45,2.1,3\n45.1,2.2,4\n"


def test_a_project_asks_about_a_basin_that_nothing_shows(project):
    with pytest.raises(rg.InputError, match=r"terrain.sea: in .*dem.nc, a basin .* 400 m deep.*sea = true"):
        project(land(west(-300), basin(-400)), NO_HEIGHTS)


@pytest.mark.parametrize(
    ("answer", "ground"), [("true", [0, 0]), ('"proven"', [0, -400]), ("false", [-300, -400])]
)
def test_the_key_answers(project, answer, ground):
    found = project(land(west(-300), basin(-400)), NO_HEIGHTS, f"sea = {answer}")
    assert [on_ground(found, lon)[0] for lon in (0.51, 2.1)] == ground


@pytest.mark.parametrize(
    "box", [(-8, (45, 45.05), (2, 2.1)), (-300, (44.1, 44.2), (0.1, 0.4))], ids=["small", "far"]
)
def test_a_project_does_not_ask_about_a_basin_that_is_no_matter(project, box):
    assert on_ground(project(land(box), NO_HEIGHTS), 1.5)[0] == 10


def test_a_project_s_stations_show_the_land(project):
    found = project(land(basin(-400)), "lat,lon,H,value\n45,2.1,-398,3\n45.1,2.2,-403,4\n")
    assert on_ground(found, 2.1)[0] == -400


def test_a_ship_s_ellipsoidal_heights_are_not_taken_for_the_floor(project, tmp_path):
    project(land(), NO_HEIGHTS)
    geoid = rg.read_ggm(tmp_path / "m.gfc").predict(points_at([45.0], [2.1], [0])).zeta.item()
    rows = "".join(f"45.0{each},2.1,{geoid + 3},3\n" for each in range(3))
    assert geoid < -50
    assert on_ground(project(land(basin(geoid)), f"lat,lon,ellipsoidal_height,value\n{rows}"), 2.1)[0] == 0


@pytest.mark.parametrize(
    ("box", "is_refused"),
    [((44.8, 45.2), True), ((45, 45.03), False), ((44, 44.4), False)],
    ids=["wide", "narrow", "beyond the region"],
)
def test_a_wide_void_in_the_region_is_refused(project, box, is_refused):
    dem = land((np.nan, box, (1.8, 2.4)))
    if is_refused:
        with pytest.raises(rg.InputError, match=r"dem.nc: it has a void in the region.*List a DEM"):
            project(dem, NO_HEIGHTS)
    else:
        assert on_ground(project(dem, NO_HEIGHTS), 2.1)[0] == 10
