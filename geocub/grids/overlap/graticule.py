"""The exact overlap of regions with the cells between meridians and parallels.

Let F(lat) be the area per radian of longitude between a latitude and the far edge of its row. By
Green's theorem, a piece of outline within one cell adds the integral of F dlon to that cell. The
integral has a closed form for great circles and for edges that are straight in longitude and
latitude. `scanline` then sums the pieces along each column.

A column is summed from the pole that the patch cannot reach, so the other pole needs no care.
A *level* is a row, counted in the direction of the sum; `Graticule.levels` instead holds the rows'
edges as sines of latitude.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.area import boundary, ellipsoid_terms, mean_zone_area, zone_area
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.grids.overlap.coverage_table import CoverageTable
from geocub.grids.overlap.intervals import Intervals
from geocub.grids.overlap.scanline import (
    HAIRLINE,
    PIECES_AT_ONCE,
    BoundaryCells,
    GridAxis,
    IntervalGrid,
    crossings,
    split_edges,
)
from geocub.support.arrays import Array, batches


@dataclass(frozen=True)
class _OutlinePieces:
    """Pieces of outline, each within one cell, with the number of the ``edge`` that it is from.

    ``span`` is the change of longitude in radians, and ``swept`` is the integral of F dlon.
    """

    edge: Array
    column: Array
    row: Array
    span: Array
    # F is the area per radian of longitude from the outline to the far edge of its row.
    swept: Array


@dataclass(frozen=True)
class Graticule:
    """The axes of a lon-lat grid in degrees, and the ``measure`` that gives areas their units."""

    columns: GridAxis
    rows: GridAxis
    measure: Measure

    @cached_property
    def meridians(self) -> Array:
        """The columns' edges three times round the globe."""
        return np.concatenate([self.columns.edges[:-1] + turn for turn in (-360, 0, 360)])

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """The cosine and sine of each of the `meridians`."""
        angles = np.radians(self.columns.edges[:-1])
        return np.tile(np.cos(angles), 3), np.tile(np.sin(angles), 3)

    @cached_property
    def levels(self) -> Intervals:
        """The rows as intervals of z, the sine of latitude."""
        return Intervals(np.sin(np.radians(self.rows.edges)), self.rows.cell)

    @cached_property
    def zones(self) -> Array:
        """The area per radian of longitude from the equator to each parallel."""
        return zone_area(0 * self.rows.edges, self.rows.edges, self.measure)

    def wrapped(self, lon: Array) -> Array:
        """Bring longitudes into the turn that the columns span."""
        return sphere.wrap(lon, self.columns.edges[0] + 180)

    def interval_grid(self, shape: tuple[int, ...]) -> IntervalGrid:
        """Factor the areas of the cells into one number for each row and one for each column."""
        edges, width = self.rows.edges, np.diff(self.columns.edges)
        # Columns that differ by the rounding of their edges alone are even.
        even = np.abs(width - self.columns.step) <= 4 * np.spacing(360.0)
        width = np.where(even, width[even].mean(), width) if even.any() else width
        height = zone_area(edges[:-1], np.diff(edges), self.measure)
        return IntervalGrid(
            shape, self.rows, self.columns, height[:, None], np.radians(width)[:, None]
        )


def _straight_pieces(start: Array, end: Array, upward: Array, grid: Graticule) -> _OutlinePieces:
    """Split edges that are straight in degrees, with ends of shape (edges, 2), at grid lines.

    ``upward`` says of each edge whether its columns are summed northwards.
    """
    (east, north), lon, lat = (end - start).T, grid.wrapped(start[:, 0]), start[:, 1]
    across, meridian = crossings(grid.meridians, lon, lon + east)
    up, parallel = crossings(grid.rows.edges, lat, end[:, 1])
    cuts = [
        (across, (grid.meridians[meridian] - lon[across]) / east[across]),
        (up, (grid.rows.edges[parallel] - lat[up]) / north[up]),
    ]
    edge, place, first = split_edges(len(start), cuts)
    edge, share = edge[first], place[first + 1] - place[first]
    middle, east, north = place[first] + share / 2, east[edge], north[edge]
    lon, lat = lon[edge] + middle * east, lat[edge] + middle * north
    span, rise, row = np.radians(share * east), share * north, grid.rows.at(lat)
    far = grid.rows.edges[row + upward[edge]]
    swept = -span * mean_zone_area(far, lat - far - rise / 2, rise, grid.measure)
    return _OutlinePieces(edge, grid.columns.at(grid.wrapped(lon)), row, span, swept)


def _arc_cuts(a: Array, b: Array, grid: Graticule) -> list[tuple[Array, Array]]:
    """Find where arcs from a to b cross grid lines, as pairs of (arc, share of its chord).

    a and b are unit vectors (3, arcs). Each pair holds two arrays of shape (crossings,). The first
    pair is for meridians. The other two are for parallels, before and after the arc turns at its
    most northern or southern point.
    """
    chord = b - a
    lon, lon_b = (np.degrees(np.arctan2(end[1], end[0])) for end in (a, b))
    lon = grid.wrapped(lon)
    across, line = crossings(grid.meridians, lon, sphere.wrap(lon_b, lon))
    cosine, sine = (component[line] for component in grid.directions)
    behind = a[0][across] * sine - a[1][across] * cosine
    cuts = [(across, behind / (chord[1][across] * cosine - chord[0][across] * sine))]

    # Along the arc z = height cos(angle - crest), which rises or falls on each side of a turn.
    normal = sphere.cross(a, chord)
    slope = sphere.normalised(sphere.cross(normal, a))[2]
    sine, versine = sphere.norm(normal), sphere.dot(chord, chord) / 2
    height = np.hypot(a[2], slope)
    turns = slope * sphere.cross(normal, b)[2] < 0
    at_turn = np.where(turns, np.copysign(height, slope), b[2])
    for low, high in (a[2], at_turn), (at_turn, b[2]):
        up, line = crossings(grid.levels.edges, low, high)
        z, top, start, rate = grid.levels.edges[line], height[up], a[2][up], slope[up]
        beyond = np.copysign(np.sqrt(np.maximum((top - z) * (top + z), 0)), (low - high)[up])
        ahead, along = rate * z + start * beyond, start * z - rate * beyond
        cuts.append((up, ahead / (ahead * versine[up] + along * sine[up])))
    return cuts


def _arc_pieces(a: Array, b: Array, upward: Array, grid: Graticule) -> _OutlinePieces:
    """Split great-circle arcs between unit vectors, with shape (3, edges), at grid lines.

    The arcs run from a to b. ``upward`` says of each whether its columns are summed northwards.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # An arc may run along a line.
        edge, place, first = split_edges(a.shape[1], _arc_cuts(a, b, grid))
    x, y, z = (low[edge] + place * step[edge] for low, step in zip(a, b - a, strict=True))
    square = x * x + y * y
    length = np.sqrt(square + z * z)
    half_tangent = z / (length + np.sqrt(square))
    (x0, x1), (y0, y1), (z0, z1), (t0, t1) = (
        (component[:-1][first], component[1:][first]) for component in (x, y, z, half_tangent)
    )
    span = np.arctan2(x0 * (y1 - y0) - y0 * (x1 - x0), x0 * x1 + y0 * y1)
    # ∫ sin(lat) dlon along a great circle.
    above = (
        2 * grid.measure.series().sum() * np.arctan(np.tan(span / 2) * (t0 + t1) / (1 + t0 * t1))
    )
    if grid.measure.e2:
        p, q = np.array([x0, y0, z0]) / length[first], np.array([x1, y1, z1]) / length[first + 1]
        twist = p[0] * (q[1] - p[1]) - p[1] * (q[0] - p[0])
        above -= ellipsoid_terms(p[2], q[2], twist, sphere.angle_between(p, q), grid.measure)
    x, y, z, edge = x0 + x1, y0 + y1, z0 + z1, edge[first]
    column = grid.columns.at(grid.wrapped(np.degrees(np.arctan2(y, x))))
    row = grid.levels.at(z / np.sqrt(x * x + y * y + z * z))
    return _OutlinePieces(edge, column, row, span, span * grid.zones[row + upward[edge]] - above)


def _table(patches: Patches, grid: Graticule, lattice: IntervalGrid) -> CoverageTable:
    """Overlap patches that all have one kind of edge."""
    start, end, patch = boundary(patches)
    northward = patches.origins[:, 1] >= 0
    if patches.planar[0]:
        pieces = _straight_pieces(start, end, northward[patch], grid)
    else:
        axes = sphere.frame_axes(patches.origins).take(patch, axis=2)
        a, b = (sphere.local_to_global(sphere.from_gnomonic(xy), axes) for xy in (start, end))
        pieces = _arc_pieces(a, b, northward[patch], grid)
    last = len(grid.rows.cell) - 1

    def turned(row: Array, patch: Array) -> Array:
        """Convert rows to levels or back, by reversing those of patches summed southwards."""
        return row if northward.all() else np.where(northward[patch], row, last - row)

    patch, shape = patch[pieces.edge], (last + 1, len(grid.columns.cell))
    cells = BoundaryCells(patch, pieces.column, turned(pieces.row, patch), shape)
    before, after = cells.sum_along_columns(np.where(northward, 1.0, -1.0)[patch] * pieces.span)
    row = turned(cells.level, cells.patch)
    height, width = lattice.heights[:, 0][row], lattice.widths[:, 0][cells.column]
    area = cells.sum_in_cells(pieces.swept) + before * height
    noise = HAIRLINE * (height + grid.measure.scale * width)
    real = area > np.minimum(noise, 1e-9 * np.bincount(cells.patch, np.abs(area))[cells.patch])
    share = np.minimum(area / (height * width), 1)
    region = patches.feature[cells.patch]
    listed = lattice.listed(*(values[real] for values in (region, row, cells.column, share, area)))
    patch, level, first, count = cells.runs(after > width / 2)
    return lattice.table(listed, patches.feature[patch], turned(level, patch), first, count)


def graticule_tables(
    patches: Patches, grid: Graticule, shape: tuple[int, ...]
) -> Iterator[CoverageTable]:
    """Yield the coverage tables of a few patches at a time, in a grid of this ``shape``."""
    lattice, step = grid.interval_grid(shape), min(grid.rows.step, grid.columns.step)
    for kind, degrees in (patches[patches.planar], 1.0), (patches[~patches.planar], 180 / np.pi):
        if len(kind):
            pieces = shapely.length(kind.shapes) * degrees / step
            for run in batches(shapely.get_num_coordinates(kind.shapes) + pieces, PIECES_AT_ONCE):
                yield _table(kind[run], grid, lattice)
