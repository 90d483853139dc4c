"""Collocation on one dense matrix, under a given covariance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import squareform

from rbfgeoid.heights.corrector.terms import Benchmarks, KnownTerms, SignalAndNoise, Sites
from rbfgeoid.support.compute import Floats, slices

SITES_PER_STEP = 512


class HeldOut(NamedTuple):
    """Each point's misfit to a surface that has not seen it, its sd, and the log of the chance of one so large."""

    misfit: Floats
    sd: Floats
    log_chance: Floats


class Collocation:
    """The constant has no prior, and the points' `white` variances include their noise.

    Attributes
    ----------
    weights, precisions : (points,) of collocation, and of each misfit given the others.
    """

    def __init__(self, points: Benchmarks, known: KnownTerms, estimated: SignalAndNoise) -> None:
        self._points, self._known, self._estimated = points, known, estimated
        signal = squareform(estimated.covariances(squareform(points.km_to(points), checks=False)))
        self._smooth = signal + estimated.signal * np.eye(len(points)) + known.covariances(points, points)
        self.solve(points.white)

    def solve(self, white: Floats) -> None:
        """For these variances of the points' white errors."""
        factor = cholesky(self._smooth + np.diag(white), lower=True)
        self._whiten = dtrtri(factor, lower=True)[0]
        self._ones, misfit = self._whiten.sum(axis=1), self._whiten @ self._points.misfit
        self._constant = self._ones @ misfit / (self._ones @ self._ones)
        self.weights = (misfit - self._constant * self._ones) @ self._whiten
        self._on_constant = self._ones @ self._whiten / np.linalg.norm(self._ones)
        self.precisions = np.sum(self._whiten**2, axis=0) - self._on_constant**2

    def _covariances(self, sites: Sites) -> Floats:
        """(sites, points)"""
        signal = self._estimated.covariances(sites.km_to(self._points))
        return signal + self._known.covariances(sites, self._points)

    def at(self, sites: Sites) -> Floats:
        """(2, sites) the surface, and the sd of its error."""
        found = np.empty((2, len(sites)))
        for part in slices(len(sites), SITES_PER_STEP):
            cross = self._covariances(some := sites.take(part))
            seen = cross @ self._whiten.T
            variances = self._known.variances(some) + self._estimated.signal - np.sum(seen**2, axis=1)
            variances += (1 - seen @ self._ones) ** 2 / (self._ones @ self._ones)
            found[:, part] = self._constant + cross @ self.weights, np.sqrt(variances.clip(0))
        return found

    def prior_share(self) -> float:
        """The most that the prior, not the points, has to say of a term of the trend, from 0 to 1."""
        trend = self._known.trend(self._points)
        seen, lost = self._whiten @ trend, self._on_constant @ trend
        told = np.linalg.eigvalsh(seen.T @ seen - np.outer(lost, lost))
        # Of the three shifts, the upward one is never told from the constant.
        return float(1 - told[int(self._known.degree is None) :].min(initial=1))
