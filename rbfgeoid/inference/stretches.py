"""Stretches of a survey that another survey contradicts.

A patch that all surveys see, or that only one has been to, may be the global model's fault, and so it stays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.inference.tiles import LocalCovariances, Tile, tiles
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.support.regularization import dense

# In m: the squares in which one row stands for its survey, and the radii of the discs that are tried.
SQUARE, RADII = 3000.0, np.geomspace(8000, 30_000, 7)
TILE, MOST_ROUNDS = (100, 300), 8
# The survey, and the others together, need so many rows in a disc.
FEWEST_ROWS = 3


class _Stretch(NamedTuple):
    score: float
    survey: int
    middle: Floats
    radius: float
    shift: float


def _worst(covariances: LocalCovariances, rows: Observations, middles: int) -> _Stretch | None:
    """Among discs around so many of the first rows."""
    priors = covariances.model.priors
    if not middles or np.ptp(rows.survey) == 0:
        return None
    discs = (cdist(rows.plane, rows.plane[:middles])[..., None] < RADII).reshape(len(rows), -1)
    own = discs & (rows.survey[:, None] == np.repeat(rows.survey[:middles], len(RADII)))
    tried = np.flatnonzero((own.sum(axis=0) >= FEWEST_ROWS) & ((discs & ~own).sum(axis=0) >= FEWEST_ROWS))
    if not len(tried):
        return None
    factor = dense.cholesky(covariances(rows), 0.0)
    white = dense.whiten(factor, np.column_stack([own[:, tried], discs[:, tried], rows.value]))
    (alone, common), values = np.split(white[:, :-1], 2, axis=1), white[:, -1]
    # What is left of the survey's shift once all surveys may shift together.
    apart = alone - common * np.sum(alone * common, axis=0) / np.sum(common**2, axis=0)
    score, contradiction = (values @ each / np.linalg.norm(each, axis=0) for each in (alone, apart))
    shift = contradiction / np.linalg.norm(apart, axis=0)
    is_wrong = (np.abs(contradiction) > priors.stretch_score) & (np.abs(shift) > priors.least_stretch * MGAL)
    if not is_wrong.any():
        return None
    best = np.argmax(np.abs(score) * is_wrong)
    row, radius = divmod(tried[best], len(RADII))
    return _Stretch(abs(score[best]), rows.survey[row], rows.plane[row], RADII[radius], shift[best])


def _stretches(rows: Observations, model: ResidualModel) -> NDArray[np.object_]:
    """The reason for each of some rows of one quantity."""
    covariances, reasons = LocalCovariances.of(model, rows), np.full(len(rows), "", object)

    def worst(tile: Tile) -> _Stretch | None:
        is_left = reasons[tile.members] == ""
        return _worst(covariances, rows.take(tile.members[is_left]), is_left[: tile.own].sum())

    suspect = tiles(rows, first_in_squares(rows.plane, SQUARE, rows.survey), *TILE)
    for _ in range(MOST_ROUNDS):
        found = [(own, tile) for own, tile in zip(in_threads(worst, suspect), suspect, strict=True) if own]
        suspect, is_changed = [tile for _, tile in found], np.zeros(len(rows), bool)
        for each, tile in sorted(found, key=lambda each: -each[0].score):
            # A stretch makes the rest of its survey, and its neighbours, seem wrong too. Those are tested again.
            if not is_changed[tile.members].any():
                is_near = np.hypot(*(rows.plane - each.middle).T) < each.radius + SQUARE
                is_changed |= (is_inside := is_near & (rows.survey == each.survey))
                reasons[is_inside] = f"stretch: {each.shift / MGAL:+.0f} mGal from other surveys"
    return reasons


def contradicted(archive: Archive, model: ResidualModel) -> list[str]:
    """For each used row, why it is to be left out, or an empty text."""
    every = model.noise.applied(archive.used)
    if errors := model.terms.get("survey_errors"):
        # A wrong stretch has made its survey's smooth error seem large, and would hide behind that.
        sizes = errors.parameters["log_variances"]
        model = model.at({"survey_errors": {"log_variances": np.minimum(sizes, np.median(sizes))}})
    reasons = np.full(len(every), "", object)
    for own in map(every.holds, GRAVITY):
        if len(set(every.survey[own])) > 1:
            reasons[own] = _stretches(every.take(own), model)
    return np.where(archive.column("keep")[: len(every)], "", reasons).tolist()
