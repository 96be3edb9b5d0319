"""Fast repeated queries of one feature: is a point inside, and where is the nearest boundary?

The search for rules with the fewest nodes moves the nodes about, and asks both questions of every
node at every step.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.outlines import outer_lines
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array, Vectors

# The outline is cut into chords of at most this share of the largest patch's angular radius.
CHORD = 1 / 40
# Chords, nearest by their middles, among which the nearest one is looked for.
CANDIDATES = 6


@dataclass(frozen=True)
class Enclosure:
    """The patches of one feature, indexed for queries.

    All points are unit vectors, shape (3, points), in the local frame whose axes point east, north
    and up at ``origin``, which is (lon, lat) in degrees.
    """

    patches: Patches
    origin: Array
    # For each patch: the centre (3, patches) of a spherical cap round it, the cosine (patches,) of
    # the cap's radius, and the rotation (3, 3, patches) from this frame to that at its own origin.
    centres: Vectors
    cosines: Array
    rotations: Array
    # The outline as straight chords, without the seams between patches: the start of each and the
    # vector to its end, both (3, chords), and a tree of their midpoints.
    starts: Vectors
    chords: Vectors
    middles: KDTree

    @classmethod
    def of(cls, patches: Patches, origin: Array) -> "Enclosure":
        """Index the patches for points in the frame at ``origin``."""
        axes, (centres, radii) = sphere.frame_axes(origin), patches.caps()
        rotations = np.einsum("ikp,jk->ijp", sphere.frame_axes(patches.origins), axes)
        # Where the two frames are the same, an exact identity keeps all digits of a tiny patch.
        rotations[:, :, (patches.origins == origin).all(axis=1)] = np.eye(3)[..., None]
        lines = [
            sphere.to_local(line[:, 0], line[:, 1], origin)
            for line in outer_lines(patches, CHORD * min(radii.max(), 1.0))
        ]
        starts = np.hstack([np.empty((3, 0)), *(line[:, :-1] for line in lines)])
        chords = np.hstack([np.empty((3, 0)), *map(np.diff, lines)])
        cosines = np.cos(np.minimum(radii, np.pi)) - 1e-14
        middles = KDTree((starts + chords / 2).T, balanced_tree=False)
        shapely.prepare(patches.shapes)
        return cls(patches, origin, axes @ centres, cosines, rotations, starts, chords, middles)

    def contains(self, points: Vectors) -> Array:
        """Tell whether each point is in the interior of a patch, shape (points,)."""
        patch, point = np.nonzero(self.centres.T @ points >= self.cosines[:, None])
        if self.patches.planar[0]:
            lon, lat = sphere.from_local(points, self.origin)
            x, y = sphere.wrap(lon[point], self.patches.origins[patch, 0]), lat[point]
        else:
            east, north, up = np.einsum("ijp,jp->ip", self.rotations[:, :, patch], points[:, point])
            up = np.where(up > 0, up, np.nan)
            x, y = east / up, north / up
        inside = np.zeros(points.shape[1], dtype=bool)
        inside[point[shapely.contains_xy(self.patches.shapes[patch], x, y)]] = True
        return inside

    def rounded(self, points: Vectors) -> Vectors:
        """Round the points as writing them in float64 longitude and latitude does."""
        return sphere.to_local(*sphere.from_local(points, self.origin), self.origin)

    def nearest_boundary(self, points: Vectors) -> tuple[Vectors, Array]:
        """Find the direction and distance from the nearest point of the boundary to each point.

        Returns unit tangent vectors, shape (3, points), and distances in radians, shape (points,).
        They serve to steer points near the boundary, and are not exact: `contains` decides what is
        inside. On the whole globe, which has no boundary, the distance is infinite.
        """
        count, each = min(CANDIDATES, self.middles.n), np.arange(points.shape[1])
        if not count:
            return np.zeros_like(points), np.full(len(each), np.inf)
        near = np.reshape(self.middles.query(points.T, count)[1], (len(each), count))
        offsets, chords = points[..., None] - self.starts[:, near], self.chords[:, near]
        share = sphere.dot(offsets, chords) / np.maximum(sphere.dot(chords, chords), 1e-300)
        offsets -= np.clip(share, 0, 1) * chords
        # A chord runs below the surface, and that depth is no distance from the outline.
        offsets -= sphere.dot(offsets, points[..., None]) * points[..., None]
        nearest = offsets[:, each, sphere.dot(offsets, offsets).argmin(axis=1)]
        return sphere.normalised(nearest), sphere.norm(nearest)
