"""Which stations are solved together, and how the solutions are joined with no seams.

A subnet holds every station where it has weight, a *rim* round those, and ever fewer further out.
Its *core* is the compact group of stations that gives it its centre.

The blend is a partition of unity. At a point, a centre at the chord d has the weight (reach - d)²,
or none beyond the reach, and the weights are scaled to sum to one. The *reach* is the distance of
the centre after the `BLENDED` nearest, so a centre's weight is zero by the time that it drops out
of them. The same blend interpolates the local factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocub.kriging.supports import Support
from geocub.support.arrays import Array, Vectors, golden_sequence, patterns, runs

# At most this many centres have a weight at one point.
BLENDED = 6
# Radians. This keeps the reach positive at a centre.
LEAST_REACH = 1e-13


@dataclass(frozen=True)
class Blend:
    """``centres`` (centres, 3) are unit vectors, more than `BLENDED` of them.

    With an ``overlap``, the reach is at most that many times the distance of the nearest centre.
    """

    centres: Array
    overlap: float | None = None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    def _neighbours(self, points: Vectors) -> tuple[Array, Array, Array]:
        """Find the reach (points, 1), and the nearest centres' distances and numbers.

        The last two have the shape (points, `BLENDED` + 1), with the nearest first.
        """
        distances, nearest = map(np.asarray, self._tree.query(points.T, BLENDED + 1))
        reach = distances[:, -1:]
        if self.overlap is not None:
            reach = np.minimum(self.overlap * distances[:, :1], reach)
        return reach + LEAST_REACH, distances, nearest

    def nearest(self, points: Vectors) -> Array:
        """Find the nearest centre to each of the points (3, points)."""
        return np.asarray(self._tree.query(points.T)[1])

    def reach(self, points: Vectors) -> Array:
        """Find the chord within which centres have a weight, at each point."""
        return self._neighbours(points)[0][:, 0]

    def weights(self, points: Vectors) -> tuple[Array, Array]:
        """Find the nearest centres and their weights, both with shape (points, `BLENDED`)."""
        reach, distances, nearest = self._neighbours(points)
        weights = np.maximum(reach - distances[:, :-1], 0) ** 2
        return nearest[:, :-1], weights / weights.sum(axis=1, keepdims=True)

    def slopes(self, points: Vectors, directions: Array) -> Array:
        """Differentiate the weights along unit tangents with shape (directions, 3, points).

        The result is per radian, with shape (directions, points, `BLENDED`).
        """
        reach, distances, nearest = self._neighbours(points)
        offsets = points.T[:, None] - self.centres[nearest]
        receding = np.einsum("pck,dkp->dpc", offsets, directions)
        receding /= np.where(distances > LEAST_REACH, distances, np.inf)
        growth = receding[..., -1:]
        if self.overlap is not None:
            follows_nearest = self.overlap * distances[:, :1] < distances[:, -1:]
            growth = np.where(follows_nearest, self.overlap * receding[..., :1], growth)
        margins = np.maximum(reach - distances[:, :-1], 0)
        total = (margins**2).sum(axis=1, keepdims=True)
        changes = 2 * margins * (growth - receding[..., :-1])
        return (changes - margins**2 / total * changes.sum(axis=2, keepdims=True)) / total


# Up to this many stations are solved exactly, in a matrix of 32 MB.
EXACT = 2000
# A step joins a network if it has this share of its stations. With fewer, it is cheaper alone.
SHARED = 0.5
# A step is compared with this many of the latest networks.
RECENT = 20
# The most stations for one subnet's centre, and the number that it adds from outside.
CORE, RIM = 250, 450
# A subnet has weight up to this many times the distance of the nearest centre.
OVERLAP = 1.25
# The neighbour whose distance measures the local spacing.
NEIGHBOUR = 8


def compact_groups(points: Vectors, most: int) -> list[Array]:
    """Split points (3, points) into groups of at most ``most``, as a k-d tree does.

    Returns the points' numbers, as one array for each group.
    """

    def cut(members: Array, count: int) -> list[Array]:
        if count == 1:
            return [members]
        coordinates = points[:, members]
        longest_axis = coordinates[coordinates.var(axis=1).argmax()]
        order = members[np.argsort(longest_axis, kind="stable")]
        half = len(order) * (count // 2) // count
        return cut(order[:half], count // 2) + cut(order[half:], count - count // 2)

    return cut(np.arange(points.shape[1]), -(-points.shape[1] // most))


def group_steps(valid: Array) -> tuple[Array, Array]:
    """Group steps into networks, given which stations have data: a mask (stations, steps).

    Returns each step's network, or -1 if it has no data, and a mask (networks, stations).
    """
    network = np.full(valid.shape[1], -1)
    masks: list[Array] = []
    for present, steps in sorted(patterns(valid), key=lambda pattern: -pattern[0].sum()):
        # Earlier steps have more stations, so this one is the first to fall short.
        fitting = (
            number
            for number in range(max(len(masks) - RECENT, 0), len(masks))
            if present.sum() >= SHARED * (masks[number] | present).sum()
        )
        if (number := next(fitting, len(masks))) == len(masks):
            masks.append(present.copy())
        masks[number] |= present
        network[steps] = number
    return network, np.array(masks, dtype=bool).reshape(-1, len(valid))


class SubnetShare(NamedTuple):
    """The numbers of the points at which a subnet has weight, and that weight.

    ``slopes`` (directions, points) are the weight's derivatives, if they were asked for.
    """

    subnet: int
    points: Array
    weights: Array
    slopes: Array


@dataclass(frozen=True)
class Network:
    """The numbers of the stations in each subnet, and their blend if there are several."""

    subnets: list[Array]
    blend: Blend | None = None

    @classmethod
    def of(cls, support: Support, terms: Array, mask: Array) -> "Network":
        """Divide the stations that ``mask`` picks. ``terms`` (stations, terms) are the trend's."""
        stations = np.flatnonzero(mask)
        if len(stations) * support.cost <= EXACT:
            return cls([stations])
        support, terms = support[stations], terms[stations]
        points = support.means(support.nodes).T
        groups = compact_groups(points, CORE // support.cost)
        centres = np.array([points[:, group].mean(axis=1) for group in groups])
        centres /= np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-300)
        blend = Blend(centres, OVERLAP)
        reach = blend.reach(support.nodes.T)
        # Each station is seen from some number of spacings away: most from few, a few from afar.
        sight = np.asarray(KDTree(points.T).query(points.T, [NEIGHBOUR + 1])[0])[:, 0]
        sight[np.concatenate(groups)] /= np.sqrt(golden_sequence(len(stations)))
        # With the extremes of each term, every subnet can fix the trend.
        extremes = np.append(terms.argmin(axis=0)[1:], terms.argmax(axis=0)[1:])
        subnets = []
        for centre in centres:
            beyond = np.linalg.norm(support.nodes - centre, axis=1) - reach
            beyond = np.minimum.reduceat(beyond, support.offsets[:-1]) / sight
            count = min(int((beyond <= 0).sum()) + RIM // support.cost, len(stations))
            subnets.append(
                stations[np.union1d(np.argpartition(beyond, count - 1)[:count], extremes)]
            )
        return cls(subnets, blend)

    @property
    def is_exact(self) -> bool:
        return self.blend is None

    def nearest(self, points: Vectors) -> Array:
        """Find the subnet with the most weight at each of the points (3, points)."""
        return np.zeros(points.shape[1], int) if self.blend is None else self.blend.nearest(points)

    def shares(self, points: Vectors, directions: Array | None = None) -> Iterator[SubnetShare]:
        """Share points (3, points) among the subnets, with weights that sum to one at each.

        With tangents ``directions`` (directions, 3, points), the weights are differentiated too.
        """
        count = points.shape[1]
        slopes = np.zeros((0 if directions is None else len(directions), count))
        if self.blend is None or not count:
            yield SubnetShare(0, np.arange(count), np.ones(count), slopes)
            return
        nearest, weights = self.blend.weights(points)
        point, rank = np.nonzero(weights)
        order = np.argsort(nearest[point, rank], kind="stable")
        point, rank = point[order], rank[order]
        subnets, weights = nearest[point, rank], weights[point, rank]
        if directions is None:
            slopes = slopes[:, point]
        else:
            slopes = self.blend.slopes(points, directions)[:, point, rank]
        for run in runs(subnets):
            yield SubnetShare(int(subnets[run.start]), point[run], weights[run], slopes[:, run])
