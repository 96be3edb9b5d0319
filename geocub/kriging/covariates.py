"""Covariates: at the stations, at the points to predict, and as a mean over each region.

Each grid is held as a *raster* of plain arrays, to look up the cell under any point and to save.
Each column or row is a *span*: a start and a width along its axis. Spans need not touch, so a point
in a hole of the grid has no cell. ``datum`` is the globe on which points are given.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geocub.diagnostics import CoverageWarning, DataWarning, warn, warn_rows
from geocub.geometry import sphere
from geocub.geometry.crs import Globe
from geocub.geometry.datums import shifted
from geocub.geometry.outlines import lonlat_extent
from geocub.geometry.regions import Regions
from geocub.grids.cells import Cells
from geocub.grids.overlap.intervals import Intervals, graticule_of, intervals_of
from geocub.grids.reading.encoded import encoded_variable
from geocub.grids.reading.grid import read_grids
from geocub.grids.reading.source import GridOptions
from geocub.grids.reduction.windows import cell_values
from geocub.grids.zonal import reduce_grid
from geocub.samples.points import column_values
from geocub.samples.series import Stations
from geocub.samples.suspects import warn_of_values
from geocub.support.arrays import Array, LonLat, batches

# A point this share of a cell beyond its edge is still in it: edges are often float32.
SLACK = 1e-3
# A cell known only by its centre reaches REACH times the distance to its NEIGHBOUR-th neighbour.
NEIGHBOUR, REACH = 4, 0.75


def spans_of(axis: Intervals) -> tuple[Array, Array]:
    """List the starts and widths, (2, spans), of the intervals that have a cell, and the cells."""
    held = axis.cell >= 0
    return np.array([axis.edges[:-1], np.diff(axis.edges)])[:, held], axis.cell[held]


def nearest_span(spans: Array, places: Array, periodic: bool) -> tuple[Array, Array]:
    """Find the last span that starts before each coordinate, or else the first span.

    Returns its number, and whether it holds the coordinate. Longitudes are ``periodic``.
    """
    starts = spans[0] - SLACK * spans[1]
    if periodic:
        places = starts.min() + (places - starts.min()) % 360
    order = np.argsort(spans[0])
    span = order[(np.searchsorted(spans[0, order], places, "right") - 1).clip(0)]
    return span, (places >= starts[span]) & (places <= (spans[0] + (1 + SLACK) * spans[1])[span])


def map_coordinates(lonlat: LonLat, datum: Globe, globe: Globe) -> Array:
    """Convert degrees on ``datum`` to the x and y of a raster on ``globe``, shape (2, points)."""
    lon, lat = shifted(lonlat, datum, globe).T
    return np.array([lon, lat]) if globe.is_lonlat else globe.from_lonlat(lon, lat).T


@dataclass(frozen=True, eq=False)
class Raster:
    """The values of a grid's cells, and where they lie.

    For ``values`` with shape (rows, columns), ``x`` and ``y`` are spans in the units of the CRS.
    For a list of cells, as of a curvilinear grid, they are the centres' longitudes and latitudes.
    """

    values: Array
    x: Array
    y: Array
    globe: Globe

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(sphere.unit_vectors(self.x, self.y).T)

    def _nearest_cell(self, lonlat: LonLat) -> Array:
        distance, cell = map(np.asarray, self._tree.query(sphere.unit_vectors(*lonlat.T).T))
        hit, again = np.unique(cell, return_inverse=True)
        sizes = np.asarray(self._tree.query(self._tree.data[hit], [NEIGHBOUR + 1])[0])[again, 0]
        return np.where(distance <= REACH * sizes, self.values[cell], np.nan)

    def at(self, lonlat: LonLat, datum: Globe) -> Array:
        """Look up the cell under each point (points, 2), in degrees. NaN off the grid."""
        values, known = np.full(len(lonlat), np.nan), np.isfinite(lonlat).all(axis=1)
        if not known.any():
            return values
        if self.values.ndim == 1:
            values[known] = self._nearest_cell(shifted(lonlat[known], datum, self.globe))
            return values
        x, y = map_coordinates(lonlat[known], datum, self.globe)
        column, across = nearest_span(self.x, x, self.globe.is_lonlat)
        row, along = nearest_span(self.y, y, False)
        values[known] = np.where(across & along, self.values[row, column], np.nan)
        return values


# A covariate's grid is kept whole up to this many cells. Of a larger one, the part round the
# regions and stations is kept, with this share more on each side, up to this many cells.
WHOLE, MARGIN, MAX_CELLS = 2_000_000, 0.1, 100_000_000
CELLS_AT_ONCE = 4_000_000
# That part is found from a lattice over the regions' extent, with this many points on a side.
PROBES = 200


def _window(spans: list[Array], regions: Regions, stations: LonLat, globe: Globe) -> list[Array]:
    """Choose the part of a grid on ``globe`` that lies round the regions and the stations.

    ``spans`` holds those of x and then of y. Returns [column numbers, row numbers].
    """
    places = stations[np.isfinite(stations).all(axis=1)]
    if len(regions.patches):
        west, south, east, north = lonlat_extent(regions.patches)
        lattice = np.meshgrid(np.linspace(west, east, PROBES), np.linspace(south, north, PROBES))
        places = np.vstack([places, np.reshape(lattice, (2, -1)).T])
    window = []
    for axis, along in enumerate(map_coordinates(places, regions.globe, globe)):
        count, periodic = spans[axis].shape[1], globe.is_lonlat and not axis
        hit = np.unique(nearest_span(spans[axis], along[np.isfinite(along)], periodic)[0])
        if not len(hit):
            return [np.arange(1)] * 2
        if periodic:  # The part may run off one end of the columns, and on at the other.
            hit = (
                np.where(hit < hit[np.diff(hit, prepend=hit[-1] - count).argmax()], count, 0) + hit
            )
        spare = 2 + int(MARGIN * np.ptp(hit))
        wanted = np.arange(hit.min() - spare, hit.max() + spare + 1)
        window.append(np.unique(wanted % count if periodic else wanted.clip(0, count - 1)))
    return window


def _check_size(name: Hashable, count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"The covariate {name!r} has {count:,} cells round the regions, over the limit of "
            f"{MAX_CELLS:,}. Use coarsen() on it, and give the stations their own values in a "
            "column of that name."
        )


def _smallest_dtype(values: Array) -> Array:
    """Convert to float32 if that changes no value."""
    with np.errstate(over="ignore"):
        short = values.astype(np.float32)
    return short if np.array_equal(short, values, equal_nan=True) else values


def single_grid(name: Hashable, grid: Any) -> xr.DataArray:
    """Return a DataArray as it is, and of a Dataset the variable ``name`` or its only field."""
    if isinstance(grid, xr.Dataset):
        fields = [name] if name in grid else read_grids(grid, GridOptions()).grids[0].fields
        if len(fields) != 1:
            raise ValueError(
                f"The covariate {name!r} could be any of the variables {fields}. Call it by the "
                "name of one."
            )
        return grid[fields[0]]
    if not isinstance(grid, xr.DataArray):
        raise TypeError(
            f"The covariate {name!r} must be one grid, as a DataArray, not {type(grid).__name__}. "
            "A regional mean needs it everywhere, and not only at the stations."
        )
    return grid


def raster_of_cells(
    name: Hashable,
    cells: Cells,
    read: Callable[[Array], Array],
    regions: Regions,
    stations: LonLat,
) -> Raster:
    """Lay a grid out as a raster. ``read`` gives the values of the cells with some numbers."""
    globe = cells.datum(regions.globe)
    if not cells.separable:
        _check_size(name, prod(cells.shape))
        every = np.arange(prod(cells.shape))
        lon, lat = cells.centres(every).T
        values, placed = read(every), np.isfinite(lon + lat)
        return Raster(_smallest_dtype(values[placed]), lon[placed], lat[placed], globe)
    edges = graticule_of(cells) if cells.is_graticule else intervals_of(cells)
    (x_spans, column_cells), (y_spans, row_cells) = map(spans_of, edges)
    spans = [x_spans, y_spans]
    columns, rows = (np.arange(axis.shape[1]) for axis in spans)
    if prod(cells.shape) > WHOLE:
        columns, rows = _window(spans, regions, stations, globe)
    _check_size(name, len(rows) * len(columns))
    across, row_starts = column_cells[columns], row_cells[rows, None] * len(cells.x)
    bands = [
        _smallest_dtype(read((row_starts[run] + across).ravel()))
        for run in batches(np.full(len(rows), np.ptp(across) + 1), CELLS_AT_ONCE)
    ]
    values = np.concatenate(bands).reshape(len(rows), len(columns))
    return Raster(values, spans[0][:, columns], spans[1][:, rows], globe)


def raster_of(name: Hashable, grid: xr.DataArray, regions: Regions, stations: LonLat) -> Raster:
    """Read a grid into memory: all of a small one, or the part round the regions and stations."""
    reading = read_grids(grid, GridOptions()).grids[0]
    reading.announce()
    cells, field = reading.cells, encoded_variable(grid)
    if extra := {dim: n for dim, n in grid.sizes.items() if dim not in cells.dims and n != 1}:
        raise ValueError(
            f"The covariate {name!r} has the extra dimensions {extra}, and one grid serves all "
            "steps. Choose a slice with sel(), or take a mean."
        )
    return raster_of_cells(
        name, cells, lambda numbers: cell_values(field, cells.dims, numbers)[0], regions, stations
    )


def grid_of(raster: Raster) -> tuple[xr.Dataset, GridOptions]:
    """Turn a raster of rows and columns back into a grid, with the options that place it."""
    columns, rows = np.argsort(raster.x[0]), np.argsort(raster.y[0])
    grid = xr.Dataset({"covariate": (("y", "x"), raster.values[np.ix_(rows, columns)])})
    for dim, (starts, widths) in ("x", raster.x[:, columns]), ("y", raster.y[:, rows]):
        grid.coords[dim] = dim, starts + widths / 2, {"bounds": f"{dim}_bounds"}
        grid.coords[f"{dim}_bounds"] = (dim, "side"), np.column_stack([starts, starts + widths])
    return grid, GridOptions(("x", "y"), raster.globe.crs)


def regional_means(grid: Any, options: GridOptions, regions: Regions, units: str) -> Array:
    """Average a grid of one variable over each region, by the true overlaps of its cells."""
    return _flat(reduce_grid("mean", regions, grid, None, units, options))


def regional_coverage(grid: Any, options: GridOptions, regions: Regions) -> Array:
    """Measure the share of each region on which a grid of one variable has values."""
    return _flat(reduce_grid("coverage", regions, grid, None, "sr", options))


def _flat(result: Any) -> Array:
    if isinstance(result, xr.Dataset):
        (result,) = result.data_vars.values()
    return np.asarray(result, dtype=float).ravel()


# A warning names each region that has a covariate on less than this share of its area.
COVERED = 0.9
# A column and its grid are compared at this many stations or more. They are probably in different
# units if their spreads differ by this factor, or their means by this many spreads.
COMPARED, OTHER_SCALE, OTHER_ZERO = 5, 2.5, 1.5


def covariate_names(covariates: Any) -> list[Hashable]:
    """Check the option ``covariates``, and list its names."""
    if covariates is not None and not isinstance(covariates, Mapping):
        raise TypeError(
            'covariates must map names to grids, such as {"height": dem}, and is a '
            f"{type(covariates).__name__}. A regional mean needs each everywhere."
        )
    return list(covariates or ())


def covariate_columns(points: gpd.GeoDataFrame | gpd.GeoSeries, names: list[Any]) -> Array:
    """Read the points' columns of these names, shape (points, names). NaN where there is none."""
    values = np.full((len(points), len(names)), np.nan)
    for number, name in enumerate(names):
        if isinstance(points, gpd.GeoDataFrame) and name in points.columns:
            values[:, number] = column_values(points, name, "covariates")
    return values


def _warn_of_units(name: Hashable, column: Array, cells: Array) -> None:
    """Warn if the stations' own values and the grid's there, both (stations,), differ in units."""
    both = np.isfinite(column + cells)
    if both.sum() < COMPARED:
        return
    pair = np.array([column[both], cells[both]])
    (column_mean, grid_mean), spreads = pair.mean(axis=1), pair.std(axis=1)
    shifted = abs(column_mean - grid_mean) > OTHER_ZERO * spreads.max()
    if shifted or spreads.max() > OTHER_SCALE * spreads.min():
        warn(
            DataWarning(
                f"At the stations, the column {name!r} is {column_mean:.4g} ± {spreads[0]:.3g} "
                f"and its grid {grid_mean:.4g} ± {spreads[1]:.3g}. The field is fitted to the "
                "column and carried over by the grid: give both the same units, or drop the column."
            )
        )


def _means(
    name: Hashable, grid: Any, options: GridOptions, raster: Raster, regions: Regions, units: str
) -> Array:
    """Average one covariate over each region, to shape (regions,), and warn of large gaps."""
    means = regional_means(grid, options, regions, units)
    if np.isnan(raster.values).any():
        warn_rows(
            CoverageWarning,
            regions.labels,
            np.flatnonzero(regional_coverage(grid, options, regions) < COVERED),
            f"The covariate {name!r} is missing on over {1 - COVERED:.0%} of {{rows}}. The "
            "rest stands for the whole, and with no rest the result is NaN. Fill its gaps.",
        )
    return means


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of one kriging, each in the units of its own grid.

    ``rasters`` holds the cells of each grid in memory: all of a small grid, or the part round the
    regions and stations. ``means`` are the area-weighted means, shape (regions, covariates).
    Points are (lon, lat) in degrees, shape (points, 2), on the datum of ``globe``.
    """

    names: list[Hashable]
    rasters: list[Raster]
    means: Array
    globe: Globe

    @classmethod
    def read(
        cls, grids: Mapping[Any, Any], regions: Regions, stations: LonLat, units: str
    ) -> "Covariates":
        """Read the grids, given by name, and average them over the regions.

        Cells are also kept round the ``stations``, shape (stations, 2) in degrees. ``units`` is the
        unit of area, such as "sr", in which the cells are weighted.
        """
        rasters, means = [], np.empty((len(regions), len(grids)))
        for number, (name, given) in enumerate(grids.items()):
            grid = single_grid(name, given)
            rasters.append(raster_of(name, grid, regions, stations))
            if np.isinf(rasters[-1].values).any():
                raise ValueError(f"The covariate {name!r} is infinite. Use NaN for missing data.")
            means[:, number] = _means(name, grid, GridOptions(), rasters[-1], regions, units)
        return cls(list(grids), rasters, means, regions.globe)

    def over(self, regions: Regions, units: str) -> "Covariates":
        """Return these covariates with their means over other regions, taken from ``rasters``."""
        means = np.empty((len(regions), len(self.names)))
        for number, (name, raster) in enumerate(zip(self.names, self.rasters, strict=True)):
            if raster.values.ndim == 1:
                raise ValueError(
                    f"The covariate {name!r} is on a curvilinear grid or a mesh, of which the "
                    "field keeps only the centres. Give it again, as over(frame, covariates=...)."
                )
            means[:, number] = _means(name, *grid_of(raster), raster, regions, units)
        return Covariates(self.names, self.rasters, means, regions.globe)

    def at(self, lonlat: LonLat, columns: Array | None = None) -> Array:
        """Look up the covariates at points in degrees, with shape (points, covariates).

        Numbers in ``columns``, of that shape, are preferred to the cells of the grids.
        """
        values = (
            np.full((len(lonlat), len(self.names)), np.nan) if columns is None else columns.copy()
        )
        for column, raster in zip(values.T, self.rasters, strict=True):
            lacking = np.isnan(column)
            column[lacking] = raster.at(lonlat[lacking], self.globe)
        return values

    def at_stations(self, stations: Stations) -> Array:
        """Look up the covariates at the stations, with shape (stations, covariates).

        ``stations.traits``, of that shape, holds the stations' own values, such as surveyed
        heights. The grids fill in where it is NaN. Warns of own values that look wrong, and of
        stations that are left without a value.
        """
        cells, labels = self.at(stations.lonlat), stations.labels
        values = np.where(np.isnan(stations.traits), cells, stations.traits)
        useful = np.isfinite(stations.lonlat).all(axis=1) & ~np.isnan(stations.values).all(axis=1)
        rows, groups = np.arange(len(labels))[:, None], [np.flatnonzero(useful)]
        for number, name in enumerate(self.names):
            column = stations.traits[:, number]
            warn_of_values(f"The column {name!r}", column[:, None], rows, labels, groups)
            _warn_of_units(name, column, cells[:, number])
            warn_rows(
                CoverageWarning,
                labels,
                np.flatnonzero(useful & np.isnan(values[:, number])),
                f"The covariate {name!r} has no value at the stations in {{rows}}, which were left "
                "out. Give them one in a column of that name, or use a wider grid.",
            )
        return values
