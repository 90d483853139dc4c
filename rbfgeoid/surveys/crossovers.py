"""Where tracks cross each other or themselves, and how their values differ there."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from rbfgeoid.support.compute import Floats

# A step of over so many times its track's usual one is a gap.
LONGEST_STEP = 4


def crossings(plane: Floats, track: NDArray[np.int_]) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(crossings, rows) weights that interpolate along the first and the second passage. Rows lie in their order."""
    lengths = pd.Series(np.linalg.norm(np.diff(plane, axis=0), axis=1))
    lengths = lengths[(track[1:] == track[:-1]) & (track[1:] >= 0) & (lengths > 0)]
    starts = lengths.index[
        lengths <= LONGEST_STEP * lengths.groupby(track[lengths.index]).transform("median")
    ].to_numpy()
    places = plane @ [1, 1j]
    begins, steps = places[starts], places[starts + 1] - places[starts]
    middles = (plane[starts] + plane[starts + 1]) / 2
    near = KDTree(middles).query_ball_point(middles, np.abs(steps)) if len(starts) else []
    # Each pair is found from its longer step.
    pairs = np.column_stack([np.repeat(np.arange(len(near)), list(map(len, near))), np.hstack([[], *near])])
    first, second = np.unique(np.sort(pairs.astype(int)), axis=0).T
    turn, apart = (steps[first].conj() * steps[second]).imag, begins[second] - begins[first]
    shares = np.array([(apart.conj() * steps[each]).imag for each in (second, first)]) / np.where(
        turn, turn, np.nan
    )
    is_crossing = np.all((shares >= 0) & (shares < 1), axis=0) & (starts[first] + 1 < starts[second])

    def weights(rows: NDArray[np.int_], share: Floats) -> sparse.csr_array:
        entries = np.append(1 - share, share), (np.tile(np.arange(len(rows)), 2), np.append(rows, rows + 1))
        return sparse.csr_array(entries, (len(rows), len(plane)))

    first, second, shares = starts[first[is_crossing]], starts[second[is_crossing]], shares[:, is_crossing]
    return weights(first, shares[0]), weights(second, shares[1])
