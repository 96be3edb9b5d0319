"""With the parameters fixed, against scikit-learn's Gaussian process and dense sampling of it."""

import numpy as np
import pandas as pd
import pytest
import shapely
from networks import FIXED, KM, block, frame, krige, lattice, posterior, scattered, stations
from shapes import box_area, series

import geocub

BOXES = [(12, 42, 17, 47), (14, 44, 14.5, 44.4), (21, 40, 23, 45)]
LON, LAT = np.array([[11.0, 15.2, 19.9, 23.0], [41.0, 45.1, 47.0, 38.0]])


def assert_points_agree(field, points, model=FIXED, lon=LON, lat=LAT, **options):
    mean, covariance = posterior(points, lon, lat, model, **options)
    found = field.predict(stations(lon, lat, 0.0), error=True)
    np.testing.assert_allclose(found["value"], mean, atol=2e-5)
    np.testing.assert_allclose(found["error"], np.sqrt(covariance.diagonal()), rtol=1e-4)
    np.testing.assert_allclose(field(lon, lat), found["value"], atol=1e-12)


def assert_means_agree(found, expected):
    expected = np.array(expected)
    assert (np.abs(found["value"] - expected[:, 0]) < 0.03 * expected[:, 1]).all()
    np.testing.assert_allclose(found["error"], expected[:, 1], rtol=0.01)


@pytest.mark.parametrize(("smoothness", "km"), [(0.5, 300), (0.5, 40), (1.5, 300), (2.5, 150)])
def test_points_and_means_agree_with_a_gaussian_process(smoothness, km):
    points, model = scattered(80), FIXED | {"smoothness": smoothness, "range": km}
    field = krige(BOXES, points, **model)
    assert_points_agree(field, points, model)
    assert_means_agree(field.mean(error=True), [block(points, box, model) for box in BOXES])


def test_a_linear_trend_is_a_plane_at_the_middle_of_the_network():
    points = scattered(40)
    middle = np.mean(geocub.to_xyz(points.geometry.x, points.geometry.y), axis=1)
    plane = np.linalg.svd(middle[None])[2][1:]

    def terms(lon, lat):
        return 20 * plane @ geocub.to_xyz(lon, lat)

    field = krige(BOXES, points, **FIXED | {"trend": "linear"})
    assert_points_agree(field, points, terms=terms)
    assert_means_agree(field.mean(error=True), [block(points, box, terms=terms) for box in BOXES])


@pytest.mark.parametrize("angle", [0, 60, 135])
def test_the_range_holds_along_the_angle(angle):
    model = FIXED | {"smoothness": 0.5, "range": 30, "noise": 0, "anisotropy": 3, "angle": angle}
    with pytest.warns(geocub.CoverageWarning, match="The stations span 0 km"):
        field = krige(BOXES, stations([0], [0], [1.0]), **model)
    turns, degrees = np.radians([angle, angle + 90]), np.degrees(10 / KM)
    found = field.predict(stations(degrees * np.sin(turns), degrees * np.cos(turns), 0), error=True)
    np.testing.assert_allclose(found["error"] ** 2, 8 * (1 - np.exp([-1 / 3, -1])), rtol=1e-5)


@pytest.mark.parametrize("box", [(175, -20, 186, -10), (-180, 84, 180, 90), (0, -90, 90, -83)])
def test_the_antimeridian_and_the_poles(box):
    points = scattered(50, box)
    points.loc[0, "geometry"] = shapely.Point(box[2], box[3] if box[3] > 0 else box[1])
    wrapped = stations((points.geometry.x + 180) % 360 - 180, points.geometry.y, points["t"])
    field = krige([box], wrapped, **FIXED)
    assert_points_agree(field, points, lon=np.array(box[::2]), lat=np.array(box[1::2]))
    assert_means_agree(field.mean(error=True), [block(points, box, count=36)])


def test_a_hole_is_left_out():
    points, (outer, inner) = scattered(60), BOXES[:2]
    ring = series(shapely.box(*outer) - shapely.box(*inner))
    whole, hole = krige([outer, inner], points, **FIXED).integral()
    found = ring.sphcub.integrate(points, edges="planar", **FIXED).item()
    assert found == pytest.approx(whole - hole, abs=1e-3 * box_area(*outer))


def test_repeated_stations_count_as_measurements_and_copies_do_not():
    points = scattered(30)
    points = pd.concat([points, points[:8].assign(t=points["t"][:8] + 0.4)], ignore_index=True)
    field = krige(BOXES, pd.concat([points, points[3:12]]), **FIXED)
    assert_points_agree(field, points)
    np.testing.assert_allclose(field.weights().sum(axis=1), 1)


def test_the_weights_give_the_means():
    points = scattered(40).set_axis([f"s{k}" for k in range(40)])
    points.loc["s3", "t"] = np.nan
    field = krige(BOXES, points, trend="linear")
    weights = field.weights()
    assert weights.columns.equals(points.index) and (weights["s3"] == 0).all()
    np.testing.assert_allclose(weights @ points["t"].fillna(0), field.mean(), atol=1e-10)
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_the_summary_leaves_each_station_out():
    points, misses = scattered(15), []
    for k, (value, place) in enumerate(points.itertuples(index=False)):
        mean, variance = posterior(points.drop(k), [place.x], [place.y])
        misses.append((value - mean.item()) / np.sqrt(variance.item() + 0.09))
    summary = krige(BOXES, points, **FIXED).summary.iloc[0]
    assert summary["cv_ratio"] == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=1e-5)
    assert summary[list(FIXED)].tolist() == pytest.approx(list(FIXED.values()))


def test_with_no_noise_the_field_passes_through_the_data():
    points = scattered(50)
    found = krige(BOXES, points, noise=0).predict(points, error=True)
    np.testing.assert_allclose(found["value"], points["t"], atol=1e-6)
    assert found["error"].max() < 1e-4


def test_means_and_integrals_of_points_are_kriged():
    points, regions = scattered(40), frame(*BOXES).sphcub
    field, options = krige(BOXES, points, units="km2"), {"column": "t", "edges": "planar"}
    means = regions.mean(points, error=True, units="km2", **options)
    pd.testing.assert_frame_equal(means, field.mean(error=True))
    areas = regions.area(units="km2", edges="planar")
    integrals = regions.integrate(points, error=True, units="km2", **options)
    np.testing.assert_allclose(integrals, means.mul(areas, axis=0))
    of_callable = regions.mean(field, degree=20, units="km2", edges="planar")
    assert (np.abs(of_callable - means["value"]) < 0.05 * means["error"]).all()


def test_any_crs_gives_the_same_field():
    points, regions = scattered(40), frame(*BOXES).segmentize(0.02)
    plain = regions.sphcub.mean(points, error=True, **FIXED)
    moved = regions.to_crs(3035).sphcub.mean(points.to_crs(32633), error=True, **FIXED)
    assert_means_agree(moved, plain)


@pytest.mark.parametrize("box", [(10, 40, 20, 50), (14, 44, 14.01, 44.01), (22, 40, 30, 45)])
def test_cv_rmse_is_the_error_of_a_new_reading_in_the_frame(box):
    points, (lon, lat, shares) = scattered(15), lattice(box, 30)
    expected = np.sqrt(shares @ posterior(points, lon, lat)[1].diagonal() + 0.09)
    assert krige([box], points, **FIXED).summary["cv_rmse"].item() == pytest.approx(expected, 0.02)


def test_cv_rmse_is_in_the_units_of_the_data():
    points, (lon, lat, shares) = scattered(40), lattice(BOXES[0], 30)
    mean, covariance = posterior(points, lon, lat)
    variance = covariance.diagonal() + 0.09
    expected = np.sqrt(shares @ (np.exp(2 * mean + variance) * np.expm1(variance)))
    field = krige(BOXES[:1], points.assign(t=np.exp(points["t"])), transform="log", **FIXED)
    assert field.summary["cv_rmse"].item() == pytest.approx(expected, 0.03)
