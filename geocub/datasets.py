"""Bundled sample data. ``sample_data/README.md`` gives the sources and their terms."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr


def _path(name: str) -> Path:
    """A wheel holds the samples inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    installed = package / "sample_data" / name
    return installed if installed.exists() else package.parent / "sample_data" / name


def countries() -> gpd.GeoDataFrame:
    """The 177 countries of Natural Earth at 1:110 million (public domain), indexed by name.

    Examples
    --------
    >>> import geocub
    >>> geocub.datasets.countries().loc["Peru", "continent"]
    'South America'
    """
    return gpd.read_file(_path("countries.geojson")).set_index("name")


def _grid(name: str) -> xr.DataArray:
    import xarray as xr

    # The file's 16-bit packing would silently round or overflow whatever is derived and saved.
    return xr.load_dataarray(_path(name), engine="netcdf4").drop_encoding()


def geoid() -> xr.DataArray:
    """The EGM96 geoid height in metres, on a global 0.25° grid (NGA and NASA, public domain)."""
    return _grid("geoid.nc")


def air_temperature() -> xr.DataArray:
    """Modelled annual air temperature over North America in kelvin, 1860 to 2099.

    From a Met Office climate simulation of the A1B scenario. Contains public sector information
    licensed under the Open Government Licence; © British Crown copyright, Met Office.
    """
    return _grid("air_temperature.nc")


def geoid_points() -> gpd.GeoDataFrame:
    """400 points in Australia with ``height`` in metres: samples of `geoid`, not measurements."""
    table = pd.read_csv(_path("geoid_points.csv"))
    return gpd.GeoDataFrame(
        table, geometry=gpd.points_from_xy(table["lon"], table["lat"]), crs=4326
    )
