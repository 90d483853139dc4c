"""Wirth's survey methods, against his tables, PROJ, and simulated networks."""

from itertools import permutations

import boule
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from helpers import published, table

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.earth.reference import local_axes
from rbfgeoid.heights.covariances import MODELS

ARCSECONDS = 648000 / np.pi
TO_XYZ = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")


def test_wirth_s_coordinates_and_residuals(shared):
    rows = published(shared, "wirth1990_geocentric_bessel")
    shape = {"semimajor_axis": 6377397.155, "flattening": 1 - np.sqrt(1 - 0.006674372231)}
    bessel = boule.Ellipsoid(
        name="Bessel", **shape, geocentric_grav_const=3.986e14, angular_velocity=7.292e-5
    )
    lon, lat, height = bessel.cartesian_to_geodetic(tuple(rows[["X_m", "Y_m", "Z_m"]].to_numpy().T))
    np.testing.assert_allclose([lat / 0.9, lon / 0.9], [rows.lat_gon, rows.lon_gon], atol=1e-7, rtol=0)
    np.testing.assert_allclose(height, rows.h_m, atol=1e-3, rtol=0)
    rows = published(shared, "wirth1990_gps_residuals")
    local = np.einsum(
        "pij,pj->pi", local_axes(0.9 * rows.lat_gon, 0.9 * rows.lon_gon), rows[["vX_cm", "vY_cm", "vZ_cm"]]
    )
    np.testing.assert_allclose(local, rows[["v_east_cm", "v_north_cm", "v_up_cm"]], atol=0.02)


def test_wirth_s_gps_levelling(shared, tmp_path):
    rows = published(shared, "wirth1990_gps_levelling").query("used == 1")
    # His table has no positions, so the stations are laid along a meridian.
    lat = np.arange(len(rows)) / 100
    pd.DataFrame({"lat": lat, "lon": 0.0, "h": rows.h_gps_m, "H": rows.H_orthometric_m}).to_csv(
        tmp_path / "p.csv", index=False
    )
    model = labelled_grid(lat, np.array([0.0, 1]), np.tile(rows.N_model_m, (2, 1)).T)
    found = rg.validate(model, rg.read_levelling(tmp_path / "p.csv")).points
    np.testing.assert_allclose(found.zeta, rows.N_gps_m, atol=1e-9)
    assert np.sqrt(np.mean(found.misfit**2)) == pytest.approx(0.025, abs=0.0013)


@pytest.mark.parametrize(
    ("model", "scale", "expected"),
    [
        ("reciprocal-distance", 1, [0.707107, 0.212132, 0.162635, -0.254558, 0.353553, 0.318198, 0.176777]),
        ("markov3", 1 / 3, [0.858385, 0.147152, 0.201107, -0.058861, 0.488914, 0.163610, 0.367879]),
    ],
)
def test_the_covariances_have_their_worked_values(model, scale, expected):
    found = scale * np.array(MODELS[model](np.array(0.6), np.array(0.8), np.array(0.0), 1.0))
    np.testing.assert_allclose(found[[0, 1, 1, 1, 0, 1, 3], [0, 0, 1, 2, 3, 3, 3]], expected, atol=1e-6)


def test_wirth_s_signal_sigmas(shared):
    for row in published(shared, "wirth1990_signal_sigmas").itertuples():
        sds = (
            np.sqrt(np.diag(MODELS[row.model.replace("_", "-")](*np.zeros(3), row.length_m)))
            * row.sigma_deflection_arcsec
            / ARCSECONDS
        )
        assert (sds[0], sds[3] * 9.808e5) == (
            pytest.approx(row.sigma_N_m, abs=5e-4),
            pytest.approx(row.sigma_g_mgal, abs=0.002),
        )


def buried_mass(lat, lon):
    """ζ, ξ, η and gravity of a mass 4 km under 46° N, 8° E."""
    north, east = (lat - 46) * 111_151, (lon - 8) * 77_463
    distance = np.sqrt(north**2 + east**2 + 4000**2)
    pull = 400 / distance**3
    return 400 / distance, north * pull * ARCSECONDS, east * pull * ARCSECONDS, 9.81e5 * 4000 * pull


def test_a_profile_of_deflections_gives_the_geoid():
    lat, lon = np.linspace(45.93, 46.02, 60), np.linspace(7.9, 8.03, 60)
    zeta, xi, eta, _ = buried_mass(lat, lon)
    line = table(lat=lat, lon=lon, xi=xi, eta=eta)
    np.testing.assert_allclose(rg.astrogeodetic_profile(line).geoid, zeta - zeta[0], atol=1e-4)
    halved = line.assign(
        xi=line.xi / 2, eta=line.eta / 2, xi_curvature=line.xi / 2, eta_curvature=line.eta / 2
    )
    np.testing.assert_allclose(rg.astrogeodetic_profile(halved).geoid, zeta - zeta[0], atol=1e-4)
    corrected = line.assign(correction=line.lat - 45.93)
    np.testing.assert_allclose(
        rg.astrogeodetic_profile(corrected).geoid, zeta - zeta[0] - (lat - 45.93), atol=1e-4
    )


@pytest.mark.parametrize(("model", "length"), [("reciprocal-distance", 8000.0), ("markov3", 4000.0)])
def test_collocation_finds_the_geoid_and_the_datums_offsets(model, length):
    lat, lon = np.random.default_rng(0).uniform([[45.85], [7.8]], [[46.15], [8.2]], (2, 260))
    zeta, xi, eta, gravity = buried_mass(lat, lon)
    tilted = zeta + 1.5 - 0.5 / ARCSECONDS * (lat - 46) * 111_151
    place = {"lat": lat, "lon": lon, "height": 0.0}
    data = [
        table(**place, xi=xi + 2, eta=eta - 1, sigma=0.05)
        .isel(point=slice(100))
        .assign_attrs(kind="deflection"),
        table(**place, value=gravity + 7, sigma=0.1).isel(point=slice(100, 220)).assign_attrs(kind="anomaly"),
        table(**place, value=tilted, sigma=0.001)
        .isel(point=slice(220, 230))
        .assign_attrs(kind="height_anomaly"),
    ]
    targets, options = (
        table(**place).isel(point=slice(230, None)),
        {"length": length, "deflection_sd": 1.0, "model": model},
    )
    found = rg.local_geoid(data, targets, **options)
    assert np.abs((found.zeta - tilted[230:]) / found.zeta_sigma).max() < 3
    assert found.zeta_sigma.median() < 0.003
    assert [found.offsets[name] for name in ("tilt_north", "tilt_east")] == pytest.approx([-1.5, 1], abs=0.05)
    assert [found.offsets[name] for name in ("xi", "eta")] == pytest.approx([2, -1], abs=0.15)
    relative = rg.local_geoid(data[:2], targets, **options)
    # Without height anomalies, the geoid is that of the deflections' own datum.
    expected = (zeta - (2 * 111_151 * lat - 77_463 * lon) / ARCSECONDS)[230:]
    assert np.std(relative.zeta - expected) < 0.003
    assert (relative.zeta[0], relative.zeta_sigma[0]) == pytest.approx((0, 0), abs=1e-6)


def swiss_points(count, size=1.0):
    lat, lon, height = np.random.default_rng(0).uniform(
        [[-size], [-size], [300]], [[size], [size], [3000]], (3, count)
    )
    x, y, z = TO_XYZ.transform(8 + lon, 46 + lat, height)
    return table(id=np.arange(count).astype(str), x=x, y=y, z=z, lat=46 + lat, lon=8 + lon, h=height)


def moved(points, pipeline):
    found = pyproj.Transformer.from_pipeline(pipeline).transform(*(points[name].values for name in "xyz"))
    return points.assign({name: ("point", each) for name, each in zip("xyz", found)})


HELMERT = "+proj=helmert +convention=coordinate_frame +exact +x=-660.077 +y=-13.551 +z=-369.344"


@pytest.mark.parametrize(
    ("count", "more"),
    [
        (3, ""),
        (6, " +rx=-0.805 +ry=-0.578 +rz=-0.952"),
        *((each, " +rx=-0.805 +ry=-0.578 +rz=-0.952 +s=-5.66") for each in (7, 8, 9, 12)),
    ],
)
def test_the_transformations_agree_with_proj(count, more):
    source = swiss_points(12)
    target = moved(source, HELMERT + more)
    found = rg.fit_transformation(source, target.isel(point=slice(7, None, -1)), count)
    np.testing.assert_allclose(
        found.apply(source)[[*"xyz"]].to_array(), target[[*"xyz"]].to_array(), atol=1e-5, rtol=0
    )
    if count == 7:
        assert [found.parameters[name] for name in ("rx", "ry", "rz", "scale")] == pytest.approx(
            [-0.805, -0.578, -0.952, -5.66], abs=1e-5
        )
        np.testing.assert_allclose(found.translation, [-660.077, -13.551, -369.344], atol=1e-3)


def test_too_few_control_points_are_named():
    source = swiss_points(5)
    with pytest.raises(rg.InputError, match="needs 3 control points, and both sets share 1, 4"):
        rg.fit_transformation(source, source.isel(point=[1, 4]))
    line = source.assign(
        {name: source[name][0] + 100.0 * xr.DataArray(np.arange(5), dims="point") for name in "xyz"}
    )
    with pytest.raises(rg.InputError, match="0, 1, 2, 3, 4 lie on a line"):
        rg.fit_transformation(line, line)


def test_the_direct_transformation_needs_no_datum_projection_or_geoid():
    gnss = swiss_points(40, 0.04)
    easting, northing = pyproj.Transformer.from_crs(4326, 21781, always_xy=True).transform(
        gnss.lon.values, gnss.lat.values
    )
    true = table(
        id=gnss.id,
        easting=easting,
        northing=northing,
        height=gnss.h - 50 - buried_mass(gnss.lat, gnss.lon)[0],
    )
    found = rg.direct_transformation(gnss, true.isel(point=slice(13)))
    for name in ("easting", "northing", "height"):
        assert np.sqrt(np.mean((found[name] - true[name]) ** 2)) < 0.02


@pytest.fixture(scope="module")
def alps():
    """Eight peaks that all see each other, observed from their true places through PROJ's topocentric frames."""
    random, true = np.random.default_rng(1), swiss_points(8, 0.04)
    xi, eta = random.normal(0, 10, (2, 8))
    xyz, rows = true[[*"xyz"]].to_array().values.T, []
    plumb_lat, plumb_lon = (
        true.lat.values + xi / 3600,
        true.lon.values + eta / 3600 / np.cos(np.radians(true.lat.values)),
    )
    for i, j in permutations(range(8), 2):
        origin = np.array(TO_XYZ.transform(plumb_lon[i], plumb_lat[i], 0))
        frame = pyproj.Transformer.from_pipeline(
            f"+proj=topocentric +ellps=GRS80 +lon_0={plumb_lon[i]} +lat_0={plumb_lat[i]}"
        )
        east, north, up = frame.transform(*(origin + xyz[j] - xyz[i]))
        level, link = (
            np.hypot(east, north),
            {"from": str(i), "to": str(j), "distance": np.linalg.norm(xyz[j] - xyz[i])},
        )
        rows += [
            link
            | {
                "kind": "zenith",
                "value": np.degrees(np.arctan2(level, up) - 0.10 * level / 2 / 6371e3),
                "sigma": 2.0,
            },
            link
            | {
                "kind": "direction",
                "value": (np.degrees(np.arctan2(east, north)) - 40 * i) % 360,
                "sigma": 0.7,
            },
            link | {"kind": "distance", "value": link["distance"] * (1 - 3e-6), "sigma": 0.004},
        ]
        if (i, j) == (0, 1):
            rows.append(
                link | {"kind": "azimuth", "value": np.degrees(np.arctan2(east, north)), "sigma": 0.5}
            )
        if i == 0 and j < 5:
            rows.append(
                link | dict(zip(("dx", "dy", "dz"), xyz[j] - xyz[i])) | {"kind": "baseline", "sigma": 0.003}
            )
    for i in (0, 3):
        rows += [
            {"from": str(i), "kind": kind, "value": each[i], "sigma": 0.3}
            for kind, each in (("latitude", plumb_lat), ("longitude", plumb_lon))
        ]
    rows.append({"from": "6", "kind": "height", "value": true.h.values[6], "sigma": 0.02})
    return true.assign(xi=("point", xi), eta=("point", eta)), pd.DataFrame(rows)


def observed(rows, random):
    rows, noise = rows.copy(), random.normal(size=len(rows)) * rows.sigma
    rows["value"] += noise / np.where(rows.kind.isin(["distance", "height"]), 1, 3600)
    local = random.normal(size=(len(rows), 3)) * 0.003 * [1, 1, 3.6]
    rows[["dx", "dy", "dz"]] += local @ local_axes(np.array([46.0]), np.array([8.0]))[0]
    return xr.Dataset.from_dataframe(rows).copy(deep=True)


def rough(true):
    off = np.arange(8) / 8
    return true[["id"]].assign(lat=true.lat + 1e-4 * off, lon=true.lon - 2e-4 * off, height=true.h + 10 * off)


def test_a_mountain_network_is_recovered_within_its_sigmas(alps):
    true, rows = alps
    ratios = []
    for seed in range(6):
        found = rg.adjust_network(rough(true), observed(rows, np.random.default_rng(seed)), ["0"])
        points = found.points
        errors = {
            "north": (points.lat - true.lat) * 111_151,
            "east": (points.lon - true.lon) * 77_463,
            "height": points.height - true.h,
        }
        errors |= {"xi": points.xi - true.xi, "eta": points.eta - true.eta}
        ratios.append([each[1:] / points[f"{name}_sigma"][1:] for name, each in errors.items()])
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.3
    assert np.abs(ratios).max() < 4
    assert (points.height_sigma.max() < 0.03, found.sd_factor) == (True, pytest.approx(1, abs=0.2))
    for name, value in (("refraction", 0.10), ("scale", 3e-6)):
        assert abs(found.parameters[name][0] - value) < 3 * found.parameters[name][1] < value


def test_a_network_names_its_blunders_and_its_loose_points(alps):
    true, rows = alps
    data = observed(rows, np.random.default_rng(0))
    data["value"][at := rows.index[rows.kind == "distance"][20]] += 0.05
    assert np.flatnonzero(rg.adjust_network(rough(true), data, ["0"]).observations.suspect).tolist() == [at]
    with pytest.raises(rg.InputError, match="nothing ties 0, 1, 2"):
        rg.adjust_network(rough(true), data, [])
    barely = ((rows["from"] != "7") & (rows["to"] != "7")) | (
        rows.index == rows.query("kind == 'distance' and to == '7'").index[0]
    )
    with pytest.raises(rg.InputError, match=r"do not determine 7\."):
        rg.adjust_network(rough(true), data.isel(index=barely.to_numpy()), ["0"])


def test_trigonometric_heights_find_the_refraction():
    # On a sphere, exactly: the two radii and the angle between them give each line.
    radius, arc = 6371e3 + np.array([600.0, 1900, 1100, 2500]), np.array([0, 3000, 7000, 9000]) / 6371e3
    rows = []
    for i, j in permutations(range(4), 2):
        level, up = radius[j] * np.sin(abs(arc[j] - arc[i])), radius[j] * np.cos(arc[j] - arc[i]) - radius[i]
        zenith = np.degrees(np.arctan2(level, up) - 0.08 * level / 2 / 6371e3)
        rows.append(
            {
                "kind": "zenith",
                "from": str(i),
                "to": str(j),
                "value": zenith,
                "sigma": 2.0,
                "distance": np.hypot(level, up),
            }
        )
    rows.append({"kind": "levelled", "from": "0", "to": "2", "value": 500.0, "sigma": 0.005})
    points = table(id=list("0123"), height=[600.0, 1890, 1120, 2480])
    found = rg.adjust_trigonometric(points, xr.Dataset.from_dataframe(pd.DataFrame(rows)), ["0"])
    np.testing.assert_allclose(found.points.height, radius - 6371e3, atol=1e-3)
    assert found.parameters["refraction"][0] == pytest.approx(0.08, abs=1e-3)
