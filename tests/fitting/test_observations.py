"""A raster that is read and fitted in many small batches."""

import numpy as np
import shapely
import xarray as xr
from shapes import series

from geocub.fitting import hyperinterpolation, observations
from geocub.grids.reduction import windows


def test_batches_change_nothing_and_agree_with_plain_least_squares(monkeypatch):
    axis, random = (np.arange(90) + 0.5) / 9, np.random.default_rng(0)
    values = np.where(random.random((90, 90)) < 0.1, np.nan, random.normal(size=(90, 90)))
    grid = xr.DataArray(values + axis, {"lat": axis, "lon": axis})
    box = series(shapely.box(0, 0, 10, 10))
    whole = box.sphcub.hyperinterpolate(grid, 3, edges="planar")
    monkeypatch.setattr(windows, "WINDOW", 1000)
    monkeypatch.setattr("geocub.samples.cells.VALUES_AT_ONCE", 400)
    monkeypatch.setattr(observations, "SEARCHED_AT_ONCE", 700)
    monkeypatch.setattr(observations, "POINTS_AT_ONCE", 300)
    monkeypatch.setattr(hyperinterpolation, "KEPT_CELLS", 2000)
    batched = box.sphcub.hyperinterpolate(grid, 3, edges="planar")
    np.testing.assert_allclose(batched.coefficients, whole.coefficients, atol=1e-12)
    np.testing.assert_allclose(batched.summary, whole.summary, rtol=1e-10)
    assert 1600 < len(batched._model.points) < 2000

    plain = box.sphcub.hyperinterpolate(grid, 1, smoothing=0, edges="planar")
    lon, lat = (degrees[np.isfinite(values)] for degrees in np.meshgrid(axis, axis))
    a, b = np.radians([lon, lat])
    terms = np.column_stack([1 + 0 * a, np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)])
    roots, data = np.sqrt(np.cos(b)), grid.values[np.isfinite(values)]
    expected = terms @ np.linalg.lstsq(terms * roots[:, None], data * roots)[0]
    np.testing.assert_allclose(plain(lon, lat), expected, atol=1e-9)
