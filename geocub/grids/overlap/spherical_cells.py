"""The cells of any grid as spherical polygons for clipping, in batches that fit in memory.

Their corners come from the axes of a map, from CF bounds or from the grid's footprint, or are
estimated from the centres.

A *lattice* is a 2-D array of points along the cells' sides. A *halo* cell is a copy of another,
which ocean models add along the border of the array.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.grids.cells import CellPolygons, Cells, vectors_of
from geocub.grids.healpix import HealpixPixels
from geocub.grids.overlap.corners import estimated_corners, voronoi_corners
from geocub.grids.overlap.coverage_table import Window
from geocub.grids.overlap.rectilinear import ProjectionDomain, RectilinearGrid
from geocub.support.arrays import Array

# Cells along each side of a batch that is made and clipped at once.
BATCH_SIDE = 384
# Radians. Great circles this short stand in for the sides of a projected cell.
SIDE_STEP = 0.005
# The most great circles that stand in for one side of a projected cell.
MAX_STEPS = 16
# Cells whose middles agree to this share of their size are one cell, repeated.
REPEAT = 0.02
# Corners that enclose under this share of what another order would are listed out of turn.
BOW_TIE = 0.3


class SphericalCells(NamedTuple):
    """Some cells' numbers, and their corners as unit vectors with shape (3, corners, cells)."""

    cell: Array
    corners: Array
    # The share of each cell that its polygon covers, where the edge of the map cuts the cell.
    portion: Array | float = 1.0


def _outlines(lattice: Array, steps: int) -> Array:
    """Collect each cell's outline from a lattice (components, y, x) with ``steps`` to a side.

    The result has shape (components, 4 steps, cells).
    """
    up, down = np.arange(steps), np.arange(steps, 0, -1)
    rows, columns = (
        np.concatenate(way)
        for way in ([0 * up, up, 0 * up + steps, down], [up, 0 * up + steps, down, 0 * up])
    )
    height, width = lattice.shape[1] - steps, lattice.shape[2] - steps
    sides = [
        lattice[:, j : j + height : steps, i : i + width : steps]
        for j, i in zip(rows, columns, strict=True)
    ]
    return np.stack(sides, axis=1).reshape(len(lattice), 4 * steps, -1)


def _subdivided(edges: Array, steps: int) -> Array:
    """Divide each interval between ``edges`` into ``steps`` equal parts; return all the edges."""
    return np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, np.arange(len(edges)), edges)


def _planar_areas(rings: Array) -> Array:
    """Measure the unsigned areas of rings (points, cells, 2) in the plane."""
    x, y = np.moveaxis(rings - rings[:1], -1, 0)
    return np.abs((x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0)) / 2


def _batches_in_domain(
    domain: ProjectionDomain, cell: Array, lattice: Array, steps: int, overhangs: bool
) -> Iterator[SphericalCells]:
    """Yield the whole cells of a lattice (2, y, x), then those that the edge of the map cuts.

    The lattice is in map units, with ``steps`` segments to a cell's side. ``cell`` has each cell's
    number in the grid, or -1 for none. ``overhangs`` says whether the grid reaches beyond the edge
    of the map.
    """
    corners = _outlines(vectors_of(domain.globe, *lattice), steps)
    held = np.isfinite(corners[0]) & (cell >= 0)
    if overhangs:
        on_map = domain.holds(lattice.reshape(2, -1).T).reshape(1, *lattice.shape[1:])
        held &= _outlines(on_map, steps)[0]
    whole = held.all(axis=0)
    yield SphericalCells(cell[whole], corners[..., whole])
    if overhangs and len(parted := np.flatnonzero(held.any(axis=0) & ~whole)):
        rings = np.moveaxis(_outlines(lattice, steps)[..., parted], 0, -1)
        parts = domain.cut(rings, held[:, parted])
        portion = _planar_areas(parts) / _planar_areas(rings)
        corners = vectors_of(domain.globe, parts[..., 0], parts[..., 1])
        real = np.isfinite(corners[0]).all(axis=0) & (portion > 1e-9)
        yield SphericalCells(cell[parted[real]], corners[..., real], portion[real])


def map_batches(
    grid: RectilinearGrid,
    width: int,
    windows: Sequence[Window] | None = None,
    side_step: float = SIDE_STEP,
) -> Iterator[SphericalCells]:
    """Yield the cells of a rectilinear grid with ``width`` columns, or of some of its windows.

    Curved sides are followed by great circles of about ``side_step`` radians.
    """
    domain = grid.domain
    overhangs = not grid.globe.crs.is_geographic and domain.is_crossed()
    steps = int(min(np.ceil(domain.size * grid.radians / side_step), MAX_STEPS))
    span, whole = (
        BATCH_SIDE // steps,
        (slice(0, len(grid.rows.cell)), slice(0, len(grid.columns.cell))),
    )
    for window in [whole] if windows is None else windows:
        sides = (
            [slice(k, min(k + span, side.stop)) for k in range(side.start, side.stop, span)]
            for side in window
        )
        for down, across in product(*sides):
            rows, columns = grid.rows[down], grid.columns[across]
            x, y = _subdivided(columns.edges, steps), _subdivided(rows.edges, steps)
            exists = (rows.cell[:, None] >= 0) & (columns.cell >= 0)
            cell = np.where(exists, rows.cell[:, None] * width + columns.cell, -1).ravel()
            yield from _batches_in_domain(
                domain, cell, np.array(np.meshgrid(x, y)), steps, overhangs
            )


def _first_copies(points: Array, reach: Array, rank: Array) -> Array:
    """Mark the points (3, points) that have no point of lower ``rank`` within their ``reach``.

    ``reach`` is a chord of the unit sphere. It, ``rank`` and the result have shape (points,). Only
    the four nearest points, the point itself included, are looked at.
    """
    distance, other = KDTree(points.T, balanced_tree=False).query(points.T, min(4, len(rank) + 1))
    copies = distance <= reach[:, None]
    return (copies & (np.append(rank, 0)[other] < rank[:, None])).sum(axis=1) == 0


def _untangled(corners: Array) -> Array:
    """Put the corners of quadrilaterals in order round them, where a file lists them row by row.

    ``corners`` and the result are unit vectors with shape (3, 4, cells).
    """
    orders = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])
    areas = np.array(
        [
            sphere.norm(sphere.cross(corners[:, c] - corners[:, a], corners[:, d] - corners[:, b]))
            for a, b, c, d in orders
        ]
    )
    # A bow tie has next to no area. A concave cell keeps its order.
    best = np.where(areas[0] < BOW_TIE * areas.max(axis=0), areas.argmax(axis=0), 0)
    return np.take_along_axis(corners, orders[best].T[None], axis=1) if best.any() else corners


def _bounded_corners(cells: Cells, centres: Array, x: Array, y: Array) -> Array:
    """Turn CF bounds into corners (3, corners, cells), and estimate those that are missing.

    x and y are the bounds, (*grid shape, corners), in the units of the CRS. ``centres`` (3, *grid
    shape) and the result are unit vectors.
    """
    corners = vectors_of(cells.globe, x, y).reshape(3, cells.x.size, -1).swapaxes(1, 2).copy()
    if corners.shape[1] == 4:
        corners = _untangled(corners)
        lost = np.isnan(corners[0]).any(axis=0) & np.isfinite(centres[0]).ravel()
        if _is_array(cells) and lost.any():
            corners[..., lost] = estimated_corners(centres)[..., lost]
    for k in range(3, corners.shape[1]):  # Cells with fewer corners end in fill values.
        corners[:, k] = np.where(np.isnan(corners[:, k]), corners[:, k - 1], corners[:, k])
    corners[..., np.isnan(centres[0]).ravel()] = np.nan
    return corners


def _is_array(cells: Cells) -> bool:
    """Tell whether cells that are neighbours in the array are neighbours on the globe."""
    return cells.x.ndim > 1 and min(cells.shape[-2:]) > 1


def _listed_cells(cells: Cells) -> tuple[Array, Array]:
    """Return the numbers and corners of curvilinear or unstructured cells, without repeats."""
    centres, cell = vectors_of(cells.globe, cells.x, cells.y), np.arange(cells.x.size)
    if cells.x_bounds is not None and cells.y_bounds is not None:
        corners = _bounded_corners(cells, centres, cells.x_bounds, cells.y_bounds)
    elif _is_array(cells):
        corners = estimated_corners(centres)
    else:
        centres = centres.reshape(3, -1)
        cell = cell[np.isfinite(centres[0])]
        cell = cell[_first_copies(centres[:, cell], np.full(len(cell), 3e-7), cell)]
        return cell, voronoi_corners(centres[:, cell])

    # Of a halo cell and its original, the one further from the array's border holds the data.
    index = np.indices(cells.shape).reshape(len(cells.shape), -1)
    depth = np.minimum(index, np.array(cells.shape)[:, None] - 1 - index)
    rank = cell - len(cell) * np.minimum(depth, 4).sum(axis=0) * (len(cells.shape) > 1)
    cell = cell[np.isfinite(corners[0]).all(axis=0)]
    corners = corners[..., cell]
    sides = np.sort(sphere.norm(corners - np.roll(corners, 1, axis=1)), axis=0)
    shortest = np.where(sides > 1e-3 * sides[-1], sides, sides[-1]).min(axis=0)
    once = _first_copies(corners.mean(axis=1), REPEAT * shortest, rank[cell])
    return cell[once], corners[..., once]


def _pixel_batches(pixels: HealpixPixels) -> Iterator[tuple[Array, Array]]:
    """Yield batches of HEALPix pixels: numbers, and outlines as unit vectors (3, points, cells)."""
    steps = int(min(np.ceil(pixels.reach.max() / SIDE_STEP), 4 * MAX_STEPS))
    cell, count = np.arange(len(pixels.reach)), BATCH_SIDE * BATCH_SIDE // steps
    for run in (slice(start, start + count) for start in range(0, len(cell), count)):
        yield cell[run], sphere.unit_vectors(*pixels.outlines(run, steps))


def _batches(cells: Cells) -> Iterator[tuple[Array, Array]]:
    """Yield batches of cell numbers and corners (3, corners, cells), with any holes still in."""
    if isinstance(cells.footprint, HealpixPixels):
        yield from _pixel_batches(cells.footprint)
    else:
        pieces = cells.footprint
        cell, corners = (
            (pieces.owner, pieces.corners)
            if isinstance(pieces, CellPolygons)
            else _listed_cells(cells)
        )
        for start in range(0, len(cell), BATCH_SIDE * BATCH_SIDE):
            yield (
                cell[start : start + BATCH_SIDE * BATCH_SIDE],
                corners[..., start : start + BATCH_SIDE * BATCH_SIDE],
            )


def cell_batches(cells: Cells) -> Iterator[SphericalCells]:
    """Yield the cells of a grid that is not rectilinear, leaving out its holes."""
    try:
        for cell, corners in _batches(cells):
            placed = np.isfinite(corners[0]).all(axis=0)
            yield SphericalCells(cell[placed], corners[..., placed])
    except MemoryError as error:
        raise ValueError(
            f"The outlines of this grid's {cells.x.size:,} cells do not fit in memory. Select the "
            "part of the grid that lies round the regions."
        ) from error
