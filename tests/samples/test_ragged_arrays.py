"""Stations in the less usual layouts of CF's discrete sampling geometries."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import FIXED, krige, scattered

import geocub

BOXES, DAYS = [(12, 42, 17, 47)], pd.date_range("2000", periods=3)
POINTS = scattered(9).geometry
PLACES = {"lon": ("station", POINTS.x), "lat": ("station", POINTS.y)}
# Every station reads 0, 10 and 20 on the three days.
VALUES, TIMES = np.tile([0.0, 10.0, 20.0], 9), np.tile(DAYS, 9)


def counts(samples, each, along="station", length=9):
    return along, np.full(length, each), {"sample_dimension": samples}


def check_series(data):
    means = krige(BOXES, data, column="t", **FIXED).mean()
    assert means.indexes["time"].tolist() == DAYS.tolist()
    np.testing.assert_allclose(means, [[0, 10, 20]], atol=1e-9)


def test_the_samples_lie_along_the_dimension_of_times():
    variables = {"t": ("time", VALUES), "size": counts("time", 3)}
    check_series(xr.Dataset(variables, PLACES | {"time": TIMES}))


def test_each_variable_has_samples_of_its_own():
    snow = {"snow": ("snow_obs", np.ones(18)), "snow_size": counts("snow_obs", 2)}
    variables = snow | {"t": ("obs", VALUES), "size": counts("obs", 3)}
    data = xr.Dataset(variables, PLACES | {"time": ("obs", TIMES)})
    check_series(data)
    with pytest.raises(ValueError, match=r"several lists of samples.*column="):
        krige(BOXES, data, column=None)


def test_profiles_that_belong_to_stations():
    owners = "profile", np.repeat(np.arange(9), 3), {"instance_dimension": "station"}
    variables = {"t": ("obs", VALUES), "size": counts("obs", 1, "profile", 27), "owner": owners}
    check_series(xr.Dataset(variables, PLACES | {"time": ("profile", TIMES)}))


def test_times_padded_with_the_default_fill_of_netcdf(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("station", 9), file.createDimension("obs", 3)
        for name, (_, values) in PLACES.items():
            file.createVariable(name, "f8", ("station",))[:] = values
        time, t = (file.createVariable(name, "f8", ("station", "obs")) for name in ("time", "t"))
        time.units, t.coordinates = "days since 2000-01-01", "time lon lat"
        for station in range(9):
            days = np.arange(2 + station % 2)
            time[station, days], t[station, days] = days, 10 * days
    with geocub.open_grid(tmp_path / "a.nc") as data, pytest.warns(geocub.DataWarning):
        check_series(data)


def test_the_missing_value_of_r_is_a_quiet_gap():
    values = VALUES.reshape(9, 3).copy()
    values.view("u8")[0, 1] = 0x7FF00000000007A2
    check_series(xr.Dataset({"t": (("station", "time"), values)}, PLACES | {"time": DAYS}))
