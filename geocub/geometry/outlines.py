"""The outlines of patches as closely spaced points, for extents and for drawing.

A feature may have been cut into several patches, and those cuts are no part of its true outline.
"""

from dataclasses import replace

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices
from geocub.support.arrays import Array, expand, offsets_of, runs

# Radians. An edge with the same feature this far beyond it is a cut, not an outline.
BESIDE = 1e-9


def dense_outlines(patches: Patches, step: float) -> Vertices:
    """Trace the patches' rings in degrees, with vertices at most ``step`` radians apart."""
    vertices = Vertices.of(patches.shapes)
    xy, owner = vertices.xy, vertices.owner
    flat = patches.planar[owner]
    following = np.arange(len(xy))
    following[vertices.edges] += 1
    vectors = sphere.from_gnomonic(xy)
    arcs = sphere.angle_between(vectors, vectors[:, following])
    lengths = np.where(flat, np.radians(np.abs(xy[following] - xy).sum(axis=1)), arcs)
    counts = np.maximum(np.ceil(lengths / step), 1).astype(int)
    vertex, place = expand(counts)
    share = place / counts[vertex]
    # Equal angles along a great circle are unequal steps in the chart.
    arc = np.maximum(arcs[vertex], 1e-100)
    near, far = (
        np.sin((1 - share) * arc) * vectors[2, vertex],
        np.sin(share * arc) * vectors[2, following[vertex]],
    )
    share = np.where(flat[vertex], share, far / (near + far))[:, None]
    points = xy[vertex] + share * (xy[following] - xy)[vertex]
    lonlat = patches.to_lonlat(points, owner[vertex])
    return Vertices(lonlat, offsets_of(counts)[vertices.ring_offsets], vertices.polygon_offsets)


def lonlat_extent(patches: Patches) -> tuple[float, float, float, float]:
    """Find the patches' west, south, east and north bounds in degrees.

    Across the antimeridian, east is over 180.
    """
    if not len(patches):
        raise ValueError("No row has any area, so there is no extent. Give at least one polygon.")
    outlines = dense_outlines(patches, 1e-3)
    lon, lat = outlines.xy.T
    poles = locate(patches, np.zeros(2), np.array([-90.0, 90.0]), slack=0) >= 0
    south, north = np.where(poles, (-90, 90), (lat.min(), lat.max()))
    # Every meridian through the region meets an edge, so the widest stretch without one is outside.
    start, end = lon[outlines.edges], lon[outlines.edges + 1]
    away = np.abs(lat[outlines.edges]) + np.abs(lat[outlines.edges + 1]) < 180 - 1e-9
    away |= patches.planar[outlines.owner[outlines.edges]]
    step = sphere.wrap(end - start)[away]
    low = sphere.wrap(start[away] + np.minimum(step, 0))
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate((low + np.abs(step))[order])
    gaps = np.append(low[1:], low[0] + 360) - np.maximum(high, high[-1] - 360)
    widest = int(np.argmax(gaps))
    if gaps[widest] < 1e-6:
        return -180.0, south, 180.0, north
    west = low[(widest + 1) % len(low)]
    return west, south, west + 360 - gaps[widest], north


def outer_lines(patches: Patches, step: float) -> list[Array]:
    """Trace one feature's outline, without the cuts between its patches and the map's seam.

    Each line has shape (vertices, 2), in degrees, with vertices at most ``step`` radians apart.
    """
    outlines = dense_outlines(
        replace(patches, shapes=shapely.orient_polygons(patches.shapes)), step
    )
    edges, points = outlines.edges, sphere.unit_vectors(*outlines.xy.T)
    a, b = points[:, edges], points[:, edges + 1]
    length = sphere.norm(b - a)
    # The inside is on the left, so look just to the right of each edge's middle.
    beside = sphere.normalised(a + b) + sphere.normalised(sphere.cross(b - a, a)) * BESIDE
    flat = patches.planar[outlines.owner[edges]]
    middle, along = (
        (outlines.xy[edges] + outlines.xy[edges + 1]) / 2,
        outlines.xy[edges + 1] - outlines.xy[edges],
    )
    right = along[:, ::-1] * (1, -1) / np.maximum(np.hypot(*along.T), 1e-300)[:, None]
    lon, lat = np.where(flat, (middle + np.degrees(BESIDE) * right).T, sphere.to_lonlat(*beside))
    edges = edges[(length > 1e-14) & (locate(patches, lon, lat, slack=0) < 0)]
    return [
        outlines.xy[edges[run][0] : edges[run][-1] + 2]
        for run in runs(edges - np.arange(len(edges)))
    ]
