"""What the accessor's methods share: the frame, and tests for kinds of data.

The tests look in ``sys.modules``, to avoid importing xarray: until a class's module is loaded, no
data can be of that class.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import geopandas as gpd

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
