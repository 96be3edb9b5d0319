"""A file of each format version, as it was first written. These files must never be regenerated."""

from pathlib import Path

import numpy as np
import xarray as xr
from shapes import box_area

import geocub

HERE = Path(__file__).parent


def test_a_fit_of_version_1():
    fit = geocub.open_fit(HERE / "fit-1.nc")
    expected = np.outer([1, 2], np.sin(np.radians([7, -20, np.nan])))
    np.testing.assert_allclose(fit([13, -170, 90], [7, -20, 0]), expected, atol=1e-12)
    assert fit.coefficients["level"].values.tolist() == [850, 500]
    assert fit.summary.index.tolist() == ["a", "b", "c"]


def test_grid_weights_of_version_1():
    weights = geocub.open_grid_weights(HERE / "grid-weights-1.nc")
    axes = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(5.0, 360, 10)}
    expected = [box_area(0, 0, 20, 20), np.nan, box_area(170, -30, 200, -10)]
    found = weights.integrate(xr.DataArray(np.ones((18, 36)), axes))
    np.testing.assert_allclose(found, expected, rtol=1e-13)
