"""Columns of times, and the labels that choose a step."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import FIXED, krige, scattered

import geocub
from geocub.io.times.combining import read_combined_steps
from geocub.io.times.spellings import check_date_format
from geocub.io.times.steps import read_steps
from geocub.results.selection import as_label

BOXES = [(12, 42, 17, 47)]


def read(labels, date_format=None, name="day"):
    """The label of each row's step."""
    steps = read_steps(pd.Series(labels), name, range(len(labels)), date_format)
    return steps.labels[steps.of_row].tolist()


def combined(date_format=None, **columns):
    columns = {name: pd.Series(values) for name, values in columns.items()}
    steps = read_combined_steps(columns, range(9), date_format)
    return steps.labels[steps.of_row].tolist(), steps.of_row.tolist()


def times(*texts):
    return list(map(pd.Timestamp, texts))


def long_table(**columns):
    """Nine stations at each step, with the step's number as their mean level."""
    rows = [scattered(9).assign(t=10.0 * k, **row) for k, row in pd.DataFrame(columns).iterrows()]
    return pd.concat(rows, ignore_index=True)


def test_every_spelling_of_a_day_is_one_step():
    spellings = ["2020/03/14", "2020.3.14", "20200314", 20200314, 20200314.0, "14.03.2020"]
    spellings += ["14 March 2020", "14-MAR-2020", "14MAR2020", "Mar 14th, 2020", "2020年3月14日"]
    spellings += ["Sat, 14 Mar 2020 00:00:00", "2020-03-13 24:00", "14/3/2020 12:00 AM"]
    spellings += [2020031400, "2020-03-14_00:00:00", b"2020-03-14", datetime.date(2020, 3, 14)]
    assert read(spellings) == times("2020-03-14") * len(spellings)


@pytest.mark.parametrize("zone", ["-05:00", " -0500", "-05", " UTC-05:00", " GMT-5", " (UTC-5)"])
def test_a_zone_west_of_greenwich_is_behind(zone):
    labels = [f"2020-01-01 00:00{zone}", f"2020-01-01 6:30 PM{zone}", "2020-01-01T05:00Z"]
    assert read(labels) == times("2020-01-01 05:00", "2020-01-01 23:30", "2020-01-01 05:00")


def test_the_column_settles_the_order_of_day_and_month():
    assert read(["03/04/2020", "13/04/2020"]) == times("2020-04-03", "2020-04-13")
    assert read(["03/04/2020", "04/13/2020"]) == times("2020-03-04", "2020-04-13")
    assert read(["01/01/2020", "01/01/2021"]) == times("2020-01-01", "2021-01-01")
    assert read(["01.2020", "10.2020", "Feb 2020"]) == times("2020-01", "2020-10", "2020-02")


@pytest.mark.parametrize(
    ("labels", "date_format", "dates"),
    [
        (["03/04/2020", "04/03/2020"], "%d/%m/%Y", ["2020-04-03", "2020-03-04"]),
        (["03/04/2020 06:00", "4/3/2020"], "%m/%d/%Y", ["2020-03-04 06:00", "2020-04-03"]),
        (["13/04/20", "14/04/20"], "%d/%m/%y", ["2020-04-13", "2020-04-14"]),
        (["2020.1", "2020.10"], "%Y.%m", ["2020-01", "2020-10"]),
        (["Mar-20", "Apr-20"], "%b-%y", ["2020-03", "2020-04"]),
        (["2009/10", "2010/11"], "%Y/%m", ["2009-10", "2010-11"]),
    ],
)
def test_two_meanings_stay_as_typed_until_a_format_settles_them(labels, date_format, dates):
    with pytest.warns(geocub.DataWarning, match="kept as text.*date_format="):
        assert read(labels) == labels
    assert read(labels, date_format) == times(*dates)


def test_text_that_stays_as_typed_still_joins_the_spellings_of_one_day():
    with pytest.warns(geocub.DataWarning):
        assert read(["3/4/2020", "03/04/2020", "4/3/2020"]) == ["3/4/2020", "3/4/2020", "4/3/2020"]
    with pytest.warns(geocub.DataWarning, match="no date with one meaning"):
        assert read(["13/04/2020", "04/13/2020"]) == ["13/04/2020", "04/13/2020"]


def test_the_day_numbers_of_a_spreadsheet():
    assert read([43891, 43891.25], "excel") == times("2020-03-01", "2020-03-01 06:00")
    assert read([42429], "excel1904") == times("2020-03-01")
    with pytest.warns(geocub.DataWarning, match="date_format='excel'"):
        assert read([43891], name="Date") == [43891]


def test_a_doubtful_century_is_announced():
    with pytest.warns(geocub.DataWarning, match="runs on to 2062"):
        read(["7/1/62", "3/1/97"], "%m/%d/%y")


@pytest.mark.parametrize("labels", [["1 March 2020", "unknown"], ["1. März 2020", "2. März 2020"]])
def test_dates_that_cannot_be_read_are_announced(labels):
    with pytest.warns(geocub.DataWarning, match="kept as text"):
        assert read(labels) == labels


def test_numbers_and_words_stay_what_they_are():
    for labels in [2020, 2019], [2020.25, 2020.5], ["wet", "dry"], [20200301, 99999999], ["2020-1"]:
        assert read(labels) == labels
    assert list(map(str, read([2020.0, 2021.0]))) == ["2020", "2021"]


def test_a_format_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="'13/04/2020' in row 1, which does not fit"):
        read(["03/04/2020", "13/04/2020"], "%m/%d/%Y")
    with pytest.raises(ValueError, match="lost zeros"):
        read([2020.1, 2020.2], "%Y.%m")
    with pytest.raises(ValueError, match="no date format"):
        krige(BOXES, long_table(day=[1]), time="day", date_format="DD/MM/YYYY")
    with pytest.raises(ValueError, match="Name it with time="):
        krige(BOXES, scattered(9), date_format="%Y")


@pytest.mark.parametrize(
    "columns",
    [
        {"year": [2020, 2019], "month": [3, 12], "day": [1, 31], "hour": [6, 24]},
        {"HH": [6.0, 0.0], "DD": [1.0, 1.0], "MM": ["03", "01"], "YYYY": [2020.0, 2020.0]},
        {"Jahr": [2020, 2020], "Monat": ["Mar", "Jan"], "Tag": [1, 1], "Zeit": ["6:00", "0:00"]},
        {"year": [2020, 2020], "day_of_year": [61, 1], "hour": [6, 0]},
        {"Date": ["2020-03-01", "2020-01-01"], "Time (UTC)": ["06:00", "00:00"]},
        {"time": [600, 0], "date": [20200301, 20200101]},
        {"date": times("2020-03-01", "2020-01-01"), "hour": [6, 0]},
    ],
)
def test_the_parts_of_a_date_in_several_columns(columns):
    assert combined(**columns) == (times("2020-03-01 06:00", "2020-01-01"), [1, 0])


def test_other_columns_give_a_step_for_each_combination():
    labels, numbers = combined(year=[2021, 2020, 2020], week=[1, 10, 9])
    assert labels == ["2021 1", "2020 10", "2020 9"] and numbers == [2, 1, 0]
    assert combined("%y %j", a=[20], b=[61])[0] == times("2020-03-01")
    with pytest.warns(geocub.DataWarning, match="make no dates"):
        assert combined(year=[2020], month=[2], day=[30])[0] == ["2020 2 30"]


@pytest.mark.filterwarnings("ignore:The readings in.*more than their noise allows")
def test_a_series_by_year_and_month():
    table = long_table(year=[2020, 2020, 2021], month=[1, 2, 1])
    means = krige(BOXES, table, time=["year", "month"], **FIXED).mean()
    assert means.indexes["time"].tolist() == times("2020-01", "2020-02", "2021-01")
    np.testing.assert_allclose(means, [[0, 10, 20]], atol=1e-9)
    with pytest.warns(geocub.DataWarning, match=r"differ in 'year'.*time=\['month', 'year'\]"):
        krige(BOXES, table, column="t", time="month", **FIXED)


@pytest.mark.parametrize(
    "labels", [["03/04/2020", "04/04/2020"], [20200403, 20200404], ["06:00", "07:00"]]
)
@pytest.mark.filterwarnings("ignore:The readings in.*more than their noise allows")
def test_readings_of_two_times_are_not_pooled_in_silence(labels):
    table = long_table(when=labels)
    with pytest.warns(geocub.DataWarning, match="time='when'"):
        krige(BOXES, table, column="t", **FIXED)
    listed = table.assign(lon=table.geometry.x, lat=table.geometry.y).drop(columns="geometry")
    with pytest.warns(geocub.DataWarning, match="time='when'"):
        krige(BOXES, listed.to_xarray(), column="t", **FIXED)
    # A date that belongs to each station parts no readings.
    krige(BOXES, table.assign(when=20200101 + table.index % 9), column="t", **FIXED)


def test_a_step_is_chosen_as_its_table_spelt_it():
    table = long_table(day=["04/03/2020", "03/04/2020", "13/04/2020"])
    field = krige(BOXES, table, time="day", **FIXED)
    for label in "03/04/2020", "2020-04-03", 20200403, "3 Apr 2020":
        assert field.sel(day=label)(15, 45) == pytest.approx(10)
    assert field.sel(day="Apr 2020").sizes == {"day": 2}


def test_a_label_with_two_meanings_is_announced():
    days = xr.DataArray(pd.date_range("2020", periods=2))
    with pytest.warns(geocub.DataWarning, match="could mean two things"):
        assert as_label("03/04/2020", days) == "2020-03-04"
    assert (
        as_label("03/04/2020", days, "%d/%m/%Y") == as_label("3 April 2020", days) == "2020-04-03"
    )
    model_days = xr.DataArray(xr.date_range("2020", periods=2, calendar="360_day"))
    assert as_label("30/02/2020", model_days) == "2020-02-30"


@pytest.mark.parametrize(
    ("headings", "options"),
    [
        (["2020-03-02", "2020-03-01"], {}),
        ([1991, 1990], {}),
        (["X2020.03.02", "X2020.03.01"], {"date_format": "X%Y.%m.%d"}),
        (["a", "b"], {"column": ["b", "a"]}),
    ],
)
def test_a_wide_table_is_a_series(headings, options):
    wide = scattered(9).rename(columns={"t": "height"})
    wide[headings] = [10.0, 20.0]
    means = krige(BOXES, wide, **{"column": None} | options, **FIXED).mean()
    np.testing.assert_allclose(means.transpose("region", "time"), [[20, 10]])


def test_a_wide_table_with_other_headings_is_told_what_to_give():
    wide = scattered(9).join(pd.DataFrame(np.ones((9, 400))).add_prefix("d"))
    with pytest.raises(ValueError, match=r"and 371 more\. If each column is a step, give column="):
        krige(BOXES, wide, column=None)


@pytest.mark.parametrize(
    ("labels", "date_format", "dates"),
    [
        ([1022020, 1112020, 13022020], "%d%m%Y", ["2020-02-01", "2020-11-01", "2020-02-13"]),
        ([1122020], "%m%d%Y", ["2020-01-12"]),
        ([10203, 111], "%y%m%d", ["2001-02-03", "2000-01-11"]),
        (["2020 61 130", "2020 61 15"], "%Y %j %H%M", ["2020-03-01 01:30", "2020-03-01 00:15"]),
        ([20201, 202011], "%Y%m", ["2020-01", "2020-11"]),
        ([1, 59, 61], "excel", ["1900-01-01", "1900-02-28", "1900-03-01"]),
    ],
)
def test_dates_that_were_kept_as_numbers(labels, date_format, dates):
    assert read(labels, date_format) == times(*dates)


@pytest.mark.parametrize(("label", "date_format"), [(2020111, "%Y%m%d"), (60, "excel")])
def test_a_number_that_is_two_days_or_none_is_refused(label, date_format):
    with pytest.raises(ValueError, match="does not fit"):
        read([label], date_format)


@pytest.mark.parametrize(
    "columns",
    [
        {"#YY": [2020, 2020], "MM": [3, 3], "DD": [1, 1], "hh": [0, 1], "mm": [15, 30]},
        {"year": [2020, 2020], "doy": [61, 61], "hhmm": [15, 130]},
        {"year": [2020, 2020], "doy": [61, 61], "hour": [15, 130]},
        {"date": [20200301, 20200301], "time": [1500, 13000]},
    ],
)
def test_the_clocks_of_buoys_and_loggers(columns):
    assert combined(**columns)[0] == times("2020-03-01 00:15", "2020-03-01 01:30")


def test_hours_beyond_a_day_are_no_minutes():
    assert combined(date=["2020-03-01"] * 2, hour=[12, 36])[0] == ["2020-03-01 12", "2020-03-01 36"]


def test_a_day_beyond_the_year_is_announced():
    with pytest.warns(geocub.DataWarning, match="make no dates"):
        combined(year=[2021], doy=[366])


def wide_table(headings):
    """Nine stations, with ten times each column's position as its values."""
    levels = {heading: 10.0 * k for k, heading in enumerate(headings)}
    return scattered(9).drop(columns="t").assign(**levels)


@pytest.mark.parametrize(
    ("headings", "odd"), [(["Feb", "Mrz", "Apr"], "Mrz"), (["2021", "2022", "2023*"], "2023")]
)
def test_a_wide_table_loses_no_step_in_silence(headings, odd):
    with pytest.warns(geocub.DataWarning, match=f"{odd}.* left out of the series"):
        krige(BOXES, wide_table(headings), column=None, **FIXED)


def test_a_format_keeps_the_headings_in_other_spellings():
    wide = wide_table(["01/02/2020", "02/02/2020", "2020-02-03"])
    means = krige(BOXES, wide, column=None, date_format="%d/%m/%Y", **FIXED).mean()
    assert means.indexes["time"].tolist() == times("2020-02-01", "2020-02-02", "2020-02-03")
    np.testing.assert_allclose(means, [[0, 10, 20]], atol=1e-9)


def test_a_repeated_heading_is_no_later_hour(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("lon,lat,2020-01-01,2020-01-02,2020-01-02\n13,43,1,2,3\n15,45,2,3,4\n")
    for wide in geocub.read_stations(path), wide_table(pd.read_csv(path).columns[2:]):
        with pytest.raises(ValueError, match=r"'2020-01-02.+' in row 'header' is none"):
            krige(BOXES, wide, column=None, **FIXED)


def test_the_years_of_a_table_by_months_are_not_pooled_in_silence():
    years = [wide_table(["Jan", "Feb"]).assign(year=year) for year in (2020, 2021)]
    with pytest.warns(geocub.DataWarning, match="differ in 'year'.*a long table"):
        krige(BOXES, pd.concat(years, ignore_index=True), column=None, **FIXED)


@pytest.mark.parametrize("date_format", ["%Y-W%W", "%Y-W%U", "%G-W%V", "%Y-W%V", "%Y %m %W"])
def test_a_week_with_no_weekday_is_refused(date_format):
    with pytest.raises(ValueError, match="a week but no weekday"):
        check_date_format(date_format)


def test_a_week_is_taken_for_no_other_time():
    assert read(["2020-W10-1", "2020-W53-7"], "%G-W%V-%u") == times("2020-03-02", "2021-01-03")
    assert read(["2020-10-0"], "%Y-%U-%w") == times("2020-03-08")
    assert read(["2020-W10", "2020-W11"]) == ["2020-W10", "2020-W11"]
    assert read(["2020-10", "2020-11"], name="iso_week") == ["2020-10", "2020-11"]
    for label, date_format in ("2021-W53-1", "%G-W%V-%u"), ("2020-10", "%Y-%W-%w"):
        with pytest.raises(ValueError, match="does not fit"):
            read([label], date_format)


@pytest.mark.parametrize("date_format", [None, "%d.%m.%Y %H:%M"])
@pytest.mark.parametrize(
    "spans",
    [
        ("15:00-16:00", "16:00-17:00", "03:00-04:00"),
        ("03:00-04:00", "04:00-05:00", "02:00-05:00"),
        ("22:00-06:00", "06:00-12:00"),
        ("0300-0400 UTC", "2300-0000 UTC"),
        ("03-04", "04-05"),
        ("11:00-12:00", "12:00-01:00"),
        ("09:00-10:00", "17:00-09:00"),
    ],
)
def test_spans_of_hours_stay_as_typed(spans, date_format):
    labels = [f"14.03.2020 {span}" for span in spans]
    with pytest.warns(geocub.DataWarning, match="span of hours"):
        assert read(labels, date_format) == labels


def test_an_offset_that_could_end_a_span_is_announced():
    labels = [f"2020-03-08 {time}" for time in ("00:00-05", "01:00-05", "03:00-04", "15:00-04")]
    with pytest.warns(geocub.DataWarning, match="read with offsets.*span of hours"):
        assert read(labels) == times(*(f"2020-03-08 {hour}:00" for hour in (5, 6, 7, 19)))


def test_one_span_a_day_is_labelled_by_its_start():
    labels = ["2020-03-14 15:00-16:00", "2020-03-15 15:00-16:00"]
    assert read(labels) == times("2020-03-14 15:00", "2020-03-15 15:00")
    with pytest.raises(ValueError, match="span of hours"):
        as_label(labels[0], xr.DataArray(pd.to_datetime(["2020-03-15 07:00"])))


@pytest.mark.parametrize(
    ("spelling", "date_format"),
    [("T0{}:00-04:00", None), (" 0{}:00:00-04:00", None), (" 0{}:00-04:00", "%Y-%m-%d %H:%M%z")],
)
def test_a_declared_offset_is_no_span(spelling, date_format):
    labels = ["2020-03-14" + spelling.format(hour) for hour in (2, 3)]
    assert read(labels, date_format) == times("2020-03-14 06:00", "2020-03-14 07:00")


def test_dates_before_1678_are_selected_and_resampled():
    table = long_table(day=["1659-01-01", "1659-02-01"])
    field = krige(BOXES, table, column="t", time="day", **FIXED)
    means = field.mean().values.ravel()
    assert field.sel(day="1659-02-01").mean().item() == pytest.approx(means[1])
    assert field.resample(day="YS").mean().day.dt.year.values.tolist() == [1659]
