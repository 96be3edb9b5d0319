"""Constrained Delaunay triangulation of patches.

GEOS triangulates each patch in its chart, where the edges are straight. The triangles' areas must
add up to the patch's. Where they do not, or the patch has very many vertices, it is cut in two and
each half is tried again.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely
from shapely.errors import GEOSException

from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.patches import Groups, Patches
from geocub.geometry.polygons import polygons_in
from geocub.support.arrays import Array, batches, owners

# GEOS clips ears in more than linear time, so a larger polygon is cut in two first.
MOST_VERTICES = 4000
# Cuts are made off centre, where a symmetric polygon has no vertex.
CUT_AT = 0.4871
MOST_CUTS = 60
# GEOS holds about 400 bytes for each triangle.
VERTICES_AT_ONCE = 50_000


def _doubled_areas(corners: Array) -> Array:
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])


def heights(corners: Array) -> Array:
    """Estimate the least height of flat triangles with corners of shape (triangles, 3, 2)."""
    sides = np.abs(corners - corners[:, [1, 2, 0]]).max(axis=(1, 2))
    return _doubled_areas(corners) / np.maximum(sides, 1e-300)


def _half_boxes(polygon: shapely.Polygon) -> Array:
    """Make two boxes that cut a polygon across the longer side of its bounds, at `CUT_AT`.

    Returns shape (2, 4): the least x and y and the greatest x and y of each.
    """
    bounds = shapely.bounds(polygon)
    size = bounds[2:] - bounds[:2]
    axis = int(np.argmax(size))
    boxes = np.tile(bounds + size.max() * np.array([-1, -1, 1, 1]), (2, 1))
    boxes[0, 2 + axis] = boxes[1, axis] = bounds[axis] + CUT_AT * size[axis]
    return boxes


def _clipped(polygon: shapely.Polygon, cuts: int) -> list[shapely.Polygon]:
    """Pieces small enough to triangulate, by plain clipping, which promises no valid result."""
    if shapely.get_num_coordinates(polygon) <= MOST_VERTICES or cuts == MOST_CUTS:
        return [polygon]
    halves = np.array([shapely.clip_by_rect(polygon, *box) for box in _half_boxes(polygon)])
    return [piece for half in polygons_in(halves)[0] for piece in _clipped(half, cuts + 1)]


def _pieces(polygon: shapely.Polygon, cuts: int) -> Array:
    """Cut a polygon into smaller ones: by clipping if that is valid, else by a slower overlay."""
    with suppress(GEOSException):
        pieces = np.array(_clipped(polygon, cuts))
        lost = abs(shapely.area(pieces).sum() - polygon.area)
        if len(pieces) > 1 and lost <= 1e-13 * polygon.area and shapely.is_valid(pieces).all():
            return pieces
    boxes = np.asarray(shapely.box(*_half_boxes(polygon).T))
    return polygons_in(shapely.intersection(polygon, boxes))[0]


def _delaunay(polygons: Array) -> Array:
    """GEOS's triangles for each polygon, or None where it fails."""
    try:
        return np.asarray(shapely.constrained_delaunay_triangles(polygons))
    except GEOSException:
        if len(polygons) == 1:
            return np.array([None])
        return np.concatenate([_delaunay(half) for half in np.array_split(polygons, 2)])


def triangles_of(polygons: Array, cuts: int = 0) -> tuple[Array, Array]:
    """Triangulate flat Shapely polygons.

    Returns the corners, shape (triangles, 3, 2), polygon after polygon, and the polygon of each
    triangle. ``cuts`` counts how often the polygons have been cut already.
    """
    small = shapely.get_num_coordinates(polygons) <= MOST_VERTICES
    collections = _delaunay(polygons[small])
    source = np.repeat(np.flatnonzero(small), shapely.get_num_geometries(collections))
    # The triangles lie along the fastest axis in memory, which is where arithmetic wants them.
    corners = np.ascontiguousarray(
        shapely.get_coordinates(collections).reshape(-1, 4, 2)[:, :3].T
    ).T
    areas, area = _doubled_areas(corners) / 2, shapely.area(polygons)
    hairline = 1e-15 * np.abs(shapely.bounds(polygons)).max(axis=1)
    lost = np.abs(np.bincount(source, areas, len(polygons)) - area)
    sound = small & (lost <= hairline * shapely.length(polygons) + 1e-14 * area)
    # A tail that rounding left along a seam has no area, and must not receive nodes.
    keep, slight = sound[source], np.flatnonzero(areas <= 1e-14 * area[source])
    if sound.all() and not len(slight):
        return corners, source
    keep[slight] &= heights(corners[slight]) > hairline[source[slight]]
    if cuts == MOST_CUTS and not sound.all():
        raise ValueError("A polygon could not be triangulated. Try make_valid() or simplify().")
    blocks, sources = [corners.T.compress(keep, axis=2)], [source[keep]]
    for number in np.flatnonzero(~sound):
        pieces = _pieces(polygons[number], cuts)
        for run in batches(shapely.get_num_coordinates(pieces), VERTICES_AT_ONCE):
            blocks.append(triangles_of(pieces[run], cuts + 1)[0].T)
            sources.append(np.full(blocks[-1].shape[2], number))
    source = np.concatenate(sources)
    order = np.argsort(source, kind="stable")
    return np.concatenate(blocks, axis=2).take(order, axis=2).T, source[order]


def flat_triangles(polygon: shapely.Polygon) -> Array:
    """Triangulate one flat polygon. Returns the corners, shape (triangles, 3, 2)."""
    return triangles_of(np.array([polygon]))[0]


def triangulate_all(groups: Groups) -> TriangleMesh:
    """Triangulate groups of patches into one mesh, with a region and a local frame for each.

    The patches must all be gnomonic, or all lon-lat. Gnomonic corners become unit vectors, shape
    (3, 3, triangles), in the group's local frame. Lon-lat corners become offsets in degrees from
    its origin, shape (2, 3, triangles).
    """
    patches, origins, group = groups.patches, groups.origins(), owners(groups.offsets)
    flat, patch = triangles_of(patches.shapes)
    measure, charts, frames = _doubled_areas(flat), patches.origins, origins[group]
    if patches.planar[0]:
        points = flat.T.copy()
        points[0] -= 360 * np.round((charts[:, 0] - frames[:, 0]) / 360)[patch]
        points -= frames.T.take(patch, axis=1)[:, None]
        measure *= np.radians(1.0) ** 2
    else:
        points = sphere.from_gnomonic(flat.swapaxes(0, 1))
        measure *= points[2, 0] * points[2, 1] * points[2, 2]
        moved = np.flatnonzero((charts != frames).any(axis=1)[patch])
        if len(moved):
            target, chart = sphere.frame_axes(frames), sphere.frame_axes(charts)
            rotations = np.array([sphere.global_to_local(row, chart) for row in target])
            for run in batches(np.ones(len(moved)), VERTICES_AT_ONCE):
                triangles = moved[run]
                turn = rotations.take(patch[triangles], axis=2)
                points[:, :, triangles] = sphere.global_to_local(
                    points.take(triangles, axis=2), turn
                )
    mesh = TriangleMesh(points, measure, origins, group[patch])
    return mesh if measure.all() else mesh[measure > 0]


def triangulate(patches: Patches) -> TriangleMesh:
    """Triangulate the patches of one feature into a mesh of one region."""
    mesh = triangulate_all(Groups(patches, np.array([0, len(patches)])))
    return replace(mesh, origin=mesh.origin[0])
