"""The matrix of areas that regions share with a grid's cells."""

from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from geocub.arrays import Array
from geocub.diagnostics import CoverageWarning, DataWarning, warn_rows
from geocub.geometry.crs import Measure
from geocub.geometry.regions import Regions
from geocub.geometry.sphere import wrap
from geocub.grids.axes import Axes
from geocub.grids.clipping import clipped_overlaps
from geocub.grids.corners import cell_tiles
from geocub.grids.graticule import graticule_overlaps
from geocub.grids.intervals import Intervals, graticule_of

# Coverage may miss one by this much from float32 coordinates alone.
SLACK = 1e-5
# Cells from centres overlap a little where a grid bends; more than this is a fault of the grid.
DOUBLE_COUNTED = 1e-3


def is_graticule(axes: Axes) -> bool:
    return axes.separable and axes.globe.is_lonlat


def _matrix(feature: Array, cell: Array, area: Array, regions: Regions, axes: Axes) -> Any:
    """Regions by cells. A cell may come twice in a row of the matrix, once for each patch."""
    keep = np.flatnonzero(cell >= 0)
    keep = keep[np.argsort(feature[keep], kind="stable")]
    starts = np.searchsorted(feature[keep], np.arange(len(regions) + 1))
    return sparse.csr_array((area[keep], cell[keep], starts), (len(regions), prod(axes.shape)))


def _cells(columns: Intervals, rows: Intervals, column: Array, row: Array, axes: Axes) -> Array:
    column, row = columns.cell[column], rows.cell[row]
    return np.where((column >= 0) & (row >= 0), row * len(axes.x) + column, -1)


def overlap_matrix(regions: Regions, axes: Axes, measure: Measure) -> Any:
    if is_graticule(axes):
        columns, rows = graticule_of(axes)
        feature, row, column, area = graticule_overlaps(regions.patches, columns, rows, measure)
        cell = _cells(columns, rows, column, row, axes)
    else:
        feature, cell, area = clipped_overlaps(regions.patches, cell_tiles(axes), measure)
    return _matrix(feature, cell, area, regions, axes)


def shared_matrix(regions: Regions, axes: Axes, other: Axes, measure: Measure) -> tuple[Any, Array]:
    """The overlaps split by a second lon-lat grid too, and that grid's cell for each entry."""
    (columns, rows), (other_columns, other_rows) = graticule_of(axes), graticule_of(other)
    meridians = np.union1d(columns.edges, wrap(other_columns.edges, columns.edges[0] + 180))
    parallels = np.union1d(rows.edges, other_rows.edges)
    fine = [Intervals(edges, np.arange(len(edges) - 1)) for edges in (meridians, parallels)]
    feature, row, column, area = graticule_overlaps(regions.patches, fine[0], fine[1], measure)
    lon, lat = ((edges[1:] + edges[:-1]) / 2 for edges in (meridians, parallels))
    cell = _cells(columns, rows, columns.at(lon)[column], rows.at(lat)[row], axes)
    other_column = other_columns.at(wrap(lon, other_columns.edges[0] + 180))[column]
    source = _cells(other_columns, other_rows, other_column, other_rows.at(lat)[row], other)
    cell[source < 0] = -1
    return _matrix(feature, cell, area, regions, axes), _matrix(
        feature, cell, source, regions, axes
    ).data


def shares(matrix: Any, areas: Array) -> Array:
    """The share of each region that lies on the grid."""
    return matrix.sum(axis=1) / np.where(areas > 0, areas, np.nan)


def short_rows(share: Array) -> Array:
    return np.flatnonzero(share < 1 - SLACK)


def warn_of_coverage(labels: Any, share: Array) -> None:
    short = short_rows(share)
    warn_rows(
        CoverageWarning,
        labels,
        short,
        f"The grid does not cover all of {{rows}}: as little as "
        f"{np.floor(1e4 * share[short].min(initial=1)) / 100:g}% lies on it. Results hold for the "
        "part on the grid, and are NaN where there is none. coverage() gives each row's share.",
    )
    warn_rows(
        DataWarning,
        labels,
        np.flatnonzero(share > 1 + DOUBLE_COUNTED),
        "Cells of the grid overlap each other in {rows}, so some area counts twice. Check the "
        "grid's bounds, or drop the cells that do not belong to it.",
    )
