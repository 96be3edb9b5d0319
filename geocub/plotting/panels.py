"""Opening the axes of a map, or of several maps in rows, or taking those that the user gave.

The panels share one `Basemap`: the projection, and the regions' outlines on it.
"""

import re
from collections.abc import Hashable, Sequence
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from geocub.geometry.regions import Regions
from geocub.plotting.basemap import REGIONAL, Basemap
from geocub.plotting.canvas import Canvas, is_ours_to_frame
from geocub.plotting.history import history_of
from geocub.plotting.options import LITERAL, MapOptions
from geocub.plotting.scales import SHORTEST

# Inches: the longer side of a lone map, and the most that all panels take, across and down.
SIZE, PAGE = 6.4, (10.5, 8.0)
# Inches: a strip grows longer than `SIZE`, as far as the page allows, to be this broad.
BREADTH = 2.0
# Inches: the least width or height of a panel.
SMALLEST = 1.9
# Inches beside and below the maps for the labels of the graticule, and round a panel for its title.
LABELS, GUTTER = np.array([0.8, 0.6]), np.array([0.12, 0.35])
# Five years of months. Each panel takes about half a second.
MAX_PANELS = 60
# A date up to its year, month, day and minute.
DATE_PARTS = (r"-?\d+", r"-?\d+-\d+", r"\S+", r"\S+ \d+:\d+")


def _short_dates(dates: list[str]) -> list[str]:
    """Cut dates such as 2020-01-31 12:00:00 after the first part that tells them apart."""
    for pattern in DATE_PARTS[0 if len(set(dates)) > 1 else 2 :]:
        short = [found[0] if (found := re.match(pattern, date)) else date for date in dates]
        if len(set(short)) == len(set(dates)):
            return short
    return dates


def step_titles(dim: Hashable, steps: pd.Index) -> list[str]:
    """Title a panel for each step: a date by itself, and any other label after its dimension."""
    if isinstance(steps, pd.DatetimeIndex) or all(hasattr(step, "calendar") for step in steps):
        return _short_dates([str(step) for step in steps])
    labels = steps.astype(str) if isinstance(steps, pd.TimedeltaIndex) else steps
    return [
        f"{dim} = {label:g}" if isinstance(label, float) else f"{dim} = {label}" for label in labels
    ]


def check_panel_count(count: int) -> None:
    """Refuse more panels than a figure can show."""
    if not 1 <= count <= MAX_PANELS:
        raise ValueError(
            f"A figure holds from 1 to {MAX_PANELS} panels, and this would have {count:,}. "
            "Choose steps with sel() or isel()."
        )


def panel_steps(data: Any, col: Hashable) -> list[tuple[str | None, Any]]:
    """Split a DataArray along ``col`` into a title and an array for each panel. None gives one."""
    if col is None:
        return [(None, data)]
    check_panel_count(data.sizes[col])
    titles = step_titles(col, data.get_index(col))
    return [(title, data.isel({col: step})) for step, title in enumerate(titles)]


def _panel_size(shape: Any, rows: int, columns: int) -> Any:
    """The width and height of a panel in inches, for a map of this ``shape``: width, height."""
    wanted = max(SIZE / shape.max(), BREADTH / shape[1])
    scale = min((np.divide(PAGE, (columns, rows)) / shape).min(), wanted)
    return shape * max(scale, SMALLEST / shape.max())


def _column_count(shape: Any, groups: Sequence[int]) -> int:
    """The number of columns that fills the page best, with the fewest empty places.

    ``shape`` is a map's width and height. ``groups`` gives the number of panels in each group, and
    each group starts a new row.
    """

    def merit(columns: int) -> float:
        rows = sum(ceil(count / columns) for count in groups)
        scale = (np.divide(PAGE, (columns, rows)) / shape).min()
        return scale * sum(groups) / (rows * columns) * columns**0.25

    return max(range(1, max(groups) + 1), key=merit)


def _new_figure(basemap: Basemap, options: MapOptions, groups: Sequence[int]) -> list[Canvas]:
    """Open a figure, and return a canvas for each panel, row by row.

    ``groups`` gives the number of panels in each group, and each group starts a new row.
    """
    left, right, bottom, top = basemap.frame(basemap.points, basemap.radius)
    shape, count = np.array([right - left, top - bottom]), sum(groups)
    columns = min(options.col_wrap or _column_count(shape, groups), max(groups))
    # Each group of panels starts a new row.
    first_rows = np.cumsum([0, *(ceil(size / columns) for size in groups)]).tolist()
    places = [
        divmod(first_row * columns + number, columns)
        for first_row, size in zip(first_rows, groups, strict=False)
        for number in range(size)
    ]
    rows = first_rows[-1]
    if count == 1:
        side = SIZE * (1.3 if basemap.radius > REGIONAL else 1)
        size = shape * side / max(shape[0], 1.15 * shape[1])
        if size[1] < BREADTH:  # The colour bar is taller than a thin strip.
            size = np.maximum(_panel_size(shape, 1, 1), (0, SHORTEST))
    else:
        size = (_panel_size(shape, rows, columns) + GUTTER) * (columns, rows)
    figsize = tuple(size + LABELS) if options.figsize is None else options.figsize
    figure = plt.figure(figsize=figsize, layout="compressed")
    grid, canvases = figure.add_gridspec(rows, columns), []
    for row, column in places:
        ax = figure.add_subplot(grid[row, column], projection=basemap.projection)
        history = history_of(ax)
        history.resizable, history.is_panel = options.figsize is None, count > 1
        sides = {"left": "y"} if not column else {}
        sides |= {} if (row + 1, column) in places else {"bottom": "x"}
        canvases.append(Canvas(basemap, ax, count, sides))
    canvases[0].scale_bar()
    return canvases


def open_canvases(
    regions: Regions,
    options: MapOptions,
    titles: Sequence[Sequence[str | None]] = ((None,),),
    room: float = 0.0,
) -> list[Canvas]:
    """Frame a canvas on the regions for each panel, with its title and the countries.

    ``titles`` lists the panels in groups, each of which starts a new row of a new figure.
    ``room`` is how many radians the frame shows beyond the regions.
    """
    flat = [title for group in titles for title in group]
    check_panel_count(len(flat))
    if options.axes and len(options.axes) < len(flat):
        raise ValueError(
            f"The map has {len(flat)} panels, and ax has {len(options.axes)}. Give a list with an "
            "axes for each panel, or leave out ax."
        )
    if len(options.axes) > 1 and flat == [None]:
        raise ValueError("ax has several axes, and this is one map. Give one, or add col=.")
    if options.axes:
        canvases, basemaps = [], dict[Any, Basemap]()
        for ax in options.axes[: len(flat)]:
            if ax.projection not in basemaps:
                basemaps[ax.projection] = Basemap(regions, ax.projection, room, options.extent)
            if is_ours_to_frame(ax):
                basemaps[ax.projection].check_shown()
            canvases.append(Canvas(basemaps[ax.projection], ax, len(flat)))
    else:
        basemap = Basemap(regions, options.projection, room, options.extent)
        basemap.check_shown()
        canvases = _new_figure(basemap, options, [len(group) for group in titles])
    for canvas, title in zip(canvases, flat, strict=True):
        if title is not None:
            canvas.ax.set_title(title, fontsize="medium", **LITERAL)
        if options.countries:
            canvas.countries()
    if options.title is not None:
        ax = canvases[0].ax
        (ax.set_title if flat == [None] else ax.figure.suptitle)(options.title, **LITERAL)
    return canvases


def axes_of(canvases: Sequence[Canvas], panelled: bool) -> Any:
    """Return what ``plot`` returns: the axes of a lone map, or an array of those of the panels."""
    return np.array([canvas.ax for canvas in canvases]) if panelled else canvases[0].ax
