"""A grid plus the corrector surface of its misfits."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.earth.interpolation import probed_variance, probes
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.fields.field import Field
from rbfgeoid.heights.corrector import terms
from rbfgeoid.heights.corrector.surface import Corrector
from rbfgeoid.heights.corrector.terms import Benchmarks, KnownTerms, Sites
from rbfgeoid.support.compute import Floats, single_threaded_blas
from rbfgeoid.support.errors import InputError, bad_file, listed, log
from rbfgeoid.support.points import source_of
from rbfgeoid.workflow.griderrors import errors_by_model, errors_by_sigma, interpolation_loss
from rbfgeoid.workflow.validation import stated_sigmas


def corrected(
    zeta: xr.DataArray,
    points: xr.Dataset,
    model: Field | None,
    trend: str,
    collocation: bool,
    keep_suspects: bool,
) -> tuple[xr.DataArray, xr.Dataset, dict[str, Any]]:
    """The grid with its σ and no labels, the points and the summary, as in `Hybrid`. The points have a `misfit`."""
    source, on = source_of(points), np.isfinite(points["misfit"].to_numpy())
    ids, lat, lon, misfit = (points[name].to_numpy()[on] for name in ("id", "lat", "lon", "misfit"))
    lattice, loss = Lattice.of(zeta), interpolation_loss(zeta)
    stated = stated_sigmas(points["sigma"].to_numpy()[on]) if "sigma" in points else 0.0
    given = Benchmarks(lat, lon, misfit, stated**2 + loss.bilinear(lat, lon))
    errors = errors_by_model(zeta, model) if model else errors_by_sigma(zeta, loss)
    sides = np.radians([np.ptp(lattice.lat), np.ptp(lattice.lon) * np.cos(np.radians(lat.mean()))])
    known = KnownTerms(trend, MEAN_RADIUS / 2000 * float(np.hypot(*sides)), errors, given)
    with single_threaded_blas():
        try:
            corrector = Corrector(given, known, collocation, keep_suspects)
        except InputError as error:
            raise bad_file(source, str(error)) from None
        surface, variance, own_loss, at_points = _evaluated(corrector, lattice, given)
    _warn(corrector, ids, source, trend, keep_suspects)

    lost = np.where(np.isfinite(surface), loss.values + own_loss, np.nan)
    sigma = np.sqrt(variance + lost)
    grid = _like(zeta, lattice.values + surface).assign_coords(
        sigma=_like(zeta, sigma).variable, sigma_interpolation=_like(zeta, np.sqrt(lost)).variable
    )
    columns = np.full((4, len(on)), np.nan)
    columns[:, on] = at_points, corrector.held_out, corrector.held_out_sd, corrector.is_suspect
    named = zip(("corrector", "left_out", "left_out_sigma", "suspect"), columns, strict=True)
    table = points.assign({name: ("point", each) for name, each in named})
    summary = {"n": len(ids), "trend": trend, "suspects": ids[corrector.is_suspect].astype(str).tolist()}
    summary |= {"collocation": collocation, "keep_suspects": keep_suspects, "uses_model": model is not None}
    return grid, table, summary | _figures(corrector, sigma)


def _like(grid: xr.DataArray, values: Floats) -> xr.DataArray:
    """The values of its `Lattice`, on a grid's own axes, which may fall."""
    grid = grid.transpose("lat", "lon")
    falling = [i for i, name in enumerate(grid.dims) if np.unwrap(grid[name][:2], period=360).argmax() == 0]
    return grid.copy(data=np.flip(values, tuple(falling))).drop_attrs(deep=False).assign_attrs(units="m")


def _evaluated(corrector: Corrector, grid: Lattice, points: Sites) -> tuple[Floats, Floats, Floats, Floats]:
    """At the nodes: the corrector, its variance, and what interpolation loses of it. Then it at the points."""
    is_known, between = np.isfinite(grid.values), probes(grid)
    nodes = [each[is_known] for each in np.meshgrid(grid.lat, grid.lon, indexing="ij")]
    values, sd = corrector.at(Sites(*np.hstack([nodes, between, (points.lat, points.lon)])))
    at_nodes, at_probes, at_points = np.split(values, np.cumsum([len(nodes[0]), len(between[0])]))
    surface, variance = np.full((2, *is_known.shape), np.nan)
    surface[is_known], variance[is_known] = at_nodes, sd[: len(at_nodes)] ** 2
    loss = probed_variance(replace(grid, values=surface), *between, at_probes)
    return surface, variance, np.nan_to_num(loss), at_points


def _warn(corrector: Corrector, ids: np.ndarray, source: str, trend: str, keep_suspects: bool) -> None:
    if corrector.is_suspect.any():
        fate = "are kept" if keep_suspects else "are left out"
        log.warning(
            "%s: the other points contradict %s, which %s.", source, listed(ids[corrector.is_suspect]), fate
        )
    if corrector.prior_share > 0.5:
        log.warning(
            "%s: the points are few, or lie in a cluster or along a line, and do not settle the trend %r, so its "
            "prior holds it. The leave-one-out error says nothing of places far from them, but sigma does.",
            *(source, trend),
        )


def _figures(corrector: Corrector, sigma: Floats) -> dict[str, Any]:
    def rms(values: Floats) -> float:
        return float(np.sqrt(np.nanmean(values**2)))

    return {
        "leave_one_out_rms_m": rms(corrector.held_out),
        "leave_one_out_rms_used_m": rms(corrector.held_out[corrector.is_used]),
        "leave_one_out_over_sigma": rms((corrector.held_out / corrector.held_out_sd)[corrector.is_used]),
        "sigma_rms_m": rms(sigma),
        "sigma_max_m": float(np.nanmax(sigma)),
        "noise_m": corrector.noise,
        "signal_m": corrector.signal,
        "length_km": corrector.length,
        "tilt_prior_ppm": terms.TILT_SD,
        "signal_prior_m": terms.SIGNAL_SD,
        "noise_prior_m": terms.NOISE_SD,
        "prior_factor": terms.FACTOR,
    }
