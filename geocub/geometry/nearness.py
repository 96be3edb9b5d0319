"""Which points lie in a region, or within some distance of it.

Distances are angles on the unit sphere.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.outlines import dense_outlines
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
