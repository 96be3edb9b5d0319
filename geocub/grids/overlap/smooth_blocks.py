"""Splitting a projected grid into blocks on which its projection is smooth.

The inverse projection is sampled at Chebyshev points over a block and a margin round it. If its
Chebyshev series converges, the block is smooth: outlines can be projected into it, and its area
element is a short series. Any other block is halved. What remains lies at the edge of the map, at a
cut or at a singular point.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.grids.cells import vectors_of
from geocub.grids.overlap.coverage_table import Window
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.support.arrays import Array, LonLat, Vectors

# Sample points from -1 to 1, and the matrices that turn samples into a series and into slopes.
NODES = chebyshev.chebpts2(16)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
TO_SLOPES = chebyshev.chebvander(NODES, len(NODES) - 2) @ chebyshev.chebder(TO_SERIES)
# A map is smooth if its series ends below this share of the block's size, or in PROJ's rounding.
SMOOTH, ROUNDING = 1e-11, 2e-15
# The radius of a smooth block, in radians. It must fit well within one gnomonic chart, and be wide
# enough to differentiate over.
LARGEST, SMALLEST = 0.6, 2e-4
# The map must hold this share of a block's size beyond it, and at least this many cells.
MARGIN, MARGIN_CELLS = 0.04, 2
# A block with no more cells than this along a side is not halved again.
LEAF = 32
# The map's edge is taken to lie within this many sample spacings of the outermost sample on it.
LAST_STEP = 6
# Errors of PROJ's round trip, in cells. Up to UNNOTICED they are ignored, and up to CORRECTED they
# are corrected for. A block with a larger error is not smooth.
UNNOTICED, CORRECTED = 1e-7, 0.05
# Terms of the area element below this share of it are dropped.
NEGLIGIBLE = 1e-10


def _cap(points: Vectors) -> tuple[Vectors, float]:
    """Return the centre and radius in radians of a cap round points, with room between them."""
    centre = sphere.normalised(points.sum(axis=1))
    return centre, 1.2 * float(sphere.angle_between(points, centre[:, None]).max())


class GridBlock:
    """A window of a projected grid, with the inverse projection sampled over it and a margin.

    ``low`` and ``high`` are the window's corners (x, y) in map units. ``middle`` and ``half`` give
    the sampled box, margin included.
    """

    def __init__(self, grid: RectilinearGrid, window: Window) -> None:
        self.grid, self.window = grid, window
        self.rows, self.columns = grid.rows[window[0]], grid.columns[window[1]]
        self.low, self.high = np.array([self.columns.edges[[0, -1]], self.rows.edges[[0, -1]]]).T
        size, self.middle = self.high - self.low, (self.low + self.high) / 2
        margin = np.maximum(MARGIN * size, MARGIN_CELLS * grid.steps)
        self.half = np.maximum(size / 2 + margin, SMALLEST / grid.radians)
        self._xy = self.middle + self.half * np.stack(np.meshgrid(NODES, NODES), axis=-1)
        self._points = vectors_of(grid.globe, self._xy[..., 0], self._xy[..., 1])

    @cached_property
    def cap(self) -> tuple[Vectors, float] | None:
        """The centre and radius of a cap round the block; None if it is off the map."""
        if self.is_smooth:
            return _cap(self._points.reshape(3, -1))
        held = np.isfinite(self._points[0])
        if held.any():
            held[held] = self.grid.domain.holds(self._xy[held])
        if not held.any():
            return None
        centre, radius = _cap(self._points[:, held])
        if not held.all():
            # Towards a horizon distance grows as a square root, so the last step is the longest.
            points, most = np.where(held, self._points, np.nan), self.half.max() * self.grid.radians
            steps = [np.nan_to_num(sphere.norm(np.diff(points, axis=k))).max() for k in (1, 2)]
            radius += min(np.sqrt(most), LAST_STEP * max(steps) if min(steps) else np.inf)
        return centre, np.pi if radius > 1.2 else radius

    @cached_property
    def _misses(self) -> Array:
        """The error (dx, dy) of each sample's round trip, in map units: shape (samples, 2)."""
        lon, lat = sphere.to_lonlat(*self._points.reshape(3, -1))
        return self.grid.globe.from_lonlat(lon, lat) - self._xy.reshape(-1, 2)

    @cached_property
    def _period(self) -> float:
        """The width of a map that repeats, if the block reaches past its seam."""
        jump = float(np.abs(self._misses[:, 0]).max())
        return jump if jump > 2 * self.half[0] else 0.0

    def _unwrapped(self, steps: Array) -> Array:
        """Remove whole periods of a repeating map from differences (points, 2), in place."""
        if self._period:
            steps[:, 0] -= self._period * np.round(steps[:, 0] / self._period)
        return steps

    @cached_property
    def _miss(self) -> float:
        """The largest error of PROJ's round trip, in cells."""
        return float(np.abs(self._unwrapped(self._misses.copy()) / self.grid.steps).max())

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the projection is smooth and one to one over the block and its margin."""
        if np.isnan(self._points).any() or (size := _cap(self._points.reshape(3, -1))[1]) > LARGEST:
            return False
        series = np.abs(TO_SERIES @ self._points @ TO_SERIES.T)
        if max(series[:, -2:].max(), series[..., -2:].max()) > SMOOTH * size + ROUNDING:
            return False
        if not np.isfinite(self._misses).all() or self._miss > CORRECTED:
            return False
        if self._period and not self.grid.globe.crs.is_geographic:
            inset = UNNOTICED**0.5 * self.grid.steps
            inner = np.clip(self._xy.reshape(-1, 2), self.low + inset, self.high - inset)
            if not self.grid.domain.holds(inner).all():  # The block lies beyond the rim.
                return False
        return bool(np.abs(np.sign(self._jacobian).mean()) == 1)

    @cached_property
    def _jacobian(self) -> Array:
        """Signed steradians per square unit of the map, at each sample."""
        points = self._points - self._points.mean(axis=(1, 2), keepdims=True)
        normal = sphere.cross(points @ TO_SLOPES.T, TO_SLOPES @ points)
        return sphere.dot(normal, self._points) / self.half.prod()

    @property
    def is_mirrored(self) -> bool:
        """Whether the projection turns anticlockwise rings into clockwise ones."""
        return bool(self._jacobian[0, 0] < 0)

    @property
    def scale(self) -> float:
        """Radians to a unit of the map, in the mean."""
        return float(np.sqrt(np.abs(self._jacobian).mean()))

    def area_element(self, measure: Measure) -> tuple[Array, Array]:
        """Factor the area element into products of a Chebyshev series in y and one in x.

        Returns the series in y and in x, each with shape (degrees, terms).
        """
        element = np.abs(self._jacobian) * measure.density(self._points[2])
        down, sizes, across = np.linalg.svd(TO_SERIES @ element @ TO_SERIES.T)
        kept = sizes > NEGLIGIBLE * sizes[0]
        return down[:, kept] * sizes[kept], across[kept].T

    def to_plane(self, lonlat: LonLat) -> Array:
        """Project degrees (points, 2) into the block, as the exact inverse of its samples."""
        globe = self.grid.globe
        xy = globe.from_lonlat(*lonlat.T)
        if self._miss > UNNOTICED:
            xy -= self._unwrapped(globe.from_lonlat(*globe.to_lonlat(xy).T) - xy)
        return self.middle + self._unwrapped(xy - self.middle)

    def footprint(self) -> Vectors:
        """Return a ring of unit vectors (3, points) round the block, halfway across its margin."""
        up, half = np.linspace(-1, 1, 33)[:-1], (self.half + (self.high - self.low) / 2) / 2
        ring = np.hstack([[up, 0 * up - 1], [0 * up + 1, up], [-up, 0 * up + 1], [0 * up - 1, -up]])
        return vectors_of(self.grid.globe, *(self.middle + half * ring.T).T)

    def halves(self) -> list[Window]:
        """Halve the window along its longer side. A small block gives no halves."""
        counts = np.array([len(self.rows.cell), len(self.columns.cell)])
        axis = int(np.argmax((self.high - self.low)[::-1] * (counts > LEAF)))
        if counts[axis] <= LEAF:
            return []
        side, other = self.window[axis], self.window[1 - axis]
        middle = (side.start + side.stop) // 2
        parts = slice(side.start, middle), slice(middle, side.stop)
        return [(other, part) if axis else (part, other) for part in parts]


def blocks_of(
    grid: RectilinearGrid, count: int, near: Callable[[GridBlock, Array], Array]
) -> Iterator[tuple[GridBlock, Array]]:
    """Halve a grid into blocks that are smooth or small, and yield each with the shapes near it.

    There are ``count`` shapes. ``near`` picks, from some of their numbers, those that may reach a
    block. Blocks near no shape are skipped.
    """
    used = [np.flatnonzero(axis.cell >= 0) for axis in (grid.rows, grid.columns)]
    waiting = [(tuple(slice(indices[0], indices[-1] + 1) for indices in used), np.arange(count))]
    while waiting:
        window, shapes = waiting.pop()
        block = GridBlock(grid, window)
        if block.cap is None or not len(shapes := near(block, shapes)):
            continue
        if block.is_smooth or not (halves := block.halves()):
            yield block, shapes
        else:
            waiting += [(half, shapes) for half in halves]
