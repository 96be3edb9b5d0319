"""A separable grid, in longitude and latitude or on a map, and the domain of that map.

Each `GridAxis` holds the rising edges along one axis, and the cell between each two of them, or -1
for a hole.

A world raster's corners lie outside the domain. PROJ does not always fail there: it may return a
place that belongs elsewhere on the map. So a point is inside only if a round trip brings it back.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from geocub.geometry.crs import Globe
from geocub.grids.cells import Cells
from geocub.grids.overlap.intervals import intervals_of
from geocub.grids.overlap.scanline import GridAxis
from geocub.support.arrays import Array

# Bisection steps that find the domain's edge along a cell's side, to 1e-11 of its length.
HALVINGS = 36
# A point that PROJ moves by this share of a cell, there and back, went round the globe.
ROUND_TRIP = 0.01


@dataclass(frozen=True)
class ProjectionDomain:
    """The domain under a grid from ``low`` to ``high`` (x, y), with cells of up to ``size``."""

    globe: Globe
    low: Array
    high: Array
    size: float

    @cached_property
    def _repeats(self) -> bool:
        """Whether meridians are straight and parallel, so that the map goes on past its seam."""
        x = self.globe.from_lonlat(np.repeat([-111.1, 11.1], 2), np.array([5.0, 55.0] * 2))[:, 0]
        return bool(np.isfinite(x).all() and np.abs(x[::2] - x[1::2]).max() < 1e-9 * np.ptp(x))

    def holds(self, xy: Array) -> Array:
        """Mark the points, of shape (points, 2), that lie in the domain.

        On a cylindrical map, a point past the seam counts if the grid has no other cell for it.
        """
        lonlat = self.globe.to_lonlat(xy)
        held = np.isfinite(lonlat).all(axis=1) & (np.abs(lonlat[:, 1]) <= 90)
        back = self.globe.from_lonlat(*lonlat[held].T)
        moved = np.abs(back - xy[held]).max(axis=1) > ROUND_TRIP * self.size
        if self._repeats or self.globe.crs.is_geographic:
            moved &= ((back > self.low) & (back < self.high)).all(axis=1)
        held[held] = ~moved
        return held

    def is_crossed(self) -> bool:
        """Tell whether the grid's border, or one of a few lines across it, leaves the domain."""
        along, across = np.linspace(0, 1, 257), np.linspace(0, 1, 5)
        rows = np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)
        return not self.holds(
            self.low + np.vstack([rows, rows[:, ::-1]]) * (self.high - self.low)
        ).all()

    def cut(self, rings: Array, held: Array) -> Array:
        """Clip rings of shape (points, rings, 2) to the domain. ``held`` marks the points in it.

        The result has twice as many points in each ring, some of them repeated.
        """
        ahead, crosses = np.roll(rings, -1, axis=0), held != np.roll(held, -1, axis=0)
        leaves = held[crosses][:, None]
        inner = np.where(leaves, rings[crosses], ahead[crosses])
        outer = np.where(leaves, ahead[crosses], rings[crosses])
        for _ in range(HALVINGS):
            between = (inner + outer) / 2
            on_map = self.holds(between)[:, None]
            inner, outer = np.where(on_map, between, inner), np.where(on_map, outer, between)
        ahead[crosses] = inner
        points = np.stack([rings, ahead], axis=1).reshape(-1, *rings.shape[1:])
        real = np.stack([held, crosses], axis=1).reshape(len(points), -1)
        last = np.maximum.accumulate(np.where(real, np.arange(len(real))[:, None], -1))
        return points[np.where(last < 0, last[-1], last), np.arange(real.shape[1])]


@dataclass(frozen=True)
class RectilinearGrid:
    """The cell edges of a separable grid, in degrees or else in the units of its map."""

    globe: Globe
    columns: GridAxis
    rows: GridAxis

    @classmethod
    def of(cls, cells: Cells) -> "RectilinearGrid":
        """Find the edges of separable cells. The result is cached while the cells exist."""
        if cells not in _GRIDS:
            _GRIDS[cells] = cls(cells.globe, *map(GridAxis.of, intervals_of(cells)))
        return _GRIDS[cells]

    @cached_property
    def radians(self) -> float:
        """About the angle that one unit of the map stands for."""
        if self.globe.crs.is_geographic:
            return np.pi / 180
        return self.globe.crs.axis_info[0].unit_conversion_factor / self.globe.semi_major

    @cached_property
    def steps(self) -> Array:
        """The usual width and height of a cell."""
        return np.array([self.columns.step, self.rows.step])

    @cached_property
    def domain(self) -> ProjectionDomain:
        """The domain of the grid's projection."""
        low, high = np.array([self.columns.edges[[0, -1]], self.rows.edges[[0, -1]]]).T
        lines = self.columns, self.rows
        size = max(np.diff(line.edges)[line.cell >= 0].max() for line in lines)
        return ProjectionDomain(self.globe, low, high, size)


_GRIDS: WeakKeyDictionary[Cells, RectilinearGrid] = WeakKeyDictionary()
