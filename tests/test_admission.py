"""What a job will take is told, and what cannot be done is refused, before any long work."""

import re

import numpy as np
import pytest
from helpers import cli
from small_project import write_project

import rbfgeoid as rg
from rbfgeoid.inference.outline import Outline
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.support.resources import using


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("model.gamma=100000 compute.memory=1", r"take about \d.\d GB .* lower model.gamma"),
        ("model.method=stokes model.block_size=0.001 compute.memory=2", "raise model.block_size"),
        ("model.method=stokes model.cap=5", "cap = 5 cannot be used. It is larger than the data"),
        ("model.method=stokes model.cap=0.2 model.block_size=0.1", "at least 5 times block_size"),
        ("model.method=stokes model.kernel_degree=120", "the global model's last degree, 8"),
        ("model.method=collocation model.form=hybrid model.cap=5", "larger than the data"),
        ("region.spacing=0.0002 compute.memory=2", "region.spacing: with a grid of 6,255,001 nodes"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_before_anything_is_removed(
    project, monkeypatch, settings, message
):
    monkeypatch.setattr(rg.Field, "remove", lambda *_: pytest.fail("the long work began"))
    result = cli("run", project, *(word for each in settings.split() for word in ("--set", each)))
    assert result.exit_code == 2 and re.search(message, result.stderr), result.stderr


def test_control_just_outside_the_region_is_refused_with_its_distance(project):
    # 0.002° of latitude are 222 m.
    project.with_name("gnss.csv").write_text("id,lat,lon,zeta\nA,45.752,5.5,1.5\n", "utf-8")
    with pytest.raises(rg.InputError, match=r"gnss.csv: .* by 222 m. Widen \[region\]"):
        rg.check_project(project, {"validation.file": "gnss.csv"})


def test_the_coarser_levels_around_lone_stations_are_counted():
    # Stations 55 km apart share no node within 12 spacings at γ = 33,333 or 11,111: each has two discs to itself.
    lat, lon = np.mgrid[:10:0.5, :10:0.5].reshape(2, -1)
    with using(1e12, None, None):
        (cost,) = rg.Splines(gamma=100_000)._costs(Outline(unit_vectors(lat, lon), ("anomaly",), 360), 1)
    unknowns = len(lat) * np.pi * (4**2 + 2 * 12**2)
    assert cost.solver == "dense" and cost.bytes > 8 * len(lat) * unknowns
    assert cost.nodes == pytest.approx(len(lat) * np.pi * 4**2, rel=0.2)


@pytest.mark.slow
def test_check_gives_the_nodes_of_a_set_gamma_and_the_range_of_those_that_the_fit_chooses(project):
    data = rg.read_observations(project.parent / "gravity.csv", "anomaly")
    known = rg.read_ggm(project.parent / "model.gfc") + rg.read_terrain(project)
    # A very rough field takes the finest grid that the rule allows, and a very smooth one the coarsest.
    problem = rg.Splines(screen=False).problem(known.remove(data))
    rough = {"signal": {"log_variances": problem.parameters["signal"]["log_variances"] + 6}}
    choices = problem.fit(rough).report.choices
    free, fixed = (rg.check_project(project, {"model.gamma": each}) for each in (None, choices["gamma"]))
    assert fixed["nodes"] == pytest.approx(choices["nodes"], rel=0.02)
    assert all(fixed[f"least_{name}"] == fixed[name] for name in ("nodes", "seconds", "gigabytes"))
    smooth = problem.fit({"signal": {"log_variances": rough["signal"]["log_variances"] - 40}}).report.choices
    # Nodes are counted around one station in each cell of the grid, which misses some on the rim of so few.
    assert free["least_nodes"] == pytest.approx(smooth["nodes"], rel=0.1)
    assert free["nodes"] == pytest.approx(choices["nodes"], rel=0.02)
