"""The L-curve, GCV and the evidence as functions of α, for min ‖Ax − l‖² + α‖x‖².

The formulas take NumPy's arrays and JAX's alike.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Floats = NDArray[np.float64]
CRITERIA = ("evidence", "gcv", "lcurve")
# GCV and the L-curve take the residuals for white noise. Signal that the columns cannot carry is none, and can lead
# them astray by ten powers of ten. So they choose among these multiples of the evidence's α. Where few
# directions are determined, the evidence itself can be far too low. But the L-curve has false corners far above.
NEAR_EVIDENCE = {"gcv": np.geomspace(0.1, 1000, 81), "lcurve": np.geomspace(0.1, 30, 51)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Curves:
    """The criteria for α, each as an array over `alpha`.

    Attributes
    ----------
    alpha : ndarray
    residual_norm, solution_norm : ndarray
        ‖Ax − l‖ and ‖x‖, whose logarithms make the L-curve.
    curvature : ndarray
        That of the L-curve, which is greatest at its corner.
    gcv : ndarray
        Generalised cross-validation, in the unit of the values squared.
    evidence : ndarray
        Minus the logarithm of the evidence, up to a constant.
    """

    alpha: Floats
    residual_norm: Floats
    solution_norm: Floats
    curvature: Floats
    gcv: Floats
    evidence: Floats

    def __repr__(self) -> str:
        return f"Curves(L-curve, GCV and evidence at {np.size(self.alpha)} values of α)"

    @classmethod
    def of(
        cls, alpha: Any, count: Any, misfit: Any, size: Any, slope: Any, freedom: Any, log_det: Any
    ) -> "Curves":
        """From `count` values: ‖Ax − l‖², ‖x‖², its derivative by α, tr(I − hat matrix) and log det(I + AᵀA/α)."""
        xp = misfit.__array_namespace__()
        misfit = xp.maximum(misfit, 1e-300)
        # The curvature of (log ‖r‖, log ‖x‖) in closed form, from d‖r‖²/dα = −α d‖x‖²/dα.
        bend = alpha**2 * size * slope + misfit * size + alpha * misfit * slope
        curvature = (
            2 * misfit * size * bend / xp.maximum(-slope * (alpha**2 * size**2 + misfit**2) ** 1.5, 1e-300)
        )
        # The noise variance is at its best value for each α.
        evidence = (count * xp.log(misfit + alpha * size) + log_det) / 2
        return cls(alpha, xp.sqrt(misfit), xp.sqrt(size), curvature, count * misfit / freedom**2, evidence)

    def cost(self, criterion: str) -> Floats:
        """What a criterion minimises."""
        return {"gcv": self.gcv, "lcurve": -self.curvature, "evidence": self.evidence}[criterion]

    def plot(self, alpha: float | None = None) -> "Figure":
        """Draw the three curves with Matplotlib, and mark each one's best α and the given one."""
        from matplotlib import pyplot

        return self.draw(pyplot.figure(figsize=(10, 3.7), layout="constrained"), alpha)

    def draw(
        self,
        figure: "Figure",
        alpha: float | None,
        used: str = "used",
        colours: tuple[str, str] = ("C0", "C1"),
    ) -> "Figure":
        """As `plot`, on a figure of your own. `used` labels `alpha`; the `colours` are its own and the best ones'."""
        from .plotting import draw_curves

        return draw_curves(figure, self, alpha, used, colours)


@dataclass(frozen=True)
class Eigenspectrum:
    """All that the criteria need of AᵀA and l: two measures on its eigenvalues.

    An eigendecomposition gives them exactly, and Lanczos steps as quadrature rules.

    Attributes
    ----------
    anchor, misfit : an α, and ‖Ax − l‖² there.
    eigenvalues, energy : ‖x‖² at the anchor, shared out over the eigenvalues.
    trace_eigenvalues, multiplicity : how many eigenvalues lie at each of these.
    """

    count: Any
    anchor: Any
    misfit: Any
    eigenvalues: Any
    energy: Any
    trace_eigenvalues: Any
    multiplicity: Any

    @classmethod
    def of(
        cls, count: Any, objective: Any, anchor: Any, values: Any, components: Any, trace: tuple[Any, Any]
    ) -> "Eigenspectrum":
        """`components` are those of (gram + anchor·I)⁻¹ right along the eigenvectors.

        `objective` is ‖Ax − l‖² + anchor·‖x‖², or None where the Gram matrix is the dual AAᵀ.
        """
        squares = components**2
        if objective is None:
            return cls(count, anchor, anchor**2 * squares.sum(), values, squares * values, *trace)
        return cls(count, anchor, objective - anchor * squares.sum(), values, squares, *trace)

    def curves(self, alphas: Any) -> Curves:
        xp = alphas.__array_namespace__()
        alpha = alphas[:, None]
        anchor = self.anchor
        values = self.eigenvalues
        shrunk = self.energy / (values + alpha) ** 2
        size = shrunk @ (values + anchor) ** 2
        slope = -2 * (shrunk / (values + alpha)) @ (values + anchor) ** 2
        growth = xp.sum(shrunk * (values * (alpha + anchor) + 2 * alpha * anchor), axis=1)
        unfitted = alpha / (self.trace_eigenvalues + alpha)
        freedom = self.count - xp.round(self.multiplicity.sum()) + unfitted @ self.multiplicity
        misfit, log_det = self.misfit + (alphas - anchor) * growth, -xp.log(unfitted) @ self.multiplicity
        return Curves.of(alphas, self.count, misfit, size, slope, freedom, log_det)

    def choose(self, criterion: str, alphas: Any) -> Any:
        """The best of the rising `alphas`, refined between its neighbours unless it is at an end."""
        xp = alphas.__array_namespace__()
        curves = self.curves(alphas)
        best = xp.nanargmin(curves.cost(criterion))
        # Where the misfit is lost in rounding, so is the minimum: exact data want the least α.
        best = xp.where(curves.residual_norm[best] ** 2 < 1e-14 * self.energy @ self.eigenvalues, 0, best)
        low, high = alphas[xp.maximum(best - 1, 0)], alphas[xp.minimum(best + 1, len(alphas) - 1)]
        alpha, step = alphas[best], 0.01
        # Newton's steps on differences: a fixed number of them can be traced, and they vary smoothly with the data.
        for _ in range(4):
            below, here, above = self.curves(alpha * np.exp([-step, 0, step])).cost(criterion)
            move = step / 2 * (below - above) / xp.maximum(below - 2 * here + above, 1e-300)
            alpha = xp.clip(alpha * xp.exp(xp.clip(move, -1, 1)), low, high)
        return xp.where((best == 0) | (best == len(alphas) - 1), alphas[best], alpha)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Solution:
    """A solution of min ‖Ax − l‖² + α‖x‖².

    Attributes
    ----------
    coefficients : ndarray
        The unknowns x.
    alpha : float
        The α that was used.
    preferred_alpha : float
        The α that was given, or that the criterion alone prefers. It differs from `alpha` where a bound overrode it.
    gcv : float
        Generalised cross-validation at `alpha`.
    curves : Curves
        The L-curve, GCV and the evidence over the range that was searched.
    at_limit : bool
        Whether no best α lay within that range.
    covariance, condition
        From `tikhonov` alone: the covariance matrix σ²(AᵀA + αI)⁻¹ of the errors of x, with the noise's variance
        σ² = (‖Ax − l‖² + α‖x‖²)/m for m values; and the greatest over the least eigenvalue of AᵀA + αI.
    """

    coefficients: Floats
    alpha: float
    preferred_alpha: float
    gcv: float
    curves: Curves
    at_limit: bool
    condition: Any = None
    # The rows of A that have a value, and σ².
    _design: Any = None
    _noise: Any = None

    @property
    def covariance(self) -> Floats:
        if self._design is None:
            raise AttributeError(
                "Only the solution of `tikhonov` has a covariance. See `Posterior` for draws."
            )
        xp = self._design.__array_namespace__()
        return self._noise * xp.linalg.inv(
            self._design.T @ self._design + self.alpha * xp.eye(self._design.shape[1])
        )

    def __repr__(self) -> str:
        alpha = f"{self.alpha:.3g}" if isinstance(self.alpha, float) else self.alpha
        return f"Solution({np.size(self.coefficients):,} coefficients, α = {alpha})"

    def plot(self) -> "Figure":
        """Draw the L-curve, GCV and the evidence, with the α that was used."""
        return self.curves.plot(self.alpha)
