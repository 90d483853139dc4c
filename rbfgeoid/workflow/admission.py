"""Whether a project's job can be done, with its data and in its memory. That is found before any long work."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.border import Border
from rbfgeoid.fields.functionals import quantities_in
from rbfgeoid.inference.cost import FitCost, check_memory
from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.reuse import Reuse
from rbfgeoid.model.archive import Archive
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.support.points import usable
from rbfgeoid.support.resources import resources
from rbfgeoid.workflow.inputs import Inputs
from rbfgeoid.workflow.loading import Project

GRID_NODE_BYTES, LAYER_NODE_BYTES, DEM_CELL_BYTES = 500, 100, 35
# So many points of each data set show whether an earlier run removed the same field.
REUSE_SAMPLE = 200


def outline_of(inputs: Inputs) -> Outline:
    sets = [(each, quantities_in(each)) for each in map(usable, inputs.observations)]
    directions = [
        unit_vectors(each["lat"].to_numpy(), each["lon"].to_numpy()) for each, own in sets for _ in own
    ]
    kinds = sorted({name for _, own in sets for name in own})
    return Outline(np.concatenate(directions), tuple(kinds), inputs.ggm.max_degree)


def check_estimator(project: Project, inputs: Inputs, outline: Outline) -> None:
    """Refuse the keys of [model] that do not suit these data."""
    with project.blame("model"):
        inputs.estimator._admit(outline)
    if (earlier := inputs.estimator.reuse) is not None:
        samples = [
            inputs.known.remove(each.isel(point=slice(None, None, each.sizes["point"] // REUSE_SAMPLE + 1)))
            for each in map(usable, inputs.observations)
        ]
        with project.blame("model", "reuse"):
            Reuse.of(earlier).check_removed(Archive.stack(samples))


def job_costs(inputs: Inputs, outline: Outline, count: int) -> list[FitCost]:
    """The fit's, at so many values of γ from the least on, with the global model and the DEMs in memory."""
    held = 6 * inputs.ggm.coefficients.nbytes + DEM_CELL_BYTES * sum(dem.values.size for dem in inputs.dems)
    return [each._replace(bytes=each.bytes + held) for each in inputs.estimator._costs(outline, count)]


def admit_fit(project: Project, inputs: Inputs) -> FitCost:
    """Refuse a fit that cannot be made, however smooth the field is. Returns its least cost."""
    check_estimator(project, inputs, outline := outline_of(inputs))
    with project.blame("compute", "memory"):
        check_memory(least := job_costs(inputs, outline, 1)[0], len(outline))
    return least


def grid_nodes(project: Project, spacing: list[float]) -> int:
    return int(np.prod([len(axis) for axis in project.settings.region.box.axes(spacing)]))


def node_bytes(project: Project) -> int:
    return GRID_NODE_BYTES + LAYER_NODE_BYTES * len(project.settings.output.grids)


def check_grid_memory(project: Project, beside: float = 0) -> None:
    """Refuse a grid that does not fit in memory, `beside` so many bytes for the fit."""
    nodes, limit = grid_nodes(project, project.coarsest_spacing), resources().memory
    if (needed := beside + nodes * node_bytes(project)) > limit:
        message = f"with a grid of {nodes:,} nodes the run takes about {needed / 1e9:,.1f} GB of memory"
        cure = "Widen the spacing, or raise compute.memory."
        raise project.error(
            ("region", "spacing"), f"{message}, and the limit is {limit / 1e9:.2g} GB. {cure}"
        )


def check_within_border(project: Project, border: Border | None, levelling: xr.Dataset | None) -> None:
    if border and levelling and not border.contains(levelling["lat"], levelling["lon"]).any():
        message = f"no point of {levelling.attrs['source']} lies within it, so none could be compared."
        raise project.error(("region", "border"), f"{message} Check both, or leave [validation] out.")
