"""The options of a map, checked before any figure is opened.

``style`` is the dict of further keywords that the user gave to ``plot``. Our own are taken out of
it, and the rest go to Matplotlib.
"""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import cartopy.crs as ccrs
import matplotlib as mpl
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Colormap, ListedColormap, is_color_like
from matplotlib.image import AxesImage

from geocub.plotting.levels import checked_levels
from geocub.support.arrays import Array
from geocub.support.options import flag, real_number, whole_number

# Text is drawn as it is typed: a dollar sign starts no formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# For each way of drawing: the artist whose properties are its keywords, and its other keywords.
ARTISTS = {
    "imshow": (AxesImage, {"cmap", "norm", "vmin", "vmax", "aspect"}),
    "scatter": (PathCollection, {"s", "c", "marker", "vmin", "vmax", "plotnonfinite"}),
    "LineCollection": (LineCollection, set()),
}
# Our own keywords, among which a misspelt one is looked for.
KEYWORDS = (
    "ax center col col_wrap colorbar contours countries edgecolor error extent figsize label "
    "levels linewidth max_distance points projection reference residuals robust title triangles "
    "values"
)


def checked_extent(extent: Any) -> tuple[float, ...]:
    """Check west, east, south and north in degrees. Across the antimeridian, east passes 180."""
    numbers = np.asarray(extent)
    if numbers.shape == (4,) and numbers.dtype.kind in "iuf":
        west, east, south, north = numbers.astype(float).tolist()
        east += 360 * (east < west)
        if 0 < east - west <= 360 and -90 <= south < north <= 90:
            return west, east, south, north
    raise ValueError(
        f"extent={extent!r} is no part of the globe. Give (west, east, south, north) in degrees, "
        "such as (110, 155, -45, -10)."
    )


def outline_style(style: dict[str, Any]) -> dict[str, Any]:
    """Check the keywords for the outlines of a coloured map, and take them out of ``style``."""
    given = {name: style.pop(name, None) for name in ("edgecolor", "linewidth")}
    if (colour := given["edgecolor"]) is not None and not is_color_like(colour):
        raise ValueError(f"edgecolor={colour!r} is no colour. Give one such as 'white' or 'none'.")
    if given["linewidth"] is not None:
        real_number(given["linewidth"], "linewidth")
    return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class MapOptions:
    """Where to draw and how to frame it. ``axes`` is empty if a new figure is to be opened."""

    axes: list[Any]
    projection: Any
    countries: bool
    title: str | None
    figsize: Any
    col_wrap: int | None
    extent: tuple[float, ...] | None

    @classmethod
    def checked(
        cls, ax: Any, projection: Any, countries: Any, style: dict[str, Any], col_wrap: Any = None
    ) -> "MapOptions":
        """Check the options, and take those of the whole map out of ``style``."""
        axes = [] if ax is None else np.ravel(np.array(ax, dtype=object)).tolist()
        if not all(isinstance(panel, GeoAxes) for panel in axes):
            raise TypeError(
                "ax must be a Cartopy GeoAxes. Make one with "
                'plt.subplots(subplot_kw={"projection": cartopy.crs.EqualEarth()}).'
            )
        if any(projection not in (None, panel.projection) for panel in axes):
            raise ValueError("ax already has another projection. Give ax or projection, not both.")
        if projection is not None and not isinstance(projection, ccrs.Projection):
            raise TypeError(
                "projection must come from cartopy.crs, such as cartopy.crs.Robinson()."
            )
        if col_wrap is not None and not whole_number(col_wrap, "col_wrap", "Give 3, for example."):
            raise ValueError("col_wrap is the number of panels in a row. Give at least 1.")
        style.pop("transform", None)  # Everything is drawn in the map's own coordinates.
        title, figsize = style.pop("title", None), style.pop("figsize", None)
        columns = None if col_wrap is None else int(col_wrap)
        extent = None if (given := style.pop("extent", None)) is None else checked_extent(given)
        return cls(axes, projection, bool(countries), title, figsize, columns, extent)


@dataclass(frozen=True)
class ColourOptions:
    """How values become colours. What is None is chosen from the values."""

    cmap: Colormap | None = None
    norm: Any = None
    vmin: float | None = None
    vmax: float | None = None
    center: float | None = None
    levels: int | Array | None = None
    robust: bool | None = None

    @property
    def sets_scale(self) -> bool:
        """Whether anything but the colour map was given."""
        given = self.norm, self.vmin, self.vmax, self.center, self.levels
        return bool(self.robust) or any(option is not None for option in given)

    @classmethod
    def checked(cls, style: dict[str, Any]) -> "ColourOptions":
        """Check the options, and take those of the colours out of ``style``."""
        cmap, norm = style.pop("cmap", None), style.pop("norm", None)
        levels, robust = style.pop("levels", None), style.pop("robust", None)
        numbers = {name: style.pop(name, None) for name in ("vmin", "vmax", "center")}
        vmin, vmax, center = (
            None if number is None else real_number(np.asarray(number)[()], name, -np.inf)
            for name, number in numbers.items()
        )
        if vmin is not None and vmax is not None and vmin >= vmax:
            raise ValueError(f"vmin={vmin:g} must be below vmax={vmax:g}.")
        if norm is not None and (levels is not None or center is not None):
            raise ValueError("norm sets the whole scale. Leave out levels and center, or norm.")
        if not isinstance(norm, str | None) and (vmin, vmax) != (None, None):
            raise ValueError(
                "A norm object has its own limits. Give vmin and vmax to it, or give the norm by "
                "name, as in norm='log'."
            )
        if isinstance(cmap, str) and cmap not in mpl.colormaps:
            raise ValueError(
                f"cmap={cmap!r} is no colour map of Matplotlib.{_suggestion(cmap, mpl.colormaps)}"
            )
        cmap = ListedColormap(cmap) if isinstance(cmap, list | tuple) else cmap
        cmap = None if cmap is None else mpl.colormaps.get_cmap(cmap)
        levels = None if levels is None else checked_levels(levels)
        robust = None if robust is None else flag(robust, "robust")
        return cls(cmap, norm, vmin, vmax, center, levels, robust)


def _suggestion(word: str, known: Collection[str]) -> str:
    matches = get_close_matches(word, list(known), 1, 0.7)
    return f" Did you mean {matches[0]!r}?" if matches else ""


def check_keywords(style: dict[str, Any], drawn_with: str, ours: Collection[str] = ()) -> None:
    """Refuse a keyword that Matplotlib's ``imshow``, ``scatter`` or ``LineCollection`` lacks.

    ``ours`` are keywords that this map must set itself, beside the ``origin`` of an image.
    """
    artist, extra = ARTISTS[drawn_with]
    known = extra | {name.removeprefix("set_") for name in dir(artist) if name.startswith("set_")}
    for keyword in style:
        if keyword in (*ours, "origin"):
            raise TypeError(f"plot() sets {keyword!r} itself. Leave it out.")
        if keyword not in known:
            raise TypeError(
                f"plot() has no keyword {keyword!r} for this map, and neither has Matplotlib's "
                f"{drawn_with}, which draws it."
                + (
                    _suggestion(keyword, {*known, *KEYWORDS.split()} - {keyword})
                    or " See help() of plot for its options."
                )
            )
