import numpy as np
import pytest
from reference import ears
from shapely import box
from shapes import GLOBE, degrees, largest, series

import geocub
from geocub.cubature.construction import RuleOptions
from geocub.cubature.rule import Rule
from geocub.fields.shrinkage import Shrinkage
from geocub.fitting.hyperinterpolation import fit_stack
from geocub.geometry.crs import Measure
from geocub.geometry.regions import regions_of
from geocub.geometry.sphere import to_local
from geocub.support.parallel import one_blas_thread

METHODS = ("classical", "filtered", "lasso", "hybrid", "hard", "tikhonov")


def f1(x, y, z):
    return 1 + x + y**2 + x**2 * y + x**4 + y**5 + (x * y * z) ** 2


def smooth(x, y, z):
    return np.exp(x**6 * np.cos(y + 2 * z))


@pytest.fixture(scope="module")
def australia(world):
    return series(largest(world.geometry["Australia"]))


@pytest.fixture(scope="module")
def inside(australia):
    nodes = australia.sphcub.rule(30, compress=False)[::5]
    return nodes["lon"].to_numpy(), nodes["lat"].to_numpy(), 5 * nodes["weight"].to_numpy()


def fit_of(frame, function, n, **options):
    return frame.sphcub.hyperinterpolate(function, n, coords="xyz", **options)


@pytest.mark.parametrize(("n", "allowed"), [(10, 1e-11), (15, 1e-6)])
@pytest.mark.parametrize("name", ["Australia", "Chile", "Luxembourg"])
def test_the_basis_is_orthonormal_under_an_independent_rule(world, name, n, allowed):
    points, weights = ears(world.geometry[name], 2 * n + 4)
    basis = fit_of(world.loc[[name]], f1, n).basis(*degrees(points).T.astype(float))
    gram = basis.T * weights.astype(float) @ basis
    assert np.abs(gram - np.eye((n + 1) ** 2)).max() < allowed


@pytest.mark.parametrize("n", [6, 10, 16])
def test_a_polynomial_is_reproduced(australia, inside, n):
    lon, lat, _ = inside
    fit, expected = fit_of(australia, f1, n), f1(*geocub.to_xyz(lon, lat))
    np.testing.assert_allclose(fit(lon, lat), expected, rtol=1e-12)
    assert fit.integral()[0] == pytest.approx(
        australia.sphcub.integrate(f1, coords="xyz")[0], rel=1e-13
    )
    assert fit.mean()[0] == pytest.approx(australia.sphcub.mean(f1, coords="xyz")[0], rel=1e-13)
    assert np.abs(fit.coefficients.where(fit.coefficients["degree"] > 6, 0)).max() < 1e-14


def test_the_filter_keeps_half_the_degree(australia, inside):
    lon, lat, _ = inside
    fit = fit_of(australia, f1, 12, method="filtered")
    np.testing.assert_allclose(fit(lon, lat), f1(*geocub.to_xyz(lon, lat)), rtol=1e-12)


@pytest.mark.parametrize(
    "geometry", [box(0, 0, 5, 5) | box(70, 20, 70.05, 20.05), GLOBE, box(9, 9, 9.001, 9.001)]
)
def test_far_islets_the_globe_and_a_parcel(geometry):
    frame = series(geometry)
    nodes = frame.sphcub.rule(7)
    found = fit_of(frame, f1, 8).predict(nodes)
    np.testing.assert_allclose(found, f1(*geocub.to_xyz(nodes["lon"], nodes["lat"])), atol=1e-9)


def test_the_function_is_called_once_at_the_nodes_of_the_doubled_rule(world):
    frame, calls = world.loc[["Fiji", "Peru"]], []
    frame.sphcub.hyperinterpolate(lambda lon, lat: calls.append(lon) or lat, 3)
    nodes = frame.sphcub.rule(6, per="feature")
    assert [list(lon) for lon in calls] == [list(nodes.loc[name, "lon"]) for name in frame.index]


def test_each_method_follows_its_formula(australia):
    def coefficients(**options):
        return fit_of(australia, smooth, 6, **options).coefficients.values[0]

    plain, mu, lam = coefficients(), np.linspace(1, 3, 49), 1e-5
    ratio = np.floor(np.sqrt(np.arange(49))) / 6
    gain = np.where(ratio <= 0.5, 1, np.sin(np.pi * ratio) ** 2)
    soft = np.maximum(0, plain - lam * mu) + np.minimum(0, plain + lam * mu)
    expected = {
        "lasso": soft,
        "hybrid": gain * soft,
        "hard": plain * (abs(plain) > lam * mu),
        "tikhonov": plain / (1 + lam * mu**2),
    }
    for method, values in expected.items():
        np.testing.assert_allclose(coefficients(method=method, lam=lam, mu=mu), values, atol=1e-17)
    np.testing.assert_allclose(coefficients(method="filtered"), gain * plain, atol=1e-17)
    own = coefficients(method="filtered", filter=lambda x: 1 if x < 0.6 else 0.25)
    np.testing.assert_allclose(own, np.where(ratio < 0.6, 1, 0.25) * plain)
    summary = fit_of(australia, smooth, 6, method="lasso", keep=7).summary.loc[0]
    assert (summary["nonzero"], summary["lam"]) == (7, np.sort(abs(plain))[-8])


def fit_values(placed, values, degree, shrinkage):
    stack = Rule(placed.rule.nodes[None], placed.rule.weights[None])
    return fit_stack(stack, placed.origin[None], values[None, None], degree, shrinkage)[0]


def noise_errors(frame, inside, level, trials, choices):
    lon, lat, weights = inside
    truth, errors = smooth(*geocub.to_xyz(lon, lat)), np.zeros(len(choices))
    built = RuleOptions(20, Measure()).build(regions_of(frame, None).patches)
    clean, nodes = smooth(*geocub.to_xyz(*built.lonlat())), to_local(lon, lat, built.origin)
    basis = fit_values(built, clean, 10, Shrinkage()).polynomial.terms(nodes)
    for seed in range(trials):
        random, count = np.random.default_rng(seed), len(clean)
        noise = random.normal(0, level, count) + random.uniform(-level, level, count) * (
            random.random(count) < 0.5
        )
        for number, choice in enumerate(choices):
            found = fit_values(built, clean + noise, 10, choice).polynomial.coefficients[0] @ basis
            errors[number] += np.sqrt(weights @ (found - truth) ** 2) / trials
    return errors


def test_the_noise_experiment(australia, inside):
    choices = [Shrinkage(method, keep=19) for method in METHODS[:4]] + [
        Shrinkage(method) for method in METHODS[2:]
    ]
    with one_blas_thread():
        loud = noise_errors(australia, inside, 0.25, 50, choices)
        quiet = noise_errors(australia, inside, 0.025, 10, [choices[0], choices[5]])
    assert (loud[:4] <= [0.080, 0.071, 0.034, 0.033]).all()
    assert (np.diff(loud[:4]) < 0).all()
    assert loud[5] <= 1.2 * loud[3]
    assert (loud[4:] < loud[0]).all()
    assert quiet[1] < quiet[0]


def test_the_operator_norm(australia, inside):
    assert fit_of(australia, f1, 0).operator_norm()[0] == pytest.approx(1)
    fit, nodes = fit_of(australia, f1, 5), australia.sphcub.rule(10)
    corners = australia.get_coordinates()
    points = fit.basis(np.append(inside[0], corners["x"]), np.append(inside[1], corners["y"]))
    kernel = points @ fit.basis(nodes["lon"], nodes["lat"]).T
    assert fit.operator_norm()[0] == pytest.approx(
        (abs(kernel) @ nodes["weight"].values).max(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("n", "options", "words"),
    [
        (26, {}, "limit of 25"),
        ("auto", {}, "grids and points"),
        (3, {"method": "ridge"}, "Use one of"),
        (3, {"method": "lasso", "lam": 1, "keep": 3}, "one of them"),
        (3, {"method": "lasso", "lam": -1}, "lam"),
        (3, {"method": "lasso", "mu": [1, 2]}, "mu"),
        (3, {"lam": 1}, "no λ"),
    ],
)
def test_bad_options(australia, n, options, words):
    with pytest.raises(ValueError, match=words):
        fit_of(australia, f1, n, **options)
