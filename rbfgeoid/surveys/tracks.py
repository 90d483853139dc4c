"""Tracks of ships and aircraft, and noise that is correlated along them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from rbfgeoid.support.compute import Floats, in_threads, slices

# The noise along a track is a sum of Gaussian covariances with these lengths, in m.
TRACK_LENGTHS = np.geomspace(1500, 24_000, 7)
SHORTEST_TRACK = 12
# The least mean cosine of a track's turns.
STRAIGHTNESS = 0.6
# The earlier rows that each row is conditioned on: all the nearest, and ever fewer beyond.
_LAGS = np.unique(np.geomspace(1, 160, 30).round().astype(int))


def find_tracks(xyz: Floats) -> NDArray[np.int_]:
    """Number the runs of rows that follow each other closely; −1 for a row in none.

    A grid is also written in runs, but its points are no closer along them than across.
    """
    none = np.full(len(xyz), -1)
    if len(xyz) < 2 * SHORTEST_TRACK:
        return none
    steps = np.linalg.norm(np.diff(xyz, axis=0), axis=1)
    step = np.median(steps)
    fourth_nearest = np.median(KDTree(xyz).query(xyz[:: len(xyz) // 2000 + 1], [5])[0])
    if not 0 < 1.7 * step < fourth_nearest:
        return none
    runs = np.concatenate([[0], np.cumsum(steps > 4 * step)])
    moves = np.diff(xyz, axis=0) / np.maximum(steps, 1e-9)[:, None]
    # Stations that were sorted by district also follow each other closely, but they keep no heading.
    heading = np.bincount(runs, np.pad(np.sum(moves[1:] * moves[:-1], axis=1), 1, "edge")) / np.bincount(runs)
    return np.where((np.bincount(runs)[runs] >= SHORTEST_TRACK) & (heading[runs] > STRAIGHTNESS), runs, -1)


def track_correlations(track: NDArray[np.int_], along: Floats) -> Floats:
    """(lengths, ..., points, points) from (..., points) track numbers and distances along them. It can be traced."""
    same = (track[..., :, None] == track[..., None, :]) & (track[..., None] >= 0)
    squares = (along[..., :, None] - along[..., None, :]) ** 2
    xp = along.__array_namespace__()
    return xp.stack([same * xp.exp(-squares / length**2) for length in TRACK_LENGTHS])


def whitening(white: Floats, coloured: Floats, track: NDArray[np.int_], along: Floats) -> sparse.csr_array:
    """W such that W·noise is white with unit variance, after Vecchia (1988).

    Parameters
    ----------
    white : (rows,) variance of the independent noise.
    coloured : (rows, lengths) variances of the noise along a row's track. A track's rows are consecutive.
    """
    is_coloured = (track >= 0) & (coloured.sum(axis=1) > 0.02 * white)
    matrix = sparse.diags_array(np.where(is_coloured, 0, white**-0.5), format="csr")
    rows, lags = np.flatnonzero(is_coloured), np.append(0, _LAGS)

    def condition(part: slice) -> sparse.csr_array:
        own = rows[part, None]
        index = np.maximum(own - lags, 0)
        tracks = np.where((own >= lags) & (track[index] == track[own]), track[own], -1)
        covariance = np.einsum("lrij,rl->rij", track_correlations(tracks, along[index]), coloured[rows[part]])
        covariance += white[index][:, :, None] * np.eye(len(lags))
        precision = np.linalg.solve(covariance, np.eye(len(lags), 1)[None])[..., 0]
        entries = (precision / np.sqrt(precision[:, :1])).ravel()
        return sparse.csr_array((entries, (np.repeat(own, len(lags)), index.ravel())), matrix.shape)

    matrix = sum(in_threads(condition, slices(len(rows), 1024)), matrix)
    matrix.eliminate_zeros()
    return matrix


def track_columns(coloured: Floats, track: NDArray[np.int_], along: Floats) -> sparse.csr_array:
    """(rows, unknowns) Gaussian bumps along the tracks, whose unknowns of unit variance make the `coloured` noise."""
    parts = [sparse.csr_array((len(track), 0))]
    for variances, length in zip(coloured.T, TRACK_LENGTHS, strict=True):
        if len(rows := np.flatnonzero((track >= 0) & (variances > 0))):
            # Bumps half a length apart, out to two lengths, give the covariance to 0.1%.
            position = 2 * along[rows, None] / length
            near = position.round().astype(int) + np.arange(-4, 5)
            bumps = np.exp(-((position - near) ** 2) / 2) * np.sqrt(variances[rows, None] / np.sqrt(np.pi))
            columns = pd.factorize((track[rows, None] * (near.max() + 5) + near).ravel())[0]
            parts.append(
                sparse.csr_array(
                    (bumps.ravel(), (np.repeat(rows, 9), columns)), (len(track), columns.max() + 1)
                )
            )
    return sparse.hstack(parts, "csr")


def with_tracks(rows: pd.DataFrame, xyz: Floats) -> pd.DataFrame:
    """Tracks as the data name them, or else as they show in the order of the rows."""
    label = np.full(len(rows), -1)
    # Where a survey's files overlap, the copies do not lengthen its tracks.
    first = rows.groupby(["survey", "lat", "lon", "value"])["dataset"].transform("min")
    for _, own in rows[rows["dataset"] == first].groupby("survey"):
        named = (own["track_name"] != "").to_numpy()
        label[own.index] = (
            np.where(named, own["track_name"].factorize()[0], -1)
            if named.any()
            else find_tracks(xyz[own.index])
        )
        if own["drift"].any() and label[own.index].max() < 0:
            label[own.index] = 0
    by_track = rows.groupby(["survey", label])
    positions = pd.DataFrame(xyz).groupby(by_track.ngroup())
    steps = pd.Series(np.linalg.norm(positions.diff().fillna(0), axis=1))
    track = by_track.ngroup().where(label >= 0).rank(method="dense").fillna(0).astype(int) - 1
    along = steps.groupby(by_track.ngroup()).cumsum()
    progress = 2 * along / (along.groupby(track).transform("max") + 1) - 1
    return rows.assign(track=track, along=along, progress=progress, drifts=rows["drift"] & (track >= 0))
