"""Grids whose tiles share their factorisations, against the same grids fitted tile by tile."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from landscapes import PROBES, fit, gridded, rms, rough
from networks import stations
from shapes import series

from geocub.piecewise import data_refinement, stencils

COAST = series(shapely.Point(5, 5).buffer(6) & shapely.box(0, 0, 10, 10))
INLAND = PROBES[:, np.hypot(*(PROBES - 5)) < 5.9]


def noisy_grid(crs):
    grid = gridded(rough, 0.125)
    if crs != 4326:
        x, y = np.linspace(1.4e5, 1.31e6, 80), np.linspace(-2e4, 1.14e6, 90)
        lonlat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
            *np.meshgrid(x, y)
        )
        grid = xr.DataArray(rough(*lonlat), {"y": y, "x": x}, ("y", "x"))
    grid[30:38, 40:47] = np.nan
    return grid + np.random.default_rng(0).normal(0, 0.05, grid.shape)


@pytest.fixture(scope="module", params=[4326, 32631])
def both_ways(request):
    grid, shared = noisy_grid(request.param), []

    def counted(stack, *rest):
        shared.append(len(stack.tiles))
        return original(stack, *rest)

    with pytest.MonkeyPatch.context() as patch:
        original = data_refinement._fit_stack
        patch.setattr(data_refinement, "_fit_stack", counted)
        fast = fit(grid, COAST, grid_crs=request.param, n_jobs=1)
        patch.setattr(stencils, "FEWEST_SHARING", 10**9)
        slow = fit(grid, COAST, grid_crs=request.param, n_jobs=1)
    assert sum(shared) > len(fast.tiles) / 2
    return fast, slow


def test_sharing_is_as_accurate_and_as_sure(both_ways):
    places = stations(*INLAND, INLAND[0]).geometry
    fast, slow = (field.predict(places, error=True) for field in both_ways)
    misses = fast["value"] - rough(*INLAND)
    assert rms(misses) < 1.05 * rms(slow["value"] - rough(*INLAND))
    assert fast["error"].median() == pytest.approx(slow["error"].median(), rel=0.1)
    assert 0.9 < np.mean(np.abs(misses) < 1.96 * fast["error"]) < 0.985


def test_no_seam_shows_at_a_gap_or_a_coast(both_ways):
    lon, step = np.arange(0.01, 9.99, 1e-4), 1e-4
    fast, slow = (np.abs(np.diff(field(lon, 4.2), 2)).max() / step**2 for field in both_ways)
    assert fast < 2 * slow


def test_means_over_any_frame_are_right_to_a_ten_thousandth(both_ways):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    lon, lat = 4 + 2 * nodes, 5 + 3 * nodes[:, None]
    values = both_ways[0](lon, lat)
    expected = np.average(values, weights=np.outer(weights, weights) * np.cos(np.radians(lat)))
    found = series(shapely.box(2, 2, 6, 8)).sphcub.mean(both_ways[0], edges="planar")
    assert found.item() == pytest.approx(expected, abs=1e-4 * values.std())
