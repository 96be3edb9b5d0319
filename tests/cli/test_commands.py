import io
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from rasters import lonlat_grid
from shapes import geod_area

import geocub


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def colourful(picture, panels=1):
    """The share of coloured pixels in each of some panels, side by side."""
    coloured = np.ptp(matplotlib.image.imread(picture)[..., :3], axis=2) > 0.2
    return np.squeeze([one.mean() for one in np.array_split(coloured, panels, axis=1)])


def test_the_demo(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "geocub", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    area, mean, kriged = (row.split() for row in done.stdout.splitlines() if row[:6] == "Brazil")
    assert int(area[1]) < 49 / 2 and area[2] == "8,508,556"
    assert abs(float(kriged[1]) - float(mean[1])) < 3 * float(kriged[3]) < 2
    error = next(row for row in done.stdout.splitlines() if row.startswith("error of the fit"))
    assert float(error.split()[-1]) < 5 / 3  # A third of the noise.
    dots, cells, field = colourful(tmp_path / "geocub-demo.png", 3)
    assert dots > 0.01 and cells > 0.1 and field > 0.2


@pytest.mark.parametrize("suffix", ["gpkg", "parquet", "geojson", "fgb", "csv"])
def test_rule_writes_the_nodes(run, world, suffix):
    assert run(f"rule regions.gpkg -n 3 -o nodes.{suffix}") == (0, "", "")
    read = {"parquet": gpd.read_parquet, "csv": pd.read_csv}.get(suffix, gpd.read_file)
    sums = read(f"nodes.{suffix}").groupby("name")["weight"].sum()
    assert len(sums) == 3
    np.testing.assert_allclose(sums, world.geometry[sums.index].map(geod_area), rtol=1e-11)


def test_rule_prints_and_draws(run):
    status, out, _ = run("rule regions.gpkg -n 2 --only Fiji --per feature --plot map.png")
    assert status == 0 and pd.read_csv(io.StringIO(out))["name"].tolist() == ["Fiji"] * 9
    assert colourful("map.png") > 0


def test_a_shapefile_in_an_undeclared_code_page(run, world):
    world.loc[["Côte d'Ivoire"]].to_file("old.shp", encoding="ISO-8859-1")
    Path("old.cpg").unlink()
    assert run("rule old.shp -n 0")[1].splitlines()[1].startswith("Côte d'Ivoire,")


@pytest.mark.parametrize("output", ["means.csv", "means.nc"])
def test_mean(run, output):
    steps = xr.DataArray([3.0, 5.0], {"time": pd.date_range("2020", periods=2)})
    xr.Dataset({"t": steps + 0 * lonlat_grid(), "other": lonlat_grid()}).to_netcdf("data.nc")
    assert run(f"mean regions.gpkg data.nc --var t -o {output}") == (0, "", "")
    table = (
        pd.read_csv(output)
        if "csv" in output
        else xr.load_dataset(output)["t"].to_dataframe().reset_index()
    )
    assert table["region"].tolist()[::2] == ["Australia", "Fiji", "Côte d'Ivoire"]
    np.testing.assert_allclose(table["t"], [3, 5] * 3)
    assert "t, other" in run("mean regions.gpkg data.nc")[2]


def test_mean_of_a_geotiff(run):
    import rioxarray  # noqa: F401

    grid = (7 + 0 * lonlat_grid()).rename(lon="x", lat="y").rio.write_crs(4326)
    grid.rio.to_raster("data.tif")
    status, out, _ = run("mean regions.gpkg data.tif")
    assert status == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).iloc[:, -1], [7, 7, 7])


@pytest.mark.parametrize("source", ["points.gpkg", "points.csv", "points.xlsx", "grid.nc"])
def test_fit(run, source):
    points, grid = geocub.datasets.geoid_points(), lonlat_grid()
    points["z"] = np.sin(np.radians(points["lat"]))
    points.to_crs(3577).to_file("points.gpkg")
    points.drop(columns="geometry").to_csv("points.csv")
    gpd.GeoDataFrame(points[["lon", "lat", "z"]], geometry=[None] * 400, crs=4326).to_file(
        "points.xlsx"
    )
    (0 * grid + np.sin(np.radians(grid["lat"]))).rename("z").to_netcdf("grid.nc")
    line = f"fit regions.gpkg {source} --only Australia --column z -n 2 -o fit.nc"
    status, out, err = run(line + " --plot map.png" * (source == "points.csv"))
    assert (status, err) == (0, "") and "cv_rmse" in out
    assert geocub.open_fit("fit.nc")(134, -30) == pytest.approx(-0.5, abs=1e-7)
    assert source != "points.csv" or colourful("map.png") > 0.25


@pytest.mark.parametrize(
    ("flags", "degree"), [("", 16), ("-n 10 --per feature --resolution 50", 10)]
)
def test_a_piecewise_fit(run, flags, degree):
    grid = lonlat_grid()
    (0 * grid + np.sin(np.radians(grid["lat"]))).rename("z").to_netcdf("grid.nc")
    status, out, err = run(
        f"fit regions.gpkg grid.nc --only Australia --piecewise {flags} -o fit.nc"
    )
    assert (status, err) == (0, "") and "cv_rmse" in out
    fit = geocub.open_fit("fit.nc")
    assert isinstance(fit, geocub.PiecewiseFit) and fit.degree == degree
    assert fit(134, -30) == pytest.approx(-0.5, abs=1e-4)
    for flag in "--resolution 50", "--plot-error error.png":
        status, _, err = run(f"fit regions.gpkg grid.nc {flag}")
        assert status and "Give --piecewise" in err


def test_a_robust_fit_within_bounds_and_its_error_map(run):
    grid = 0 * lonlat_grid() + np.sin(np.radians(lonlat_grid()["lat"]))
    grid.rename("z").to_netcdf("grid.nc")
    flags = "--robust --bounds -0.5 none --plot-error error.png -o fit.nc"
    assert run(f"fit regions.gpkg grid.nc --only Australia --piecewise {flags}")[0] == 0
    assert geocub.open_fit("fit.nc")(140, -34) == -0.5 and Path("error.png").stat().st_size > 5000


def test_names_stay_text_in_a_spreadsheet(run):
    names = ["=1+1", "+44", "-x", "@SUM(A1)", "007", "1-2", "MAR1", "1e5", "Plain", "12"]
    boxes = [shapely.box(k, 0, k + 0.5, 0.5) for k in range(len(names))]
    gpd.GeoDataFrame({"name": names}, geometry=boxes, crs=4326).to_file("odd.gpkg")
    assert run("rule odd.gpkg -n 0 -o nodes.csv")[0] == 0
    written = pd.read_csv("nodes.csv", dtype={"name": str})["name"].tolist()
    assert written == [f"'{name}" for name in names[:-2]] + names[-2:]


def test_warnings_are_lines_that_name_flags(run):
    gpd.GeoSeries([shapely.box(0, 40, 90, 60)], crs=4326).to_file("box.gpkg")
    status, _, err = run("rule box.gpkg -n 0")
    assert status == 0 and err.count("\n") == 1 and "--edges planar" in err
    assert run("rule box.gpkg -n 0 --edges planar")[2] == ""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rule absent.gpkg", "does not exist"),
        ("rule junk.gpkg", "Cannot read junk.gpkg"),
        ("rule regions.gpkg -n 51 -o old.csv", "limit of 50"),
        ("rule regions.gpkg -n two", "invalid int"),
        ("rule regions.gpkg -o regions.gpkg", "overwrite an input"),
        ("rule regions.gpkg -o link.gpkg", "overwrite an input"),
        ("rule regions.gpkg -o nowhere/nodes.csv", "folder does not exist"),
        ("rule regions.gpkg -o nodes.shp", ".gpkg"),
        ("rule regions.gpkg --only Atlantis", "Atlantis"),
        ("rule layers.gpkg", "--layer"),
        ("rule regions.gpkg -n 0 -o layers.gpkg --plot map.png", "would be lost"),
        ("mean regions.gpkg junk.gpkg -o old.csv", "Cannot read junk.gpkg"),
        ("mean regions.gpkg data.nc -o data.nc", "overwrite an input"),
        ("fit regions.gpkg old.csv --column rain", "--column"),
        ("fit regions.gpkg old.csv --column t -o fit.nc --plot map.png", "lie in any region"),
        ("", "COMMAND"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, world, line, cause):
    Path("junk.gpkg").write_text("junk")
    Path("old.csv").write_text("lon,lat,t\n0,0,1\n")
    Path("link.gpkg").hardlink_to("regions.gpkg")
    lonlat_grid().to_netcdf("data.nc")
    for layer in "ab":
        world.iloc[:1].to_file("layers.gpkg", layer=layer)
    before = files()
    status, out, err = run(line)
    assert status != 0 and out == ""
    assert err.startswith("geocub: error: ") and err.count("\n") == 1 and cause in err
    assert files() == before


def test_a_failed_write_leaves_the_old_file(run, monkeypatch):
    def half(self, path, **options):
        Path(path).write_text("half")
        raise OSError("No space left on device")

    Path("nodes.parquet").write_text("old")
    before = files()
    monkeypatch.setattr(gpd.GeoDataFrame, "to_parquet", half)
    assert run("rule regions.gpkg -n 1 -o nodes.parquet")[0] == 1
    assert files() == before


def test_mean_of_a_staggered_variable(run):
    u = (4 + 0 * lonlat_grid()).rename(lon="slon")
    u["slon"].attrs["units"] = "degrees_east"
    xr.Dataset({"t": 9 + 0 * lonlat_grid(), "u": u}).to_netcdf("data.nc")
    for name, value in ("t", 9), ("u", 4):
        status, out, err = run(f"mean regions.gpkg data.nc --var {name}")
        assert (status, err) == (0, "")
        np.testing.assert_allclose(pd.read_csv(io.StringIO(out))[name], value)


@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}])
def test_a_slice_of_a_group_with_an_undeclared_fill(run, encoding):
    months = xr.DataArray([0, 1], dims="time", attrs={"units": "months since 1960-01-01"})
    data = xr.DataArray([3.0, 5.0], {"time": months}) + 0 * lonlat_grid()
    data = data.where(data["lon"] != 135, -99.9).rename("t")
    data.to_netcdf("data.nc", group="g", encoding={"t": encoding})
    assert "--group" in run("mean regions.gpkg data.nc")[2]
    assert "--nodata" in run("mean regions.gpkg data.nc --group g")[2]
    line = "regions.gpkg data.nc --group g --nodata -99.9 --only Australia"
    status, out, err = run(f"mean {line} --sel time=1")
    assert (status, err) == (0, "") and float(out.split(",")[-1]) == pytest.approx(5)
    assert "--sel time=" in run(f"fit {line} -n 1 --plot map.png")[2]
    assert "from 0 to 1" in run(f"mean {line} --sel time=7")[2]


@pytest.mark.parametrize(
    "source", ["s.csv.gz", "s.zip", "s.parquet", "s.nc", "utm.csv --data-crs 3577"]
)
def test_stations_in_other_containers(run, source):
    points = geocub.datasets.geoid_points()
    points.loc[0, "height"] = 999.9
    table = pd.DataFrame(points.drop(columns="geometry"))
    for name in "s.csv", "s.csv.gz", "s.zip":
        table.to_csv(name)
    table.to_parquet("s.parquet")
    table.to_xarray().to_netcdf("s.nc")
    flat = points.to_crs(3577).get_coordinates().set_axis(["Easting (m)", "Northing (m)"], axis=1)
    flat.assign(height=table["height"]).to_csv("utm.csv")
    line = "fit regions.gpkg {} --only Australia --column height -n 3 --nodata 999.9"
    expected = run(line.format("s.csv"))
    assert "399" in expected[1] and expected[2] == ""
    assert run(line.format(source)) == expected


def test_a_remedy_names_only_flags_that_the_command_has(run):
    gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)]).to_parquet("bare.parquet")
    assert "Name the CRS with --crs, such as" in run("rule bare.parquet -n 1")[2]
