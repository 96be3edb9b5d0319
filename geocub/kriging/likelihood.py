"""The restricted likelihood of a covariance (Patterson and Thompson, 1971), with its gradient.

For one step with the sill σ² and f degrees of freedom, the deviance is log |K| + log |FᵀK⁻¹F| +
f log σ² + yᵀP y / σ². A large table is judged by a sample of *blocks* of stations that are taken as
independent: compact ones, one spread over the whole network, and some of the steps. Where the gaps
differ from step to step, many steps each give one small block, part compact and part spread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from geocub.kriging.covariance import RANK, Covariance
from geocub.kriging.networks import compact_groups
from geocub.kriging.readings import Readings
from geocub.kriging.supports import Support
from geocub.kriging.system import KrigingSystem
from geocub.support.arrays import Array, golden_sequence, patterns

# Up to this many stations are one block; more are cut into blocks of up to this many.
WHOLE, BLOCK = 600, 250
# The same two for polygons, each of which has only four nodes in a block of over this many.
WHOLE_POLYGONS, POLYGON_BLOCK, MOST_NODES = 200, 80, 800
# With this many patterns of gaps or more, each gives one block, of at least this many stations.
MANY_GAPS, SMALL = 4, 150
# The sample has about this many pairs of stations, and at most this many blocks and steps.
PAIRS, BLOCKS, STEPS = 800_000, 60, 400
# Residuals under this share of the data's size are rounding: the trend explains the step.
EXPLAINED = 1e-12
# The variances tried for the slopes of a plane, where the sill is one.
SLOPE_VARIANCES = np.logspace(-4, 6, 31)


@dataclass(frozen=True)
class LikelihoodBlock:
    """Stations that have data at all of some steps.

    ``terms`` (stations, terms) is an orthonormal basis of the trend, and ``values`` (stations,
    steps) are the residuals from it.
    """

    stations: Array
    support: Support
    steps: Array
    terms: Array
    values: Array


@dataclass(frozen=True)
class KnownScale:
    """Standard deviations that are known. Without them, each step has a sill of its own.

    They are those of a step whose ``relative`` sill, a number or one for each step, is 1.
    """

    signal: float | None = None
    noise: float | None = None
    relative: Array | float = 1.0

    def sills(self, nugget: float) -> Array | float | None:
        """Derive the sills for this ratio of nugget to sill. None if the data must give them."""
        if self.signal is not None:
            return self.relative * self.signal**2
        return self.relative * self.noise**2 / nugget if self.noise else None


def _station_blocks(
    readings: Readings, stations: Array, pattern_count: int, turn: int
) -> list[Array]:
    """Choose blocks among the stations of one pattern of gaps, which is number ``turn``.

    ``stations`` are numbers of sites, and ``pattern_count`` is the number of patterns. Returns
    an array of such numbers for each block.
    """
    points, many = readings.points, pattern_count >= MANY_GAPS
    whole, block = (WHOLE, BLOCK) if readings.polygons is None else (WHOLE_POLYGONS, POLYGON_BLOCK)
    size = max(int(np.sqrt(PAIRS / pattern_count)), SMALL) if many else whole
    if len(stations) <= size:
        return [stations]
    groups = compact_groups(points[:, stations], 2 * size // 3 if many else block)
    order = np.concatenate(groups)
    spread = order[np.argsort((golden_sequence(len(order)) + turn / np.pi) % 1)]
    if many:
        compact = groups[int(golden_sequence(turn + 1)[-1] * len(groups))]
        return [stations[np.union1d(compact, spread[: size - len(compact)])]]
    count = PAIRS // BLOCK**2 // pattern_count
    chosen = np.unique(np.linspace(0, len(groups), count, endpoint=False).astype(int))
    compacts = (groups[(number + turn) % len(groups)] for number in chosen)
    return [stations[members] for members in (spread[:block], *compacts)]


def _block(readings: Readings, terms: Array, stations: Array, steps: Array) -> LikelihoodBlock:
    """Take the trend's ``terms`` (sites, terms) off the data of these stations and steps.

    Steps that the trend explains whole are left out of the block.
    """
    left, sizes, _ = np.linalg.svd(terms[stations], full_matrices=False)
    basis, values = left[:, sizes > RANK * sizes[0]], readings.values[np.ix_(stations, steps)]
    residuals = values - basis @ (basis.T @ values)
    varied = np.abs(residuals).max(axis=0) > EXPLAINED * np.abs(values).max(axis=0)
    support = readings.support[stations]
    if support.is_areal and len(support.nodes) > MOST_NODES:
        support = support.coarsened()
    return LikelihoodBlock(stations, support, steps[varied], basis, residuals[:, varied])


def sample_of(readings: Readings, terms: Array) -> list[LikelihoodBlock]:
    """Choose the blocks by which a covariance is judged. ``terms`` (sites, terms) are the trend's.

    Steps are drawn by how much they vary, so that dry days do not speak for wet ones.
    """
    valid = readings.valid
    counts = valid.sum(axis=0)
    useful = np.flatnonzero(counts > terms.shape[1])
    spread = np.nanstd(readings.values[:, useful], axis=0) * np.sqrt(counts[useful])
    order = np.argsort(-spread / golden_sequence(len(useful)), kind="stable")
    drawn = useful[order[spread[order] > 0][:STEPS]]
    alike = list(patterns(valid[:, drawn]))
    if readings.noise_varies:
        alike = [(valid[:, step], np.array([number])) for number, step in enumerate(drawn)]
    blocks: list[LikelihoodBlock] = []
    for turn, (present, steps) in enumerate(alike):
        for stations in _station_blocks(readings, np.flatnonzero(present), len(alike), turn):
            if len((block := _block(readings, terms, stations, drawn[steps])).steps):
                blocks.append(block)
        if len(blocks) >= BLOCKS or sum(len(block.stations) ** 2 for block in blocks) >= PAIRS:
            break
    return blocks


@dataclass(frozen=True)
class Deviance:
    """Minus twice the log likelihood, less a constant.

    ``by_metric`` is its gradient in the 3 × 3 matrix G of r² = dᵀG d, and ``by_nugget`` that in
    the nugget's logarithm. ``comparable`` holds between trends: slopes count as random in it.
    """

    value: float
    by_metric: Array
    by_nugget: float
    comparable: float


@dataclass(frozen=True)
class Likelihood:
    """The deviance as a function of the covariance.

    ``slopes`` (sites, 0, 2 or 3) are the terms of a plane, beyond those of the blocks.
    """

    readings: Readings
    blocks: list[LikelihoodBlock]
    slopes: Array
    scale: KnownScale

    @property
    def freedom(self) -> int:
        """The number of data in the sample, less the coefficients that they have to fix."""
        shapes = ((*block.terms.shape, len(block.steps)) for block in self.blocks)
        return sum((stations - terms) * steps for stations, terms, steps in shapes)

    @property
    def steps(self) -> int:
        """The number of distinct steps in the sample."""
        return len({step for block in self.blocks for step in block.steps.tolist()})

    @property
    def mean_square(self) -> float:
        """That of the residuals from the trend, each over its step's relative sill."""
        relative = np.zeros(self.readings.values.shape[1]) + self.scale.relative
        return float(np.mean([(b.values**2 / relative[b.steps]).mean() for b in self.blocks]))

    @property
    def bulk(self) -> float:
        """A step's median deviation over its standard deviation, on average: 0.67 if Gaussian."""
        scaled = (block.values / np.abs(block.values).max(axis=0) for block in self.blocks)
        ratios = [np.median(abs(y - np.median(y, 0)), 0) / y.std(axis=0) for y in scaled]
        return float(np.concatenate(ratios).mean()) if ratios else 1.0

    def __call__(self, covariance: Covariance) -> Deviance:
        readings, nugget = self.readings, covariance.nugget
        squares, freedom = np.zeros((2, readings.values.shape[1]))
        value, solved = 0.0, []
        for block in self.blocks:
            stretched, means = covariance.stretched(block.support.nodes.T), block.support.means
            correlations, slope = covariance.with_slope(cdist(stretched, stretched))
            correlations = means(means(correlations).T).T
            terms = np.hstack([block.terms, self.slopes[block.stations]])
            relative = readings.noise_at(block.stations, block.steps[0])
            noise = covariance.noise(relative)
            system = KrigingSystem(correlations, noise, terms)
            duals, coefficients, misfit = system.fit(block.values)
            squares[block.steps] += misfit
            freedom[block.steps] += len(terms) - terms.shape[1]
            value += len(block.steps) * system.log_determinant
            # Noise that was raised for the sake of rounding does not follow the nugget.
            noise = noise * (noise == nugget * relative)
            solved.append((block, system, slope, noise, duals, coefficients))

        # Readings that differ at one place and step measure a noise that was not given.
        used = freedom > 0
        scatter, repeated = readings.scatter * used * (self.scale.noise is None)
        squares, freedom = squares + scatter / nugget, freedom + repeated
        known = self.scale.sills(nugget)
        sills = squares / np.maximum(freedom, 1) if known is None else known
        sills = np.where(used, sills, 1.0).clip(1e-300)
        value += (freedom * np.log(sills) + squares / sills).sum()
        value += repeated.sum() * np.log(nugget)
        by_nugget = (repeated - scatter / nugget / sills).sum()
        if self.scale.signal is None and self.scale.noise:
            by_nugget -= (freedom - squares / sills).sum()

        by_metric, plane_costs = np.zeros((3, 3)), np.zeros(len(SLOPE_VARIANCES))
        for block, system, slope, noise, duals, coefficients in solved:
            duals /= np.sqrt(sills[block.steps])
            # The derivative of the deviance with respect to each entry of K.
            by_entry = len(block.steps) * system.precision - duals @ duals.T
            by_nugget += by_entry.diagonal() @ noise
            points, spread = block.support.nodes.T, block.support.spread
            by_entry = spread(spread(by_entry).T).T
            by_entry *= slope
            points = points - points.mean(axis=1, keepdims=True)
            by_metric += 2 * (points * by_entry.sum(axis=1) - points @ by_entry) @ points.T
            if count := self.slopes.shape[1]:
                triangle = system.triangle[-count:, -count:]
                plane_costs += _plane_costs(triangle, coefficients[-count:], sills[block.steps])
        return Deviance(value, by_metric, by_nugget, value + plane_costs.min())


def _plane_costs(triangle: Array, slopes: Array, sills: Array) -> Array:
    """Compute the deviance of fitted slopes, if they are drawn with each of `SLOPE_VARIANCES`.

    ``slopes`` (slopes, steps) are the plane's coefficients, and ``sills`` has the shape (steps,).
    ``triangle`` times its transpose is the slopes' inverse covariance for a sill of one. Returns
    one deviance for each variance.
    """
    directions, sizes, _ = np.linalg.svd(triangle)
    spread = sizes**-2 + SLOPE_VARIANCES[:, None]
    squares = ((directions.T @ slopes) ** 2 / sills).sum(axis=1)
    costs = len(sills) * np.log(spread) + squares / spread + np.log(sills).sum()
    return costs.sum(axis=1)
