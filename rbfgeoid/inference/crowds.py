"""Values that lie much closer together than the nodes, summed once into their weighted means.

All that is lost is what they tell of the slope within their square, which the squares around it tell better.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbfgeoid.kernels.frame import Sites
from rbfgeoid.model.observations import Indices, Observations

# So many squares go to the spacing of the nodes. Fewer values than the second are quick enough one by one.
SQUARES_PER_NODE, FEWEST_VALUES = 1.7, 50_000


@dataclass(frozen=True)
class Crowds:
    """
    Attributes
    ----------
    rows : the means, each at the middle of its values.
    number : (values,) the mean that each value is part of.
    mean : (means, values) the weights.
    """

    rows: Observations
    number: Indices
    mean: sparse.csr_array

    @classmethod
    def of(cls, rows: Observations, gamma: int, apart: Indices) -> "Crowds":
        """The rows that are `apart` stay as they are, and so do all unless that halves their number."""
        every, own = np.arange(len(rows)), np.zeros(len(rows), int)
        own[apart] = np.arange(len(apart)) + 1
        number = rows.squares(
            np.pi / gamma / SQUARES_PER_NODE, rows.quantity, rows.survey, rows.track + 1, own
        )
        if len(rows) < max(2 * number.max(), FEWEST_VALUES):
            return cls(rows, every, sparse.eye_array(len(rows), format="csr"))
        noise = 1 / np.bincount(number, 1 / rows.noise)
        mean = sparse.csr_array((noise[number] / rows.noise, (number, every)))
        first = rows.take(np.unique(number, return_index=True)[1])
        names = "value", "terrain", "height", "plane", "along", "progress", "relief", "rise", "track_noise"
        means = {name: mean @ getattr(rows, name) for name in names}
        direction = mean @ rows.sites.direction
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        sites = Sites(direction, mean @ rows.sites.radius, first.sites.axes)
        return cls(first.changed(**means | {"noise": noise, "sites": sites}), number, mean)
