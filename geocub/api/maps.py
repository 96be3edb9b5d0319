"""From a result back to the frame: as new columns, or as a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from geocub.api.base import Accessor, is_grid
from geocub.diagnostics import gathered
from geocub.support.arrays import Array
from geocub.support.options import Edges

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes

    from geocub.geometry.regions import Regions
    from geocub.plotting.fields import Panel
    from geocub.plotting.options import MapOptions


def _cell_panels(regions: Regions, grid: Any, col: Any, style: dict[str, Any]) -> list[Panel]:
    """Make panels of a grid's own cells, and take the options that read it out of ``style``."""
    from geocub.grids.reading.encoded import encoded_variable
    from geocub.grids.reading.source import GridOptions
    from geocub.grids.reading.variables import read_variable, with_nodata
    from geocub.grids.reduction.windows import cell_values
    from geocub.kriging.covariates import raster_of_cells
    from geocub.plotting.fields import Panel, Surface
    from geocub.plotting.panels import panel_steps
    from geocub.results.layers import check_panel_dim
    from geocub.results.layout import Layout

    options = GridOptions.given(style.pop("axes", None), style.pop("grid_crs", None))
    grid = with_nodata(grid, style.pop("nodata", None))
    variable, reading = read_variable(grid, style.pop("column", None), options)
    reading.grids[0].announce()
    cells, no_data = reading.grids[0].cells, np.empty((0, 3))
    check_panel_dim(Layout.of(variable, cells.dims).sizes, col, "values=grid.sel({}=...)")
    # A raster of the cells' numbers serves every step, and only the cells that show are read.
    numbers = raster_of_cells(variable.name, cells, np.asarray, regions, no_data[:, :2])

    def sample(step: Any, lon: Array, lat: Array) -> Array:
        values = numbers.at(np.column_stack([lon, lat]), regions.globe)
        if (known := ~np.isnan(values)).any():
            shown, pixel = np.unique(values[known].astype(int), return_inverse=True)
            values[known] = cell_values(encoded_variable(step), cells.dims, shown)[0, pixel]
        return values

    panels = []
    for title, step in panel_steps(variable, col):
        caption = Layout.of(step, cells.dims).caption()
        surface = Surface(regions, partial(sample, step), no_data, *caption, samples=np.inf)
        panels.append(Panel(surface, title))
    return panels


class MapMethods(Accessor):
    def join(self, result: Any, *, prefix: str = "") -> gpd.GeoDataFrame:
        """The frame, with a result by region as new columns.

        Parameters
        ----------
        result : Series, DataFrame, DataArray or Dataset
            Such as that of `mean`, `stats` or `fractions`, or the ``mean()`` of a field. If its
            labels are the frame's, rows are paired by position, so labels may repeat. Otherwise
            they are paired by label, and rows that the result lacks are missing.
        prefix : str
            Put before the name of each new column. The frame's own columns are never replaced.

        Returns
        -------
        GeoDataFrame
            A copy. A column is named by the variable and the labels of any other dimensions, as
            in ``mean_2020-01-31`` or ``fraction_3``. Dimensions of length one are dropped.

        Examples
        --------
        >>> import geocub
        >>> iceland = geocub.datasets.countries().loc[["Iceland"]].geometry
        >>> heights = iceland.sphcub.stats(geocub.datasets.geoid(), ["min", "max"])
        >>> iceland.sphcub.join(heights, prefix="geoid_").columns.tolist()
        ['geometry', 'geoid_min', 'geoid_max']
        """
        from geocub.results.columns import joined

        return joined(self._frame, result, prefix)

    def plot(
        self,
        nodes: gpd.GeoDataFrame | None = None,
        *,
        values: Any = None,
        triangles: bool = False,
        ax: GeoAxes | Sequence[GeoAxes] | None = None,
        projection: Projection | None = None,
        countries: bool = True,
        edges: Edges = None,
        **kwargs: Any,
    ) -> Any:
        """Draw the regions along their true edges, with a rule's nodes or coloured by a result.

        Parameters
        ----------
        nodes : GeoDataFrame, optional
            A result of `rule`. Each dot's area follows its weight.
        values : optional
            One value for each row: a column's name, a Series, or a DataArray along ``region``.
            Rows with no value are hatched, and text or categories get a legend. A DataFrame or
            Dataset gets a panel for each variable, such as a kriged mean and its error. A grid
            has its own cells drawn, within the regions.
        triangles : bool
            Add the triangulation.
        ax, projection : optional
            Axes to draw on, one for each panel, or the projection of new ones. The default is
            equal-area and centred.
        countries : bool
            Add the bundled countries in grey. Nothing is downloaded.
        **kwargs
            ``title``, ``figsize`` and ``extent``. With ``values``: ``levels``, ``center``,
            ``robust``, ``edgecolor``, ``linewidth``, ``col``, ``col_wrap``, ``label`` and
            ``colorbar`` as for the ``plot`` of a fit, and keywords for Matplotlib's ``imshow``.
            A grid also takes ``column``, ``nodata``, ``axes`` and ``grid_crs``, as in `mean`.
            Otherwise, keywords for ``scatter`` of the nodes, or with none for the outlines.

        Returns
        -------
        GeoAxes
            With ``col`` or several variables, an array with the axes of each panel.
        """
        from geocub.frames.rules import triangle_patches
        from geocub.plotting.options import MapOptions
        from geocub.plotting.regions import plot_regions

        if values is not None:
            if nodes is not None or triangles:
                name = "triangles" if nodes is None else "nodes"
                raise ValueError(f"The option {name} does not apply to a map of values.")
            options = MapOptions.checked(
                ax, projection, countries, kwargs, kwargs.pop("col_wrap", None)
            )
            return self._plot_values(values, options, edges, kwargs)
        options, regions = (
            MapOptions.checked(ax, projection, countries, kwargs),
            self._regions(edges),
        )
        mesh = triangle_patches(regions.patches) if triangles else None
        return plot_regions(regions, nodes, mesh, options, kwargs)

    def _plot_values(
        self, values: Any, options: MapOptions, edges: Edges, style: dict[str, Any]
    ) -> Any:
        from geocub.plotting.choropleth import plot_layers
        from geocub.plotting.fields import View, plot_panels
        from geocub.plotting.options import ColourOptions
        from geocub.plotting.panels import axes_of
        from geocub.results.layers import map_layers

        col, label, colorbar = (
            style.pop("col", None),
            style.pop("label", None),
            style.pop("colorbar", True),
        )
        colours = ColourOptions.checked(style)
        if is_grid(values) and "region" not in (*values.dims, *values.coords):
            with gathered():
                panels = _cell_panels(self._regions(edges), values, col, style)
                view = View(label=label, colorbar=colorbar)
                return axes_of(plot_panels(panels, view, options, colours, style), col is not None)
        layers = map_layers(self._frame, values, col)
        if label is not None and layers:
            layers[0] = replace(layers[0], label=str(label))
        canvases = plot_layers(self._regions(edges), layers, options, colours, style, colorbar)
        return axes_of(canvases, col is not None or len(layers) > 1)
