"""Integrate and fit over regions of the globe. Importing this adds ``.sphcub`` to GeoPandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geocub import datasets
from geocub.accessor import SphericalCubature
from geocub.diagnostics import (
    AccuracyWarning,
    AmbiguousEdgesWarning,
    CoverageWarning,
    DataWarning,
    GeocubWarning,
    MissingCRSWarning,
    OptionWarning,
    RepairWarning,
)
from geocub.distributed import hook
from geocub.geometry.sphere import to_lonlat, to_xyz

if TYPE_CHECKING:
    from geocub.api.saved import open_fit
    from geocub.fields.field import Field
    from geocub.fitting.fit import Fit
    from geocub.grids.description import GridDescription, describe_grid
    from geocub.grids.weights.reusable import GridWeights, open_grid_weights
    from geocub.harmonics.results import expand
    from geocub.io.rasters.opening import open_grid
    from geocub.io.tables.opening import read_stations
    from geocub.io.vector.regions import read_regions
    from geocub.kriging.result import Kriging
    from geocub.piecewise.result import PiecewiseFit

# These need xarray, so they load on first use.
_LAZY = {
    "Field": "geocub.fields.field",
    "Fit": "geocub.fitting.fit",
    "Kriging": "geocub.kriging.result",
    "expand": "geocub.harmonics.results",
    "PiecewiseFit": "geocub.piecewise.result",
    "open_fit": "geocub.api.saved",
    "open_grid": "geocub.io.rasters.opening",
    "read_regions": "geocub.io.vector.regions",
    "read_stations": "geocub.io.tables.opening",
    "GridDescription": "geocub.grids.description",
    "describe_grid": "geocub.grids.description",
    "GridWeights": "geocub.grids.weights.reusable",
    "open_grid_weights": "geocub.grids.weights.reusable",
}

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "AmbiguousEdgesWarning",
    "CoverageWarning",
    "DataWarning",
    "Field",
    "Fit",
    "GeocubWarning",
    "GridDescription",
    "GridWeights",
    "Kriging",
    "MissingCRSWarning",
    "OptionWarning",
    "PiecewiseFit",
    "RepairWarning",
    "SphericalCubature",
    "datasets",
    "describe_grid",
    "expand",
    "open_fit",
    "open_grid",
    "open_grid_weights",
    "read_regions",
    "read_stations",
    "to_lonlat",
    "to_xyz",
]

hook.install()


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'geocub' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
