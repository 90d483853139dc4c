"""Tikhonov regularisation, with the design matrix given in blocks of rows."""

from collections.abc import Callable, Iterable

import numpy as np

from . import dense
from .criteria import Curves, Eigenspectrum, Floats, Solution
from .devices import is_used
from .lanczos import lanczos
from .matrices import Held

# Up to this size an eigendecomposition is as quick as a Cholesky factor with Lanczos steps.
LARGEST_EXACT = 1500
# One factor serves for α within this ratio of its own, to 1e-4 in x after these many steps.
TRUSTED_RATIO = 100.0
LANCZOS_STEPS = 48
PROBES = 15
MOST_FACTORS = 4
# Rounding makes eigenvalues of about this share of the trace, of either sign.
ROUNDING = 1e-15
# With float32 products, it is this share of Frobenius's norm.
SINGLE_ROUNDING = 2e-8


class NormalEquations:
    """min ‖Ax − l‖² + α‖x‖². Weights belong in the rows of A and l, and a prior in the columns of A.

    With fewer unknowns than observations, only AᵀA is kept, so A need never be held whole. Otherwise A is kept,
    and the dual system is solved.

    Examples
    --------
    >>> from regularization import NormalEquations
    >>> normals = NormalEquations([np.eye(2), np.eye(2)], np.array([1.0, 2.0, 2.0, 4.0]), unknowns=2)
    >>> normals.solve(1.0).coefficients.round(6).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self,
        blocks: Iterable[dense.Matrix],
        data: Floats,
        unknowns: int,
        draws: int = 0,
        is_single: bool = False,
    ) -> None:
        """
        Parameters
        ----------
        blocks : iterable of ndarray
            Consecutive rows of A.
        data : ndarray
            The values l.
        unknowns : int
            The number of A's columns.
        draws : int
            So many draws of white noise e are kept as Aᵀe, for a `Posterior`.
        is_single : bool
            Whether the blocks' products are formed in float32. They are summed in float64.
        """
        self.data = data
        self.is_dual = unknowns > len(data)
        shape, size = (len(data) if self.is_dual else 0, unknowns), min(unknowns, len(data))
        self.design: dense.Matrix = Held.zeros(*shape) if is_used() and self.is_dual else np.empty(shape)
        self.gram: dense.Matrix = Held.zeros(size, size) if is_used() else dense.zeros(size)
        self.right = data if self.is_dual else np.zeros(unknowns)
        self.projected_noise = np.zeros((unknowns, draws))
        random, start = np.random.default_rng(0), 0
        for block in blocks:
            rows = slice(start, start + len(block))
            if self.is_dual:
                dense.set_rows(self.design, start, block)
            else:
                dense.add_gram(self.gram, block, is_single)
                self.right += dense.product(block.T, data[rows, None])[:, 0]
            self.projected_noise += dense.product(block.T, random.normal(size=(len(block), draws)))
            start = rows.stop
        if self.is_dual:
            dense.add_gram(self.gram, self.design.T, is_single)
        self.least_alpha = (
            SINGLE_ROUNDING * dense.norm(self.gram) if is_single else ROUNDING * dense.trace(self.gram)
        )

    def solve(self, choice: str | float, guess: float | None = None, least: float = 0.0) -> Solution:
        """Solve with α given, or chosen by one of CRITERIA but no lower than `least`.

        The search starts around `guess`. Without one, it covers the whole spectrum by an eigendecomposition.
        """
        return self._search(choice, guess, least, LANCZOS_STEPS)

    def curves(self, centre: float) -> Curves:
        """The criteria around an α. They converge twice as fast as x does."""
        return self._search(centre, None, 0.0, LANCZOS_STEPS // 2).curves

    def spectrum(self, centre: float) -> Eigenspectrum:
        """What gives the criteria around an α."""
        return self._around(max(centre, self.least_alpha), LANCZOS_STEPS)[0]

    def _around(self, centre: float, steps: int) -> tuple[Eigenspectrum, Callable[[float], Floats]]:
        if len(self.gram) <= LARGEST_EXACT:
            return self._decompose(max(centre / TRUSTED_RATIO, self.least_alpha))
        return self._iterate(centre, steps)

    def _search(self, choice: str | float, guess: float | None, least: float, steps: int) -> Solution:
        floor = self.least_alpha
        centre = guess if isinstance(choice, str) else choice
        if centre is None:
            spectrum, solver = self._decompose(floor)
            windows = 1
        else:
            centre = max(centre, floor)
            windows = MOST_FACTORS
        for window in range(windows):
            if centre is None:
                alphas = np.geomspace(floor, spectrum.eigenvalues.max(), 301)
            else:
                alphas = np.geomspace(max(centre / TRUSTED_RATIO, floor), centre * TRUSTED_RATIO, 81)
                spectrum, solver = self._around(centre, steps)
            preferred = float(spectrum.choose(choice, alphas)) if isinstance(choice, str) else choice
            alpha = max(preferred, least if isinstance(choice, str) else floor)
            at_limit = isinstance(choice, str) and alpha in (alphas[0], alphas[-1])
            if not at_limit or alpha <= floor or window == windows - 1:
                break
            centre = alpha
        x = solver(alpha) @ self.design if self.is_dual else solver(alpha)
        return Solution(
            x,
            alpha,
            preferred,
            float(spectrum.curves(np.array([alpha])).gcv[0]),
            spectrum.curves(alphas),
            at_limit,
        )

    def probes(self) -> Floats:
        """Columns p for which Σ pᵀMp is the trace of M: exactly in a small system, and else by random signs."""
        if len(self.gram) <= LARGEST_EXACT:
            return np.eye(len(self.gram))
        return np.random.default_rng(0).choice([-1.0, 1.0], (len(self.gram), PROBES)) / np.sqrt(PROBES)

    def gcv(self, misfit: Floats, unfitted: Floats) -> Floats:
        """From ‖Ax − l‖² and the trace of α(gram + αI)⁻¹."""
        return len(self.data) * misfit / (len(self.data) - len(self.gram) + unfitted) ** 2

    def _decompose(self, anchor: float) -> tuple[Eigenspectrum, Callable[[float], Floats]]:
        values, vectors = dense.eigh(self.gram)
        values = np.maximum(values, 0)
        components = self.right @ vectors / (values + anchor)
        return self._summarise(anchor, values, components, vectors, values, np.ones_like(values))

    def _iterate(self, anchor: float, steps: int) -> tuple[Eigenspectrum, Callable[[float], Floats]]:
        """Lanczos steps on (AᵀA + anchor·I)⁻¹, from the solution and from Hutchinson's random signs."""
        factor = dense.cholesky(self.gram, anchor)
        starts = np.column_stack([dense.solve(factor, self.right), self.probes()])
        inverse, components, vectors = lanczos(lambda block: dense.solve(factor, block), starts, steps)
        values = np.maximum(1 / np.maximum(inverse, 1e-18 / anchor) - anchor, 0)
        multiplicity = components[1:].ravel() ** 2
        return self._summarise(anchor, values[0], components[0], vectors, values[1:].ravel(), multiplicity)

    def _summarise(
        self,
        anchor: float,
        values: Floats,
        components: Floats,
        vectors: Floats,
        trace_values: Floats,
        multiplicity: Floats,
    ) -> tuple[Eigenspectrum, Callable[[float], Floats]]:
        """`components` are those of (gram + anchor·I)⁻¹ right along `vectors`."""

        def solver(alpha: float) -> Floats:
            return vectors @ (components * (values + anchor) / (values + alpha))

        objective = None if self.is_dual else self.data @ self.data - self.right @ solver(anchor)
        trace = trace_values, multiplicity
        return Eigenspectrum.of(len(self.data), objective, anchor, values, components, trace), solver
