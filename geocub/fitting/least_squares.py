"""Fitting one polynomial to the points or cells of one feature.

Data do not come at the nodes of a rule, so the coefficients are found by least squares, with a
penalty on bending. This module chooses the basis and the degree, and sums up the errors. A degree's
*score* estimates its squared error on data that were left out, so less is better.
"""

import numpy as np

from geocub.cubature.basis import term_count
from geocub.cubature.gauss import GaussBase
from geocub.cubature.rule import Rule
from geocub.cubature.weighting import WeightedBase
from geocub.fitting.bending import Penalty
from geocub.fitting.model import FeatureFit, FitOptions, finite_median, shrunk_polynomial
from geocub.fitting.observations import Observations
from geocub.fitting.orthonormal import (
    Orthonormal,
    orthonormal_on,
    orthonormal_on_region,
)
from geocub.fitting.smoothing import Solution, solve
from geocub.geometry import sphere
from geocub.geometry.area import patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.triangulation import triangulate
from geocub.samples.gaps import folds_of, remoteness
from geocub.samples.table import Samples
from geocub.support.arrays import Array

# The degrees that n="auto" tries, up to the first with as many terms as there are sites.
AUTO_DEGREES = (0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20)
# With smoothing, a spare degree does little harm and a missing one much. So the choice is the
# lowest degree whose score, and every higher one's, is within this factor of the highest degree's.
AS_GOOD = 1.01
# Data in one cube of this share of the region's size form a site.
SITE_SIZE = 1 / 200
# A basis that is this many times larger at some datum than on the region is rebuilt to reach it.
OVERREACH = 30


def _root_mean(squares: Array) -> float:
    squares = squares[~np.isnan(squares)]
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan


def _working_basis(
    terms: Orthonormal, sample: Rule, data: Observations
) -> tuple[Orthonormal, Rule]:
    """The basis to fit in: the region's own, unless cell centres lie well outside the region.

    Then it is built on the region widened by their distance, where it is bounded at every datum.
    ``sample`` is a small rule on the region, and the rule returned is one for the chosen basis.
    """
    nodes, distance = data.furthest(data.used, sample.nodes, 2000)
    if not len(distance):
        return terms, sample
    sizes = np.linalg.norm(terms(nodes), axis=0)
    outside = ~(sizes <= OVERREACH * np.linalg.norm(terms(sample.nodes), axis=0).max())
    if not outside.any():
        return terms, sample
    shifts = np.random.default_rng(0).uniform(-1, 1, (3, 3 * len(sample)))
    shifted = np.tile(sample.nodes, 3) + 1.2 * distance[outside].max() * shifts
    widened = Rule(sphere.normalised(shifted), np.tile(sample.weights, 3) / 3)
    return orthonormal_on(widened, terms.degree)


def _degrees_to_try(degree: int | None, sites: int) -> list[int]:
    if degree is not None:
        return [degree]
    count = 1 + sum(term_count(candidate) < sites for candidate in AUTO_DEGREES)
    return list(AUTO_DEGREES[:count])


def _first_settled(scores: Array) -> int:
    """The position of the first score that is exact, or else from which they no longer change."""
    if (scores == 0).any():
        return int(np.argmin(scores))
    changing = np.abs(np.log(scores / scores[-1])) > np.log(AS_GOOD)
    return int(np.flatnonzero(changing).max(initial=-1)) + 1


def _best_solution(
    terms: Orthonormal,
    region: Rule,
    area: float,
    data: Observations,
    degrees: list[int],
    smoothing: float | None,
) -> tuple[int, Solution]:
    """The degree that the scores choose, and its solution. Slices without data are NaN.

    ``terms`` is the basis, of the highest of the ``degrees`` to try. ``region`` is a small rule on
    the region, and ``area`` is in steradians. A ``smoothing`` of None is chosen from the data.
    """
    penalty = Penalty.on(terms, region, area) if data.used.any() else None
    solutions = {n: Solution.blank(term_count(n), data.samples.layout.slices) for n in degrees}
    for rows, slices in data.samples.alike_slices():
        assert penalty is not None
        sites, design = data.sites(rows), data.design(terms, rows, slices)
        bending = penalty.factor(sites)
        folds = None if data.samples.are_cells else folds_of(sites, region.nodes, region.weights)
        for n, solution in solutions.items():
            count = term_count(n)
            leading = bending[: count - 1, : count - 1]
            solution.fill(slices, solve(design.up_to(count), leading, smoothing, folds))
    scores = np.array([np.nansum(solution.score) for solution in solutions.values()])
    chosen = degrees[_first_settled(scores)]
    return chosen, solutions[chosen]


def _change_of_basis(terms: Orthonormal, working: Orthonormal, sample: Rule) -> Array:
    """The matrix that takes coefficients of the ``working`` terms to those of ``terms``."""
    roots = np.sqrt(sample.weights)
    target, source = ((basis(sample.nodes) * roots).T for basis in (terms, working))
    return np.linalg.lstsq(target, source, rcond=None)[0]


def fit_samples(
    patches: Patches, samples: Samples, measure: Measure, options: FitOptions
) -> FeatureFit:
    """Fit one feature's data. Slices with the same missing data share their factorisations.

    The basis is orthonormal on the ``patches`` in the area ``measure``. Returns the polynomial, its
    row of the summary, and the share of the area that is far from any datum.
    """
    mesh, area = triangulate(patches), float(patch_areas(patches, Measure()).sum())
    data = Observations.of(samples, mesh.origin, SITE_SIZE * np.sqrt(area))
    used = data.used
    sites = data.sites(used)
    degrees = _degrees_to_try(options.degree, sites.shape[1])
    base = WeightedBase(GaussBase(mesh, 2 * degrees[-1], patches.has_several_parts), measure)
    terms, sample = orthonormal_on_region(base, degrees[-1])
    working, region = _working_basis(terms, sample, data)
    degree, solution = _best_solution(working, region, area, data, degrees, options.smoothing)

    widened, terms, working = working is not terms, terms.up_to(degree), working.up_to(degree)
    change = _change_of_basis(terms, working, sample) if widened else np.eye(term_count(degree))
    classical, variances = (change @ solution.coefficients).T, (change**2 @ solution.variances).T
    polynomial, summary = shrunk_polynomial(
        mesh.origin, terms, options.shrinkage, classical, variances
    )

    # What a filter or threshold adds to the misfit, it adds to the error of prediction too.
    unshrunk, added = data.mse(working, solution.coefficients.T), np.zeros(len(classical))
    if widened:  # The shrunk fit cannot be evaluated far outside, so it is compared on the region.
        added = ((polynomial.coefficients - classical) ** 2).sum(axis=1) * polynomial.constant**2
    elif options.shrinkage.method != "classical":
        added = data.mse(working, polynomial.coefficients) - unshrunk
    summary |= {
        "used": int(used.sum()),
        "dropped": int((~used).sum()) + samples.strays,
        "rmse": _root_mean(unshrunk + added),
        "cv_rmse": _root_mean(solution.cv_mse + np.maximum(added, 0)),
        "smoothing": finite_median(solution.smoothing),
    }
    if not used.any() or (samples.are_cells and used.all()):
        return FeatureFit(polynomial, summary)
    far = remoteness(sample.nodes, sites, area)[0] > 1
    return FeatureFit(polynomial, summary, float(np.average(far, weights=sample.weights)))
