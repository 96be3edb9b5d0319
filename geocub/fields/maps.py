"""The method that draws a field. The drawing itself is in `geocub.plotting`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from geocub.fields.hooks import FieldHooks
from geocub.fields.reach import Reach
from geocub.frames.callables import UserFunction
from geocub.geometry.datums import shifted
from geocub.support.arrays import Array
from geocub.support.options import Coords, check_choices

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes

    from geocub.plotting.fields import Surface, View
    from geocub.plotting.images import Sampler


def _or_blank(step: FieldHooks, view: View) -> Surface:
    """The surface of one step, which is NaN everywhere if the step has no data."""
    from geocub.plotting.fields import EmptyStepError, Surface

    try:
        return step._surface(view)
    except EmptyStepError:
        regions, caption = step._model.regions, step._model.layout.caption()
        no_data = np.empty((0, 3))
        return Surface(regions, lambda lon, _: lon * np.nan, no_data, *caption, misses=np.empty(0))


class Maps(FieldHooks):
    """The part of `Field` that makes pictures."""

    def plot(
        self,
        error: bool = False,
        *,
        levels: int | Sequence[float] | Array | None = None,
        contours: bool | int | Sequence[float] | Array = False,
        center: float | None = None,
        robust: bool | None = None,
        max_distance: float | None = None,
        extent: Sequence[float] | None = None,
        edgecolor: Any = None,
        linewidth: float | None = None,
        col: Hashable = None,
        col_wrap: int | None = None,
        points: bool = False,
        residuals: bool = False,
        reference: Callable[..., Any] | None = None,
        coords: Coords = "lonlat",
        ax: GeoAxes | Sequence[GeoAxes] | None = None,
        projection: Projection | None = None,
        label: str | None = None,
        colorbar: bool = True,
        countries: bool = True,
        **kwargs: Any,
    ) -> Any:
        """Draw the field within its regions.

        Maps in one figure that have the same label and colour options share one scale and one
        colour bar.

        Parameters
        ----------
        error : bool
            Draw the standard error in place of the field.
        levels : int or sequence of float, optional
            Fill bands between these levels, or between about this many round ones.
        contours : bool, int or sequence of float
            Add labelled lines: at these levels, at about this many, or with True at ``levels``.
        center : float, optional
            Use a diverging scale about this value. Residuals and differences have one about zero.
        robust : bool, optional
            True spreads the colours from the 2nd to the 98th percentile, and False over all the
            values. By default the scale stops short of far peaks only.
        max_distance : float, optional
            Leave blank what is over this many km from every datum of the step.
        extent : (west, east, south, north), optional
            The part to draw, in degrees. The colours are those of that part.
        edgecolor, linewidth : optional
            The style of the outlines, or with ``residuals`` that of the dots' rims.
        col, col_wrap : optional
            Draw a panel for each step of the dimension ``col``, with ``col_wrap`` in a row.
        points : bool
            Add the data, in the colours of the field.
        residuals : bool
            Draw each datum minus the fit, or minus its kriging from all other data.
        reference : callable, optional
            Draw the field minus this function, or minus another field. With ``col``, that may
            have one step or the same steps.
        ax, projection : optional
            Axes to draw on, one for each panel, or the projection of new ones. The default is
            equal-area and centred.
        label : str, optional
            The label of the colour bar. By default it comes from the data's name and units.
        colorbar, countries : bool
            Add a colour bar, and the bundled countries in grey.
        **kwargs
            For Matplotlib's ``imshow``, or with ``residuals`` for ``scatter``, such as ``cmap``,
            ``vmin`` and ``vmax``. ``title`` and ``figsize`` work too.

        Returns
        -------
        GeoAxes
            With ``col``, an array with the axes of each panel.
        """
        from geocub.plotting.fields import Panel, View, plot_panels
        from geocub.plotting.options import ColourOptions, MapOptions
        from geocub.plotting.panels import axes_of, check_panel_count, step_titles
        from geocub.results.layers import check_panel_dim

        check_choices(coords=coords)
        layout, error = self._model.layout, self._checked_error(error)
        view = View(points, residuals, reference, label, colorbar, error, contours)
        lines = {"edgecolor": edgecolor, "linewidth": linewidth}
        kwargs |= {name: value for name, value in lines.items() if value is not None}
        kwargs |= {"levels": levels, "center": center, "robust": robust, "extent": extent}
        options = MapOptions.checked(ax, projection, countries, kwargs, col_wrap)
        colours = ColourOptions.checked(kwargs)
        check_panel_dim(layout.sizes, col, "fit.sel({}=...).plot()")
        check_panel_count(layout.slices)
        if col is None:
            surfaces, titles = [self._surface(view)], list[str | None]([None])
        else:
            surfaces = [_or_blank(step, view) for step in self._single_slices()]
            titles = [*step_titles(col, layout.labelled(np.zeros(layout.slices)).get_index(col))]
        subtracted, reach = self._references(reference, coords), Reach.of(self, max_distance)
        near = [reach and reach.of_slices(np.array([step])) for step in range(layout.slices)]
        panels = [Panel(*parts) for parts in zip(surfaces, titles, subtracted, near, strict=True)]
        return axes_of(plot_panels(panels, view, options, colours, kwargs), col is not None)

    def _references(self, reference: Any, coords: Coords) -> Sequence[Sampler | None]:
        """For each slice, the function of longitude and latitude to subtract from it, or None.

        ``reference`` is None, another field, or a user's function with the arguments that
        ``coords`` names.
        """
        layout, globe = self._model.layout, self._model.regions.globe
        if reference is None:
            return [None] * layout.slices
        if not isinstance(reference, FieldHooks):
            return [UserFunction.checked(reference, coords, "reference")] * layout.slices

        def sampler(field: FieldHooks) -> Sampler:
            def sample(lon: Array, lat: Array) -> Array:
                lonlat = shifted(np.column_stack([lon, lat]), globe, field._model.regions.globe)
                return field._values_at(lonlat, False)

            return sample

        if reference._model.layout.slices == 1:
            return [sampler(reference)] * layout.slices
        if not reference._model.layout.index().equals(layout.index()):
            raise ValueError(
                "The reference has other steps than this field. Choose one of them, or the same "
                "ones, with sel()."
            )
        return [sampler(step) for step in reference._single_slices()]
