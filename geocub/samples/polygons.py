"""Polygons as data, and their transfer to other regions by the true areas of overlap.

Sources are cut into the *pieces* that they share with the regions. A piece's *mass* is its area, or
the integral over it of a grid of weights.
"""

import warnings
from collections.abc import Hashable
from contextvars import Context
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import sparse

from geocub.diagnostics import CoverageWarning, DataWarning, list_names, warn_rows
from geocub.geometry.area import feature_areas, patch_areas
from geocub.geometry.datums import shifted_patches
from geocub.geometry.intersections import alike, intersections
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions, regions_of
from geocub.geometry.shared_areas import shared_areas
from geocub.grids.overlap.zones import COVERAGE_SLACK, DOUBLE_COUNTED, partly_covered_rows
from geocub.grids.reading.source import GridOptions
from geocub.grids.zonal import reduce_grid
from geocub.samples.points import column_values, data_columns
from geocub.samples.suspects import fill_values
from geocub.support.arrays import Array
from geocub.support.options import no_data_code
from geocub.support.remedies import remedy

# A source whose pieces have its area to within this share is held whole by the regions.
HELD = 1e-9


def source_regions(polygons: gpd.GeoDataFrame, regions: Regions, edges: str | None) -> Regions:
    """Read polygons of data, and move them to the datum of some regions."""
    sources = regions_of(polygons.geometry, edges)
    patches = shifted_patches(sources.patches, sources.globe, regions.globe)
    return replace(sources, patches=patches, globe=regions.globe)


def source_values(polygons: gpd.GeoDataFrame, name: Hashable, nodata: Any) -> Array:
    """Read a column as floats, (sources,), with NaN for ``nodata``, and name other such codes.

    Outliers are not named, since a city among counties is one.
    """
    values = column_values(polygons, name, "column")
    if (code := no_data_code(nodata)) is not None:
        with np.errstate(over="ignore"):  # A column of single precision holds the code rounded.
            values = np.where(np.isin(values, [code, float(np.float32(code))]), np.nan, values)
    if fills := fill_values(np.unique(values[~np.isnan(values)])):
        warn_rows(
            DataWarning,
            polygons.index,
            np.flatnonzero(np.isin(values, fills)),
            f"The column {name!r} holds {fills[0]:g} in {{rows}}, which looks like a fill value "
            + remedy("and was used as data. If it means no data, $mask_it."),
        )
    return values


def _columns(polygons: gpd.GeoDataFrame, column: Any) -> list[Hashable]:
    """List the columns that were asked for: by default all that hold numbers."""
    if column is not None and not isinstance(column, list | pd.Index):
        return [column]
    if not (names := list(polygons.select_dtypes("number") if column is None else column)):
        raise ValueError(
            f"The polygons have no column of numbers among {list_names(data_columns(polygons))}. "
            + remedy("Name one with $column.")
        )
    return names


def _masses(patches: Patches, count: int, regions: Regions, weights: Any, units: str) -> Array:
    """Integrate a grid of weights over each of ``count`` features on the globe of the regions."""
    zones = Regions(
        patches, pd.RangeIndex(count), np.zeros(count, bool), regions.globe, np.zeros(count)
    )
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        # The rows are pieces, which mean nothing to the user. Sources with no weight are named.
        masses = Context().run(reduce_grid, "integrate", zones, weights, None, units, GridOptions())
    if isinstance(masses, xr.Dataset):
        masses = masses.to_dataarray()
    if masses.size != count or (masses < 0).any():
        raise ValueError(
            "The weights must be one grid with no negative value and no extra dimension. Choose a "
            "variable, and a slice with sel()."
        )
    return np.nan_to_num(np.asarray(masses, float).ravel())


def _warn_of_overlaps(polygons: gpd.GeoDataFrame, sources: Regions) -> None:
    """Name the sources that share ground, with its area.

    Cutting each by all its neighbours would take longer than the transfer. So GEOS picks those
    that do not fit their neighbours on the map, and to these are added any that the map misplaces.
    """
    shapes = np.asarray(polygons.geometry.array)
    suspect = ~shapely.is_valid(shapes)
    if polygons.crs is None or polygons.crs.is_geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        suspect |= (west < -180) | (east > 180) | (east - west > 180)
    suspect[~suspect] = ~shapely.is_empty(shapely.coverage_invalid_edges(shapes[~suspect]))
    suspects = sources.patches[suspect[sources.patches.feature]]
    pieces, _, other = intersections(suspects, sources.patches)
    first, second = pieces.feature, sources.patches.feature[other]
    once = (first < second) | ((first > second) & ~suspect[second])
    measure, pairs = sources.globe.measure("km2"), np.append(first[once], second[once])
    areas = patch_areas(pieces[once], measure)
    if not len(areas):
        return
    shared = np.bincount(pairs, np.tile(areas, 2), len(sources))
    warn_rows(
        DataWarning,
        sources.labels,
        np.flatnonzero(shared > DOUBLE_COUNTED * sources.areas(measure)),
        f"The data's polygons overlap each other on {areas.sum():,.6g} km², in {{rows}}. That "
        "ground counts once for each. Drop any row that repeats or sums up others.",
    )


@dataclass(frozen=True)
class Transfer:
    """What the regions share with the sources, as sparse matrices (regions, sources).

    ``areas`` are in the ``units``, and ``masses`` are those or their weighted form. ``wholes``
    holds the area and the mass of each source, (2, sources), and ``extents`` each region's area.
    """

    regions: Regions
    sources: Regions
    areas: Any
    masses: Any
    wholes: Array
    extents: Array

    @classmethod
    def of(cls, regions: Regions, sources: Regions, weights: Any, units: str) -> "Transfer":
        # Areas are those of the patches as they are cut, so that the pieces add up.
        (targets, _), (origins, _) = alike(regions.patches, sources.patches)
        measure, shape = regions.globe.measure(units), (len(regions), len(sources))
        wholes = np.tile(feature_areas(origins, measure, len(sources)), (2, 1))
        if weights is None:
            shared, target, origin = shared_areas(targets, origins, measure)
        else:
            pieces, target, origin = intersections(targets, origins)
            shared = patch_areas(pieces, measure)
        pairs = targets.feature[target], origins.feature[origin]
        areas = masses = sparse.csr_array((shared, pairs), shape)
        if weights is not None:
            pieces = replace(pieces, feature=np.arange(len(pieces)))
            weighted = _masses(pieces, len(pieces), regions, weights, units)
            masses = sparse.csr_array((weighted, pairs), shape)
            held = np.abs(areas.sum(axis=0) - wholes[0]) <= HELD * wholes[0]
            own = _masses(origins[~held[origins.feature]], len(sources), regions, weights, units)
            wholes[1] = np.where(held, masses.sum(axis=0), own)
        extents = feature_areas(targets, measure, len(regions))
        return cls(regions, sources, areas, masses, wholes, extents)

    def shares(self, totals: pd.DataFrame) -> Any:
        """Find each region's share of each source, and warn of the ``totals`` that go astray."""
        (areas, masses), labels = self.wholes, self.sources.labels
        amounts, by_area = totals.abs().fillna(0), (masses == 0) & (areas > 0)
        shares = self.masses / np.where(masses > 0, masses, np.inf)
        shares = sparse.csr_array(shares + self.areas / np.where(by_area, areas, np.inf))
        kept = shares.sum(axis=0)
        # Within one source, what is counted again hides as much of what is lost.
        again = np.where(kept > 1 + DOUBLE_COUNTED, kept - 1, 0)
        least = "at least " * bool(again.any())
        for category, parts, message in [
            (
                CoverageWarning,
                1.0 * by_area,
                "The weights are zero or missing all over the data's {rows}, so {amounts} went by "
                "area. Check that the weights cover the data.",
            ),
            (
                CoverageWarning,
                1 - kept,
                f"Of the totals in the data's {{rows}}, {least}{{amounts}} fell outside every row "
                "of the frame. To keep all, use a frame that covers the data.",
            ),
            (
                DataWarning,
                again,
                "Rows of the frame overlap each other in the data's {rows}, so at least {amounts} "
                "counted again. Do not add those rows up.",
            ),
        ]:
            rows = np.flatnonzero((parts > COVERAGE_SLACK) & amounts.any(axis=1))
            sums = parts[rows] @ amounts.iloc[rows]
            told = [
                f"{part:,.6g} of {name!r} ({100 * part / whole:.3g}%)"
                for name, part, whole in zip(totals, sums, amounts.sum(), strict=True)
                if part
            ]
            warn_rows(category, labels, rows, message.replace("{amounts}", ", ".join(told)))
        return shares

    def coverage(self, valid: Array) -> Array:
        """Measure the share of each region that has a value: (regions, columns)."""
        extents = np.where(self.extents > 0, self.extents, np.nan)
        if len(short := partly_covered_rows(shares := self.areas.sum(axis=1) / extents)):
            warn_rows(
                CoverageWarning,
                self.regions.labels,
                short,
                "The data's polygons do not cover all of {rows}: as little as "
                f"{np.floor(1e4 * shares[short].min()) / 100:g}% lies in them. Results hold for "
                "that part, and are NaN where there is none.",
            )
        return np.asarray(self.areas @ valid / extents[:, None])


def transfer(
    regions: Regions, polygons: gpd.GeoDataFrame, mean: bool, options: dict[str, Any]
) -> "pd.Series[float] | pd.DataFrame":
    """Average or integrate columns of polygons over the regions, with the accessor's options."""
    names, weights = _columns(polygons, column := options["column"]), options["weights"]
    if not isinstance(weights, xr.DataArray | xr.Dataset | None):
        raise TypeError(
            f"weights must be a grid, such as of built-up land, not {type(weights).__name__}."
        )
    values = np.column_stack([source_values(polygons, name, options["nodata"]) for name in names])
    sources = source_regions(polygons, regions, options["edges"])
    _warn_of_overlaps(polygons, sources)
    overlay = Transfer.of(regions, sources, weights, options["units"])
    valid = 1.0 * ~np.isnan(values)
    if options["extensive"]:
        factors, sizes = overlay.shares(pd.DataFrame(values, columns=names)), overlay.areas @ valid
    else:
        factors, sizes = overlay.masses, overlay.masses @ valid
    results = factors @ np.nan_to_num(values) / (np.where(sizes > 0, sizes, np.nan) if mean else 1)
    coverage = overlay.coverage(valid)
    results[(coverage == 0) | (coverage < options["min_coverage"] - COVERAGE_SLACK)] = np.nan
    results[regions.missing] = np.nan
    table = pd.DataFrame(results, regions.labels, names)
    return table if len(names) > 1 or isinstance(column, list | pd.Index) else table.iloc[:, 0]
