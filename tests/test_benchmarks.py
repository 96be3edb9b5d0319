import numpy as np
import pytest
from reference import xyz
from shapes import GLOBE, geod_area, series

from benchmarks import baseline, paper
from benchmarks.measure import mainland
from benchmarks.scale import island


def test_the_baseline_matches_moments_of_orthonormal_harmonics():
    nodes = series(GLOBE).sphcub.rule(8, compress=False)
    lon, lat, weights = nodes[["lon", "lat", "weight"]].to_numpy().T
    table = baseline.harmonics(lon, lat, 4)
    np.testing.assert_allclose(table.T * weights @ table, np.eye(25), atol=1e-13)
    kept, compressed = baseline.compress(lon, lat, weights, 4)
    assert len(kept) <= 25
    np.testing.assert_allclose(compressed @ table[kept], weights @ table, atol=1e-13)


def test_without_noise_the_experiment_finds_the_function():
    errors = paper.noise_trials(mainland("Australia"), 0.0, [121], 1)[0]
    assert errors["classical"] == errors["lasso"] < 1e-6


def test_a_coast_too_long_to_hold_at_once():
    coast = island(150_000)
    nodes = series(coast).sphcub.rule(10)
    assert len(nodes) <= 121 and (nodes["weight"] > 0).all()
    assert nodes["weight"].sum() == pytest.approx(geod_area(coast), rel=1e-11)
    # The integral of (x, y, z) is half the sum of each edge's angle times its unit normal.
    ring = xyz(*np.array(coast.exterior.coords).T)
    normals = np.cross(ring[:-1], np.diff(ring, axis=0))
    sines = np.sqrt((normals * normals).sum(axis=1))
    expected = (np.arcsin(sines) / sines) @ normals / 2
    found = nodes["weight"].to_numpy() @ xyz(nodes["lon"], nodes["lat"])
    assert np.abs(found - expected).max() < 1e-13 * nodes["weight"].sum()
