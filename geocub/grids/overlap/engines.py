"""Choosing the overlap algorithm for each kind of grid, and measuring whole cells.

A separable grid goes to `graticule` if its axes are longitude and latitude, and otherwise to
`projected`. Any other grid is clipped: its cells are made into spherical polygons, a batch at a
time, and intersected with the patches.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import prod

import numpy as np
import shapely

from geocub.geometry.area import polygon_areas
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.grids.cells import CellPolygons, Cells, GatheredCells
from geocub.grids.overlap.clipping import clipped_tables
from geocub.grids.overlap.coverage_table import CoverageTable, cell_by_cell, check_listing
from geocub.grids.overlap.graticule import Graticule, graticule_tables
from geocub.grids.overlap.projected import is_clipped, projected_tables
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.grids.overlap.spherical_cells import cell_batches, map_batches
from geocub.support.arrays import Array

FEWER = "Take fewer rows at a time, or coarsen() the grid."


def joined_tables(shape: tuple[int, ...], tables: Iterable[CoverageTable]) -> CoverageTable:
    """Join coverage tables into one, and refuse as soon as it would grow too large."""
    pending, count = [], 0
    for table in tables:
        count += len(table.listed) + len(table.runs)
        check_listing(count, "The outlines of these rows", FEWER)
        pending.append(table)
    return CoverageTable.join(shape, pending)


def axis_tables(
    patches: Patches, grid: RectilinearGrid, measure: Measure, shape: tuple[int, ...]
) -> Iterator[CoverageTable]:
    """Yield the coverage tables of patches on a grid that has rows and columns."""
    if grid.globe.is_lonlat:
        return graticule_tables(patches, Graticule(grid.columns, grid.rows, measure), shape)
    return projected_tables(patches, grid, measure, shape)


def tables_of(patches: Patches, cells: Cells, measure: Measure) -> Iterator[CoverageTable]:
    """Yield the coverage tables of a few patches at a time. They must be on the grid's datum."""
    if not len(patches):
        return
    if isinstance(cells.footprint, GatheredCells):
        for table in tables_of(patches, cells.footprint.whole, measure):
            check_listing(table.cell_count, "These rows", FEWER)
            entries = cell_by_cell(table)
            entries = replace(entries, cell=cells.footprint.owner[entries.cell])
            yield CoverageTable.of_listed(cells.shape, entries[entries.cell >= 0])
    elif cells.separable:
        yield from axis_tables(patches, RectilinearGrid.of(cells), measure, cells.shape)
    else:
        cell_area = (
            cell_areas(cells, measure) if isinstance(cells.footprint, CellPolygons) else None
        )
        for table in clipped_tables(patches, cell_batches(cells), measure, cells.shape):
            entries = table.listed[table.listed.cell >= 0]
            if cell_area is not None:
                entries = replace(
                    entries, count=np.minimum(entries.area / cell_area[entries.cell], 1)
                )
            yield replace(table, listed=entries)


def table_of(patches: Patches, cells: Cells, measure: Measure) -> CoverageTable:
    """Compute one coverage table for patches that are on the grid's datum."""
    return joined_tables(cells.shape, tables_of(patches, cells, measure))


def outline_cells(patches: Patches, cells: Cells) -> Array | None:
    """Estimate how many cells each patch's outline crosses; None for a grid that is clipped."""
    if not cells.separable:
        return None
    grid = RectilinearGrid.of(cells)
    if not cells.is_graticule and is_clipped(grid, cells.shape):
        return None
    lengths = shapely.length(patches.shapes) * np.where(patches.planar, np.pi / 180, 1.0)
    return np.minimum(lengths / (grid.steps.min() * grid.radians), prod(cells.shape))


def cell_areas(cells: Cells, measure: Measure) -> Array:
    """Compute the area of every cell in the units of ``measure``, with shape (cells,)."""
    areas = np.zeros(prod(cells.shape) + 1)
    if isinstance(cells.footprint, GatheredCells):
        areas[cells.footprint.owner] = cell_areas(cells.footprint.whole, measure)
    elif cells.is_graticule:
        grid = RectilinearGrid.of(cells)
        lattice = Graticule(grid.columns, grid.rows, measure).interval_grid(cells.shape)
        heights = np.bincount(grid.rows.cell + 1, lattice.heights[:, 0], len(cells.y) + 1)
        widths = np.bincount(grid.columns.cell + 1, lattice.widths[:, 0], len(cells.x) + 1)
        return np.outer(heights[1:], widths[1:]).ravel()
    else:
        batches = (
            map_batches(RectilinearGrid.of(cells), len(cells.x))
            if cells.separable
            else cell_batches(cells)
        )
        for cell, corners, portion in batches:
            np.add.at(areas, cell, polygon_areas(corners, measure) / portion)
    return areas[:-1]
