"""The spectrum of the residual field and the noise of each survey, from the evidence of small samples."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legder
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist, squareform

from rbfgeoid.earth.reference import MEAN_GRAVITY, MGAL
from rbfgeoid.estimators.prior import DENSITY_SD, FREE_BIAS, Prior
from rbfgeoid.estimators.residuals import GRAVITY, Residuals
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.kernels.table import SAMPLES_PER_HALF_WAVE, legendre_sums, longest_chord
from rbfgeoid.support.compute import Floats, map_blocks, track
from regularization import Cost, GaussianSample, maximise_evidence

SAMPLE_SIZE = 320
SAMPLES = 20
# Noise is taken to be at least this share of the data's variance; below it the tables' errors would show.
NOISE_FLOOR = 1e-5
# How far the logarithm of a variance is expected to lie from its neighbour's: band to band, survey to survey.
BAND_STEP, SURVEY_STEP = 1.5, 2.0


@dataclass(frozen=True)
class Tuning:
    """`bands` are the anomaly variances of the prior's bands, and `noise` the variance of each row, in SI."""

    bands: Floats
    noise: Floats


def tune(residuals: Residuals, prior: Prior, long_wave_cap: float) -> Tuning:
    """Maximise the product of the samples' evidences: dense patches tell the noise, wide ones the signal."""
    rows, sphere = residuals.rows, residuals.frame.radius
    bands, survey = len(prior.bands), residuals.column("survey")
    # A stated sigma gives the weights within a survey; its size is estimated all the same.
    relative = (
        (rows["sigma"] ** 2 / (rows["sigma"] ** 2).groupby(survey).transform("mean")).fillna(1).to_numpy()
    )
    spread = np.maximum(rows.groupby("group")["value"].transform("var").fillna(0).to_numpy(), 1e-20)

    shapes = np.vstack([prior.bands, prior.long_wave, prior.stated])
    terrain = DENSITY_SD * residuals.column("rtm")
    samples, most = [], np.zeros(bands)
    for quantity in np.unique(residuals.quantity):
        members = np.flatnonzero(residuals.quantity == quantity)
        covariances = _Covariances(residuals, members, shapes)
        # No band is much stronger than all the data together.
        power = max(np.mean(residuals.column("value")[members] ** 2), 1e-20)
        most = np.maximum(
            most,
            2 * power / np.maximum(covariances.variances[:bands], 1e-6 * covariances.variances[:bands].max()),
        )
        picks = _samples(residuals, members, max(round(SAMPLES * len(members) / len(rows)), 4))
        for index in track(picks, "Sampling the spectrum", len(picks)):
            parts = covariances(index)
            parts[-2] *= quantity in GRAVITY
            fixed = parts[-1] + FREE_BIAS[quantity] ** 2 * (survey[index, None] == survey[index])
            fixed += np.outer(terrain[index], terrain[index]) + np.diag(NOISE_FLOOR * spread[index])
            samples.append(
                GaussianSample(
                    residuals.column("value")[index],
                    fixed,
                    parts[:-1],
                    bands + 1 + survey[index],
                    relative[index],
                )
            )

    first = np.unique(survey, return_index=True)[1]
    # Start with the bands sharing the variance of the first quantity, and a few per cent of noise.
    unit = prior.bands @ quantity_variances(residuals.quantity[0], prior.degrees, sphere)
    share = np.where(prior.in_ggm, 0.02, 1.0)
    level = spread[0] * share / (share @ unit)
    cap = max(long_wave_cap, 1e-4 * MGAL) ** 2
    start = np.concatenate([level, [cap / 2], 0.03 * spread[first]])
    low = np.concatenate([level * 1e-9, [cap * 1e-4], NOISE_FLOOR * spread[first] / 10])
    high = np.concatenate([most, [cap], 10 * spread[first]])
    steps = _steps(prior, residuals.column("group")[first], len(start))

    def cost(logs: Floats) -> Cost:
        smoothness = Cost(np.sum((steps @ logs) ** 2) / 2, steps.T @ (steps @ logs), steps.T @ steps)
        return Cost.total([smoothness, *map_blocks(lambda sample: sample(logs), samples)])

    best = maximise_evidence(cost, start, low, high)
    return Tuning(best[:bands], best[bands + 1 + survey] * relative + NOISE_FLOOR * spread)


def _steps(prior: Prior, group_of_survey: NDArray[np.int_], count: int) -> Floats:
    """Differences of log variances that are expected to be small, each over its expected size."""
    unit, bands = np.eye(count), len(prior.bands)
    neighbours = np.diff(unit[:bands], axis=0)[prior.in_ggm[1:] == prior.in_ggm[:-1]]
    same = group_of_survey[:, None] == group_of_survey
    from_mean = unit[bands + 1 :] - same / same.sum(axis=1, keepdims=True) @ unit[bands + 1 :]
    return np.vstack([neighbours / BAND_STEP, from_mean / SURVEY_STEP])


def _samples(residuals: Residuals, members: NDArray[np.int_], most: int) -> list[NDArray[np.int_]]:
    """Random rows from patches of several widths, from the densest to all of the data."""
    if len(members) <= 2 * SAMPLE_SIZE:
        return [members]
    random = np.random.default_rng(0)
    directions, survey = residuals.sites.direction[members], residuals.column("survey")[members]
    count = min(most, -(-len(members) // SAMPLE_SIZE) + 1)
    widths = np.geomspace(SAMPLE_SIZE, len(members), count // 2 + 1)[1:].astype(int)
    uses = np.zeros(len(members))
    samples = []
    for width in [SAMPLE_SIZE] * (count - len(widths)) + list(widths):
        # Centre on the survey that has been seen least, and within it on ground not yet covered.
        neglect = np.bincount(survey, uses)[survey] * 10 + uses + random.random(len(members))
        patch = np.argpartition(-directions @ directions[neglect.argmin()], width - 1)[:width]
        chosen = patch[np.argsort(uses[patch] + random.random(width))[:SAMPLE_SIZE]]
        uses[chosen] += 1
        samples.append(members[chosen])
    return samples


class _Covariances:
    """Covariances of one quantity among a sample's points, for each of several spectra."""

    def __init__(self, residuals: Residuals, members: NDArray[np.int_], shapes: Floats) -> None:
        self.sites, sphere = residuals.sites, residuals.frame.radius
        self.quantity = residuals.quantity[members[0]]
        degrees = np.arange(shapes.shape[1], dtype=float)
        # Each spectrum is continued to the points' middle height exactly, and from there by its mean degree.
        self.middle = float(np.median(self.sites.radius[members]))
        shapes = shapes * (sphere / self.middle) ** (2 * degrees + 2)
        variances = shapes * quantity_variances(self.quantity, degrees, self.middle)
        self.variances = variances.sum(axis=1)
        self.mean_degree = variances @ degrees / np.maximum(self.variances, 1e-300)
        directions = self.sites.direction[members]
        reach = max(longest_chord(directions, directions), 1e-6)
        chords = np.linspace(0, reach, int(reach * len(degrees) * SAMPLES_PER_HALF_WAVE / np.pi) + 8)
        cosines = 1 - chords**2 / 2
        if self.quantity in ("xi", "eta"):
            across = legendre_sums(legder(shapes.T), cosines) / (self.middle * MEAN_GRAVITY) ** 2
            # Along and across the line between two points; their sum follows from Legendre's equation.
            table = np.vstack([2 * legendre_sums(variances.T, cosines) - cosines * across, across])
        else:
            table = legendre_sums(variances.T, cosines)
        self.spline = CubicSpline(chords, table, axis=1, bc_type="clamped")

    def __call__(self, index: NDArray[np.int_]) -> Floats:
        """(spectra, points, points)"""
        sites = self.sites[index]
        parts = self.spline(squareform(pdist(sites.direction)))
        if self.quantity in ("xi", "eta"):
            east, north = (sites.axes[:, axis] @ sites.direction.T for axis in (0, 1))
            azimuth = np.arctan2(east, north) - (np.pi / 2 if self.quantity == "eta" else 0)
            along, across = np.split(parts, 2)
            parts = -along * np.cos(azimuth) * np.cos(azimuth.T) - across * np.sin(azimuth) * np.sin(
                azimuth.T
            )
            parts = np.where(squareform(pdist(sites.direction)) < 1e-9, across, parts)
        fade = (self.middle / sites.radius) ** (self.mean_degree[:, None] + 2)
        return np.ascontiguousarray(parts * fade[:, :, None] * fade[:, None, :])
