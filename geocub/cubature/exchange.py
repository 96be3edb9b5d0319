"""The fast way to compress: start from Fekete nodes, and exchange those with negative weights.

Products of two polynomials of half the degree span the polynomials of degree n. So with v(x) the
terms of a half-degree basis, a rule is exact if Σ wᵢ v(xᵢ) v(xᵢ)ᵀ is the region's Gram matrix.
That costs a quarter of what a basis of full degree does, and drifts far less. For an odd n the
basis has degree (n + 1) / 2, and the Gram matrix keeps only the rows of the terms of lower degree.

A few candidate nodes for each term are drawn by their leverage (see `basis`). Among them, LU
factorisation picks those of nearly greatest volume (Sommariva and Vianello's approximate Fekete
points, 2009). Most of their interpolatory weights are positive, and the dual simplex method
exchanges the rest away. That choice is first tried in single precision; the weights and their check
are always in double.

Everything here works on a stack of regions, and ``values`` has shape (regions, terms, nodes).
LAPACK and the simplex take the regions one at a time.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from geocub.cubature.basis import (
    Basis,
    arnoldi,
    basis_samples,
    cache_slices,
    capped,
    gram_and_leverage,
    stratified,
    term_count,
)
from geocub.cubature.recombination import tableau_of
from geocub.cubature.ridges import nan_to_inf, ridge_errors
from geocub.cubature.rule import Rule
from geocub.support.arrays import Array, take_rows

# Countries take 20 simplex steps at degree 10 and 100 at degree 20. A search that has taken as many
# steps as there are rows, and these few more, is wandering.
SPARE_STEPS = 30
# From this many rows on, a step compares several columns and takes the one that leaves the least
# negative weight. That takes a half to a quarter of the steps, but makes each three times dearer.
LOOK_AHEAD_FROM = 250
COLUMNS_COMPARED = 16
# A pivot under this share of the largest would magnify rounding errors.
LEAST_PIVOT = 0.2

# At each try: the candidates for each term, the power by which half of them crowd corners and
# islets, and the precision in which nodes are chosen. At degree 10 the first try settles 98% of all
# islands and 75% of the countries with several.
TRIES = ((3, 0.0, np.float32), (7, 0.5, np.float64))
# Single precision can take a small negative weight for positive. The search then goes on from the
# accurate weights, up to this many times in all.
SEARCHES = 4
# The moments go through the factorisation as one more column, scaled so that it is never a pivot.
MOMENT_SCALE = 2.0**-50
# The error bound is 0.4 to 20 times the basis's drift, so more drift than this many goals is fatal.
HOPELESS_DRIFT = 3
# With more base nodes than this for each term, the drift is measured before their Gram matrix.
MANY_NODES = 150


def products(a: Array, b: Array, rows: int) -> Array:
    """Square the scalar product of each column of ``a`` with each column of ``b``.

    One of the two factors sums over only the first ``rows`` terms, which matters for an odd degree.
    Shapes (..., terms, i) and (..., terms, j) give (..., i, j).
    """
    scalar = a.mT @ b
    scalar *= scalar if rows == a.shape[-2] else a[..., :rows, :].mT @ b[..., :rows, :]
    return scalar


def quadratic_forms(gram: Array, vectors: Array) -> Array:
    """Compute uᵀ G u for each column u of ``vectors``: the integrals of its `products`."""
    return np.einsum("...ij,...ij->...j", gram @ vectors, vectors[..., : gram.shape[-2], :])


@lru_cache(maxsize=8)
def probes(terms: int, count: int, seed: int) -> Array:
    """Draw fixed random vectors, shape (terms, count), whose `products` span the polynomials."""
    return np.random.default_rng(seed).standard_normal((terms, count), np.float32).astype(float)


class WeightSolver:
    """Finds the weights at fixed nodes that give a Gram matrix, by least squares on its entries.

    There are far more entries than nodes, so their rounding errors average out. Results have shape
    (regions, nodes), and are NaN where the nodes do not determine the weights.
    """

    def __init__(self, values: Array, gram: Array) -> None:
        self._values, self._gram, self._factors = values, gram, []
        for region in values:
            normal_matrix = products(region, region, gram.shape[1])
            factor, failed = lapack.dpotrf(normal_matrix.T, lower=1, clean=0, overwrite_a=1)
            self._factors.append(np.full_like(factor, np.nan) if failed else factor)

    def _solve(self, gram: Array) -> Array:
        pairs = zip(self._factors, quadratic_forms(gram, self._values), strict=True)
        return np.array([lapack.dpotrs(factor, side, 1)[0] for factor, side in pairs])

    def correction(self, weights: Array, values: Array) -> Array:
        """Solve for the change in ``weights`` that they need if the basis has these ``values``.

        For any polynomial p, the rule errs by Σ changeᵢ p(xᵢ). So with values whose rounding errors
        were drawn afresh, Σ |changeᵢ| bounds the error over max|p|, the basis's drift included.
        """
        rows = self._gram.shape[1]
        return self._solve(self._gram - (values[:, :rows] * weights[:, None]) @ values.mT)

    def weights(self) -> Array:
        """Solve the normal equations, and refine once since they square the condition number."""
        weights = self._solve(self._gram)
        return weights + self.correction(weights, self._values)


class DualSimplex:
    """The search for a positive solution of A w = b, given ``columns`` = [A, b].

    b must be scaled so small that it is never a pivot. ``columns`` is overwritten. At any time
    ``kept`` lists the columns chosen, one for each row, and ``weights`` has their entries of w up
    to a common factor. In cubature a column of A holds the values of some polynomials at one
    candidate node, b their integrals, and w the nodes' weights.

    LU factorisation picks a first set of columns, of nearly greatest volume. Each step of the dual
    simplex method then exchanges the column with the most negative weight for a spare one.

    The *tableau* writes each spare column in terms of the kept ones, and a step changes it by a
    matrix of rank one. A large tableau does not fit the cache, and a step reads only one row and a
    few columns of it. So the tableau is left as it is, and the changes are kept beside it as pairs
    of vectors.
    """

    def __init__(self, columns: Array) -> None:
        self.kept, self._spare, tableau = tableau_of(columns, overwrite=True)
        self.weights, self._tableau = tableau[:, -1] / np.abs(tableau[:, -1]).max(), tableau[:, :-1]
        rows, count = self._tableau.shape
        solvable = self._spare[-1] == columns.shape[1] - 1
        self._step, self._most_steps = 0, rows + SPARE_STEPS if solvable and count else 0
        # After k steps the tableau is ``_tableau - _left[:k].T @ _right[:k]``.
        self._left = np.empty((self._most_steps, rows), tableau.dtype)
        self._right = np.empty((self._most_steps, count), tableau.dtype)

    def run(self) -> bool:
        """Exchange columns until all the weights are positive, and say whether they now are.

        The caller may then put more accurate values into ``weights``, and run again.
        """
        tableau, left, right, weights = self._tableau, self._left, self._right, self.weights
        looks_ahead = len(weights) >= LOOK_AHEAD_FROM and tableau.shape[1] > COLUMNS_COMPARED
        for step in range(self._step, self._most_steps):
            row = weights.argmin()
            deficit = weights.item(row)
            if deficit > 0:
                self._step = step
                return True
            entries = np.subtract(tableau[row], left[:step, row] @ right[:step], out=right[step])
            entering = entries.argmin()
            if not entries.item(entering) < 0:
                break
            if looks_ahead:
                tried = entries.argpartition(COLUMNS_COMPARED)[:COLUMNS_COMPARED]
                tried = tried[entries[tried] <= LEAST_PIVOT * entries[entering]]
                options = tableau[:, tried].T - right[:step, tried].T @ left[:step]
                negative = np.minimum(weights - options * (deficit / entries[tried, None]), 0)
                best = np.vecdot(negative, negative).argmin()
                entering, column = tried[best], options[best]
            else:
                column = tableau[:, entering] - right[:step, entering] @ left[:step]
            pivot = entries.item(entering)
            column[row], entries[entering] = pivot - 1.0, pivot + 1.0
            weights -= deficit * np.divide(column, pivot, out=left[step])
            self.kept[row], self._spare[entering] = self._spare[entering], self.kept[row]
        self._step = self._most_steps
        return False


def _drift(basis: Basis, nodes: Array) -> Array:
    """Measure for each region the largest share by which rounding changes the terms at a node."""
    values = basis(nodes)
    change = basis.redrawn(nodes) - values
    return (np.linalg.norm(change, axis=1) / np.linalg.norm(values, axis=1)).max(axis=1)


def _candidates(leverage: Array, weights: Array, count: int, crowding: float) -> Array:
    """Draw nodes by their leverage, which is the density of Fekete points at half the degree."""
    if crowding:
        crowded = capped(leverage * (leverage / np.maximum(weights, 1e-300)) ** crowding, count)
        leverage = leverage + crowded * (leverage.sum(axis=1) / crowded.sum(axis=1))[:, None]
    return stratified(leverage, count)


def _searches(values: Array, gram: Array, degree: int, precision: type) -> list[DualSimplex]:
    """Set up each region's search among candidates at which the basis has these ``values``.

    ``values`` has shape (regions, terms, candidates), and ``gram`` holds each region's Gram matrix.
    ``precision`` is the float type to search in. Returns one search for each region, not yet run.
    """
    _, terms, count = values.shape
    vectors = probes(terms, term_count(degree), count)
    moments, vectors = quadratic_forms(gram, vectors), vectors.astype(precision)
    padded, searches = np.zeros((terms, count + 1), precision), []
    for region_values, region_moments in zip(values, moments, strict=True):
        padded[:, :count] = region_values
        columns = products(vectors, padded, gram.shape[1])
        columns[:, count] = MOMENT_SCALE * region_moments
        searches.append(DualSimplex(columns))
    return searches


def _compress_candidates(
    basis: Basis, nodes: Array, gram: Array, degree: int, precision: type
) -> tuple[Array, Array, Array]:
    """Return the candidates kept, their weights, and a bound on the error for any polynomial.

    ``nodes`` (regions, 3, candidates) are the candidates, ``gram`` holds each region's Gram matrix,
    and ``precision`` is the float type to search in. The indices kept and the weights have shape
    (regions, (degree + 1)²). The bounds have shape (regions,), and are infinite where no positive
    weights were found.
    """
    values = basis(nodes)
    squares = np.einsum("rij,rij->rj", values, values)
    values *= 1 / np.sqrt(squares)[:, None]
    searches = _searches(values, gram, degree, precision)
    kept = np.zeros((len(nodes), term_count(degree)), dtype=int)
    weights, errors = np.zeros(kept.shape), np.full(len(nodes), np.inf)
    pending = np.arange(len(nodes))
    for _ in range(SEARCHES):
        pending = pending[np.array([searches[region].run() for region in pending], dtype=bool)]
        if not len(pending):
            break
        # Where all are pending, as they mostly are at first, a slice saves copying them.
        selection = slice(None) if len(pending) == len(nodes) else pending
        kept[pending] = chosen = np.array([searches[region].kept for region in pending])
        sizes = take_rows(squares[selection], chosen)
        redrawn = basis[selection].redrawn(take_rows(nodes[selection], chosen))
        redrawn *= 1 / np.sqrt(sizes)[:, None]
        solver = WeightSolver(take_rows(values[selection], chosen), gram[selection])
        solved = solver.weights()
        weights[pending], positive = solved / sizes, (solved > 0).all(axis=1)
        bounds = np.abs(solver.correction(solved, redrawn) / sizes).sum(axis=1)
        errors[pending] = np.where(positive, bounds, np.inf)
        for region, accurate in zip(pending[~positive], solved[~positive], strict=True):
            searches[region].weights[:] = accurate
        pending = pending[~positive]
    return kept, weights, nan_to_inf(errors)


def exchange(stack: Rule, degree: int, goals: Array) -> tuple[Rule, Array]:
    """Compress a stack of rules to (degree + 1)² nodes each.

    Also returns each rule's error over area times max|p|. That is infinite where no positive rule
    was found, or where float64 plainly could not meet the region's entry in ``goals``.
    """
    terms, half, area = term_count(degree), (degree + 1) // 2, stack.weights.sum(axis=1)[:, None]
    kept, weights = np.zeros((len(area), terms), dtype=int), np.zeros((len(area), terms))
    errors, sample = np.full(len(area), np.inf), basis_samples(stack, half)
    # A region with no positive rule is carried along to the end, whatever its numbers become.
    with np.errstate(all="ignore"):
        basis, steady = arnoldi(sample, half), np.ones(len(area), dtype=bool)
        if len(stack) > MANY_NODES * terms:
            steady = _drift(basis, sample.nodes) <= HOPELESS_DRIFT * goals
        if not steady.any():
            return Rule(take_rows(stack.nodes, kept), weights), errors
        whitened, shares = basis.coordinates(stack.nodes), stack.weights / area
        gram, leverage = gram_and_leverage(basis, whitened, shares)
        gram = gram[:, : term_count(degree // 2)]
        pending = np.flatnonzero(steady & np.isfinite(leverage.sum(axis=1)))
        for per_term, crowding, precision in TRIES:
            if not len(pending):
                break
            selection = slice(None) if len(pending) == len(area) else pending
            candidates = _candidates(
                leverage[selection], shares[selection], per_term * terms, crowding
            )
            nodes = take_rows(stack.nodes[selection], candidates)
            bases, grams = basis[selection], gram[selection]
            results = [
                _compress_candidates(bases[batch], nodes[batch], grams[batch], degree, precision)
                for batch in cache_slices(len(pending), gram.shape[2] * candidates.shape[1])
            ]
            places, shares_kept, errors[pending] = map(np.concatenate, zip(*results, strict=True))
            kept[pending], weights[pending] = (
                take_rows(candidates, places),
                shares_kept * area[pending],
            )
            # A rule that was found errs by the basis's drift, which no other candidates cure.
            pending = pending[np.isinf(errors[pending])]
            if candidates.shape[1] == len(stack):
                break
            if len(pending):
                drift = _drift(basis[pending], sample.nodes[pending])
                pending = pending[drift <= HOPELESS_DRIFT * goals[pending]]
        errors = np.maximum(errors, ridge_errors(whitened, stack.weights, kept, weights, degree))
    return Rule(take_rows(stack.nodes, kept), weights), errors
