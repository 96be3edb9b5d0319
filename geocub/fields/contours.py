"""The contours of a field as a GeoDataFrame: for each step, feature and level, one row.

A *field* is a function on the globe that was made from data: a fit or a kriging. A *feature* is one
row of the user's GeoDataFrame, and its *patches* are the valid polygons into which it has been
read. A *slice* is one set of values, such as a time step, and a *layout* holds the slices' labels.

Each feature is drawn as a polygon in the GeoDataFrame's CRS, its *footprint*, and the contours of
each slice are traced within that.
"""

from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geocub.fields.footprints import footprint
from geocub.fields.hooks import FieldHooks
from geocub.fields.tracing import trace, value_range
from geocub.plotting.levels import checked_levels, levels_within
from geocub.support.arrays import Array

# Cells along a side of the first mesh on which a feature is sampled: `FIRST_CELLS` for up to
# four features, and fewer for more, down to what resolves a polynomial of degree 10.
FIRST_CELLS, FEWEST_FIRST_CELLS = 200, 16
# Tracing one feature at one step takes from 10 ms to a second, and about 100 kB.
MAX_TRACINGS = 20_000


def _values_on_map(field: FieldHooks, error: bool, feature: int, xy: Array) -> Array:
    """One feature's values, or errors, at points (points, 2) in the frame's CRS.

    ``feature`` is a row position, and ``field`` has one slice. Returns shape (points,): the
    standard errors with ``error``, and else the values. A point off the globe gets NaN.
    """
    lonlat = field._model.regions.globe.to_lonlat(xy)
    on_globe = np.isfinite(lonlat).all(axis=1)
    lon, lat = lonlat[on_globe].T
    values = np.full(len(xy), np.nan)
    if on_globe.any():
        places = np.column_stack([lon, lat.clip(-90, 90)])
        values[on_globe] = field._values_near(places, error, feature)[-1, 0]
    return values


def contour_frame(field: FieldHooks, levels: Any, filled: bool, error: bool) -> gpd.GeoDataFrame:
    """Trace every feature of every slice at the same levels.

    ``levels`` is a list of values, or about how many round ones to choose. ``filled`` asks for the
    polygons between the levels in place of lines, and ``error`` traces the standard error. Each row
    of the result has the row position ``feature``, the labels of its step, and ``level``, or with
    ``filled`` ``lower`` and ``upper``.
    """
    regions, levels = field._model.regions, checked_levels(levels)
    groups = regions.groups("feature")
    if (count := len(groups) * field._model.layout.slices) > MAX_TRACINGS:
        raise ValueError(
            f"There are {count:,} pairs of a feature and a step, over the limit of "
            f"{MAX_TRACINGS:,} for contours. Choose steps with sel(), or dissolve() the frame."
        )
    shapes = {int(patches.feature[0]): footprint(regions, patches) for patches in groups}
    cells = int(
        np.clip(2 * FIRST_CELLS / np.sqrt(len(groups) or 1), FEWEST_FIRST_CELLS, FIRST_CELLS)
    )
    functions = {
        (number, feature): partial(_values_on_map, step, error, feature)
        for number, step in enumerate(field._single_slices())
        for feature, shape in shapes.items()
        if not shape.is_empty
    }
    if isinstance(levels, int):
        ranges = [value_range(functions[key], shapes[key[1]], cells // 2) for key in functions]
        low, high = np.reshape(ranges, (-1, 2)).T
        levels = levels_within(levels, low.min(initial=np.inf), high.max(initial=-np.inf))
    rows: list[tuple[Any, ...]] = [
        (*key, position, geometry)
        for key, function in functions.items()
        for position, geometry in enumerate(trace(function, shapes[key[1]], levels, filled, cells))
        if not geometry.is_empty
    ]
    slices, features, positions, geometries = ([row[k] for row in rows] for k in range(4))
    bounds = {"lower": np.append(-np.inf, levels), "upper": np.append(levels, np.inf)}
    heights = {
        name: values[np.array(positions, dtype=int)]
        for name, values in (bounds if filled else {"level": levels}).items()
    }
    steps = field._step_columns(slices, ["feature", "geometry", *heights])
    table = pd.DataFrame({"feature": np.array(features, dtype=int), **steps, **heights})
    oriented = shapely.orient_polygons(np.array(geometries, dtype=object))
    frame = gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(oriented), crs=regions.globe.crs)
    return frame.set_axis(regions.labels.take(table["feature"].to_numpy()))
