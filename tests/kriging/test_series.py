"""Time series, from long tables and from arrays."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import FIXED, block, frame, krige, posterior, scattered, stations

import geocub

BOXES = [(12, 42, 17, 47), (19, 44, 21, 45)]
DAYS = pd.date_range("2020-02-27", periods=5)


@pytest.fixture
def table():
    """Gaps differ by day. One place has two gauges, and the last day a network of its own."""
    points, rng = scattered(30), np.random.default_rng(0)
    points = pd.concat([points, points[:1]]).set_axis([f"s{k}" for k in range(31)])
    days = [points.sample(25, random_state=k) for k in range(4)] + [scattered(12, seed=1)]
    table = pd.concat(one.assign(day=day) for day, one in zip(DAYS, days, strict=True))
    table.index = table.index.astype(str)
    return table.assign(t=table["t"] + rng.normal(0, 0.3, len(table))).sample(
        frac=1, random_state=0
    )


@pytest.fixture
def array():
    points, rng = scattered(30), np.random.default_rng(0)
    values = points[["t"]].to_numpy() + rng.normal(0, 0.3, (30, 5))
    values[rng.random(values.shape) < 0.2] = np.nan
    places = {"lon": ("site", points.geometry.x), "lat": ("site", points.geometry.y)}
    return xr.DataArray(values, places | {"time": DAYS}, ("site", "time"), "t", {"units": "mm"})


def long(array):
    rows = array.to_dataframe().reset_index()
    return stations(rows["lon"], rows["lat"], rows["t"], time=rows["time"])


def test_each_step_agrees_with_a_gaussian_process_on_its_own_stations(table):
    field = krige(BOXES, table, time="day", **FIXED)
    means, points = field.mean(error=True), field.predict(stations([15], [45], 0), error=True)
    assert means["value"].dims == ("region", "day") and means.indexes["day"].equals(DAYS)
    for day, rows in table.groupby("day"):
        mean, variance = posterior(rows, [15], [45])
        found = points.sel(day=day).to_dataarray().squeeze()
        np.testing.assert_allclose(found, [mean.item(), np.sqrt(variance.item())], atol=2e-5)
        found = means.sel(day=day, region=0).to_dataarray()
        np.testing.assert_allclose(found, block(rows, BOXES[0], count=30), atol=3e-3)
        alone = krige(BOXES, rows, **FIXED).summary["cv_rmse"].item()
        assert field.summary.loc[day, "cv_rmse"] == pytest.approx(alone)
    assert field.summary["used"].tolist() == [25, 25, 25, 25, 12]


def test_a_step_of_the_field_is_that_step_of_its_results(table):
    field = krige(BOXES, table, time="day")
    step = field.sel(day="2020-02-29")
    expected = field.mean(error=True).isel(day=2).to_dataarray().T
    np.testing.assert_allclose(step.mean(error=True), expected, rtol=2e-3)
    np.testing.assert_allclose(step(15, 45), field(15, 45)[2], rtol=1e-10)
    np.testing.assert_allclose(step.weights(), field.weights().isel(day=2), atol=1e-10)
    assert field.isel(day=slice(3, None)).to_grid(1, error=True).sizes["day"] == 2


def test_an_array_is_its_long_table(array):
    field = krige(BOXES, array.T)
    means = field.mean(error=True)
    xr.testing.assert_allclose(means, krige(BOXES, long(array), time="time").mean(error=True))
    assert means["error"].attrs["units"] == "mm" and field.integral().attrs["units"] == "mm sr"
    weighted = (field.weights().rename(station="site") * array).sum("site")
    np.testing.assert_allclose(weighted, means["value"], atol=1e-10)


def test_a_cf_station_file(array, tmp_path):
    names = ("site", [f"s{k}".encode() for k in range(30)], {"cf_role": "timeseries_id"})
    packing = {"t": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -9999}}
    dataset = array.expand_dims(level=[2, 10]).to_dataset().assign(name=names, other=array)
    dataset.to_netcdf(tmp_path / "gauges.nc", encoding=packing)
    expected = krige(BOXES, array, **FIXED).mean()
    for decode in True, False:
        with xr.open_dataset(tmp_path / "gauges.nc", mask_and_scale=decode) as file:
            field = krige(BOXES, file, column="t", **FIXED)
        np.testing.assert_allclose(field.mean().sel(level=10), expected, atol=1e-3)
        assert field.weights()["station"][3] == "s3"


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days.dt.strftime("%Y-%m-%d"),
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("D"),
        lambda days: days.dt.tz_localize("Australia/Sydney"),
        lambda days: days.dt.strftime("%Y-%m-%dT00:00+10:00"),
        lambda days: days.dt.strftime("%Y-%m-%d") + np.resize(["", " "], len(days)),
        lambda days: [f"{one.year}-{one.month}-{one.day}" for one in days],
        lambda days: (days - pd.Timedelta(days=1)).dt.strftime("%Y-%m-%d 24:00"),
        lambda days: days.astype("category"),
    ],
)
def test_dates_of_any_kind(table, spell, tmp_path):
    field = krige(BOXES, table.assign(day=spell(table["day"])), time="day", **FIXED)
    field.to_netcdf(tmp_path / "field.nc")
    expected = krige(BOXES, table.set_index("day"), time="day", **FIXED).mean()
    reopened = geocub.open_fit(tmp_path / "field.nc")
    xr.testing.assert_allclose(reopened.mean(), expected)
    if isinstance(label := list(spell(pd.Series(DAYS)))[2], str) and "+" not in label:
        label = "2020-02-29"
    for one in label, "2020-02-29":
        np.testing.assert_allclose(reopened.sel(day=one).mean(), expected[:, 2], rtol=1e-3)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2021-10-31 01:00", periods=5, freq="h", tz="Europe/Rome"),
        xr.date_range("2020-02-27", periods=5, calendar="360_day", use_cftime=True),
        pd.date_range("2020", periods=5, freq="h").time,
        pd.interval_range(0, 5),
    ],
    ids=["the end of summer time", "360 days", "clock", "intervals"],
)
def test_a_step_is_found_by_its_own_label(table, labels, tmp_path):
    relabelled = table.assign(day=labels[DAYS.get_indexer(table["day"])])
    krige(BOXES, relabelled, time="day", **FIXED).to_netcdf(tmp_path / "field.nc")
    field = geocub.open_fit(tmp_path / "field.nc")
    for label, (_, rows) in zip(labels, table.groupby("day"), strict=True):
        assert field.sel(day=label)(15, 45) == pytest.approx(posterior(rows, [15], [45])[0], 1e-4)


@pytest.mark.parametrize(("odd", "message"), [(" ", "empty in row"), ("2020-02-30", "is none")])
def test_an_odd_date_is_named(table, odd, message):
    days = [odd, *table["day"].dt.strftime("%Y-%m-%d")[1:]]
    with pytest.raises(ValueError, match=message) as caught:
        krige(BOXES, table.assign(day=days), time="day")
    assert repr(table.index[0]) in str(caught.value)


@pytest.mark.filterwarnings("ignore::geocub.CoverageWarning")
def test_a_column_of_dates_that_was_overlooked(array):
    table = long(array[:, :2].fillna(0))
    for fit in frame(*BOXES).sphcub.krige, partial(frame(*BOXES).sphcub.hyperinterpolate, n=1):
        with pytest.warns(geocub.DataWarning, match="time='time'"):
            fit(table, column="t", edges="planar")


def _cf_layouts(array):
    """The same readings as CF lays them out where stations have times of their own."""
    rows = array.drop_vars(["lon", "lat"]).to_series().dropna().reset_index()
    places = {name: array[name].variable for name in ("lon", "lat")}
    padded = rows.set_index(["site", rows.groupby("site").cumcount().rename("obs")]).to_xarray()
    listed = xr.Dataset({name: ("obs", rows[name].to_numpy()) for name in ("t", "time")}, places)
    counts = "site", np.bincount(rows["site"], minlength=30), {"sample_dimension": "obs"}
    owners = "obs", rows["site"].to_numpy(), {"instance_dimension": "site"}
    return {
        "incomplete": padded.reindex(site=range(30)).drop_vars("obs").assign_coords(places),
        "contiguous": listed.assign(row_size=counts),
        "indexed": listed.assign(owner=owners).isel(obs=slice(None, None, -1)),
        "points": listed.isel(site=xr.Variable("obs", rows["site"])),
    }


@pytest.mark.parametrize("layout", ["incomplete", "contiguous", "indexed", "points"])
def test_cf_stations_with_times_of_their_own(array, layout, tmp_path):
    _cf_layouts(array)[layout].to_netcdf(tmp_path / "gauges.nc")
    expected = krige(BOXES, array, **FIXED).mean()
    with xr.open_dataset(tmp_path / "gauges.nc") as file:
        for time in ["time", None][: 1 if layout == "points" else 2]:
            found = krige(BOXES, file, column="t", time=time, **FIXED).mean()
            xr.testing.assert_allclose(found, expected)


def test_steps_with_words_keep_their_order():
    table = pd.concat(scattered(9, seed=k).assign(season=s) for k, s in enumerate(["wet", "dry"]))
    assert krige(BOXES, table, time="season").summary.index.tolist() == ["wet", "dry"]


def test_a_day_with_none_a_dry_day_and_a_day_with_one(array):
    array[:, 1], array[:, 2], array[1:, 3], array[0, 3] = np.nan, 0.0, np.nan, 1.5
    with pytest.warns(geocub.CoverageWarning, match="NaN at the step '2020-02-28'"):
        field = krige(BOXES, array)
    value, error = field.mean(error=True).isel(region=0).to_dataarray().values
    # The lone station gives the day's level, and the other days give the pattern.
    usual = np.nanmean(value[[0, 4]] - array[0, [0, 4]].values)
    np.testing.assert_allclose(value[1:3], [np.nan, 0], atol=1e-9)
    assert value[3] == pytest.approx(1.5 + usual, abs=2 * error[3])
    assert np.isnan(error[1]) and error[2] == 0 and error[3] > error[0] > 0
    assert field.summary["used"].tolist()[1:4] == [0, 30, 1]
    assert field.isel(time=1).mean(error=True).isna().all(axis=None)


@pytest.mark.parametrize("noise", ["auto", 0.3])
def test_a_stormy_day_has_wider_errors(array, noise):
    array[:, 0] = 10 * array[:, 1]
    field = krige(BOXES, array, noise=noise)
    error = field.mean(error=True)["error"]
    np.testing.assert_allclose(error[:, 0] / error[:, 1], 10, rtol=0.25)
    assert noise == "auto" or field.summary["noise"].median() == pytest.approx(noise)


def test_hyperinterpolate_fits_each_step_by_itself(table):
    sea, options = frame((10, 40, 20, 50)).sphcub, {"column": "t", "edges": "planar"}
    table = table.assign(w=1.0 + (table["t"] > 0))
    fit = sea.hyperinterpolate(table, 3, time="day", weights="w", **options)
    for day, rows in table.groupby("day"):
        alone = sea.hyperinterpolate(rows, 3, weights="w", **options)
        assert fit.sel(day=day)(14, 44) == pytest.approx(alone(14, 44))
    with pytest.warns(geocub.OptionWarning, match="time does not apply to a callable"):
        sea.hyperinterpolate(np.add, 3, time="day", edges="planar")


def test_a_forgotten_time_is_named(array):
    with pytest.warns(geocub.DataWarning, match="time="):
        krige(BOXES, long(array))


def test_bad_times(table):
    with pytest.raises(ValueError, match="time='date' must name one column"):
        krige(BOXES, table, time="date")
    with pytest.raises(ValueError, match="called 'region'"):
        krige(BOXES, table.rename(columns={"day": "region"}), time="region")
    with pytest.raises(ValueError, match=r"'day' is empty in rows? 's3'"):
        krige(BOXES, table.assign(day=table["day"].where(table.index != "s3")), time="day")
    with pytest.raises(ValueError, match=r"64,000,000 values, over the limit.*round the times"):
        krige(BOXES, scattered(8000).assign(second=range(8000)), time="second")
