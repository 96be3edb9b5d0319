"""Block kriging with one covariance: the mean over each region, its variance, and the weights.

A region's covariance with a station, and with itself, are sums over the same nodes. So the error
is exactly that of the mean at those nodes, less the variance that the nodes themselves add. Over
subnets, it is the variance of the blended estimate as it stands, and not that of an ideal one.

An error of kriging is a weighted sum of the field: a region's nodes, minus the weighted stations.
The covariance of such sums, WᵀK W, takes time linear in the number of points. These are split as in
a k-d tree. Between two boxes that lie well apart the correlation is smooth, so each box's weights
can be moved on to a few Chebyshev nodes by polynomial interpolation, as in a fast multipole method.
Only neighbouring leaves are summed pair by pair. The weights nearly cancel within every box, so
what the interpolation misses is small beside the result.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from geocub.kriging.covariance import Covariance
from geocub.kriging.networks import Network
from geocub.kriging.nodes import BlockNodes
from geocub.kriging.predictor import Predictor, SubnetSolution
from geocub.kriging.supports import Support
from geocub.support.arrays import Array

# The most points in a leaf, and the number up to which all pairs are summed directly.
LEAF, DIRECT = 200, 3000
# Boxes lie well apart if their centres are this many times the sum of their radii apart.
APART = 1.3
# The nodes along an axis of a box, by the least share of the longest side that it must have.
ORDERS = {0.2: 8, 0.02: 5, 1e-3: 3, 1e-9: 2, 0.0: 1}


@dataclass(frozen=True)
class _Sources:
    """Points (points, 3), with their ``weights`` (points, columns) in the sums ``columns``."""

    points: Array
    columns: Array
    weights: Array


class _Box:
    """Some points with their sparse weights, boxed along their principal axes."""

    def __init__(self, points: Array, weights: Any) -> None:
        self.points, self.weights = points, weights
        centred = points - points.mean(axis=0)
        self.axes = np.linalg.eigh(centred.T @ centred)[1]
        along = centred @ self.axes
        low, high = along.min(axis=0), along.max(axis=0)
        self.centre = points.mean(axis=0) + self.axes @ (low + high) / 2
        self.half_sides = (high - low) / 2
        self.radius = float(np.linalg.norm(self.half_sides))

    @cached_property
    def halves(self) -> list["_Box"]:
        if len(self.points) <= LEAF:
            return []
        order = np.argsort(self.points @ self.axes[:, self.half_sides.argmax()], kind="stable")
        return [_Box(self.points[half], self.weights[half]) for half in np.array_split(order, 2)]

    @cached_property
    def exact(self) -> _Sources:
        columns = np.unique(self.weights.indices)
        return _Sources(self.points, columns, self.weights[:, columns].toarray())

    @cached_property
    def condensed(self) -> _Sources:
        """The weights moved on to a product grid of Chebyshev nodes, if those are fewer."""
        shares = self.half_sides / max(self.half_sides.max(), 1e-300)
        orders = [next(n for least, n in ORDERS.items() if share >= least) for share in shares]
        if np.prod(orders) >= len(self.points):
            return self.exact
        scaled = (self.points - self.centre) @ self.axes / self.half_sides.clip(1e-300)
        nodes, basis = [chebyshev.chebpts1(order) for order in orders], np.ones((len(scaled), 1))
        for along, at in zip(scaled.T.clip(-1, 1), nodes, strict=True):
            inverse = np.linalg.inv(chebyshev.chebvander(at, len(at) - 1))
            lagrange = chebyshev.chebvander(along, len(at) - 1) @ inverse
            basis = (basis[:, :, None] * lagrange[:, None]).reshape(len(scaled), -1)
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 3)
        columns = np.unique(self.weights.indices)
        moved = (self.weights[:, columns].T @ basis).T
        return _Sources(self.centre + grid * self.half_sides @ self.axes.T, columns, moved)


def covariance_of_sums(covariance: Covariance, stretched: Array, weights: Any) -> Array:
    """Compute WᵀK W, (sums, sums), for points (points, 3) and a CSR array W (points, sums)."""
    half = np.zeros((weights.shape[1],) * 2)

    def add(a: _Sources, b: _Sources, share: float = 1.0) -> None:
        product = a.weights.T @ covariance.matrix_product(a.points, b.points, b.weights)
        half[np.ix_(a.columns, b.columns)] += share * product

    def between(a: _Box, b: _Box) -> None:
        if np.linalg.norm(a.centre - b.centre) > APART * (a.radius + b.radius):
            add(a.condensed, b.condensed)
        elif a.halves and (a.radius >= b.radius or not b.halves):
            for part in a.halves:
                between(part, b)
        elif b.halves:
            for part in b.halves:
                between(a, part)
        else:
            add(a.exact, b.exact)

    def within(box: _Box) -> None:
        if len(stretched) <= DIRECT or not box.halves:
            add(box.exact, box.exact, 0.5)
            return
        for part in box.halves:
            within(part)
        between(*box.halves)

    within(_Box(stretched, weights))
    return half + half.T


# A region is *large* if its subnets hold more stations than this. Each is then summed by itself.
LARGE = 3000
# The nodes' own variance is an estimate, and may take no more than this share of an error's.
MOST_CORRECTED = 0.75
# Subnets err alike by this power of the gaps' share in their variance, to match exact solutions.
WIDE_POWER = 3


@dataclass(frozen=True)
class BlockCovariances:
    """The covariances of one region, which the ``subnets`` of a network share, for a sill of one.

    Attributes
    ----------
    stations : (stations,)
        Those of all the subnets, in order.
    correlations : list of (subnet's stations,)
        Of each subnet's share of the mean with its stations.
    moments : (4, subnets)
        Each share's weight, and its weighted sum of unit vectors.
    variances : (subnets,)
        Of each share. Zero unless errors were asked for.
    whole : ((stations,), float) or None
        The whole mean's correlations and variance. None for a large region.
    """

    subnets: tuple[int, ...]
    stations: Array
    correlations: list[Array]
    moments: Array
    variances: Array
    whole: tuple[Array, float] | None


@dataclass(frozen=True)
class BlockSums:
    """All that is needed to take a region's covariances, small enough to send to a worker.

    The ``networks`` are a predictor's divided ones, and last all its exact ones joined into one.
    """

    covariance: Covariance
    stretched: Support
    networks: list[Network]
    error: bool

    @classmethod
    def of(cls, predictor: Predictor, error: bool) -> "BlockSums":
        networks = [network for network, _ in predictor.networks if not network.is_exact]
        if exact := [network.subnets[0] for network, _ in predictor.networks if network.is_exact]:
            networks.append(Network([np.unique(np.concatenate(exact))]))
        # A copy leaves the correlations that the support has kept behind.
        return cls(predictor.covariance, replace(predictor.stretched), networks, error)

    def _with_sums(self, stations: Array, stretched: Array, weights: Array) -> Array:
        """Correlate some stations with weighted sums over points: (stations, ...)."""
        support = self.stretched[stations]
        return support.means(self.covariance.matrix_product(support.nodes, stretched, weights))

    def _on_network(self, nodes: BlockNodes, network: Network) -> BlockCovariances:
        """Sum the correlations of one region's nodes with the stations of the subnets it meets."""
        covariance, shares = self.covariance, list(network.shares(nodes.points))
        stretched, subnets = covariance.stretched(nodes.points), tuple(s.subnet for s in shares)
        stations = np.unique(np.concatenate([network.subnets[subnet] for subnet in subnets]))
        parts = [(share.points, share.weights * nodes.weights[share.points]) for share in shares]
        moments = np.array([[w.sum(), *nodes.points[:, where] @ w] for where, w in parts]).T
        correlations, variances = [], np.zeros(len(subnets) + 1)
        if len(subnets) > 1 and len(stations) * self.stretched.cost > LARGE:
            for column, (where, weights) in enumerate(parts):
                in_subnet, part = network.subnets[subnets[column]], stretched[where]
                correlations.append(self._with_sums(in_subnet, part, weights))
                if self.error:
                    variances[column] = covariance.variance_of_sums(part, weights[:, None])[0]
            return BlockCovariances(subnets, stations, correlations, moments, variances[:-1], None)
        columns = np.zeros((len(stretched), len(subnets) + 1))
        columns[:, -1] = nodes.weights
        for column, (where, weights) in enumerate(parts):
            columns[where, column] = weights
        table = self._with_sums(stations, stretched, columns)
        for column, subnet in enumerate(subnets):
            correlations.append(table[np.searchsorted(stations, network.subnets[subnet]), column])
        if self.error:
            variances = covariance.variance_of_sums(stretched, columns)
        whole = table[:, -1].copy(), float(variances[-1])
        return BlockCovariances(subnets, stations, correlations, moments, variances[:-1], whole)

    def __call__(self, nodes: BlockNodes) -> list[BlockCovariances]:
        return [self._on_network(nodes, network) for network in self.networks]


class BlockSolution:
    """The kriging of some regions on one network, built up subnet by subnet.

    ``values`` has the shape (regions, steps). ``wanted`` may hold ``"errors"``, for `variances`;
    ``"weights"``, for the attribute of shape (regions, steps, sites); and ``"covariances"``.
    """

    def __init__(
        self,
        predictor: Predictor,
        subnets: list[SubnetSolution],
        nodes: list[BlockNodes],
        blocks: list[BlockCovariances],
        covariates: Array,
        wanted: set[str],
    ) -> None:
        self.predictor, self.nodes, self.blocks, self.wanted = predictor, nodes, blocks, wanted
        self.steps = subnets[0].steps
        count, steps = len(blocks), len(self.steps)
        # What gaps add, summed over subnets: as variances, and as standard deviations.
        self.values, self._added, self._aligned = np.zeros((3, count, steps))
        # With no gaps: the sum of the subnets' variances, and the weights on each block's stations.
        self._complete = np.zeros(count)
        self._blends = [np.zeros(len(block.stations) * bool(wanted)) for block in blocks]
        self.weights = np.zeros((count, steps, len(predictor.terms) * ("weights" in wanted)))
        self._gap_covariances = np.zeros((steps * ("covariances" in wanted), count, count))
        members = defaultdict(list)
        for row, block in enumerate(blocks):
            for column, subnet in enumerate(block.subnets):
                members[subnet].append((row, column))
        for subnet in sorted(members):
            self._add(subnets[subnet], members[subnet], covariates)

    def _add(
        self, subnet: SubnetSolution, members: list[tuple[int, int]], covariates: Array
    ) -> None:
        """Add one subnet's part of the means, and of whatever else is wanted.

        ``members`` are pairs of a region's row and the subnet's position in its ``subnets``.
        ``covariates`` (regions, covariates) are the regions' means.
        """
        rows, parts = np.array(members)[:, 0], [(self.blocks[row], k) for row, k in members]
        places = [np.searchsorted(block.stations, subnet.stations) for block, _ in parts]
        # A block of joined exact networks has more stations than any one of them.
        correlations = np.array(
            [
                block.correlations[k][place if len(block.subnets) == 1 else slice(None)]
                for (block, k), place in zip(parts, places, strict=True)
            ]
        )
        moments = np.array([block.moments[:, k] for block, k in parts]).T
        shares = moments[0].clip(1e-300)
        terms = self.predictor.trend.terms(moments[1:] / shares, covariates[rows]) * shares[:, None]
        self.values[rows] += correlations @ subnet.duals + terms @ subnet.coefficients
        if not self.wanted:
            return
        system = self.predictor.system(subnet.stations, subnet.steps)
        explained, weights = system.estimate(correlations.T, terms, True)
        unkriged = np.array([block.variances[k] for block, k in parts])
        self._complete[rows] += np.maximum(unkriged - explained, 1e-15 * unkriged)
        for row, place, column in zip(rows, places, weights.T, strict=True):
            self._blends[row][place] += column
        for gap, alike in system.missing_patterns(
            self.predictor.valid(subnet.stations, subnet.steps)
        ):
            whitened = gap.whitened(weights)
            added = (whitened**2).sum(axis=0)[:, None]
            self._added[np.ix_(rows, alike)] += added
            self._aligned[np.ix_(rows, alike)] += np.sqrt(added)
            if "covariances" in self.wanted:
                self._gap_covariances[np.ix_(alike, rows, rows)] += whitened.T @ whitened
            if "weights" in self.wanted:
                handed_on = system.reweighted(weights, gap)
                self.weights[np.ix_(rows, alike, subnet.stations)] += handed_on.T[:, None]

    def _error_covariances(self, rows: Array) -> Array:
        """Compute the covariances of (mean - Σ λ y) among some regions, with no gaps."""
        predictor, nodes = self.predictor, [self.nodes[row] for row in rows]
        members = [self.blocks[row].stations for row in rows]
        stations, position = np.unique(np.concatenate(members), return_inverse=True)
        region = np.repeat(np.arange(len(rows)), list(map(len, members)))
        blends = np.nan_to_num(np.concatenate([self._blends[row] for row in rows]))
        on_stations = sparse.csr_array((blends, (position, region)))
        on_nodes = sparse.block_diag([sparse.coo_array(block.weights[:, None]) for block in nodes])
        points = predictor.covariance.stretched(np.hstack([block.points for block in nodes]))
        support = predictor.stretched[stations]
        points = np.vstack([points, support.nodes])
        weights = sparse.csr_array(sparse.vstack([on_nodes, -support.spread(on_stations)]))
        noise = on_stations.T @ on_stations.multiply(predictor.noise(stations, self.steps)[:, None])
        return covariance_of_sums(predictor.covariance, points, weights) + noise.toarray()

    def _blended_variances(self) -> Array:
        """Compute Var(mean - Σ λ y) with no gaps. Regions on the same subnets share some sums."""
        variances, alike = self._complete.copy(), defaultdict(list)
        for row, block in enumerate(self.blocks):
            if block.whole is None:
                variances[row] = self._error_covariances(np.array([row])).item()
            elif len(block.subnets) > 1:
                variances[row] = block.whole[1] - 2 * self._blends[row] @ block.whole[0]
                alike[block.subnets].append(row)
        predictor, support = self.predictor, self.predictor.stretched
        for rows in alike.values():
            stations = self.blocks[rows[0]].stations
            weights = np.column_stack([self._blends[row] for row in rows])
            variances[rows] += support.variance_of_sums(predictor.covariance, stations, weights)
            variances[rows] += predictor.noise(stations, self.steps) @ weights**2
        return variances.clip(0)

    def variances(self) -> Array:
        """Compute the kriging variance of each mean, with shape (regions, steps).

        Scattered gaps raise the variance of a blend by the same factor as that of its parts. In a
        gap so wide that it outweighs the rest, the subnets all err alike.
        """
        blended, complete = self._blended_variances()[:, None], self._complete[:, None]
        added, covariance = self._added, self.predictor.covariance
        wide = (added / (added + complete)) ** WIDE_POWER
        variances = blended + (1 - wide) * added * blended / complete + wide * self._aligned**2
        aliased = np.array(
            [n.weights**2 @ covariance.aliased_variance(n.spacings) for n in self.nodes]
        )
        if (sources := self.predictor.readings.polygons) is not None:
            of_sources = sources.means(
                sources.weights * covariance.aliased_variance(sources.spacings)
            )
            pairs = zip(self._blends, self.blocks, strict=True)
            aliased += [blend**2 @ of_sources[block.stations] for blend, block in pairs]
        variances -= np.minimum(aliased[:, None], MOST_CORRECTED * variances)
        return variances * self.predictor.sills[self.steps]

    def correlations(self) -> Array:
        """Compute the correlations of the regions' errors, with shape (steps, regions, regions)."""
        complete = self._error_covariances(np.arange(len(self.blocks)))
        return as_correlations(complete + np.nan_to_num(self._gap_covariances))


def as_correlations(covariances: Array) -> Array:
    """Scale matrices (..., n, n) to a diagonal of one. A row of no variance stays zero."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
    return covariances / deviations[..., None] / deviations[..., None, :]


def block_solutions(
    predictor: Predictor,
    nodes: list[BlockNodes],
    blocks: list[list[BlockCovariances]],
    covariates: Array,
    wanted: set[str],
) -> Iterator[BlockSolution]:
    """Krige some regions on each network. ``blocks`` holds what `BlockSums` gave for each.

    ``nodes`` and ``blocks`` have an entry for each region, and ``covariates`` (regions, covariates)
    are the regions' means. Yields one solution for each network.
    """
    divided = 0
    for (network, _), subnets in zip(predictor.networks, predictor.subnets, strict=True):
        on_network = [region[-1 if network.is_exact else divided] for region in blocks]
        divided += not network.is_exact
        yield BlockSolution(predictor, subnets, nodes, on_network, covariates, wanted)
