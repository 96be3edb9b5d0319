"""Station networks with gaps, strays and errors."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from rasters import boxes, lonlat_grid
from scipy.signal import lfilter

import geocub

SEA = (10, 40, 20, 50)


def stations(lon, lat, values, crs=4326):
    return gpd.GeoDataFrame({"t": values}, geometry=gpd.points_from_xy(lon, lat), crs=crs)


def fitted(corners, points, n, **options):
    return boxes(corners).hyperinterpolate(points, n, column="t", edges="planar", **options)


def network(count=80):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(10, 20, count), rng.uniform(40, 50, count)
    return stations(lon, lat, 0.6 * (45 - lat) + 2 * np.sin(lon / 2) + rng.normal(0, 1, count))


@pytest.mark.parametrize("n", [2, 6, 12, "auto"])
@pytest.mark.parametrize(("slope", "wobble"), [(0, 0), (0, 0.03), (0.3, 0)])
def test_a_fit_stays_flat_away_from_a_ship_track(n, slope, wobble):
    rng, lon = np.random.default_rng(0), np.linspace(11, 19, 200)
    lat = 45 + slope * (lon - 15) + rng.normal(0, wobble, 200)
    track = stations(lon, lat, 15 + 2 * np.sin(lon / 2) + rng.normal(0, 0.3, 200))
    with pytest.warns(geocub.CoverageWarning, match="mostly extrapolation"):
        fit = fitted(SEA, track, n)
    field = fit.to_grid(0.25)
    assert np.ptp(field.values) < 2 * np.ptp(track["t"])
    assert fit.summary["cv_rmse"].item() < 0.4


def test_gauges_round_a_catchment():
    turn = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    lon, lat = np.append(15 + 0.15 * np.cos(turn), 15.09), np.append(45 + 0.15 * np.sin(turn), 45)
    gauges, basin = stations(lon, lat, 800 + 400 * (lon - 15)), (14.9, 44.9, 15.1, 45.1)
    with pytest.warns(
        geocub.CoverageWarning, match=r"30 of the stations went unused.*krige.*margin=6"
    ):
        fitted(basin, gauges, 2)
    fit = fitted(basin, gauges, 2, margin=6)
    assert fit.summary["used"].item() == 31
    assert fit.mean().item() == pytest.approx(800, abs=0.01)


def test_towns_off_a_coarse_coast_are_named():
    towns = stations([9.95] * 6, np.linspace(41, 49, 6), np.ones(6))
    with pytest.warns(geocub.CoverageWarning, match="6 of the stations"):
        fitted(SEA, pd.concat([network(), towns]), 2)


@pytest.mark.parametrize("corner", [(10, 60), (179.5, -20), (0, 88)])
def test_the_margin_is_a_distance_on_the_globe(corner):
    west, south = corner
    outline = shapely.segmentize(shapely.box(west, south, west + 1, south + 1), 0.002)
    lon, lat = (
        np.random.default_rng(0)
        .uniform([west - 3, south - 0.7], [west + 4, south + 1.7], (200, 2))
        .T
    )
    x, y = shapely.get_coordinates(outline).T
    sphere = pyproj.Geod(a=6371008.8, f=0)
    metres = [
        sphere.inv(x, y, 0 * x + a, 0 * x + b)[2].min() for a, b in zip(lon, lat, strict=True)
    ]
    expected = (np.array(metres) < 60e3) | shapely.contains_xy(outline, lon, lat)
    fit = fitted(outline.bounds, stations(lon, lat, lat), 1, margin=60)
    assert fit.summary["used"].item() == expected.sum()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "tikhonov"},
        {"method": "tikhonov", "lam": 0.05},
        {"method": "lasso"},
        {"method": "hybrid", "mu": 2},
        {"method": "hard", "keep": 5},
        {"method": "filtered", "filter": lambda ratio: 0.9 - 0.9 * ratio},
    ],
)
def test_kelvin_and_celsius_give_one_fit(options):
    points, grid = network(), lonlat_grid(1.0).rename("t")
    for celsius, kelvin in (grid, grid + 273.15), (points, points.assign(t=points["t"] + 273.15)):
        cold, warm = (fitted(SEA, data, 6, **options) for data in (celsius, kelvin))
        np.testing.assert_allclose(warm.predict(points) - cold.predict(points), 273.15, atol=1e-8)
    assert "keep" not in options or warm.summary["nonzero"].item() == 5


@pytest.mark.parametrize(("value", "words"), [(153.0, "far from all"), (-9999.0, "fill value")])
def test_a_wild_value_is_named(value, words):
    points = network()
    points.loc[17, "t"] = value
    with pytest.warns(geocub.DataWarning, match=words) as caught:
        fitted(SEA, points, 3)
    assert caught[0].message.rows == (17,)


@pytest.mark.parametrize(
    ("x", "y", "crs"), [(15, -9999, 4326), (-999, 45, 4326), (-9999, -9999, 32633)]
)
def test_a_fill_value_as_a_coordinate(x, y, crs):
    with pytest.raises(ValueError, match="row 1, which looks like a fill value"):
        fitted(SEA, stations([15, x], [45, y], [1.0, 2.0], crs), 1)


def test_no_data_give_no_figures():
    with pytest.warns(geocub.CoverageWarning, match="no data"):
        summary = fitted(SEA, stations([50, 51], [0, 1], [1.0, 2.0]), 2).summary
    assert summary[["rmse", "cv_rmse", "smoothing", "lam"]].isna().all(axis=None)


def test_a_name_stays_text_in_a_notebook():
    fit = boxes(SEA).hyperinterpolate(lonlat_grid().rename("<i>x"), 1, edges="planar")
    assert "&lt;i&gt;x" in fit._repr_html_() and "<i>" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("count", "spoil", "words"),
    [
        (4, lambda t: -99.0, "-99 in rows 0, 1, 2, 3, which looks like"),
        (30, lambda t: -9998.0, "-9998 in"),
        (4, lambda t: [-99, -9999, 999, -99], "-9999 and -99 and 999"),
        (5, lambda t: t + 273.15, "far from all"),
        (50, lambda t: t + 273.15, "far from all"),
        (12, lambda t: t + np.tile([-200, 273.15], 6), "far from all"),
    ],
)
def test_many_wild_values_are_named(count, spoil, words):
    points = network(120)
    points.loc[: count - 1, "t"] = spoil(points["t"][:count])
    with pytest.warns(geocub.DataWarning, match=words) as caught:
        fitted(SEA, points, 2)
    assert caught[0].message.rows == tuple(range(count))


def test_showers_and_a_true_minus_99_are_not_wild():
    points, rng = network(120), np.random.default_rng(0)
    showers = (rng.gamma(0.7, 8, 120) * (rng.random(120) < 0.2)).round(1)
    for values in showers, np.append(rng.integers(-98, -20, 119), -99):
        assert fitted(SEA, points.assign(t=values), 2).summary["used"].item() == 120


def test_the_error_of_tracks_whose_noise_drifts():
    def truth(lon, lat):
        return 2 * np.sin(lon / 2) + 0.5 * (45 - lat)

    claimed, found, along = [], [], np.linspace(0, 10, 200)
    for rng in map(np.random.default_rng, range(4)):
        across = np.linspace(*rng.uniform(0, 10, (2, 8)), 200).T
        lon = 10 + np.append(np.tile(along, 4), across[:4])
        lat = 40 + np.append(across[4:], np.tile(along, 4))
        drift = lfilter([0.1], [1, -0.98], rng.normal(size=1600))  # Its deviation is 0.5.
        with warnings.catch_warnings(action="ignore", category=geocub.CoverageWarning):
            fit = fitted(SEA, stations(lon, lat, truth(lon, lat) + drift), 12)
        lon, lat = rng.uniform(SEA[:2], SEA[2:], (500, 2)).T
        claimed.append(fit.summary["cv_rmse"].item())
        found.append(np.sqrt(np.mean((fit(lon, lat) - truth(lon, lat)) ** 2) + 0.25))
    assert 0.7 < np.mean(found) / np.mean(claimed) < 1.5


@pytest.mark.parametrize("terms", [4, 25])
def test_blocks_are_left_out_as_by_fitting_again(terms):
    from geocub.fitting.smoothing import block_errors

    rng, scored = np.random.default_rng(0), np.arange(40) // 10 == np.arange(4)[:, None]
    folds = np.stack([scored, scored | np.roll(scored, 2, axis=1)], axis=1)
    design, data, expected = rng.normal(size=(40, terms)), rng.normal(size=(40, 2)), 0
    for held, out in folds:
        normal = design[~out].T @ design[~out] + 3 * np.eye(terms)
        fit = np.linalg.solve(normal, design[~out].T @ data[~out])
        expected += ((design[held] @ fit - data[held]) ** 2).sum(axis=0)
    left, sizes, _ = np.linalg.svd(design, full_matrices=False)
    damped, parts = 3 / (3 + sizes[None] ** 2), left.T @ data
    np.testing.assert_allclose(
        block_errors(folds, left, damped, parts, data - left @ parts, np.ones(len(data)))[0],
        expected,
    )


@pytest.mark.parametrize("degree", [3, None])
def test_the_held_out_error_is_judged_inside_the_feature(degree):
    """The stations in the margin have ten times the noise of those inside."""
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-2, 6, (2, 1600))
    noise = np.where((np.abs(lon - 2) < 2) & (np.abs(lat - 2) < 2), 0.1, 1.0)
    points = gpd.GeoDataFrame(
        {"v": lon + random.normal(0, noise)}, geometry=gpd.points_from_xy(lon, lat), crs=4326
    )
    box = gpd.GeoSeries([shapely.box(0, 0, 4, 4)], crs=4326)
    fit = box.sphcub.hyperinterpolate(points, degree, margin=400, edges="planar")
    assert fit.summary["used"].iloc[0] == 1600
    assert 0.09 < fit.summary["cv_rmse"].iloc[0] < 0.2


@pytest.mark.parametrize("degree", [10, None])
def test_a_well_sampled_feature_is_not_told_to_take_a_margin(degree):
    lon, lat = np.random.default_rng(0).uniform(-20, 40, (2, 3000))
    points = gpd.GeoDataFrame({"v": lon}, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    box = gpd.GeoSeries([shapely.box(0, 0, 20, 20)], crs=4326)
    fit = box.sphcub.hyperinterpolate(
        points, degree, edges="planar"
    )  # A warning would be an error.
    assert fit(10, 10) == pytest.approx(10, abs=1e-3)
