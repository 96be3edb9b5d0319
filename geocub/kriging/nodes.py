"""The discretisation of a block: nodes and weights for the mean of a rough field over a region.

A covariance has a cusp at every station, so even spacing counts for more than a high degree. A
fine rule on the triangles is gathered into the cells of a lattice. Each cell keeps four nodes that
share its area, centroid and second moments: on a whole cell, the Gauss rule of order two.

For a weighted mean, such as by population, each cell of the weight grid gets its exact mass in the
region: its weight times its overlap. That mass is spread over the points of the fine rule that fall
in the cell, or put at the cell's centre if none does. So no town is missed, however fine the grid,
and a coarse cell is not taken for a point. Counts of ``cells`` are those of the lattice.

The *local frame* has axes that point east, north and up at the region's origin.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geocub.geometry import sphere
from geocub.geometry.crs import Globe, Measure
from geocub.geometry.datums import shifted
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.geometry.triangulation import triangulate
from geocub.grids.cells import Cells
from geocub.grids.overlap.zones import SphericalZones
from geocub.grids.reading.grid import read_grids
from geocub.grids.reading.source import GridOptions
from geocub.grids.reduction.streaming import SERIAL
from geocub.grids.weights.overlay import Overlay
from geocub.kriging.covariates import Covariates, Raster, raster_of_cells, single_grid
from geocub.support.arrays import Array, LonLat, Vectors, batches, expand

# The nodes of the product Gauss rule on a square, in standard deviations from its middle.
CORNERS = np.array([[-1.0, -1, 1, 1], [-1, 1, -1, 1]])
# Radians: the widest cell, and the longest side of a triangle.
WIDEST, LONGEST_SIDE = 0.1, 0.3
# Squares of the fine rule: along a cell, and along all triangles for each cell that is wanted.
FINE, MOST_FINE = 1.5, 50
# A ragged region may have this many times the cells that its area would fill.
RAGGED = 1.6
SQUARES_AT_ONCE = 100_000


@dataclass(frozen=True)
class BlockNodes:
    """Unit vectors (3, nodes), weights that sum to one, and the nodes' spacings in radians."""

    points: Vectors
    weights: Array
    spacings: Array


def _fine(mesh: TriangleMesh, along: Array, across: Array) -> tuple[Vectors, Array]:
    """Gauss rules on the squares of each triangle, which is collapsed at its first corner.

    Each triangle is cut into ``along`` by ``across`` squares, both (triangles,), of four points
    each. Returns unit vectors (3, points) and their areas (points,) in steradians.
    """
    triangle, number = expand(along * across)
    along, across = along[triangle], across[triangle]
    offsets = 0.5 + CORNERS[:, :, None] / np.sqrt(12)
    r, t = (number // across + offsets[0]) / along, (number % across + offsets[1]) / across
    apex, first, last = mesh.corners[:, :, None, triangle].swapaxes(0, 1)
    flat = apex + r * (first - apex + t * (last - first))
    points, jacobian = mesh.lift(flat.reshape(len(flat), -1))
    return points, jacobian * (r * mesh.measure[triangle] / (4 * along * across)).ravel()


def _fine_rule(mesh: TriangleMesh, size: float, cells: int) -> tuple[Vectors, Array]:
    """Cover a mesh with points for about ``cells`` cells that are ``size`` radians wide.

    Returns unit vectors (3, points) in the local frame, and their areas in steradians.
    """
    sides = mesh.sides()
    mesh, longest = mesh.starting_at(sides.argmin(axis=0)), sides.max(axis=0)
    step = max(size / FINE, longest.sum() / (MOST_FINE * cells))
    along, across = (1 + (side / step).astype(int) for side in (longest, sides.min(axis=0)))
    runs = batches(along * across, SQUARES_AT_ONCE)
    points, weights = zip(*(_fine(mesh[run], along[run], across[run]) for run in runs), strict=True)
    return np.hstack(points), np.concatenate(weights)


def _cells(points: Vectors, size: float) -> Array:
    """Number each point by the cube of side ``size`` that holds it, shape (points,).

    The cubes are counted down from up = 1, so a small region near the origin lies in one layer.
    """
    lowest = np.append(points[:2].min(axis=1), 1.0)[:, None]
    east, north, down = np.floor(np.abs(points - lowest) / size)
    key = (down * (north.max() + 1) + north) * (east.max() + 1) + east
    return np.unique(key, return_inverse=True)[1]


def four_nodes(points: Vectors, weights: Array, cell: Array) -> tuple[Vectors, Array, Array]:
    """Replace the points of each cell by four with the same weight, centroid and spread.

    Returns those with their weights, and the spacing of a lattice whose cells spread as much.
    ``cell`` (points,) numbers each point's cell. The results have the shapes (3, nodes), (nodes,)
    and (nodes,), and the spacings are in radians.
    """
    masses = np.bincount(cell, weights)

    def mean(values: Array) -> Array:
        return np.bincount(cell, weights * values) / masses

    centres = sphere.normalised(np.array([mean(axis) for axis in points]))
    side = np.where(np.abs(centres[1]) < 0.9, np.eye(3)[:, 1:2], np.eye(3)[:, 2:])
    east = sphere.normalised(sphere.cross(side, centres))
    north, away = sphere.cross(centres, east), points - centres[:, cell]
    x, y = sphere.dot(away, east[:, cell]), sphere.dot(away, north[:, cell])
    wide = np.sqrt(mean(x * x))
    lean = mean(x * y) / wide.clip(1e-150)
    tall = np.sqrt(np.maximum(mean(y * y) - lean * lean, 0))
    u, v = CORNERS[:, :, None, None]
    nodes = centres + u * (wide * east + lean * north) + v * tall * north
    return (
        sphere.normalised(np.hstack(list(nodes))),
        np.tile(masses / 4, 4),
        np.tile(np.sqrt(3 * wide * tall), 4),
    )


@dataclass(frozen=True)
class FineRule:
    """Many ``points`` in a region's local frame, whose rows are ``axes``, with their ``areas``.

    They are dense enough to be gathered into ``cells`` cells that are ``size`` radians wide.
    """

    points: Vectors
    areas: Array
    axes: Array
    cells: int
    size: float

    @classmethod
    def of(cls, patches: Patches, cells: int) -> "FineRule | None":
        """Cover one region, for about this many cells. Returns None if it has no area."""
        mesh = triangulate(patches)
        if not len(mesh):
            return None
        mesh = mesh.refined(LONGEST_SIDE)
        area = float(mesh.measure @ mesh.lift(mesh.corners.mean(axis=1))[1]) / 2
        cells = max(cells, int(area / WIDEST**2))
        size = float(np.sqrt(area / cells))
        points, areas = _fine_rule(mesh, size, cells)
        axes = sphere.frame_axes(mesh.origin)
        return cls(points[:, areas > 0], areas[areas > 0], axes, cells, size)

    def gathered(self, points: Vectors, weights: Array) -> BlockNodes:
        """Gather points of the local frame, with positive weights, into four nodes a cell."""
        size, most = self.size, RAGGED * self.cells
        while (count := (cell := _cells(points, size)).max() + 1) > most and size < WIDEST:
            size = min(size * np.sqrt(count / self.cells), WIDEST)
        points, weights, spacings = four_nodes(points, weights, cell)
        return BlockNodes(self.axes.T @ points, weights / weights.sum(), spacings)


def region_nodes(patches: Patches, measure: Measure, cells: int) -> BlockNodes | None:
    """Discretise one region into about this many cells. Returns None if it has no area."""
    if (rule := FineRule.of(patches, cells)) is None:
        return None
    nodes = rule.gathered(rule.points, rule.areas * measure.density(rule.axes[:, 2] @ rule.points))
    return replace(nodes, spacings=np.sqrt(nodes.weights * rule.areas.sum()))


@dataclass(frozen=True)
class WeightCells:
    """A grid of weights, with the masses in the sparse CSR ``matrix`` (regions, cells).

    ``cells`` says where the cells lie, and ``numbers`` is a raster whose values are the cells' own
    numbers. Points are on ``datum``, which is that of the regions.
    """

    matrix: Any
    cells: Cells
    numbers: Raster
    datum: Globe

    def masses(self, region: int) -> tuple[Array, Array]:
        """List the numbers of a region's cells that have weight, in order, and their masses."""
        row = slice(*self.matrix.indptr[region : region + 2])
        numbers, masses = self.matrix.indices[row], self.matrix.data[row]
        order = np.argsort(numbers)
        order = order[masses[order] > 0]
        return numbers[order], masses[order]

    def numbers_at(self, lonlat: LonLat) -> Array:
        """Find the number of the cell under each point, or NaN."""
        return self.numbers.at(lonlat, self.datum)

    def centres(self, numbers: Array) -> LonLat:
        """Return the centres of the numbered cells in degrees, with shape (cells, 2)."""
        return shifted(self.cells.centres(numbers), self.numbers.globe, self.datum)


def weight_cells(weights: Any, regions: Regions) -> WeightCells:
    """Overlap a grid of weights with the regions."""
    if not isinstance(weights, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"weights must be a grid, such as of people per km², not {type(weights).__name__}."
        )
    grid = single_grid("weights", weights)
    cells = read_grids(grid, GridOptions()).grids[0].cells
    overlaps = Overlay.of(SphericalZones(regions), cells, grid, "sr", GridOptions()).whole(SERIAL)
    matrix = overlaps.matrix("Take fewer rows at a time, or coarsen() the weights.")
    numbers = raster_of_cells(
        "weights", cells, lambda numbers: numbers * 1.0, regions, np.empty((0, 2))
    )
    return WeightCells(matrix, cells, numbers, regions.globe)


# A region has at least this many cells, since its weight may lie in a small part of it.
FEWEST_CELLS = 400


@dataclass(frozen=True)
class RegionWeights:
    """A grid of weights over some regions, and the covariates to average with it."""

    cells: WeightCells
    covariates: Covariates
    measure: Measure

    @classmethod
    def of(cls, grid: Any, regions: Regions, covariates: Covariates, units: str) -> "RegionWeights":
        return cls(weight_cells(grid, regions), covariates, regions.globe.measure(units))

    def nodes(self, patches: Patches, cells: int) -> tuple[BlockNodes, Array] | None:
        """Discretise one region, and average the covariates over it. None if it has no weight.

        Returns the nodes, and the weighted means with shape (covariates,).
        """
        numbers, masses = self.cells.masses(int(patches.feature[0]))
        if not len(numbers) or (rule := FineRule.of(patches, max(cells, FEWEST_CELLS))) is None:
            return None
        lonlat = np.column_stack(sphere.to_lonlat(*rule.axes.T @ rule.points))
        under = self.cells.numbers_at(lonlat)
        slot = np.searchsorted(numbers, under).clip(max=len(numbers) - 1)
        inside = numbers[slot] == under
        slot, areas = slot[inside], rule.areas[inside]
        sampled = np.bincount(slot, areas, len(numbers))
        weights = np.append(areas * masses[slot] / sampled[slot], masses[sampled == 0])
        lonlat = np.vstack([lonlat[inside], self.cells.centres(numbers[sampled == 0])])
        points = sphere.unit_vectors(*lonlat.T)
        weights = weights * self.measure.density(points[2])
        values = self.covariates.at(lonlat)
        totals = weights @ np.isfinite(values)
        means = weights @ np.nan_to_num(values) / np.where(totals > 0, totals, np.nan)
        return rule.gathered(rule.axes @ points, weights), means
