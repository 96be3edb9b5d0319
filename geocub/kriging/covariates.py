"""Covariates, or external drifts: grids that explain part of a field, such as height.

Kriging needs each at the stations, at the points to predict, and as a mean over each region.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np

from geocub.diagnostics import CoverageWarning, DataWarning, warn, warn_rows
from geocub.geometry.crs import Globe
from geocub.geometry.regions import Regions
from geocub.grids.reading.source import GridOptions
from geocub.kriging.rasters import (
    Raster,
    grid_of,
    raster_of,
    regional_coverage,
    regional_means,
    single_grid,
)
from geocub.samples.points import column_values
from geocub.samples.series import Stations
from geocub.samples.suspects import warn_of_values
from geocub.support.arrays import Array, LonLat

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
