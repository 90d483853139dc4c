"""A file gives the right value and says how it was read, or a message names what has to be decided."""

import bz2
import lzma
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import added_by_proj, cli, points_at, table
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.formats.netcdf import write_netcdf
from rbfgeoid.support.errors import collect_warnings

RANDOM = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "lat": RANDOM.uniform(37.5, 39.5, 60).round(5),
        "lon": RANDOM.uniform(20.5, 22.5, 60).round(5),
        "height": RANDOM.uniform(100, 2000, 60).round(1),
        "value": RANDOM.normal(0, 30, 60).round(2),
    }
)
LAT, LON = np.linspace(36, 40, 5), np.linspace(33, 39, 7)


def plane(lat, lon):
    return 30 + (lat - 38) - 0.25 * (lon - 37)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="g.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def saved(rows, **options):
    return written(rows.to_csv(index=False, **options))


def assert_clean(found):
    np.testing.assert_allclose(found[list(CLEAN)].to_dataframe(), CLEAN, atol=1e-9)


def value_at(path, lat, lon):
    return Lattice.of(rg.read_grid(path)).bilinear(np.array(lat), np.array(lon))


TITLES = {
    "lat": ["lat", "Latitude", "LAT_deg"],
    "lon": ["lon", "LONG", "longitude_dd", "Laenge"],
    "height": ["H", "elevation", "height_sea_level_m", "StationElev", "Höhe", "kote", "z", "terrain_height"],
    "value": ["value", "faa", "free_air", "anomaly_mgal", "Schwere"],
}
EXTRAS = {
    "year": RANDOM.integers(1950, 2020, 60),
    "bouguer": RANDOM.normal(-100, 30, 60).round(2),
    "remark": "checked",
    "quality": RANDOM.integers(1, 5, 60),
    "misc": RANDOM.uniform(0, 900, 60).round(1),
    "obs": RANDOM.normal(0, 30, 60).round(2),
    "altitude": RANDOM.uniform(4000, 5000, 60).round(1),
}


@given(
    titles=st.fixed_dictionaries({name: st.sampled_from(each) for name, each in TITLES.items()}),
    extras=st.sets(st.sampled_from(list(EXTRAS)), max_size=3).map(sorted),
    marks=st.tuples(*[st.sampled_from([",", ";", "\t", " ", "|"])] * 2),
    above=st.sampled_from(["", "# ", "Survey of 1998\n", "% Columns: ", "# made by hand\n\n"]),
    order=st.randoms(),
)
@settings(
    max_examples=200, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@pytest.mark.slow
def test_any_columns_give_the_clean_table_or_a_message_that_names_one(titles, extras, marks, above, order):
    # No reader could know that the unknown title is the one meant.
    assume(not (titles["value"] == "Schwere" and "obs" in extras))
    assume(not (titles["height"] == "kote" and "altitude" in extras))
    rows = CLEAN.rename(columns=titles).assign(**{name: EXTRAS[name] for name in extras})
    rows = rows[order.sample(list(rows), rows.shape[1])]
    path = written(above + marks[0].join(rows) + "\n" + rows.to_csv(index=False, header=False, sep=marks[1]))
    odd = {"Laenge", "Schwere", "Höhe", "kote", "z", "terrain_height", "obs", "altitude"} & set(rows)
    try:
        with collect_warnings() as warnings:
            found = rg.read_observations(path, "anomaly")
    except rg.InputError as error:
        assert any(title in str(error) for title in odd), error
    else:
        # Of two heights the upper is the station's, as in an aircraft.
        assert_clean(
            found.assign(height=("point", CLEAN.height)) if "altitude as" in found.reading else found
        )
        assert all(title in found.reading for title in rows) or "has no header" in warnings[-1]


def test_the_reading_says_what_each_column_became_and_every_command_shows_it():
    path = written("Name,Latitude,LONG,Height (ellipsoidal) [ft],faa,year\nA,38,37,1000,3.5,1998\n")
    found = rg.read_observations(path, "anomaly")
    assert (found.height.item(), found.heights) == (pytest.approx(304.8), "ellipsoidal")
    assert found.reading == (
        "1 rows; Name as id, Latitude as lat, LONG as lon, Height (ellipsoidal) [ft] as h in ft, "
        "faa as anomaly in mGal; ellipsoidal heights; ignored: year"
    )
    rg.write_grid(labelled_grid(LAT, LON, plane(LAT[:, None], LON)), "q.xyz")
    shown = cli("heights", "q.xyz", path, "--out", "o.csv").stderr
    assert "Read g.csv: 1 rows; Name as id" in shown
    assert re.search("Read q.xyz: 5 × 7 nodes .* columns 2, 1 and 3 as lat, lon and value", shown)


@pytest.mark.parametrize(
    ("title", "heights"),
    [
        ("height_geometric_m", "ellipsoidal"),
        ("Elevation (WGS84)", "ellipsoidal"),
        ("H (m above ellipsoid)", "ellipsoidal"),
        ("GPS height", "ellipsoidal"),
        ("h (orthometric)", "normal"),
        ("height above geoid", "normal"),
    ],
)
def test_a_title_s_words_tell_the_kind_of_height(title, heights, caplog):
    for usual in ("normal", "ellipsoidal"):
        found = rg.read_points(saved(CLEAN.rename(columns={"height": title})), heights=usual)
        assert (found.heights, found.height[0]) == (heights, CLEAN.height[0])
    assert not caplog.text


def packed(angles):
    return (angles // 1 + angles % 1 * 0.6).round(5)


def less(constant):
    return (
        rg.Reference().normal_gravity(CLEAN.lat.values, CLEAN.height.values) * 1e5 + CLEAN.value - constant
    ).round(2)


@pytest.mark.parametrize(
    ("rows", "kind", "message"),
    [
        (CLEAN.assign(anomaly=CLEAN.value + 3), "anomaly", "value and anomaly differ by 3 mGal"),
        (CLEAN.assign(h_ell=CLEAN.height + 5000), "anomaly", "height and h_ell differ"),
        (CLEAN.assign(h=CLEAN.height + 40.1, value=40), "height_anomaly", "value and h − H .* differ by 0.1 m"),
        (pd.DataFrame({"lat": 38, "mn": [5.5, 40], "lon": 21.5, "dg": 1}), "anomaly", "mn may hold their min"),
        (CLEAN.assign(lat=packed(np.linspace(37.5, 38.5, 60)), lon=packed(CLEAN.lon)), "anomaly", "decimal minutes"),
        (CLEAN.assign(value=less(976_000)), "gravity", "976,000 mGal taken off"),
        (CLEAN.drop(columns="value").assign(g=less(980_000)), "anomaly", "980,000 mGal taken off"),
        (CLEAN, "gravity", 'set kind = "anomaly"'),
    ],
)  # fmt: skip
def test_a_doubt_stops_the_reading(rows, kind, message):
    with pytest.raises(rg.InputError, match=message):
        rg.read_observations(saved(rows), kind)


def test_columns_decide_a_doubt():
    path = written("lat,lon,h,H,Geoid Height\n50,20,100,60.1,40\n")
    assert rg.read_levelling(path, columns=["lat", "lon", "h", "H", "skip"]).zeta == pytest.approx(39.9)
    path = written("lat,lon,misc,dg\n50,20,100,3\n")
    assert "height" not in rg.read_observations(path, "anomaly", columns=["lat", "lon", "skip", "dg"])
    assert list(rg.read_points(written("50 20 1.5 2.5\n"), columns=["lat", "lon", "xi", "skip"]))[-2:] == [
        "xi_input",
        "column4",
    ]


def test_a_small_code_is_a_void_only_if_it_repeats():
    for count in (1, 6):
        rows = CLEAN.assign(value=CLEAN.value.mask(CLEAN.index < count, -99.99))
        assert (rg.read_observations(saved(rows), "anomaly").reason != "").sum() == count * (count > 1)


def test_x_may_be_the_northing_where_the_system_says_so():
    north, east = pyproj.Transformer.from_crs(4326, 2180).transform(51.2, 21.9)
    with pytest.raises(rg.InputError, match="X may be the easting or the northing"):
        rg.read_points(written(f"X,Y\n{north},{east}\n"), crs="EPSG:2180")
    assert rg.read_points("g.csv", crs="EPSG:2180", columns=["northing", "easting"]).lat == pytest.approx(
        51.2
    )
    # In this system only one order lies in the country.
    north, east = pyproj.Transformer.from_crs(4326, 31467).transform(50.0, 9.0)
    for row in (f"{north},{east}", f"{east},{north}"):
        assert rg.read_points(written(f"x,y\n{row}\n"), crs="EPSG:31467").lat == pytest.approx(50, abs=1e-6)


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress])
def test_a_packed_table_is_read(pack):
    assert_clean(rg.read_observations(written(pack(CLEAN.to_csv(index=False).encode()), "g.xz"), "anomaly"))


def test_fixed_columns_are_read_by_their_widths():
    stored = (CLEAN * [1e5, 1e5, 10, 100]).round().astype(int)
    path = written(
        "".join(f"S{row[0]:03}{row[1]:7}{row[2]:8}{row[3]:5}{row[4]:6}\n" for row in stored.itertuples())
    )
    with pytest.raises(rg.InputError, match="fixed columns"):
        rg.read_observations(path, "anomaly")
    assert_clean(
        rg.read_observations(path, "anomaly", columns=["id:4", "lat:7.5", "lon:8.5", "H:5.1", "dg:6.2"])
    )


def test_mgd77t_may_leave_out_the_ends_of_its_rows():
    text = "SURVEY_ID\tTIME\tLAT\tLON\tCORR_DEPTH\tGRA_OBS\tFREEAIR\tLINEID\tPOINTID\n"
    text += "AB1\t1000\t60.5\t3.5\t150\nAB1\t1001\t60.6\t3.6\t160\t\t-4.5\nAB1\t1002\t60.7\t3.7\t170\t\t-5.5\tL2\n"
    found = rg.read_observations(written(text, "ship.m77t"), "anomaly")
    np.testing.assert_array_equal(found.value, [np.nan, -4.5, -5.5])
    assert (found.id.values.tolist(), found.survey[0], found.track[2]) == ([1, 2, 3], "AB1", "L2")


def test_netcdf_gives_points_and_the_heights_of_a_grid():
    points = xr.Dataset.from_dataframe(CLEAN.rename(columns={"height": "gndelev", "value": "faa"}))
    points.assign(faa=(10 * points.faa).assign_attrs(units="um/s^2")).pipe(write_netcdf, Path("points.nc"))
    assert_clean(rg.read_observations("points.nc", "anomaly"))
    height = labelled_grid(LAT, LON, np.full((5, 7), 1e4), standard_name="height_above_reference_ellipsoid")
    xr.Dataset({"anomaly": height.copy(data=plane(LAT[:, None], LON)).drop_attrs(), "height": height}).pipe(
        write_netcdf, Path("g.nc")
    )
    found = rg.read_observations("g.nc", "anomaly")
    np.testing.assert_allclose(found.value, plane(found.lat, found.lon))
    assert (found.heights, found.height.min()) == ("ellipsoidal", 1e4)


@pytest.mark.parametrize("has_header", [False, True])
def test_pyshtools_s_coefficients_are_read(shared, has_header):
    import pyshtools

    theirs = pyshtools.SHGravCoeffs.from_file(shared / "formats/EGM2008_n60.gfc", format="icgem").change_ref(
        r0=6378e3
    )
    theirs.to_file("m.txt") if has_header else pyshtools.shio.shwrite("m.txt", theirs.coeffs)
    ours = rg.read_ggm("m.txt")
    np.testing.assert_allclose(ours.coefficients, theirs.coeffs[0] - 1j * theirs.coeffs[1], atol=1e-20)
    assert ours.radius == (6378e3 if has_header else 6378136.3)


def nodes(header, lon=LON, lat=LAT, end="\n"):
    return header + "\n".join(f"{x}\t{y}\t{plane(y, x):.3f}" for y in lat for x in lon) + end


def test_a_list_of_nodes_is_read_in_the_order_that_it_states_or_shows(caplog):
    for header in ("lon lat value\n", "# lon lat value\n"):
        assert value_at(written(nodes(header), "q.xyz"), 38, 37) == 30
    assert value_at(written(nodes("", LON + 100), "q.xyz"), 38, 137) == 5
    mercator = np.degrees(np.arctan(np.sinh(np.linspace(0.6, 1.2, 40))))
    assert value_at(written(nodes("lon lat z\n", lat=mercator), "q.xyz"), 45, 37) == pytest.approx(
        37, abs=1e-3
    )
    assert not caplog.text
    with pytest.raises(rg.InputError, match="longitude may come first"):
        rg.read_grid(written(nodes(""), "q.xyz"))


@pytest.mark.parametrize("ending", ["gri", "isg", "gdf", "xyz"])
def test_a_grid_that_is_cut_in_its_last_number_is_refused(tmp_path, caplog, ending):
    rg.write_grid(labelled_grid(LAT, LON, plane(LAT[:, None], LON)), path := tmp_path / f"q.{ending}")
    rg.read_grid(written(path.read_bytes()[:-1], path))
    assert not caplog.text
    with pytest.raises(rg.InputError, match="cut short"):
        rg.read_grid(written(path.read_bytes()[:-6], path))


def test_an_unknown_layout_is_not_blamed_on_a_row():
    with pytest.raises(rg.InputError, match="layout is not known") as caught:
        rg.read_grid(written("24 230 0.5 0.5 2 8 1\n" + "30.5 " * 8 + "\n" + "31.5 " * 8 + "\n", "q.asc"))
    assert "Mend" not in str(caught.value)


def test_gdf_s_heights_are_used():
    head = "functional gravity_anomaly\nunit mgal\n{}\nend_of_head\n"
    found = rg.read_observations(written(nodes(head.format("height_over_ell 9000.0 m")), "a.gdf"), "anomaly")
    assert (found.heights, found.height.min(), found.height.max()) == ("ellipsoidal", 9000, 9000)
    rows = "".join(f"{x} {y} {10 * x + y} 3.5\n" for y in LAT[::-1] for x in LON)
    found = rg.read_observations(written(head.format("") + rows, "b.gdf"), "anomaly")
    np.testing.assert_allclose(found.height, 10 * found.lon + found.lat)
    assert found.heights == "normal"


def geotiff(value, west, step, tags, **options):
    profile = {"width": 9, "height": 9, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    transform = rasterio.Affine(step, 0, west - step / 2, 0, -step, 50 + 4.5 * step)
    with rasterio.open("q.tif", "w", transform=transform, **profile, **options) as raster:
        raster.write(np.full((1, 9, 9), value, "float32"))
        raster.update_tags(**tags)
    return "q.tif"


def test_a_nested_grid_gives_what_proj_gives(tmp_path):
    tags = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"}
    geotiff(40, 16, 1, tags | {"grid_name": "coarse"})
    geotiff(
        40.3, 19, 0.25, tags | {"grid_name": "fine", "parent_grid_name": "coarse"}, APPEND_SUBDATASET="YES"
    )
    shift = added_by_proj(tmp_path / "q.tif")
    expected = shift.transform([20.1, 17.3], [50.2, 52.5], [0, 0])[2]
    assert (
        value_at("q.tif", [50.2, 52.5], [20.1, 17.3]) == pytest.approx(expected) == [pytest.approx(40.3), 40]
    )


def test_a_grid_of_something_else_is_no_geoid():
    points = points_at([50], [20], [100])
    with pytest.raises(rg.InputError, match="it holds HORIZONTAL_OFFSET"):
        rg.convert_heights(rg.read_grid(geotiff(1.5, 16, 1, {"TYPE": "HORIZONTAL_OFFSET"})), points)
    labelled_grid(LAT, LON, np.ones((5, 7)), units="m**2 s**-2").pipe(write_netcdf, Path("w.nc"))
    with pytest.raises(rg.InputError, match=r"m\*\*2 s\*\*-2, so it is no geoid"):
        rg.convert_heights(rg.read_grid("w.nc"), points)


def test_a_scale_and_offset_in_the_header_are_applied():
    written("1\n0\n0\n-1\n20\n51\n", "q.wld")
    values = np.full((3, 3), 49_000, ">u2").tobytes()
    assert value_at(
        written(b"P5\n# Offset -108\n# Scale 0.003\n3 3\n65535\n" + values, "q.pgm"), 50, 21
    ) == pytest.approx(39)


def test_depths_that_count_down_become_heights_once():
    depth = labelled_grid(LAT, LON, np.full((5, 7), 30e3), units="m", positive="down")
    depth.pipe(write_netcdf, Path("moho.nc"))
    assert rg.read_grid("moho.nc").max() == -30e3
    assert rg.Masses.moho(rg.read_grid("moho.nc")).top.values.max() == -30e3


@pytest.mark.parametrize(
    ("name", "code"), [("q.gtx", -2147479936), ("q.gtx", 1234.5), ("q.tif", -999), ("q.xyz", 9999)]
)
def test_an_undeclared_void_is_one_and_is_named(name, code, caplog):
    values = plane(LAT[:, None], LON)
    values[2, 2] = code
    rg.write_grid(labelled_grid(LAT, LON, values), name)
    found = rg.convert_heights(rg.read_grid(name), points_at([38.5, 39.5], [35.5, 37], [0, 0]))
    np.testing.assert_allclose(found.zeta, [np.nan, 31.5])
    assert "beside a void" in caplog.text and "outside" not in caplog.text


def test_byn_says_that_it_holds_gravity_and_gtx_what_it_lacks(tmp_path):
    rg.write_grid(labelled_grid(LAT, LON, np.ones((5, 7)), units="mGal"), "g.byn")
    assert ((tmp_path / "g.byn").read_bytes()[22], rg.read_grid("g.byn").units) == (4, "mGal")
    rg.write_grid(labelled_grid(LAT, LON, np.ones((5, 7))), "q.gtx")
    with pytest.raises(rg.InputError, match=r"170 bytes, .* take 180"):
        rg.read_grid(written((tmp_path / "q.gtx").read_bytes()[:-10], "q.gtx"))


def test_the_xi_that_is_observed_in_the_normal_field_reduces_to_nothing():
    import boule

    lat, height = np.linspace(45, 45.9, 10), np.full(10, 2000.0)
    north, south = (
        boule.GRS80.normal_gravity_potential((0 * lat, lat + each, height)) for each in (0.1, -0.1)
    )
    xi = np.degrees((south - north) / (np.radians(0.2) * 6370e3 * 9.8)) * 3600
    line = table(lat=lat, lon=8.0, height=height, xi=xi, eta=0.0).assign_attrs(kind="deflection")
    assert xi.min() > 0.3
    flat = rg.Masses.between(labelled_grid(LAT, LON, np.zeros((5, 7))), 0.0, 1.0)
    assert np.abs(flat.remove(line).reduced).max() < 0.005
    # Uncorrected, the geoid would fall by 17 cm.
    assert np.abs(rg.astrogeodetic_profile(line).geoid).max() < 0.002


def test_points_without_heights_stand_on_the_terrain_s_masses():
    axis = np.linspace(0, 2, 21)
    masses = rg.Masses.terrain(labelled_grid(45 + axis, axis, np.full((21, 21), 1000.0)))
    found = masses.predict(table(lat=46.0, lon=1.0))
    # A Bouguer plate of 1000 m.
    assert found.disturbance.item() == pytest.approx(112, rel=0.02)


@pytest.mark.parametrize("spread", [(0.0008, 0.3), (0.005, 0.005)], ids=["road", "town"])
def test_a_hybrid_from_a_road_or_a_town_holds_everywhere(spread, caplog):
    grid = labelled_grid(np.linspace(32.2, 32.8, 7), np.linspace(6.1, 6.9, 9), np.full((7, 9), -24.0))
    for seed in range(4):
        random = np.random.default_rng(seed)
        lat, lon = random.uniform(-1, 1, (2, 12)) * np.array(spread)[:, None] + [[32.5], [6.5]]
        points = table(id=np.arange(12), lat=lat, lon=lon, zeta=random.normal(-24.4, 0.015, 12))
        assert np.abs(rg.fit_hybrid(grid, points).grid + 24.4).max() < 0.2
    assert "do not settle the trend" in caplog.text
