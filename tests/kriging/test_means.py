"""Covariances of regions, weighted means and other regions, against a dense Gaussian process."""

import numpy as np
import pytest
import xarray as xr
from networks import FIXED, block, frame, krige, lattice, posterior, scattered
from rasters import curvilinear, lonlat_grid, rotated_grid
from scipy import sparse

import geocub
from geocub.kriging.blocks import covariance_of_sums
from geocub.kriging.covariance import AnisotropyFrame, Covariance

BOXES = [(12, 42, 15, 47), (15, 42, 17, 47), (19, 48, 22, 51)]


def dense_covariance(points, model=FIXED):
    lon, lat, shares = np.stack([lattice(box, 22) for box in BOXES], axis=1)
    means = np.kron(np.eye(len(BOXES)), np.ones(lon.shape[1])) * shares.ravel()
    return means @ posterior(points, lon.ravel(), lat.ravel(), model)[1] @ means.T


def assert_same_covariance(actual, expected, tolerance):
    errors = np.sqrt(np.diagonal(expected))
    scale = np.outer(errors, errors)
    np.testing.assert_allclose(actual / scale, expected / scale, atol=tolerance)


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_the_covariance_of_regions_at_steps_with_gaps(smoothness):
    points, model = scattered(40), FIXED | {"smoothness": smoothness}
    table = points.iloc[np.r_[:40, 12:40]].assign(day=np.repeat([1, 2], [40, 28]))
    field = krige(BOXES, table, time="day", **model)
    covariance = field.covariance()
    assert covariance.dims == ("region", "day", "other_region")
    for day, rows in table.groupby("day"):
        matrix = covariance.sel(day=day).values
        assert_same_covariance(matrix, dense_covariance(rows, model), 0.025)
        errors = field.mean(error=True)["error"].sel(day=day)
        np.testing.assert_allclose(matrix.diagonal(), errors**2, rtol=1e-12)


@pytest.mark.parametrize("count", [60, 3300])
def test_errors_add_up_to_that_of_the_union(count):
    field = krige([*BOXES[:2], (12, 42, 17, 47)], scattered(count), **FIXED)
    covariance, parts = field.covariance(), np.array([0.6, 0.4, 0])
    assert np.linalg.eigvalsh(covariance).min() > -1e-12 * covariance.iloc[0, 0]
    assert parts @ covariance @ parts == pytest.approx(covariance.iloc[2, 2], rel=0.01)


@pytest.mark.parametrize(("smoothness", "reach"), [(0.5, 0.05), (2.5, 0.05), (1.5, 1.5)])
def test_fast_sums_of_weights_that_nearly_cancel(smoothness, reach):
    rng = np.random.default_rng(0)
    lon, lat = np.degrees(reach) * rng.uniform(-1, 1, (2, 2500))
    jitter = np.degrees(reach) * rng.normal(0, 0.01, (2, 2500))
    points = np.array(
        geocub.to_xyz(*np.hstack([[lon, lat], np.add([lon, lat], jitter)]).clip(-90, 90))
    )
    weights = np.column_stack([np.ones(2500), lon > 0])
    weights = np.vstack([weights, -weights])
    covariance = Covariance(smoothness, reach, 0, 2, 30, AnisotropyFrame.of(points))
    stretched = covariance.stretched(points)
    expected = weights.T @ covariance.matrix_product(stretched, stretched, weights)
    fast = covariance_of_sums(covariance, stretched, sparse.csr_array(weights))
    np.testing.assert_allclose(fast, expected, rtol=1e-4)


@pytest.mark.parametrize("step", [2.0, 0.02])
def test_weights_that_keep_a_part_give_the_mean_of_that_part(step):
    lon, lat = np.arange(10, 24, step) + step / 2, np.arange(40, 52, step) + step / 2
    weights = xr.DataArray(np.outer(lat < 44, lon < 14) * 7.0, {"lat": lat, "lon": lon})
    points = scattered(50)
    means = krige(BOXES, points, **FIXED).mean(error=True, weights=weights)
    expected = block(points, (12, 42, 14, 44))
    np.testing.assert_allclose(means.iloc[0], expected, atol=0.01 * expected[1])
    assert means.iloc[1:].isna().all(axis=None)


def test_two_towns_in_a_fine_grid_with_a_covariate():
    axes = {"lat": np.arange(41, 48, 0.01), "lon": np.arange(11, 16, 0.01)}
    people = xr.DataArray(np.zeros((700, 500)), axes)
    people[200, 130], people[530, 320] = 3, 1
    lon, lat = axes["lon"][[130, 320]], axes["lat"][[200, 530]]
    dem, points = lonlat_grid(0.5) * 10, scattered(50)

    def terms(lon, lat):
        return [dem.sel(lon=xr.DataArray(lon), lat=xr.DataArray(lat), method="nearest").values]

    people = people.assign_coords(lon=people["lon"] + 0.003, lat=people["lat"] + 0.003)
    mean, covariance = posterior(points, lon + 0.003, lat + 0.003, terms=terms)
    shares = np.array([3, 1]) * np.cos(np.radians(lat))
    shares /= shares.sum()
    field = krige(BOXES[:1], points, covariates={"z": dem}, **FIXED)
    expected = [shares @ mean, np.sqrt(shares @ covariance @ shares)]
    np.testing.assert_allclose(field.mean(True, weights=people).iloc[0], expected, atol=1e-3)
    assert field.covariance(weights=people).iloc[0, 0] == pytest.approx(expected[1] ** 2, rel=5e-3)


def test_bad_weights():
    field = krige(BOXES, scattered(20), **FIXED)
    with pytest.raises(TypeError, match="must be a grid"):
        field.mean(weights=[1, 2, 3])
    with pytest.raises(ValueError, match="negative"):
        field.mean(weights=-lonlat_grid())
    with pytest.raises(ValueError, match="extra dimensions"):
        field.mean(weights=lonlat_grid().expand_dims(year=2))
    with pytest.warns(geocub.CoverageWarning, match="row 2"):
        field.mean(weights=lonlat_grid().sel(lon=slice(0, 20)))


@pytest.mark.parametrize(
    "grid",
    [lonlat_grid(0.5), lonlat_grid(0.15, west=0)[::-1], rotated_grid()],
    ids=["whole", "part", "rotated"],
)
def test_other_regions_get_their_own_means_of_a_covariate(grid, tmp_path):
    points, boxes = scattered(40, (8, 42, 17, 48)), [(9, 43, 11, 45), (11.3, 44.1, 16, 47)]
    krige([(10, 44, 12, 46)], points, covariates={"z": grid}, **FIXED).to_netcdf(tmp_path / "f.nc")
    expected = krige(boxes, points, covariates={"z": grid}, **FIXED).mean(error=True)
    field = geocub.open_fit(tmp_path / "f.nc")
    np.testing.assert_allclose(
        frame(*boxes).sphcub.mean(field, error=True, edges="planar"), expected, rtol=1e-8
    )


def test_a_covariate_can_be_given_again():
    grid, points = curvilinear(rotated_grid())["field"], scattered(40, (12, 42, 17, 47))
    field, other = krige(BOXES[:1], points, covariates={"z": grid}, **FIXED), frame(BOXES[1])
    with pytest.raises(ValueError, match="Give it again"):
        field.over(other, edges="planar")
    with pytest.raises(ValueError, match=r"has the covariates \['z'\]"):
        field.over(other, edges="planar", covariates={"y": grid})
    expected = krige(BOXES[1:2], points, covariates={"z": grid}, **FIXED).mean()
    np.testing.assert_allclose(
        field.over(other, edges="planar", covariates={"z": grid}).mean(), expected
    )


def test_results_too_large_are_refused_at_once():
    points = scattered(8)
    places = {"lon": ("site", points.geometry.x), "lat": ("site", points.geometry.y)}
    series = xr.DataArray(np.outer(points["t"], np.ones(10_000)), places, ("site", "step"))
    field = krige(BOXES, series, **FIXED)
    with pytest.raises(ValueError, match="300,000,000 values, over the limit"):
        field(np.zeros(30_000), 0)
    many = field.over(frame(*BOXES * 2000), edges="planar")
    for method in many.mean, many.covariance, many.weights:
        with pytest.raises(ValueError, match=r"over the limit.*fewer rows"):
            method()
