"""Discs on the sphere, and the map between each of them and the unit disc of the plane.

The map is the stereographic projection from the point opposite the disc's centre, scaled so that
the rim has radius 1. It keeps angles, so a field that has no preferred direction on the sphere has
none in the plane either. x points east and y north at the centre.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.sphere import chord
from geocub.support.arrays import Array, LonLat, Vectors, batches

# Points that are listed for a run of discs at once. Each takes about 40 bytes meanwhile.
MEMBERS_AT_ONCE = 500_000


def sunflower(count: int) -> Array:
    """Points spread evenly over the unit disc by the golden angle. Shape (2, count)."""
    turns = np.arange(count)
    radii, angles = np.sqrt((turns + 0.5) / count), turns * np.pi * (3 - np.sqrt(5))
    return radii * np.array([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Discs:
    """``centres`` are degrees with shape (discs, 2), and ``radii`` are radians of arc."""

    centres: LonLat
    radii: Array

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, which: Array | slice) -> "Discs":
        return Discs(self.centres[which], self.radii[which])

    @cached_property
    def axes(self) -> Array:
        """East, north and up at each centre as the rows of a matrix, shape (discs, 3, 3)."""
        return np.moveaxis(sphere.frame_axes(self.centres), 2, 0)

    @cached_property
    def scales(self) -> Array:
        """Each disc's radius in its unscaled projection."""
        return np.tan(self.radii / 2)

    def to_plane(self, disc: int, vectors: Vectors) -> Array:
        """Project unit vectors (3, points) for one disc. Returns (2, points)."""
        local = self.axes[disc] @ vectors
        return local[:2] / (np.maximum(1 + local[2], 1e-16) * self.scales[disc])

    def to_planes(self, discs: Array, vectors: Vectors) -> Array:
        """Project unit vectors (3, discs, points), each for its own disc, to (2, discs, points)."""
        local = (self.axes[discs] @ vectors.swapaxes(0, 1)).swapaxes(0, 1)
        return local[:2] / (np.maximum(1 + local[2], 1e-16) * self.scales[discs, None])

    def from_plane(self, xy: Array) -> Vectors:
        """Put one pattern of points (2, points) on every disc. Returns (3, discs, points)."""
        x, y = xy[:, None] * self.scales[:, None]
        squares = x * x + y * y
        local = np.array([2 * x, 2 * y, 1 - squares]) / (1 + squares)
        return np.asarray(np.einsum("adp,dag->gdp", local, self.axes))

    def counts(self, tree: KDTree) -> Array:
        """Count the points of a `point_tree` in each disc."""
        return np.asarray(
            tree.query_ball_point(self.axes[:, 2], chord(self.radii), return_length=True), int
        )

    def member_lists(self, tree: KDTree) -> Iterator[tuple[Array, Array, Array]]:
        """Yield runs of the discs that hold points of a `point_tree`.

        Each has the discs' numbers, their counts, and their points end to end.
        """
        counts = self.counts(tree)
        occupied = np.flatnonzero(counts)
        for run in batches(counts[occupied], MEMBERS_AT_ONCE) if len(occupied) else ():
            discs = occupied[run]
            lists = tree.query_ball_point(
                self.axes[discs, 2], chord(self.radii[discs]), return_sorted=False
            )
            points = np.fromiter(chain.from_iterable(lists), np.intp, counts[discs].sum())
            yield discs, counts[discs], points

    def members(self, tree: KDTree) -> Iterator[tuple[int, Array]]:
        """Yield the number of each disc that holds points of a `point_tree`, and those points."""
        for discs, counts, points in self.member_lists(tree):
            yield from zip(discs.tolist(), np.split(points, counts.cumsum()[:-1]), strict=True)
