"""A map of regions with their triangulation and the nodes of a rule.

Each node is a dot whose area follows its weight. The triangles come as `Patches`.
"""

from typing import Any

import numpy as np
import pandas as pd
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap

from geocub.geometry.outlines import dense_outlines
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.plotting.basemap import STEP
from geocub.plotting.canvas import Canvas
from geocub.plotting.options import MapOptions, check_keywords
from geocub.plotting.panels import open_canvases

FILL, MESH, NODE = "#eaf1f7", "#8fb0cc", "#c2272d"
# The share of the regions that the dots cover, and the square points that one dot may have.
INK, LARGEST, SMALLEST = 0.12, 120.0, 0.3
NODE_COLUMNS = ["lon", "lat", "weight"]


def _draw_nodes(canvas: Canvas, nodes: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw dots whose areas follow the weights."""
    ax, (lon, lat, weight) = canvas.ax, nodes[NODE_COLUMNS].to_numpy().T
    window = np.ptp(np.reshape(canvas.window, (2, 2)), axis=1).prod()
    covered = (canvas.pixels.feature >= 0).mean() * window
    share = covered / (np.ptp(ax.get_xlim()) * np.ptp(ax.get_ylim()))
    square_points = share * ax.bbox.size.prod() * (72 / ax.figure.dpi) ** 2
    sizes = weight * min(INK * square_points / weight.sum(), LARGEST / weight.max())
    style = normalize_kwargs(style, PathCollection)
    defaults: dict[str, Any] = {"s": np.maximum(sizes, SMALLEST)}
    defaults |= {} if {"c", "facecolor"} & set(style) else {"color": NODE}
    defaults |= {} if {"marker", "edgecolor"} & set(style) else {"linewidth": 0}
    if isinstance(style.get("c"), str) and style["c"] in nodes:
        style["c"] = nodes[style["c"]].to_numpy()
    canvas.dots(lon, lat, **defaults | style)


def plot_regions(
    regions: Regions,
    nodes: Any,
    triangles: Patches | None,
    options: MapOptions,
    style: dict[str, Any],
) -> GeoAxes:
    """Draw the regions. ``style`` is for the ``nodes``, or with none for the outlines."""
    if nodes is not None and not (isinstance(nodes, pd.DataFrame) and {*NODE_COLUMNS} <= {*nodes}):
        raise TypeError(
            f"nodes must be a result of rule(), with the columns {NODE_COLUMNS}. To colour the "
            "regions by a column or a result, give it as values=."
        )
    if "column" in style:  # This is GeoPandas' word.
        raise TypeError("plot() has no keyword 'column'. Give the column's name as values=.")
    check_keywords(style, "LineCollection" if nodes is None else "scatter")
    [canvas] = open_canvases(regions, options)
    fill = style.pop("facecolor", FILL) if nodes is None else FILL
    if set(canvas.ax.images) <= set(canvas.history.images):  # The user's own image stays visible.
        inside = np.where(canvas.pixels.feature >= 0, 0.0, np.nan)
        canvas.paint(inside, cmap=ListedColormap([fill]), zorder=0.7)
    if triangles is not None:
        sides = dense_outlines(triangles, STEP)
        canvas.lines(
            np.split(sides.xy, sides.ring_offsets[1:-1]), color=MESH, linewidth=0.3, zorder=2
        )
    canvas.outline(**(style if nodes is None else {}))
    if nodes is not None and len(nodes):
        _draw_nodes(canvas, nodes, style)
    return canvas.ax
