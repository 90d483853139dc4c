"""Validation from file to report: any grid or model against any table of control, and that of a run."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.files import read_start
from rbfgeoid.formats.grids.reading import ending_of, read_grid
from rbfgeoid.formats.grids.writing import layer_of
from rbfgeoid.formats.modelfile import is_model_file, read_model, read_region
from rbfgeoid.formats.models import read_ggm
from rbfgeoid.formats.results import point_table, write_table
from rbfgeoid.formats.tables.heightcolumns import with_label_columns
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.formats.tables.points import read_levelling, read_observations
from rbfgeoid.report.validation import write_validation
from rbfgeoid.support.errors import bad_file, collect_warnings
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.deflections import deflection_summary, validate_deflections
from rbfgeoid.workflow.inputs import Inputs
from rbfgeoid.workflow.project import Settings
from rbfgeoid.workflow.publishing import BRIEF, check_ours, published
from rbfgeoid.workflow.validation import Validation, levelled_as, validate

TABLES = ("misfits.csv", "fits.csv", "baselines.csv", "deflections.csv")
_RUN_COLUMNS = ["id", "lat", "lon", "zeta", "zeta_grid", "misfit", "misfit_ggm", "reason", "suspect"]
# Every global model has this coefficient, whatever its layout.
_C20 = re.compile(rb"(?m)^\s*(gfct?\s+)?2[\s,]+0[\s,]+-(0?\.0*484|4\.84)")


@ledger()
def validate_files(
    surface: Path,
    table: Path,
    out: Path | None,
    columns: Sequence[str] | None,
    crs: str | None,
    heights: str | None,
    tides: dict[str, str | None],
    max_degree: int | None,
) -> dict[str, Any]:
    """The figures for GNSS/levelling, with those for deflections under that key. The table may hold either, or both."""
    with collect_warnings() as warnings:
        if out is not None:
            check_ours(out, [*TABLES, *BRIEF], [surface, table])
        named = NamedTable(table, columns, crs, ("zeta",)).columns
        options: dict[str, Any] = {"columns": columns, "crs": crs}
        deflections = (
            read_observations(table, "deflection", **options) if {"xi", "eta"} & set(named) else None
        )
        has_zeta = deflections is None or "zeta" in named or {"h", "H"} <= set(named)
        grid, region = _read_surface(surface, max_degree)
        labels = grid._conventions() if isinstance(grid, Field) else grid.attrs
        if tides["tide_system"] and "tide_system" not in labels:
            message = (
                "it states no tide system, so the points cannot be converted to it. Leave --tide-system out."
            )
            raise bad_file(surface, message)
        options |= tides | {"vertical_datum": labels.get("vertical_datum")}
        levelling = read_levelling(table, **options) if has_zeta else None
        score = None if levelling is None else validate(grid, levelling, heights=heights, region=region)
        summary = score.summary() if score else {}
        if deflections is not None:
            deflections = validate_deflections(grid, deflections, region=region)
            summary["deflections"] = deflection_summary(deflections)
    if out is not None:
        with published(out, summary | {"warnings": warnings}) as scratch:
            points = _write_tables(scratch, score, deflections)
            write_validation(scratch, surface.name, table.name, summary, points, warnings)
    return summary


def _read_surface(path: Path, max_degree: int | None) -> tuple[xr.DataArray | Field, Region | None]:
    if not path.is_dir() and (ending_of(path) in ("gfc", "gfct") or _C20.search(read_start(path, 200_000))):
        return read_ggm(path, max_degree=max_degree), None
    if max_degree is not None:
        raise bad_file(path, "it is no global model, and has no degrees to cut. Leave --max-degree out.")
    return (read_model(path), read_region(path)) if is_model_file(path) else (read_grid(path), None)


def _write_tables(
    folder: Path, score: Validation | None, deflections: xr.Dataset | None
) -> pd.DataFrame | None:
    if deflections is not None:
        name = "deflections.csv" if score else "misfits.csv"
        write_table(point_table(deflections.drop_vars("keep")), folder / name, {})
    if score is None:
        return None
    points = point_table(with_label_columns(score.points)).assign(suspect=score.is_suspect.astype(int))
    write_table(points, folder / "misfits.csv", score.points.attrs)
    rows = []
    for count, fit in score.fits.items():
        if fit:
            figures = {key: value for key, value in fit.items() if not isinstance(value, list)}
            figures |= dict(zip(("sd_low_m", "sd_high_m"), fit["sd_interval_m"], strict=True))
            rows.append({"fit": count} | figures | {f"x{at}": x for at, x in enumerate(fit["parameters"])})
    write_table(pd.DataFrame(rows), folder / "fits.csv", {})
    write_table(pd.DataFrame(score.baselines), folder / "baselines.csv", {})
    return points


def validate_run(
    grid: xr.Dataset, field: Field, inputs: Inputs, settings: Settings
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The keys of the summary, and the table of the points."""
    scores: dict[str, Any] = dict.fromkeys(("validation", "validation_ggm"))
    for key, each in (("validation_deflections", field), ("validation_deflections_ggm", inputs.ggm)):
        scores[key] = inputs.deflections and deflection_summary(
            validate_deflections(each, inputs.deflections, region=settings.region.box)
        )
    if inputs.levelling is None or (section := settings.validation) is None:
        return scores, pd.DataFrame(columns=_RUN_COLUMNS)
    heights, levelling = section.stated_heights, inputs.levelling
    name = "geoid" if levelled_as(levelling, heights).kind == "orthometric" else "zeta"
    surface = layer_of(grid, name).assign_attrs(source="the result")
    of_ggm = surface.reset_coords(drop=True).copy(
        data=(grid["zeta_ggm"] + grid[name] - grid["zeta"]).to_numpy()
    )
    whole, alone = (validate(each, levelling, heights=heights) for each in (surface, of_ggm))
    points = whole.points.assign(
        misfit_ggm=alone.points["misfit"], suspect=("point", whole.is_suspect.astype(int))
    )
    scores |= {"validation": whole.summary(), "validation_ggm": alone.summary()}
    table = with_label_columns(points[_RUN_COLUMNS]).to_dataframe()
    return scores, table.assign(gnss_tide_system=points.attrs["gnss_tide_system"])
