"""Which points lie in a region or within some distance of it, and where its nearest boundary is.

Distances are angles on the unit sphere. The search for rules with the fewest nodes asks about every
node at every step, so a feature can be prepared for fast repeated queries.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.outlines import dense_outlines, outer_lines
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array, Vectors

# Radians. Over this length a parallel strays from its great circle by under a metre.
STEP = 1e-3
# Pieces of outline, nearest by their middles, among which the nearest one is looked for.
CANDIDATES = 24


def may_reach(patches: Patches, centre: Vectors, radius: float) -> Array:
    """Mark the patches that may meet a spherical cap, shape (patches,). None that does is missed.

    The cap has a global unit vector as its ``centre``, and its ``radius`` in radians.
    """
    reaches, flat = np.ones(len(patches), dtype=bool), patches.planar
    shapely.prepare(patches.shapes)
    if flat.any():
        (lon, lat), rise = sphere.to_lonlat(*centre), np.degrees(radius)
        width = rise / sphere.cos_lat(abs(lat) + rise) if abs(lat) + rise < 90 else np.inf
        lon = sphere.wrap(lon, patches.origins[flat, 0]) + np.array([[-360], [0], [360]])
        boxes = shapely.box(lon - min(width, 180), lat - rise, lon + min(width, 180), lat + rise)
        reaches[flat] = shapely.intersects(patches.shapes[flat], boxes).any(axis=0)
    if len(curved := np.flatnonzero(~flat)):
        local = sphere.global_to_local(centre[:, None], sphere.frame_axes(patches.origins[curved]))
        angle = np.arctan2(np.hypot(local[0], local[1]), local[2])
        seen = angle + radius < 1.5
        curved, angle, (x, y, z) = curved[seen], angle[seen], local[:, seen]
        # The chart stretches most on the side away from its origin.
        reach = np.tan(angle + radius) - np.tan(angle)
        reaches[curved] = shapely.dwithin(
            patches.shapes[curved], shapely.points(x / z, y / z), reach
        )
    return reaches


def distances_to(patches: Patches, lon: Array, lat: Array, limit: float) -> Array:
    """Measure the distance in radians from each point to the nearest patch, shape (points,).

    ``lon`` and ``lat`` are in degrees. The distance is 0 inside, and infinite beyond ``limit``
    radians.
    """
    distances = np.where(locate(patches, lon, lat) >= 0, 0.0, np.inf)
    outside = np.flatnonzero(np.isinf(distances) & np.isfinite(lon + lat))
    if not (len(outside) and limit):
        return distances
    step = min(STEP, max(patches.caps()[1].max() / 200, 1e-9))
    outlines = dense_outlines(patches, step)
    vertices = sphere.unit_vectors(*outlines.xy.T)
    starts, ends = vertices[:, outlines.edges], vertices[:, outlines.edges + 1]
    tree = KDTree(((starts + ends) / 2).T, balanced_tree=False)
    points = sphere.unit_vectors(lon[outside], lat[outside])
    near = np.isfinite(tree.query(points.T, distance_upper_bound=limit + step)[0])
    outside, points = outside[near], points[:, near, None]
    edge = np.asarray(tree.query(points[..., 0].T, list(range(1, min(CANDIDATES, tree.n) + 1)))[1])
    start, along = starts[:, edge], (ends - starts)[:, edge]
    share = sphere.dot(points - start, along) / np.maximum(sphere.dot(along, along), 1e-300)
    feet = sphere.normalised(start + np.clip(share, 0, 1) * along)
    angles = sphere.angle_between(points, feet).min(axis=1)
    distances[outside] = np.where(angles <= limit, angles, np.inf)
    return distances


def point_tree(vectors: Vectors) -> KDTree:
    """Index unit vectors (3, points) for searches by distance."""
    return KDTree(vectors.T, leafsize=32, balanced_tree=False)


# The outline is cut into chords of at most this share of the largest patch's angular radius.
CHORD = 1 / 40
# Chords, nearest by their middles, among which the nearest one is looked for.
CHORD_CANDIDATES = 6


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
        count, each = min(CHORD_CANDIDATES, self.middles.n), np.arange(points.shape[1])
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
