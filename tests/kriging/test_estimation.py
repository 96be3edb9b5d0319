"""Parameters from the data: on fields drawn from the model, and on a real one."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from networks import FIXED, KM, frame, krige, lattice, scattered, stations, xyz
from scipy.spatial import KDTree
from sklearn.gaussian_process.kernels import Matern

import geocub

BOX = (10, 40, 20, 50)
BOXES = [(x, y, x + 1.5, y + 1.5) for x in (10, 13, 16, 19) for y in (40, 43, 46, 49)]


def drawn(places, km, smoothness, count, rng):
    covariance = Matern(km, nu=smoothness)(places) + 1e-9 * np.eye(len(places))
    return np.linalg.cholesky(covariance) @ rng.normal(size=(len(places), count))


def as_array(lon, lat, values):
    return xr.DataArray(values, {"lon": ("site", lon), "lat": ("site", lat)}, ("site", "step"))


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_intervals_hold_the_true_means(smoothness):
    rng, count = np.random.default_rng(0), 20
    lon, lat = rng.uniform(BOX[:2], BOX[2:], (100, 2)).T
    x, y, shares = np.stack([lattice(box, 9) for box in BOXES], axis=1)
    fields = drawn(KM * xyz(np.append(lon, x), np.append(lat, y)), 250, smoothness, count, rng)
    truths = np.einsum("rn,rnf->fr", shares, fields[100:].reshape(*x.shape, count))
    held = []
    for values, truth in zip(
        fields[:100].T + rng.normal(0, 0.2, (count, 100)), truths, strict=True
    ):
        found = krige(BOXES, stations(lon, lat, values)).mean(error=True)
        held.append(np.abs(found["value"] - truth) < 1.96 * found["error"])
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.parametrize(("smoothness", "gaps"), [(0.5, 0), (1.5, 0.1), (2.5, 0)])
def test_planted_parameters_come_back(smoothness, gaps):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(BOX[:2], BOX[2:], (200, 2)).T
    values = 3 * drawn(KM * xyz(lon, lat), 200, smoothness, 30, rng) + rng.normal(0, 1, (200, 30))
    values[rng.random(values.shape) < gaps] = np.nan
    summary = krige([BOX], as_array(lon, lat, values)).summary
    found = summary[["smoothness", "range", "signal", "noise", "anisotropy", "cv_ratio"]].mean()
    np.testing.assert_allclose(found, [smoothness, 200, 3, 1, 1, 1], rtol=0.12)
    assert (summary["trend"] == "constant").all()


def test_a_planted_anisotropy_and_plane_come_back():
    rng, turn = np.random.default_rng(2), np.radians(60)
    lon, lat = rng.uniform(-3, 3, (2, 150))
    along, across = np.array([[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]]) @ [
        lon,
        lat,
    ]
    places = KM * np.radians(np.column_stack([along, 3 * across]))
    values = drawn(places, 300, 1.5, 10, rng) + rng.normal(0, 0.1, (150, 10))
    values += np.outer(lat, rng.normal(0, 2, 10))
    summary = krige([(-3, -3, 3, 3)], as_array(lon, lat, values)).summary.iloc[0]
    np.testing.assert_allclose(
        summary[["range", "anisotropy", "angle"]].tolist(), [300, 3, 60], 0.12
    )
    assert summary["trend"] == "linear"


@pytest.mark.parametrize("name", [*FIXED, "angle"])
def test_each_parameter_can_be_fixed_alone(name):
    value = (FIXED | {"anisotropy": 2, "angle": 30, "trend": "linear"})[name]
    points = scattered(60)
    points["t"] = np.sin(points.geometry.x * 1.1 - points.geometry.y) + 0.1 * points["t"]
    assert krige([BOX], points, **{name: value}).summary[name].item() == pytest.approx(value)


def test_the_summary_serves_as_options():
    points = scattered(80)
    field = krige(BOXES[:3], points)
    again = krige(BOXES[:3], points, **field.summary.iloc[0][[*FIXED, "angle"]])
    np.testing.assert_allclose(again.mean(error=True), field.mean(error=True), rtol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1, 273.15), (1e-9, 0), (-1e9, 1e12)])
def test_the_units_of_the_data_do_not_matter(scale, shift):
    points = scattered(60)
    plain = krige(BOXES[:3], points).mean(error=True)
    other = krige(BOXES[:3], points.assign(t=points["t"] * scale + shift)).mean(error=True)
    np.testing.assert_allclose((other - [shift, 0]) / [scale, abs(scale)], plain, atol=1e-5)


def test_the_gradient_of_the_likelihood():
    from geocub.kriging.covariance import AnisotropyFrame, Covariance
    from geocub.kriging.likelihood import KnownScale, Likelihood, sample_of
    from geocub.kriging.readings import Readings

    points = scattered(40)
    lonlat = np.resize(points.get_coordinates()[:35], (40, 2))
    readings = Readings.of(lonlat, np.empty((40, 0)), points[["t"]].to_numpy())
    terms, shape = (
        np.ones((35, 1)),
        Covariance(1.5, 0.05, 0.1, 2, 40, AnisotropyFrame(15, 45, False)),
    )
    for scale in KnownScale(), KnownScale(signal=2), KnownScale(noise=0.3):
        deviance = Likelihood(readings, sample_of(readings, terms), terms[:, :0], scale)
        found, metric = deviance(shape), shape.stretch().T @ shape.stretch()
        for name, slope in (
            ("nugget", found.by_nugget),
            ("range", -2 * (found.by_metric * metric).sum()),
        ):
            moved = (
                replace(shape, **{name: getattr(shape, name) * np.exp(h)}) for h in (1e-5, -1e-5)
            )
            assert np.subtract(*(deviance(one).value for one in moved)) / 2e-5 == pytest.approx(
                slope
            )


def test_the_geoid_is_averaged_better_than_by_thiessen_polygons():
    geoid, found = geocub.datasets.geoid(), []
    truth = frame(*BOXES).sphcub.mean(geoid, edges="planar").values
    x, y, shares = np.stack([lattice(box, 20) for box in BOXES], axis=1)
    for rng in map(np.random.default_rng, range(6)):
        lon, lat = rng.uniform([8, 38], [22, 52], (150, 2)).T
        values = geoid.interp(lon=("k", lon), lat=("k", lat)).values + rng.normal(0, 0.3, 150)
        nearest = KDTree(xyz(lon, lat)).query(xyz(x.ravel(), y.ravel()))[1].reshape(x.shape)
        kriged = krige(BOXES, stations(lon, lat, values)).mean(error=True).to_numpy().T
        found.append([*kriged, (values[nearest] * shares).sum(axis=1)])
    value, error, thiessen = np.swapaxes(found, 0, 1)
    assert np.linalg.norm(value - truth) < 0.85 * np.linalg.norm(thiessen - truth)
    assert 0.88 < np.mean(np.abs(value - truth) < 1.96 * error) < 0.99
