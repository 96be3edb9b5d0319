"""Taking data together: repeats at one place, near copies of a station, and pools.

A station is often listed several times, at coordinates that were rounded differently. Data that are
denser than a fit can resolve are thinned to their pools.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.support.arrays import Array, LonLat, Vectors, has_values

# Radians: 0.06 mm on the Earth. Data that are closer than this are at one place.
SAME_PLACE = 1e-11
# Places are copies of one station within this share of the distance to one that is plainly another.
HUDDLED = 0.02
# That other one has this rank among the neighbours: in a fit, and in kriging.
COPY_NEIGHBOUR, OUTSIDER = 12, 4
# Kriging takes no places for one that are over this many radians (1 km) apart, and no more of them
# than the second number.
ROUNDED, LARGEST_HUDDLE = 1.6e-4, 24


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Number the distinct rows of a 2-D array in order of appearance.

    Returns each row's number, and for each number the position of its first row.
    """
    groups = pd.DataFrame(table).groupby(list(range(table.shape[1])), sort=False, dropna=False)
    numbers = groups.ngroup().to_numpy()
    return numbers, np.unique(numbers, return_index=True)[1]


def cubes_of(nodes: Vectors, side: float) -> Array:
    """Number the cubes of a 3-D grid that hold points (3, points), from 1. Returns each point's."""
    # The offset keeps round coordinates, the poles and the antimeridian off the cubes' faces.
    cubes = np.floor(nodes / side + np.sqrt(0.1))
    order = np.lexsort(cubes)
    cube = np.empty(len(order), dtype=int)
    cube[order] = np.cumsum(np.append(True, np.diff(cubes[:, order]).any(axis=0)))[: len(order)]
    return cube


def _close_pairs(
    tree: KDTree, rank: int, share: float, most: float = np.inf
) -> tuple[Array, Array]:
    """Pair each place of a tree with those that are far closer to it than the rest, and itself.

    They lie within a ``share`` of the distance to its ``rank``-th place, counting itself, and
    within the chord ``most``. Returns the positions of both members of each pair.
    """
    distances, nearest = map(np.asarray, tree.query(tree.data, rank))
    place, order = np.nonzero(distances < np.minimum(most, share * distances[:, -1:]))
    return place, nearest[place, order]


@dataclass(frozen=True)
class Pools:
    """``pool`` numbers each datum's pool. ``counts`` and ``weights`` are the pools' totals."""

    pool: Array
    counts: Array
    weights: Array
    # Each datum's share of its pool's weight.
    shares: Array

    @classmethod
    def of(cls, pool: Array, weights: Array) -> "Pools":
        """Pool data by their numbers, which run from 0 without gaps. Weights are positive."""
        totals = np.bincount(pool, weights)
        return cls(pool, np.bincount(pool), totals, weights / totals[pool])

    @classmethod
    def in_cubes(cls, vectors: Vectors, side: float, weights: Array) -> "Pools":
        """Pool data at unit vectors (3, data) by the cubes of a regular 3-D grid."""
        return cls.of(cubes_of(vectors, side) - 1, weights)

    @classmethod
    def of_copies(cls, vectors: Vectors, weights: Array) -> "Pools":
        """Pool the readings at one place: those far closer to each other than to their neighbours.

        ``vectors`` (3, data) are the readings' unit vectors, and ``weights`` has shape (data,).
        """
        exact = cls.in_cubes(vectors, SAME_PLACE, weights)
        places = exact.means(vectors.T)
        if len(places) <= 2 * COPY_NEIGHBOUR:
            return exact
        tree = KDTree(places, balanced_tree=False)
        # Chance brings a few places close together, and a sample shows if there are more.
        sampled = np.asarray(tree.query(places[:: 1 + len(places) // 2000], [2, COPY_NEIGHBOUR])[0])
        if np.mean(sampled[:, 0] < HUDDLED * sampled[:, 1]) < 0.05:
            return exact
        pairs = _close_pairs(tree, COPY_NEIGHBOUR, HUDDLED)
        links = np.ones(len(pairs[0])), pairs
        groups = csgraph.connected_components(sparse.csr_array(links), directed=False)[1]
        return cls.of(groups[exact.pool], weights)

    def __len__(self) -> int:
        return len(self.counts)

    def means(self, values: Array) -> Array:
        """The weighted means of ``values`` (data, columns), with shape (pools, columns)."""
        if values.shape[1] <= 4:
            sums = [np.bincount(self.pool, self.shares * column) for column in values.T]
            return np.column_stack(sums)
        columns = np.arange(len(self.pool) + 1)
        return np.asarray(sparse.csc_array((self.shares, self.pool, columns)) @ values)

    def capped_weights(self) -> Array:
        """The pools' weights, with none counted as more than twice the median number of data.

        Many readings in one spot share whatever is peculiar to it, so they are worth less than as
        many that are spread out.
        """
        median = np.partition(self.counts, len(self) // 2)[len(self) // 2]
        return self.weights * np.minimum(2 * median / self.counts, 1.0)


def _located(lonlat: LonLat, values: Array) -> Array:
    """List the positions of the stations that have both a place and some value."""
    return np.flatnonzero(np.isfinite(lonlat).all(axis=1) & has_values(values))


def without_rounding(lonlat: LonLat, values: Array) -> LonLat:
    """Move each near copy of a station, with equal ``values`` (stations, steps), on to it.

    Left apart, they are a very close pair with equal values, which would show that there is no
    noise. ``lonlat`` and the result are degrees, with shape (stations, 2).
    """
    known = _located(lonlat, values)
    place, first = distinct_rows(lonlat[known])
    if len(first) <= OUTSIDER:
        return lonlat
    points, target = sphere.unit_vectors(*lonlat[known[first]].T).T, np.arange(len(first))
    copy, other = _close_pairs(KDTree(points), OUTSIDER + 1, HUDDLED, ROUNDED)
    equal = np.fmax.reduce(np.abs(values[known[first[copy]]] - values[known[first[other]]]), 1) == 0
    np.minimum.at(target, copy[equal], other[equal])
    moved = lonlat.copy()
    moved[known] = lonlat[known[first[target[place]]]]
    return moved


def huddle_centres(lonlat: LonLat, values: Array) -> LonLat:
    """Move the stations of each huddle to its centre, whatever their values.

    A huddle is a few places far closer to each other than to any other.
    """
    known = _located(lonlat, values)
    place, first = distinct_rows(lonlat[known])
    if len(first) <= OUTSIDER:
        return lonlat
    points = sphere.unit_vectors(*lonlat[known[first]].T)
    count = min(LARGEST_HUDDLE + 1, len(first))
    distances, nearest = map(np.asarray, KDTree(points.T).query(points.T, count))
    ends = distances[:, :-1] < np.minimum(ROUNDED, HUDDLED * distances[:, 1:])
    inside = np.logical_or.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    leader = np.where(inside, nearest[:, :-1], np.arange(len(first))[:, None]).min(axis=1)
    sums = np.array([np.bincount(leader, axis, len(first)) for axis in points])
    huddled = np.bincount(leader)[leader[place]] > 1
    moved = lonlat.copy()
    moved[known[huddled]] = np.column_stack(sphere.to_lonlat(*sums[:, leader[place[huddled]]]))
    return moved
