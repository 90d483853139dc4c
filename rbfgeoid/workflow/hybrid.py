"""A grid that is fitted to the datum of GNSS/levelling."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from rbfgeoid.fields.field import Field
from rbfgeoid.formats.grids.writing import write_grid
from rbfgeoid.formats.results import write_points
from rbfgeoid.formats.staging import staged
from rbfgeoid.formats.tables.heightcolumns import with_label_columns
from rbfgeoid.support.ledger import readings
from rbfgeoid.support.points import source_of
from rbfgeoid.workflow.correcting import corrected
from rbfgeoid.workflow.datumfit import start_of_hybrid
from rbfgeoid.workflow.publishing import points_of_hybrid
from rbfgeoid.workflow.validation import validate


@dataclass(frozen=True)
class Hybrid:
    """
    Attributes
    ----------
    grid : the gravimetric grid plus the corrector surface, with its standard deviations as the coordinate `sigma`.
    points : with the gravimetric `misfit`, the `corrector`, the misfit to a surface that has not seen the point as
        `left_out`, the sd that this should have as `left_out_sigma`, and whether it is `suspect`.
    summary : `leave_one_out_rms_m` over all points, and `leave_one_out_rms_used_m` over those that shape the surface;
        `sigma_rms_m` and `sigma_max_m` over the grid.
    corrector : what was added to the gravimetric grid, in m.
    """

    grid: xr.DataArray
    points: xr.Dataset
    summary: dict[str, Any]
    corrector: xr.DataArray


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
    score = validate(zeta, points.drop_attrs(deep=False).assign_attrs(source=source_of(points)))
    fitted, table, summary = corrected(zeta, score.points, model, trend, collocation, keep_suspects)
    summary["gravimetric_sd_m"], fitted.attrs = score.sd_m, labels
    corrector = (
        (fitted - zeta.variable).reset_coords(drop=True).drop_attrs(deep=False).assign_attrs(units="m")
    )
    return Hybrid(fitted, table.drop_attrs(deep=False).assign_attrs(points.attrs), summary, corrector)


def write_hybrid(hybrid: Hybrid, path: Path, warnings: Sequence[str]) -> None:
    """The grid, the table of its points and its report: all or none."""
    # Matplotlib takes a second to load, which a script that only fits need not wait for.
    from rbfgeoid.report.hybrid import write_hybrid_page

    table, page = points_of_hybrid(path), path.with_suffix(".html")
    with staged(path.parent) as scratch:
        write_grid(hybrid.grid, scratch / path.name)
        write_points(with_label_columns(hybrid.points), scratch / table.name)
        results = hybrid.grid, hybrid.corrector, hybrid.points.to_dataframe(), hybrid.summary
        files = {"grid": path.name, "table": table.name}
        write_hybrid_page(scratch / page.name, *results, files, readings(), warnings)
