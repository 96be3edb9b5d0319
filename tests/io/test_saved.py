"""Any name, label or attribute can be saved and reopened, and damage to it is noticed."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from networks import FIXED, frame, scattered

import geocub
from geocub.io.labels import labels_from_json, labels_to_json

REGIONS = frame((12, 42, 17, 47)).set_axis(["West"])
DAYS = pd.to_datetime(["2020-01-01", "2020-02-07", "2020-03-30"])


def series(steps=DAYS, dim="time", attrs=None, **coords):
    points = scattered(9).geometry
    places = {"lon": ("site", points.x), "lat": ("site", points.y)}
    coords |= places | {dim: xr.Variable([dim], steps, attrs)}
    return xr.DataArray(np.ones((9, 1)) * [1, 2, 3], coords, ("site", dim))


def saved(data, path):
    field = REGIONS.sphcub.krige(data, edges="planar", **FIXED)
    field.to_netcdf(path)
    return field


CASES = {
    "a slash": lambda: series(dim="Date/Time"),
    "a number sign": lambda: series(dim="#day "),
    "a space": lambda: series(**{"day name": ("time", ["a", "b", "c"])}),
    "a clash": lambda: series(dim="a/b", a_b=("a/b", [1, 2, 3])),
    "mixed labels": lambda: series(np.array([1, "two", None], object)),
    "a null character": lambda: series(["a\0b", "c", "é"]),
    "a zone": lambda: series(DAYS.tz_localize("Europe/Rome")),
    "far dates": lambda: series(np.array(["1500-01-01", "1659-02-01", "2300-01-01"], "M8[s]")),
    "nanoseconds": lambda: series(np.array([1, 2, 10**17], "M8[ns]")),
    "periods": lambda: series(DAYS.to_period("M")),
    "one period": lambda: series(month=np.array(pd.Period("2020-01"))),
    "categories": lambda: series(pd.CategoricalIndex(["x", "y", "z"])),
    "spans of time": lambda: series(pd.to_timedelta([1, 2, 3], "h")),
    "months since": lambda: series([0, 1, 2], attrs={"units": "months since 1960-01-01"}),
    "days as numbers": lambda: series([1, 2, 3], attrs={"units": "days"}),
    "units on dates": lambda: series(attrs={"units": "UTC"}),
    "attributes": lambda: series(attrs={"a/b": None, "c": {"d": [1]}, "e": True, "CLASS": "x"}),
    "scalars": lambda: series(run=np.array(None), member="r1", level=2.5, flag=True),
}


@pytest.mark.parametrize("case", CASES)
def test_the_steps_open_as_they_were(case, tmp_path):
    field = saved(CASES[case](), tmp_path / "a.nc")
    xr.testing.assert_identical(geocub.open_fit(tmp_path / "a.nc").mean(), field.mean())


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(pd.arrays.ArrowExtensionArray(pa.array(["a", "b"]).dictionary_encode())),
        pd.Index(pd.arrays.ArrowExtensionArray(pa.array([1, None]))),
        pd.Index(pd.arrays.ArrowExtensionArray(pa.array(["a", "b"], pa.large_string()))),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-5))),
        DAYS.to_period("Q"),
        pd.Index([2**63 + 1, 2], dtype="uint64"),
        pd.Index([("a", 1), 2.5, True], tupleize_cols=False),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_any_type(labels):
    assert labels_from_json(labels_to_json(labels)).tolist() == labels.tolist()


@pytest.mark.parametrize(
    "content", [np.array([37, 89], "<i8").tobytes(), b"West", b"2020-01-01", b"autumn"]
)
def test_one_flipped_bit_in_a_label_is_noticed(content, tmp_path):
    saved(series(season=("time", ["winter", "autumn", "spring"])), path := tmp_path / "a.nc")
    whole = bytearray(path.read_bytes())
    whole[whole.rindex(content) + 3] ^= 1
    path.write_bytes(whole)
    with pytest.raises(ValueError, match="damaged"):
        geocub.open_fit(path)
