import numpy as np
from shapes import GLOBE, series

from benchmarks import baseline, paper
from benchmarks.measure import mainland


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
