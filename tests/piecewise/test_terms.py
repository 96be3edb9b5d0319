"""The terms of a tile and its ridge regression, against closed forms and plain linear algebra."""

from math import factorial

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from geocub.piecewise.regression import posterior, ridge_fit
from geocub.piecewise.zernike import disc_rule, evaluate, term_count, zernike


def textbook_zernike(n, m, x, y):
    radius, angle, order = np.hypot(x, y), np.arctan2(y, x), abs(m)
    radial = sum(
        (-1) ** k
        * factorial(n - k)
        * radius ** (n - 2 * k)
        / (factorial(k) * factorial((n + order) // 2 - k) * factorial((n - order) // 2 - k))
        for k in range((n - order) // 2 + 1)
    )
    wave = np.sin(order * angle) if m < 0 else np.cos(order * angle)
    return np.sqrt((n + 1) * (2 if m else 1)) * radial * wave


def test_the_terms_are_zernike_polynomials():
    xy = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 50))
    expected = [textbook_zernike(n, m, *xy) for n in range(13) for m in range(-n, n + 1, 2)]
    np.testing.assert_allclose(zernike(xy, 12), expected, atol=1e-11)
    np.testing.assert_allclose(evaluate(np.eye(91), xy, 12), expected, atol=1e-9)


@pytest.mark.parametrize("degree", [0, 1, 16, 25])
def test_the_terms_are_orthonormal_on_the_disc(degree):
    nodes, weights = disc_rule(degree)
    terms = zernike(nodes, degree)
    np.testing.assert_allclose(terms * weights @ terms.T, np.eye(term_count(degree)), atol=1e-13)


def centred_problem(count, modes):
    random = np.random.default_rng(1)
    design, values = random.normal(size=(count, modes)), random.normal(size=(count, 2))
    return design - design.mean(axis=0), values - values.mean(axis=0)


@pytest.mark.parametrize(("count", "modes"), [(12, 30), (30, 12), (2, 5), (5, 1), (5, 2)])
def test_a_ridge_fit_solves_the_normal_equations(count, modes):
    design, values = centred_problem(count, modes)
    expected = np.linalg.solve(design.T @ design + 0.3 * np.eye(modes), design.T @ values)
    np.testing.assert_allclose(ridge_fit(design, values, np.array([0.3])).amplitudes, expected.T)


@pytest.mark.parametrize(("count", "modes"), [(12, 30), (30, 12)])
def test_the_evidence_is_the_likelihood_of_the_contrasts(count, modes):
    design, values = centred_problem(count, modes)
    contrasts = np.linalg.svd(np.ones((count, 1)))[0][:, 1:].T
    data, expected = contrasts @ values[:, 0], []
    for smoothing in 0.1, 30.0:
        shape = contrasts @ design @ design.T @ contrasts.T + smoothing * np.eye(count - 1)
        scale = data @ np.linalg.solve(shape, data) / (count - 1)
        expected.append(multivariate_normal(cov=scale * shape).logpdf(data))
    evidence = [ridge_fit(design, values, np.array([s])).evidence[0] for s in (0.1, 30.0)]
    assert np.diff(evidence) == pytest.approx(np.diff(expected), rel=1e-9)


@pytest.mark.parametrize(("count", "modes"), [(12, 30), (30, 12)])
def test_leaving_out_in_closed_form_is_refitting(count, modes):
    random = np.random.default_rng(2)
    terms, values = random.normal(size=(count, modes)), random.normal(size=count)
    weights, with_constant = random.uniform(0.5, 2, count), np.column_stack([np.ones(count), terms])

    def residuals(weights):
        normal = with_constant.T * weights @ with_constant + np.diag([0] + [0.3] * modes)
        return values - with_constant @ np.linalg.solve(normal, with_constant.T * weights @ values)

    left_out = [residuals(weights * (np.arange(count) != k))[k] for k in range(count)]
    roots = np.sqrt(weights)
    design, data = (
        (array - np.average(array, 0, weights)) * roots[:, None]
        for array in (terms, values[:, None])
    )
    probes = random.normal(size=(modes, 5))
    centred = probes - np.average(terms, 0, weights)[:, None]
    misses, freedom, variances = posterior(design, data, roots, np.array([0.3]), centred)
    np.testing.assert_allclose((misses / freedom)[:, 0] / roots, left_out, rtol=1e-8)
    normal = with_constant.T * weights @ with_constant + np.diag([0] + [0.3] * modes)
    probes = np.vstack([np.ones(5), probes])
    exact = 0.3 * np.diag(probes.T @ np.linalg.solve(normal, probes))
    np.testing.assert_allclose(variances[:, 0], exact, rtol=1e-8)
