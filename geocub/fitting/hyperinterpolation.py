"""Fitting one polynomial to every row of a frame, and gathering them into a `Fit`.

A function is projected by Sloan's *hyperinterpolation*. With terms φⱼ that are orthonormal on a
feature, and a rule of degree 2n with nodes xᵢ and weights wᵢ, the coefficients are
cⱼ = Σᵢ wᵢ f(xᵢ) φⱼ(xᵢ). A polynomial of degree n comes back exactly. Stations and cells do not lie
on such nodes, so they are fitted by least squares.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geocub.cubature.basis import term_count
from geocub.cubature.construction import RuleOptions
from geocub.cubature.rule import Rule
from geocub.fields.shrinkage import Shrinkage
from geocub.fitting.fit import Fit
from geocub.fitting.least_squares import fit_samples
from geocub.fitting.model import FeatureFit, FitModel, FitOptions, shrunk_polynomial
from geocub.fitting.orthonormal import (
    orthonormal_on_each,
)
from geocub.frames.callables import ShapeError, UserFunction
from geocub.frames.rules import build_rules, costs_of
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.results.layout import Layout
from geocub.samples.cells import GridData, overlap_samples
from geocub.samples.table import Coverage, Samples, warn_of_gaps
from geocub.support.arrays import Array, batches_by_key, check_size, owners
from geocub.support.parallel import Runner


def fit_stack(
    stack: Rule, origins: Array, values: Array, degree: int, shrinkage: Shrinkage
) -> list[FeatureFit]:
    """Hyperinterpolate on each of a stack of rules of degree 2n, which have equally many nodes.

    ``origins`` (rules, 2) are the longitude and latitude of the rules' local frames. ``values`` are
    the function's at the nodes, with shape (rules, slices, nodes).
    """
    (terms, basis), weights = orthonormal_on_each(stack, degree), stack.weights[:, None]
    classical = (weights * values) @ basis.mT
    residual, squares = values - classical @ basis, basis * basis
    # One correction makes up for rounding in the basis.
    classical += (weights * residual) @ basis.mT
    # What the projection leaves over measures the noise, if the function has any.
    noise = np.zeros(values.shape[:2])
    if len(stack) > term_count(degree):
        freedom = 1 - weights * squares.sum(axis=1, keepdims=True)
        noise = np.vecdot(weights, residual**2) / np.vecdot(weights, freedom)
    variances = noise[..., None] * np.vecdot(squares, weights**2)[:, None]
    fits = [
        shrunk_polynomial(origin, feature_terms, shrinkage, coefficients, variance)
        for origin, feature_terms, coefficients, variance in zip(
            origins, terms, classical, variances, strict=True
        )
    ]
    residual = values - np.array([polynomial.coefficients for polynomial, _ in fits]) @ basis
    errors = np.sqrt((np.vecdot(weights, residual**2) / weights.sum(axis=2)).mean(axis=1))
    return [
        FeatureFit(polynomial, summary | {"used": len(stack), "rmse": rmse})
        for (polynomial, summary), rmse in zip(fits, errors, strict=True)
    ]


# The cells and the values that a fit may hold. A cell takes about 32 bytes, and each of its values
# 9 more.
MAX_CELLS, MAX_VALUES = 50_000_000, 500_000_000
# A fit keeps about this many of a raster's cells for maps of its residuals: one for each pixel.
# With many steps it keeps fewer, so that they have about the second number of values.
KEPT_CELLS, KEPT_VALUES = 1_000_000, 4_000_000
# About this many values of the bases and the function are held for rules that are fitted together.
VALUES_IN_A_STACK = 100_000
# The columns of a summary, with their values for a row that has no fit.
SUMMARY = (
    {"degree": 0, "used": 0, "dropped": 0}
    | dict.fromkeys(("rmse", "cv_rmse", "smoothing", "lam"), np.nan)
    | {"nonzero": 0}
)


def _assemble(
    regions: Regions,
    fitted: Mapping[int, FeatureFit],
    options: FitOptions,
    layout: Layout,
    points: Array,
    thinned: bool = False,
) -> Fit:
    """Gather the fits of the rows that have an area into one `Fit`.

    ``fitted`` is keyed by row position. The last two are as in `FitModel`.
    """
    blank = SUMMARY | {"degree": options.degree or 0}
    rows = [blank | (fitted[row].summary if row in fitted else {}) for row in range(len(regions))]
    types = {column: type(value) for column, value in SUMMARY.items()}
    summary = pd.DataFrame(rows, regions.labels, list(SUMMARY)).astype(types)
    polynomials = {row: fit.polynomial for row, fit in sorted(fitted.items())}
    method = options.shrinkage.method
    return Fit(
        FitModel(regions, polynomials, summary, method, options.units, layout, points, thinned)
    )


def _values_at_nodes(function: UserFunction, lon: Array, lat: Array, offsets: Array) -> Array:
    """Call a function once for each rule's nodes. Returns shape (slices, nodes).

    ``lon`` and ``lat`` are degrees, shape (nodes,). Rule k has ``offsets[k]:offsets[k + 1]``.
    """
    check_size(function.slices * len(lon), MAX_VALUES, "Fit fewer rows or steps at a time.")
    values, rule = np.empty((function.slices, len(lon))), owners(offsets)
    for number in np.flatnonzero(np.diff(offsets)):
        run = slice(offsets[number], offsets[number + 1])
        values[:, run] = function.slices_at(lon[run], lat[run], rule[run])
    return values


def fit_function(
    regions: Regions, function: UserFunction, options: FitOptions, runner: Runner
) -> Fit:
    """Hyperinterpolate a function on each feature, from its values on a rule of degree 2n."""
    if (degree := options.degree) is None:
        raise ValueError('n="auto" is for grids and points. Give a callable a degree, or no n.')
    groups, measure = regions.groups("feature"), regions.globe.measure(options.units)
    placed = build_rules(regions, groups, RuleOptions(2 * degree, measure), runner)
    (lon, lat), offsets, counts = placed.lonlat(), placed.rules.offsets, placed.rules.counts
    try:
        values = _values_at_nodes(function.over(regions.labels, groups.feature), lon, lat, offsets)
    except ShapeError:  # Only a function with many values at each point is called more than once.
        function = function.probed(regions)
        values = _values_at_nodes(function.over(regions.labels, groups.feature), lon, lat, offsets)

    # Rules with the same number of nodes are fitted together, as one stack of arrays.
    filled = np.flatnonzero(counts)
    sizes = counts[filled] * (term_count(degree) + function.slices)
    stacks = [filled[batch] for batch in batches_by_key(counts[filled], sizes, VALUES_IN_A_STACK)]
    tasks = []
    for stack in stacks:
        nodes = offsets[stack, None] + np.arange(counts[stack[0]])
        rules, stacked = placed.rules.stack(nodes), values[:, nodes].swapaxes(0, 1)
        tasks.append((rules, placed.origins[stack], stacked, degree, options.shrinkage))
    lengths, fitted = [len(stack) for stack in stacks], dict[int, FeatureFit]()
    for stack, fits in zip(
        stacks, runner.map(fit_stack, tasks, lengths, "fit", lengths), strict=True
    ):
        fitted.update(zip(groups.feature[stack].tolist(), fits, strict=True))
    points = np.column_stack([lon, lat, values.T])
    return _assemble(regions, fitted, options, function.layout, points)


def grid_samples(regions: Regions, grid: GridData, options: FitOptions) -> Samples:
    """Take the cells under each feature as its data, weighted by their overlaps."""
    return overlap_samples(regions, grid, MAX_CELLS, MAX_VALUES)


def _fit_row(
    patches: Patches, samples: Samples, measure: Measure, options: FitOptions
) -> FeatureFit:
    return fit_samples(patches, samples.of_row(int(patches.feature[0])), measure, options)


def fit_data(regions: Regions, samples: Samples, options: FitOptions, runner: Runner) -> Fit:
    """Fit a polynomial to each row's data, and warn of rows that they cover badly."""
    groups, measure = regions.groups("feature"), regions.globe.measure(options.units)
    options = replace(options, shrinkage=options.shrinkage.for_data())
    rows, layout = groups.feature.tolist(), samples.layout
    # A feature's cells are a view, and travel alone. Stations are copied only once it is its turn.
    tables = [samples.of_row(row) if samples.are_cells else samples for row in rows]
    tasks = [(group, table, measure, options) for group, table in zip(groups, tables, strict=True)]
    counts = dict(zip(samples.members, samples.counts(), strict=True))
    costs = np.add(costs_of(groups), [counts[row] * layout.slices / 10 for row in rows]).tolist()
    fitted = dict(zip(rows, runner.map(_fit_row, tasks, costs, "fit"), strict=True))
    coverage = {
        row: Coverage(
            np.isnan(fit.polynomial.coefficients[:, 0]),
            row not in samples.partly_covered,
            fit.remote,
        )
        for row, fit in fitted.items()
    }
    warn_of_gaps(regions, coverage, layout)
    most = min(KEPT_CELLS, KEPT_VALUES / max(layout.slices, 1)) if samples.are_cells else np.inf
    return _assemble(regions, fitted, options, layout, samples.kept(most), len(samples) > most)
