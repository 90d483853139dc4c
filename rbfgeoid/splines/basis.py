"""One kernel on one set of nodes, with its design matrix and its field."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MEAN_RADIUS, Reference
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.traced import design_matrix
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.splines.nodes import labelled_nodes
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import latitude_longitude
from rbfgeoid.support.points import column
from rbfgeoid.support.regularization import in_double_precision, is_traced

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SplineBasis:
    """Spherical splines: T = Σ_k c_k Σ_n weights[n] (2n + 1) (R/r)^(n+1) P_n(cos ψ_k), in m²/s².

    The factor before the sum is 1 m²/s². The sphere of radius R osculates the ellipsoid among the nodes and passes
    through the lowest of them; r and ψ are seen from its centre.

    Parameters
    ----------
    nodes : xarray.Dataset
        `lat` and `lon` in degrees, as from `reuter_nodes`. They lie on the ellipsoid.
    weights : array of shape (degrees,)
        The kernel's Legendre coefficients from degree 0. They may be traced by JAX. For a field with the potential
        degree variances c_n, the spline has weights[n] = √(c_n/(2n + 1)).
    reference : Reference, optional
        That of the field to which the splines will be added. By default GRS80 and the conventional W0.

    Attributes
    ----------
    nodes, weights
        As given.
    radius : float
        R, in m.

    Examples
    --------
    >>> region = rg.Region(south=60, north=61, west=4, east=6)
    >>> n = np.arange(901.0)
    >>> basis = rg.SplineBasis(rg.reuter_nodes(region, 900), (n > 200) / (n + 1) ** 2)
    >>> basis
    SplineBasis(30 nodes, degrees to 900)
    >>> points = xr.Dataset({"lat": ("point", [60.4, 60.5]), "lon": ("point", [5.0, 5.1])})
    >>> basis.design(points, "zeta").shape
    (2, 30)
    """

    def __init__(self, nodes: xr.Dataset, weights: Any, reference: Reference | None = None) -> None:
        self.nodes, self.weights = nodes, weights if is_traced(weights) else np.asarray(weights, float)
        if (
            self.weights.ndim != 1
            or len(self.weights) < 2
            or not (is_traced(weights) or np.isfinite(self.weights).all())
        ):
            raise InputError(
                f"weights of shape {self.weights.shape} cannot be used. Give a finite one for each degree from 0."
            )
        lat, lon = (column(nodes, name, "A basis") for name in ("lat", "lon"))
        if (
            lat.ndim != 1
            or lat.shape != lon.shape
            or not lat.size
            or not np.all((abs(lat) <= 90) & np.isfinite(lon))
        ):
            raise InputError(
                "The nodes cannot be used. Give lat and lon in degrees, along one and the same dimension."
            )
        places = Places(lat, lon, 0 * lat, 0 * lat)
        self._frame = Frame.under(places, reference or Reference())
        self._directions = self._frame.sites(places).direction
        # What a fit that was taken apart has found of the terrain.
        self._on_terrain: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"SplineBasis({len(self._directions):,} nodes, degrees to {len(self.weights) - 1})"

    @property
    def radius(self) -> float:
        return self._frame.radius

    @property
    def _series(self) -> Any:
        return self.weights * (2 * np.arange(len(self.weights)) + 1.0)

    @classmethod
    def of(cls, fit: Field) -> list[tuple["SplineBasis", Floats]]:
        """Take a fit of `Splines` apart: a basis and its coefficients for each level, the finest first.

        The fit may be the last part of a sum, such as a stored model. Added to the other parts, the levels' fields
        give that sum again: the finest brings along what the fit has found of the terrain, such as its density.
        """
        fit = getattr(fit, "_parts", [None])[-1]
        if not isinstance(fit, FittedField):
            raise InputError("This is no fit. Give what `fit` or `read_model` returned.")
        if fit.patchworks or fit.integral or any(type(level) is not Level for level, _ in fit.levels):
            raise InputError("This fit is no plain sum of splines. Use Splines, with no restored term.")
        found = []
        for level, coefficients in fit.levels:
            nodes = labelled_nodes(*latitude_longitude(level.nodes))
            basis = cls(nodes, level.weights / (2 * np.arange(len(level.weights)) + 1), fit.reference)
            basis._frame, basis._directions = fit.frame, level.nodes
            found.append((basis, coefficients))
        names = "_terrain_excess", "_dem_errors", "_ground_gravity"
        found[0][0]._on_terrain = {name: getattr(fit, name) for name in names}
        return found

    @in_double_precision
    def design(self, points: xr.Dataset, quantity: str | None = None) -> Any:
        """Build the design matrix. It is differentiable by the weights, and works under `jax.jit` and `jax.vmap`.

        Parameters
        ----------
        points : xarray.Dataset
            Reduced observations from `Field.remove`; or any `lat`, `lon` and perhaps ellipsoidal `height` in m.
        quantity : str, optional
            Such as "zeta", "anomaly", "xi" or "dd". By default, what the observations hold.

        Returns
        -------
        array of shape (values, nodes)
            In the quantity's unit. The rows go with `points.reduced.values.ravel()`. A point that could not be
            placed has a row of NaN, as its value is.
        """
        names: Sequence[str] = (
            [quantity] if quantity else points["quantity"].values.tolist() if "quantity" in points else []
        )
        if not names or not set(names) <= set(FUNCTIONALS):
            raise InputError(f"Give reduced observations, or a quantity among {', '.join(FUNCTIONALS)}.")
        lat, lon = (column(points, name, "A design matrix") for name in ("lat", "lon"))
        heights = next(
            (points[name].to_numpy() for name in ("ellipsoidal_height", "height") if name in points), 0 * lat
        )
        normal = points["normal_height"].to_numpy() if "normal_height" in points else heights
        if not (is_placed := np.isfinite(lat + lon + heights)).any():
            raise InputError("No point has a place. Give lat, lon and height as numbers.")
        places = Places(lat, lon, heights, normal)[is_placed]
        sites, gravity = (
            self._frame.sites(places),
            self._frame.reference.normal_gravity(places.lat, places.normal),
        )
        if points.attrs.get("filter_length") and not quantity:
            raise InputError(
                "A basis has no filter along tracks. Fit with an estimator, or name the quantity."
            )
        series = jnp.asarray(self._series, jnp.float64)
        parts = [
            design_matrix(series, self.radius, self._directions, sites, name, gravity)
            / FUNCTIONALS[name].size
            for name in names
        ]
        matrix = jnp.stack(parts, axis=1)
        if not is_placed.all():
            matrix = jnp.full((len(lat), *matrix.shape[1:]), np.nan).at[is_placed].set(matrix)
        return matrix.reshape(-1, len(self._directions))

    def field(self, coefficients: Any) -> Field:
        """Make the field of these coefficients, which adds to a global model and has no σ.

        A field gives labelled tables, and so cannot be traced. For a gradient of ζ, use `design(points, "zeta")`.
        """
        if is_traced((coefficients, self.weights)):
            raise InputError(
                'A field cannot be traced by JAX. Use basis.design(points, "zeta") @ coefficients.'
            )
        if (own := np.array(coefficients, float)).shape != (len(self._directions),):
            raise InputError(f"{self} takes one coefficient for each node, and not the shape {own.shape}.")
        levels = ((Level(self._directions, self._series, self.radius), own),)
        return FittedField(self._frame, levels, self._frame.reference, None, **self._on_terrain)

    def plot(self) -> "Figure":
        """Draw the nodes, the weights, and the kernel in ζ and in gravity, with Matplotlib."""
        from matplotlib import pyplot
        from matplotlib.ticker import MaxNLocator

        figure = pyplot.figure(figsize=(10, 3.4), layout="constrained")
        places, spectrum, kernel = figure.subplots(1, 3)
        places.plot(self.nodes["lon"], self.nodes["lat"], ".", markersize=2)
        places.set(title=f"{len(self._directions):,} nodes", xlabel="Longitude, °", ylabel="Latitude, °")
        places.xaxis.set_major_locator(MaxNLocator(5))
        degrees, size = np.arange(len(self.weights)), np.abs(self.weights)
        spectrum.semilogy(degrees, np.where(size > 1e-6 * size.max(), size, np.nan))
        spectrum.set(title="Weights", xlabel="Degree", xlim=(0, None))
        angles = np.linspace(0, min(12 * np.pi / len(degrees), np.pi), 400)
        for label, factors in (("ζ", 1), ("Gravity anomaly", degrees - 1)):
            values = np.polynomial.legendre.legval(np.cos(angles), self._series * factors)
            kernel.plot(angles * MEAN_RADIUS / 1000, values / np.abs(values).max(), label=label)
        kernel.axhline(0, color="0.6", linewidth=0.6)
        kernel.set(title="Kernel, over its peak", xlabel="Distance, km", xlim=(0, None))
        kernel.legend(frameon=False)
        return figure
