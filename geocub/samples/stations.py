"""A GeoDataFrame of points as `Samples`.

A feature takes the stations inside it, and those within the user's margin of its outline. Its
*size* is the square root of its area.
"""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from geocub.diagnostics import CoverageWarning, warn_rows
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.nearness import distances_to
from geocub.geometry.regions import Regions
from geocub.samples.points import lone_column, point_weights
from geocub.samples.series import from_points
from geocub.samples.table import Samples
from geocub.support.arrays import Array, has_values, one_column_if_steady
from geocub.support.remedies import remedy, rounded_up, setting

# Unused stations within this share of a feature's size may be named.
NEAR = 0.5
# A feature with this many stations gains little from those outside it.
ENOUGH_STATIONS = 30
# Stations within this share of a feature's size, and this many km, lie off a coarse coastline. They
# are named in a warning if they number more than `NOTABLE` times the feature's own.
COAST, COAST_KM, NOTABLE = 0.05, 20.0, 0.05


def _warn_of_unused(
    regions: Regions,
    inside: dict[int, Array],
    near: dict[int, tuple[Array, Array]],
    margin: float,
) -> None:
    """Name the stations just outside features, where a margin would improve the fit.

    It would for a feature with fewer than `ENOUGH_STATIONS` stations and more than its own close
    by, and for stations that a coarse coastline misses. ``near`` has the stations close to each
    feature, and their distances in radians.

    ``inside`` has the indices of the stations that each feature uses. Both are keyed by row
    position, and ``margin`` is the user's, in km.
    """
    used = np.concatenate([np.empty(0, dtype=int), *inside.values()])
    sizes, rows, missed, furthest = np.sqrt(regions.areas(Measure())), [], set(), 0.0
    for row, (stations, distances) in near.items():
        unused, count = ~np.isin(stations, used), len(inside[row])
        if count < min(ENOUGH_STATIONS, unused.sum()):
            # The nearest are enough: more would draw the fit away from the feature.
            unused &= distances <= np.sort(distances[unused])[:ENOUGH_STATIONS].max()
        else:
            ashore = unused & (distances < min(COAST * sizes[row], COAST_KM / regions.globe.km))
            unused = ashore & (not margin and ashore.sum() > NOTABLE * count)
        if unused.any():
            rows.append(row)
            missed |= set(stations[unused].tolist())
            furthest = max(furthest, distances[unused].max() * regions.globe.km)
    warn_rows(
        CoverageWarning,
        regions.labels,
        rows,
        f"Just outside {{rows}}, {len(missed):,} of the stations went unused. "
        + remedy("$krige uses every station, and gives errors. ")
        + "To count them in this fit instead, give "
        + setting("margin", rounded_up(furthest, 1))
        + ", which is in km.",
    )


def point_samples(
    regions: Regions,
    points: gpd.GeoDataFrame,
    column: Any,
    weights: Any,
    margin: float,
    time: Any,
    *,
    robust: bool = False,
    barriers: bool = False,
) -> Samples:
    """Find the stations in each row, or within ``margin`` km of it.

    ``column`` names the values in ``points``, and ``time`` the columns that label the steps. For a
    ``robust`` fit, or one with ``barriers``, values far from all others bring no warning. With
    ``barriers``, a station belongs only to the rows that are nearest to it.
    """
    column = lone_column(points, [*(time or ()), weights]) if column is None else column
    weights = point_weights(points, weights)
    table = from_points(points, column, time, regions.globe, np.empty((len(points), 0)))
    values = np.where(weights[table.rows] > 0, table.values, np.nan)
    weights = one_column_if_steady(np.where(np.isnan(values), np.nan, weights[table.rows]))
    table, (lon, lat) = replace(table, values=values), table.lonlat.T
    northward, sizes = np.argsort(lat), np.sqrt(regions.areas(Measure()))
    sorted_lat, valid = lat[northward], has_values(values)
    reached, near, allowed = {}, {}, margin / regions.globe.km
    furthest = np.full(len(lon), allowed)
    for group in regions.groups("feature"):
        row, (centres, radii) = int(group.feature[0]), group.caps()
        limit = max(allowed, NEAR * sizes[row])
        # Only the stations in the feature's band of latitudes need their distance measured.
        middle, reach = sphere.to_lonlat(*centres)[1], np.degrees(radii + limit) + 1e-6
        first, last = np.searchsorted(sorted_lat, [(middle - reach).min(), (middle + reach).max()])
        band = np.sort(northward[first:last])
        distances = distances_to(group, lon[band], lat[band], limit)
        within, close = distances <= allowed, np.isfinite(distances) & valid[band]
        reached[row], near[row] = (band[within], distances[within]), (band[close], distances[close])
        if barriers:
            furthest[band] = np.minimum(furthest[band], distances)
    members, inside = {}, {}
    for row, (band, distances) in reached.items():
        members[row] = band[within := distances <= furthest[band]]
        if margin:
            inside[row] = distances[within] == 0
    counted = {row: stations[valid[stations]] for row, stations in members.items()}
    _warn_of_unused(regions, counted, near, margin)
    table.warn_of_values(list(counted.values()), robust or barriers)
    held = np.unique(np.concatenate([np.empty(0, int), *members.values()]))
    positions = {row: np.searchsorted(held, stations) for row, stations in members.items()}
    columns = table.lonlat[held], values[held], weights[held], table.rows[held]
    return Samples(*columns, table.layout, positions, inside, len(values) - len(held), table.index)
