"""Fits that keep to what is possible: their bounds, and what they do with gross errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from landscapes import PROBES, fit, gridded, hills, rms, rough, sampled
from networks import assert_differentiates

import geocub


def rain(lon, lat):
    return np.maximum(hills(lon, lat), 0)


@pytest.fixture(scope="module")
def spoilt():
    clean = (
        sampled(1000, 0.02).set_axis(["value", "geometry"], axis=1).rename(lambda row: f"s{row}")
    )
    points, bad = clean.copy(), clean.index[5::50]
    points.loc[bad, "value"] += np.resize([1.5, -1.0], len(bad))
    return clean, points, bad


def test_a_fit_that_crosses_zero_names_the_option():
    with pytest.warns(geocub.OptionWarning, match=r"falls to -.*bounds=\(0, None\)"):
        fit(sampled(300, 0, rain))
    with pytest.warns(geocub.OptionWarning, match=r"rises to.*bounds=\(None, 0\)"):
        fit(-gridded(rain, 0.5))


def test_bounds_hold_in_every_output(tmp_path):
    fit(sampled(300, 0, rain), bounds=(0, 0.9)).to_netcdf(tmp_path / "rain.nc")
    field = geocub.open_fit(tmp_path / "rain.nc")
    grid = field.to_grid(0.02)
    assert (grid.min(), grid.max()) == (0, 0.9)
    mean = grid.weighted(np.cos(np.radians(grid["lat"]))).mean().item()
    assert field.mean().item() == pytest.approx(mean, abs=1e-4)
    assert field.contours([-0.001, 0.901]).empty
    clear_of_kinks = np.abs(np.abs(hills(*PROBES) - 0.45) - 0.45) > 0.1
    assert_differentiates(field, PROBES.T[clear_of_kinks & (hills(*PROBES) > 0)][:60], step=2e-6)


def test_bounds_that_cannot_be_meant():
    with pytest.raises(ValueError, match="bounds"):
        fit(sampled(20), bounds=(1, 0))
    with pytest.warns(geocub.OptionWarning, match="Most data lie beyond"):
        fit(sampled(100), bounds=(273, None))


def test_gross_errors_are_used_and_named(spoilt):
    _, points, bad = spoilt
    with pytest.warns(geocub.DataWarning, match=r"Plainly at odds.*'s5'.*robust=True"):
        field = fit(points)
    assert field.summary["used"].item() == 1000
    assert field.outliers["miss"].abs().nlargest(len(bad)).index.isin(bad).mean() > 0.9


def test_a_robust_fit_is_not_moved_by_them(spoilt, tmp_path):
    clean, points, bad = spoilt
    field = fit(points, robust=True)
    errors = [rms(one(*PROBES) - hills(*PROBES)) for one in (field, fit(clean))]
    assert errors[0] < 1.15 * errors[1]
    found = field.outliers
    assert found.index.tolist() == bad.tolist() and field.summary["dropped"].item() == len(bad)
    np.testing.assert_array_equal(found["value"], points.loc[bad, "value"])
    truth = hills(found.geometry.x, found.geometry.y)
    np.testing.assert_allclose(found["prediction"], truth, atol=0.05)
    field.to_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(geocub.open_fit(tmp_path / "fit.nc").outliers, found)


def test_rough_ground_has_no_outliers():
    points = sampled(800, 0.0, rough)
    robust = fit(points, robust=True)
    assert robust.outliers.empty
    np.testing.assert_array_equal(robust(*PROBES), fit(points)(*PROBES))


def test_a_peak_of_one_cell_is_named_and_can_be_kept():
    grid = gridded(step=0.4)
    grid[12, 7] += 3
    with pytest.warns(geocub.DataWarning, match="of the cells.*smoothing=0"):
        assert 12 * 25 + 7 in fit(grid).outliers.index
    peak = grid[12, 7]
    assert fit(grid, smoothing=0)(peak["lon"], peak["lat"]) == pytest.approx(peak.item(), abs=0.03)


def test_an_outlier_is_dropped_from_its_own_step_alone():
    grid = gridded(step=0.5) + np.random.default_rng(0).normal(0, 0.02, (20, 20))
    steps = xr.concat([grid, grid], pd.Index(["good", "bad"], name="day"))
    steps[1, 4, 4] = 9
    field = fit(steps, robust=True)
    assert field.outliers["day"].tolist() == ["bad"] and field.sel(day="good").outliers.empty
    assert [field.sel(day=day).summary["used"].item() for day in ("good", "bad")] == [400, 399]
    assert rms(np.subtract(*field(*PROBES))) < 0.005


def test_a_lone_station_at_the_edge_cannot_hide_its_error():
    points = sampled(150, 0.2)
    points = points[(points.geometry.x > 2.5) | (points.index == points.geometry.x.idxmin())].copy()
    points.iloc[points.geometry.x.argmin(), 0] += 15
    assert fit(points, robust=True).outliers.index.tolist() == [points.geometry.x.idxmin()]
