"""A file of each format version, as it was first written. These files must never be regenerated."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import block, posterior, scattered
from rasters import fine_grid
from shapes import box_area

import geocub

HERE = Path(__file__).parent


def test_a_fit_of_version_1():
    fit = geocub.open_fit(HERE / "fit-1.nc")
    expected = np.outer([1, 2], np.sin(np.radians([7, -20, np.nan])))
    np.testing.assert_allclose(fit([13, -170, 90], [7, -20, 0]), expected, atol=1e-12)
    assert fit.coefficients["level"].values.tolist() == [850, 500]
    assert fit.summary.index.tolist() == ["a", "b", "c"]


def test_a_piecewise_fit_of_version_1():
    """Tiles of degree 8 for two boxes, fitted to sin(9x + 5z) and its double to within 1e-6."""
    fit = geocub.open_fit(HERE / "piecewise-fit-1.nc")
    lon, lat = np.array([13, 1, -175, 90]), np.array([7, 19, -20, 0])
    x, _, z = geocub.to_xyz(lon, lat)
    expected = np.outer([1, 2], np.sin(9 * x + 5 * z) * [1, 1, 1, np.nan])
    np.testing.assert_allclose(fit(lon, lat), expected, atol=2e-6)
    assert fit.coords["level"].values.tolist() == [850, 500]
    assert set(fit.tiles["region"]) == {"a", "c"} and fit.summary.index.tolist() == ["a", "b", "c"]


def test_grid_weights_of_version_1():
    weights = geocub.open_grid_weights(HERE / "grid-weights-1.nc")
    axes = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(5.0, 360, 10)}
    expected = [box_area(0, 0, 20, 20), np.nan, box_area(170, -30, 200, -10)]
    found = weights.integrate(xr.DataArray(np.ones((18, 36)), axes))
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    counts = weights.stats(xr.DataArray(np.ones((18, 36)), axes), "count")["count"]
    np.testing.assert_allclose(counts, [4, np.nan, 6], rtol=1e-13)
    mask = weights.mask(found["region"].values[0])
    np.testing.assert_allclose(mask.sel(lat=[5, 15], lon=[5, 15, 25]), [[1, 1, 0]] * 2)


def test_grid_weights_of_version_2():
    """Two boxes on 100 m cells of an equal-area map, under weights of 2 on a coarser grid."""
    weights = geocub.open_grid_weights(HERE / "grid-weights-2.nc")
    grid = fine_grid(3035, (4e6, 3e6), 100.0)
    expected = [2e4 * grid.values[:20, 5:45].sum(), np.nan, 2e4 * grid.values[30:60, :12].sum()]
    np.testing.assert_allclose(weights.integrate(grid), expected, rtol=1e-6)
    mask = weights.mask("c")
    assert mask[30:60, :12].min() > 1 - 1e-5 and abs(mask.sum() - 360) < 1e-3
    xr.testing.assert_equal(mask["x"], grid["x"])


def test_a_kriging_of_version_1():
    """Its covariate is 1 north of 45° and else 0, and its table is built again here."""
    field, points = geocub.open_fit(HERE / "kriging-1.nc"), scattered(12)
    points = pd.concat([points, points[:1].assign(t=0.5)])
    for day, rows in (1, points), (2, points[3:]):
        expected = block(rows, (12, 42, 17, 47), terms=lambda lon, lat: [lat > 45], count=30)
        np.testing.assert_allclose(field.sel(day=day).mean(True).loc["a"], expected, atol=2e-3)
        expected = posterior(rows, [13, 30], [46, 44], terms=lambda lon, lat: [lat > 45])[0]
        np.testing.assert_allclose(field.sel(day=day)([13, 30], [46, 44]), expected, atol=1e-5)
    assert field.summary["used"].tolist() == [13, 10]


def test_a_kriging_of_version_2():
    """The logarithm of a series with gaps, a lasting field and local errors, with what it gave."""
    field = geocub.open_fit(HERE / "kriging-2.nc")
    assert all(word in repr(field) for word in ("lasting", "log", "roughness"))
    saved = [[1.5989511246, 0.1065542446], [0.95332485803, 0.017111373765]]
    np.testing.assert_allclose(field.isel(day=1).mean(error=True), saved, rtol=1e-8)


def test_a_piecewise_fit_of_version_1_says_how_to_get_errors(tmp_path):
    geocub.open_fit(HERE / "release-3" / "piecewise-points.nc").to_netcdf(tmp_path / "again.nc")
    field = geocub.open_fit(tmp_path / "again.nc")
    for call in (lambda: field.to_grid(5, error=True)), (lambda: field.outliers):
        with pytest.raises(ValueError, match=r"older geocub.*Fit its data again"):
            call()


def test_a_kriging_of_version_3():
    """The logarithm of the totals of six boxes, with a zero and a gap, and what it gave."""
    field = geocub.open_fit(HERE / "kriging-3.nc")
    np.testing.assert_allclose(field.integral().drop(4), [100, 0, 300, 400, 200], atol=0.5)
    saved = [0.002242001248, 0.004039808275]
    np.testing.assert_allclose(field([13, 17], [43, 45]), saved, rtol=1e-7)


def test_a_piecewise_fit_of_version_2():
    """Two planes with a dike between them, one gross error, and an upper bound."""
    field = geocub.open_fit(HERE / "piecewise-fit-2.nc")
    np.testing.assert_allclose(field([4.9, 5.1, 8], [3, 3, 9]), [1.3, 6.3, 6.5], atol=1e-3)
    assert field.outliers.index.tolist() == [7]
    error = field.predict(gpd.GeoSeries.from_xy([2], [2], crs=4326), error=True)["error"].item()
    assert error == pytest.approx(0.003190426, rel=1e-5)
