"""Fitting one polynomial to every row of a frame, and gathering them into a `Fit`.

*Hyperinterpolation* of degree n projects a function f on to the polynomials pⱼ that are orthonormal
on a region. The coefficient of pⱼ is Σ w f(x) pⱼ(x), over the nodes x and weights w of a cubature
rule of degree 2n. Stations and cells do not lie on such nodes, so they are fitted by least squares.

A *feature* is the region in one row. A *slice* is one step of the data's extra dimensions, such as
time, and a ``layout`` holds the slices' labels.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geocub.cubature.basis import term_count
from geocub.cubature.construction import RuleOptions
from geocub.fitting.coverage import Coverage, warn_of_gaps
from geocub.fitting.feature import FeatureFit, FitOptions
from geocub.fitting.fit import Fit
from geocub.fitting.grid_samples import MAX_VALUES
from geocub.fitting.least_squares import fit_samples
from geocub.fitting.model import FitModel
from geocub.fitting.projection import fit_stack
from geocub.fitting.samples import Samples
from geocub.frames.callables import ShapeError, UserFunction
from geocub.frames.rules import build_rules, costs_of
from geocub.geometry.regions import Regions
from geocub.results.layout import Layout
from geocub.support.arrays import Array, check_size
from geocub.support.parallel import Runner
from geocub.support.ragged import batches_by_key, owners

# A fit keeps about this many of a raster's cells for maps of its residuals: one for each pixel.
MAPPED_CELLS = 1_000_000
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
) -> Fit:
    """Gather the fits of the rows that have an area into one `Fit`.

    ``fitted`` is keyed by row position. ``points``, shape (data, 3), holds longitude and latitude
    in degrees and the value, for maps of the residuals. It is empty if there are extra dimensions.
    """
    blank = SUMMARY | {"degree": options.degree or 0}
    rows = [blank | (fitted[row].summary if row in fitted else {}) for row in range(len(regions))]
    types = {column: type(value) for column, value in SUMMARY.items()}
    summary = pd.DataFrame(rows, regions.labels, list(SUMMARY)).astype(types)
    polynomials = {row: fit.polynomial for row, fit in sorted(fitted.items())}
    method = options.shrinkage.method
    return Fit(FitModel(regions, polynomials, summary, method, options.units, layout, points))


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
    points = np.empty((0, 3)) if function.extra_shape else np.column_stack([lon, lat, values[0]])
    return _assemble(regions, fitted, options, function.layout, points)


def fit_data(
    regions: Regions,
    samples: Mapping[int, Samples],
    layout: Layout,
    options: FitOptions,
    runner: Runner,
) -> Fit:
    """Fit a polynomial to each row's ``samples`` by penalised least squares.

    ``samples`` holds the places, weights and values of each row's stations or cells, by the row's
    position. Warns of rows that the data cover badly.
    """
    groups, measure = regions.groups("feature"), regions.globe.measure(options.units)
    options = replace(options, shrinkage=options.shrinkage.for_data())
    rows = [int(group.feature[0]) for group in groups]
    tasks = [
        (group, samples[row], measure, options) for group, row in zip(groups, rows, strict=True)
    ]
    costs = np.add(costs_of(groups), [samples[row].values.size / 10 for row in rows]).tolist()
    fitted = dict(zip(rows, runner.map(fit_samples, tasks, costs, "fit"), strict=True))
    coverage = {
        row: Coverage(np.isnan(fit.polynomial.coefficients[:, 0]), samples[row].whole, fit.remote)
        for row, fit in fitted.items()
    }
    warn_of_gaps(regions, coverage, layout)
    points = [np.empty((0, 3))]
    share = MAPPED_CELLS / max(sum(len(data.lon) for data in samples.values() if data.are_cells), 1)
    for data in samples.values() if not layout.sizes else ():
        used = ~np.isnan(data.values[:, 0]) & (data.weights > 0)
        if share < 1:  # At random, since every nth cell of a raster would make stripes.
            used &= np.random.default_rng(0).random(len(used), np.float32) < share
        points.append(np.column_stack([data.lon[used], data.lat[used], data.values[used]]))
    return _assemble(regions, fitted, options, layout, np.vstack(points))
