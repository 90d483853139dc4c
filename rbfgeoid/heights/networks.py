"""Survey networks: trigonometric heights, and the adjustment in three dimensions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import NDArray

from rbfgeoid.earth.reference import ARCSECOND, MEAN_RADIUS, Reference, local_axes
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.heights.adjustment import Adjustment, Equations, adjust_nonlinear, listed
from rbfgeoid.heights.graph import Graph, look_up, source_of
from rbfgeoid.heights.systems import column
from rbfgeoid.heights.transformations import rotation
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

# Prior values and standard deviations. Wirth holds the baselines' frame to 0.2 ppm and 0.2 cc.
PRIORS = {
    "refraction": (0.13, 0.5),
    "scale": (0.0, 100e-6),
    "gnss scale": (0.0, 0.2e-6),
    "gnss rotation": (0.0, 0.0648 * ARCSECOND),
}
DEFLECTION_SD = 60 * ARCSECOND
# A baseline is so many times worse in height than across.
VERTICAL_FACTOR = 3.6
_ANGLES = ("zenith", "direction", "azimuth", "latitude", "longitude")


@dataclass(frozen=True)
class Network:
    """
    Attributes
    ----------
    points : adjusted, with standard deviations.
    observations : with the `residual` (adjusted less observed, in the unit of `sigma`), its `standardised` value, and
        whether it is `suspect`. For a baseline these are of its worst component.
    parameters : the value and standard deviation of each refraction coefficient, scale and angle (in radians).
    sd_factor : the residuals' size over that stated.
    """

    points: xr.Dataset
    observations: xr.Dataset
    parameters: dict[str, tuple[float, float]]
    sd_factor: float | None


class _Problem:
    """Gathers the unknowns and the equations of a network. Its first unknowns are `per_point` to each point."""

    def __init__(
        self,
        points: xr.Dataset,
        observations: xr.Dataset,
        fixed: Sequence[str],
        kinds: Sequence[str],
        start: Floats,
    ) -> None:
        self.observations, self.table = observations, observations.to_dataframe().reset_index(drop=True)
        table, source = self.table, source_of(observations)
        if odd := set(table["kind"]) - set(kinds):
            raise bad_file(source, f"the kind {min(odd)!r} is unknown. Use {', '.join(kinds)}.")
        if (bad := ~(table["sigma"] > 0)).any():
            raise bad_file(
                source, f"observations from {listed(table['from'][bad])} have no sigma above zero. Give one."
            )
        is_link = ~table["kind"].isin(["latitude", "longitude", "height"])
        table["start"] = look_up(points, table["from"].to_numpy(), observations)
        table["end"] = look_up(points, table["to"].where(is_link, table["from"]).to_numpy(), observations)
        table["group"] = table["group"].fillna("").astype(str) if "group" in table else ""
        is_angle = table["kind"].isin(_ANGLES)
        table["unit"] = table["sigma"]
        table["sigma"] = table["sigma"] * np.where(is_angle, ARCSECOND, 1)
        table["value"] = table.get("value", np.nan) * np.where(is_angle, np.pi / 180, 1)

        graph = Graph.of(points, observations.isel({observations["kind"].dims[0]: is_link.to_numpy()}))
        self.is_fixed = np.isin(
            np.arange(len(graph.ids)),
            look_up(points, np.array(fixed, str), xr.Dataset(attrs={"source": "fixed"})),
        )
        graph.check_tied(self.is_fixed, "Name one of them as fixed, or observe it from the rest.")
        self.per_point, self.start = start.shape[1], start.ravel().tolist()
        self.names = np.repeat(graph.ids, self.per_point).tolist()
        self.groups: list[Equations] = []
        self.priors: list[tuple] = []
        self.rows: list[NDArray] = []

    def of_kind(self, kind: str) -> pd.DataFrame:
        return self.table[self.table["kind"] == kind]

    def at(self, places: pd.Series) -> NDArray[np.int_]:
        return self.per_point * places.to_numpy()[:, None] + np.arange(self.per_point)

    def parameter(self, kind: str, labels: Sequence[str], starts: Floats | None = None) -> NDArray[np.int_]:
        """(rows, 1) the unknown of each label."""
        _, first, codes = np.unique(np.asarray(labels, str), return_index=True, return_inverse=True)
        index = len(self.start) + np.arange(len(first))
        self.names += [f"{kind} {np.asarray(labels)[at]}".strip() for at in first]
        self.start += [PRIORS[kind][0] if starts is None else starts[at] for at in first]
        self.priors += [(at, *PRIORS[kind]) for at in index if starts is None]
        return index[codes][:, None]

    def add(
        self,
        rows: pd.DataFrame,
        misfit: Callable,
        unknowns: Sequence[NDArray],
        constants: Floats | None = None,
        size: int = 1,
    ) -> None:
        constants = rows[["value", "sigma"]].to_numpy(float) if constants is None else constants
        if not np.isfinite(constants).all():
            names = listed(rows["from"][~np.isfinite(constants).all(axis=1)])
            raise bad_file(
                source_of(self.observations), f"a {rows['kind'].iloc[0]} from {names} lacks a value. Give it."
            )
        self.groups.append(Equations(misfit, np.hstack(unknowns), constants))
        self.rows.append(np.repeat(rows.index, size))

    def solve(self, held: int) -> tuple[Floats, Floats, Callable[[xr.Dataset], Network]]:
        """The points' (points, per_point) unknowns and sigmas. A fixed point has its first `held` ones held."""
        count, priors = len(self.is_fixed) * self.per_point, np.reshape(self.priors, (-1, 3))
        is_free = np.ones(len(self.start), bool)
        is_free[:count] = ~(self.is_fixed[:, None] & (np.arange(self.per_point) < held)).ravel()
        groups = [*self.groups, Equations(_direct, priors[:, :1].astype(int), priors[:, 1:])]
        x, sigma, last = adjust_nonlinear(groups, np.array(self.start), is_free, self.names)
        parameters = {self.names[at]: (float(x[at]), float(sigma[at])) for at in range(count, len(x))}
        factor = None if last.variance_factor is None else float(np.sqrt(last.variance_factor))
        own = (each[:count].reshape(-1, self.per_point) for each in (x, sigma))
        return next(own), next(own), lambda points: Network(points, self._tested(last), parameters, factor)

    def _tested(self, last: Adjustment) -> xr.Dataset:
        row = np.concatenate(self.rows).astype(int)
        tests = pd.DataFrame(
            {"residual": last.residuals, "standardised": last.standardised, "suspect": last.suspects()}
        )[: len(row)]
        worst = tests.loc[tests["standardised"].abs().groupby(row).idxmax()].reset_index(drop=True)
        worst["residual"] *= self.table["unit"]
        return self.observations.assign(
            {name: (self.observations["kind"].dims, worst[name].to_numpy()) for name in worst}
        )


def _direct(own: Array, given: Array) -> Array:
    return (own[0] - given[0]) / given[1]


def _turn(angle: Array, given: Array) -> Array:
    return ((angle - given[0] + jnp.pi) % (2 * jnp.pi) - jnp.pi) / given[1]


def _levelled(own: Array, given: Array) -> Array:
    return (own[1] - own[0] - given[0]) / given[1]


def _trigonometric(own: Array, given: Array) -> Array:
    (start, end, refraction), distance = own, given[2]
    zenith = jnp.arccos((end - start) / distance)
    return _turn(zenith + (1 - refraction) * distance * jnp.sin(zenith) / (2 * MEAN_RADIUS), given)


def adjust_trigonometric(points: xr.Dataset, observations: xr.Dataset, fixed: Sequence[str]) -> Network:
    """Heights from zenith distances, with one refraction coefficient to each `group`.

    Parameters
    ----------
    points : `id`, and a `height` that is exact for the `fixed` ids and rough for the others.
    observations : `kind`, `from`, `to`, `value` and `sigma`. A "zenith" is in degrees with a sigma in arc-seconds,
        between the marks, and has a slope `distance`; a "levelled" rise is in m. Zenith distances that are corrected
        for the deflection give ellipsoidal heights, and raw ones about levelled heights.
    """
    problem = _Problem(
        points,
        observations,
        fixed,
        ("zenith", "levelled"),
        column(points, "height", "the adjustment")[:, None],
    )
    rows = problem.of_kind("zenith")
    unknowns = [
        problem.at(rows["start"]),
        problem.at(rows["end"]),
        problem.parameter("refraction", rows["group"]),
    ]
    problem.add(
        rows, _trigonometric, unknowns, rows.reindex(columns=["value", "sigma", "distance"]).to_numpy(float)
    )
    rows = problem.of_kind("levelled")
    problem.add(rows, _levelled, [problem.at(rows["start"]), problem.at(rows["end"])])
    x, sigma, network = problem.solve(held=1)
    return network(
        points.assign(
            height=("point", x[:, 0], {"units": "m"}), height_sigma=("point", sigma[:, 0], {"units": "m"})
        )
    )


# A point's unknowns are its shift east, north and up from its start, and the astronomical latitude and longitude.
# A link's constants are its value and sigma, the vector between the starts, and both points' axes.


def _vector(own: Array, given: Array) -> Array:
    return given[2:5] + own[5:8] @ given[14:23].reshape(3, 3) - own[:3] @ given[5:14].reshape(3, 3)


def _sighted(own: Array, given: Array) -> tuple[Array, Array, Array]:
    """East, north and up from the first point to the second, about the first's plumb line."""
    (x, y, z), (lat, lon) = _vector(own, given), own[3:5]
    outward = x * jnp.cos(lon) + y * jnp.sin(lon)
    return (
        y * jnp.cos(lon) - x * jnp.sin(lon),
        z * jnp.cos(lat) - outward * jnp.sin(lat),
        z * jnp.sin(lat) + outward * jnp.cos(lat),
    )


def _distance(own: Array, given: Array) -> Array:
    return (jnp.linalg.norm(_vector(own, given)) * (1 - own[10]) - given[0]) / given[1]


def _zenith(own: Array, given: Array) -> Array:
    east, north, up = _sighted(own, given)
    level = jnp.hypot(east, north)
    return _turn(jnp.arctan2(level, up) - own[10] * level / (2 * MEAN_RADIUS), given)


def _direction(own: Array, given: Array) -> Array:
    """Without an orientation among the unknowns, an azimuth."""
    return _turn(jnp.arctan2(*_sighted(own, given)[:2]) - own[10:].sum(), given)


def _astronomical(own: Array, given: Array) -> Array:
    return _turn(own[0], given)


def _baseline(own: Array, given: Array) -> Array:
    gap = _vector(own, given) - (1 + own[10]) * rotation(own[11:14]) @ given[23:26]
    return given[5:14].reshape(3, 3) @ gap / (given[1] * jnp.array([1, 1, VERTICAL_FACTOR]))


def adjust_network(
    points: xr.Dataset, observations: xr.Dataset, fixed: Sequence[str], reference: Reference | None = None
) -> Network:
    """Adjust terrestrial, astronomical and GNSS observations together, with each point's plumb line as unknowns.

    Parameters
    ----------
    points : `id`, `lat`, `lon` and ellipsoidal `height`: exact for the `fixed` ids, and rough for the others. They
        come back adjusted, with `xi` and `eta`, and a `_sigma` for `east`, `north`, `height`, `xi` and `eta`.
    observations : `kind`, `from`, `to`, `value` and `sigma`, between the marks. Angles are in degrees, with sigmas
        in arc-seconds. A "distance" has a scale, a "zenith" a refraction coefficient, and a "direction" an
        orientation, for each `group`. An "azimuth", "latitude" or "longitude" is astronomical, and a "height"
        ellipsoidal; the last three need no `to`. A "baseline" has `dx`, `dy` and `dz`, and its horizontal sigma.
    """
    reference = reference or Reference()
    lat, lon, height = (column(points, name, "the adjustment") for name in ("lat", "lon", "height"))
    xyz, axes, plumb = reference.cartesian(lat, lon, height), local_axes(lat, lon), np.radians([lat, lon]).T
    kinds = ("distance", "height", "baseline", *_ANGLES)
    problem = _Problem(points, observations, fixed, kinds, np.hstack([0 * xyz, plumb]))

    def add_links(rows: pd.DataFrame, misfit: Callable, *extra: NDArray, more: Sequence[str] = ()) -> None:
        start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
        value = rows[["value", "sigma"]].fillna({"value": 0 if more else np.nan})
        constants = np.hstack(
            [
                value,
                xyz[end] - xyz[start],
                axes[start].reshape(-1, 9),
                axes[end].reshape(-1, 9),
                rows.reindex(columns=more),
            ]
        )
        problem.add(
            rows,
            misfit,
            [problem.at(rows["start"]), problem.at(rows["end"]), *extra],
            constants.astype(float),
            3 if more else 1,
        )

    rows = problem.of_kind("distance")
    add_links(rows, _distance, problem.parameter("scale", rows["group"]))
    rows = problem.of_kind("zenith")
    add_links(rows, _zenith, problem.parameter("refraction", rows["group"]))
    rows = problem.of_kind("direction")
    east, north, _ = np.einsum("pij,pj->ip", axes[rows["start"]], xyz[rows["end"]] - xyz[rows["start"]])
    sets = (rows["from"].astype(str) + " " + rows["group"]).tolist()
    add_links(
        rows,
        _direction,
        problem.parameter("orientation", sets, np.arctan2(east, north) - rows["value"].to_numpy()),
    )
    add_links(problem.of_kind("azimuth"), _direction)
    if len(rows := problem.of_kind("baseline")):
        frame = np.vstack(
            [problem.parameter("gnss scale", [""]), problem.parameter("gnss rotation", list("xyz"))]
        ).T
        add_links(rows, _baseline, np.repeat(frame, len(rows), axis=0), more=("dx", "dy", "dz"))
    for place, kind in ((3, "latitude"), (4, "longitude")):
        problem.add(rows := problem.of_kind(kind), _astronomical, [problem.at(rows["start"])[:, [place]]])
    rows = problem.of_kind("height")
    problem.add(
        rows.assign(value=rows["value"] - height[rows["start"]]), _direct, [problem.at(rows["start"])[:, [2]]]
    )
    # No plumb line is far from the normal. This also settles those that nothing observes.
    sds = DEFLECTION_SD / np.column_stack([np.ones(len(lat)), np.cos(plumb[:, 0])])
    problem.priors += [
        (5 * at + 3 + axis, plumb[at, axis], sds[at, axis]) for at, axis in np.ndindex(plumb.shape)
    ]

    x, sigma, network = problem.solve(held=3)
    lon, lat, height = reference.level.cartesian_to_geodetic(
        tuple((xyz + np.einsum("pi,pij->pj", x[:, :3], axes)).T)
    )
    shrink = np.cos(np.radians(lat)) / ARCSECOND
    lon = near_longitude(lon, np.degrees(plumb[:, 1]))
    found = {
        "lat": lat,
        "lon": lon,
        "height": height,
        "xi": (x[:, 3] - np.radians(lat)) / ARCSECOND,
        "eta": (x[:, 4] - np.radians(lon)) * shrink,
    }
    found |= dict(zip(("east_sigma", "north_sigma", "height_sigma"), sigma.T, strict=False))
    found |= {"xi_sigma": sigma[:, 3] / ARCSECOND, "eta_sigma": sigma[:, 4] * shrink}
    return network(points.assign({name: ("point", each) for name, each in found.items()}))
