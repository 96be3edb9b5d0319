"""A map of one value for each region, painted up to its true edges.

The map is an image in which each pixel takes the value of the region under it. A *layer* is one
quantity to map, and has one or more panels, as for several dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from geocub.geometry.regions import Regions
from geocub.plotting.canvas import Canvas
from geocub.plotting.options import (
    LITERAL,
    ColourOptions,
    MapOptions,
    check_keywords,
    outline_style,
)
from geocub.plotting.panels import open_canvases
from geocub.plotting.scales import ColourScale, make_room, of_errors
from geocub.support.arrays import Array

# A region with no value is hatched in these greys, which no colour map can be mistaken for.
MISSING, HATCH = "0.93", "0.6"
# Stripes to the inch, and the share of them that is dark.
STRIPES, STRIPE_WIDTH = 15, 0.25
# More classes than this cannot be told apart by colour.
MAX_CLASSES = 20
# Inches that a legend takes: for its swatches, and for each character of a name.
SWATCH, CHARACTER = 0.6, 0.065


@dataclass(frozen=True)
class Layer:
    """One quantity to map. ``table`` has a row for each region and a column for each panel."""

    label: str
    table: pd.DataFrame
    titles: Sequence[str | None]
    is_error: bool = False

    @property
    def is_numeric(self) -> bool:
        kinds = self.table.infer_objects().dtypes
        return all(kind.kind in "iuf" for kind in kinds) or bool(self.table.isna().all(axis=None))

    def categorical(self) -> pd.Categorical:
        """The values of all panels, one after another."""
        return pd.Categorical(pd.concat([column for _, column in self.table.items()]))

    def classes(self) -> pd.Index:
        """The classes that occur: in the order of a Categorical, or else sorted if they can be."""
        classes = self.categorical().remove_unused_categories().categories
        if len(classes) > MAX_CLASSES:
            raise ValueError(
                f"{self.label!r} has {len(classes):,} different values that are not numbers, and "
                f"a map can tell {MAX_CLASSES} apart. Group them, or use pandas.to_numeric()."
            )
        return classes


def _hatch_missing(canvas: Canvas, missing: Array) -> list[Patch]:
    """Hatch the regions that the mask ``missing``, shape (regions,), marks.

    Returns a list with the legend's entry "no data", or an empty one if no pixel was hatched.
    """
    hidden = np.append(missing, False)[canvas.pixels.feature]
    if not hidden.any():
        return []
    rows, columns = np.indices(hidden.shape)
    canvas.ax.apply_aspect()
    period = max(round(hidden.shape[1] * canvas.ax.figure.dpi / canvas.ax.bbox.width / STRIPES), 4)
    dark = (columns - rows) % period < STRIPE_WIDTH * period
    greys = ListedColormap([MISSING, HATCH])
    canvas.paint(np.where(hidden, dark, np.nan), cmap=greys, vmin=0, vmax=1, interpolation="auto")
    return [Patch(facecolor=MISSING, edgecolor=HATCH, hatch="/////", lw=0.5, label="no data")]


def _draw_values(
    canvases: Sequence[Canvas], values: Array, style: dict[str, Any]
) -> tuple[list[Any], dict[Canvas, list[Patch]]]:
    """Paint each column of ``values``, shape (regions, panels), on its canvas.

    Returns Matplotlib's images, and for each canvas a list with the legend's entry "no data", which
    is empty if no region there is hatched.
    """
    images, entries = [], {}
    for canvas, column in zip(canvases, values.T, strict=True):
        missing = ~np.isfinite(column)
        painted = np.append(np.where(missing, np.nan, column), np.nan)[canvas.pixels.feature]
        images.append(canvas.paint(painted, **style))
        entries[canvas] = _hatch_missing(canvas, missing)
    return images, entries


def _draw_numbers(
    canvases: Sequence[Canvas],
    layer: Layer,
    colours: ColourOptions,
    style: dict[str, Any],
    colorbar: bool,
) -> None:
    """Paint a layer of numbers, one panel on each canvas, all on one colour scale."""
    values = layer.table.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    # The user's colours are meant for the values, and errors have another range.
    colours = of_errors(ColourOptions()) if layer.is_error else colours
    scale = ColourScale.shared(canvases[0].ax, layer.label, colours)
    images, entries = _draw_values(canvases, values, style)
    for canvas, image, column in zip(canvases, images, values.T, strict=True):
        # An extent limits the scale to the rows that it shows, as it does for a field.
        shown = slice(None) if canvas.basemap.extent is None else np.unique(canvas.pixels.feature)
        scale.add(image, np.append(column, np.nan)[shown])
    scale.update(colorbar)
    if hatched := next((canvas for canvas, entry in entries.items() if entry), None):
        look = {"fontsize": 8, "edgecolor": "none", "borderaxespad": 0.3}
        hatched.ax.legend(handles=entries[hatched], loc=hatched.take_corner(), **look)


def _draw_classes(
    canvases: Sequence[Canvas],
    layer: Layer,
    colours: ColourOptions,
    style: dict[str, Any],
    legend: bool,
) -> None:
    """Paint a layer of classes, one panel on each canvas, with one colour for each class."""
    classes = layer.classes()
    codes = np.column_stack(
        [classes.get_indexer(pd.Index(column)) for _, column in layer.table.items()]
    )
    distinct = "tab10" if len(classes) <= 10 else "tab20"
    default = mpl.rcParams["image.cmap"] if layer.categorical().ordered else distinct
    cmap = colours.cmap or mpl.colormaps[default]
    is_palette = len(classes) <= cmap.N <= MAX_CLASSES
    palette = cmap(np.arange(len(classes)) if is_palette else np.linspace(0, 1, len(classes)))
    style = style | {"cmap": ListedColormap(palette), "vmin": -0.5, "vmax": len(classes) - 0.5}
    entries = _draw_values(canvases, np.where(codes < 0, np.nan, codes), style)[1]
    if not legend:
        return
    handles = [
        Patch(facecolor=colour, label=str(name))
        for colour, name in zip(palette, classes, strict=True)
    ]
    longest = max(len(str(name)) for name in [*classes, layer.label])
    make_room([canvas.ax for canvas in canvases], SWATCH + CHARACTER * longest)
    ax = max((canvas.ax for canvas in canvases), key=lambda ax: ax.get_position(True).x1)
    key = ax.legend(
        handles=handles + max(entries.values(), key=len),
        title=layer.label,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        alignment="left",
        frameon=False,
        fontsize=8,
    )
    for text in (key.get_title(), *key.get_texts()):
        text.set(**LITERAL)


def plot_layers(
    regions: Regions,
    layers: Sequence[Layer],
    options: MapOptions,
    colours: ColourOptions,
    style: dict[str, Any],
    colorbar: bool,
) -> list[Canvas]:
    """Draw each layer's panels: numbers with a colour bar, and classes with a legend."""
    outline = outline_style(style)
    check_keywords(style, "imshow")
    for layer in layers:
        if not layer.is_numeric and layer.classes().size and colours.sets_scale:
            raise ValueError(
                f"{layer.label!r} holds classes, which have no scale. Leave out levels, center, "
                "norm, robust, vmin and vmax."
            )
    titles = [layer.titles for layer in layers]
    if all(len(group) == 1 for group in titles):  # Lone panels stand side by side.
        titles = [[group[0] for group in titles]]
    canvases, first = open_canvases(regions, options, titles), 0
    for layer in layers:
        draw = _draw_numbers if layer.is_numeric else _draw_classes
        draw(canvases[first : first + len(layer.titles)], layer, colours, style, colorbar)
        first += len(layer.titles)
    for canvas in canvases:
        canvas.outline(**outline)
    return canvases
