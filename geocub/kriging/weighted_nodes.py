"""The nodes of a weighted mean, such as by population.

Each cell of the weight grid gets its exact mass in a region: its weight times its overlap. That
mass is spread over the points of a fine rule that fall in the cell, or put at the cell's centre if
none does. So no town is missed, however fine the grid, and a coarse cell is not taken for a point.

A region's *nodes* are weighted points that stand for it when its mean is kriged. A *fine rule* is a
dense set of points in the region, each with its area. The weighted points are at last gathered into
four nodes for each cell of a coarser lattice; the argument ``cells`` and `FEWEST_CELLS` count those
cells, and not the grid's. *Patches* are the flat polygons that a region is held as.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geocub.geometry import sphere
from geocub.geometry.crs import Globe, Measure
from geocub.geometry.datums import shifted
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.grids.cells import Cells
from geocub.grids.overlap.zones import SphericalZones
from geocub.grids.reading.grid import read_grids
from geocub.grids.reading.source import GridOptions
from geocub.grids.reduction.streaming import SERIAL
from geocub.grids.weights.overlay import Overlay
from geocub.kriging.covariates import Covariates
from geocub.kriging.nodes import BlockNodes, FineRule
from geocub.kriging.rasters import Raster, raster_of_cells, single_grid
from geocub.support.arrays import Array, LonLat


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
