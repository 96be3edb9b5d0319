"""The contours of a field as a GeoDataFrame: for each step, feature and level, one row.

Each feature is drawn as a polygon in the GeoDataFrame's CRS, its *footprint*, and the contours of
each slice are traced within that.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geocub.fields.footprints import footprint
from geocub.fields.hooks import FieldHooks
from geocub.fields.tracing import trace, value_range
from geocub.plotting.levels import checked_levels, level_text, levels_within
from geocub.support.arrays import Array

# Cells along a side of the first mesh on which a feature is sampled: `FIRST_CELLS` for up to
# four features, and fewer for more, down to what resolves a polynomial of degree 10.
FIRST_CELLS, FEWEST_FIRST_CELLS = 200, 16
# Tracing one feature at one step takes from 10 ms to a second, and about 100 kB.
MAX_TRACINGS = 20_000
# The search for an extreme closes in this many times, to 1/4,096 of a cell.
ZOOMS = 6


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


def _band_labels(edges: Array) -> list[str]:
    """Name the bands between ascending ``edges``. The outermost get only the digits they need."""
    texts = list(map(level_text, edges))
    for end, beside in (0, 1), (-1, -2):
        if 0 < (width := abs(float(edges[end]) - float(edges[beside]))) < np.inf:
            texts[end] = level_text(round(edges[end], 1 - int(np.floor(np.log10(width)))) + 0.0)
    labels = [f"{lower} to {upper}" for lower, upper in pairwise(texts)]
    if len(labels) > 1 and np.isinf(edges[0]):
        labels[0], labels[-1] = f"≤ {texts[1]}", f"> {texts[-2]}"
    return labels


def contour_frame(
    field: FieldHooks, levels: Any, filled: bool, finite: bool, error: bool
) -> gpd.GeoDataFrame:
    """Trace every feature of every slice at the same levels.

    ``levels`` is a list of values, or about how many round ones to choose. ``filled`` asks for the
    polygons between the levels in place of lines, and ``error`` traces the standard error. Each row
    of the result has the row position ``feature``, the labels of its step, and ``level``, or with
    ``filled`` ``lower``, ``upper`` and ``label``. ``finite`` closes the outer bands.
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

    def extremes(cells: int, zooms: int) -> tuple[float, float]:
        ranges = [value_range(functions[key], shapes[key[1]], cells, zooms) for key in functions]
        low, high = np.reshape(ranges, (-1, 2)).T
        return low.min(initial=np.inf), high.max(initial=-np.inf)

    if isinstance(levels, int):
        levels = levels_within(levels, *extremes(cells // 2, 0))
    rows: list[tuple[Any, ...]] = [
        (*key, position, geometry)
        for key, function in functions.items()
        for position, geometry in enumerate(trace(function, shapes[key[1]], levels, filled, cells))
        if not geometry.is_empty
    ]
    slices, features, numbers, geometries = ([row[k] for row in rows] for k in range(4))
    positions = np.array(numbers, dtype=int)
    if filled:
        low, high = extremes(2 * cells, ZOOMS) if finite else (-np.inf, np.inf)
        edges = np.array([levels.min(initial=low), *levels, levels.max(initial=high)])
        labels = np.array(_band_labels(edges))
        classes = pd.CategoricalDtype(pd.unique(labels[np.unique(positions)]), ordered=True)
        heights: dict[str, Any] = {"lower": edges[positions], "upper": edges[positions + 1]}
        heights["label"] = pd.Categorical(labels[positions], dtype=classes)
    else:
        heights = {"level": levels[positions]}
    steps = field._step_columns(slices, ["feature", "geometry", *heights])
    table = pd.DataFrame({"feature": np.array(features, dtype=int), **steps, **heights})
    oriented = shapely.orient_polygons(np.array(geometries, dtype=object))
    frame = gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(oriented), crs=regions.globe.crs)
    return frame.set_axis(regions.labels.take(table["feature"].to_numpy()))
