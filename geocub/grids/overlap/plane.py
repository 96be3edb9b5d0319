"""The true area that patches share with the cells of a grid, measured in the plane of its map.

An edge of a patch is a curve on the map. It is divided until each piece is nearly straight. A piece
that still bends is then replaced by the two sides of a triangle that has the area of the parabola
through its middle, so that the error in area is far smaller than the error in position.

Let u and v run from -1/2 to 1/2 across a cell. The map's area element there is a short Taylor
series, the sum of c_ij u^i v^j. The area of an overlap is then the sum of c_ij times its moment of
u^i v^j. Green's theorem turns each moment into an integral along the outline, which Gauss points
give exactly and `scanline` sums by column.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import factorial
from typing import Self

import numpy as np
import shapely
from numpy.polynomial import chebyshev

from geocub.geometry import sphere
from geocub.geometry.area import boundary
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.grids.overlap.coverage_table import CoverageTable
from geocub.grids.overlap.scanline import (
    HAIRLINE,
    PIECES_AT_ONCE,
    BoundaryCells,
    GridAxis,
    IntervalGrid,
    crossings,
    split_edges,
)
from geocub.grids.overlap.smooth_blocks import NEGLIGIBLE, GridBlock
from geocub.support.arrays import Array, LonLat, batches, expand
from geocub.support.gauss import gauss_jacobi

# A projected edge strays from the true curve by less than these shares of the patch's width and of
# a cell.
OF_THE_WIDTH, OF_A_CELL = 1e-6, 1e-4
# The triangle strays from a parabola by this share of the parabola's height.
TRIANGLE_ERROR = 1 / 3
# A piece that bends by less than this share of what is allowed needs no triangle.
STRAIGHT = 3e-3
# Radians. No piece is longer, so that its middle shows its bend, and a lesser bend is rounding.
LONGEST, NOISE = 0.004, 1e-14
# A piece that the map stretches to over this many times the longest allowed is divided again.
STRETCH = 8.0
# Rounds of division. Two are enough except beside a pole.
MAX_ROUNDS = 8

# The Taylor series stop here at the latest, which is enough for cells of up to 200 km.
HIGHEST_POWER = 5
# The mean of each power over a cell, which runs from -1/2 to 1/2.
MEANS = [0.0 if power % 2 else 0.5**power / (power + 1) for power in range(HIGHEST_POWER + 1)]


@dataclass(frozen=True)
class MapProjection:
    """A projection that is continuous over some patches, and how finely they must follow it."""

    # From degrees to map units, both with shape (points, 2).
    to_plane: Callable[[LonLat], Array]
    # About how many radians a map unit is, and the side of a cell in map units.
    scale: float
    cell: float
    # Whether it turns anticlockwise rings into clockwise ones.
    is_mirrored: bool = False
    # Radians. The longest piece whose middle shows how it bends.
    longest: float = LONGEST


def _divided(start: Array, end: Array, patch: Array, parts: Array) -> tuple[Array, Array, Array]:
    """Divide each edge into equal ``parts``, and keep the pieces of a ring in order.

    ``start`` and ``end`` have shape (edges, 2). ``patch`` and ``parts`` give each edge's patch and
    number of pieces. Returns the start, end and patch of each piece.
    """
    edge, place = expand(parts)
    first, last, count = start.take(edge, 0), end.take(edge, 0), parts[edge]
    inner = np.flatnonzero(place)
    first[inner] += (place[inner] / count[inner])[:, None] * (last[inner] - first[inner])
    last[inner - 1] = first[inner]
    return first, last, patch[edge]


def _ends_and_middles(
    patches: Patches, start: Array, end: Array, patch: Array, projection: MapProjection
) -> tuple[Array, Array, Array]:
    """Project the start, middle and end of each edge, to three arrays (edges, 2) in map units.

    ``start`` and ``end`` are in the coordinates of the patches, and ``patch`` gives each edge's. A
    point that ends one edge and starts the next is projected only once.
    """
    is_open = (end[:-1, 0] != start[1:, 0]) | (end[:-1, 1] != start[1:, 1]) | (np.diff(patch) != 0)
    last, count = np.flatnonzero(np.append(is_open, True)), len(patch)
    lonlat = np.vstack([start, (start + end) / 2, end[last]])
    if not patches.planar[0]:
        owner = np.concatenate([patch, patch, patch[last]])
        points = sphere.from_gnomonic(lonlat)
        lonlat = np.column_stack(sphere.from_local(points, patches.origins, owner))
    xy = projection.to_plane(lonlat)
    ends = xy[1 : count + 1].copy()
    ends[last] = xy[2 * count :]
    return xy[:count], xy[count : 2 * count], ends


def _projected_edges(patches: Patches, projection: MapProjection) -> tuple[Array, Array, Array]:
    """Project the outlines of patches that are all planar, or all gnomonic.

    Returns the starts and ends of straight edges in map units, each (edges, 2), and the patch of
    each edge.
    """
    start, end, patch = boundary(patches)
    radians = np.pi / 180 if patches.planar[0] else 1.0
    width = 2 * shapely.area(patches.shapes) / shapely.length(patches.shapes) * radians
    stray = np.minimum(OF_THE_WIDTH * width / projection.scale, OF_A_CELL * projection.cell)
    allowed = np.maximum(stray, NOISE / projection.scale) / TRIANGLE_ERROR
    parts = np.ceil(np.hypot(*(end - start).T) * radians / projection.longest)
    edges = []
    for round_ in range(1, MAX_ROUNDS + 1):
        start, end, patch = _divided(start, end, patch, np.maximum(parts, 1).astype(int))
        a, middle, b = _ends_and_middles(patches, start, end, patch, projection)
        offset, chord = middle - (a + b) / 2, b - a
        twist = np.abs(offset[:, 0] * chord[:, 1] - offset[:, 1] * chord[:, 0])
        length = np.sqrt(chord[:, 0] ** 2 + chord[:, 1] ** 2)
        bend = twist / np.maximum(length, 1e-300) / allowed[patch]
        # Beside a pole that is drawn as a line, a short piece is stretched and hides its bend.
        is_stretched = length * projection.scale > STRETCH * projection.longest
        bend = np.where(is_stretched & (round_ < MAX_ROUNDS), np.maximum(bend, STRETCH), bend)
        is_done = (bend <= 1) | (round_ == MAX_ROUNDS)
        straight, again = np.flatnonzero(bend <= STRAIGHT), np.flatnonzero(~is_done)
        bent = np.flatnonzero(is_done & (bend > STRAIGHT))
        apex = (middle + offset / 3).take(bent, 0)
        edges.append((a.take(straight, 0), b.take(straight, 0), patch[straight]))
        edges += [(a.take(bent, 0), apex, patch[bent]), (apex, b.take(bent, 0), patch[bent])]
        if not len(again):
            break
        # The bend of a piece grows as the square of its length.
        start, end, patch = start.take(again, 0), end.take(again, 0), patch[again]
        parts = np.ceil(1.05 * np.sqrt(bend[again]))
    a, b, patch = map(np.concatenate, zip(*edges, strict=True))
    return (b, a, patch) if projection.is_mirrored else (a, b, patch)


def project_outlines(
    patches: Patches, projection: MapProjection
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield the outlines of a few patches at a time, as edges with the inside on their left.

    Each item has the edges' starts and ends in map units, with shape (edges, 2), the patch of each
    edge, and the feature of each of those patches.
    """
    for kind, radians in (patches[patches.planar], np.pi / 180), (patches[~patches.planar], 1.0):
        crossings = shapely.length(kind.shapes) * radians / (projection.scale * projection.cell)
        for run in batches(shapely.get_num_coordinates(kind.shapes) + crossings, PIECES_AT_ONCE):
            if len(batch := kind[run]):
                yield *_projected_edges(batch, projection), batch.feature


def _taylor(series: Array, axis: GridAxis, middle: float, half: float) -> list[Array]:
    """Expand Chebyshev series along one axis of a block about the middle of each cell.

    ``series`` has shape (degrees, terms). Returns an array of shape (terms, cells) for each power
    that matters, already multiplied by the cell's size along this axis.

    ``middle`` and ``half`` are the centre and half width, in map units, of the range that the
    series see as -1 to 1.
    """
    sizes, places = np.diff(axis.edges), ((axis.edges[1:] + axis.edges[:-1]) / 2 - middle) / half
    basis, coefficients = chebyshev.chebvander(places, len(series) - 1).T, []
    for power in range(HIGHEST_POWER + 1):
        scale = sizes * (sizes / half) ** power / factorial(power)
        coefficients.append(series.T @ basis[: len(series)] * scale)
        series = chebyshev.chebder(series)
        if np.abs(coefficients[-1]).max() * 0.5**power < NEGLIGIBLE * np.abs(coefficients[0]).max():
            return coefficients[:-1]
    return coefficients


def _pieces(start: Array, end: Array, columns: GridAxis, rows: GridAxis) -> tuple[Array, ...]:
    """Split edges, with ends of shape (edges, 2), at the grid lines.

    Returns each piece's edge, column and row, then its middle (u, v) and its step (du, dv) in units
    of its cell. Pieces beside or above the block are dropped. Those below it are moved on to its
    lower border, since they still decide what is inside.
    """
    step, cuts = end - start, []
    for k, axis in enumerate((columns, rows)):
        edge, line = crossings(axis.edges, start[:, k], end[:, k])
        cuts.append((edge, (axis.edges[line] - start[:, k][edge]) / step[:, k][edge]))
    edge, place, first = split_edges(len(start), cuts)
    edge, share = edge[first], place[first + 1] - place[first]
    along = place[first] + share / 2
    east, north = step[:, 0][edge], step[:, 1][edge]
    x, y = start[:, 0][edge] + along * east, start[:, 1][edge] + along * north
    within = (x >= columns.edges[0]) & (x <= columns.edges[-1]) & (y <= rows.edges[-1])
    if not within.all():
        edge, share, east, north, x, y = (
            values[within] for values in (edge, share, east, north, x, y)
        )
    north, y = north * (y >= rows.edges[0]), np.maximum(y, rows.edges[0])
    column, row = columns.at(x), rows.at(y)
    width, height = np.diff(columns.edges)[column], np.diff(rows.edges)[row]
    u, v = (x - columns.edges[column]) / width - 0.5, (y - rows.edges[row]) / height - 0.5
    return edge, column, row, u, v, share * east / width, share * north / height


class PlaneOverlapper:
    """Overlaps polygons with some ``rows`` and ``columns`` of a grid of this ``shape``.

    The area element's coefficient c_ij, times the size of a cell, is the sum over terms of
    ``across[i] * down[j]``. Those have shape (terms, columns) and (terms, rows). An overlap of
    under the share ``hairline`` of a cell is rounding.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        rows: GridAxis,
        columns: GridAxis,
        down: list[Array],
        across: list[Array],
        hairline: float,
    ) -> None:
        self._down, self._across, self._hairline = down, across, hairline
        heights, widths = (
            np.tensordot(MEANS[: len(powers)], powers, 1).T.copy() for powers in (down, across)
        )
        self._lattice = IntervalGrid(shape, rows, columns, heights, widths)

    @classmethod
    def of_block(cls, block: GridBlock, measure: Measure, shape: tuple[int, ...]) -> Self:
        """Prepare to overlap a smooth block, with areas in the units of ``measure``."""
        in_y, in_x = block.area_element(measure)
        # Both factors of a term are scaled alike, so that each can be judged alone.
        sizes = np.sqrt(np.abs(in_y).max(axis=0))
        down = _taylor(in_y / sizes, block.rows, block.middle[1], block.half[1])
        across = _taylor(in_x * sizes, block.columns, block.middle[0], block.half[0])
        hairline = (HAIRLINE / block.scale / block.grid.steps).sum()
        return cls(shape, block.rows, block.columns, down, across, hairline)

    @cached_property
    def _terms(self) -> dict[tuple[int, int], list[int]]:
        """The powers (i, j) that matter, each with the terms of the area element that it needs."""
        down, across = (
            [np.abs(factors).max(axis=1) for factors in series]
            for series in (self._down, self._across)
        )
        least = NEGLIGIBLE * down[0][0] * across[0][0]
        terms = {
            (i, j): np.flatnonzero(across[i] * down[j] * 0.5 ** (i + j) > least).tolist()
            for i, j in product(range(len(across)), range(len(down)))
        }
        return {powers: products for powers, products in terms.items() if products}

    def table(self, start: Array, end: Array, patch: Array, feature: Array) -> CoverageTable:
        """Overlap polygons, given as edges that have the inside on their left.

        ``start`` and ``end`` are in map units, with shape (edges, 2). ``patch`` gives each edge's
        polygon, and ``feature`` each polygon's region.
        """
        lattice = self._lattice
        edge, column, row, u, v, du, dv = _pieces(start, end, lattice.columns, lattice.rows)
        if not len(edge):
            return CoverageTable.join(lattice.shape, [])
        cells = BoundaryCells(patch[edge], column, row, (len(lattice.heights), len(lattice.widths)))
        nodes, weights = gauss_jacobi((max(map(sum, self._terms)) + 3) // 2, 0)
        u, v = u + (nodes[:, None] - 0.5) * du, v + (nodes[:, None] - 0.5) * dv
        spans, below = [weights[:, None] * du], [v]
        for _ in range(HIGHEST_POWER):
            spans += [spans[-1] * u] if len(spans) < len(self._across) else []
            below += [below[-1] * v] if len(below) < len(self._down) else []
        passed = [cells.sum_along_columns(span.sum(axis=0)) for span in spans]
        row, column = cells.level, cells.column
        area, cell_area = np.zeros(len(row)), np.zeros(len(row))
        for (i, j), products in self._terms.items():
            moment = cells.sum_in_cells((spans[i] * (0.5 ** (j + 1) - below[j])).sum(axis=0)) / (
                j + 1
            )
            element = sum(self._down[j][k][row] * self._across[i][k][column] for k in products)
            area += element * (moment + MEANS[j] * passed[i][0] if MEANS[j] else moment)
            if MEANS[i] * MEANS[j]:
                cell_area += element * (MEANS[i] * MEANS[j])
        share = np.minimum(area / cell_area, 1)
        thin = 1e-9 * np.bincount(cells.patch, np.abs(share))
        real = share > np.clip(thin, 1e-14, self._hairline)[cells.patch]
        region = feature[cells.patch]
        listed = lattice.listed(*(values[real] for values in (region, row, column, share, area)))
        patch, row, first, count = cells.runs(passed[0][1] > 0.5)
        return lattice.table(listed, feature[patch], row, first, count)
