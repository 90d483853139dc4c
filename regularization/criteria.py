"""The L-curve, GCV and the evidence as functions of α, for min ‖Ax − l‖² + α‖x‖²."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

Floats = NDArray[np.float64]
CRITERIA = ("evidence", "gcv", "lcurve")


@dataclass(frozen=True)
class Curves:
    """Each as an array over `alpha`. `evidence` is minus its logarithm, up to a constant."""

    alpha: Floats
    residual_norm: Floats
    solution_norm: Floats
    curvature: Floats
    gcv: Floats
    evidence: Floats

    def cost(self, criterion: str) -> Floats:
        return {"gcv": self.gcv, "lcurve": -self.curvature, "evidence": self.evidence}[criterion]


@dataclass(frozen=True)
class Spectrum:
    """All that the criteria need of AᵀA and l: two measures on its eigenvalues.

    An eigendecomposition gives them exactly, and Lanczos steps as quadrature rules.

    Attributes
    ----------
    anchor, misfit : an α, and ‖Ax − l‖² there.
    eigenvalues, energy : ‖x‖² at the anchor, shared out over the eigenvalues.
    trace_eigenvalues, multiplicity : how many eigenvalues lie at each of these.
    """

    observations: int
    anchor: float
    misfit: float
    eigenvalues: Floats
    energy: Floats
    trace_eigenvalues: Floats
    multiplicity: Floats

    def curves(self, alphas: Floats) -> Curves:
        alpha, anchor, values = alphas[:, None], self.anchor, self.eigenvalues
        shrunk = self.energy / (values + alpha) ** 2
        size = shrunk @ (values + anchor) ** 2
        slope = -2 * (shrunk / (values + alpha)) @ (values + anchor) ** 2
        growth = np.sum(shrunk * (values * (alpha + anchor) + 2 * alpha * anchor), axis=1)
        misfit = np.maximum(self.misfit + (alphas - anchor) * growth, 1e-300)
        # The curvature of (log ‖r‖, log ‖x‖) in closed form, from d‖r‖²/dα = −α d‖x‖²/dα.
        bend = alphas**2 * size * slope + misfit * size + alphas * misfit * slope
        curvature = (
            2 * misfit * size * bend / np.maximum(-slope * (alphas**2 * size**2 + misfit**2) ** 1.5, 1e-300)
        )
        unfitted = alpha / (self.trace_eigenvalues + alpha)
        freedom = self.observations - round(self.multiplicity.sum()) + unfitted @ self.multiplicity
        # The noise variance is at its best value for each α.
        evidence = self.observations * np.log(misfit + alphas * size) - np.log(unfitted) @ self.multiplicity
        gcv = self.observations * misfit / freedom**2
        return Curves(alphas, np.sqrt(misfit), np.sqrt(size), curvature, gcv, evidence / 2)

    def choose(self, criterion: str, alphas: Floats) -> float:
        """The best of the rising `alphas`, refined between its neighbours unless it is at an end."""
        best = int(np.nanargmin(self.curves(alphas).cost(criterion)))
        if best in (0, len(alphas) - 1):
            return float(alphas[best])
        refined = minimize_scalar(
            lambda log_alpha: self.curves(np.exp([log_alpha])).cost(criterion)[0],
            bounds=np.log(alphas[[best - 1, best + 1]]),
        )
        return float(np.exp(refined.x))
