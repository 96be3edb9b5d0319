"""A map of a fit: its field, its residuals, or its error against a reference."""

from typing import Any

import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.colors import CenteredNorm

from geocub.arrays import Array
from geocub.callables import UserFunction
from geocub.fitting.fit import Fit
from geocub.plotting.canvas import Canvas

# Square points: all the data's dots together, and the most for one.
INK, LARGEST = 9000.0, 28.0


def _label(fit: Fit, prefix: str) -> str:
    layout = fit._layout
    name = layout.attrs.get("long_name", "fitted value" if layout.name is None else layout.name)
    if prefix:
        name = prefix if layout.name is None else f"{name}, {prefix}"
    return f"{name} ({layout.attrs['units']})" if "units" in layout.attrs else str(name)


def _about_zero(style: dict[str, Any]) -> dict[str, Any]:
    scale = {} if {"vmin", "vmax", "norm"} & set(style) else {"norm": CenteredNorm()}
    return {"cmap": "RdBu_r"} | scale | style


def _dot_style(values: Array) -> dict[str, Any]:
    size = min(INK / max(len(values), 1), LARGEST)
    return {"c": values, "s": size, "edgecolors": "0.1", "linewidths": 0.4 if size > 6 else 0}


def plot_fit(
    fit: Fit,
    points: bool,
    residuals: bool,
    reference: Any,
    coords: str,
    ax: Any,
    projection: Any,
    label: str | None,
    colorbar: bool,
    countries: bool,
    style: dict[str, Any],
) -> GeoAxes:
    if fit._slices != 1:
        raise ValueError(
            f"The fit has the extra dimensions {fit._layout.sizes}, and a map shows one slice. "
            f"Choose it first, as in fit.sel({next(iter(fit._layout.sizes))}=...).plot()."
        )
    if not all(isinstance(option, bool | np.bool_) for option in (points, residuals)):
        raise TypeError("points and residuals are True or False: the fit holds its own data.")
    if residuals and reference is not None:
        raise ValueError("A map shows residuals or the error against a reference. Ask for one.")
    if (points or residuals) and not len(fit._points):
        raise ValueError("This fit holds no data to draw. Fit one slice of the grid by itself.")
    if reference is not None and not isinstance(reference, Fit):
        reference = UserFunction.checked(reference, coords, "reference")
    canvas = Canvas(fit._regions, ax, projection, countries, style)
    lon, lat, data = fit._points.T
    if residuals:
        misfit = data - fit(lon, lat).ravel()
        artist, what = (
            canvas.dots(lon, lat, **_dot_style(misfit) | _about_zero(style)),
            "data minus fit",
        )
    else:
        x, y = canvas.pixels()
        image, what = fit(x, y).reshape(x.shape), ""
        if reference is not None:
            inside = np.isfinite(image)
            image[inside] -= reference(x[inside], y[inside]).ravel()
            style, what = _about_zero(style), "fit minus reference"
        artist = canvas.paint(image, **style)
        if points and reference is None:
            canvas.dots(lon, lat, **_dot_style(data), cmap=artist.cmap, norm=artist.norm)
        elif points:
            canvas.dots(lon, lat, s=2, color="0.1", linewidths=0)
    canvas.outline()
    if colorbar:
        canvas.colorbar(artist, _label(fit, what) if label is None else label)
    return canvas.ax
