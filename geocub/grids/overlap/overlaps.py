"""The result of overlapping: a coverage table with the regions and cells that it is for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geocub.diagnostics import CoverageWarning, DataWarning, Message, warn_rows
from geocub.grids.cells import Cells
from geocub.grids.overlap.coverage_table import CoverageTable, check_listing
from geocub.grids.overlap.engines import cell_areas
from geocub.grids.overlap.extent import extent_of
from geocub.grids.overlap.table_windows import cell_by_cell
from geocub.support.arrays import Array

# Coverage may miss one by this much from float32 coordinates alone.
COVERAGE_SLACK = 1e-5
# Cells from centres overlap a little where a grid bends; more than this is a fault of the grid.
DOUBLE_COUNTED = 1e-3


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The ``table`` of areas that the regions with these ``labels`` share with the ``cells``."""

    table: CoverageTable
    # The area of each whole region in ``units``, shape (regions,).
    areas: Array
    # A datum shift changes areas slightly. These factors, one for each region, undo that.
    scales: Array
    labels: pd.Index
    units: str
    cells: Cells

    def shares(self) -> Array:
        """Return the share of each region's area that lies on the grid; NaN if it has no area."""
        on_grid = self.table.areas(len(self.areas)) * self.scales
        return on_grid / np.where(self.areas > 0, self.areas, np.nan)

    def matrix(self, remedy: str) -> Any:
        """Return the areas times any weights, as a CSR array of shape (regions, cells).

        ``remedy`` ends the error for a matrix that would be too large.
        """
        check_listing(self.table.cell_count, "A matrix", remedy)
        listed = cell_by_cell(self.table)
        areas = listed.area * self.scales[listed.region]
        starts = np.searchsorted(listed.region, np.arange(len(self.areas) + 1))
        entries = (
            areas if listed.weight is None else areas * listed.weight,
            listed.cell.copy(),
            starts,
        )
        matrix = sparse.csr_array(entries, (len(self.areas), prod(self.table.shape)))
        matrix.sum_duplicates()
        return matrix

    def with_shares(self, cells: Cells) -> "Overlaps":
        """Fill in each overlap's share of its cell, which files of format 1 do not hold."""
        listed = self.table.listed
        if not np.isnan(listed.count).any():
            return self
        cell_area = cell_areas(cells, cells.globe.measure(self.units))[listed.cell]
        listed = replace(listed, count=np.minimum(listed.area / cell_area, 1))
        return replace(self, table=replace(self.table, listed=listed))


def partly_covered_rows(shares: Array) -> Array:
    """Find the regions that reach off the grid, given the share of each that lies on it."""
    return np.flatnonzero(shares < 1 - COVERAGE_SLACK)


def warn_of_coverage(shares: Array, labels: pd.Index, grids: Sequence[Cells]) -> None:
    """Warn of regions that reach off the grid, or in which cells overlap each other.

    ``shares`` is the part of each region on all ``grids``: the data's, then any of weights.
    """
    if len(short := partly_covered_rows(shares)):
        weights = "".join(f", and the weights {extent_of(grid)}" for grid in grids[1:])
        warn_rows(
            CoverageWarning,
            labels,
            short,
            f"The grid does not cover all of {{rows}}: as little as "
            f"{np.floor(1e4 * shares[short].min()) / 100:g}% lies on it. As it was read, it spans "
            f"{extent_of(grids[0])}{weights}. Results hold for the part on the grid, and are NaN "
            "where there is none." + Message(" coverage() gives each row's share.", ""),
        )
    warn_rows(
        DataWarning,
        labels,
        np.flatnonzero(shares > 1 + DOUBLE_COUNTED),
        "Cells of the grid overlap each other in {rows}, so some area counts twice. Check the "
        "grid's bounds, or drop the cells that do not belong to it.",
    )
