import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from rasters import lonlat_grid, rotated_grid, unrotate
from scipy.interpolate import RBFInterpolator
from shapes import series

import geocub

METHODS = ("classical", "filtered", "lasso", "hybrid", "hard", "tikhonov")


def polynomial(lon, lat):
    x, y, z = geocub.to_xyz(lon, lat)
    return 1 + 3 * x * y - 5 * z**3 + 7 * (x * z) ** 2


def hills(lon, lat):
    return np.sin(lon / 2) * np.cos(lat / 1.5) + lat / 4


def scatter(frame, count, function, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(*frame.total_bounds.reshape(2, 2), (40 * count, 2)).T
    inside = shapely.contains_xy(frame.geometry.iloc[0].buffer(-0.02), lon, lat)
    return table(
        lon[inside][:count], lat[inside][:count], function, noise * random.normal(size=count)
    )


def table(lon, lat, function, noise=0.0):
    return gpd.GeoDataFrame(
        {"t": function(lon, lat) + noise}, geometry=gpd.points_from_xy(lon, lat), crs=4326
    )


def misfit(fit, frame, function):
    lon, lat = frame.sphcub.rule(12)[["lon", "lat"]].to_numpy().T
    return np.abs(fit(lon, lat) - function(lon, lat))


@pytest.fixture
def poland(world):
    return world.loc[["Poland"]]


@pytest.mark.parametrize(("n", "count"), [(4, 40), (10, 300), ("auto", 200), (16, 2000)])
def test_a_polynomial_is_recovered_from_points_in_any_crs(poland, n, count):
    points = scatter(poland, count, polynomial).to_crs(2180)
    fit = poland.sphcub.hyperinterpolate(points, n, column="t")
    assert misfit(fit, poland, polynomial).max() < 1e-7
    np.testing.assert_allclose(fit.predict(points), points["t"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "step", "n"),
    [
        ("Australia", 1, 10),
        ("Chile", 1, 6),
        ("Fiji", 0.25, 4),
        ("Antarctica", 2, 8),
        ("France", 0.5, 8),
    ],
)
def test_a_polynomial_is_recovered_from_a_grid(world, name, step, n):
    frame, grid = world.loc[[name]], lonlat_grid(step)
    fit = frame.sphcub.hyperinterpolate(
        grid.copy(data=polynomial(grid["lon"].values, grid["lat"].values[:, None])), n
    )
    assert misfit(fit, frame, polynomial).max() < 1e-7


def test_a_rotated_grid_is_fitted_where_its_cells_are(poland):
    grid = rotated_grid()
    fit = poland.sphcub.hyperinterpolate(
        grid.copy(data=polynomial(*unrotate(*np.meshgrid(grid["rlon"], grid["rlat"])))), 4
    )
    assert misfit(fit, poland, polynomial).max() < 1e-7


def test_regions_smaller_than_a_few_cells_stay_within_the_data(world):
    frame, grid = world.loc[["Luxembourg", "Belgium", "Qatar"]], lonlat_grid(2)
    fit = frame.sphcub.hyperinterpolate(grid, 10)
    assert fit.predict(frame.sphcub.rule(6)).between(0.9, 2.1).all()
    speck = series(shapely.box(0.2, 0.2, 0.201, 0.201))
    assert speck.sphcub.hyperinterpolate(grid, 10)(0.2005, 0.2005) == pytest.approx(
        grid.loc[1, 1].item()
    )


@pytest.mark.parametrize("n", [8, 16, "auto"])
def test_noisy_points_are_fitted_as_well_as_by_a_cross_validated_thin_plate_spline(poland, n):
    points, nodes = scatter(poland, 150, hills, 0.2), poland.sphcub.rule(12)
    fit = poland.sphcub.hyperinterpolate(points, n, column="t")
    sites, targets = (one.get_coordinates().values * (0.62, 1) for one in (points, nodes))
    values, fold = points["t"].values, np.arange(150) % 10

    def held_out(smoothing):
        splines = [
            RBFInterpolator(sites[fold != k], values[fold != k], smoothing=smoothing)
            for k in range(10)
        ]
        return sum(
            ((one(sites[fold == k]) - values[fold == k]) ** 2).sum()
            for k, one in enumerate(splines)
        )

    spline = RBFInterpolator(sites, values, smoothing=min(np.logspace(-2, 2, 17), key=held_out))
    errors = misfit(fit, poland, hills), spline(targets) - hills(nodes["lon"], nodes["lat"])
    # The error of predicting a new station includes its own noise.
    ours, theirs = (np.sqrt(np.average(one**2, weights=nodes["weight"]) + 0.2**2) for one in errors)
    assert ours < 1.05 * theirs
    assert 0.18 < fit.summary["cv_rmse"].item() < 0.28


@pytest.mark.parametrize("method", METHODS)
def test_every_method_applies(poland, method):
    fit = poland.sphcub.hyperinterpolate(
        scatter(poland, 150, hills, 0.2), 10, column="t", method=method
    )
    assert misfit(fit, poland, hills).mean() < 0.15


@pytest.mark.parametrize("shift", [0, 1e-5])
def test_repeated_points_are_left_out_together(poland, shift):
    points = scatter(poland, 100, hills, 0.3)
    twice = pd.concat([points, points.set_geometry(points.translate(shift, 0))])
    once, again = (poland.sphcub.hyperinterpolate(one, 12, column="t") for one in (points, twice))
    assert again.summary["cv_rmse"].item() == pytest.approx(
        once.summary["cv_rmse"].item(), rel=1e-3
    )
    np.testing.assert_allclose(again.coefficients, once.coefficients, atol=1e-5)


def test_the_cross_validated_error_is_that_of_refitting(poland):
    points, options = scatter(poland, 25, hills, 0.2), {"column": "t", "smoothing": 1e-4}
    # The penalty is weighed against a mean, so with one point fewer it is scaled to match.
    fewer = options | {"smoothing": 1e-4 * 25 / 24}
    left_out = [
        poland.sphcub.hyperinterpolate(points.drop(k), 5, **fewer).predict(points)[k]
        for k in range(25)
    ]
    reported = poland.sphcub.hyperinterpolate(points, 5, **options).summary["cv_rmse"].item()
    assert reported == pytest.approx(np.sqrt(np.mean((left_out - points["t"]) ** 2)), rel=1e-8)


def test_no_smoothing_is_weighted_least_squares(poland):
    points = scatter(poland, 60, hills, 0.2).assign(w=np.linspace(0, 3, 60))
    fit = poland.sphcub.hyperinterpolate(points, 1, column="t", weights="w", smoothing=0)
    design = np.column_stack([np.ones(60), *geocub.to_xyz(points.geometry.x, points.geometry.y)])
    roots = np.sqrt(points["w"].values)
    expected = design @ np.linalg.lstsq(design * roots[:, None], points["t"] * roots)[0]
    np.testing.assert_allclose(fit.predict(points), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The fit is mostly extrapolation")
@pytest.mark.parametrize("count", [1, 2, 3, 12])
@pytest.mark.parametrize("n", [0, 10, "auto"])
def test_fewer_points_than_terms(poland, count, n):
    points = scatter(poland, count, hills, 0.1)
    values = poland.sphcub.hyperinterpolate(points, n, column="t").predict(poland.sphcub.rule(8))
    spread = np.ptp(points["t"]) + 1e-9
    assert values.between(points["t"].min() - 2 * spread, points["t"].max() + 2 * spread).all()


def test_clusters_do_not_make_the_fit_swing(poland):
    random, centres = np.random.default_rng(0), scatter(poland, 8, hills).get_coordinates().values
    lon, lat = (np.repeat(centres, 40, axis=0) + random.normal(0, 0.1, (320, 2))).T
    fit = poland.sphcub.hyperinterpolate(
        table(lon, lat, hills, random.normal(0, 0.02, 320)), 12, column="t"
    )
    assert misfit(fit, poland, hills).max() < 3


def test_a_feature_without_data_and_the_summary(world):
    frame = world.loc[["Poland", "Peru"]]
    points = pd.concat(
        [scatter(frame[:1], 50, hills), table(np.zeros(3), np.zeros(3), hills)], ignore_index=True
    )
    points.loc[:3, "t"], points.loc[4, "geometry"] = np.nan, None
    with pytest.warns(geocub.CoverageWarning, match="no data, in row 'Peru'"):
        fit = frame.sphcub.hyperinterpolate(points, 4, column="t")
    assert fit.summary.loc["Poland", ["used", "dropped"]].tolist() == [45, 8]
    assert np.isnan(fit([20, -75], [52, -10])).tolist() == [False, True]
    assert fit.mean().isna().tolist() == [False, True]


def test_each_slice_is_fitted_as_it_would_be_alone(world):
    frame, cube = world.loc[["Mexico"]], geocub.datasets.air_temperature()[:4].copy()
    cube[1, 5:9], cube[3] = np.nan, np.nan
    with pytest.warns(geocub.CoverageWarning, match="Mexico"):
        fit = frame.sphcub.hyperinterpolate(cube, 6)
    assert fit.coefficients.dims == ("region", "time", "term")
    assert fit(-102, [22, 23]).shape == (4, 2)
    assert fit.mean()[0, 3].isnull()
    for step in range(3):
        alone = frame.sphcub.hyperinterpolate(cube[step], 6)
        assert fit(-102, 23)[step] == pytest.approx(alone(-102, 23), rel=1e-10)
        assert fit.sel(time=cube["time"][step])(-102, 23) == pytest.approx(
            alone(-102, 23), rel=1e-10
        )
    assert fit.mean()[0, 0] == pytest.approx(frame.sphcub.mean(cube[0]).item(), abs=0.2)


def test_tables_that_cannot_be_read(poland):
    points = scatter(poland, 5, hills)
    for bad, options, words in [
        (
            points.assign(t=["1", "2,5", "3", "4", "5"]),
            {},
            "'t' holds text.*'2,5' in row 1.*decimal",
        ),
        (points.assign(t=np.inf), {}, "infinite"),
        (points, {"column": "temp"}, "they have ..t.."),
        (points, {"weights": [1, 1, -1, 1, 1]}, "negative in row 2"),
        (points, {"weights": [1, 1]}, "5 numbers"),
        (poland.assign(t=1), {}, "use krige"),
        (pd.DataFrame(points), {}, "points_from_xy"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            poland.sphcub.hyperinterpolate(bad, 2, **{"column": "t"} | options)
    with pytest.warns(geocub.DataWarning, match="-9999"):
        poland.sphcub.hyperinterpolate(points.assign(t=[1, 2, -9999, 3, 4]), 2, column="t")


def test_one_overwhelming_weight_does_not_flatten_the_fit(world):
    points, weights = geocub.datasets.geoid_points(), np.append(1e9, np.ones(399))
    accessor = world.loc[["Australia"]].sphcub
    fit = accessor.hyperinterpolate(points, 8, column="height", weights=weights)
    misfit = fit.predict(points) - points["height"]
    assert abs(misfit.iloc[0]) < 1e-4 and misfit.std() < 0.1 * points["height"].std()


def test_a_low_polynomial_is_recovered_where_the_cells_barely_determine_a_high_one(world):
    def cubic(lon, lat):
        x, y, z = geocub.to_xyz(lon, lat)
        return 1 + x * y * z + z**3

    lon, lat, france = np.arange(-179.5, 180), np.arange(-89.5, 90), world.loc[["France"]]
    grid = xr.DataArray(cubic(lon, lat[:, None]), {"lat": lat, "lon": lon})
    nodes = france.sphcub.rule(6)
    found = france.sphcub.hyperinterpolate(grid, 8).predict(nodes)
    np.testing.assert_allclose(found, cubic(nodes["lon"], nodes["lat"]), atol=1e-11)


@pytest.mark.parametrize("name", ["Australia", "Luxembourg"])
def test_the_summary_shows_the_harm_of_a_threshold(world, name):
    geoid, accessor = geocub.datasets.geoid(), world.loc[[name]].sphcub
    summary = accessor.hyperinterpolate(
        geoid, 8, method="lasso", keep=0, mu=np.ones(81)
    ).summary.iloc[0]
    size = np.sqrt(accessor.mean(geoid**2).item())  # The fit is zero.
    assert summary["rmse"] == pytest.approx(size, rel=0.01)
    assert summary["cv_rmse"] == pytest.approx(size, rel=0.01)
