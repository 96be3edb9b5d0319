"""The rows of a frame as the zones of a grid: the entry to overlapping, and its result.

Rows with straight edges in the grid's own projected CRS are overlapped right on its map. All others
are first read as regions on the globe, and shifted to the grid's datum.

A coverage table grows with the *boundary cells*, those that outlines cross.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geocub.diagnostics import (
    AmbiguousEdgesWarning,
    CoverageWarning,
    DataWarning,
    Message,
    warn_rows,
)
from geocub.geometry.area import feature_areas
from geocub.geometry.crs import Globe, Measure
from geocub.geometry.datums import shifted_patches
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices, polygons_in, split_features
from geocub.geometry.regions import Regions, regions_of
from geocub.geometry.sphere import wrap
from geocub.grids.cells import Cells
from geocub.grids.overlap.coverage_table import CoverageTable, cell_by_cell, check_listing
from geocub.grids.overlap.engines import (
    cell_areas,
    joined_tables,
    outline_cells,
    table_of,
    tables_of,
)
from geocub.grids.overlap.extent import extent_of
from geocub.grids.overlap.projected import is_fine, planar_tables
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.support.arrays import Array, batches
from geocub.support.parallel import Runner
from geocub.support.remedies import remedy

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


# How many boundary cells a group of rows may have, and one task of a worker. A group's table then
# takes about 250 MB, and a task a few tenths of a second.
IN_A_GROUP, IN_A_TASK = 4_000_000, 400_000
# A row that passes the grid's border by less than this share of a cell lies on the grid.
FLUSH = 1e-6

BULGING_EDGES = remedy(
    "The edges of {rows} are drawn along the grid's lines, but as great circles they bulge into "
    "the cells beside them, which then count for min and max. Pass $planar to follow the "
    "lines, or $spherical to keep this."
)


def on_datum(
    patches: Patches, source: Globe, target: Globe, measure: Measure, count: int
) -> tuple[Patches, Array]:
    """Shift patches to another datum.

    Also returns, for each of ``count`` features, its area before the shift over that after it.
    """
    moved = shifted_patches(patches, source, target)
    if moved is patches:
        return patches, np.ones(count)
    before, after = (feature_areas(version, measure, count) for version in (patches, moved))
    return moved, np.divide(before, after, out=np.ones(count), where=after > 0)


def on_grid_datum(regions: Regions, cells: Cells, measure: Measure) -> tuple[Patches, Array]:
    """Shift the regions' patches to the grid's datum.

    Also returns each region's area before the shift over that after it, with shape (regions,).
    """
    return on_datum(
        regions.patches, regions.globe, cells.datum(regions.globe), measure, len(regions)
    )


def _tables(
    patches: Patches, cells: Cells, measure: Measure, runner: Runner
) -> Iterator[CoverageTable]:
    """Overlap patches here, or in workers if they are enough to repay that and fit in memory."""
    costs = outline_cells(patches, cells)
    if costs is None or not 2 * IN_A_TASK < costs.sum() <= 2 * IN_A_GROUP:
        return tables_of(patches, cells, measure)
    tasks = [(patches[run], cells, measure) for run in batches(costs, IN_A_TASK)]
    return iter(runner.map(table_of, tasks, [1.0] * len(tasks), "batch"))


@dataclass(frozen=True)
class SphericalZones:
    """Rows that have been read as regions on the globe."""

    regions: Regions

    @property
    def labels(self) -> pd.Index:
        return self.regions.labels

    def overlaps(self, cells: Cells, units: str, runner: Runner) -> Overlaps:
        """Overlap all the regions with a grid, with areas in ``units``."""
        regions, measure = self.regions, self.regions.globe.measure(units)
        patches, scales = on_grid_datum(regions, cells, measure)
        table = joined_tables(cells.shape, _tables(patches, cells, measure, runner))
        return Overlaps(table, regions.areas(measure), scales, regions.labels, units, cells)

    def groups(self, cells: Cells) -> list["SphericalZones"]:
        """Split the rows into consecutive groups whose coverage tables stay small."""
        regions, patches = self.regions, self.regions.patches
        costs = outline_cells(patches, cells)
        if costs is None or costs.sum() <= IN_A_GROUP:
            return [self]
        groups = []
        for run in batches(np.bincount(patches.feature, costs, len(regions)), IN_A_GROUP):
            members = patches[slice(*np.searchsorted(patches.feature, [run.start, run.stop]))]
            part = replace(
                regions,
                patches=replace(members, feature=members.feature - run.start),
                labels=regions.labels[run],
                missing=regions.missing[run],
                middles=regions.middles[run],
            )
            groups.append(SphericalZones(part))
        return groups


@dataclass(frozen=True)
class Zones:
    """Rows as the frame holds them. They are read on to the globe only if a grid needs that.

    ``edges`` is the user's option: "planar" for edges that are straight in the frame's CRS,
    "spherical" for great circles, or None if it was not given.
    """

    geometry: gpd.GeoSeries
    edges: str | None

    @property
    def labels(self) -> pd.Index:
        return self.geometry.index

    def __getitem__(self, rows: Array | slice) -> "Zones":
        return Zones(cast("gpd.GeoSeries", self.geometry.iloc[rows]), self.edges)

    @cached_property
    def regions(self) -> Regions:
        return regions_of(self.geometry, self.edges)

    def _are_drawn_on(self, cells: Cells) -> bool:
        """Tell whether the edges are straight on the map of this fine, projected grid."""
        crs, grid_crs = self.geometry.crs, cells.globe.crs
        if self.edges != "planar" or crs is None or not cells.separable or grid_crs.is_geographic:
            return False
        return grid_crs.equals(crs, ignore_axis_order=True) and is_fine(RectilinearGrid.of(cells))

    def warn_of_blocks(self, cells: Cells) -> None:
        """Warn of rows that follow the grid's lines, but bulge over them as great circles."""
        crs = self.geometry.crs
        if self.edges is not None or crs is None or not cells.separable:
            return
        if cells.globe.crs.equals(crs, ignore_axis_order=True):
            rows = _follow_grid_lines(np.asarray(self.geometry.array), RectilinearGrid.of(cells))
            warn_rows(AmbiguousEdgesWarning, self.labels, rows, BULGING_EDGES)

    def groups(self, cells: Cells) -> "list[Zones] | list[SphericalZones]":
        """Split the rows into consecutive groups whose coverage tables stay small."""
        if not self._are_drawn_on(cells):
            return SphericalZones(self.regions).groups(cells)
        lengths = np.nan_to_num(shapely.length(np.asarray(self.geometry.array)), posinf=0)
        costs = np.minimum(
            lengths / RectilinearGrid.of(cells).steps.min(), len(cells.x) * len(cells.y)
        )
        return [self[run] for run in batches(costs, IN_A_GROUP)]

    def overlaps(self, cells: Cells, units: str, runner: Runner) -> Overlaps:
        """Overlap all the rows with a grid, with areas in ``units``.

        Rows that are invalid, or that reach the edge of the map, go by way of the globe.
        """
        if not self._are_drawn_on(cells):
            return SphericalZones(self.regions).overlaps(cells, units, runner)
        grid, measure = RectilinearGrid.of(cells), cells.globe.measure(units)
        geometries = np.asarray(self.geometry.array)
        polygons, feature, _ = split_features(geometries, self.labels)
        is_planar = shapely.is_valid(geometries)
        is_planar &= shapely.get_type_id(geometries) != shapely.GeometryType.GEOMETRYCOLLECTION
        polygons, feature = polygons[is_planar[feature]], feature[is_planar[feature]]
        tables, left_out = planar_tables(polygons, feature, grid, measure, cells.shape)
        table = joined_tables(cells.shape, tables)
        is_planar[left_out] = False
        areas = table.areas(len(is_planar))
        # The area of a row that lies wholly on the grid is that of its overlaps.
        rest = np.flatnonzero(~(is_planar & _are_within(shapely.bounds(geometries), grid)))
        if len(rest):
            regions = self[rest].regions
            areas[rest] = regions.areas(measure)
            patches = replace(regions.patches, feature=rest[regions.patches.feature])
            others = tables_of(patches[~is_planar[patches.feature]], cells, measure)
            table = joined_tables(cells.shape, [table, *others])
        return Overlaps(table, areas, np.ones(len(areas)), self.labels, units, cells)


def _are_cell_corners(xy: Array, grid: RectilinearGrid) -> Array:
    """Mark the points (points, 2) that are corners of cells."""
    is_corner = np.isfinite(xy[:, 0] + xy[:, 1])
    for axis, places in zip((grid.columns, grid.rows), np.nan_to_num(xy).T, strict=True):
        if axis is grid.columns and grid.globe.crs.is_geographic:
            places = wrap(places, axis.edges[0] + 180)
        sides = axis.edges[axis.at(places) + np.array([[0], [1]])]
        is_corner &= np.abs(sides - places).min(axis=0) <= 1e-4 * axis.step
    return is_corner


def _follow_grid_lines(geometries: Array, grid: RectilinearGrid) -> Array:
    """Return the positions of the geometries whose edges all run along the lines of a grid."""
    rows = np.flatnonzero(_are_cell_corners(shapely.bounds(geometries)[:, :2], grid))
    polygons, source = polygons_in(geometries[rows])
    if not len(polygons):
        return source
    rings = Vertices.of(polygons)
    steps = np.abs(np.diff(rings.xy, axis=0)[rings.edges]) / grid.steps
    along = (steps.min(axis=1) <= 1e-4) & _are_cell_corners(rings.xy[rings.edges], grid)
    return rows[np.setdiff1d(source, source[rings.owner[rings.edges[~along]]])]


def _are_within(bounds: Array, grid: RectilinearGrid) -> Array:
    """Mark the boxes (boxes, 4) that lie on the grid, and on none of its holes.

    A box is (x min, y min, x max, y max) in map units. A hole is a stretch of an axis with no cell.
    """
    within = np.ones(len(bounds), dtype=bool)
    for k, axis in enumerate((grid.columns, grid.rows)):
        low, high = bounds[:, k] + FLUSH * axis.step, bounds[:, k + 2] - FLUSH * axis.step
        holes = np.cumsum(np.concatenate([[1], axis.cell < 0, [1]]))
        first, last = np.searchsorted(axis.edges, [low, high])
        within &= (first > 0) & (holes[np.maximum(first, 1) - 1] == holes[last])
    return within
