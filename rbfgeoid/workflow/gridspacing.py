"""The spacing of a project's grid, and what interpolating that grid costs."""

from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import MOST_GRID_NODES
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.spacing import choose_spacing
from rbfgeoid.support.resources import resources
from rbfgeoid.workflow.admission import node_bytes
from rbfgeoid.workflow.loading import Project


def grid_spacing(
    project: Project, field: Field, border: Border | None, beside: float = 0
) -> tuple[list[float], str]:
    """The steps, and whether they are "given", "chosen", or at the "limit" of memory `beside` so many bytes.

    Before the fit, the known field tells about what will be chosen, since the terrain is the roughest part of ζ.
    """
    region = project.settings.region
    if region.spacing:
        return region.spacing, "given"
    most_nodes = min((resources().memory - beside) / node_bytes(project), MOST_GRID_NODES)
    steps, is_enough = choose_spacing(field, region.box, most_nodes, border.contains if border else None)
    return steps, "chosen" if is_enough else "limit"


def grid_summary(grid: xr.Dataset, source: str) -> dict[str, Any]:
    """`interpolation_adds` is the share by which the rms error of ζ exceeds that at the nodes."""
    whole, lost = (float((grid[name] ** 2).mean()) for name in ("zeta_sigma", "zeta_sigma_interpolation"))
    return {
        "shape": list(grid["zeta"].shape),
        "spacing": np.round(Lattice.of(grid["zeta"]).steps, 9).tolist(),
        "spacing_source": source,
        "interpolation_rms_m": lost**0.5,
        "interpolation_adds": (whole / (whole - lost)) ** 0.5 - 1,
    }
