"""Bundled sample data. ``sample_data/README.md`` gives the sources and their terms."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd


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
