"""Every kind of field answers the shared calls alike. Each is made from the same tilted plane."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401 - It adds the accessor rio.
import shapely

import geocub
from geocub.plotting import canvas

CRS, WEST, SOUTH = 27700, 400_000, 300_000
DAYS = pd.date_range("2020-01-01", periods=2, name="day")
FRAME = gpd.GeoDataFrame(
    index=["left", "none", "right"],
    geometry=[
        shapely.box(WEST, SOUTH, WEST + 4000, SOUTH + 6000),
        None,
        shapely.box(WEST + 4000, SOUTH, WEST + 10_000, SOUTH + 6000),
    ],
    crs=CRS,
)
MAKERS = {
    "Fit": lambda data: FRAME.sphcub.hyperinterpolate(data, 2, time="day"),
    "PiecewiseFit": lambda data: FRAME.sphcub.hyperinterpolate(data, time="day"),
    "Kriging": lambda data: FRAME.sphcub.krige(
        data, time="day", trend="linear", smoothness=2.5, range=20, signal=1, noise=1e-3
    ),
}
TO_DEGREES = pyproj.Transformer.from_crs(CRS, 4277, always_xy=True).transform


def plane(x, y, day=0):
    """It rises by 1 for each km east and by 2 for each km north, and by 10 a day."""
    return ((x - WEST) + 2 * (y - SOUTH)) / 1000 + 10 * day


@pytest.fixture(scope="module", params=MAKERS)
def field(request):
    x, y = np.random.default_rng(0).uniform((WEST, SOUTH), (WEST + 1e4, SOUTH + 6e3), (120, 2)).T
    steps = [
        gpd.GeoDataFrame({"z": plane(x, y, k), "day": day}, geometry=shapely.points(x, y), crs=CRS)
        for k, day in enumerate(DAYS)
    ]
    made = MAKERS[request.param](pd.concat(steps, ignore_index=True))
    assert type(made) is getattr(geocub, request.param)
    return made


def test_values_slopes_and_means(field):
    x, y = WEST + np.array([[1000, 9000, 5000]]), SOUTH + np.array([[2000]]) + np.zeros((1, 3))
    expected = np.array([plane(x, y), plane(x, y, 1)])
    assert field.sizes == {"day": 2}
    np.testing.assert_allclose(field(*TO_DEGREES(x, y)), expected, atol=1e-3)
    east, north = field.gradient(*TO_DEGREES(x, y))
    assert east.shape == expected.shape
    # The grid's scale here is 0.9996, and its north is within 0.11° of true north.
    np.testing.assert_allclose(np.hypot(east, north), 0.9996 * np.sqrt(5), rtol=2e-4)
    np.testing.assert_allclose(north / east, 2, rtol=0.01)
    assert np.isnan(field.gradient(np.nan, 0)).all() and field.gradient([], []).shape == (2, 2, 0)
    table = FRAME.sphcub.join(field.mean())
    np.testing.assert_allclose(table["z_2020-01-02"], [18, np.nan, 23], atol=1e-3)


def test_grids_and_rasters(field, tmp_path):
    grid = field.to_grid(2000, crs=CRS)
    assert grid.dims == ("day", "y", "x") and grid.name == "z" and grid.count() == 30
    assert abs(grid.isel(day=1) - plane(grid["x"], grid["y"], 1)).max() < 1e-3
    assert field.to_grid(like=grid).identical(grid)
    field.to_raster(tmp_path / "z.tif", 2000, crs=CRS)
    with rasterio.open(tmp_path / "z.tif") as raster:
        assert raster.descriptions == ("z_2020-01-01", "z_2020-01-02")
        np.testing.assert_allclose(raster.read(), grid[:, ::-1], atol=1e-9)


def test_contours(field):
    lines = field.contours([11, 19])
    assert lines.index.tolist() == ["left", "right", "right", "left", "left", "right"]
    for day, level, line in zip(lines["day"], lines["level"], lines.geometry, strict=True):
        x, y = shapely.get_coordinates(line).T
        np.testing.assert_allclose(plane(x, y, DAYS.get_loc(day)), level, atol=1e-3)
    bands = field.isel(day=0).contours([3], filled=True)
    np.testing.assert_allclose(bands.area, [2.25e6, 21.75e6, 36e6], rtol=1e-3)


def test_maps(field, monkeypatch):
    monkeypatch.setattr(canvas, "PIXELS", 40_000)
    plt.switch_backend("agg")
    axes = field.plot(col="day", levels=[0, 10, 20, 32], contours=True)
    assert [round(ax.images[0].get_array().mean()) for ax in axes] == [11, 21]
    assert axes[0].images[0].colorbar.ax.get_ylabel() == "z"
    plt.close("all")


def test_a_saved_field_answers_the_same(field, tmp_path):
    field.to_netcdf(tmp_path / "field.nc")
    again, place = geocub.open_fit(tmp_path / "field.nc"), TO_DEGREES(WEST + 50, SOUTH + 50)
    np.testing.assert_allclose(again.gradient(*place), field.gradient(*place), rtol=1e-9)
    assert again.to_grid(0.02).rio.crs == field.to_grid(0.02).rio.crs == "EPSG:4277"


def test_errors_or_what_to_do_instead(field, tmp_path):
    path, step = tmp_path / "z.tif", field.isel(day=0)
    if isinstance(field, geocub.Fit):
        for call in step.mean, step.plot, step.contours, step.to_grid:
            with pytest.raises(ValueError, match="no standard errors"):
                call(error=True)
        return
    field.to_raster(path, 2000, crs=CRS, error=True)
    with rasterio.open(path) as raster:
        assert raster.descriptions[2] == "z_error_2020-01-01"
        errors = field.to_grid(2000, error=True, crs=CRS)["error"]
        np.testing.assert_allclose(raster.read([3, 4]), errors[:, ::-1], rtol=1e-6)
    level = errors.median().item()
    points = step.contours([level], error=True).get_coordinates()
    on_line = step.predict(gpd.GeoSeries.from_xy(points["x"], points["y"], crs=CRS), error=True)
    np.testing.assert_allclose(on_line["error"], level, rtol=0.01)


def test_points_times_steps_are_limited(field, monkeypatch):
    monkeypatch.setattr("geocub.fields.field.MAX_GRID_VALUES", 5)
    for call in (
        field,
        field.gradient,
        lambda *xy: field.predict(gpd.GeoSeries.from_xy(*xy, crs=CRS)),
    ):
        with pytest.raises(ValueError, match=r"over the limit of 5.*sel"):
            call([1, 2, 3], [4, 5, 6])


@pytest.mark.parametrize("crs", [CRS, 4326, 3035])
def test_means_over_another_frame_on_any_datum(field, crs):
    boxes = shapely.box(WEST + 3000, SOUTH + np.array([1000, 2000]), WEST + 6000, SOUTH + 5000)
    parcels = gpd.GeoSeries(boxes, ["tall", "square"], CRS)
    means = parcels.to_crs(crs).sphcub.mean(field)
    np.testing.assert_allclose(means, [[10.5, 20.5], [11.5, 21.5]], atol=1e-3)
    integrals = parcels.to_crs(crs).sphcub.integrate(field, units="km2")
    np.testing.assert_allclose(integrals / means, [[12, 12], [9, 9]], rtol=1e-3)
    by_rule = parcels.to_crs(crs).sphcub.mean(field, degree=2)
    np.testing.assert_allclose(by_rule, means, atol=1e-3)


def test_a_fit_is_averaged_over_the_part_that_it_covers(field):
    if isinstance(field, geocub.Kriging):
        pytest.skip("A kriging covers the globe.")
    wests = WEST + np.array([8000, 20_000])
    parcels = gpd.GeoSeries(shapely.box(wests, SOUTH + 1000, wests + 4000, SOUTH + 3000), crs=CRS)
    step = field.isel(day=0)
    with pytest.warns(geocub.CoverageWarning, match="does not cover all of rows 0, 1"):
        np.testing.assert_allclose(parcels.sphcub.mean(step), [13, np.nan], atol=1e-3)
        np.testing.assert_allclose(parcels.sphcub.integrate(step, units="km2")[0], 52, rtol=1e-3)
        assert parcels.sphcub.mean(step, min_coverage=0.6).isna().all()


def test_integrals_in_other_units(field):
    integrals = field.integral(units="km2").isel(day=0)
    np.testing.assert_allclose(integrals, [24 * 8, np.nan, 36 * 13], rtol=1e-3)


@pytest.mark.parametrize("option", ["points", "residuals"])
def test_a_step_keeps_its_data_also_through_a_file(field, option, monkeypatch, tmp_path):
    monkeypatch.setattr(canvas, "PIXELS", 10_000)
    plt.switch_backend("agg")
    field.to_netcdf(tmp_path / "a.nc")
    ax = geocub.open_fit(tmp_path / "a.nc").sel(day="2020-01-02").plot(**{option: True})
    (dots,) = (c.get_array() for c in ax.collections if np.size(c.get_array()) == 120)
    assert (10 < dots.min() < dots.max() < 32) if option == "points" else abs(dots).max() < 0.01
    plt.close("all")
