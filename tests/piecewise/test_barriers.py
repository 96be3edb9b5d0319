"""Fits with barriers, against fields that differ on the two sides of land."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from networks import stations, xyz
from scipy.spatial import KDTree
from shapes import series

import geocub
from geocub.cli.main import main
from geocub.piecewise.barriers import Paths, Water

SQUARE = shapely.box(0, 0, 10, 10)
# Two seas with a dike of 200 m between them, and one sea with a peninsula of that width.
WEST, EAST = shapely.box(0, 0, 4.999, 10), shapely.box(5.001, 0, 10, 10)
DIKED, SLIT = series(WEST | EAST), series(SQUARE - shapely.box(-1, 4.999, 6, 5.001))
LAKE = shapely.box(10.05, 4, 11, 5)
BY_THE_DIKE = np.reshape(np.meshgrid([4.8, 4.998, 5.002, 5.2], np.linspace(0.5, 9.5, 20)), (2, -1))


def stepped(lon, lat):
    return np.sin(lon / 3) + np.cos(lat / 4) + 5.0 * (lon > 5)


def spiral(lon, lat):
    """Smooth round the peninsula's tip, and up to 6 apart on its two sides."""
    return np.arctan2(lat - 5, lon - 6) * np.tanh(((lon - 6) ** 2 + (lat - 5) ** 2) / 8)


def sampled(frame, field=stepped, count=400, noise=0.0):
    random, water = np.random.default_rng(0), frame.union_all()
    places = random.uniform(water.bounds[:2], water.bounds[2:], (count, 2)).T
    lon, lat = places[:, shapely.contains_xy(water, *places)]
    return stations(lon, lat, field(lon, lat) + random.normal(0, noise, len(lon)))


def fit(frame, data, **options):
    options = {"edges": "planar", "barriers": True, "n_jobs": 1} | options
    return frame.sphcub.hyperinterpolate(data, **options)


def worst(field, truth=stepped, places=BY_THE_DIKE):
    return np.abs(field(*places) - truth(*places)).max()


@pytest.fixture(scope="module")
def diked():
    return fit(DIKED, sampled(DIKED))


@pytest.fixture(scope="module")
def slit():
    return fit(SLIT, sampled(SLIT, spiral, 800, 0.03))


def test_nothing_crosses_a_dike(diked):
    assert worst(diked) < 0.01
    assert "with barriers" in repr(diked)
    lon, lat = BY_THE_DIKE
    slopes = np.array([np.cos(lon / 3) / 3 / np.cos(np.radians(lat)), -np.sin(lat / 4) / 4]) / 111
    np.testing.assert_allclose(diked.gradient(lon, lat), slopes, atol=2e-4)


def test_without_the_option_a_fit_sees_across_land_and_saves_no_parcels(tmp_path):
    field = fit(DIKED, sampled(DIKED, count=60), barriers=False)
    assert np.ptp(field([4.998, 5.002], 5)) < 0.5
    field.to_netcdf(tmp_path / "fit.nc")
    names = " ".join(xr.load_dataset(tmp_path / "fit.nc").variables)
    assert "parcel" not in names and "barred" not in names


def test_means_contours_and_grids_follow(diked):
    halves = series(WEST, EAST)
    exact = halves.sphcub.mean(stepped, edges="planar")
    np.testing.assert_allclose(halves.sphcub.mean(diked, edges="planar"), exact, atol=1e-3)
    integral = halves.sphcub.integrate(stepped, edges="planar").sum()
    assert diked.integral().iloc[0] == pytest.approx(integral, rel=1e-3)
    bands = diked.contours([3.5], filled=True)
    np.testing.assert_allclose(shapely.area(bands.geometry.values), WEST.area, rtol=2e-3)
    grid = diked.to_grid(0.25)
    assert abs(grid - stepped(grid["lon"], grid["lat"])).max() < 0.02


def test_the_two_sides_of_a_peninsula_differ_and_errors_hold(slit):
    sides = np.reshape(np.meshgrid(np.linspace(0.5, 3.5, 20), [4.99, 5.01]), (2, -1))
    assert worst(slit, spiral, sides) < 0.15
    lon, lat = np.random.default_rng(1).uniform((0, 3), (8, 7), (1000, 2)).T
    found = slit.predict(stations(lon, lat, 0.0), error=True).dropna()
    misses = (found["value"] - spiral(lon, lat)[found.index]) / found["error"]
    assert np.mean(np.abs(misses) < 1.96) > 0.9 and misses.std() > 0.4


@pytest.mark.parametrize("radius", [0.02, 0.3, 1.0, 3.0])
def test_value_and_slope_are_continuous_round_the_tip(slit, radius):
    """A jump keeps its size as steps are shortened, and a smooth change shrinks with them."""
    angles = np.linspace(-3.08, 3.08, 8001)
    lon, lat = 6 + radius * np.cos(angles), 5 + radius * np.sin(angles)
    for values in slit(lon, lat), *slit.gradient(lon, lat):
        fine, coarse = (np.abs(np.diff(values[::step])).max() for step in (1, 4))
        assert fine < 0.3 * coarse


def test_the_far_arm_of_a_hairpin_knows_that_its_data_are_far():
    hairpin = series(shapely.box(0, 0, 10, 1) - shapely.box(-1, 0.49, 9.5, 0.51))
    data = sampled(series(shapely.box(0, 0, 3, 0.49)), lambda lon, lat: np.sin(3 * lon), 60, 0.02)
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        found = fit(hairpin, data).predict(stations([1.5, 1.5], [0.4, 0.6], 0.0), error=True)
    assert found["error"][1] > 0.7 > 3 * found["error"][0]  # The field's own deviation is 0.7.


@pytest.mark.parametrize("edges", ["planar", "spherical"])
def test_rows_that_touch_are_connected_unless_they_are_fitted_apart(edges):
    rows = series(shapely.box(0, 0, 5, 10), shapely.box(5, 2, 5.3, 8))
    data = sampled(rows[:1], lambda lon, lat: 2 + lat / 10, 100)
    assert fit(rows, data, edges=edges)(5.1, 5) == pytest.approx(2.5, abs=0.01)
    with pytest.warns(geocub.CoverageWarning, match="no data"):
        assert np.isnan(fit(rows, data, edges=edges, per="feature")(5.1, 5))


def test_a_lake_with_no_data_is_left_out():
    frame = series(WEST | EAST | LAKE, shapely.box(-1, 0, -0.01, 1), index=["sea", "pond"])
    with pytest.warns(geocub.CoverageWarning, match="No path leads") as caught:
        field = fit(frame, sampled(DIKED, noise=0.01))
    assert [warning.message.rows for warning in caught] == [("sea", "pond")]
    assert np.isnan(field([10.06, -0.02], [4.5, 0.5])).all()
    assert field.summary["cv_rmse"].tolist() == pytest.approx([0.01, np.nan], 0.3, nan_ok=True)
    halves = series(WEST, EAST)
    integral = halves.sphcub.integrate(stepped, edges="planar").sum()
    assert field.integral()["sea"] == pytest.approx(integral, rel=1e-3)
    mean = halves.sphcub.mean(stepped, edges="planar").mean()
    assert field.mean().tolist() == pytest.approx([mean, np.nan], 1e-3, nan_ok=True)
    with pytest.warns(geocub.CoverageWarning, match="does not cover"):
        assert series(EAST | LAKE).sphcub.mean(field, edges="planar").notna().all()
    assert not field.contours([3.5], filled=True).intersects(LAKE).any()


@pytest.mark.parametrize("sea", [0, 100])
def test_a_lake_with_one_station_has_its_value_and_no_error(sea):
    frame = series(EAST | LAKE if sea else LAKE)
    data = pd.concat([sampled(series(EAST), count=sea), stations([10.5], [4.5], -3.0)])
    found = fit(frame, data).predict(stations([10.06], [4.9], 0.0), error=True)
    assert found.iloc[0].tolist() == pytest.approx([-3, np.nan], nan_ok=True)


def test_a_station_in_the_margin_counts_at_its_nearest_shore():
    """At this latitude the nearest shore is not the one that is the fewest degrees away."""
    near, far = shapely.box(1, 69, 3, 71), shapely.box(-2, 70.6, 0.5, 72)
    afloat = sampled(series(near, far), lambda lon, lat: lat + 9.0 * (lon < 0.7), 60)
    ashore, moved = (stations([lon], [70.0], 70.02) for lon in (0.0, 1.0))
    fields = [
        fit(series(near | far), pd.concat([afloat, one]), margin=50, robust=False, smoothing=0)
        for one in (ashore, moved)
    ]
    places = [1.0, 1.1, 0.0], [70.0, 70.1, 70.61]
    np.testing.assert_allclose(fields[0](*places), fields[1](*places), atol=1e-3)
    assert fields[0](1.0, 70.0) == pytest.approx(70.02, abs=0.005)


def test_islets_and_inlets_do_not_multiply_the_tiles():
    lon, lat = np.random.default_rng(2).uniform(0, 10, (2, 1000))
    islets = shapely.box(lon, lat, lon + 0.02, lat + 0.02)
    inlets = shapely.box(lon[:100], -0.05, lon[:100] + 0.01, 0.1)
    rugged = series((SQUARE | shapely.union_all(inlets)) - shapely.union_all(islets))
    data = sampled(rugged, lambda lon, lat: np.sin(lon) * np.cos(lat), 600, 0.02)
    plain = fit(series(SQUARE), data[data.within(SQUARE)], barriers=False)
    assert len(fit(rugged, data).tiles) <= 1.2 * len(plain.tiles)


def test_a_grid_with_steps_is_selected_and_saved(tmp_path):
    axis = np.arange(0.1, 10, 0.2)
    grid = xr.DataArray(stepped(axis, axis[:, None]), {"lat": axis, "lon": axis}, ("lat", "lon"))
    grid = xr.concat([grid, -grid.where(grid["lon"] < 5)], pd.Index([1, 2], name="month"))
    with pytest.warns(geocub.CoverageWarning, match="No path leads|extrapolation"):
        field = fit(DIKED, grid)
    field.to_netcdf(tmp_path / "fit.nc")
    opened = geocub.open_fit(tmp_path / "fit.nc")
    np.testing.assert_array_equal(opened(*BY_THE_DIKE), field(*BY_THE_DIKE))
    assert worst(opened.sel(month=1)) < 0.005
    second = opened.sel(month=2)([4.99, 5.01], 5)
    assert second.tolist() == pytest.approx([-stepped(4.99, 5), np.nan], 1e-3, nan_ok=True)


def test_a_series_with_gaps_is_fitted_for_each_feature_and_saved(tmp_path):
    rows = series(DIKED[0] & shapely.box(0, 0, 10, 5), DIKED[0] & shapely.box(0, 5, 10, 10))
    first = sampled(rows, count=250).assign(day=1)
    data = pd.concat([first, first[50:].assign(day=2, t=-first["t"])], ignore_index=True)
    fit(rows, data, column="t", time="day", per="feature").to_netcdf(tmp_path / "fit.nc")
    field = geocub.open_fit(tmp_path / "fit.nc")
    assert worst(field.sel(day=1)) < 0.03
    assert worst(field.sel(day=2), lambda lon, lat: -stepped(lon, lat)) < 0.03


@pytest.mark.parametrize("edges", ["planar", "spherical"])
def test_water_is_joined_across_the_antimeridian(edges):
    sides = shapely.box(174, 0, 180, 6), shapely.box(-180, 0, -179, 6)
    frame = series(*sides, shapely.box(-178.99, 0, -174, 6))
    west, east = (sampled(frame[[k]], lambda lon, lat: lat, 80) for k in (0, 2))
    field = fit(frame, pd.concat([west, east.assign(t=-5.0)]), edges=edges)
    np.testing.assert_allclose(field([179.9, -179.01, -178.98], 3), [3, 3, -5], atol=0.05)


def test_a_ring_of_land_round_a_pole():
    frame = series(shapely.box(-180, 85.01, 180, 90) | shapely.box(-180, 80, 180, 84.99))

    def truth(lon, lat):
        return (90 - lat) * np.cos(np.radians(lon)) / 10 + 5.0 * (lat > 85)

    places = np.reshape(np.meshgrid([-180, -179.9, 0, 70, 180], [84.98, 85.02, 89.9, 90]), (2, -1))
    assert worst(fit(frame, sampled(frame, truth)), truth, places) < 0.01


def test_the_neighbours_that_judge_an_outlier_are_not_across_land(slit):
    lonlat = slit._model.points[:, :2]
    tree, water = KDTree(xyz(*lonlat.T)), Water.of(slit._model.regions.patches, lonlat)
    paths = Paths(water, tree.data.T, water.parcels.holding(tree.data.T))
    south = np.flatnonzero((lonlat[:, 0] < 3) & (np.abs(lonlat[:, 1] - 4.8) < 0.2))
    straight = tree.query(tree.data[south], 31)[1]
    by_water = paths.neighbours(south, straight)
    assert (lonlat[straight, 1] > 5).any() and (lonlat[by_water, 1] < 5).all()
    for before, after in zip(straight, by_water, strict=True):
        assert set(before[lonlat[before, 1] < 5]) <= set(after)


def test_a_calm_channel_beside_a_noisy_sea_loses_its_outliers_and_keeps_its_bounds():
    channel = shapely.box(5.001, 0, 5.3, 10)
    calm = sampled(series(channel), lambda lon, lat: 1 + lat / 10, 60, 0.01)
    calm.loc[[7], "t"] += 1
    rough = sampled(series(WEST), lambda lon, lat: 0 * lon, 1500, 1.0)
    data = pd.concat([calm, rough], ignore_index=True)
    field = fit(series(WEST | channel), data, robust=True, bounds=(None, 1.9))
    assert field.outliers.index.tolist() == [7]
    lat = np.linspace(0.5, 9.9, 50)
    np.testing.assert_allclose(field(5.1, lat), np.minimum(1 + lat / 10, 1.9), atol=0.02)


def test_the_option_is_for_piecewise_fits_of_data():
    with pytest.raises(ValueError, match="barriers is for piecewise"):
        fit(DIKED, sampled(DIKED), n=3)
    with pytest.warns(geocub.OptionWarning, match="barriers does not apply"):
        fit(DIKED, lambda lon, lat: 1 + 0 * lon)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DIKED.to_file("seas.gpkg")
    sampled(DIKED, lambda lon, lat: 5.0 * (lon > 5), 60).to_file("data.gpkg")
    line = "fit seas.gpkg data.gpkg --piecewise --barriers --edges planar -o fit.nc"
    assert main(line.split()) == 0
    assert geocub.open_fit("fit.nc")([4.99, 5.01], 5).tolist() == pytest.approx([0, 5])


@pytest.mark.parametrize("per", ["frame", "feature"])
def test_a_station_counts_only_in_the_nearest_row(per):
    data = sampled(series(SQUARE), lambda lon, lat: 5.0 + 30 * (lon > 5), 200)
    field = fit(series(WEST, EAST), data, per=per, margin=100)
    assert field([4.99, 5.01], 5).tolist() == pytest.approx([5, 35])
    assert field.summary["used"].sum() == 200


def test_a_bay_in_the_middle_of_an_edge_is_connected():
    sea, bay = shapely.box(0, 50, 4, 52), shapely.box(1.5, 49.8, 2.5, 50)
    data = sampled(series(shapely.box(0, 50.1, 4, 52)), lambda lon, lat: 3 + 0 * lon, 50)
    with pytest.warns(geocub.CoverageWarning, match="extrapolation"):
        assert fit(series(sea, bay), data, edges="spherical")(2, 49.9) == pytest.approx(3)
