"""The cells of projected, rotated, curvilinear and unstructured grids as spherical polygons."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from geocub.arrays import Array
from geocub.geometry import sphere
from geocub.geometry.crs import Globe
from geocub.grids.axes import Axes
from geocub.grids.intervals import graticule_of, line_intervals, longitude_intervals
from geocub.grids.rim import Rim
from geocub.grids.voronoi import voronoi_corners

# Cells along each side of a tile that is made and clipped at once.
TILE = 384
# Radians. Great circles this short stand in for the sides of a projected cell.
SIDE_STEP = 0.005
MOST_STEPS = 16
# A centre this share of a step from where the grid would go on is its true neighbour.
NEIGHBOUR = 0.45
# Cells whose middles agree to this share of their size are one cell, repeated.
REPEAT = 0.02


def _vectors(globe: Globe, x: Array, y: Array) -> Array:
    """Unit vectors of map points; NaN where they are off the map or are fill values."""
    x, y = np.broadcast_arrays(x, y)
    lon, lat = globe.to_lonlat(np.column_stack([x.ravel(), y.ravel()])).T
    known = (np.abs(lon) <= 1080) & (np.abs(lat) <= 90.001)
    lon, lat = np.where(known, [lon, np.clip(lat, -90, 90)], np.nan)
    return sphere.unit_vectors(lon, lat).reshape(3, *x.shape)


def _outlines(lattice: Array, steps: int) -> Array:
    """From points with ``steps`` to a cell's side, each cell's outline: (3, 4 steps, cells)."""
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
    return np.stack(sides, axis=1).reshape(3, 4 * steps, -1)


def _subdivided(edges: Array, steps: int) -> Array:
    return np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, np.arange(len(edges)), edges)


def _projected_tiles(axes: Axes) -> Iterator[tuple[Array, Array]]:
    globe = axes.globe
    if globe.crs.is_geographic:  # A rotated grid can close round its own axis.
        columns, rows = longitude_intervals(axes.x, axes.x_bounds), graticule_of(axes)[1]
    else:
        columns, rows = line_intervals(axes.x, axes.x_bounds), line_intervals(axes.y, axes.y_bounds)
    size = max(np.diff(line.edges)[line.cell >= 0].max() for line in (columns, rows))
    low, high = np.array([columns.edges[[0, -1]], rows.edges[[0, -1]]]).T
    rim = Rim(globe, low, high, size)
    overhangs = not globe.crs.is_geographic and rim.is_crossed()
    size *= globe.crs.axis_info[0].unit_conversion_factor
    radians = size if globe.crs.is_geographic else size / globe.semi_major
    steps = int(min(np.ceil(radians / SIDE_STEP), MOST_STEPS))
    tile = TILE // steps
    for j in range(0, len(rows.cell), tile):
        for i in range(0, len(columns.cell), tile):
            x = _subdivided(columns.edges[i : i + tile + 1], steps)
            y = _subdivided(rows.edges[j : j + tile + 1], steps)
            row, column = rows.cell[j : j + tile, None], columns.cell[i : i + tile]
            exists = ((row >= 0) & (column >= 0)).ravel()
            lattice = np.stack(np.meshgrid(x, y), axis=-1)
            if overhangs:
                lattice = rim.clamped(lattice.reshape(-1, 2)).reshape(lattice.shape)
            corners = _outlines(_vectors(globe, lattice[..., 0], lattice[..., 1]), steps)
            yield (row * len(axes.x) + column).ravel()[exists], corners[..., exists]


def _with_ghosts(centres: Array) -> Array:
    """The centres with one more row and column on each side, joined up across seams and folds."""
    points = centres.reshape(3, -1).T
    points = points[np.isfinite(points[:, 0])]
    tree = KDTree(points, balanced_tree=False)
    for _ in range(2):
        ghosts = []
        for last, before in (centres[:, 0], centres[:, 1]), (centres[:, -1], centres[:, -2]):
            ghost = 2 * last * sphere.dot(last, before) - before
            distance, nearest = tree.query(np.nan_to_num(ghost.T))
            near = distance < NEIGHBOUR * sphere.norm(last - before)
            ghost = np.where(near, points[nearest].T, ghost)
            # A row that is one point lies on a pole, and the grid ends there.
            ghosts.append((last if np.ptp(last, axis=1).max() < 1e-6 else ghost)[:, None])
        centres = np.concatenate([ghosts[0], centres, ghosts[1]], axis=1).swapaxes(1, 2)
    return centres


def _first_copies(points: Array, reach: Array, rank: Array) -> Array:
    """Which points have no copy of better (lower) rank within their reach."""
    distance, other = KDTree(points.T, balanced_tree=False).query(points.T, min(4, len(rank) + 1))
    copies = distance <= reach[:, None]
    return (copies & (np.append(rank, 0)[other] < rank[:, None])).sum(axis=1) == 0


def _listed_cells(axes: Axes) -> tuple[Array, Array]:
    """Cells from two-dimensional or unstructured coordinates, each counted once."""
    centres, cell = _vectors(axes.globe, axes.x, axes.y), np.arange(axes.x.size)
    if axes.x_bounds is not None and axes.y_bounds is not None:
        corners = _vectors(axes.globe, axes.x_bounds, axes.y_bounds).reshape(3, len(cell), -1)
        corners = corners.swapaxes(1, 2).copy()
        for k in range(3, corners.shape[1]):  # Cells with fewer corners end in fill values.
            corners[:, k] = np.where(np.isnan(corners[:, k]), corners[:, k - 1], corners[:, k])
    elif axes.x.ndim == 2 and min(axes.shape) > 1:
        ring = _with_ghosts(centres)
        middles = (ring[:, 1:, 1:] + ring[:, :-1, :-1]) + (ring[:, 1:, :-1] + ring[:, :-1, 1:])
        corners = _outlines(sphere.normalised(middles), 1)
    else:
        centres = centres.reshape(3, -1)
        cell = cell[np.isfinite(centres[0])]
        cell = cell[_first_copies(centres[:, cell], np.full(len(cell), 3e-7), cell)]
        return cell, voronoi_corners(centres[:, cell])

    # Of a halo cell and its original, the one further from the array's border holds the data.
    index = np.indices(axes.shape).reshape(len(axes.shape), -1)
    depth = np.minimum(index, np.array(axes.shape)[:, None] - 1 - index)
    rank = cell - len(cell) * np.minimum(depth, 4).sum(axis=0) * (len(axes.shape) > 1)
    cell = cell[np.isfinite(corners[0]).all(axis=0)]
    corners = corners[..., cell]
    sides = np.sort(sphere.norm(corners - np.roll(corners, 1, axis=1)), axis=0)
    shortest = np.where(sides > 1e-3 * sides[-1], sides, sides[-1]).min(axis=0)
    once = _first_copies(corners.mean(axis=1), REPEAT * shortest, rank[cell])
    return cell[once], corners[..., once]


def cell_tiles(axes: Axes) -> Iterator[tuple[Array, Array]]:
    """Cell numbers with their corners as unit vectors (3, corners, cells), a tile at a time."""
    if axes.separable:
        for cell, corners in _projected_tiles(axes):
            on_map = np.isfinite(corners[0]).all(axis=0)
            yield cell[on_map], corners[..., on_map]
    else:
        cell, corners = _listed_cells(axes)
        for start in range(0, len(cell), TILE * TILE):
            yield cell[start : start + TILE * TILE], corners[..., start : start + TILE * TILE]
