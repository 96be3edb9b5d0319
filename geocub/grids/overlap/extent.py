"""The extent and cell size of a grid, for messages and for `describe_grid`."""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.grids.cells import CellPolygons, Cells, GatheredCells, evenly_spaced, vectors_of
from geocub.grids.healpix import HealpixPixels
from geocub.grids.overlap.intervals import Intervals, graticule_of, intervals_of
from geocub.support.arrays import Array

# Points along each axis of a map, and cells of any other grid, that are looked at.
LINES, PROBES = 257, 400_000


class Extent(NamedTuple):
    """Bounds in degrees. Across the antimeridian, ``east`` is over 180."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        west, south, east, north = (f"{round(bound, 6) + 0.0:.7g}" for bound in self)
        return f"longitude {west} to {east}, latitude {south} to {north}"


def _span(line: Intervals) -> tuple[float, float]:
    """Return the first and last edge of the cells along one axis."""
    used = np.flatnonzero(line.cell >= 0)
    return line.edges[used[0]], line.edges[used[-1] + 1]


def _from_west(west: float, width: float, south: float, north: float) -> Extent:
    west = -180.0 if width > 360 - 1e-4 else float((west + 180) % 360 - 180)
    return Extent(west, float(south), west + min(float(width), 360.0), float(north))


def _extent_of_points(points: Array, spacing: float) -> Extent:
    """Bound unit vectors (3, points). Gaps of up to ``spacing`` radians count as covered."""
    lon, lat = sphere.to_lonlat(*points[:, np.isfinite(points[0])])
    if not len(lon):
        return Extent(*[np.nan] * 4)
    order = np.argsort(lon)
    gaps = np.diff(lon[order], append=lon[order[0]] + 360)
    widest, reach = int(np.argmax(gaps)), np.degrees(spacing)
    if gaps[widest] > reach / max(float(sphere.cos_lat(lat[order[widest]])), 0.05):
        west = lon[order[(widest + 1) % len(lon)]]
        return _from_west(west, 360 - gaps[widest], lat.min(), lat.max())
    south, north = (
        pole if abs(pole - end) < reach else end
        for pole, end in ((-90, lat.min()), (90, lat.max()))
    )
    return _from_west(-180, 360, south, north)


def _spacing(points: Array) -> float:
    """Return the median angle from a point to its nearest neighbour, in radians."""
    points = np.unique(points[:, np.isfinite(points[0])], axis=1).T
    if len(points) < 2:
        return np.nan
    tree = KDTree(points, balanced_tree=False)
    return float(
        np.median(np.asarray(tree.query(points[evenly_spaced(len(points), 2000)], 2)[0])[:, 1])
    )


def _sampled_centres(cells: Cells) -> tuple[Array, Array]:
    chosen = evenly_spaced(prod(cells.shape), PROBES)
    return chosen, vectors_of(cells.globe, cells.x.flat[chosen], cells.y.flat[chosen])


def extent_of(cells: Cells) -> Extent:
    """Bound a grid: by the edges of its cells where those are known, and else by their centres."""
    if cells.is_graticule:
        (west, east), (south, north) = map(_span, graticule_of(cells))
        return _from_west(west, east - west, south, north)
    if cells.separable:
        x, y = (np.linspace(*_span(line), LINES) for line in intervals_of(cells))
        points = vectors_of(cells.globe, x, y[:, None]).reshape(3, -1)
        return _extent_of_points(points, 2 * _spacing(points))
    chosen, points = _sampled_centres(cells)
    spacing = _spacing(points)
    if isinstance(cells.footprint, CellPolygons):
        corners = cells.footprint.corners
        points = corners[..., evenly_spaced(corners.shape[2], PROBES)].reshape(3, -1)
    elif cells.x_bounds is not None and cells.y_bounds is not None:
        x, y = (
            bounds.reshape(cells.x.size, -1)[chosen] for bounds in (cells.x_bounds, cells.y_bounds)
        )
        corners = vectors_of(cells.globe, x, y)[:, np.isfinite(points[0])]
        points = np.hstack([points, corners.reshape(3, -1)])
    return _extent_of_points(points, 1.5 * spacing)


def cell_size(cells: Cells) -> str:
    """Say in words how large a typical cell is, in the grid's own units if it has axes."""
    if isinstance(cells.footprint, GatheredCells):
        return cell_size(cells.footprint.whole)
    if cells.separable:
        lines = graticule_of(cells) if cells.is_graticule else intervals_of(cells)
        x, y = (np.median(np.diff(line.edges)[line.cell >= 0]) for line in lines)
        unit = "degree" if cells.is_graticule else cells.globe.crs.axis_info[0].unit_name
        return f"{x:.5g} by {y:.5g} {'m' if unit == 'metre' else unit.replace('degree', 'degrees')}"
    if isinstance(cells.footprint, HealpixPixels):
        angle = float(np.median(cells.footprint.reach)) * np.sqrt(np.pi / 3)
    else:
        angle = _spacing(vectors_of(cells.globe, cells.x, cells.y).reshape(3, -1))
    size = f"{angle * cells.globe.semi_major / 1e3:.3g}"
    return f"about {float(size):g} km"
