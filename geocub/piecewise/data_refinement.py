"""Covering regions with tiles that are as small as their data support.

Squares are split level by level. One with very many data is split unseen; any other is fitted, and
split if it shows detail that a tile cannot hold. A tile with few data is fitted on a wider
disc, so that the field levels off across a gap.

A *tile* is a disc on the sphere with a polynomial of its own, and a piecewise fit blends many that
overlap. Each is centred on a *square* of a quadtree. A *sparse* tile has at most
``options.sparse_count`` data, few enough for its polynomial to hold their detail. *Patches* are the
valid polygons into which the regions have been read. A *slice* is one set of values, such as a time
step. A *site* is a small cell of a tile, whose data are averaged and treated as one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.sphere import arc
from geocub.piecewise.discs import Discs, sunflower
from geocub.piecewise.outline import Outline, is_inside
from geocub.piecewise.quadtree import Squares
from geocub.piecewise.splitting import FEWEST_DATA
from geocub.piecewise.tile_fit import TileFit, fit_neighbours
from geocub.piecewise.tile_problem import TileData, TileOptions
from geocub.piecewise.tiles import Tiles, blending_weights
from geocub.support.arrays import Array, Vectors, batches
from geocub.support.parallel import Runner

# A square with this many times the data of a sparse tile is split without a trial.
CROWDED = 25
# A disc is widened to hold this share of a sparse tile's data, but by no more than this factor
# unless it would then hold under `FEWEST_DATA`.
WIDENED_SHARE, MOST_WIDENING = 0.8, 2.0
# A disc in a gap reaches this many times as far as the nearest datum, to see the other side too.
ACROSS_GAP = 2.5
# Data are clumped if they fill fewer cells than this, with eight cells to the radius. Their disc is
# then widened by half, up to this many times.
FEWEST_CELLS, CLUMP_WIDENINGS = 8, 4
# Neighbouring tiles share one search for the smoothness. A group grows by one for each `FEW_TILES`
# fitted in a round, up to `MOST_NEIGHBOURS`. That nearly halves the time of a large fit.
FEW_TILES, MOST_NEIGHBOURS = 24, 8
# Radians: 6 m on the Earth. No smaller tile is split.
SMALLEST_TILE = 1e-6
# Values of the data that are copied for a round of tiles at once.
VALUES_AT_ONCE = 4_000_000


# Where a tile's fit is tested for overshoot: the part of its disc in which its weight matters.
PROBES = 0.95 * sunflower(120)


@dataclass(frozen=True)
class Places:
    """Data at distinct places: unit ``vectors`` (3, data), and ``values`` (data, slices)."""

    vectors: Vectors
    weights: Array
    values: Array

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, which: Array) -> "Places":
        return Places(self.vectors[:, which], self.weights[which], self.values[which])


class _Refinement:
    """The tiles that are settled so far, and the blended residuals of the data under them."""

    def __init__(self, patches: Patches, places: Places, options: TileOptions) -> None:
        self.patches, self.places, self.options = patches, places, options
        self.tree: KDTree = point_tree(places.vectors)
        self.tiles: list[Tiles] = []
        # Weighted sums of the residuals, as fitted and held out, and of the weights.
        self.residuals = np.zeros((2, *places.values.shape))
        self.totals = np.zeros(len(places))

    def typical_radius(self) -> float:
        """The radius of a disc that holds the data that a tile wants, where most data lie."""
        wanted = round(WIDENED_SHARE * self.options.sparse_count)
        centres = self.places.vectors.T[:: 1 + len(self.places) // 1000]
        return float(np.median(arc(np.asarray(self.tree.query(centres, [wanted])[0]))))

    def _widened(self, discs: Discs) -> Discs:
        """The discs that the tiles are fitted on, which are wider where data are few or far."""
        wanted = round(WIDENED_SHARE * self.options.sparse_count)
        ranks = np.minimum([1, min(FEWEST_DATA, wanted), wanted], len(self.places)).tolist()
        distances = np.asarray(self.tree.query(discs.axes[:, 2], ranks)[0])
        nearest, fewest, enough = 1.001 * arc(distances).T
        enough = np.minimum(enough, MOST_WIDENING * discs.radii)
        wanted_radii = np.maximum(enough, ACROSS_GAP * nearest).clip(0, np.pi / 2)
        radii = np.max([discs.radii, wanted_radii, fewest], axis=0).clip(0, np.pi)
        # Many data in a town or on one stretch of track say little of the rest of a tile.
        pending = np.flatnonzero(radii < np.pi / 4)
        for _ in range(CLUMP_WIDENINGS):
            trial = Discs(discs.centres[pending], radii[pending])
            pending = pending[np.fromiter(self._clumped(trial), int)]
            radii[pending] = np.minimum(1.5 * radii[pending], np.pi / 2)
        return Discs(discs.centres, radii)

    def _clumped(self, discs: Discs) -> Iterator[int]:
        """Yield the discs that hold part of the data, all of it in a few small cells."""
        for tile, points in discs.members(self.tree):
            x, y = np.floor(8 * discs.to_plane(tile, self.places.vectors[:, points]))
            if len(np.unique(32 * x + y)) < FEWEST_CELLS and len(points) < len(self.places):
                yield tile

    def fit(self, discs: Discs, own_counts: Array, coast: KDTree, runner: Runner) -> Array:
        """Fit a tile on each disc. Returns which of them should be split; the rest are kept.

        ``coast`` holds points of the outline near the discs.

        ``own_counts``, shape (discs,), is the number of data in each disc, or 0 for a disc that is
        too small to split. The result is a boolean mask of that shape.
        """
        wide = self._widened(discs)
        # Tiles in a gap may level off differently, so they are blended over a greater width.
        in_gap = discs.counts(self.tree) < FEWEST_DATA
        blended = np.minimum(wide.radii, np.where(in_gap, MOST_WIDENING, 1) * discs.radii)
        discs = Discs(discs.centres, blended)
        probes = discs.from_plane(PROBES)
        inside = is_inside(self.patches, probes)
        # A tile that reaches only an islet or a cape is probed at its nearest point of the outline.
        if (bare := ~inside.any(axis=1)).any():
            nearest = coast.query(discs.axes[bare, 2])[1]
            probes[:, bare, 0], inside[bare, 0] = coast.data[nearest].T, True
        members, tiles = [], []
        for tile, points in wide.members(self.tree):
            data = self.places[points]
            xy, probed = (
                wide.to_plane(tile, v) for v in (data.vectors, probes[:, tile, inside[tile]])
            )
            members.append(points)
            tiles.append(TileData(xy, data.weights, data.values, probed, own_counts[tile]))
        # Squares come in the order of the quadtree, so a run of them lies close together.
        size = min(1 + len(tiles) // FEW_TILES, MOST_NEIGHBOURS)
        groups = [tiles[start : start + size] for start in range(0, len(tiles), size)]
        tasks, sizes = [(group, self.options) for group in groups], list(map(len, groups))
        fits = list(chain.from_iterable(runner.map(fit_neighbours, tasks, sizes, "tile", sizes)))
        for tile, fit in enumerate(fits):
            if fit is not None:
                self._keep(discs, wide, tile, members[tile], fit)
        return np.array([fit is None for fit in fits])

    def _keep(self, discs: Discs, wide: Discs, tile: int, points: Array, fit: TileFit) -> None:
        """Store the fit of disc number ``tile``, and add its share to the blended residuals.

        The tile is blended over its disc in ``discs`` and was fitted over its disc in ``wide``.
        ``points`` are the indices in ``self.places`` of the data that it was fitted to.
        """
        weights = blending_weights(discs, tile, self.places.vectors[:, points])
        # A tile with a single site cannot leave it out, which matters only where it has weight.
        held_out = np.where(weights[:, None] > 0, fit.held_out, 0.0)
        self.residuals[:, points] += weights[:, None] * np.array([fit.residuals, held_out])
        self.totals[points] += weights
        row, error = slice(tile, tile + 1), np.sqrt(np.mean(fit.held_out**2))
        placed = discs.centres[row], discs.radii[row], wide.radii[row]
        counts = np.array([len(points)])
        self.tiles.append(Tiles(*placed, fit.coefficients[None], counts, np.array([error])))


def fit_tiles(
    patches: Patches,
    places: Places,
    options: TileOptions,
    runner: Runner,
    near: Vectors | None = None,
) -> tuple[Tiles, Array]:
    """Cover the patches with tiles, or only the parts of them ``near`` some unit vectors.

    Also returns each datum minus the field, as fitted and with the datum's site left out, with
    shape (2, data, slices). These are NaN for data that lie off the tiles.
    """
    refinement = _Refinement(patches, places, options)
    # Each level has a quarter of the data of the last, so aim the finest at the best number.
    finest = max(refinement.typical_radius(), 0.999 * options.least_radius)
    squares, outline = Squares.covering(patches).halving_to(finest), Outline.of(patches)
    wanted, least_radius = None if near is None else point_tree(near), options.least_radius
    while len(squares):
        spacing = squares.half_side / 2
        outline = outline.near(squares.discs(), spacing)
        squares = squares[outline.meets(squares, spacing)]
        if wanted is not None:
            squares = squares[squares.discs().counts(wanted) > 0]
        discs = squares.discs()
        counts = discs.counts(refinement.tree)
        own_counts = np.where(discs.radii > max(least_radius, SMALLEST_TILE), counts, 0)
        split = own_counts > CROWDED * options.sparse_count
        tried, coast = np.flatnonzero(~split), point_tree(outline.middles())
        sizes = np.maximum(counts[tried], options.sparse_count) * (3 + places.values.shape[1])
        for run in batches(sizes, VALUES_AT_ONCE) if len(tried) else ():
            split[tried[run]] = refinement.fit(
                discs[tried[run]], own_counts[tried[run]], coast, runner
            )
        squares = squares[split].quartered()
    totals = np.where(refinement.totals > 0, refinement.totals, np.nan)
    return Tiles.join(refinement.tiles), refinement.residuals / totals[:, None]
