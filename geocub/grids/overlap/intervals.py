"""The cell edges along one axis of a grid, from its bounds or its centres.

An axis becomes rising intervals, each of which belongs to one cell or is a hole. Without bounds,
edges lie half way between centres. Repeated centres count once, and a step much longer than its
neighbours is a hole where cells were dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geocub.geometry.sphere import wrap
from geocub.grids.cells import FLOAT32_ROUNDING, Cells
from geocub.support.arrays import Array, expand, runs

# Coordinates within this share of a cell, or within float32 rounding, are the same place.
SAME = 1e-3
# A gap of more than this many neighbouring steps lies outside the grid.
GAP = 1.5
# Steps that agree to this share are even. A Gaussian grid's differ by 1%.
EVEN = 0.02
# Each step of a smoothly stretched axis is within this factor of the next.
SMOOTH = 1.25
# A last row nearer to the pole than this many steps reaches it. A Gaussian grid's is at 0.77.
TO_POLE = 0.9


@dataclass(frozen=True)
class Intervals:
    """``cell[k]`` is the cell between ``edges[k]`` and ``edges[k + 1]``, or -1 for none."""

    edges: Array
    cell: Array

    def at(self, values: Array) -> Array:
        """Find the interval that holds each value. Values beyond the ends get the end intervals."""
        # Unlike searchsorted, interp starts each search from the last, as suits an outline.
        place = np.interp(values, self.edges, np.arange(len(self.edges), dtype=float))
        return np.minimum(place.astype(np.intp), len(self.cell) - 1)


def _distinct(values: Array, close: float) -> Array:
    """Return the indices that sort values, with only the first of any that are ``close``."""
    order = np.argsort(values, kind="stable")
    return np.minimum.reduceat(
        order, np.flatnonzero(np.diff(values[order], prepend=-np.inf) > close)
    )


def _closeness(values: Array, sizes: Array) -> float:
    """Choose the distance below which two coordinates are the same, given the cells' sizes."""
    size = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0
    return min(max(SAME * size, FLOAT32_ROUNDING * np.abs(values).max()), 0.25 * size)


def _dropped_from_even(steps: Array) -> Array:
    """Mark the long steps of an otherwise even axis; none if the other steps are uneven."""
    usual = np.quantile(steps, 0.5, method="lower")
    long = steps > GAP * usual
    if np.abs(steps[~long] / usual - 1).max() > EVEN or (~long).sum() < 2:
        return np.zeros(len(steps), dtype=bool)
    for run in runs(long):
        # Three or more long steps are a coarser stretch, unless they jump about by whole cells.
        cells = steps[run] / usual
        changes = np.diff(cells.round())
        whole = np.abs(cells / cells.round() - 1).max() < EVEN
        long[run] &= len(cells) <= 2 or (whole and changes.min() < 0 < changes.max())
    return long


def _dropped_from_smooth(steps: Array) -> Array:
    """Mark steps over `GAP` times both neighbours, if the rest of the axis changes smoothly."""
    beside = np.pad(steps, 1, constant_values=np.inf)
    long = steps > GAP * np.maximum(beside[:-2], beside[2:])
    ratios = (steps[1:] / steps[:-1])[~long[1:] & ~long[:-1]]
    return long & (len(ratios) > 2 * long.sum() and np.abs(np.log(ratios)).max() < np.log(SMOOTH))


def dropped_steps(steps: Array) -> Array:
    """Mark the steps of an even or smoothly stretched axis that pass over dropped cells."""
    return _dropped_from_even(steps) | _dropped_from_smooth(steps)


def _between_centres(centres: Array, cell: Array) -> Intervals:
    """Put edges half way between rising centres, with a hole wherever cells were dropped.

    ``cell`` has the number of each centre's cell along the grid's own axis.
    """
    if len(centres) < 2:
        raise ValueError(
            "The grid has one cell along an axis and no bounds, so the cell's size is unknown. "
            "Select at least two cells, or pass a Dataset with CF bounds."
        )
    steps = np.diff(centres)
    dropped = dropped_steps(steps)
    holes, kept = np.flatnonzero(dropped), np.flatnonzero(~dropped)
    following = np.searchsorted(kept, holes)
    resumes = centres[holes + 1] - steps[kept[np.minimum(following, len(kept) - 1)]] / 2
    steps[holes] = steps[kept[np.maximum(following - 1, 0)]]
    edges = np.append(centres[0] - steps[0] / 2, centres + np.append(steps, steps[-1]) / 2)
    return Intervals(np.insert(edges, holes + 2, resumes), np.insert(cell, holes + 1, -1))


def _from_bounds(low: Array, high: Array, cell: Array) -> Intervals:
    """Make intervals from the ends ``low`` and ``high`` of the cells numbered ``cell``.

    All three have shape (cells,). Where cells overlap, the lowest number wins.
    """
    ends = np.concatenate([low, high])
    close = _closeness(ends, high - low)
    edges = np.sort(ends[_distinct(ends, close)])
    first, last = np.searchsorted((edges[1:] + edges[:-1]) / 2, [low, high])
    owner, place = expand(last - first)
    cells = np.full(len(edges) - 1, cell.max() + 1)
    np.minimum.at(cells, first[owner] + place, cell[owner])
    return Intervals(edges, np.where(cells > cell.max(), -1, cells))


def line_intervals(centres: Array, bounds: Array | None) -> Intervals:
    """Make the intervals of a straight axis from centres (cells,) and any bounds (cells, 2)."""
    if bounds is not None:
        return _from_bounds(bounds.min(axis=1), bounds.max(axis=1), np.arange(len(centres)))
    cell = _distinct(centres, _closeness(centres, np.abs(np.diff(centres))))
    return _between_centres(centres[cell], cell)


def latitude_intervals(centres: Array, bounds: Array | None) -> Intervals:
    """Make intervals of latitude from pole to pole, in degrees, with holes where no cell lies."""
    line = line_intervals(centres, bounds)
    edges = np.clip(line.edges, -90, 90)
    for end, inner, pole in (0, 1, -90.0), (-1, -2, 90.0):
        reach = abs(pole - edges[end]) <= SAME * abs(edges[end] - edges[inner])
        if bounds is None:
            step = abs(line.edges[end] - line.edges[inner])
            reach = abs(pole - centres[line.cell[end]]) < TO_POLE * step
        edges[end] = pole if reach else edges[end]
    edges, cell = np.concatenate([[-90], edges, [90]]), np.concatenate([[-1], line.cell, [-1]])
    return Intervals(np.unique(edges), cell[np.diff(edges) > 0])


def _ring_from_bounds(centres: Array, bounds: Array) -> Intervals:
    """Make intervals over 360 degrees from longitudes (cells,) and their bounds (cells, 2).

    The circle starts at the western edge of the first cell. A cell that crosses that meridian is
    split in two.
    """
    whole = np.ptp(bounds, axis=1) > 360 * (1 - SAME)
    bounds = np.where(whole[:, None], bounds, wrap(bounds, centres[:, None]))
    low, width = bounds.min(axis=1), np.ptp(bounds, axis=1)
    low = low[0] + (low - low[0]) % 360
    start, cell = low[0], np.tile(np.arange(len(low)), 2)
    low, high = np.append(low, low - 360), np.append(low + width, low + width - 360)
    low, high = np.clip([low, high], start, start + 360)
    # Empty cells at both ends come first, so that rounding moves no end of the circle.
    ends = [start, start + 360]
    return _from_bounds(np.append(ends, low), np.append(ends, high), np.append([0, 0], cell))


def longitude_intervals(centres: Array, bounds: Array | None) -> Intervals:
    """Make intervals of longitude once round the globe, in degrees, with holes between cells."""
    if bounds is not None:
        return _ring_from_bounds(centres, bounds)
    close = _closeness(np.append(centres, 360), np.abs(np.diff(centres)))
    lon = centres - 360 * np.floor((centres - centres.min() + close) / 360)
    cell = _distinct(lon, close)
    steps = np.diff(lon[cell], append=lon[cell[0]] + 360)
    gap = int(np.argmax(steps))
    if len(cell) > 1 and steps[gap] <= GAP * max(steps[gap - 1], steps[(gap + 1) % len(cell)]):
        edges = lon[cell] + steps / 2
        return Intervals(np.append(edges[-1] - 360, edges), cell)
    lon[cell[: gap + 1]] += 360 * (gap + 1 < len(cell))
    cell = np.roll(cell, -gap - 1)
    line = _between_centres(lon[cell], cell)
    return Intervals(np.append(line.edges, line.edges[0] + 360), np.append(line.cell, -1))


def _with_holes(
    build: Callable[[Array, Array | None], Intervals], centres: Array, bounds: Array | None
) -> Intervals:
    """Call ``build`` on an axis with missing centres, each of which becomes a hole of its size."""
    known = np.flatnonzero(np.isfinite(centres))
    if len(known) == len(centres):
        return build(centres, bounds)
    if bounds is not None:
        line, cell = build(centres[known], bounds[known]), known
    else:
        cell, values = np.arange(known[0], known[-1] + 1), centres[known]
        values = np.unwrap(values, period=360) if build is longitude_intervals else values
        line = build(np.interp(cell, known, values), None)
        cell[np.isnan(centres[cell])] = -1
    return Intervals(line.edges, np.append(cell, -1)[line.cell])


def graticule_of(cells: Cells) -> tuple[Intervals, Intervals]:
    """Return the columns and rows of a separable lon-lat grid, in degrees from Greenwich."""
    (east, north), meridian = cells.globe.degrees, cells.globe.meridian
    meridian = meridian if cells.globe.is_lonlat else 0.0
    x_bounds = None if cells.x_bounds is None else cells.x_bounds * east + meridian
    y_bounds = None if cells.y_bounds is None else cells.y_bounds * north
    return (
        _with_holes(longitude_intervals, cells.x * east + meridian, x_bounds),
        _with_holes(latitude_intervals, cells.y * north, y_bounds),
    )


def intervals_of(cells: Cells) -> tuple[Intervals, Intervals]:
    """Return the columns and rows of a separable grid: in degrees, or in the units of its map."""
    if cells.globe.crs.is_geographic:  # A rotated grid can close round its own axis.
        return graticule_of(cells)
    return (
        _with_holes(line_intervals, cells.x, cells.x_bounds),
        _with_holes(line_intervals, cells.y, cells.y_bounds),
    )
