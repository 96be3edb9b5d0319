"""Integrate and fit over regions of the globe. Importing this adds ``.sphcub`` to GeoPandas."""

from geocub import datasets
from geocub.accessor import SphericalCubature
from geocub.diagnostics import (
    AccuracyWarning,
    AmbiguousEdgesWarning,
    CoverageWarning,
    DataWarning,
    GeocubWarning,
    MissingCRSWarning,
    RepairWarning,
)
from geocub.geometry.sphere import to_lonlat, to_xyz

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "AmbiguousEdgesWarning",
    "CoverageWarning",
    "DataWarning",
    "GeocubWarning",
    "MissingCRSWarning",
    "RepairWarning",
    "SphericalCubature",
    "datasets",
    "to_lonlat",
    "to_xyz",
]
