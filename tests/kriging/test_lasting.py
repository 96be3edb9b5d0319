"""A series as a lasting field plus departures, and its means over periods."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import FIXED, KM, krige, lattice, stations, xyz
from sklearn.gaussian_process.kernels import Matern

import geocub
from geocub.kriging import networks

BOX = (10, 40, 20, 50)
BOXES = [(x, y, x + 2, y + 2) for x in (11, 14, 17) for y in (41, 44, 47)]


def world(count, steps, seed, memory=0.0, offsets=0.0):
    """A lasting field plus weather with this lag-one correlation: stations, and true means."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(BOX[:2], BOX[2:], (count, 2)).T
    x, y, shares = np.stack([lattice(box, 6) for box in BOXES], axis=1)
    places = KM * xyz(np.append(lon, x), np.append(lat, y))
    lasting, weather = (np.linalg.cholesky(Matern(km, nu=0.5)(places)) for km in (200, 900))
    shocks = rng.normal(size=(len(places), steps))
    for step in range(1, steps):
        shocks[:, step] = memory * shocks[:, step - 1] + np.sqrt(1 - memory**2) * shocks[:, step]
    values = weather @ shocks + (lasting @ rng.normal(size=(len(places), 1)) if offsets else 0)
    truth = np.einsum("rn,rnt->rt", shares, values[count:].reshape(*x.shape, steps))
    coords = {
        "lon": ("site", lon),
        "lat": ("site", lat),
        "time": pd.date_range("2021", periods=steps),
    }
    readings = values[:count] + rng.normal(0, offsets, (count, 1))
    return xr.DataArray(readings, coords, ("site", "time")), truth


def test_intervals_hold_with_a_dozen_stations():
    held = []
    for seed in range(16):
        data, truth = world(12, 40, seed, offsets=0.5)
        field = krige(BOXES, data)
        means = field.mean(error=True)
        held.append(np.abs(means["value"] - truth) < 1.96 * means["error"])
        assert (field.summary[["anisotropy", "lasting_anisotropy"]] == 1).all(axis=None)
    assert 0.90 < np.mean(held) < 0.98


@pytest.mark.filterwarnings("ignore:.*far from all others")
@pytest.mark.parametrize("exact", [2000, 300])
def test_stations_that_open_and_close_make_no_trend(exact, monkeypatch):
    monkeypatch.setattr(networks, "EXACT", exact)
    monkeypatch.setattr(networks, "CORE", 50)
    monkeypatch.setattr(networks, "RIM", 100)
    data, _ = world(40 if exact == 2000 else 400, 30, 0)
    high = np.arange(len(data)) % 5 == 0
    data = 0.1 * data + 10 * high[:, None]
    opening = data.copy()
    opening[high, :15], opening[1, 20:] = np.nan, np.nan
    change = krige([BOX], opening).mean()[0] - krige([BOX], data).mean()[0]
    # Step by step, the high stations would add 2 when they open.
    assert abs(change[15:].mean() - change[:15].mean()) < 0.02


def test_independent_steps_and_a_given_signal_have_no_lasting_field():
    assert "lasting_signal" not in krige(BOXES, world(30, 20, 0)[0]).summary
    assert "lasting_signal" not in krige(BOXES, world(30, 20, 0, offsets=1)[0], signal=1).summary


@pytest.fixture(scope="module")
def gappy():
    data = world(40, 45, 1, offsets=0.5)[0]
    return data.where(np.random.default_rng(0).random(data.shape) > 0.2)


def test_with_no_noise_a_series_passes_through_its_data(gappy):
    field = krige(BOXES, gappy, noise=0)
    assert "lasting_signal" in field.summary
    at_stations = field(gappy["lon"], gappy["lat"]).T
    np.testing.assert_allclose(gappy * 0 + at_stations, gappy, atol=1e-6)


def test_a_lasting_field_is_saved_and_selected_whole(gappy, tmp_path):
    field = krige(BOXES[:2], np.exp(gappy / 3), transform="log")
    for original in field, field.isel(time=7), field.resample(time="MS"):
        original.to_netcdf(tmp_path / "field.nc")
        again = geocub.open_fit(tmp_path / "field.nc")
        assert repr(again) == repr(original) and "lasting" in repr(field)
        pd.testing.assert_frame_equal(
            again.summary, original.summary, check_index_type=False, check_freq=False, rtol=1e-10
        )
        np.testing.assert_allclose(again.covariance(), original.covariance(), rtol=1e-10)
    step = field.mean(error=True).isel(time=7).to_dataarray().T
    np.testing.assert_allclose(field.isel(time=7).mean(error=True), step, rtol=1e-9)


def test_the_summary_tells_the_error_at_a_new_station():
    data = world(16, 20, 2, offsets=0.5)[0]
    misses = [
        data[k] - krige(BOXES[:1], data.drop_isel(site=k))(data["lon"][k], data["lat"][k])
        for k in range(16)
    ]
    claimed = np.sqrt(np.mean(krige(BOXES[:1], data).summary["cv_rmse"] ** 2))
    assert claimed == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=0.15)


@pytest.mark.parametrize(("memory", "offsets"), [(0.0, 0.0), (0.9, 0.0)])
def test_intervals_hold_for_the_means_of_periods(memory, offsets):
    held = []
    for seed in range(8):
        data, truth = world(30, 60, seed, memory, offsets)
        data = data.where(np.random.default_rng(seed).random(data.shape) > 0.1)
        means = krige(BOXES, data).resample(time="15D").mean(error=True)
        truth = truth.reshape(len(BOXES), 4, 15).mean(axis=2)
        held.append(np.abs(means["value"] - truth) < 1.96 * means["error"])
    assert 0.90 < np.mean(held) < 0.98


def test_periods_are_those_of_xarray_along_one_of_several_dimensions():
    data = world(15, 70, 0)[0]
    data = xr.concat([data, 2 * data + 1], pd.Index([2, 10], name="depth")).isel(
        time=np.r_[69:50:-1, :25]
    )
    model = FIXED | {"noise": 0}
    field = krige(BOXES[:2], data, **model)
    with pytest.warns(geocub.CoverageWarning, match="NaN at the steps"):
        means = field.resample(time="W", label="left").mean()
    expected = field.mean().sortby("time").resample(time="W", label="left").mean()
    xr.testing.assert_allclose(means, expected.transpose(*means.dims), atol=1e-6)


def test_a_gap_does_not_bias_a_period():
    data = world(30, 30, 0, offsets=0.5)[0] + np.linspace(0, 30, 30)
    whole = krige(BOXES, data).resample(time="MS").mean(error=True)
    data[::2, :12] = np.nan
    periods = krige(BOXES, data).resample(time="MS")
    assert (np.abs(periods.mean() - whole["value"]) < 0.3 * whole["error"]).all()
    np.testing.assert_allclose(periods.weights().sum("station"), 1)


def test_bad_periods(gappy):
    field = krige(BOXES[:1], gappy, **FIXED)
    with pytest.raises(ValueError, match=r"one of the dimensions \['time'\]"):
        field.resample(day="MS")
    with pytest.raises(ValueError, match="Invalid frequency"):
        field.resample(time="monthly")
    with pytest.raises(ValueError, match="not with times"):
        krige(BOXES[:1], gappy.assign_coords(time=range(45)), **FIXED).resample(time="MS")
    lon, lat = np.random.default_rng(0).uniform(BOX[:2], BOX[2:], (40, 2)).T
    ships = stations(lon, lat, lon, time=pd.date_range("2021", periods=4).repeat(10))
    with pytest.raises(ValueError, match="No station has values at 50%"):
        krige(BOXES[:1], ships, time="time").resample(time="MS")
