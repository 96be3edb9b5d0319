"""``geocub krige``."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import block, frame, scattered
from rasters import box_area, lonlat_grid

import geocub
from geocub.plotting import canvas

BOX = (12, 42, 17, 47)
KRIGE = "krige basin.gpkg --edges planar --column t "
MODEL = " --smoothness 1.5 --range 300 --signal 2 --noise 0.3 --anisotropy 1 --trend constant"


@pytest.fixture
def table(run):
    frame(BOX).to_frame("geometry").assign(name="Po").to_file("basin.gpkg")
    points = scattered(20)
    points = points.assign(lon=points.geometry.x, lat=points.geometry.y)
    table = pd.concat([points.assign(year=2020), points[5:].assign(year=2021)])
    table.drop(columns="geometry").to_csv("long.csv", index=False, sep=";", decimal=",")
    points.drop(columns="geometry").to_csv("once.csv", index=False)
    return table


def test_a_table_of_means_and_errors(run, table):
    status, output, errors = run(KRIGE + "long.csv --time year" + MODEL)
    assert (status, errors) == (0, "") and output.startswith("region,year,value,error\nPo,2020,")
    expected = [block(rows, BOX, count=25) for _, rows in table.groupby("year")]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(output)).iloc[:, 2:], expected, atol=3e-3)
    assert "cv_rmse" in run(KRIGE + "once.csv --integral -o sums.nc" + MODEL)[1]
    found = xr.load_dataset("sums.nc").sel(region="Po").to_dataarray() / box_area(*BOX)
    np.testing.assert_allclose(found, expected[0], atol=3e-3)


def test_stations_in_netcdf_with_a_covariate(run, table):
    dem, points = lonlat_grid(), table[table["year"] == 2020]
    dem.to_netcdf("dem.nc")
    places = {axis: xr.DataArray(points[axis].to_numpy(), dims="site") for axis in ("lon", "lat")}
    height = dem.sel(lon=places["lon"], lat=places["lat"], method="nearest").values
    values = np.append(-99, 5 * height[1:])[:, None] * [1, 1]
    xr.Dataset({"t": (("site", "day"), values)}, places | {"day": [1, 2]}).to_netcdf("sites.nc")
    line = KRIGE + "sites.nc --covariate height=dem.nc -o means.csv --save field.nc"
    assert "give it as --nodata" in run(line)[2]
    assert run(line + " --nodata -99")[::2] == (0, "")
    expected = 5 * frame(BOX).sphcub.mean(dem, edges="planar").item()
    np.testing.assert_allclose(pd.read_csv("means.csv")["value"], [expected] * 2)
    np.testing.assert_allclose(geocub.open_fit("field.nc").mean(), [[expected] * 2])


def test_maps_of_one_step(run, table, monkeypatch):
    monkeypatch.setattr(canvas, "PIXELS", 10_000)
    line = KRIGE + "long.csv --time year --plot-error error.png -o means.csv"
    assert "--sel year=LABEL" in run(line)[2] and not Path("means.csv").exists()
    assert run(line + " --sel year=2021")[0] == 0
    assert Path("error.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_csv("means.csv")) == 1


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("long.csv --time day", "no column is 'day'. Give --time"),
        ("long.csv --time year --sel year=1999", "from 2020 to 2021"),
        ("once.csv -o once.csv", "overwrite an input"),
        ("once.csv -o a.nc --save a.nc", "same name"),
        ("once.csv --covariate dem.nc", "NAME=FILE"),
        ("once.csv --covariate height=none.nc", "does not exist"),
    ],
)
def test_a_mistake_is_one_line(run, table, rest, words):
    status, output, errors = run(KRIGE + rest)
    assert status and not output and words in errors and errors.count("\n") == 1


def test_the_columns_are_offered_when_none_is_named(run):
    Path("wind.csv").write_text("lon,lat,direction,speed\n134,-25,200,3\n135,-26,210,4\n")
    status, _, errors = run("krige regions.gpkg wind.csv")
    assert status and "--column must name" in errors and "['direction', 'speed']" in errors


def test_errors_of_readings_a_transform_and_periods(run, table):
    days = pd.date_range("2020-01-29", periods=6)
    rng, points = np.random.default_rng(0), table[table["year"] == 2020]
    rows = pd.concat(points.assign(day=day, t=rng.gamma(2, size=20)) for day in days)
    rows = rows.assign(sd=0.1 * rows["t"])
    rows.drop(columns="geometry").to_csv("rain.csv", index=False, sep=";", decimal=",")
    line = KRIGE + "rain.csv --time day --noise sd --transform sqrt --resample MS"
    status, output, errors = run(line)
    assert (status, errors) == (0, "")
    options = {"column": "t", "time": "day", "noise": "sd", "transform": "sqrt", "edges": "planar"}
    expected = frame(BOX).sphcub.krige(rows, **options).resample(day="MS").mean(error=True)
    printed = pd.read_csv(io.StringIO(output))
    assert printed["day"].tolist() == ["2020-01-01", "2020-02-01"]
    np.testing.assert_allclose(
        printed[["value", "error"]].T, expected.to_dataarray()[:, 0], rtol=1e-4
    )
    assert "--noise 'se' must name one column" in run(KRIGE + "once.csv --noise se")[2]
    assert "--time" in run(KRIGE + "once.csv --resample MS")[2]


def test_weighted_means_and_their_covariance(run, table):
    people = lonlat_grid(0.5)
    people.where(people["lon"] < 14, 0).clip(max=1e-9).to_netcdf("people.nc")
    line = KRIGE + "once.csv --weights people.nc --covariance covariance.csv" + MODEL
    value, error = pd.read_csv(io.StringIO(run(line)[1])).iloc[0, 1:]
    expected = block(table[table["year"] == 2020], (12, 42, 14, 47))
    np.testing.assert_allclose([value, error], expected, atol=3e-3)
    assert pd.read_csv("covariance.csv").values.tolist() == [["Po", "Po", pytest.approx(error**2)]]
    assert "--weights is for means" in run(line + " --integral")[2]


def test_fit_takes_the_steps_of_a_long_table(run, table):
    table.assign(t=table["year"], day="03/04/" + table["year"].astype(str)).to_csv("days.csv")
    line = "fit basin.gpkg days.csv --edges planar --column t --time day -n 0 --margin 2000"
    assert run(f"{line} --date-format %d/%m/%Y --sel day=2021-04-03 -o fit.nc")[0] == 0
    assert geocub.open_fit("fit.nc").mean().item() == pytest.approx(2021)


def test_polygons_are_data_for_mean_and_krige(run):
    frame((12, 42, 13, 44), (13, 42, 16, 44)).to_frame("geometry").to_file("to.gpkg")
    boxes = [(x, y, x + 1, y + 1) for x in range(12, 16) for y in (42, 43)]
    frame(*boxes).to_frame("geometry").assign(n=np.arange(8.0)).to_file("from.gpkg")
    line = " to.gpkg from.gpkg --edges planar --column n --extensive --integral"
    for command, tolerance in ("mean", 1e-9), ("krige", 0.02):
        status, output, errors = run(command + line)
        assert (status, errors) == (0, "")
        totals = pd.read_csv(io.StringIO(output)).iloc[:, 1]
        np.testing.assert_allclose(totals, [1, 27], atol=tolerance)
    assert "use geocub krige" in run("fit to.gpkg from.gpkg --column n")[2]


def test_a_raster_in_a_geopackage_is_no_layer(run, table):
    pytest.importorskip("rioxarray")
    axes = {"y": np.arange(49.5, 40, -1), "x": np.arange(10.5, 20)}
    grid = xr.DataArray(np.full((10, 10), 3, np.float32), axes)
    grid.rio.write_crs(4326).rio.to_raster("grid.gpkg", driver="GPKG")
    output = run("mean basin.gpkg grid.gpkg --edges planar")[1]
    assert pd.read_csv(io.StringIO(output))["band_data"].item() == pytest.approx(3)
