"""Opening a saved fit or kriging."""

from typing import Any

from geocub.fitting import files as fit_files
from geocub.fitting.fit import Fit
from geocub.io.paths import PathLike
from geocub.io.saved import load_dataset
from geocub.kriging import files as kriging_files
from geocub.kriging.model import KrigingModel
from geocub.kriging.result import Kriging
from geocub.piecewise import files as piecewise_files
from geocub.piecewise.model import PiecewiseModel
from geocub.piecewise.result import PiecewiseFit


def open_fit(path: PathLike) -> Fit | PiecewiseFit | Kriging:
    """Open a file that ``to_netcdf`` of a fit, a piecewise fit or a kriging wrote.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, or has a newer format.
    """
    model: Any = load_dataset(path, fit_files.FORMAT, piecewise_files.FORMAT, kriging_files.FORMAT)
    if isinstance(model, PiecewiseModel):
        return PiecewiseFit(model)
    return Kriging(model) if isinstance(model, KrigingModel) else Fit(model)
