"""The standard errors of piecewise fits, against the fields that the data were drawn from."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from landscapes import PROBES, fit, gridded, hills, rms, rough, sampled
from networks import stations
from shapes import series

import geocub

ANYWHERE = np.random.default_rng(8).uniform(0, 10, (2, 4000))


def predicted(field, lon, lat):
    lon, lat = np.broadcast_arrays(lon, lat)
    return field.predict(stations(lon, lat, 0 * lon).geometry, error=True)


def surveyed(pattern, noise=0.1):
    random = np.random.default_rng(3)
    if pattern == "even":
        return sampled(1200, noise, rough)
    if pattern == "lines":
        lon, lat = (a.ravel() for a in np.meshgrid(np.arange(0.4, 10, 0.8), np.arange(0, 10, 0.1)))
        return stations(lon, lat, rough(lon, lat) + random.normal(0, noise, len(lon)))
    grid = gridded(rough, 0.25)
    clouds = np.sin(1.1 * grid["lon"]) * np.sin(0.9 * grid["lat"] + 1) > 0.35
    return (grid + random.normal(0, noise, grid.shape)).where(~clouds)


@pytest.fixture(scope="module")
def holed():
    points = sampled(900, 0.02)
    return fit(points[np.hypot(points.geometry.x - 3, points.geometry.y - 6) > 1.5])


@pytest.mark.parametrize(
    ("pattern", "least", "most"), [("even", 0.85, 1.2), ("lines", 0.6, 1.6), ("clouds", 0.6, 1.6)]
)
def test_the_intervals_hold_and_cv_rmse_is_the_error_of_a_new_reading(pattern, least, most):
    field = fit(surveyed(pattern))
    found = predicted(field, *ANYWHERE)
    misses = found["value"] - rough(*ANYWHERE)
    assert 0.88 < np.mean(np.abs(misses) < 1.96 * found["error"]) < 0.985
    assert least < field.summary["cv_rmse"].iloc[0] / np.hypot(rms(misses), 0.1) < most


def test_the_error_grows_in_a_gap_and_is_continuous(holed):
    errors = predicted(holed, np.arange(0.5, 9.5, 1e-3), 6.0)["error"].to_numpy()
    assert errors[2500] > 3 * errors[6000:].max()
    assert np.abs(np.diff(np.log(errors))).max() < 0.02


def test_the_error_grows_in_rough_ground():
    field = fit(sampled(1000, 0.01, lambda lon, lat: hills(lon, lat) + rough(lon, lat) * (lon > 5)))
    west, east = (predicted(field, lon, PROBES[1, :200])["error"].median() for lon in (1.5, 8.5))
    assert east > 5 * west


def test_every_output_has_the_same_errors_also_after_saving(holed, tmp_path):
    holed.to_netcdf(tmp_path / "fit.nc")
    opened = geocub.open_fit(tmp_path / "fit.nc")
    grid = opened.to_grid(0.5, error=True)
    lon, lat = (axis.ravel() for axis in np.meshgrid(grid["lon"], grid["lat"]))
    np.testing.assert_allclose(grid["error"].values.ravel(), predicted(holed, lon, lat)["error"])
    opened.to_raster(tmp_path / "fit.tif", 0.5, error=True)
    with rasterio.open(tmp_path / "fit.tif") as file:
        assert file.read(2).max() == pytest.approx(grid["error"].max().item())
    level = 0.5 * grid["error"].max().item()
    line = shapely.get_coordinates(opened.contours([level], error=True).geometry)
    np.testing.assert_allclose(predicted(holed, *line.T)["error"], level, rtol=0.02)


def test_each_step_has_its_own_errors():
    grid = gridded(step=0.5) + np.random.default_rng(0).normal(0, 0.1, (20, 20))
    field = fit(xr.concat([grid, 10 * grid], pd.Index([1, 10], name="scale")))
    errors = field.to_grid(1.0, error=True)["error"]
    np.testing.assert_allclose(errors[1], 10 * errors[0], rtol=1e-4)


def test_what_has_no_errors_says_what_to_do(holed):
    with pytest.raises(ValueError, match="use krige"):
        holed.mean(error=True)
    with pytest.raises(ValueError, match=r"function.*max_error"):
        fit(lambda lon, lat: lon).to_grid(1, error=True)


def test_repeats_show_their_noise():
    lon, lat = np.tile(np.random.default_rng(0).uniform(0, 10, (2, 200)), 5)
    readings = hills(lon, lat) + np.random.default_rng(1).normal(0, 0.3, 1000)
    assert fit(stations(lon, lat, readings)).summary["noise"].iloc[0] == pytest.approx(0.3, rel=0.1)


def test_crossing_tracks_show_the_noise_that_each_hides():
    random = np.random.default_rng(0)
    across, along = np.meshgrid(np.arange(0.2, 10, 0.4), np.linspace(0, 10, 70), indexing="ij")
    along = (along + random.uniform(0, 0.14, (25, 1))).clip(0, 10)
    lon, lat = np.vstack([across, along]), np.vstack([along, across])
    offsets = random.normal(0, 0.3, (50, 1))
    field = fit(stations(lon.ravel(), lat.ravel(), (hills(lon, lat) + offsets).ravel()))
    assert field.summary["noise"].iloc[0] == pytest.approx(offsets.std(), rel=0.25)


def test_a_swath_does_not_pass_for_a_map():
    points = sampled(1500)
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        fit(points[points.geometry.x < 2])


@pytest.mark.parametrize("seed", range(2))
def test_no_setting_follows_the_data_more_closely_than_no_smoothing(seed):
    lon, lat = np.random.default_rng(seed).uniform(0, 10, (2, 300))
    points = stations(lon, lat, rough(lon, lat))
    none, *others = (fit(points, smoothing=s).summary["rmse"].item() for s in (0, 1e-6, "auto"))
    assert none < min(others)


def test_a_plot_of_ten_metres_is_fitted_as_well_as_one_of_a_hundred():
    def misfit(side):
        u = (np.arange(50) + 0.5) / 50
        axes = {"y": 5e6 + side * u, "x": 5e5 + side * u}
        furrows = xr.DataArray(np.sin(50 * u) * np.ones((50, 1)), axes, ("y", "x"))
        plot = series(shapely.box(5e5, 5e6, 5e5 + side, 5e6 + side), crs=32633)
        return fit(furrows, plot, grid_crs=32633).summary["rmse"].item()

    assert max(misfit(10), misfit(100)) < 0.01


def test_no_smoothing_does_not_swing_between_close_readings_or_in_a_hole():
    points, grid = sampled(200, 0.3), gridded(rough, 0.4)
    grid[8:14, 8:14] = np.nan
    for data, values in (points, points.iloc[:, 0]), (grid, grid):
        assert np.abs(fit(data, smoothing=0)(*ANYWHERE)).max() < 1.5 * np.abs(values).max()


def test_the_noise_is_that_of_all_readings_whatever_their_weights():
    points, spreads = sampled(600), np.where(np.arange(600) % 10, 1.0, 0.1)
    points.iloc[:, 0] += np.random.default_rng(1).normal(0, spreads)
    noise = fit(points, weights=spreads**-2).summary["noise"].item()
    assert noise == pytest.approx(rms(spreads), rel=0.15)
