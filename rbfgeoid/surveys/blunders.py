"""Values that their neighbours contradict, by leave-one-out residuals."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rbfgeoid.support.compute import Floats, in_threads, slices

NEIGHBOURS = 24
# In standard deviations: beyond the first a value loses weight, and beyond the second it is a blunder.
DOUBTFUL, BLUNDER = 3.5, 5.0
# A sharp anomaly is real if two of the four nearest stations see a fifth of it.
WITNESSES, FEWEST_WITNESSES, WITNESSED_SHARE = 4, 2, 0.2
MOST_PASSES = 6
_SD_OVER_MEDIAN = 1.4826


@dataclass(frozen=True)
class Verdict:
    """Each value less what its neighbours predict; that in standard deviations; and which are blunders."""

    departure: Floats
    score: Floats
    is_blunder: NDArray[np.bool_]

    @property
    def inflation(self) -> Floats:
        """Huber's factor on the noise variance."""
        return np.maximum(np.abs(self.score) / DOUBTFUL, 1) ** 2


@dataclass(frozen=True)
class _Predictor:
    """Local collocation with a stock covariance. It needs no spectrum, which blunders would spoil."""

    xyz: Floats
    values: Floats
    survey: NDArray[np.int_]
    noise: Floats
    length: float = 1.0

    def leave_out(
        self, groups: NDArray[np.int_], count: int, ignored: NDArray[np.bool_] | None = None
    ) -> tuple[Floats, Floats]:
        """Residuals and their relative sds for the first `count` of each group, predicted from the rest."""

        def solve(part: slice) -> Floats:
            index = groups[part]
            offsets = (self.xyz[index] - self.xyz[index[:, :1]]) / self.length
            squares = np.sum(offsets**2, axis=2)
            near = 1 + squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.mT
            survey = self.survey[index]
            # The constants free the local mean, and each survey's bias.
            covariance = 1 / (near * np.sqrt(near)) + 3 + 3 * (survey[:, :, None] == survey[:, None])
            noise = self.noise[index] if ignored is None else np.where(ignored[part], 1e6, self.noise[index])
            covariance += noise[:, :, None] * np.eye(index.shape[1])
            precision = np.linalg.solve(covariance, np.eye(index.shape[1], count)[None])
            values = self.values[index] - np.median(self.values[index], axis=1, keepdims=True)
            spread = np.linalg.inv(precision[:, :count])
            residuals = spread @ precision.mT @ values[..., None]
            return np.stack([residuals[..., 0], np.sqrt(np.diagonal(spread, axis1=1, axis2=2))], axis=1)

        found = np.concatenate(in_threads(solve, slices(len(groups), 1024)))
        return found[:, 0], found[:, 1]


def find_blunders(
    xyz: Floats, values: Floats, survey: NDArray[np.int_], noise: Floats, least: float
) -> Verdict:
    """Judge values of one quantity at Earth-centred positions.

    Parameters
    ----------
    noise : relative variances within each survey.
    least : no smaller departure is a blunder, however smooth the data.
    """
    blunder = np.zeros(len(values), bool)
    if len(values) <= 2 * NEIGHBOURS:
        return Verdict(0 * values, 0 * values, blunder)
    groups = _groups(xyz, blunder)
    predictor = _best_predictor(_Predictor(xyz, values, survey, noise), groups)
    departure, sd = (each[:, 0] for each in predictor.leave_out(groups, 1))
    for _ in range(MOST_PASSES):
        scale = _scale(departure / sd, survey, groups)
        score = np.where(np.abs(departure) > least, departure / sd / scale, 0)
        # A blunder spoils its neighbours' residuals too, so only the worst of a neighbourhood goes at a time.
        found = (np.abs(score) > BLUNDER) & (blunder | (np.abs(score) >= np.abs(score)[groups].max(axis=1)))
        if (suspects := np.flatnonzero(np.abs(score) > DOUBTFUL)).size:
            # A blunder of the other sign nearby would make the nearest stations seem to agree with this one.
            is_opposed = departure[groups[suspects]] / departure[suspects, None] < -0.5
            seen, seen_sd = predictor.leave_out(groups[suspects], 1 + WITNESSES, is_opposed)
            seen = seen * np.sign(departure[suspects, None])
            enough = np.maximum(2.5 * seen_sd * scale[suspects, None], WITNESSED_SHARE * seen[:, :1])
            real = suspects[np.sum((seen > enough)[:, 1:], axis=1) >= FEWEST_WITNESSES]
            found[real], score[real] = False, 0
        if np.array_equal(found, blunder) or found.mean() > 0.3:
            break
        blunder, before, groups = found, groups, _groups(xyz, found)
        changed = np.any(groups != before, axis=1)
        departure[changed], sd[changed] = (each[:, 0] for each in predictor.leave_out(groups[changed], 1))
    return Verdict(departure, score, blunder)


def _groups(xyz: Floats, excluded: NDArray[np.bool_]) -> NDArray[np.int_]:
    """Each point, followed by its nearest neighbours that are not excluded."""
    pool, own = np.flatnonzero(~excluded), np.arange(len(xyz))[:, None]
    nearest = pool[KDTree(xyz[pool]).query(xyz, NEIGHBOURS + 1, workers=-1)[1]]
    others = np.take_along_axis(nearest, np.argsort(nearest == own, axis=1, kind="stable"), axis=1)
    return np.hstack([own, others[:, :NEIGHBOURS]])


def _best_predictor(predictor: _Predictor, groups: NDArray[np.int_]) -> _Predictor:
    """The length and noise under which a sample's residuals are likeliest, with blunders clipped."""
    sample = groups[:: len(groups) // 600 + 1]
    reach = np.median(np.linalg.norm(predictor.xyz[sample[:, -1]] - predictor.xyz[sample[:, 0]], axis=1)) + 1

    def cost(candidate: _Predictor) -> float:
        departure, sd = candidate.leave_out(sample, 1)
        size = np.abs(departure / sd)
        return np.log(np.minimum(size, 4 * np.median(size)).mean() + 1e-300) + np.log(sd).mean()

    lengths, noises = reach * np.array([0.5, 1, 2, 4]), (1e-4, 1e-3, 1e-2, 0.1, 1)
    candidates = [
        replace(predictor, length=each, noise=predictor.noise * n) for each in lengths for n in noises
    ]
    return candidates[np.argmin(in_threads(cost, candidates))]


def _scale(relative: Floats, survey: NDArray[np.int_], groups: NDArray[np.int_]) -> Floats:
    """A robust sd for each point: its survey's, or more where the ground around it is rough."""
    size = pd.Series(np.abs(relative))
    own = size.groupby(survey).transform("median").where(size.groupby(survey).transform("size") >= 30)
    typical = np.maximum(own.fillna(size.median()).to_numpy(), 1e-300)
    rough = np.median((size.to_numpy() / typical)[groups[:, 1:]], axis=1)
    return _SD_OVER_MEDIAN * typical * np.maximum(rough, 1)
