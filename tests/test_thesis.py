"""The thesis's experiments, on a small twin."""

import pytest

from experiments.thesis.__main__ import PARTS, twin_job
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.support.resources import using


@pytest.fixture(scope="module")
def job(shared, tmp_path_factory):
    with using(None, StepCache(), None):
        yield twin_job(tmp_path_factory.mktemp("thesis"), quick=True)


def test_each_step_lowers_the_scatter(job):
    sd = [figures["sd"] for _, figures in PARTS["steps"](job)]
    assert sd[0] > sd[1] > sd[2] > sd[3] and sd[4] > sd[5] > sd[6]


def test_removing_less_than_is_restored_ruins_the_result(job):
    sd = {name[:3]: figures["sd_mm"] for name, figures in PARTS["causes"](job)}
    assert sd["3: "] > 3 * max(sd["pla"], sd["rbf"])


@pytest.mark.parametrize("part", list(PARTS)[2:])
def test_every_answer_is_far_better_than_the_model_alone(job, part):
    alone, found = job.sd_mm(job.ggm), [figures["sd_mm"] for _, figures in PARTS[part](job)]
    assert 0 < min(found) < alone / 2
