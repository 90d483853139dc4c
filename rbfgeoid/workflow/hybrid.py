"""A grid that is fitted to the datum of GNSS/levelling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.fields.field import Field
from rbfgeoid.heights import hypotheses
from rbfgeoid.heights.hybrid import TILT_SD, Benchmarks, Corrector
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, listed, log
from rbfgeoid.support.points import source_of
from rbfgeoid.workflow.datumfit import start_of_hybrid
from rbfgeoid.workflow.griderrors import errors_by_model, errors_by_sigma
from rbfgeoid.workflow.validation import stated_sigmas, validate

# σ is interpolated among at most so many nodes along each axis.
MOST_SIGMA_NODES = 250


@dataclass(frozen=True)
class Hybrid:
    """
    Attributes
    ----------
    grid : the gravimetric grid plus the corrector surface, with its standard deviations as the coordinate `sigma`.
    points : with the gravimetric `misfit`, the `corrector`, the misfit to a surface that has not seen the point as
        `left_out`, and whether it is `suspect`.
    summary : `leave_one_out_rms_m` over all points, and `leave_one_out_rms_used_m` over those that shape the surface;
        `sigma_rms_m` and `sigma_max_m` over the grid.
    """

    grid: xr.DataArray
    points: xr.Dataset
    summary: dict[str, Any]


def fit_hybrid(
    grid: xr.Dataset | xr.DataArray,
    points: xr.Dataset,
    *,
    trend: str = "tilt",
    collocation: bool = True,
    keep_suspects: bool = False,
    model: Field | None = None,
    heights: str | None = None,
    model_name: str | None = None,
    vertical_datum: str | None = None,
) -> Hybrid:
    """Fit a corrector surface to the misfits of GNSS/levelling, and add it to a copy of the grid.

    The trend's tilt has a prior of 3 mm/km, which holds it where the points lie along a line or in a cluster.
    σ grows away from the points.

    Parameters
    ----------
    grid : xarray.Dataset or xarray.DataArray
        ζ or N in m, from `Field.grid` or `read_grid`.
    points : xarray.Dataset
        GNSS/levelling, from `read_levelling`. Any `sigma` adds to the noise that all points have.
    trend : str
        "bias", "tilt", "four" (a bias and a shift of the ellipsoid), "quadratic" or "cubic".
    collocation : bool
        Whether what the trend leaves is interpolated too, as far as it stands out of the noise.
    keep_suspects : bool
        Whether points that the others contradict still shape the surface.
    model : Field, optional
        The grid's own, from `read_model`. Its error covariance then tells where the grid may be corrected.
    heights : str, optional
        As for `validate`.
    model_name, vertical_datum : str, optional
        For the header of the hybrid surface. The datum is the levelling's: a name, or a code such as "EPSG:5941".
        The grid's own datum is not kept. An orthometric datum takes the geoid: that of the same run, or else the one
        that the `model` gives.

    Returns
    -------
    Hybrid
        The grid in m, the points with their misfits, and a summary.

    Examples
    --------
    >>> model = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> grid = model.grid(rg.Region(61.4, 62.6, 4.7, 7.3), spacing=0.1)
    >>> hybrid = rg.fit_hybrid(grid, rg.read_levelling("demo/synthetic/gnss.csv"))
    >>> hybrid.summary["n"], hybrid.grid.kind, hybrid.grid.sigma.shape
    (30, 'hybrid', (13, 27))
    """
    zeta, points, labels = start_of_hybrid(grid, points, model, heights, model_name, vertical_datum)
    score, source = validate(zeta, points), source_of(points)
    on = np.isfinite(score.points["misfit"].to_numpy())
    ids, lat, lon, misfit = (score.points[name].to_numpy()[on] for name in ("id", "lat", "lon", "misfit"))
    stated = stated_sigmas(points["sigma"].to_numpy()[on]) if "sigma" in points else np.zeros(len(ids))
    lattice = Lattice.of(zeta)
    sides = np.radians([np.ptp(lattice.lat), np.ptp(lattice.lon) * np.cos(np.radians(lat.mean()))])
    errors = errors_by_model(zeta, model, lat, lon) if model else errors_by_sigma(zeta, lat, lon)
    try:
        given, reach = Benchmarks(ids, lat, lon, misfit, stated), MEAN_RADIUS / 2000 * float(np.hypot(*sides))
        corrector = Corrector(given, errors, reach, trend, collocation, keep_suspects)
    except InputError as error:
        raise bad_file(source, str(error)) from None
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

    nodes = np.meshgrid(zeta["lat"].to_numpy(), zeta["lon"].to_numpy(), indexing="ij")
    values, is_known = zeta.to_numpy().astype(float), np.isfinite(zeta.to_numpy())
    values[is_known] += corrector(nodes[0][is_known], nodes[1][is_known])
    sigma = np.where(is_known, _sigma(corrector, lattice).bilinear(*nodes), np.nan)
    fitted = zeta.copy(data=values).assign_coords(sigma=(zeta.dims, sigma, {"units": "m"}))
    fitted.attrs = labels
    columns = np.full((3, len(on)), np.nan)
    columns[:, on] = corrector(lat, lon), corrector.misfit, corrector.is_suspect
    summary = {"n": len(ids), "trend": trend, "suspects": ids[corrector.is_suspect].astype(str).tolist()}
    summary |= {"gravimetric_sd_m": score.sd_m, "uses_model": model is not None} | _figures(corrector, sigma)
    named = zip(("corrector", "left_out", "suspect"), columns, strict=True)
    table = score.points.assign({name: ("point", each) for name, each in named})
    return Hybrid(fitted, table.drop_attrs(deep=False).assign_attrs(source=source), summary)


def _sigma(corrector: Corrector, grid: Lattice) -> Lattice:
    lat, lon = (
        np.linspace(axis[0], axis[-1], min(axis.size, MOST_SIGMA_NODES)) for axis in (grid.lat, grid.lon)
    )
    nodes = (each.ravel() for each in np.meshgrid(lat, lon, indexing="ij"))
    return Lattice(lat, lon, corrector.sigma(*nodes).reshape(lat.size, lon.size))


def _figures(corrector: Corrector, sigma: Floats) -> dict[str, Any]:
    found, shares = corrector.hypotheses, corrector.hypotheses.shares
    signal = float(np.exp(shares @ np.log(found.signal))) if found.signal.any() else 0.0
    return {
        "leave_one_out_rms_m": float(np.sqrt(np.mean(corrector.misfit**2))),
        "leave_one_out_rms_used_m": float(np.sqrt(np.mean(corrector.misfit[corrector.is_used] ** 2))),
        "sigma_rms_m": float(np.sqrt(np.nanmean(sigma**2))),
        "sigma_max_m": float(np.nanmax(sigma)),
        "noise_m": float(np.exp(shares @ np.log(found.noise))),
        "signal_m": signal,
        "length_km": float(np.exp(shares @ np.log(found.length))) if signal else None,
        "tilt_prior_ppm": TILT_SD,
        "signal_prior_m": hypotheses.SIGNAL_SD,
        "noise_prior_m": hypotheses.NOISE_SD,
        "prior_factor": hypotheses.FACTOR,
    }
