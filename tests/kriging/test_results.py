"""Grids, maps and files of a kriging."""

import pickle

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import FIXED, frame, krige, scattered, stations

import geocub
from geocub.kriging import result
from geocub.plotting import canvas

BOXES = [(12, 42, 15, 47), (15, 42, 18, 44)]


@pytest.fixture(scope="module")
def field():
    points = scattered(40).set_axis(pd.MultiIndex.from_product([["x", "y"], range(20)]))
    return krige(BOXES, points, **FIXED | {"anisotropy": 2, "angle": 30, "trend": "linear"})


@pytest.fixture
def small_maps(monkeypatch):
    monkeypatch.setattr(canvas, "PIXELS", 60_000)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_a_grid_holds_the_field(field):
    grid, whole = field.to_grid(0.5, error=True), field.to_grid(0.5, mask=False)
    np.testing.assert_allclose(whole, field(whole["lon"], whole["lat"].values[:, None]))
    outside = (grid["lat"] > 44) & (grid["lon"] > 15)
    xr.testing.assert_allclose(grid["value"], whole.where(~outside))
    expected = field.predict(stations([12.25], [42.75], 0), error=True)["error"].item()
    assert grid["error"].sel(lon=12.25, lat=42.75) == pytest.approx(expected)


def test_it_can_be_hyperinterpolated(field):
    fit = frame(*BOXES).sphcub.hyperinterpolate(field, 8, edges="planar")
    np.testing.assert_allclose(fit.mean(), field.mean(), atol=1e-3)


@pytest.mark.parametrize(("error", "work"), [(False, 1e9), (True, 1e9), (True, 1e5)])
def test_a_map_shows_the_field_within_the_regions(field, small_maps, monkeypatch, error, work):
    monkeypatch.setattr(result, "MAP_WORK", work)
    ax = field.plot(error=error, points=True, projection=ccrs.PlateCarree())
    image, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    lat, lon = (
        np.linspace(a, b, 2 * n + 1)[1::2][::7]
        for a, b, n in ((bottom, top, image.shape[0]), (left, right, image.shape[1]))
    )
    (lon, lat), shown = np.reshape(np.meshgrid(lon, lat), (2, -1)), image[::7, ::7].ravel()
    inside = (lon > 12) & (lat > 42) & ((lon < 15 + 1e-9) & (lat < 47) | (lon < 18) & (lat < 44))
    expected = field.predict(stations(lon, lat, 0), error=True).iloc[:, int(error)].where(inside)
    np.testing.assert_allclose(shown.filled(np.nan), expected, atol=1e-9 if work > 1e5 else 0.03)
    assert ax.images[0].colorbar.ax.get_ylabel() == "t" + ", standard error" * error


def test_a_map_of_residuals_leaves_each_station_out(field, small_maps):
    points = scattered(20)
    misses = krige(BOXES, points, **FIXED).plot(residuals=True).collections
    values = next(one.get_array() for one in misses if one.get_array() is not None)
    expected = points["t"][0] - krige(BOXES, points[1:], **FIXED)(*points.geometry[0].coords[0])
    assert np.abs(values - expected).min() < 1e-9
    with pytest.raises(ValueError, match="Ask for one"):
        field.plot(error=True, residuals=True)


def test_a_saved_kriging_is_the_same(field, tmp_path):
    field.to_netcdf(tmp_path / "field.nc")
    for again in geocub.open_fit(tmp_path / "field.nc"), pickle.loads(pickle.dumps(field)):
        assert isinstance(again, geocub.Kriging) and repr(again) == repr(field)
        pd.testing.assert_frame_equal(again.mean(error=True), field.mean(error=True), rtol=1e-12)
        pd.testing.assert_frame_equal(again.weights(), field.weights(), rtol=1e-12)
        pd.testing.assert_frame_equal(again.summary, field.summary, rtol=1e-12)


def test_a_newer_or_damaged_file_is_refused(field, tmp_path):
    field.to_netcdf(path := tmp_path / "field.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.geocub_format_version = 4
    with pytest.raises(ValueError, match="newer format version 4"):
        geocub.open_fit(path)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(ValueError, match="damaged"):
        geocub.open_fit(path)
