"""The spherical spline estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from grids import GRID_KINDS
from rbfgeoid.earth.reference import MGAL
from rbfgeoid.estimators.bandwidth import choose_gamma, split_variance
from rbfgeoid.estimators.basis import Block, coarse_block, signal_blocks
from rbfgeoid.estimators.fitted import FitReport, SplineField
from rbfgeoid.estimators.handover import Component, weigh_components
from rbfgeoid.estimators.prior import FREE_BIAS, LONG_WAVE_DEGREE, Prior
from rbfgeoid.estimators.residuals import GRAVITY, Residuals
from rbfgeoid.estimators.tuning import tune
from rbfgeoid.fields.quantities import UNITS
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.support.compute import Floats, map_blocks, slices, track
from rbfgeoid.support.errors import InputError, log
from regularization import CRITERIA, System

ROWS_PER_UPDATE = 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class Splines:
    """Spherical splines with Tikhonov regularisation. What is not set is chosen from the data."""

    grid: str = "reuter"
    gamma: int | None = None
    bandwidth: int | None = None
    regularization: str | float = "evidence"
    spectrum: str | Floats = "fit"
    long_wave_error: float = 1.0

    def fit(self, residuals: xr.Dataset | Sequence[xr.Dataset]) -> SplineField:
        datasets = [residuals] if isinstance(residuals, xr.Dataset) else list(residuals)
        data = Residuals.stack(datasets)
        prior = Prior.of(data, self.spectrum, self.bandwidth or self.gamma or 0)
        cap = self.long_wave_error * MGAL
        tuning = tune(data, prior, cap)
        variances = prior.stated + np.where(prior.in_handover, 0, tuning.bands) @ prior.bands
        gamma = self.gamma or self.bandwidth or choose_gamma(data, prior, variances, tuning.noise, self.grid)
        bandwidth = self.bandwidth or gamma
        carried, omitted = split_variance(data, variances, bandwidth)
        noise = tuning.noise + omitted
        guess = 1 / np.mean(carried / noise)
        weights = np.sqrt(guess / noise)

        blocks = signal_blocks(data, variances, self.grid, gamma, bandwidth)
        components = []
        for band in prior.bands[prior.in_handover]:
            blocks.append(coarse_block(data, band * MGAL**2))
            components.append(Component(blocks[-1].columns, MGAL, 100 * MGAL, True))
        restored = len(blocks)
        if cap > 0 and np.isin(data.quantity, GRAVITY).any():
            blocks.append(coarse_block(data, prior.long_wave[: 3 * LONG_WAVE_DEGREE] * cap**2, True))
            components.append(Component(blocks[-1].columns, cap, cap))
        group = data.column("group")
        biases = (group[:, None] == np.arange(group.max() + 1)) * data.rows["quantity"].map(FREE_BIAS).to_numpy()[:, None]

        def rows(part):
            index = np.arange(part.start, part.stop)
            block = np.concatenate([*(b.rows(index) for b in blocks), biases[index]], axis=1)
            block *= weights[index, None]
            return block

        def updates():
            parts = slices(len(data), ROWS_PER_CALL)
            for batch in slices(len(parts), 8):
                yield np.concatenate(map_blocks(rows, parts[batch]))
        import time; t=time.time()
        system = System(updates(), data.column("value") * weights, sum(b.columns for b in blocks) + biases.shape[1])
        t1=time.time()
        factors = weigh_components(system, components, biases.shape[1], guess)
        t2=time.time()
        solution = system.solve(self.regularization, guess)
        print(f"gamma {gamma} cols {[b.columns for b in blocks]} noise {np.sqrt(tuning.noise.mean())/MGAL:.3f} om {np.sqrt(omitted.mean())/MGAL:.3f} a/g {solution.alpha/guess:.2f}", factors.round(2), f"{t1-t:.1f} {t2-t1:.1f} {time.time()-t2:.1f}")
        print(dict(zip(prior.centres.astype(int).tolist(), (np.sqrt(tuning.bands)/MGAL).round(2).tolist())))
        xs = np.split(solution.x, np.cumsum([b.columns for b in blocks]))
        f = np.concatenate([np.ones(len(blocks) - len(factors)), factors])
        return SplineField(data.frame, tuple((b.design.level, b.coefficients(x) * k) for b, x, k in zip(blocks[:restored], xs, f)), None)
