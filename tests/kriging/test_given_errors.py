"""A given noise, however small or uneven, and what `resample` keeps of a table."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from networks import krige, stations

import geocub

BOX = [(10, 40, 14, 44)]
LON, LAT = np.random.default_rng(0).uniform([10, 40], [14, 44], (60, 2)).T
X, Y = np.random.default_rng(1).uniform([10.2, 40.2], [13.8, 43.8], (300, 2)).T


def height(lon, lat):
    return 1500 + 500 * (np.sin(2.5 * lon) + np.cos(3 * lat))


def predicted(data, noise):
    field = krige(BOX, data, column="t", noise=noise)
    return field.predict(gpd.GeoSeries.from_xy(X, Y, crs=4326), error=True)


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-9, 1e-300, "sd"])
def test_a_tiny_noise_gives_what_none_gives(noise):
    data = stations(LON, LAT, height(LON, LAT), sd=1e-4)
    found, exact = predicted(data, noise), predicted(data, 0)
    assert (abs(found["value"] - exact["value"]) < 0.02 * exact["error"]).all()
    np.testing.assert_allclose(found["error"], exact["error"], rtol=0.02)


@pytest.mark.parametrize("noise", [0.01, 0.1, 1.0])
def test_a_small_noise_gives_nearly_that(noise):
    data = stations(LON, LAT, height(LON, LAT))
    found, exact = predicted(data, noise), predicted(data, 0)
    assert (abs(found["value"] - exact["value"]) < exact["error"] + noise).all()
    assert (found["error"] / exact["error"]).median() == pytest.approx(1, abs=0.15)


def test_poor_readings_among_nearly_exact_ones_count_little():
    sd = np.where(np.arange(60) < 5, 3000, 1e-5)
    data = stations(LON, LAT, height(LON, LAT) + sd, sd=sd)
    found, without = predicted(data, "sd"), predicted(data[5:], 0)
    assert (abs(found["value"] - without["value"]) < 0.5 * without["error"]).all()


def series(days, sd, seed=0):
    rng = np.random.default_rng(seed)
    steps = [
        stations(LON, LAT, smooth(LON, LAT) + sd * rng.normal(size=60), sd=sd, time=day)
        for day in days
    ]
    return pd.concat(steps, ignore_index=True)


def smooth(lon, lat):
    return np.sin(lon / 2) + np.cos(lat / 2)


@pytest.mark.parametrize("rule", ["MS", "10D"])
def test_periods_keep_each_reading_s_error(rule):
    data = series(pd.date_range("2020-01-01", periods=60), np.where(np.arange(60) < 8, 20, 0.05))
    periods = krige(BOX, data, column="t", time="time", noise="sd").resample(time=rule)
    # The mean of ten good readings has an error of 0.016, and that of poor ones of 6.
    assert np.sqrt(np.mean((periods(X, Y) - smooth(X, Y)) ** 2)) < 0.016


def test_periods_are_selected_as_the_table_wrote_its_dates_and_are_limited():
    days = pd.date_range("2020-01-01", periods=33).strftime("%d/%m/%Y")
    field = krige(BOX, series(days, 0.1), column="t", time="time")
    chosen = field.resample(time="D").sel(time="01/02/2020")
    assert chosen.coords["time"] == np.datetime64("2020-02-01")
    with pytest.raises(ValueError, match=r"over the limit.*longer periods than 'ms'"):
        field.resample(time="ms")


def with_near_repeats(sd):
    """Four stations are listed again 0.8 m away, and 80 m higher."""
    lon, lat = np.r_[LON, LON[:4] + 1e-5], np.r_[LAT, LAT[:4]]
    return stations(lon, lat, height(lon, lat) + 80 * (np.arange(64) >= 60), sd=sd)


@pytest.mark.parametrize("noise", [1e-9, "sd"])
def test_a_noise_that_rounding_hides_is_none(noise):
    data = with_near_repeats(np.logspace(-12, -4, 64))
    with pytest.warns(geocub.AccuracyWarning, match="cannot pass through"):
        exact = predicted(data, 0)
    with pytest.warns(geocub.AccuracyWarning, match="cannot pass through"):
        pd.testing.assert_frame_equal(predicted(data, noise), exact)


@pytest.mark.parametrize("noise", [0.1, "sd"])
def test_a_noise_that_near_repeats_contradict_is_named(noise):
    data = with_near_repeats(0.5).assign(t=lambda rows: rows["t"] + 200 * (rows.index >= 60))
    with pytest.warns(geocub.AccuracyWarning, match="up to 1.4e.02 from the mean") as seen:
        predicted(data, noise)
    assert seen[0].message.rows == (0, 1, 2, 3, 60, 61, 62, 63)
    predicted(data, 100)


def test_periods_of_a_tiny_noise_are_those_of_none():
    data = series(pd.date_range("2020-01-29", periods=6), 0.3)
    fields = [krige(BOX, data, column="t", time="time", noise=noise) for noise in (0, 1e-9)]
    np.testing.assert_array_equal(*(field.resample(time="MS")(X, Y) for field in fields))
