import numpy as np
import pytest

from geocub.cubature.exchange import DualSimplex


def problem(rows, seed):
    """Columns, and a sum of them all with positive weights."""
    random = np.random.default_rng(seed)
    columns = random.normal(size=(rows, 3 * rows))
    return columns, columns @ random.random(3 * rows)


def search_for(columns, total, precision=np.float64):
    return DualSimplex(np.column_stack([columns, 2.0**-50 * total]).astype(precision))


@pytest.mark.parametrize("rows", [1, 20, 300])
def test_the_chosen_columns_have_positive_weights(rows):
    columns, total = problem(rows, 0)
    search = search_for(columns, total)
    assert search.run()
    weights = np.linalg.solve(columns[:, search.kept], total)
    assert (weights > 0).all()
    np.testing.assert_allclose(search.weights / search.weights.sum(), weights / weights.sum())


def test_a_search_goes_on_from_corrected_weights():
    columns, total = problem(40, 1)
    search, other = search_for(columns, total, np.float32), columns @ np.ones(120)
    assert search.run()
    search.weights[:] = np.linalg.solve(columns[:, search.kept], other)
    assert search.weights.min() < 0 and search.run()
    assert (np.linalg.solve(columns[:, search.kept], other) > 0).all()


def test_a_sum_outside_the_cone_has_no_solution():
    columns, total = problem(10, 2)
    columns[0], total[0] = np.abs(columns[0]), -1.0
    assert not search_for(columns, total).run()
