"""The questions that the thesis left open.

Each part changes one thing in rbfgeoid's own computation. A figure is the sd of the misfit in ζ, in mm. Those of
Auvergne include about 30 mm of error in the GNSS/levelling; they check the twin's answers, and decided none.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

import rbfgeoid as rg
from experiments.thesis.failures import Rows
from experiments.thesis.job import Job
from rbfgeoid.estimators.splines import GRIDS
from rbfgeoid.support.resources import using
from rbfgeoid.terrain.farzone import FarZone
from rbfgeoid.terrain.sheet import CLEARANCE, Sheet
from regularization import CRITERIA


def grids(job: Job) -> Rows:
    return ((each, job.score(grid=each)) for each in GRIDS)


def criteria(job: Job) -> Rows:
    """On the automatic grid. On a coarser one, the floor under α would decide for all three."""
    return ((each, job.score(gamma=None, regularization=each)) for each in CRITERIA)


def spacings(job: Job) -> Rows:
    return ((f"γ = {each or 'automatic'}", job.score(gamma=each)) for each in job.gammas)


def joins(job: Job) -> Rows:
    for join in (250, [170, 220], "errors"):
        model = rg.join_models(*job.models, join)
        terrain = (
            job.terrain
            if model.max_degree == job.ggm.max_degree
            else rg.ResidualTerrain(job.dem, model.max_degree)
        )
        yield f"join = {join}", job.score(model + terrain) | {"unfitted_mm": job.sd_mm(model + terrain)}


@contextmanager
def _altered(name: str, method: object) -> Iterator[None]:
    """The product has no switch for these faults. The cache would not know of them."""
    with patch.object(Sheet, name, method), using(None, None, None):
        yield


def harmonic_correction(job: Job) -> Rows:
    yield "with", job.score()
    with _altered("_harmonic_correction", lambda _, places, is_dry: np.zeros((len(places), 4))):
        found = job.score(job.known)
    yield "without", found


def resolutions(job: Job) -> Rows:
    cell = 111_200 * float(job.dem["lat"][1] - job.dem["lat"][0])
    for factor in (4, 16) if job.dem.size > 1e6 else (2,):
        dem = job.dem.coarsen(lat=factor, lon=factor, boundary="trim").mean()
        yield (
            f"cells of {factor * cell:.0f} m",
            job.score(job.ggm + rg.ResidualTerrain(dem, job.ggm.max_degree)),
        )


def radii(job: Job) -> Rows:
    """The pyramid's levels beyond one are left out, so the zone is a square."""
    whole, first = Sheet._scaled, (2 * CLEARANCE + 1) * 111.2 * float(job.dem["lat"][1] - job.dem["lat"][0])
    for last in sorted({max(round(np.log2(km / first)), 0) for km in (8, 30)}):
        with (
            _altered(
                "_scaled", lambda self, level, *rest, last=last: whole(self, level, *rest) * (level <= last)
            ),
            patch.object(FarZone, "serves", lambda _, places, cell: np.zeros(len(places), bool)),
        ):
            found = job.score(job.known)
        yield f"to {first * 2**last:.0f} km", found
