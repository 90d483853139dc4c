"""The shape of a network: which points its observations join, its parts, and its loops."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed
from rbfgeoid.support.points import source_of
from rbfgeoid.support.words import as_seen

Indices = NDArray[np.int_]


def look_up(points: xr.Dataset, names: NDArray, table: xr.Dataset) -> Indices:
    """The places among `points` of the names that `table` uses."""
    ids = pd.Index([as_seen(str(each)) for each in points["id"].to_numpy()])
    if ids.has_duplicates:
        raise bad_file(
            source_of(points),
            f"these ids come more than once: {listed(ids[ids.duplicated()])}. Keep one of each.",
        )
    found = ids.get_indexer([as_seen(str(each)) for each in names])
    if (unknown := found < 0).any():
        line = (
            int(table["line"][unknown.argmax()])
            if "line" in table and len(names) == table["line"].size
            else None
        )
        message = (
            f"{source_of(points)} has no point named {listed(np.asarray(names)[unknown])}. Add or rename it."
        )
        raise bad_file(source_of(table), message, line)
    return found


@dataclass(frozen=True)
class Graph:
    ids: NDArray[np.str_]
    start: Indices
    end: Indices
    source: str

    @classmethod
    def of(cls, points: xr.Dataset, links: xr.Dataset) -> "Graph":
        start, end = (look_up(points, links[name].to_numpy(), links) for name in ("from", "to"))
        if (closed := start == end).any():
            line = int(links["line"][closed.argmax()]) if "line" in links else None
            raise bad_file(
                source_of(links),
                f"{listed(links['from'].to_numpy()[closed])} is joined to itself. Mend the row.",
                line,
            )
        return cls(points["id"].to_numpy().astype(str), start, end, source_of(links))

    def matrix(self, lengths: Floats) -> sparse.csr_array:
        """With the shortest of any links that join the same points."""
        links = (
            pd.DataFrame(np.sort([self.start, self.end], axis=0).T)
            .assign(length=lengths)
            .groupby([0, 1])
            .min()
            .reset_index()
        )
        return sparse.csr_array(
            (links["length"], (links[0].astype(np.int32), links[1].astype(np.int32))), (len(self.ids),) * 2
        )

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(links, points): −1 at a link's start, and 1 at its end."""
        count = len(self.start)
        return sparse.csr_array(
            (
                np.repeat([-1.0, 1], count),
                (np.tile(np.arange(count), 2), np.concatenate([self.start, self.end])),
            ),
            (count, len(self.ids)),
        )

    def only(self, links: NDArray[np.bool_]) -> "Graph":
        return replace(self, start=self.start[links], end=self.end[links])

    def tied_to(self, is_datum: NDArray[np.bool_]) -> NDArray[np.bool_]:
        part = csgraph.connected_components(self.matrix(np.ones(len(self.start))), directed=False)[1]
        return np.isin(part, part[is_datum])

    def check_tied(self, is_datum: NDArray[np.bool_], cure: str) -> None:
        if (loose := ~self.tied_to(is_datum)).any():
            raise bad_file(self.source, f"nothing ties {listed(self.ids[loose])} to the datum. {cure}")

    def loops(self, lengths: Floats, values: Floats) -> tuple[Indices, Floats, Floats]:
        """The links outside a tree of shortest paths; the lengths of the loops that they close; and the sums round
        those of the (links, k) values."""
        matrix = self.matrix(lengths)
        roots = np.unique(csgraph.connected_components(matrix, directed=False)[1], return_index=True)[1]
        distance, parent, _ = csgraph.dijkstra(matrix, False, roots, return_predecessors=True, min_only=True)
        is_forward = parent[self.end] == self.start
        child = np.where(is_forward, self.end, np.where(parent[self.start] == self.end, self.start, -1))
        by_length = np.argsort(lengths, kind="stable")
        tree = by_length[np.unique(child[by_length], return_index=True)[1]]
        tree, sums = tree[child[tree] >= 0], np.zeros((len(self.ids), values.shape[1]))
        for link in tree[np.argsort(distance[child[tree]])]:
            sums[child[link]] = sums[parent[child[link]]] + (
                values[link] if is_forward[link] else -values[link]
            )

        closing = np.setdiff1d(np.arange(len(lengths)), tree)
        start, end = self.start[closing], self.end[closing]
        # Climb from whichever end is farther from the root, until the two meet.
        meeting, other, apart = start.copy(), end.copy(), np.arange(len(closing))
        while (apart := apart[meeting[apart] != other[apart]]).size:
            is_farther = distance[meeting[apart]] > distance[other[apart]]
            meeting[apart[is_farther]] = parent[meeting[apart[is_farther]]]
            other[apart[~is_farther]] = parent[other[apart[~is_farther]]]
        length = lengths[closing] + distance[start] + distance[end] - 2 * distance[meeting]
        return closing, length, sums[start] + values[closing] - sums[end]

    def long_path(self, lengths: Floats) -> Indices:
        """The points along the shortest way between two that lie far apart."""
        matrix, last = self.matrix(lengths), int(self.start[0])
        for _ in range(2):
            distance, parent = csgraph.dijkstra(matrix, False, last, return_predecessors=True)
            last = int(np.where(np.isfinite(distance), distance, 0).argmax())
        path = [last]
        while parent[path[-1]] >= 0:
            path.append(parent[path[-1]])
        return np.array(path)
