"""The overlap of regions with cells that are spherical polygons.

Each patch of a region has a gnomonic chart, in which great circles are straight lines. The cells
near it are drawn in that chart and intersected with it by GEOS. The areas of the pieces are then
measured on the globe.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.area import patch_areas, polygon_areas
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.planar import with_great_circles
from geocub.geometry.polygons import polygons_in
from geocub.grids.overlap.coverage_table import CellRuns, CoverageTable
from geocub.grids.overlap.spherical_cells import SphericalCells
from geocub.support.arrays import Array, Vectors

# Cells are cut off below this height over a chart's equator, as a share of the radius. Every patch
# stays well above it.
HORIZON = 0.05
# A group of this many cells is clipped cell by cell, and a larger one is halved first.
FEW_CELLS = 400
# An overlap under this share of both the cell and the patch is rounding along a shared side.
TOUCHING = 1e-12


def _above_horizon(corners: Array) -> Array:
    """Cut cells off at `HORIZON`, given their corners (3, corners, cells) in a chart's frame.

    Each corner below it is replaced by the two points where the outline crosses it, so the result
    has twice as many corners.
    """
    below = corners[2] < HORIZON
    moved = []
    for direction in 1, -1:  # along the side that comes from above, and along the one that returns
        inner, outer = np.roll(corners, direction, axis=1), corners
        for _ in range(corners.shape[1]):
            stays = inner[2] >= HORIZON
            outer = np.where(stays, outer, inner)
            inner = np.where(stays, inner, np.roll(inner, direction, axis=1))
        share = (inner[2] - HORIZON) / np.maximum(inner[2] - outer[2], 1e-300)
        moved.append(np.where(below, inner + np.minimum(share, 1) * (outer - inner), corners))
    entering = np.roll(~below, 1, axis=0)
    return np.stack([np.where(entering, *moved), moved[1]], axis=2).reshape(3, -1, corners.shape[2])


def _intersect_cells(
    shape: Any, flat: Array, boxes: Array, cells: Array
) -> Iterator[tuple[Array, Array | None]]:
    """Intersect a shape with cells, halving the set of cells until it is small.

    ``flat`` holds the corners in the chart, (2, corners, cells), and ``boxes`` their bounds, (4,
    cells). Yields cell numbers with their pieces, or with None if they lie wholly inside.

    The bounds are (x min, y min, x max, y max). ``cells`` and the numbers yielded are positions
    along the last axis of both arrays.
    """
    low, high = boxes[:2, cells].min(axis=1), boxes[2:, cells].max(axis=1)
    margin = 1e-3 * (high - low).max()
    window = shapely.box(*(low - margin), *(high + margin))
    if shapely.contains(shape, window):
        yield cells, None
        return
    shape = shapely.multipolygons(polygons_in(np.array([shape & window]))[0])
    if shape is None or shape.is_empty:
        return
    if len(cells) > FEW_CELLS:
        order = np.argpartition(boxes[np.argmax(high - low), cells], len(cells) // 2)
        for half in np.array_split(cells[order], 2):
            yield from _intersect_cells(shape, flat, boxes, half)
        return
    polygons = np.asarray(shapely.polygons(flat[..., cells].T))
    shapely.prepare(shape)
    touched = shapely.intersects(shape, polygons)
    cells, polygons = cells[touched], polygons[touched]
    inside = shapely.contains_properly(shape, polygons)
    yield cells[inside], None
    yield cells[~inside], shapely.intersection(shapely.make_valid(polygons[~inside]), shape)


def _in_chart(corners: Array, origin: Array) -> tuple[Array, Array]:
    """Return the cells that the chart at ``origin`` shows, and their corners (2, k, cells).

    ``corners`` are unit vectors (3, corners, cells), and ``origin`` is (longitude, latitude) in
    degrees. The cells are returned as positions along the last axis. k is the number of corners,
    doubled if any cell had to be cut at `HORIZON`.
    """
    local = sphere.global_to_local(corners, sphere.frame_axes(origin))
    seen = np.flatnonzero((local[2] >= HORIZON).any(axis=0))
    local = local[..., seen]
    if (local[2] < HORIZON).any():
        local = _above_horizon(local)
    return seen, local[:2] / local[2]


def inside_ring(patches: Patches, ring: Vectors) -> Patches:
    """Clip gnomonic patches to a small ring of unit vectors, with shape (3, points)."""
    clipped = np.full(len(patches), None)
    for number, origin in enumerate(patches.origins):
        seen, flat = _in_chart(ring[..., None], origin)
        if len(seen):
            outline = shapely.make_valid(shapely.Polygon(flat[..., 0].T))
            clipped[number] = patches.shapes[number] & outline
    shapes, source = polygons_in(clipped)
    return replace(patches[source], shapes=shapes)


@dataclass(frozen=True)
class ClippedCells:
    """The cells of a batch that lie wholly ``inside`` one patch, and those that it only enters.

    Both are positions in the batch. ``crossed`` has the cell of each of the ``pieces``.
    """

    feature: int
    inside: Array
    crossed: Array
    pieces: Patches


def _clipped(patch: Patches, corners: Array, near: Array) -> ClippedCells:
    """Intersect one patch with the cells of a batch at the positions ``near``.

    ``corners`` holds the unit vectors of the whole batch, with shape (3, corners, cells).
    """
    seen, flat = _in_chart(corners[..., near], patch.origins[0])
    seen, boxes = near[seen], np.concatenate([flat.min(axis=1), flat.max(axis=1)])
    bounds = shapely.bounds(patch.shapes[0])[:, None]
    near = np.flatnonzero(((boxes[:2] < bounds[2:]) & (boxes[2:] > bounds[:2])).all(axis=0))
    whole, cut, pieces = [near[:0]], [near[:0]], [np.empty(0, dtype=object)]
    for cells, clipped in _intersect_cells(patch.shapes[0], flat, boxes, near) if len(near) else ():
        (whole if clipped is None else cut).append(cells)
        if clipped is not None:
            pieces.append(clipped)
    shapes, source = polygons_in(np.concatenate(pieces))
    copies = replace(patch[np.zeros(len(shapes), dtype=int)], shapes=shapes)
    inside, crossed = seen[np.concatenate(whole)], seen[np.concatenate(cut)][source]
    return ClippedCells(int(patch.feature[0]), inside, crossed, copies)


def clip(
    patches: Patches, batches: Iterable[SphericalCells]
) -> Iterator[tuple[SphericalCells, ClippedCells]]:
    """Intersect each batch with each patch near it, and yield the batch with the result."""
    patches = with_great_circles(patches)
    centres, radii = patches.caps()
    for batch in batches:
        cell, corners, _ = batch
        if not len(cell):
            continue
        middles = sphere.normalised(corners.sum(axis=1))
        sizes = 2 * np.arcsin(
            np.minimum(sphere.norm(corners - middles[:, None]).max(axis=0) / 2, 1)
        )
        hub = middles[:, len(cell) // 2, None]
        reach = (sphere.angle_between(middles, hub) + sizes).max()
        cosine, sine = np.cos(sizes), np.sin(sizes)
        for number in np.flatnonzero(sphere.angle_between(centres, hub) <= radii + reach):
            radius = radii[number] + 1e-7
            limit = np.cos(radius) * cosine - np.sin(radius) * sine
            near = np.flatnonzero(centres[:, number] @ middles >= limit)
            if len(near):
                yield batch, _clipped(patches[number : number + 1], corners, near)


def clipped_tables(
    patches: Patches, batches: Iterable[SphericalCells], measure: Measure, shape: tuple[int, ...]
) -> Iterator[CoverageTable]:
    """Yield the coverage table of each patch and batch, in a grid of this ``shape``.

    A table lists each overlap's region, cell, share of the cell, and area in the units of
    ``measure``.
    """
    for (cell, corners, portion), clipped in clip(patches, batches):
        areas = patch_areas(clipped.pieces, measure)
        cell_area = polygon_areas(corners[..., clipped.crossed], measure)
        real = (areas > TOUCHING * np.minimum(cell_area, areas.sum())) & (cell_area > 0)
        which = np.append(clipped.inside, clipped.crossed[real])
        share = np.append(
            np.ones(len(clipped.inside)), np.minimum(areas[real] / cell_area[real], 1)
        )
        areas = np.append(polygon_areas(corners[..., clipped.inside], measure), areas[real])
        share *= np.broadcast_to(portion, cell.shape)[which]
        listed = CellRuns(np.full(len(which), clipped.feature), cell[which], share, areas)
        yield CoverageTable(shape, listed, CellRuns.none())
