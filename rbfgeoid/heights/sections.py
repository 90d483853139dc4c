"""The least squares of levelled sections, without those that the others contradict."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse, stats

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.heights.adjustment import CRITICAL, Adjustment
from rbfgeoid.heights.graph import Graph
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed, log
from rbfgeoid.support.grids import unit_vectors

Mask = NDArray[np.bool_]
# However many loops a sound network has, about this share of such networks loses a section. It is small,
# because a whole line of benchmarks may go with that section.
FALSE_ALARMS = 0.01
# No levelling goes so many times as far as the straight way between its benchmarks.
LONGEST_DETOUR = 100


@dataclass(frozen=True)
class SoundFit:
    """`values` are NaN at the benchmarks that only suspect sections reach, and `fit` solves for `is_free`.

    The `tests` of a section are those of the last adjustment that it took part in.
    """

    values: Floats
    fit: Adjustment
    is_free: Mask
    is_suspect: Mask
    tests: dict[str, Floats]


def check_assumed_units(graph: Graph, benchmarks: xr.Dataset, sections: xr.Dataset) -> None:
    """Hold the columns whose titles name no unit against the benchmarks' places, and against each other."""
    places = MEAN_RADIUS * unit_vectors(benchmarks["lat"].to_numpy(), benchmarks["lon"].to_numpy())
    straight = np.linalg.norm(places[graph.end] - places[graph.start], axis=1)
    length, assumed = 1000 * sections["length"].to_numpy(), sections.attrs.get("assumed_units", ())
    detours = length[straight > 10] / straight[straight > 10]
    if "length" in assumed and detours.size and (detour := np.median(detours)) > LONGEST_DETOUR:
        message = f"read in km, its lengths are {detour:,.0f} times the distances between the benchmarks."
        raise bad_file(graph.source, f"{message} Name their unit, as in length [m].")
    if "rise" in assumed and np.mean(np.abs(sections["rise"].to_numpy()) > length) > 0.2:
        message = "read in m, many of its sections rise by more than their length."
        raise bad_file(graph.source, f"{message} Name the unit, as in dh [mm].")


def adjust_sections(
    graph: Graph, observed: Floats, sigma: Floats, known: Floats, is_fixed: Mask, is_free: Mask
) -> tuple[Floats, Adjustment]:
    """The value at each benchmark, from differences along the sections; NaN where it is neither fixed nor free."""
    values = np.where(is_fixed, known, 0)
    design = sparse.csr_array(sparse.diags_array(1 / sigma) @ graph.incidence)
    fit = Adjustment(
        design[:, np.flatnonzero(is_free)], observed / sigma - design @ values, graph.ids[is_free].tolist()
    )
    values[is_free] = fit.x
    return np.where(is_fixed | is_free, values, np.nan), fit


def adjust_sound_sections(
    graph: Graph, observed: Floats, sigma: Floats, known: Floats, is_fixed: Mask
) -> SoundFit:
    is_suspect, is_used, is_free = np.zeros(len(sigma), bool), np.ones(len(sigma), bool), ~is_fixed
    loops = len(sigma) - is_free.sum()
    critical = max(CRITICAL, stats.norm.isf(FALSE_ALARMS / 2 / max(loops, 1)))
    tests = {name: np.zeros(len(sigma)) for name in ("residual", "redundancy", "standardised")}
    while True:
        values, fit = adjust_sections(
            graph.only(is_used), observed[is_used], sigma[is_used], known, is_fixed, is_free
        )
        for name, each in zip(tests, (fit.residuals, fit.redundancy, fit.standardised), strict=True):
            tests[name][is_used] = each
        is_suspect[is_used] = found = fit.suspects(critical)
        if not found.any():
            break
        is_tied = graph.only(~is_suspect).tied_to(is_fixed)
        is_used, is_free = ~is_suspect & is_tied[graph.start], is_tied & ~is_fixed
        # Only a majority of the loops can tell blunders from stated errors that are too small.
        if 2 * (is_used.sum() - is_free.sum()) < loops or 2 * is_free.sum() < (~is_fixed).sum():
            raise bad_file(
                graph.source,
                f"its loops miss by up to {np.abs(tests['standardised']).max():.0f} times their sigma, and too few "
                f"others close to tell why. Suspect are {_names(graph, is_suspect)}. Mend or remove the wrong "
                "section, or a wrong given height. If the levelling is no better, give a larger sigma_per_km.",
            )
    if is_suspect.any():
        lost = listed(graph.ids[np.isnan(values)])
        log.warning(
            "%s: the other sections contradict %s, which are left out.%s",
            *(graph.source, _names(graph, is_suspect), f" So {lost} get no height." * bool(lost)),
        )
    return SoundFit(values, fit, is_free, is_suspect, tests)


def _names(graph: Graph, chosen: Mask) -> str:
    ends = graph.ids[graph.start[chosen]], graph.ids[graph.end[chosen]]
    return listed(f"{start} to {end}" for start, end in zip(*ends, strict=True))
