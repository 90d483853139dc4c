"""The adjustment of a levelling network in geopotential numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from rbfgeoid.earth.reference import MEAN_GRAVITY, MGAL
from rbfgeoid.earth.tides import check_tide_system, permanent_gravity
from rbfgeoid.fields.field import Field
from rbfgeoid.heights.datumheights import DatumHeights
from rbfgeoid.heights.graph import Graph
from rbfgeoid.heights.sections import adjust_sections, adjust_sound_sections, check_assumed_units
from rbfgeoid.heights.systems import (
    geopotential_differences,
    geopotential_shift,
)
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed, log
from rbfgeoid.support.points import source_of
from rbfgeoid.support.settings import Between, OneOf, checked

# Points with `lat`, `lon` and `height` in; their gravity in mGal out.
GravityAt = Callable[[xr.Dataset], Floats]


@dataclass(frozen=True)
class Levelling:
    """An adjusted levelling network, as `adjust_levelling` returns it.

    Attributes
    ----------
    benchmarks : xarray.Dataset
        With `gravity` in mGal, the `geopotential` number in m²/s², and the `normal`, `dynamic` and `helmert` heights
        in m, and with a model of the terrain the `orthometric` ones. All but `gravity` have a `_sigma`.
    sections : xarray.Dataset
        With the geopotential `difference` in m²/s², the `residual` in m, its `redundancy`, its `standardised` value,
        and whether it is `suspect`. Suspects are left out, and a benchmark that only they reach gets NaN.
    loops : xarray.Dataset
        One for each section outside a spanning tree, with its `length` in km, and its `misclosure`,
        `raw_misclosure` and `sigma` in m.
    line : xarray.Dataset
        The benchmarks along one long path, with their raw levelled `height` in m and their `distance` in km.
    summary : dict
        The kind of the datum's `heights`, the counts, the `degrees_of_freedom`, the residuals' size over that
        stated (`sd_factor`), and the p-value of the global test (`global_test_p`).
    """

    benchmarks: xr.Dataset
    sections: xr.Dataset
    loops: xr.Dataset
    line: xr.Dataset
    summary: dict[str, Any]


def adjust_levelling(
    sections: xr.Dataset,
    benchmarks: xr.Dataset,
    *,
    gravity: GravityAt | None = None,
    datum: str = "fixed",
    sigma_per_km: float = 0.001,
    tide_system: str = "mean_tide",
    heights: str | None = None,
    model: Field | None = None,
) -> Levelling:
    """Adjust a levelling network in geopotential numbers, to heights with their standard deviations.

    Parameters
    ----------
    sections : xarray.Dataset
        With the ids `from` and `to`, the `rise` in m and the `length` in km; and perhaps a `sigma` in m.
    benchmarks : xarray.Dataset
        With `id`, `lat` and `lon` in degrees, zero-tide `gravity` in mGal, and the `height` in m, which is NaN
        for the points outside the datum.
    gravity : callable, optional
        Gives gravity where the benchmarks have none. `gravity_from` makes such a function.
    datum : str
        "fixed" keeps the given heights. "free" keeps only their mean, so that they do not bend the network.
    sigma_per_km : float
        The standard deviation in m of a section 1 km long, for the sections that state none.
    tide_system : str
        That of the given heights and of the results. The levelling itself is mean-tide.
    heights : str, optional
        "normal", "orthometric" or "helmert": the kind of the given heights. By default their title tells, and else
        they are normal.
    model : Field, optional
        If it holds a terrain, it gives orthometric heights. Without one, they are taken for Helmert's.

    Returns
    -------
    Levelling
        The adjusted benchmarks, the tested sections and the loops.

    Examples
    --------
    A section is levelled there and back, and the two rises differ by 2 mm.

    >>> rows = {"from": ["A", "B"], "to": ["B", "A"], "rise": [10.001, -9.999], "length": [2.0, 2.0]}
    >>> sections = xr.Dataset({name: ("section", values) for name, values in rows.items()})
    >>> marks = {"id": ["A", "B"], "lat": [45.0, 45.0], "lon": [8.0, 8.02], "height": [100.0, np.nan]}
    >>> marks["gravity"] = [980_589.0, 980_586.0]
    >>> benchmarks = xr.Dataset({name: ("point", values) for name, values in marks.items()})
    >>> found = rg.adjust_levelling(sections, benchmarks).benchmarks
    >>> print(f"{found.normal[1]:.3f} ± {found.normal_sigma[1]:.3f} m")
    110.000 ± 0.001 m
    """
    datum = checked("datum", datum, Annotated[str, OneOf(("fixed", "free"))])
    sigma_per_km = checked("sigma_per_km", sigma_per_km, Annotated[float, Between(1e-6, 1, "m")])
    tide_system = check_tide_system(tide_system)
    graph = Graph.of(benchmarks, sections)
    if (idle := ~np.isin(np.arange(len(graph.ids)), [graph.start, graph.end])).any():
        log.warning(
            "%s: no section reaches %s, which get no height.", source_of(benchmarks), listed(graph.ids[idle])
        )
        graph = Graph.of(benchmarks := benchmarks.isel(point=~idle), sections)
    check_assumed_units(graph, benchmarks, sections)
    lat, rise, length = (
        benchmarks["lat"].to_numpy(),
        sections["rise"].to_numpy(),
        sections["length"].to_numpy(),
    )
    given = benchmarks["height"].to_numpy() if "height" in benchmarks else np.full(len(lat), np.nan)
    if not (is_datum := np.isfinite(given)).any():
        raise bad_file(
            source_of(benchmarks),
            f"none of {listed(graph.ids)} has a height, so there is no datum. Give one an H.",
        )
    is_fixed = is_datum if datum == "fixed" else np.arange(len(lat)) == is_datum.argmax()
    graph.check_tied(
        is_fixed, "Level a section to the rest" + (", or give one of them an H." if datum == "fixed" else ".")
    )
    if is_fixed.all():
        message = f"all of {listed(graph.ids)} are fixed. Leave some heights empty, or use a free datum."
        raise bad_file(graph.source, message)
    sigma = sigma_per_km * np.sqrt(length)
    sigma = (
        np.where(np.isfinite(sections["sigma"]), sections["sigma"], sigma) if "sigma" in sections else sigma
    )

    # Raw heights are good enough to find gravity at: 2 cm cost 0.006 mGal.
    raw = adjust_sections(graph, rise, sigma, given, is_fixed, ~is_fixed)[0]
    benchmarks = benchmarks.assign(gravity=("point", _gravity(benchmarks, raw, gravity), {"units": "mGal"}))
    ends = (benchmarks["gravity"].to_numpy() + permanent_gravity(lat) / MGAL)[[graph.start, graph.end]]
    difference, per_metre = geopotential_differences(ends[0], ends[1], rise), ends.mean(axis=0) * MGAL
    shift = geopotential_shift(lat, "mean_tide", tide_system)
    datum_heights = DatumHeights(benchmarks, raw, heights, model)
    known = datum_heights.geopotential(np.nan_to_num(given), tide_system) - shift
    sound = adjust_sound_sections(graph, difference, sigma * per_metre, known, is_fixed)
    number, fit, is_free = sound.values, sound.fit, sound.is_free
    cofactors = np.where(is_fixed, 0, np.nan)
    cofactors[is_free] = fit.cofactors
    if datum == "free":
        is_datum &= np.isfinite(number)
        number -= np.mean((number - known)[is_datum])
        # The S-transformation, from the one fixed point to the mean of the datum's.
        with_mean = np.zeros(len(lat))
        with_mean[is_free] = fit.solve(is_datum[is_free] / is_datum.sum())
        cofactors = np.maximum(cofactors - 2 * with_mean + with_mean[is_datum].mean(), 0)

    units = {"units": "m2/s2"}
    benchmarks = benchmarks.assign(
        geopotential=("point", number + shift, units),
        geopotential_sigma=("point", fit.sd_factor * np.sqrt(cofactors), units),
    ).assign_attrs(tide_system=tide_system)
    benchmarks = datum_heights.with_heights(benchmarks, is_datum, is_fixed & (datum == "fixed"))
    tests = {"difference": difference, **sound.tests, "suspect": sound.is_suspect.astype(int)}
    tests["residual"] = tests["residual"] * sigma
    sections = sections.assign({name: (sections["rise"].dims, values) for name, values in tests.items()})
    summary = {"benchmarks": len(lat), "sections": len(rise), "datum": datum, "tide_system": tide_system}
    summary |= {
        "heights": datum_heights.system,
        "degrees_of_freedom": fit.freedom,
        "suspects": int(sound.is_suspect.sum()),
        "sd_factor": None,
        "global_test_p": None,
    }
    if fit.variance_factor is not None:
        summary["sd_factor"] = float(np.sqrt(fit.variance_factor))
        summary["global_test_p"] = float(stats.chi2.sf(fit.variance_factor * fit.freedom, fit.freedom))
    return Levelling(
        benchmarks, sections, _loops(graph, sections, sigma), _line(graph, benchmarks, sections, raw), summary
    )


def _gravity(benchmarks: xr.Dataset, height: Floats, gravity: GravityAt | None) -> Floats:
    values = (
        benchmarks["gravity"].to_numpy().astype(float)
        if "gravity" in benchmarks
        else np.full(len(height), np.nan)
    )
    if gravity and (lacking := np.isnan(values)).any():
        values[lacking] = gravity(
            benchmarks[["lat", "lon"]].drop_attrs().assign(height=("point", height)).isel(point=lacking)
        )
    if np.isnan(values).any():
        names = listed(benchmarks["id"].to_numpy()[np.isnan(values)])
        raise bad_file(
            source_of(benchmarks),
            f"there is no gravity at {names}. Give a column g, or gravity that covers them.",
        )
    return values


def _loops(graph: Graph, sections: xr.Dataset, sigma: Floats) -> xr.Dataset:
    values = np.column_stack([sections["difference"] / MEAN_GRAVITY, sections["rise"]])
    closing, length, sums = graph.loops(sections["length"].to_numpy(), values)
    per_km = np.sum(sigma**2) / sections["length"].to_numpy().sum()
    found = {"from": graph.ids[graph.start[closing]], "to": graph.ids[graph.end[closing]], "length": length}
    found |= {"misclosure": sums[:, 0], "raw_misclosure": sums[:, 1], "sigma": np.sqrt(per_km * length)}
    return xr.Dataset({name: ("loop", each) for name, each in found.items()})


def _line(graph: Graph, benchmarks: xr.Dataset, sections: xr.Dataset, raw: Floats) -> xr.Dataset:
    """With the path's own rises: adjusted heights would mask what sparse gravity costs."""
    rise, length = sections["rise"].to_numpy(), sections["length"].to_numpy()
    path = graph.long_path(length)
    both_ways = pd.DataFrame({"rise": [*rise, *-rise], "length": [*length, *length]})
    steps = (
        both_ways.groupby([np.r_[graph.start, graph.end], np.r_[graph.end, graph.start]])
        .mean()
        .loc[list(pairwise(path))]
    )
    sums = np.vstack([[0, 0], steps.cumsum()])
    line = benchmarks[["id", "lat", "lon", "gravity"]].isel(point=path)
    return line.assign(height=("point", raw[path[0]] + sums[:, 0]), distance=("point", sums[:, 1]))
