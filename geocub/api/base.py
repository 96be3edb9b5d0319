"""What the accessor's methods share: the frame, and tests for kinds of data.

The tests look in ``sys.modules``, to avoid importing xarray: until a class's module is loaded, no
data can be of that class.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import shapely

from geocub.support.options import Edges, check_choices

if TYPE_CHECKING:
    from geocub.geometry.regions import Regions


def is_grid(data: Any) -> bool:
    """Whether data are an xarray DataArray or Dataset."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def is_field(data: Any) -> bool:
    """Whether data are a fit or a kriging."""
    module = sys.modules.get("geocub.fields.field")
    return module is not None and isinstance(data, module.Field)


def is_kriging(data: Any) -> bool:
    """Whether data are a `Kriging`."""
    return is_field(data) and bool(data._defined_outside)


def is_polygons(data: Any) -> bool:
    """Whether data are a GeoDataFrame with polygons, and not one of points."""
    return isinstance(data, gpd.GeoDataFrame) and bool(
        (shapely.get_dimensions(data.geometry.to_numpy()) == 2).any()
    )


class Accessor:
    """The base of each group of methods. It holds the frame that ``.sphcub`` was taken from."""

    def __init__(self, frame: gpd.GeoDataFrame | gpd.GeoSeries) -> None:
        if not isinstance(frame, gpd.GeoDataFrame | gpd.GeoSeries):
            raise AttributeError(
                f".sphcub needs a GeoDataFrame or a GeoSeries, not a {type(frame).__name__}."
            )
        self._frame = frame

    def _regions(self, edges: Edges) -> Regions:
        """Read the frame's geometries as regions on the sphere."""
        from geocub.geometry.regions import regions_of

        check_choices(edges=edges)
        return regions_of(self._frame.geometry, edges)

    def _own_data(self) -> gpd.GeoDataFrame:
        """The frame as its own data, for a call that gives none."""
        if not isinstance(self._frame, gpd.GeoDataFrame):
            raise TypeError("A GeoSeries has no values. Give the data, or use a GeoDataFrame.")
        return self._frame

    def _regions_for(self, data: Any, edges: Edges) -> Regions:
        """As `_regions`, but points that are their own data get their hull as the one region."""
        if data is not self._frame or is_polygons(data):
            return self._regions(edges)
        from geocub.samples.hull import hull_of

        return hull_of(self._own_data())
