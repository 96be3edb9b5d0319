"""Triangles on the sphere, each held in the local frame of its region.

In that frame a small region keeps its digits. Triangles are stored flat, and points are lifted.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from geocub.geometry import sphere
from geocub.support.arrays import Array

# Column k lists the corners of a triangle from corner k on.
ROTATIONS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])


@dataclass(frozen=True)
class TriangleMesh:
    """Flat triangles, and the map that lifts them on to the sphere.

    ``corners`` has shape (coordinates, 3, triangles). With great-circle sides there are three
    coordinates: the corners are unit vectors in the local frame at ``origin`` (lon, lat), and
    points between them are lifted radially. With lon-lat sides there are two: offsets from
    ``origin`` in degrees.

    ``measure``, shape (triangles,), times the Jacobian of `lift` is the area element on the unit
    right triangle. It is stored, because the corners of a tiny triangle far from the origin no
    longer give its area accurately.

    A mesh of many regions has an ``origin`` of shape (regions, 2), and ``owner`` gives the region
    of each triangle.
    """

    corners: Array
    measure: Array
    origin: Array
    owner: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def __post_init__(self) -> None:
        if len(self.owner) != len(self):
            object.__setattr__(self, "owner", np.zeros(len(self), dtype=np.intp))

    def __len__(self) -> int:
        return len(self.measure)

    def __getitem__(self, which: Array | slice) -> "TriangleMesh":
        if isinstance(which, np.ndarray) and which.dtype == bool:
            which = np.flatnonzero(which)
        # Indexing with an array would leave the triangles on the slowest axis.
        corners = (
            self.corners[:, :, which] if isinstance(which, slice) else self.corners.take(which, 2)
        )
        return TriangleMesh(corners, self.measure[which], self.origin, self.owner[which])

    def __add__(self, other: "TriangleMesh") -> "TriangleMesh":
        corners = np.concatenate([self.corners, other.corners], axis=2)
        measure, owner = np.append(self.measure, other.measure), np.append(self.owner, other.owner)
        return TriangleMesh(corners, measure, self.origin, owner)

    @property
    def origins(self) -> Array:
        """The (lon, lat) origins with shape (regions, 2), even for one region."""
        return self.origin.reshape(-1, 2)

    def offsets(self) -> Array:
        """Find where each region's triangles start and end. The mesh must be `in_order`."""
        return self.owner.searchsorted(np.arange(len(self.origins) + 1))

    def totals(self, values: Array) -> Array:
        """Sum values of shape (triangles,) over each region."""
        return np.bincount(self.owner, values, len(self.origins)).astype(float, copy=False)

    def in_order(self) -> "TriangleMesh":
        """Sort the triangles by region."""
        if (self.owner[1:] >= self.owner[:-1]).all():
            return self
        return self[np.argsort(self.owner, kind="stable")]

    @property
    def planar(self) -> bool:
        """Whether the sides are lon-lat lines, as opposed to great circles."""
        return len(self.corners) == 2

    def lift(self, flat: Array, owner: Array | int = 0) -> tuple[Array, Array]:
        """Lift points of the flat triangles, shape (coordinates, ...), on to the sphere.

        Returns local unit vectors, shape (3, ...), and the Jacobian of the lift at each. In a mesh
        of many regions, ``owner`` gives the region of each point.
        """
        if self.planar:
            lat0 = self.origins[owner, 1]
            colatitude = np.minimum((90 - lat0) - flat[1], (90 + lat0) + flat[1])
            cosine = np.sin(np.radians(colatitude))
            return sphere.offsets_to_local(flat[0], flat[1], lat0, cosine), cosine
        scale = 1.0 / sphere.norm(flat)
        return flat * scale, scale * scale * scale

    def sides(self) -> Array:
        """Measure the side opposite each corner in radians, shape (3, triangles).

        For a lon-lat side this is the sum of its steps in longitude and latitude.
        """
        first, last = self.corners.take(ROTATIONS[1], 1), self.corners.take(ROTATIONS[2], 1)
        if self.planar:
            return np.radians(np.abs(last - first).sum(axis=0))
        return 2 * np.arcsin(np.minimum(sphere.norm(last - first) / 2, 1.0))

    def starting_at(self, corner: Array) -> "TriangleMesh":
        """Rotate the corners of each triangle so that its ``corner`` (0, 1 or 2) comes first."""
        places = ROTATIONS.take(corner, axis=1) * len(self) + np.arange(len(self))
        corners = self.corners.reshape(len(self.corners), -1).take(places, axis=1)
        return replace(self, corners=corners)

    def halved(self) -> "TriangleMesh":
        """Bisect each triangle's longest side. All first halves come before all second halves."""
        apex, first, last = self.starting_at(self.sides().argmax(axis=0)).corners.swapaxes(0, 1)
        middle, measure = (first + last) / 2, self.measure / 2
        if not self.planar:
            length = sphere.norm(middle)
            middle, measure = middle / length, measure / length
        halves = [np.stack(half, axis=1) for half in ((apex, first, middle), (apex, middle, last))]
        corners = np.concatenate(halves, axis=2)
        return TriangleMesh(corners, np.tile(measure, 2), self.origin, np.tile(self.owner, 2))

    def refined(self, longest: float | Array) -> "TriangleMesh":
        """Halve triangles until no side is over ``longest`` radians: one limit, or one a region."""
        limit = longest[self.owner] if isinstance(longest, np.ndarray) else longest
        long = self.sides().max(axis=0) > limit
        return self[~long] + self[long].halved().refined(longest) if long.any() else self
