"""The report: one HTML page that needs no other file."""

import base64
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.fitted import FitReport
from rbfgeoid.report import figures
from rbfgeoid.support.compute import Floats

_QUANTITY_NAMES = {
    "anomaly": "gravity anomaly",
    "disturbance": "gravity disturbance",
    "zeta": "height anomaly",
    "xi": "deflection ξ",
    "eta": "deflection η",
}


def render_report(
    title: str,
    region: Region,
    summary: Mapping[str, Any],
    grid: xr.Dataset,
    fit: FitReport,
    points: pd.DataFrame,
    checksums: Mapping[str, str],
) -> str:
    environment = Environment(
        loader=PackageLoader("rbfgeoid", "report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["fixed"] = _fixed
    rows = pd.concat([data[["lat", "lon", "reason"]].to_dataframe() for data in fit.observations])
    rows["cause"] = _causes(rows["reason"])
    return environment.get_template("report.html").render(
        title=title,
        region=region,
        summary=summary,
        version=version("rbfgeoid"),
        result=_embedded(figures.result_maps(region, grid, points)),
        restored=_embedded(figures.restored_maps(region, grid)),
        errors=_embedded(figures.error_maps(region, grid)),
        rejected=_embedded(figures.rejected_map(region, rows)) if summary["rejected"] else None,
        parts={str(layer.attrs["long_name"]): _statistics(layer.to_numpy()) for layer in grid.values()},
        datasets=[section for data in fit.observations for section in _sections(region, data)],
        curves=_embedded(figures.regularisation_curves(fit)),
        spectrum=_embedded(figures.spectrum_curves(fit, summary["ggm_max_degree"])),
        bars=_embedded(figures.misfit_bars(points)) if len(points) else None,
        points=points.to_dict("records"),
        checksums=checksums,
    )


def _sections(region: Region, data: xr.Dataset) -> Iterator[dict[str, Any]]:
    reasons = data["reason"].to_numpy()
    used = data.isel(point=reasons == "")
    unit = data["reduced"].attrs["units"]
    for quantity in data["quantity"].to_numpy():
        section = {
            "name": f"{Path(data.attrs['source']).name}: {_QUANTITY_NAMES[quantity]}",
            "unit": unit,
            "used": used.sizes["point"],
            "rejected": _causes(pd.Series(reasons[reasons != ""], dtype=object)).value_counts().to_dict(),
        }
        if not section["used"]:
            yield section
            continue
        own = {str(name): values.to_numpy() for name, values in used.sel(quantity=quantity).items()}
        start = own["observed"] - own["normal_gravity"] + own["atmosphere"]
        steps = {"Data": start, "Less the global model": start - own["ggm"]}
        maps = {"Data": start, "Removed: global model": own["ggm"]}
        if "rtm" in own:
            steps["Less the residual terrain"], maps["Removed: residual terrain"] = own["reduced"], own["rtm"]
        steps["Less the fit"] = own["residual"]
        maps |= {
            "Reduced data": own["reduced"],
            "Fitted splines": own["fitted"],
            "Residuals of the fit": own["residual"],
        }
        yield section | {
            "steps": {name: _statistics(values) for name, values in steps.items()},
            "maps": _embedded(figures.observation_maps(region, own["lat"], own["lon"], maps, unit)),
        }


def _causes(reasons: pd.Series) -> pd.Series:
    return reasons.map(lambda reason: reason.partition(":")[0])


def _statistics(values: Floats) -> list[float]:
    return [float(measure(values)) for measure in (np.mean, np.std, np.min, np.max)]


def _fixed(value: float | None, decimals: int, scale: float = 1) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{value * scale:z,.{decimals}f}".replace("-", "−")


def _embedded(figure: Figure) -> str:
    image = BytesIO()
    figure.savefig(image, format="png", dpi=100, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
