"""The one least-squares core of all networks: sparse, with the variances that its tests need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.support.errors import InputError, listed
from rbfgeoid.support.regularization import selected_inverse

# Baarda's limit, which a sound observation passes once in a thousand times.
CRITICAL = 3.29
MOST_SUSPECTS = 50
# An observation with less redundancy than this is checked by no other.
LEAST_REDUNDANCY = 1e-6
# With fewer degrees of freedom than this, the stated sigmas are trusted over the residuals.
FEWEST_DEGREES = 10
MOST_PASSES = 20


class Adjustment:
    """min ‖design @ x − observed‖, for rows that are divided by their sigmas.

    Attributes
    ----------
    x : the solution.
    residuals : adjusted less observed, in sigmas.
    order : that in which the unknowns were eliminated.
    """

    def __init__(
        self,
        design: sparse.csr_array,
        observed: Floats,
        names: Sequence[str],
        order: NDArray[np.int_] | None = None,
    ) -> None:
        """`names` say what each unknown is, should the observations leave some undetermined.

        A good `order` may take longer to find than the solution, so a network that is adjusted again can give its last.
        """
        ordering, order = ("MMD_AT_PLUS_A", np.arange(len(names))) if order is None else ("NATURAL", order)
        scale = 1 / np.sqrt(np.maximum(design.power(2).sum(axis=0), 1e-300))
        self._basis = sparse.csr_array(sparse.diags_array(scale))[:, order]
        self._design = sparse.csr_array(design @ self._basis)
        # The slight shift lets a singular matrix be factored, so that its cause can be named.
        normal = sparse.csc_array(self._design.T @ self._design + 1e-14 * sparse.eye_array(len(names)))
        self._factor = splu(normal, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
        self.order = order[np.argsort(self._factor.perm_c)]
        if self._factor.U.diagonal().min() < 1e-11:
            loose = np.abs(self._factor.solve(np.random.default_rng(0).normal(size=len(names))))
            concerned = [names[at] for at in order[loose > 1e-3 * loose.max()].tolist()]
            raise InputError(
                f"The observations do not determine {listed(concerned)}. Add some, or fix more points."
            )
        self.x = self.solve(design.T @ observed)
        self.x += self.solve(design.T @ (observed - design @ self.x))
        self.residuals = design @ self.x - observed
        self.freedom = design.shape[0] - design.shape[1]

    def solve(self, right: Floats) -> Floats:
        """The unknowns' cofactor matrix times a vector."""
        return self._basis @ self._factor.solve(self._basis.T @ right)

    def unexplained(self, values: Floats) -> Floats:
        """What no unknown can absorb of a change in the observations: the residuals' cofactor matrix times it."""
        return values - self._design @ self._factor.solve(self._design.T @ values)

    @property
    def variance_factor(self) -> float | None:
        return float(self.residuals @ self.residuals / self.freedom) if self.freedom else None

    @property
    def sd_factor(self) -> float:
        """By which cofactors become standard deviations."""
        return float(np.sqrt(self.variance_factor or 0)) if self.freedom >= FEWEST_DEGREES else 1.0

    @cached_property
    def _inverse(self) -> sparse.csr_array:
        return selected_inverse(self._factor, sparse.csr_array(abs(self._design).T @ abs(self._design)))

    @property
    def cofactors(self) -> Floats:
        return self._basis.power(2) @ self._inverse.diagonal()

    @cached_property
    def redundancy(self) -> Floats:
        """From each pair of a row's entries. A product of matrices would be dense if one unknown is in most rows."""
        entries = self._design.tocoo()
        in_row = sparse.csr_array((np.ones(entries.nnz), (np.arange(entries.nnz), entries.row)))
        one, other = (in_row @ in_row.T).nonzero()
        inverse = self._inverse.sorted_indices()[entries.col[one], entries.col[other]]
        explained = entries.data[one] * inverse * entries.data[other]
        return np.clip(1 - np.bincount(entries.row[one], explained, len(self.residuals)), 0, 1)

    @property
    def standardised(self) -> Floats:
        """Residuals over their own standard deviations; zero where nothing checks an observation."""
        return _standardised(self.residuals, self.redundancy)

    def suspects(self, critical: float = CRITICAL) -> NDArray[np.bool_]:
        """By data snooping. Observations that cannot be told apart, such as those of one line, are marked together."""
        residuals, redundancy = self.residuals.copy(), self.redundancy.copy()
        found, taken = np.zeros(len(residuals), bool), np.empty((0, len(residuals)))
        checked = np.abs(self.standardised[redundancy > LEAST_REDUNDANCY])
        # Sigmas that are stated too small must not make everything suspect.
        limit = critical * (max(1.4826 * np.median(checked), 1) if self.freedom >= 3 * FEWEST_DEGREES else 1)
        for _ in range(MOST_SUSPECTS):
            sizes = np.abs(_standardised(residuals, redundancy))
            if sizes[worst := sizes.argmax()] < limit:
                break
            found |= sizes > sizes[worst] * (1 - 1e-6)
            # Leaving it out changes all residuals along one column of their cofactor matrix.
            effect = self.unexplained(np.eye(1, len(residuals), int(worst))[0]) - taken[:, worst] @ taken
            effect /= np.sqrt(effect[worst])
            residuals -= effect * residuals[worst] / effect[worst]
            redundancy, taken = redundancy - effect**2, np.vstack([taken, effect])
        return found


def _standardised(residuals: Floats, redundancy: Floats) -> Floats:
    return np.where(
        redundancy > LEAST_REDUNDANCY, residuals / np.sqrt(np.maximum(redundancy, LEAST_REDUNDANCY)), 0
    )


@dataclass(frozen=True)
class Misfits:
    """Observations of one kind.

    Attributes
    ----------
    misfit : (an observation's unknowns, its constants) → computed less observed, in sigmas; one or several values.
    unknowns : (observations, k) indices into the vector of all unknowns.
    """

    misfit: Callable[[Array, Array], Array]
    unknowns: NDArray[np.int_]
    constants: Floats


def adjust_nonlinear(
    groups: Sequence[Misfits], start: Floats, is_free: NDArray[np.bool_], names: Sequence[str]
) -> tuple[Floats, Floats, Adjustment]:
    """Gauss–Newton, with JAX's Jacobians. Returns all unknowns, their standard deviations, and the last step."""
    groups, x, free = (
        [each for each in groups if len(each.unknowns)],
        start.astype(float),
        np.flatnonzero(is_free),
    )

    def linearised(group: Misfits) -> tuple[sparse.csr_array, Floats]:
        slopes, values = (
            np.asarray(each) for each in _linearise(group.misfit, x[group.unknowns], group.constants)
        )
        slopes = slopes.reshape(values.size, -1)
        columns = np.repeat(group.unknowns, values.size // len(group.unknowns), axis=0)
        rows = np.repeat(np.arange(values.size), slopes.shape[1])
        return sparse.csr_array(
            (slopes.ravel(), (rows, columns.ravel())), (values.size, len(x))
        ), values.ravel()

    for _ in range(MOST_PASSES):
        blocks, misfits = zip(*in_threads(linearised, groups), strict=True)
        design, misfit = sparse.vstack(blocks, format="csr")[:, free], np.concatenate(misfits)
        if not (np.isfinite(design.data).all() and np.isfinite(misfit).all()):
            break
        step = Adjustment(design, -misfit, [names[at] for at in free.tolist()])
        x[free] += step.x
        if np.abs(design @ step.x).max() < 1e-3:
            sigma = np.zeros(len(x))
            sigma[free] = step.sd_factor * np.sqrt(step.cofactors)
            return x, sigma, step
    raise InputError(
        "The adjustment does not converge. Check the approximate coordinates, and the units of the angles."
    )


@partial(jax.jit, static_argnums=0)
def _linearise(
    misfit: Callable[[Array, Array], Array], unknowns: Array, constants: Array
) -> tuple[Array, Array]:
    return jax.vmap(jax.jacfwd(misfit))(unknowns, constants), jax.vmap(misfit)(unknowns, constants)
