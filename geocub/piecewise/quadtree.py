"""The squares that place the tiles: a quadtree on the faces of a cube, seen from its centre.

A face has the equiangular coordinates (u, v), which stand for the direction (tan u, tan v, 1) in
its own frame. A square is split into four, and each final square gets the tile centred on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.outlines import dense_outlines
from geocub.geometry.patches import Patches
from geocub.piecewise.discs import Discs
from geocub.support.arrays import Array, LonLat, Vectors

# A tile reaches this many times as far as the corners of its square, so that tiles overlap.
OVERLAP = 1.25
# Radians from the centre of a cube's face to its edge.
HALF_FACE = np.pi / 4
# The greatest half side of a lone square. Its coordinates break down at a right angle.
WIDEST = 1.1
CUBE = np.array([[0, 0], [90, 0], [180, 0], [-90, 0], [0, 90], [0, -90]], dtype=float)
CORNERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])


@dataclass(frozen=True)
class Squares:
    """Squares of one size, ``half_side`` radians from centre to edge.

    ``faces`` holds the longitude and latitude of each one's face, and ``middles`` its centre on
    that face. Both have shape (squares, 2).
    """

    faces: LonLat
    middles: Array
    half_side: float

    @classmethod
    def covering(cls, patches: Patches) -> "Squares":
        """One square centred on the patches if a face can hold them, or else the whole cube."""
        centres, radii = patches.caps()
        middle = sphere.middle(centres, np.array([0]))
        furthest = (sphere.angle_between(centres, sphere.unit_vectors(*middle.T)) + radii).max()
        if furthest < np.pi / 2:
            outline = dense_outlines(patches, furthest / 100).xy
            middle = sphere.middle(sphere.unit_vectors(*outline.T), np.array([0]))
            east, north, up = sphere.to_local(outline[:, 0], outline[:, 1], middle[0])
            # The slack covers an outline that bulges between its samples.
            half_side = 1.02 * np.abs(np.arctan2([east, north], up)).max()
            if half_side <= HALF_FACE:
                return cls(middle, np.zeros((1, 2)), float(half_side))
        return cls(CUBE, np.zeros((6, 2)), HALF_FACE)

    def __len__(self) -> int:
        return len(self.middles)

    def __getitem__(self, which: Array) -> "Squares":
        return Squares(self.faces[which], self.middles[which], self.half_side)

    def _directions(self, offset: Array) -> Vectors:
        """The unit vectors at one offset from each centre, in half sides. Shape (3, squares)."""
        local = sphere.from_gnomonic(np.tan(self.middles + self.half_side * offset))
        return sphere.local_to_global(local, sphere.frame_axes(self.faces))

    def quartered(self) -> "Squares":
        """The four children of each square."""
        middles = self.middles[:, None] + CORNERS * self.half_side / 2
        return Squares(self.faces.repeat(4, axis=0), middles.reshape(-1, 2), self.half_side / 2)

    def halving_to(self, radius: float) -> "Squares":
        """Enlarge a lone square until some level of its tree has tiles of about this radius."""
        half_side = radius / (OVERLAP * np.sqrt(2))
        if len(self) > 1 or not 0 < half_side < self.half_side:
            return self
        half_side *= 2 ** np.ceil(np.log2(self.half_side / half_side))
        return replace(self, half_side=half_side) if half_side <= WIDEST else self

    def discs(self, overlap: float = OVERLAP) -> Discs:
        """The disc round each square. With an ``overlap`` of 1 it just holds the corners."""
        centres = self._directions(np.zeros(2))
        reach = [sphere.angle_between(centres, self._directions(corner)) for corner in CORNERS]
        return Discs(np.column_stack(sphere.to_lonlat(*centres)), overlap * np.max(reach, axis=0))
