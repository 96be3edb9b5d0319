"""Polygons as data: area-to-point kriging."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from networks import FIXED, KM, assert_differentiates, frame, krige, lattice, scattered, xyz
from sklearn.gaussian_process.kernels import Matern

import geocub
from geocub.geometry.crs import Measure
from geocub.geometry.locate import locate
from geocub.kriging import networks

# Sources of which the largest has 2,500 times the area of the least.
X, Y = [10, 11, 11.1, 12, 17], [40, 41.5, 41.6, 43]
BOXES = [(X[i], Y[j], X[i + 1], Y[j + 1]) for i in range(4) for j in range(3)]
VALUES = np.array([3.0, 4, 2, 5, 9, 4, 6, 5, 1, 2, 3, 7])


def sources(values=VALUES, boxes=BOXES, **columns):
    return gpd.GeoDataFrame({"t": values, **columns}, geometry=frame(*boxes))


def own(data, **options):
    return data.sphcub.krige(column="t", edges="planar", n_jobs=1, **options)


def dense_means(field, boxes=BOXES, count=50):
    return np.array([field(*nodes[:2]) @ nodes[2] for nodes in (lattice(b, count) for b in boxes)])


@pytest.mark.parametrize("options", [{}, {"smoothness": 0.5, "range": 50}, {"transform": "log"}])
def test_each_source_gets_its_own_mean_back(options):
    means = dense_means(own(sources(), **options))
    np.testing.assert_allclose(means, VALUES, atol=0.01 * VALUES.std())


def test_subnets_keep_the_means(monkeypatch):
    for name, value in {"EXACT": 50, "CORE": 25, "RIM": 50}.items():
        monkeypatch.setattr(networks, name, value)
    boxes = [(x, y, x + 1, y + 1) for x in range(7) for y in range(6)] + [(0, 6, 7, 9)]
    values = np.random.default_rng(0).normal(size=len(boxes))
    field = own(sources(values, boxes), smoothness=0.5, range=300, anisotropy=1)
    assert len(field._model.predictor.subnets[0]) > 1
    np.testing.assert_allclose(dense_means(field, boxes, 30), values, atol=0.01)
    assert (field.mean(error=True)["error"] < 0.1).all()


def test_totals_with_zeros_stay_positive_and_add_up():
    data = sources(np.where(VALUES > 2, 1000 * VALUES, 0))
    field = own(data, extensive=True, transform="log", units="km2")
    densities = data["t"] / data.sphcub.area(edges="planar", units="km2")
    np.testing.assert_allclose(dense_means(field), densities, atol=0.01 * densities.std())
    assert field.to_grid(0.1, mask=False).min() > 0
    assert (field.integral(True)["error"] < data["t"].sum()).all()
    np.testing.assert_allclose(field.integral(), data["t"], rtol=0.05, atol=400)
    with pytest.warns(geocub.OptionWarning, match="density per km2"):
        field.integral(units="sr")


def test_errors_of_logarithms_are_of_first_order():
    options = FIXED | {"noise": 0}
    value, error = own(sources(), transform="log", **options).predict(scattered(5), True).values.T
    of_logs = own(sources(np.log(VALUES)), **options).predict(scattered(5), True)["error"]
    np.testing.assert_allclose(error, value * of_logs)


def test_noisy_counts_keep_their_level_in_logarithms():
    boxes = [(x, y, x + 1, y + 1) for x in range(7) for y in range(6)]
    counts = np.random.default_rng(1).poisson(2.0, len(boxes))
    data = sources(counts, boxes, sd=np.sqrt(2))
    means = own(data, noise="sd", transform="log", smoothness=1.5, anisotropy=1).mean()
    assert (counts == 0).any() and means.std() < counts.std() / 2
    assert means.mean() == pytest.approx(counts.mean(), rel=0.03)


def test_the_nodes_of_a_large_source_do_not_show():
    boxes = [(x, y, x + 0.2, y + 0.2) for x in np.arange(5) / 5 for y in np.arange(5) / 5]
    values = np.append(np.random.default_rng(0).normal(size=25), 5)
    field = own(sources(values, [*boxes, (5, 0, 25, 20)]), trend="constant")
    inside = field(*np.mgrid[12:18:0.1, 7:13:0.1])
    assert np.ptp(inside) < 0.15 * inside.mean()


def test_a_polygon_with_two_values_is_refused():
    data = sources([*VALUES, 8], [*BOXES, BOXES[1]])
    with pytest.raises(ValueError, match="different values in rows 1, 12"):
        own(data)
    assert own(data, nodata=8, **FIXED | {"noise": 0}).summary["dropped"].item() == 1


def test_a_fit_takes_points_as_their_own_data_and_no_polygons():
    points = scattered(60).assign(t=lambda rows: np.sin(np.radians(rows.geometry.y)))
    np.testing.assert_allclose(
        points.sphcub.hyperinterpolate(n=1).predict(points), points["t"], 1e-6
    )
    with pytest.raises(ValueError, match=r"use krige\(\)"):
        sources().sphcub.hyperinterpolate(column="t")


def test_noisy_sources_agree_with_dense_equations():
    target, errors = (11.5, 41, 13, 42), np.linspace(0.3, 2, 12)
    lon, lat, shares = np.stack([lattice(box, 14) for box in [*BOXES, target]], axis=1)
    nodes = 4 * Matern(300, nu=1.5)(KM * xyz(lon.ravel(), lat.ravel()))
    table = np.einsum("ai,aibj,bj->ab", shares, nodes.reshape(13, 196, 13, 196), shares) + 1e6
    weights = np.linalg.solve(table[:-1, :-1] + np.diag(errors**2), table[-1, :-1])
    expected = [weights @ VALUES, np.sqrt(table[-1, -1] - weights @ table[-1, :-1])]
    field = krige([target], sources(sd=errors), column="t", **FIXED | {"noise": "sd"})
    np.testing.assert_allclose(field.mean(error=True).iloc[0], expected, atol=3e-3)


def test_a_ring_and_its_hole_are_two_sources():
    hole, whole = shapely.box(-1, -1, 1, 1), shapely.box(-3, -3, 3, 3)
    data = gpd.GeoDataFrame({"t": [5.0, 1.0]}, geometry=[hole, whole - hole], crs=4326)
    np.testing.assert_allclose(own(data, **FIXED | {"noise": 0}).mean(), [5, 1], atol=0.02)


def test_it_is_an_ordinary_kriging(tmp_path):
    data = sources(np.where(VALUES == 9, np.nan, VALUES))
    field = own(data, smoothness=1.5, range=100)
    assert field.summary[["used", "dropped"]].values.tolist() == [[11, 1]]
    assert_differentiates(field, np.array([[13.3, 42.1], [9.0, 39.0]]))
    np.testing.assert_allclose(field.weights() @ data["t"].fillna(0), field.mean())
    np.testing.assert_allclose(np.diag(field.covariance()), field.mean(True)["error"] ** 2)
    field.to_netcdf(tmp_path / "field.nc")
    pd.testing.assert_frame_equal(
        geocub.open_fit(tmp_path / "field.nc").mean(True), field.mean(True)
    )
    places, (lon, lat, _) = field._data(), lattice(BOXES[-1], 12)
    assert np.hypot(places[:, :1] - lon, places[:, 1:2] - lat).min(axis=0).max() < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "day"}, "not as a series"),
        ({"column": ["t", "day"]}, "not as a series"),
        ({"transform": "sqrt"}, "does not keep the means"),
        ({"covariates": {"height": geocub.datasets.geoid()}}, "without covariates"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        sources(day=1).sphcub.krige(edges="planar", **{"column": "t"} | options)


def test_too_many_sources_are_refused():
    with pytest.raises(ValueError, match="over the limit of 10,000"):
        krige(BOXES[:1], sources().iloc[np.zeros(10_001, int)])


@pytest.mark.parametrize(
    "box", [(10, 40, 20, 50), (170, -5, 190, 5), (0, 80, 360, 90), (0, -80, 360, 80), (3, 4, 3, 9)]
)
def test_points_that_are_their_own_data_get_their_hull(box):
    points = scattered(30, box)
    hull = points.sphcub.krige(**FIXED)._model.regions
    assert (locate(hull.patches, *points.get_coordinates().to_numpy().T) == 0).all()
    bounds = frame((box[0] - 1, box[1] - 4, min(box[2] + 1, box[0] + 359), min(box[3] + 1, 90)))
    assert box[1] == -80 or hull.areas(Measure()) < bounds.sphcub.area(edges="planar").item()


def test_weights_reach_the_means_of_points_and_krigings():
    points, region = scattered(20), frame((12, 42, 17, 47)).sphcub
    weights = (geocub.datasets.geoid()["lat"] > 45) * (geocub.datasets.geoid() * 0 + 1)
    field = region.krige(points, edges="planar", **FIXED)
    expected = field.mean(weights=weights)
    for data, options in (field, {}), (points, FIXED):
        found = region.mean(data, weights=weights, edges="planar", **options)
        np.testing.assert_allclose(found, expected)
