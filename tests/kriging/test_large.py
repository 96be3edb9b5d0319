"""Networks too large for one matrix, against the exact solution."""

import numpy as np
import pytest
import xarray as xr
from networks import FIXED, frame, krige, scattered, stations

from geocub.kriging import networks

BOXES = [(15, 45, 20, 50), (14, 44, 16, 46), (12, 47, 12.5, 47.5), (19.5, 41, 21, 42)]
COUNT = 2100


@pytest.fixture(scope="module")
def pair():
    """Two steps, one with gaps, on a network with a crowded town: in subnets, and in one matrix."""
    town, land = scattered(600, (14, 44, 14.4, 44.3)), scattered(COUNT - 600, seed=1)
    lon, lat = np.vstack([town.get_coordinates(), land.get_coordinates()]).T
    values = np.repeat(np.append(town["t"], land["t"])[:, None], 2, axis=1)
    values[::4, 1] = np.nan
    data = xr.DataArray(values, {"lon": ("site", lon), "lat": ("site", lat)}, ("site", "step"))
    model = FIXED | {"smoothness": 0.5}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(networks, "EXACT", COUNT)
        exact = krige(BOXES, data, **model)
    divided = krige(BOXES, data, **model)
    assert len(divided._model.predictor.subnets[0]) > len(exact._model.predictor.subnets[0]) == 1
    return divided, exact, data


def assert_close(divided, exact):
    assert (np.abs(divided["value"] - exact["value"]) < 0.1 * exact["error"]).all()
    np.testing.assert_allclose(divided["error"], exact["error"], rtol=0.02)


@pytest.mark.xdist_group("subnets")
def test_subnets_give_the_exact_results(pair):
    divided, exact, data = pair
    places = scattered(200, seed=2)
    assert_close(divided.predict(places, error=True), exact.predict(places, error=True))
    assert_close(divided.mean(error=True), exact.mean(error=True))
    np.testing.assert_allclose(divided.summary["cv_rmse"], exact.summary["cv_rmse"], rtol=1e-3)
    weighted = (divided.weights().rename(station="site") * data).sum("site")
    np.testing.assert_allclose(weighted, divided.mean(), atol=1e-10)


@pytest.mark.xdist_group("subnets")
def test_there_are_no_seams(pair):
    """A seam would be a jump in the difference from the exact field, however small the step."""

    def jumps(line):
        return np.abs(np.diff(pair[0](*line.T) - pair[1](*line.T))).max(axis=0)

    line = np.linspace([8, 39], [22, 51], 1000)
    coarse = jumps(line)
    for k in np.argsort(coarse)[-10:]:
        assert jumps(np.linspace(line[k], line[k + 1], 50)).max() < 0.1 * coarse[k]


@pytest.mark.xdist_group("subnets")
def test_errors_hold_where_half_the_network_is_down(pair):
    data = pair[2].copy()
    data[:, 1] = data[:, 0].where(data["lat"] < 45)
    boxes, model = [(11, 47, 19, 50), (14, 44, 16, 46)], FIXED | {"smoothness": 0.5}
    divided = krige(boxes, data, **model).isel(step=1).mean(error=True)
    exact = krige(boxes, data[:, 1], **model).mean(error=True)
    assert (np.abs(divided["value"] - exact["value"]) < 0.5 * exact["error"]).all()
    assert (divided["error"] / exact["error"]).between(0.95, 1.3).all()


def test_too_many_stations_are_refused_at_once():
    lon, lat = np.random.default_rng(0).uniform(0, 50, (2, 250_001))
    with pytest.raises(ValueError, match="250,001 stations at one step, over the limit"):
        krige(BOXES, stations(lon, lat, lon))


def test_workers_change_nothing():
    regions, points = frame(*BOXES).sphcub, scattered(30)
    one, two = (regions.mean(points, error=True, edges="planar", n_jobs=n) for n in (1, 2))
    assert one.equals(two)
