"""The outline of the regions as short segments: which squares meet the regions, and where they end.

Segments are halved as the squares are, and those far from every square are dropped. So the work
follows the tiles, however small they become.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices
from geocub.geometry.sphere import chord
from geocub.piecewise.discs import Discs
from geocub.piecewise.quadtree import Squares
from geocub.support.arrays import Array, Vectors

# A point "just inside" lies the first of these shares of its segment's length from the outline, or
# in a thin spike the second. The one by a corner lies this share along the segment.
INSETS, CORNER_STEP = (1e-4, 1e-9), 1e-2


def is_inside(patches: Patches, vectors: Vectors) -> Array:
    """Whether each unit vector, shape (3, ...), lies in a patch."""
    lon, lat = sphere.to_lonlat(*vectors.reshape(3, -1))
    return (locate(patches, lon, lat, slack=0) >= 0).reshape(vectors.shape[1:])


@dataclass(frozen=True)
class Outline:
    """Segments from ``starts`` to ``ends``, shape (segments, 2), in the chart of their ``patch``.

    The region lies to the left of each.
    """

    patches: Patches
    patch: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, patches: Patches) -> "Outline":
        vertices = Vertices.of(shapely.orient_polygons(patches.shapes))
        edges = vertices.edges
        return cls(patches, vertices.owner[edges], vertices.xy[edges], vertices.xy[edges + 1])

    def __getitem__(self, which: Array) -> "Outline":
        return Outline(self.patches, self.patch[which], self.starts[which], self.ends[which])

    def _vectors(self, xy: Array) -> Vectors:
        return sphere.unit_vectors(*self.patches.to_lonlat(xy, self.patch).T)

    def middles(self) -> Vectors:
        """The middle of each segment, as unit vectors (3, segments)."""
        return self._vectors((self.starts + self.ends) / 2)

    def _lengths(self) -> Array:
        """An upper bound on each segment's length in radians. A chart only stretches lengths."""
        lengths = np.hypot(*(self.ends - self.starts).T)
        return np.where(self.patches.planar[self.patch], np.radians(lengths), lengths)

    def near(self, discs: Discs, spacing: float) -> "Outline":
        """The part that may lie in the discs, in segments of at most ``spacing`` radians."""
        centres, outline = point_tree(discs.axes[:, 2].T), self
        pieces = []
        while True:
            lengths, middles = outline._lengths(), (outline.starts + outline.ends) / 2
            distances = np.asarray(centres.query(outline._vectors(middles).T)[0])
            close = distances <= chord(discs.radii.max() + lengths / 2)
            pieces.append(outline[close & (lengths <= spacing)])
            long = close & (lengths > spacing)
            if not long.any():
                break
            outline, middles = outline[long], middles[long]
            starts, ends = np.vstack([outline.starts, middles]), np.vstack([middles, outline.ends])
            outline = Outline(self.patches, np.tile(outline.patch, 2), starts, ends)
        columns = zip(*((piece.patch, piece.starts, piece.ends) for piece in pieces), strict=True)
        return Outline(self.patches, *map(np.concatenate, columns))

    def meets(self, squares: Squares, spacing: float) -> Array:
        """Which squares may meet the regions, given the outline `near` them at this ``spacing``."""
        discs = squares.discs(overlap=1.0)
        widened = Discs(discs.centres, discs.radii + spacing / 2)
        meets = widened.counts(point_tree(self.middles())) > 0
        meets[~meets] = is_inside(self.patches, discs.axes[~meets, 2].T)
        return meets

    def points_just_inside(self) -> Vectors:
        """A point of the regions by the start of each segment, and one by its middle."""
        along, points = self.ends - self.starts, []
        for share in CORNER_STEP, 0.5:
            pending = np.arange(len(along))
            for inset in INSETS:
                xy = self.starts + share * along + along[:, ::-1] * (-inset, inset)
                vectors = self[pending]._vectors(xy[pending])
                inside = is_inside(self.patches, vectors)
                points.append(vectors[:, inside])
                pending = pending[~inside]
        return np.hstack(points)
