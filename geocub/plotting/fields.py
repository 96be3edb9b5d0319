"""A map of a field: its values, standard error or residuals, or its difference from another.

Values are painted as an image, and the data and their residuals are drawn as dots. Each panel shows
one slice, and all share one colour scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.patheffects import withStroke
from scipy import ndimage

from geocub.geometry.regions import Regions
from geocub.plotting.canvas import Canvas
from geocub.plotting.images import Sampler, interpolated_image
from geocub.plotting.isolines import Isolines
from geocub.plotting.levels import checked_levels
from geocub.plotting.options import ColourOptions, MapOptions, check_keywords, outline_style
from geocub.plotting.panels import open_canvases
from geocub.plotting.scales import ColourScale, about_zero, of_errors
from geocub.support.arrays import Array

# Areas in points² on a lone map: of all the data's dots together, and of the largest single dot.
INK, LARGEST = 9000.0, 28.0
# Dots on a panel have this share of that area.
PANEL_SHARE = 0.3


class EmptyStepError(ValueError):
    """A step has no data. A lone map of it is refused, and its panel among others stays blank."""


@dataclass(frozen=True)
class Surface:
    """One slice of a field, as a map needs it.

    Attributes
    ----------
    sample : callable
        The field, or its standard error, at arrays of longitude and latitude.
    points : array with shape (data, 3)
        The longitude, latitude and value of each datum.
    samples : float, optional
        For a continuous field that runs on beyond the regions: how many values a map may ask of
        it. It is cut to the regions, and interpolated between those values. With None, every pixel
        is evaluated, and the field may jump at a border.
    misses : array, optional
        Each datum minus its prediction from the others, to be drawn as its residual.
    room : float
        For a field on the whole globe: how many radians beyond the regions a map must show.
    logarithmic : bool
        Whether the field was made from the logarithms of its data.
    """

    regions: Regions
    sample: Sampler
    points: Array
    name: str | None
    units: str | None
    samples: float | None = None
    misses: Array | None = None
    room: float = 0.0
    logarithmic: bool = False


@dataclass(frozen=True)
class View:
    """What to show of a field. The attributes are the options of ``Field.plot``."""

    points: bool = False
    residuals: bool = False
    reference: Any = None
    label: str | None = None
    colorbar: bool = True
    error: bool = False
    contours: Any = False

    def __post_init__(self) -> None:
        if not all(isinstance(flag, bool | np.bool_) for flag in (self.points, self.residuals)):
            raise TypeError("points and residuals are True or False: the fit holds its own data.")
        if self.residuals and self.reference is not None:
            raise ValueError("A map shows residuals or the error against a reference. Ask for one.")
        if self.error and (self.residuals or self.reference is not None):
            raise ValueError("A map of the standard error shows nothing else. Ask for one thing.")
        if self.has_contours and self.residuals:
            raise ValueError("Residuals are dots, which have no contours. Leave out contours.")

    @property
    def has_contours(self) -> bool:
        return not isinstance(self.contours, bool | np.bool_ | None) or bool(self.contours)

    @property
    def shows_values(self) -> bool:
        """Whether the colours are those of the field itself, and so of its data."""
        return not (self.error or self.residuals or self.reference is not None)


@dataclass(frozen=True)
class Panel:
    """A surface with the title of its panel, and what is to be subtracted from it.

    ``near`` marks the places that are near enough to the data to be drawn. By default all are.
    """

    surface: Surface
    title: str | None
    reference: Sampler | None = None
    near: Sampler | None = None


def _label(surface: Surface, view: View) -> str:
    if view.label is not None:
        return str(view.label)
    if view.residuals:
        what = "data minus " + ("fit" if surface.misses is None else "prediction from the others")
    elif view.error:
        what = "standard error"
    else:
        what = "" if view.reference is None else "fit minus reference"
    name = ", ".join(filter(None, (surface.name, what))) or "value"
    return name if surface.units is None else f"{name} ({surface.units})"


def _default_colours(panels: Sequence[Panel], view: View, colours: ColourOptions) -> ColourOptions:
    """Fill in the options that follow from what is shown."""
    if view.residuals or view.reference is not None:
        return about_zero(colours)
    if any(panel.surface.logarithmic for panel in panels) and not colours.sets_scale:
        data = np.concatenate([panel.surface.points[:, 2] for panel in panels])
        least = data[data > 0].min(initial=np.inf)
        if data.max(initial=0) > 100 * least:  # A linear scale would show only the peaks.
            colours = replace(colours, norm="log", vmin=None if view.error else least)
    return of_errors(colours) if view.error else colours


def _dot_style(canvas: Canvas, values: Array) -> dict[str, Any]:
    """Keywords for ``scatter`` that colour dots by ``values``. More dots are drawn smaller."""
    size = min(INK / max(len(values), 1), LARGEST) * (PANEL_SHARE if canvas.history.is_panel else 1)
    return {"c": values, "s": size, "edgecolor": "0.1", "linewidth": 0.4 if size > 6 else 0}


def _image(canvas: Canvas, panel: Panel, panel_count: int) -> Array:
    """The panel's values minus any reference, at the canvas's pixels: shape (rows, columns).

    The ``panel_count`` panels of a figure share the surface's budget of ``samples`` equally.
    """
    pixels, surface = canvas.pixels, panel.surface
    if surface.samples is not None:
        image = interpolated_image(surface.sample, pixels, surface.samples / panel_count)
    else:
        image = surface.sample(pixels.lon, pixels.lat).reshape(pixels.lon.shape)
    if panel.near is not None:
        known = np.isfinite(image)
        near = panel.near(pixels.lon[known], pixels.lat[known]).ravel()
        image[known] = np.where(near, image[known], np.nan)
    if panel.reference is not None:
        known = np.isfinite(image)
        image[known] -= panel.reference(pixels.lon[known], pixels.lat[known]).ravel()
    return image


def _without_borders(canvas: Canvas, image: Array) -> Array:
    """Blank one side of each border between features, lest a jump there be drawn as lines."""
    if len(canvas.basemap.regions) == 1:
        return image
    feature = canvas.pixels.feature
    return np.where(ndimage.maximum_filter(feature, 3) > feature, np.nan, image)


def _draw_data(canvas: Canvas, surface: Surface) -> Any:
    """Ring each dot in white and then in black, so that it shows on any colour."""
    lon, lat, data = surface.points.T
    style = _dot_style(canvas, data)
    if width := style["linewidth"]:
        rings = [withStroke(linewidth=3 * width, foreground="0.1")]
        style |= {"edgecolor": "w", "path_effects": rings}
    return canvas.dots(lon, lat, **style)


def _draw_residuals(canvas: Canvas, surface: Surface, style: dict[str, Any]) -> Any:
    """Draw a dot for each datum, coloured by the datum minus its prediction. Returns the artist."""
    lon, lat, data = surface.points.T
    residuals = (
        data - surface.sample(lon, lat).ravel() if surface.misses is None else surface.misses
    )
    style = normalize_kwargs(style, PathCollection)
    return canvas.dots(lon, lat, **_dot_style(canvas, residuals) | style)


def plot_panels(
    panels: Sequence[Panel],
    view: View,
    options: MapOptions,
    colours: ColourOptions,
    style: dict[str, Any],
) -> list[Canvas]:
    """Draw each panel, all on one colour scale. ``style`` holds keywords for Matplotlib."""
    outline = {} if view.residuals else outline_style(style)
    check_keywords(style, "scatter" if view.residuals else "imshow", ours=("c", "color"))
    given = view.has_contours and not isinstance(view.contours, bool | np.bool_)
    lines = checked_levels(view.contours, "contours") if given else None
    if (view.points or view.residuals) and not any(len(panel.surface.points) for panel in panels):
        raise ValueError(
            "This field holds no data to draw: the step has none, or a function was fitted, or an "
            "older geocub saved it. Leave out points and residuals."
        )
    colours = _default_colours(panels, view, colours)
    first, titles = panels[0].surface, [[panel.title for panel in panels]]
    canvases = open_canvases(first.regions, options, titles, first.room)
    scale = ColourScale.shared(canvases[0].ax, _label(first, view), colours)
    for canvas, panel in zip(canvases, panels, strict=True):
        surface = panel.surface
        if view.residuals:
            scale.add(_draw_residuals(canvas, surface, style))
        else:
            image = _image(canvas, panel, len(panels))
            scale.add(canvas.paint(image, **style))
            if view.has_contours:
                continuous = surface.samples is not None
                traced = image if continuous else _without_borders(canvas, image)
                scale.isolines.append(Isolines(canvas, traced, lines))
        if view.points and view.shows_values:
            scale.followers.append(_draw_data(canvas, surface))
        elif view.points and not view.residuals:
            canvas.dots(*surface.points.T[:2], s=2, color="0.1", linewidths=0)
    scale.update(view.colorbar)
    for canvas in canvases:
        canvas.outline(**outline)
    return canvases
