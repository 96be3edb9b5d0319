"""A given noise, however small or uneven, and what `resample` keeps of a table."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from networks import krige, stations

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
