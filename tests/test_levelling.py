"""Levelling, gravity at benchmarks and corrector surfaces."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import added_by_proj, cli, published, table
from scipy import sparse

import rbfgeoid as rg
from experiments import mountain
from experiments.networks import levelling
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.heights import planar
from rbfgeoid.heights.adjustment import Adjustment
from rbfgeoid.heights.roughness import roughness_among
from rbfgeoid.heights.systems import from_geopotential, to_geopotential


def sections_of(start, end, rise, length):
    return table(**{"from": start, "to": end}, rise=rise, length=length).rename(point="section")


def test_the_core_agrees_with_a_dense_inverse():
    random = np.random.default_rng(0)
    design = sparse.vstack(
        [sparse.random_array((150, 60), density=0.04, rng=random), sparse.eye_array(60)], "csr"
    )
    observed, dense = random.normal(size=210), design.toarray()
    found, inverse = Adjustment(design, observed, list(range(60))), np.linalg.inv(dense.T @ dense)
    np.testing.assert_allclose(found.x, np.linalg.lstsq(dense, observed)[0], atol=1e-12)
    np.testing.assert_allclose(found.cofactors, np.diag(inverse), rtol=1e-10)
    np.testing.assert_allclose(found.redundancy, 1 - np.diag(dense @ inverse @ dense.T), atol=1e-10)


def test_the_worked_loop():
    lat, height = np.array([52, 52.02, 52.04]), np.array([10.0, 30, 15])
    gravity = 1e5 * rg.Reference().normal_gravity(lat, height) + [-10, -5, 5]
    first = rg.convert_height_system(
        table(lat=52.0, geopotential=98.0), "geopotential", "normal"
    ).normal.item()
    benchmarks = table(id=list("ABC"), lat=lat, lon=5.0, gravity=gravity, height=[first, np.nan, np.nan])
    found = rg.adjust_levelling(
        sections_of(list("ABC"), list("BCA"), [20.001, -15, -4.998], [2.0, 3, 4]), benchmarks
    )
    np.testing.assert_allclose(found.sections.difference, [196.256770, -147.186491, -49.042524], atol=1e-6)
    np.testing.assert_allclose(found.benchmarks.geopotential, [98, 294.250602, 147.054859], atol=1e-6)
    assert (9.81 * found.loops.misclosure.item(), found.loops.length.item()) == pytest.approx(
        (0.027755, 9), abs=1e-6
    )
    # With one degree of freedom the stated sigmas stand; the worked values use the residuals' own.
    sigmas = found.benchmarks.geopotential_sigma * found.summary["sd_factor"]
    np.testing.assert_allclose(sigmas, [0, 0.011539, 0.013791], atol=1e-6)


def test_a_free_datum_keeps_the_sum_of_speth_s_datum_points(shared):
    rows = published(shared, "speth2016_datum_points")
    assert rows.filter(like="H_").sum().to_numpy() == pytest.approx(1261.43, abs=0.005)
    assert rows.filter(like="diff_").sum().to_numpy() == pytest.approx(0, abs=0.1)
    # Levelling that has the shape of his new heights, tied to his old ones, has to give the new ones.
    ids = rows.point_id.to_numpy(str)
    points = table(id=ids, lat=rows.lat_deg, lon=rows.lon_deg, gravity=981_000.0, height=rows.H_2007_old_m)
    rise = np.diff(to_geopotential(points, "normal", rows.H_2016_new_minus_m.to_numpy())) / 9.81
    found = rg.adjust_levelling(sections_of(ids[:-1], ids[1:], rise, 100.0), points, datum="free").benchmarks
    np.testing.assert_allclose(
        1000 * (found.normal - found.height), rows.diff_2016_new_minus_vs_2007_old_mm, atol=1
    )


def test_levelling_round_the_mountain_closes_only_in_geopotential_numbers():
    distance = np.linspace(5950, 0, 40)
    up = mountain.stations(distance, 0.0)
    # A ball of denser rock under one flank makes the two ways differ.
    ways = []
    for side in (1, -1):
        offset = np.array([side * distance - 3000, up.height + 1500])
        pull = 3e11 * 6.6743e-11 * 20 / np.linalg.norm(offset, axis=0)
        ways.append(
            (
                up.geopotential.values - pull,
                up.gravity.values + 1e5 * pull * offset[1] / np.sum(offset**2, axis=0),
            )
        )
    number, gravity = (np.concatenate([a, b[-2::-1]]) for a, b in zip(*ways))
    # A level measures each small step as dC/g.
    fine = np.linspace(0, len(number) - 1, 40 * (len(number) - 1) + 1)
    steps = np.diff(np.interp(fine, np.arange(len(number)), number)) / np.interp(
        (fine[1:] + fine[:-1]) / 2, np.arange(len(number)), 1e-5 * gravity
    )
    raw = np.append(0, np.cumsum(steps))[::40]
    raw, gravity = (
        np.append(raw, raw[-1] + 2e5 * (number[0] - number[-1]) / (gravity[0] + gravity[-1])),
        np.append(gravity, gravity[0]),
    )
    line = rg.levelling_corrections(table(height=raw, gravity=gravity), "dynamic")
    assert abs(raw[-1]) > 0.003
    assert abs(line.dynamic[-1]) < 1e-4


def test_a_blunder_of_2_cm_is_found_and_the_sigmas_are_those_of_a_monte_carlo_run():
    sections, benchmarks, truth = levelling(6, 1, np.random.default_rng(0))
    assert rg.adjust_levelling(sections, benchmarks).summary["suspects"] == 0
    spoiled = sections.assign(rise=sections.rise + 0.02 * (np.arange(60) == 14))
    assert np.flatnonzero(rg.adjust_levelling(spoiled, benchmarks).sections.suspect).tolist() == [14]

    random = np.random.default_rng(1)
    start, end = (np.char.lstrip(sections[name].values, "B").astype(int) for name in ("from", "to"))
    numbers = to_geopotential(benchmarks, "normal", benchmarks.height.values)[0] + truth
    benchmarks["height"][[5, 30]] = from_geopotential(benchmarks, "normal", numbers)[[5, 30]]
    for datum in ("fixed", "free"):
        found = rg.adjust_levelling(sections, benchmarks, datum=datum)
        stated = found.benchmarks.normal_sigma / found.summary["sd_factor"]
        # The draws go through a dense solver of their own.
        design = np.eye(36)[end] - np.eye(36)[start]
        weights, is_datum = sections.length.values[:, None] ** -0.5, np.isfinite(benchmarks.height.values)
        errors = np.linalg.pinv(weights * design * (~is_datum if datum == "fixed" else 1)) @ random.normal(
            0, 0.001, (60, 4000)
        )
        np.testing.assert_allclose(
            stated, (errors - errors[is_datum].mean(axis=0)).std(axis=1), rtol=0.05, atol=1e-9
        )


@pytest.fixture
def files(tmp_path):
    (tmp_path / "s.csv").write_text(
        "From;To;dh [mm];Length (m)\n007;B;20001;2000\nB;C;-15000;3000\nC;007;-4998;4000\nC;D;1000;12000\n"
    )
    (tmp_path / "b.csv").write_text(
        "id,lat,lon,H,h\n007,52,5,10,53\nB,52.02,5,,73.01\nC,52.04,5,,\nD,52.14,5.02,,\n"
    )
    lat, lon = np.random.default_rng(0).uniform([[51.9], [4.8]], [[52.2], [5.2]], (2, 60))
    pd.DataFrame({"lat": lat, "lon": lon, "height": 10, "value": 100 * (lat - 52)}).to_csv(
        tmp_path / "g.csv", index=False
    )
    return tmp_path


def level(folder):
    return cli(
        "level",
        folder / "s.csv",
        folder / "b.csv",
        "--gravity",
        folder / "g.csv",
        "--kind",
        "anomaly",
        "--out",
        folder / "out",
    )


def test_level_goes_from_files_to_a_validation_file(files):
    assert level(files).exit_code == level(files).exit_code == 0
    heights = pd.read_csv(files / "out/heights.csv", dtype={"id": str}).set_index("id")
    np.testing.assert_allclose(heights.H[["007", "B", "C", "D"]], [10, 30.0003, 14.9993, 15.9993], atol=2e-4)
    assert heights.gravity["007"] == pytest.approx(981_244.6 - 0.87, abs=0.3)
    np.testing.assert_allclose(
        rg.read_levelling(files / "out/gnss_levelling.csv").zeta, [43, 43.0097], atol=2e-4
    )
    assert set(pd.read_csv(files / "out/spacing.csv").check) == {"coarsened", "one step", "refined"}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("s.csv", "C;D", "C;E", "s.csv, line 5: .*b.csv has no point named E"),
        ("s.csv", "B;C;-15000;3000\nC;007;-4998;4000\n", "", "nothing ties C, D to the datum"),
        ("b.csv", "5,10,", "5,,", "none of 007, B, C, D has a height"),
        ("b.csv", "D,", "C,", "more than once: C"),
        ("s.csv", "C;D", "C;C", "line 5: C is joined to itself"),
        ("s.csv", " (m)", "", "line 2: length 2000 is not between .* length \\[m\\]"),
        ("s.csv", ";1000;", ";;", "line 5: rise is missing"),
    ],
)
def test_a_faulty_network_is_refused_with_the_points_concerned(files, name, old, new, message):
    (files / name).write_text((files / name).read_text().replace(old, new))
    with pytest.raises(rg.InputError, match=message):
        rg.level(
            files / "s.csv", files / "b.csv", files / "out", gravity=lambda points: 0 * points.lat + 981_000
        )
    assert not (files / "out").exists()


def test_sparse_gravity_costs_what_the_trapezoid_rule_says():
    # With g = g0 + k H², one step over a rise of H errs by k H³/6.
    height = np.linspace(0, 1000, 257)
    found = rg.gravity_spacing_errors(
        table(height=height, distance=height / 10, gravity=980_000 + 1e-4 * height**2)
    ).to_dataframe()
    assert found[found.check == "coarsened"].iloc[-1][["spacing", "mean"]].tolist() == pytest.approx(
        [100, 1e-9 * 1e9 / 6 / 9.81], rel=1e-3
    )


PLACES, VALUES = np.array([[0, 0], [10, 0], [0, 10], [10, 10], [4, 6.0]]), np.array([1, 3, 2, 6, 4.0])


def test_the_worked_interpolations_and_covariance():
    target = np.array([[5, 3.0]])
    assert planar.biharmonic(PLACES, VALUES, target) == pytest.approx(6.253044, abs=1e-6)
    assert planar.biharmonic(1000 * PLACES, VALUES, 1000 * target) == pytest.approx(3.854215, abs=1e-6)
    assert planar.kriging(PLACES, VALUES, target, (0, 63.9, 88.8)) == pytest.approx(3.213353, abs=1e-6)
    assert 60.802 * planar.anomaly_degree_variances(281, 7.79).sum() == pytest.approx(23.056, abs=1e-3)


def test_speth_s_roughness(shared):
    for row in published(shared, "speth2016_roughness").itertuples():
        places, values = (
            np.array([[row.x1], [row.x2], [row.x3]], float),
            np.array([row.value1, row.value2, row.value3], float),
        )
        found = roughness_among(places, values, [[1], [0, 2], [1]])
        assert (found["sd"], found["gradient"]) == pytest.approx((row.stdev, row.almg), abs=0.03)
        assert found["plane_misfit"] == pytest.approx(0 if row.case == "linear" else 2.667, abs=1e-3)


def test_each_method_finds_smooth_gravity_at_held_out_stations():
    random = np.random.default_rng(0)
    lat, lon, height = random.uniform([[52], [5], [0]], [[52.6], [6], [300]], (3, 500))
    value = 20 * np.sin(12 * lat) * np.cos(6 * lon) + 0.11197 * height + random.normal(0, 0.1, 500)
    data = table(id=np.arange(500), lat=lat, lon=lon, height=height, value=value).assign_attrs(kind="anomaly")
    found = rg.compare_gravity_methods(data, bouguer=True)
    assert found.sd.max() < 0.6, found.sd
    assert rg.compare_gravity_methods(data, methods=["cubic"]).sd.item() > 5
    assert rg.roughness(data.assign(value=30 * data.lat))["plane_misfit"] < 0.01


@pytest.fixture
def benchmarks(tmp_path):
    """The datum is 40 cm off, tilts and bends by centimetres; the noise is 5 mm, and one point is 15 cm wrong."""
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[45], [2]], [[47], [4]], (2, 90))
    zeta = 48 + datum(lat, lon) + random.normal(0, 0.005, 90) + 0.15 * (np.arange(90) == 7)
    pd.DataFrame({"id": np.arange(90), "lat": lat, "lon": lon, "zeta": zeta}).to_csv(
        tmp_path / "gnss.csv", index=False
    )
    rg.write_grid(
        labelled_grid(np.linspace(45, 47, 41), np.linspace(2, 4, 41), np.full((41, 41), 48.0)),
        tmp_path / "q.tif",
    )
    return tmp_path


def datum(lat, lon):
    return 0.4 + 0.05 * (lat - 46) + 0.03 * np.sin(3 * lat) * np.cos(3 * lon)


def test_the_hybrid_flags_a_benchmark_and_states_its_true_error(benchmarks):
    before = (benchmarks / "q.tif").read_bytes()
    found = json.loads(
        cli(
            "hybrid", benchmarks / "q.tif", benchmarks / "gnss.csv", "--out", benchmarks / "h.gtx", "--json"
        ).stdout
    )
    shift = added_by_proj(benchmarks / "h.gtx")
    lat, lon = np.random.default_rng(1).uniform([[45], [2]], [[47], [4]], (2, 500))
    error = np.sqrt(np.mean((shift.transform(lon, lat, 0 * lat)[2] - 48 - datum(lat, lon)) ** 2))
    assert found["suspects"] == ["7"]
    assert error < 0.005
    assert found["leave_one_out_rms_used_m"] == pytest.approx(np.hypot(error, 0.005), rel=0.25)
    assert pd.read_csv(benchmarks / "h.points.csv").left_out[7] == pytest.approx(0.15, abs=0.02)
    assert (benchmarks / "q.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("trend", "collocation"), [("bias", False), ("four", False), ("quadratic", False), ("tilt", True)]
)
def test_a_left_out_misfit_is_that_of_a_fit_without_the_point(benchmarks, trend, collocation):
    grid, points = rg.read_grid(benchmarks / "q.tif"), rg.read_levelling(benchmarks / "gnss.csv")
    options = {"trend": trend, "collocation": collocation, "keep_suspects": True}
    without = rg.fit_hybrid(grid, points.drop_isel(point=20), **options).grid
    expected = rg.validate(without, points.isel(point=[20])).mean_m
    assert rg.fit_hybrid(grid, points, **options).points.left_out[20] == pytest.approx(expected, abs=2e-4)


def test_too_few_control_points_are_counted(benchmarks):
    points = rg.read_levelling(benchmarks / "gnss.csv").isel(point=[4, 5])
    with pytest.raises(rg.InputError, match=r"gnss.csv: .* needs 3 points on the grid, and the count is 2"):
        rg.fit_hybrid(rg.read_grid(benchmarks / "q.tif"), points)


@pytest.mark.parametrize("header", ["", "from,to,dh,length\n", "A,B,dh,L\n"])
def test_benchmarks_may_be_named_like_the_columns(tmp_path, header):
    (tmp_path / "s.csv").write_text(f"{header}A,B,1.5,2\nstart,end,-2.5,3\n")
    assert rg.read_sections(tmp_path / "s.csv").rise.values.tolist() == [1.5, -2.5]


def test_a_row_of_totals_is_no_section(tmp_path):
    (tmp_path / "s.csv").write_text("from,to,dh,length\nA,B,1.5,2\nB,C,-2.5,3\nTotal,,-1.0,5\n")
    with pytest.raises(rg.InputError, match="line 4: the section lacks the name of a benchmark"):
        rg.read_sections(tmp_path / "s.csv")
