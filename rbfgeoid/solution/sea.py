"""The dynamic topography that a fit has found between the sea surface and the quasigeoid."""

from dataclasses import dataclass

import numpy as np

from rbfgeoid.model.observations import Indices
from rbfgeoid.model.terms.smooth import bumps
from rbfgeoid.support.compute import Floats


@dataclass(frozen=True, eq=False)
class SeaTerm:
    """One term's B-splines, in m.

    Attributes
    ----------
    axes : (2, 3) east and north of the lattice's plane.
    seen : which of them any value sees. The others keep their prior `variance`.
    values, errors : of those; the errors as (seen, draws).
    """

    axes: Floats
    seen: Indices
    values: Floats
    errors: Floats
    length: float
    half_width: int
    variance: float
    is_coastal: int

    def at(self, xyz: Floats, coast: Floats) -> tuple[Floats, Floats, Floats]:
        """Its value, (points, draws) errors, and the variance that the splines without data add to those."""
        design = bumps(xyz @ self.axes.T, self.length, self.half_width)[:, self.seen]
        amplitude = coast if self.is_coastal else np.ones(len(xyz))
        unseen = self.variance * np.maximum(1 - design.power(2).sum(axis=1), 0)
        return (
            amplitude * (design @ self.values),
            amplitude[:, None] * (design @ self.errors),
            amplitude**2 * unseen,
        )


def dynamic_topography(terms: tuple[SeaTerm, ...], xyz: Floats, coast: Floats) -> tuple[Floats, Floats]:
    """With its sd."""
    values, errors, unseen = (
        np.sum(each, axis=0) for each in zip(*(term.at(xyz, coast) for term in terms), strict=True)
    )
    return values, np.sqrt(np.mean(errors**2, axis=1) + unseen)
