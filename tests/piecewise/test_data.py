"""Piecewise fits of points and grids, against the fields that the data were drawn from."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from landscapes import BOX, HALVES, PROBES, fit, gridded, hills, rms, sampled
from networks import assert_differentiates, stations
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter
from shapes import series

import geocub
from geocub.grids.reduction import windows


@pytest.fixture(scope="module")
def noisy():
    points = sampled(1500, 0.05)
    return points, fit(points, HALVES)


def test_noisy_points_are_fitted_better_than_by_a_local_spline(noisy):
    points, field = noisy
    xy, values = points.get_coordinates().to_numpy(), points.iloc[:, 0]
    splines = (RBFInterpolator(xy, values, neighbors=50, smoothing=s) for s in (0.01, 0.1, 1))
    peer = min(rms(spline(PROBES.T) - hills(*PROBES)) for spline in splines)
    error = rms(field(*PROBES) - hills(*PROBES))
    assert error < peer
    np.testing.assert_allclose(field.summary["noise"], 0.05, rtol=0.08)
    inland = points[points.geometry.x < 5]
    misfit = rms(field.predict(inland) - inland.iloc[:, 0])
    assert field.summary.loc["land", ["used", "rmse"]].tolist() == pytest.approx(
        [len(inland), misfit]
    )


def test_value_and_slope_are_continuous_across_tiles_and_borders(noisy):
    field = noisy[1]
    assert len(field.tiles) > 4
    step = 1e-4
    values = field(np.arange(0.01, 9.99, step), 4.321)
    # The hills have a curvature of up to 3. A jump in slope of 0.001 would show as 10.
    assert np.abs(np.diff(values, 2)).max() / step**2 < 10
    assert_differentiates(field, PROBES.T[:40], step=2e-6)


def test_the_mean_is_that_of_the_field(noisy):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    lon, lat = 2.5 + 2.5 * nodes, 5 + 5 * nodes[:, None]
    areas = np.outer(weights, weights) * np.cos(np.radians(lat))
    expected = np.average(noisy[1](lon, lat), weights=areas)
    assert noisy[1].mean()["land"] == pytest.approx(expected, abs=1e-7)


def test_a_noisy_grid_is_fitted_better_than_by_a_gaussian_filter():
    truth = gridded()
    grid = truth + np.random.default_rng(0).normal(0, 0.2, truth.shape)
    peer = min(
        rms(gaussian_filter(grid.values, width) - truth.values) for width in (1, 1.5, 2, 2.5)
    )
    assert (
        rms(fit(grid)(truth["lon"].values, truth["lat"].values[:, None]) - truth.values)
        < 0.9 * peer
    )


def test_tiles_are_small_only_where_the_data_have_detail():
    def rippled(lon, lat):
        return np.sin(9 * lat) * np.exp(-((lon / 1.5) ** 2))

    grid = gridded(rippled, 0.1)
    field = fit(grid + np.random.default_rng(0).normal(0, 0.05, grid.shape))
    tiles = field.tiles
    assert (
        tiles["radius"][tiles["lon"] < 2].median()
        < 0.3 * tiles["radius"][tiles["lon"] > 7].median()
    )
    assert rms(field(*PROBES) - rippled(*PROBES)) < 0.02


def test_a_town_of_stations_in_an_empty_country_keeps_its_detail():
    random = np.random.default_rng(0)
    lon, lat = np.hstack([random.uniform(0, 10, (2, 40)), random.uniform(4, 4.02, (2, 80))])
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        field = fit(stations(lon, lat, np.sin(300 * lon) * (np.abs(lat - 4) < 0.05)))
    across = np.linspace(4.003, 4.017, 30)
    np.testing.assert_allclose(field(across, 4.01), np.sin(300 * across), atol=0.05)


@pytest.mark.filterwarnings("ignore::geocub.DataWarning")
@pytest.mark.parametrize("trouble", ["noise", "outlier"])
def test_trouble_in_the_east_does_not_blur_the_west(trouble):
    points = sampled(700, 0.05)
    east = np.flatnonzero(points.geometry.x > 7)
    if trouble == "noise":
        points.iloc[east, 0] += np.random.default_rng(1).normal(0, 3, len(east))
    else:
        points.iloc[east[0], 0] = 30.0
    west = PROBES[:, PROBES[0] < 3]
    assert rms(fit(points)(*west) - hills(*west)) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_peaks_along_a_single_track_are_kept(seed):
    lon, noise = np.linspace(1, 9, 300), 0.1
    points = stations(
        lon, 5 + 0 * lon, np.sin(2 * lon) + np.random.default_rng(seed).normal(0, noise, 300)
    )
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        assert rms(fit(points)(lon, 5) - np.sin(2 * lon)) < 0.6 * noise


def test_copies_of_stations_a_metre_apart_change_nothing():
    points = sampled(300, 0.05)
    lon, lat = np.tile(points.get_coordinates().to_numpy().T, 3)
    lon = lon + np.random.default_rng(0).normal(0, 1e-5, len(lon))
    once, thrice = fit(points), fit(stations(lon, lat, np.tile(points.iloc[:, 0], 3)))
    assert rms(thrice(*PROBES) - once(*PROBES)) < 2e-3
    assert thrice.summary["cv_rmse"].iloc[0] == pytest.approx(
        once.summary["cv_rmse"].iloc[0], rel=0.02
    )


def test_a_chosen_step_has_its_own_summary():
    grid = gridded(lambda lon, lat: 0 * lon * lat, 0.5)
    grid += np.random.default_rng(0).normal(size=grid.shape)
    steps = xr.concat([grid, 0.01 * grid.where(grid["lon"] > 1)], pd.Index(["a", "b"], name="step"))
    field = fit(steps)
    for step in "ab":
        alone = fit(steps.sel(step=step)).summary
        pd.testing.assert_frame_equal(field.sel(step=step).summary, alone)


def test_beyond_the_data_the_field_levels_off():
    points = sampled(300, 0.001, lambda lon, lat: lon**2 + 3 * lat)
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        field = fit(points, series(shapely.box(0, 0, 60, 50)))
    values, data = field.to_grid(0.5), points.iloc[:, 0]
    assert (
        data.min() - 0.15 * np.ptp(data)
        < values.min()
        < values.max()
        < data.max() + 0.15 * np.ptp(data)
    )


def test_tracks_with_their_own_errors_get_an_honest_error_and_no_overshoot():
    random = np.random.default_rng(0)
    lon, lat = np.meshgrid(np.linspace(0, 10, 300), np.arange(0.3, 10, 1.0))
    drift = gaussian_filter(random.normal(0, 1, lon.shape), (0, 6))
    points = stations(lon.ravel(), lat.ravel(), (hills(lon, lat) + drift).ravel())
    field = fit(points)
    anywhere = np.random.default_rng(9).uniform(0, 10, (2, 5000))
    on_a_new_track = np.hypot(rms(field(*anywhere) - hills(*anywhere)), rms(drift))
    assert 0.6 < field.summary["cv_rmse"].iloc[0] / on_a_new_track < 1.6
    assert np.abs(field(*PROBES)).max() < 1.15 * points.iloc[:, 0].abs().max()


@pytest.mark.parametrize("as_grid", [True, False])
def test_per_feature_the_land_does_not_bleed_into_the_sea(as_grid):
    def coast(lon, lat):
        return np.where(lon < 5.05, 20.0, 10.0) + 0 * lat

    frame = series(shapely.box(0, 0, 5.05, 10), shapely.box(5.05, 0, 10, 10))
    field = fit(gridded(coast, 0.5) if as_grid else sampled(300, 0, coast), frame, per="feature")
    np.testing.assert_allclose(field([5.049, 5.051], 5), [20, 10], atol=1e-9)


@pytest.mark.filterwarnings("ignore:Plainly at odds")
def test_an_islet_that_holds_no_centre_takes_its_cell():
    islands = series(shapely.box(0, 0, 2, 2) | shapely.box(9.01, 9.01, 9.05, 9.05))
    field = fit(gridded(lambda lon, lat: 1 + 6.0 * (lon + lat > 10), 0.5), islands, per="feature")
    assert field([1, 9.03], [1, 9.03]).round().tolist() == [1, 7]


def test_weights_count_and_a_weight_of_zero_drops_a_datum():
    points = sampled(400, 0, lambda lon, lat: 1.0 * (np.arange(400) % 2))
    field = fit(points, weights=np.where(np.arange(400) % 2, 3.0, 1.0))
    assert field.mean().iloc[0] == pytest.approx(0.75, abs=0.02)
    grid = gridded(lambda lon, lat: np.where(np.abs(lon - lat) < 0.1, 99.0, 2.0), 0.5)
    field = fit(grid, weights=(grid < 50).astype(float))
    np.testing.assert_allclose(field(*PROBES), 2, atol=1e-9)


def test_steps_with_gaps_are_fitted_as_they_would_be_alone():
    grid = gridded(step=0.5)
    holed = (2 * grid).where((np.abs(grid["lon"] - 5) > 1) | (np.abs(grid["lat"] - 5) > 1))
    steps = xr.concat([grid, holed, grid * np.nan, 5 - grid], pd.Index(list("abcd"), name="step"))
    with pytest.warns(geocub.CoverageWarning, match="missing at the step 'c'"):
        field = fit(steps)
    np.testing.assert_allclose(field.sel(step="b")(*PROBES), fit(holed)(*PROBES), atol=1e-9)
    values = field.isel(step=[3, 2, 0])(*PROBES)
    assert np.isnan(values[1]).all()
    np.testing.assert_allclose(values[[0, 2]], [5 - hills(*PROBES), hills(*PROBES)], atol=0.03)
    assert set(field.tiles["steps"]) == {(0, 3), (1,)}
    assert np.isnan(field.mean().values).tolist() == [[False, False, True, False]]


def test_a_long_table_whose_places_move():
    points = sampled(600)
    points["year"] = 2000 + np.arange(600) % 2
    points.iloc[1::2, 0] += 10
    field = fit(points, time="year")
    np.testing.assert_allclose(field(5, 5), hills(5, 5) + np.array([0, 10]), atol=0.02)


@pytest.mark.filterwarnings("ignore::geocub.CoverageWarning", "ignore::geocub.DataWarning")
@pytest.mark.parametrize("values", [[4.0], [4.0] * 200, [1.0, 3.0], [1.0, 2.0, 5.0]])
@pytest.mark.parametrize("frame", [BOX, series(shapely.box(-180, -90, 180, 90))])
@pytest.mark.parametrize("spread", [0, 5])
def test_few_constant_or_coincident_data_give_a_field_within_their_range(values, frame, spread):
    lon, lat = 2 + spread * np.random.default_rng(0).random((2, len(values)))
    grid = fit(stations(lon, lat, values), frame).to_grid(5)
    slack = 0.1 * np.ptp(values) + 1e-9
    assert (
        grid.notnull().all()
        and min(values) - slack <= grid.min() <= grid.max() <= max(values) + slack
    )


def test_no_data_give_nan_and_a_warning():
    with pytest.warns(geocub.CoverageWarning, match="NaN where there are no data"):
        field = fit(stations([50.0], [50.0], [1.0]))
    assert np.isnan(field(5, 5)) and field.mean().isna().all() and field.tiles.empty
    assert field.summary[["used", "dropped"]].values.tolist() == [[0, 1]]
    assert fit(gridded(), series(None)).mean().isna().all()


def test_a_global_grid_has_no_seam_and_no_trouble_at_the_poles():
    def smooth(lon, lat):
        x, y, z = geocub.to_xyz(lon, lat)
        return np.sin(3 * x) + y * z

    axes = {"lat": np.arange(-90.0, 91, 6), "lon": np.arange(0.0, 360, 6)}
    grid = xr.DataArray(smooth(axes["lon"], axes["lat"][:, None]), axes, ("lat", "lon"))
    field = fit(grid, series(shapely.box(-180, -90, 180, 90)))
    lon, lat = np.meshgrid([-180, -177, 0, 45, 180], [-90, -88, 0, 35.26, 90])
    np.testing.assert_allclose(field(lon, lat), smooth(lon, lat), atol=3e-3)
    tiles = field.tiles
    assert tiles.is_valid.all() and tiles.union_all().area == pytest.approx(360 * 180)


def test_a_projected_grid_comes_back_in_its_place():
    x, y = 4.0e6 + 5e3 * np.arange(30), 3.0e6 + 5e3 * np.arange(30)
    grid = xr.DataArray((x - 4e6 + 2 * (y[:, None] - 3e6)) / 1e3, {"y": y, "x": x}, ("y", "x"))
    frame = series(shapely.box(4.01e6, 3.01e6, 4.13e6, 3.13e6), crs=3035)
    place = series(shapely.Point(4.05e6, 3.07e6), crs=3035)
    assert fit(grid, frame, grid_crs=3035).predict(place).iloc[0] == pytest.approx(190, abs=0.01)


def test_a_raster_is_pooled_block_by_block_to_a_resolution(monkeypatch):
    monkeypatch.setattr(windows, "WINDOW", 20_000)
    monkeypatch.setattr("geocub.piecewise.from_data.MOST_PLACES", 5000)
    grid = gridded(step=0.025)
    with pytest.raises(ValueError, match=r"160,000 places.*resolution=39 or more"):
        fit(grid)
    monkeypatch.undo()
    monkeypatch.setattr(windows, "WINDOW", 20_000)
    field = fit(grid, resolution=39)
    assert field.summary["used"].iloc[0] < 7000 and field.tiles["radius"].min() > 70
    assert rms(field(*PROBES) - hills(*PROBES)) < 3e-3


FILTER = np.repeat([1.0] * 9 + list(np.sin(np.pi * np.arange(9, 17) / 16) ** 2), np.arange(1, 18))
SHRUNK = {
    "filtered": lambda c: FILTER * c,
    "lasso": lambda c: np.sign(c) * np.maximum(np.abs(c) - 0.02, 0),
    "hybrid": lambda c: FILTER * np.sign(c) * np.maximum(np.abs(c) - 0.02, 0),
    "hard": lambda c: c * (np.abs(c) > 0.02),
    "tikhonov": lambda c: c / 1.02,
}


@pytest.mark.parametrize("method", SHRUNK)
def test_a_method_acts_on_each_tile_and_spares_its_level(method):
    points, strength = sampled(150, 0.1), {} if method == "filtered" else {"lam": 0.02}
    plain, shrunk = (
        field._model.mosaics[0].tiles.coefficients
        for field in (fit(points), fit(points, method=method, **strength))
    )
    np.testing.assert_allclose(shrunk[..., 1:], SHRUNK[method](plain)[..., 1:], atol=1e-14)
    np.testing.assert_array_equal(shrunk[..., 0], plain[..., 0])
    chosen = fit(points, method=method)(*PROBES)
    assert rms(chosen - fit(points)(*PROBES)) > 1e-5
    points.iloc[:, 0] += 273.15
    np.testing.assert_allclose(fit(points, method=method)(*PROBES) - 273.15, chosen, atol=1e-6)


def test_a_given_smoothing_goes_from_the_data_to_their_mean():
    lon, lat = np.meshgrid(np.linspace(0.5, 9.5, 5), np.linspace(0.5, 9.5, 3))
    points = stations(lon.ravel(), lat.ravel(), np.random.default_rng(0).normal(size=15))
    assert fit(points, smoothing=0).summary["rmse"].iloc[0] < 1e-3
    assert fit(points, smoothing=1e9)(5, 5) == pytest.approx(points.iloc[:, 0].mean(), abs=1e-6)


def test_workers_give_the_same_field_and_one_progress_bar(noisy, capsys):
    field = fit(noisy[0], HALVES, n_jobs=2, progress=True)
    np.testing.assert_array_equal(field(*PROBES), noisy[1](*PROBES))
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 4, "resolution": 10}, "resolution is for piecewise fits"),
        ({"n": 4, "rtol": 1e-3}, "rtol is for piecewise fits"),
        ({"n": 4, "per": "frame"}, "per is for piecewise fits"),
        ({"piecewise": False}, "give the degree"),
        ({"per": "part"}, "per must be"),
        ({"resolution": -1}, "resolution"),
        ({"method": "lasso", "mu": np.ones(9)}, "153 of them"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(sampled(10), **options)


@pytest.mark.parametrize("per", ["frame", "feature"])
def test_a_saved_fit_reopens_whole(per, tmp_path):
    grid = gridded(step=1.0).rename("height")
    steps = xr.concat([grid, grid.where(grid < 0.9)], pd.date_range("2020", periods=2, name="time"))
    field = fit(steps, HALVES, per=per)
    field.to_netcdf(tmp_path / "fit.nc")
    reopened = geocub.open_fit(tmp_path / "fit.nc")
    assert isinstance(reopened, geocub.PiecewiseFit) and repr(reopened) == repr(field)
    xr.testing.assert_identical(reopened.to_grid(0.7), field.to_grid(0.7))
    pd.testing.assert_frame_equal(reopened.summary, field.summary)
    pd.testing.assert_frame_equal(reopened.tiles, field.tiles)
