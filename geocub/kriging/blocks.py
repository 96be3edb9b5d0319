"""Block kriging with one covariance: the mean over each region, its variance, and the weights.

A region's covariance with a station, and with itself, are sums over the same nodes. So the error
is exactly that of the mean at those nodes, less the variance that the nodes themselves add. Over
tiles, it is the variance of the blended estimate as it stands, and not that of an ideal one.

A *block* is a region, and its *nodes* are weighted points that stand for it. A *step* is one time,
or other label, of a series. A *network* is the stations of steps that share most of them. A large
one is covered by overlapping *tiles*: sets of stations that are each solved by themselves, and
whose results are blended. An *exact* network has a single tile. A tile's *share* of a region is the
nodes' weights times the tile's weight in the blend. A *gap* is a station with no value at a step.
The *sill* is the variance of the field, λ are the kriging weights, and y the data. *Stretched*
coordinates are those in which the correlation depends on plain distance.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geocub.kriging.covariance import Covariance
from geocub.kriging.networks import Network
from geocub.kriging.nodes import BlockNodes
from geocub.kriging.predictor import Predictor, TileSolution
from geocub.kriging.summation import covariance_of_sums
from geocub.support.arrays import Array

# A region is *large* if its tiles hold more stations than this. It is then summed tile by tile.
LARGE = 3000
# The nodes' own variance is an estimate, and may take no more than this share of an error's.
MOST_CORRECTED = 0.75
# Tiles err alike by this power of the gaps' share in their variance, to match exact solutions.
WIDE_POWER = 3


@dataclass(frozen=True)
class BlockCovariances:
    """The covariances of one region, which the ``tiles`` of a network share, for a sill of one.

    Attributes
    ----------
    stations : (stations,)
        Those of all the tiles, in order.
    correlations : list of (tile's stations,)
        Of each tile's share of the mean with its stations.
    moments : (4, tiles)
        Each share's weight, and its weighted sum of unit vectors.
    variances : (tiles,)
        Of each share. Zero unless errors were asked for.
    whole : ((stations,), float) or None
        The whole mean's correlations and variance. None for a large region.
    """

    tiles: tuple[int, ...]
    stations: Array
    correlations: list[Array]
    moments: Array
    variances: Array
    whole: tuple[Array, float] | None


@dataclass(frozen=True)
class BlockSums:
    """All that is needed to take a region's covariances, small enough to send to a worker.

    The ``networks`` are a predictor's tiled ones, and last all its exact ones joined into one.
    """

    covariance: Covariance
    stretched: Array
    networks: list[Network]
    error: bool

    @classmethod
    def of(cls, predictor: Predictor, error: bool) -> "BlockSums":
        networks = [network for network, _ in predictor.networks if not network.is_exact]
        if exact := [network.tiles[0] for network, _ in predictor.networks if network.is_exact]:
            networks.append(Network([np.unique(np.concatenate(exact))]))
        return cls(predictor.covariance, predictor.stretched, networks, error)

    def _on_network(self, nodes: BlockNodes, network: Network) -> BlockCovariances:
        """Sum the correlations of one region's nodes with the stations of the tiles it meets."""
        covariance, shares = self.covariance, list(network.shares(nodes.points))
        stretched, tiles = covariance.stretched(nodes.points), tuple(s.tile for s in shares)
        stations = np.unique(np.concatenate([network.tiles[tile] for tile in tiles]))
        parts = [(share.points, share.weights * nodes.weights[share.points]) for share in shares]
        moments = np.array([[w.sum(), *nodes.points[:, where] @ w] for where, w in parts]).T
        correlations, variances = [], np.zeros(len(tiles) + 1)
        if len(tiles) > 1 and len(stations) > LARGE:
            for column, (where, weights) in enumerate(parts):
                in_tile, part = self.stretched[network.tiles[tiles[column]]], stretched[where]
                correlations.append(covariance.matrix_product(in_tile, part, weights))
                if self.error:
                    variances[column] = covariance.variance_of_sums(part, weights[:, None])[0]
            return BlockCovariances(tiles, stations, correlations, moments, variances[:-1], None)
        columns = np.zeros((len(stretched), len(tiles) + 1))
        columns[:, -1] = nodes.weights
        for column, (where, weights) in enumerate(parts):
            columns[where, column] = weights
        table = covariance.matrix_product(self.stretched[stations], stretched, columns)
        for column, tile in enumerate(tiles):
            correlations.append(table[np.searchsorted(stations, network.tiles[tile]), column])
        if self.error:
            variances = covariance.variance_of_sums(stretched, columns)
        whole = table[:, -1].copy(), float(variances[-1])
        return BlockCovariances(tiles, stations, correlations, moments, variances[:-1], whole)

    def __call__(self, nodes: BlockNodes) -> list[BlockCovariances]:
        return [self._on_network(nodes, network) for network in self.networks]


class BlockSolution:
    """The kriging of some regions on one network, built up tile by tile.

    ``values`` has the shape (regions, steps). ``wanted`` may hold ``"errors"``, for `variances`;
    ``"weights"``, for the attribute of shape (regions, steps, sites); and ``"covariances"``.
    """

    def __init__(
        self,
        predictor: Predictor,
        tiles: list[TileSolution],
        nodes: list[BlockNodes],
        blocks: list[BlockCovariances],
        covariates: Array,
        wanted: set[str],
    ) -> None:
        self.predictor, self.nodes, self.blocks, self.wanted = predictor, nodes, blocks, wanted
        self.steps = tiles[0].steps
        count, steps = len(blocks), len(self.steps)
        # What gaps add, summed over tiles: as variances, and as standard deviations.
        self.values, self._added, self._aligned = np.zeros((3, count, steps))
        # With no gaps: the sum of the tiles' variances, and the weights on each block's stations.
        self._complete = np.zeros(count)
        self._blends = [np.zeros(len(block.stations) * bool(wanted)) for block in blocks]
        self.weights = np.zeros((count, steps, len(predictor.terms) * ("weights" in wanted)))
        self._gap_covariances = np.zeros((steps * ("covariances" in wanted), count, count))
        members = defaultdict(list)
        for row, block in enumerate(blocks):
            for column, tile in enumerate(block.tiles):
                members[tile].append((row, column))
        for tile in sorted(members):
            self._add(tiles[tile], members[tile], covariates)

    def _add(self, tile: TileSolution, members: list[tuple[int, int]], covariates: Array) -> None:
        """Add one tile's part of the means, and of whatever else is wanted.

        ``members`` are pairs of a region's row and the tile's position in that region's ``tiles``.
        ``covariates`` (regions, covariates) are the regions' means.
        """
        rows, parts = np.array(members)[:, 0], [(self.blocks[row], k) for row, k in members]
        places = [np.searchsorted(block.stations, tile.stations) for block, _ in parts]
        # A block of joined exact networks has more stations than any one of them.
        correlations = np.array(
            [
                block.correlations[k][place if len(block.tiles) == 1 else slice(None)]
                for (block, k), place in zip(parts, places, strict=True)
            ]
        )
        moments = np.array([block.moments[:, k] for block, k in parts]).T
        shares = moments[0].clip(1e-300)
        terms = self.predictor.trend.terms(moments[1:] / shares, covariates[rows]) * shares[:, None]
        self.values[rows] += correlations @ tile.duals + terms @ tile.coefficients
        if not self.wanted:
            return
        system = self.predictor.system(tile.stations, tile.steps)
        explained, weights = system.estimate(correlations.T, terms, True)
        unkriged = np.array([block.variances[k] for block, k in parts])
        self._complete[rows] += np.maximum(unkriged - explained, 1e-15 * unkriged)
        for row, place, column in zip(rows, places, weights.T, strict=True):
            self._blends[row][place] += column
        for gap, alike in system.missing_patterns(self.predictor.valid(tile.stations, tile.steps)):
            whitened = gap.whitened(weights)
            added = (whitened**2).sum(axis=0)[:, None]
            self._added[np.ix_(rows, alike)] += added
            self._aligned[np.ix_(rows, alike)] += np.sqrt(added)
            if "covariances" in self.wanted:
                self._gap_covariances[np.ix_(alike, rows, rows)] += whitened.T @ whitened
            if "weights" in self.wanted:
                handed_on = system.reweighted(weights, gap)
                self.weights[np.ix_(rows, alike, tile.stations)] += handed_on.T[:, None]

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
        points = np.vstack([points, predictor.stretched[stations]])
        weights = sparse.csr_array(sparse.vstack([on_nodes, -on_stations]))
        noise = on_stations.T @ on_stations.multiply(predictor.noise(stations, self.steps)[:, None])
        return covariance_of_sums(predictor.covariance, points, weights) + noise.toarray()

    def _blended_variances(self) -> Array:
        """Compute Var(mean - Σ λ y) with no gaps. Regions on the same tiles share some sums."""
        variances, alike = self._complete.copy(), defaultdict(list)
        for row, block in enumerate(self.blocks):
            if block.whole is None:
                variances[row] = self._error_covariances(np.array([row])).item()
            elif len(block.tiles) > 1:
                variances[row] = block.whole[1] - 2 * self._blends[row] @ block.whole[0]
                alike[block.tiles].append(row)
        predictor = self.predictor
        for rows in alike.values():
            stations = self.blocks[rows[0]].stations
            weights = np.column_stack([self._blends[row] for row in rows])
            stretched = predictor.stretched[stations]
            variances[rows] += predictor.covariance.variance_of_sums(stretched, weights)
            variances[rows] += predictor.noise(stations, self.steps) @ weights**2
        return variances.clip(0)

    def variances(self) -> Array:
        """Compute the kriging variance of each mean, with shape (regions, steps).

        Scattered gaps raise the variance of a blend by the same factor as that of its parts. In a
        gap so wide that it outweighs the rest, the tiles all err alike.
        """
        blended, complete = self._blended_variances()[:, None], self._complete[:, None]
        added, covariance = self._added, self.predictor.covariance
        wide = (added / (added + complete)) ** WIDE_POWER
        variances = blended + (1 - wide) * added * blended / complete + wide * self._aligned**2
        aliased = [[n.weights**2 @ covariance.aliased_variance(n.spacings)] for n in self.nodes]
        variances -= np.minimum(aliased, MOST_CORRECTED * variances)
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
    tiled = 0
    for (network, _), tiles in zip(predictor.networks, predictor.tiles, strict=True):
        on_network = [region[-1 if network.is_exact else tiled] for region in blocks]
        tiled += not network.is_exact
        yield BlockSolution(predictor, tiles, nodes, on_network, covariates, wanted)
