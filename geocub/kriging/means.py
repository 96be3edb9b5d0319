"""The means of a random field over regions, with their errors and the errors' covariances.

Each region is discretised once. Each component is block-kriged on those nodes, and its variance is
scaled by the region's roughness. With a transform, the mean is that of the back-transformed field
at the nodes, and the variance grows by the same factor as the nodes' variances do together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.kriging.blocks import BlockCovariances, BlockSums, as_correlations, block_solutions
from geocub.kriging.checks import warn_of_tails
from geocub.kriging.model import KrigingModel
from geocub.kriging.nodes import BlockNodes, RegionWeights, region_nodes
from geocub.kriging.transforms import Transform
from geocub.support.arrays import Array, Vectors, batches
from geocub.support.parallel import Runner, one_blas_thread

# Cells of a region's rule: the fewest, the number for each station near it, and the most.
FEWEST_CELLS, PER_STATION, MOST_CELLS = 32, 2.0, 10_000
# So many nodes of sources count as one station. Beyond so many sources, the fewest cells fall as
# the sources' own nodes do.
NODES_PER_STATION, MANY_SOURCES = 8, 300
# Beyond this many cells, the number for each station falls to this.
MANY_CELLS, PER_MANY = 2000, 0.5
# Covariances of regions with stations, or values at nodes, that are held at once: 80 MB.
AT_ONCE = 10_000_000
# The numbers that a region holds for each of its cells, and for each station of a subnet.
HELD_PER_CELL, HELD_PER_STATION = 20, 6


class _Region(NamedTuple):
    """A region's nodes, its weighted means of covariates, and its blocks for each component."""

    nodes: BlockNodes
    covariates: Array | None
    blocks: list[list[BlockCovariances]]


@dataclass(frozen=True)
class _RegionTask:
    sums: list[BlockSums]
    measure: Measure
    weights: RegionWeights | None

    def __call__(self, patches: Patches, cells: int) -> _Region | None:
        """Discretise one region into about ``cells`` cells, and sum its covariances.

        Returns None if it has no area or no weight.
        """
        covariates = None
        if self.weights is None:
            nodes = region_nodes(patches, self.measure, cells)
        else:
            nodes, covariates = self.weights.nodes(patches, cells) or (None, None)
        if nodes is None:
            return None
        return _Region(nodes, covariates, [sums(nodes) for sums in self.sums])


@dataclass(frozen=True)
class RegionalMeans:
    """Results with shape (regions, steps), which are NaN or empty unless they were wanted.

    ``weights`` (regions, steps, sites) are those of the departures, and ``covariances`` has the
    shape (regions, steps, regions).
    """

    values: Array
    errors: Array
    weights: Array
    covariances: Array


def _stations_near(groups: Sequence[Patches], points: Vectors) -> Array:
    """Count the stations (3, stations) in the circles that enclose each region's patches."""
    tree, counts = KDTree(points.T), np.zeros(len(groups), dtype=int)
    for number, group in enumerate(groups):
        centres, radii = group.caps()
        near = tree.query_ball_point(centres.T, 2 * np.sin(radii / 2), return_sorted=False)
        counts[number] = len(set().union(*near))
    return counts


def _back_transformed(
    model: KrigingModel, transform: Transform, nodes: list[BlockNodes], covariates: Array
) -> Array:
    """Take the regions' means back to the data's units. Returns (4, regions, steps).

    These are the mean, the factor on its variance, its dry error, and the mean of the nodes'
    medians, which is what the mean would be with no kriging variance.
    """
    field, steps = model.field, model.layout.slices
    results, sizes = np.empty((4, len(nodes), steps)), np.array([len(n.weights) for n in nodes])
    points, weights = np.hstack([n.points for n in nodes]), np.hstack([n.weights for n in nodes])
    region, starts = np.repeat(np.arange(len(nodes)), sizes), np.cumsum(sizes) - sizes
    # The nodes sample a covariate's variation. Its regional mean is known exactly.
    at_nodes = model.covariates.at(np.column_stack(sphere.to_lonlat(*points)))
    at_nodes = np.where(np.isnan(at_nodes), covariates[region], at_nodes)
    at_nodes += (covariates - np.add.reduceat(weights[:, None] * at_nodes, starts))[region]
    sums = np.zeros((5, len(nodes), steps))
    for run in batches(np.full(len(weights), 10 * steps), AT_ONCE):
        moments = field.moments(points[:, run], np.nan_to_num(at_nodes[run]), field.needs_variances)
        if not field.needs_variances:  # Any variance gives the same factor.
            moments = np.array([moments[0], np.ones_like(moments[0]), 0 * moments[0]])
        means = transform.mean(moments[0], moments[1] + moments[2])
        dry_errors = transform.dry_error(moments[1] + moments[2])
        medians = transform.mean(moments[0], moments[2])
        quantities = means, transform.variance(*moments), moments[1], dry_errors, medians
        rows, firsts = np.unique(region[run], return_index=True)
        for total, values in zip(sums, quantities, strict=True):
            total[rows] += np.add.reduceat(values * weights[run], firsts, axis=1).T
    results[0] = np.where(np.isnan(covariates).any(axis=1, keepdims=True), np.nan, sums[0])
    results[1] = sums[1] / np.where(sums[2] > 0, sums[2], np.inf)
    results[2:] = sums[3:]
    return results


def _fill(
    means: RegionalMeans, model: KrigingModel, regions: dict[int, _Region], wanted: set[str]
) -> None:
    """Krige ``regions``, which are keyed by row of the frame, into those rows of ``means``."""
    rows, field = np.array(list(regions)), model.field
    nodes, covariates = [region.nodes for region in regions.values()], model.covariates.means[rows]
    if weighted := [r.covariates for r in regions.values() if r.covariates is not None]:
        covariates = np.array(weighted)
    count, steps = len(rows), model.layout.slices
    values, variances = np.zeros((2, count, steps))
    covariances = np.zeros((steps * ("covariances" in wanted), count, count))
    for number, (component, loadings) in enumerate(field.components):
        predictor, blocks = component.predictor, [r.blocks[number] for r in regions.values()]
        kriged, unscaled = np.full((2, count, predictor.steps), np.nan)
        correlations = np.zeros((predictor.steps * ("covariances" in wanted), count, count))
        for solution in block_solutions(predictor, nodes, blocks, covariates, wanted):
            kriged[:, solution.steps] = solution.values
            if "errors" in wanted:
                unscaled[:, solution.steps] = solution.variances()
            if "covariances" in wanted:
                correlations[solution.steps] = solution.correlations()
            if "weights" in wanted and component is field.departures:
                means.weights[np.ix_(rows, solution.steps)] = solution.weights
        if "errors" in wanted and (roughness := component.roughness) is not None:
            unscaled *= np.array([roughness.over(n.points, n.weights) for n in nodes])
        values, variances = values + kriged * loadings, variances + unscaled * loadings**2
        if "covariances" in wanted:
            errors = np.sqrt(np.nan_to_num(unscaled * loadings**2)).T
            covariances += correlations * errors[:, None] * errors[..., None]
    if field.transform is not None:
        values, growth, dry_errors, medians = _back_transformed(
            model, field.transform, nodes, covariates
        )
        if field.transform.name == "log":
            warn_of_tails(model, rows, values / medians)
        variances = variances * growth + dry_errors**2
    errors = np.where(np.isnan(values), np.nan, np.sqrt(variances))
    means.values[rows], means.errors[rows] = values, errors
    if "covariances" in wanted:
        covariances = as_correlations(covariances) * errors.T[:, None] * errors.T[..., None]
        means.covariances[np.ix_(rows, np.arange(steps), rows)] = covariances.swapaxes(0, 1)


def regional_means(
    model: KrigingModel, runner: Runner, wanted: set[str], weights: RegionWeights | None = None
) -> RegionalMeans:
    """Krige the mean over every region, weighted by area or by the grid of ``weights``.

    ``wanted`` may hold "errors", "weights" (those of the sites) and "covariances", which needs
    "errors" too. ``runner`` shares the regions among workers.
    """
    predictor, shape = model.predictor, (len(model.regions), model.layout.slices)
    sites, others = (
        len(predictor.terms) * ("weights" in wanted),
        shape[0] * ("covariances" in wanted),
    )
    shapes = (shape, shape, (*shape, sites), (*shape, others))
    means = RegionalMeans(*(np.full(size, np.nan) for size in shapes))
    groups = model.regions.groups("feature")
    if not (groups and predictor.networks):
        return means
    # Stations that move from step to step are never all there at once.
    near = _stations_near(groups, predictor.readings.support.nodes.T)
    near, fewest = near * predictor.masks.mean(axis=1).max(), FEWEST_CELLS
    if model.field.sources is not None:
        near = near / NODES_PER_STATION
        fewest *= np.clip(np.sqrt(MANY_SOURCES / len(predictor.terms)), 0.3, 1)
    cells = np.minimum(PER_STATION * near, np.maximum(MANY_CELLS, PER_MANY * near))
    cells = np.minimum(fewest + cells, MOST_CELLS).astype(int)

    sums = [BlockSums.of(part.predictor, "errors" in wanted) for part, _ in model.field.components]
    task = _RegionTask(sums, model.regions.globe.measure(model.units), weights)
    networks = [network for component in sums for network in component.networks]
    held = sum(n.subnets[0].size * (2 if n.is_exact else HELD_PER_STATION) for n in networks)
    for run in batches(held + HELD_PER_CELL * cells, np.inf if others else AT_ONCE):
        tasks = list(zip(groups[run], cells[run].tolist(), strict=True))
        results = runner.map(task, tasks, (cells[run] * (held + 4 * cells[run])).tolist(), "region")
        pairs = zip(groups[run], results, strict=True)
        if regions := {int(group.feature[0]): region for group, region in pairs if region}:
            with one_blas_thread():
                _fill(means, model, regions, wanted)
    means.weights[np.isnan(means.values)] = np.nan
    return means
