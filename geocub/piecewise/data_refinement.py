"""Covering regions with tiles that are as small as their data support.

Squares are split level by level. One with very many data is split unseen; any other is fitted, and
split if it shows detail that a tile cannot hold. A tile with few data is fitted on a wider
disc, so that the field levels off across a gap.
A *sparse* tile has at most ``options.sparse_count`` data, few enough to hold their detail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.sphere import arc, normalised
from geocub.piecewise.barriers import Barred, Paths
from geocub.piecewise.discs import Discs, sunflower
from geocub.piecewise.outline import Outline, is_inside
from geocub.piecewise.quadtree import OVERLAP, Squares
from geocub.piecewise.regression import TileData, TileOptions
from geocub.piecewise.splitting import FEWEST_DATA
from geocub.piecewise.stencils import GridIndex, Stack, stacks_of
from geocub.piecewise.tile_fit import TileFits, fit_neighbours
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
# Neighbouring tiles share one search for the smoothness. A group grows by one for each `FEW_TILES`
# fitted in a round, up to `MOST_NEIGHBOURS`. That nearly halves the time of a large fit.
FEW_TILES, MOST_NEIGHBOURS = 24, 8
# A stencil may reach this many times as far as the disc that it stands for.
STENCIL_REACH = 1.3
# A tile that winding water keeps small, and not its data, takes this many times the usual data.
WINDING_DATA = 2
# The cause of such a split. Detail in the data is cause 1.
WINDS = 2
# Radians: 6 mm on the Earth. No smaller tile is split.
SMALLEST_TILE = 1e-9
# Values of the data that are copied for a round of tiles at once.
VALUES_AT_ONCE = 4_000_000
# Columns of one regression on a stencil.
COLUMNS_AT_ONCE = 2000


# Where a tile's fit is tested for overshoot: the part of its disc in which its weight matters.
PROBES = 0.95 * sunflower(120)


@dataclass(frozen=True)
class Places:
    """Data at distinct places: unit ``vectors`` (3, data), and ``values`` (data, slices)."""

    vectors: Vectors
    weights: Array
    values: Array
    grid: GridIndex | None = None
    paths: Paths | None = None

    def __len__(self) -> int:
        return len(self.weights)


def _fit_stack(stack: Stack, data: TileData, options: TileOptions) -> TileFits:
    return stack.on_true_discs(fit_neighbours([data], options)[0])


class _Refinement:
    """The tiles that are settled so far, and the blended residuals of the data under them."""

    def __init__(self, patches: Patches, places: Places, options: TileOptions) -> None:
        self.patches, self.places, self.options = patches, places, options
        self.tree: KDTree = point_tree(places.vectors)
        self.tiles: list[Tiles] = []
        # The parcels that each tile is barred from.
        self.barred: list[Array] = []
        # Weighted sums of the `TileFits.residuals`, and of the weights.
        self.residuals = np.zeros((len(places), places.values.shape[1], 3))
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
        return Discs(discs.centres, radii)

    def fit(
        self,
        discs: Discs,
        counts: Array,
        can_split: Array,
        wound: Array,
        coast: KDTree,
        runner: Runner,
    ) -> Array:
        """Fit a tile on each disc, and give the cause for which it is to be split, or 0 if kept.

        ``counts`` are of the data in each, ``wound`` marks those whose parent was split for
        `WINDS`, and ``coast`` holds points of the outline near them.
        """
        wide, split = self._widened(discs), np.zeros(len(discs), int)
        # Tiles in a gap may level off differently, so they are blended over a greater width.
        in_gap = counts < FEWEST_DATA
        blended = np.minimum(wide.radii, np.where(in_gap, MOST_WIDENING, 1) * discs.radii)
        radii, discs = discs.radii, Discs(discs.centres, blended)
        own_counts, some = np.where(can_split, counts, 0), np.zeros(len(discs), bool)
        if paths := self.places.paths:
            some = paths.water.may_meet_shore(Discs(wide.centres, STENCIL_REACH * wide.radii))
            if some.any():
                sizes = radii[some], wide.radii[some], can_split[some], wound[some]
                split[some] = self._fit_pieces(paths, discs[some], *sizes, runner)
        if (some := ~some).any():
            split[some] = self._fit_whole(discs[some], wide[some], own_counts[some], coast, runner)
        return split

    def _fit_pieces(
        self,
        paths: Paths,
        discs: Discs,
        radii: Array,
        wide: Array,
        can_split: Array,
        wound: Array,
        runner: Runner,
    ) -> Array:
        """Fit a tile on each piece of each disc, and split the discs that any piece would.

        ``radii`` are those that their squares ask for, and ``wide`` those of `_widened`.
        """
        wanted, parcels = round(WIDENED_SHARE * self.options.sparse_count), paths.water.parcels
        probes, split, found = discs.from_plane(PROBES), np.zeros(len(discs), int), []
        holders = parcels.holding(probes.reshape(3, -1)).reshape(len(discs), -1)
        for disc, centre in enumerate(discs.axes[:, 2]):
            gaps, most = parcels.gaps(centre), max(wide[disc], MOST_WIDENING * radii[disc])
            pieces = list(paths.pieces(gaps, discs.radii[disc], radii[disc] / OVERLAP))
            if any(piece.winds for piece in pieces):
                split[disc] = WINDS
                continue
            for piece in pieces:
                for count, limit in (
                    (wanted * WINDING_DATA ** wound[disc], most),
                    (FEWEST_DATA, np.inf),
                ):
                    points, ranks, lengths = paths.ranked(
                        centre, gaps, piece, wide[disc], count, limit
                    )
                    enough = min(ranks[:count].max(initial=0), limit)
                    if (taken := ranks <= max(wide[disc], enough)).sum() >= FEWEST_DATA:
                        break
                points, lengths = points[taken], lengths[taken].clip(0, 3.0)
                # Data behind land are moved away by their detour, so that the errors allow for it.
                vectors = self.places.vectors[:, points]
                away = normalised(vectors - np.outer(centre, centre @ vectors))
                vectors = np.outer(centre, np.cos(lengths)) + away * np.sin(lengths)
                radius = max(wide[disc], 1.001 * lengths.max())
                fitted = Discs(discs.centres[[disc]], np.array([radius]))
                own = np.isin(holders[disc], piece.own)
                probed = probes[:, disc, own] if own.any() else parcels.centres[[piece.middle]].T
                xy, probed = (fitted.to_plane(0, some) for some in (vectors, probed))
                data = self.places.weights[points], self.places.values[points]
                tile = TileData(xy, *data, probed, can_split[disc] * (lengths < radii[disc]).sum())
                found.append((disc, radius, points, piece.barred, tile))
        if not found:
            return split
        numbers, fit_radii, members, barred, tiles = zip(*found, strict=True)
        owners, fits = np.array(numbers), self._fit_all(list(tiles), runner)
        split[owners[[fit.split.any() for fit in fits]]] = True
        kept = np.flatnonzero(split[owners] == 0)
        stacks = [(np.array([tile]), members[tile][None]) for tile in kept]
        self._keep(discs[owners], np.array(fit_radii), stacks, [fits[k] for k in kept], barred)
        return split

    def _fit_whole(
        self, discs: Discs, wide: Discs, own_counts: Array, coast: KDTree, runner: Runner
    ) -> Array:
        """Fit one tile on each disc, by a stencil if it can be, and mark those to be split."""
        split, alone = np.zeros(len(discs), bool), np.ones(len(discs), bool)
        if (grid := self.places.grid) is not None:
            nearest = np.asarray(self.tree.query(discs.axes[:, 2])[1])
            kinds = np.digitize(own_counts, [1, FEWEST_DATA, self.options.sparse_count + 1])
            discs, stacks = stacks_of(discs, wide.radii, kinds, nearest, grid, self.places.weights)
            split = self._fit_stacks(discs, stacks, own_counts, runner)
            for stack in stacks:
                alone[stack.tiles] = False
        if alone.any():
            split[alone] = self._fit_each(
                discs[alone], wide[alone], own_counts[alone], coast, runner
            )
        return split

    def _fit_stacks(
        self, discs: Discs, stacks: list[Stack], own_counts: Array, runner: Runner
    ) -> Array:
        """Fit the tiles that share stencils, and mark those among the ``discs`` to be split."""
        slices, tasks = self.places.values.shape[1], []
        for whole in stacks:
            probes = PROBES
            if not whole.is_whole:
                inside = is_inside(self.patches, discs[whole.tiles].from_plane(PROBES)).any(axis=0)
                probes = np.hstack([whole.in_stencil(PROBES[:, inside]), whole.xy[:, :1]])
            for run in batches(np.full(len(whole.tiles), slices), COLUMNS_AT_ONCE):
                stack = whole[run]
                values = self.places.values[stack.points.T].reshape(stack.xy.shape[1], -1)
                own_count = int(np.median(own_counts[stack.tiles]))
                data = TileData(
                    stack.xy, np.ones(len(values)), values, probes, own_count, stack.is_whole
                )
                tasks.append((stack, data, self.options))
        sizes = [len(stack.tiles) for stack, _, _ in tasks]
        fits = runner.map(_fit_stack, tasks, sizes, "tile", sizes)
        for (stack, _, _), fit in zip(tasks, fits, strict=True):
            fit.noise[:] *= self.places.weights[stack.points[:, 0]].repeat(slices)
        members = [(stack.tiles, stack.points) for stack, _, _ in tasks]
        return self._keep(discs, discs.radii, members, fits)

    def _fit_each(
        self, discs: Discs, wide: Discs, own_counts: Array, coast: KDTree, runner: Runner
    ) -> Array:
        """Fit each tile to the data on its ``wide`` disc, and mark those to be split."""
        probes = discs.from_plane(PROBES)
        inside = is_inside(self.patches, probes)
        # A tile that reaches only an islet or a cape is probed at its nearest point of the outline.
        if (bare := ~inside.any(axis=1)).any():
            nearest = coast.query(discs.axes[bare, 2])[1]
            probes[:, bare, 0], inside[bare, 0] = coast.data[nearest].T, True
        members, tiles = [], []
        for tile, points in wide.members(self.tree):
            vectors = self.places.vectors[:, points], probes[:, tile, inside[tile]]
            xy, probed = (wide.to_plane(tile, some) for some in vectors)
            data = self.places.weights[points], self.places.values[points]
            members.append(points)
            tiles.append(TileData(xy, *data, probed, own_counts[tile]))
        stacks = [(np.array([tile]), points[None]) for tile, points in enumerate(members)]
        return self._keep(discs, wide.radii, stacks, self._fit_all(tiles, runner))

    def _fit_all(self, tiles: list[TileData], runner: Runner) -> list[TileFits]:
        # Squares come in the order of the quadtree, so a run of them lies close together.
        size = min(1 + len(tiles) // FEW_TILES, MOST_NEIGHBOURS)
        groups = [tiles[start : start + size] for start in range(0, len(tiles), size)]
        tasks, sizes = [(group, self.options) for group in groups], list(map(len, groups))
        return list(chain.from_iterable(runner.map(fit_neighbours, tasks, sizes, "tile", sizes)))

    def _keep(
        self,
        discs: Discs,
        fit_radii: Array,
        stacks: list[tuple[Array, Array]],
        fits: list[TileFits],
        barred: Sequence[Array] = (),
    ) -> Array:
        """Store the tiles that are not to be split, and mark the others among the ``discs``.

        Each of the ``fits`` is that of a stack: the numbers of some tiles, and the positions of
        their data with shape (tiles, data). ``barred`` lists the parcels of tiles that fit pieces.
        """
        split = np.zeros(len(discs), bool)
        for (numbers, points), fit in zip(stacks, fits, strict=True):
            wanted, coefficients, log_variances, noise, residuals = (
                array.reshape(len(numbers), -1, *array.shape[1:]) for array in vars(fit).values()
            )
            split[numbers] = wanted.any(axis=1)
            if not (kept := ~split[numbers]).any():
                continue
            numbers, points, residuals = numbers[kept], points[kept], residuals[kept]
            weights = blending_weights(discs, numbers[:, None], self.places.vectors[:, points])
            self.barred += [barred[numbers[0]] if barred else np.empty(0, int)] * len(numbers)
            if barred and (paths := self.places.paths):
                weights *= ~np.isin(paths.holders[points], self.barred[-1])
            np.add.at(self.totals, points.ravel(), weights.ravel())
            each = self.residuals[0].size
            entries = each * points[:, None] + np.arange(each)[:, None]
            np.add.at(
                self.residuals.ravel(),
                entries.ravel(),
                (weights[:, None, None] * residuals).ravel(),
            )
            errors = np.sqrt(np.mean(residuals[:, :, 1] ** 2, axis=(1, 2)))
            placed = discs.centres[numbers], discs.radii[numbers], fit_radii[numbers]
            counts = np.full(len(numbers), points.shape[1])
            unsure = log_variances[kept].astype(np.float32), noise[kept]
            self.tiles.append(Tiles(*placed, coefficients[kept], counts, errors, *unsure))
        return split


def fit_tiles(
    patches: Patches, places: Places, options: TileOptions, runner: Runner
) -> tuple[Tiles, Array]:
    """Cover the patches with tiles.

    Also returns the blend of their `TileFits.residuals`, with shape (3, data, slices). It is NaN
    for data that lie off the tiles.
    """
    refinement = _Refinement(patches, places, options)
    # Each level has a quarter of the data of the last, so aim the finest at the best number.
    finest = max(refinement.typical_radius(), 0.999 * options.least_radius)
    squares, outline = Squares.covering(patches).halving_to(finest), Outline.of(patches)
    wound = np.zeros(len(squares), bool)
    while len(squares):
        spacing = squares.half_side / 2
        outline = outline.near(squares.discs(), spacing)
        meets = outline.meets(squares, spacing)
        squares, wound = squares[meets], wound[meets]
        discs = squares.discs()
        counts = discs.counts(refinement.tree)
        can_split = discs.radii > max(options.least_radius, SMALLEST_TILE)
        split = (can_split & (counts > CROWDED * options.sparse_count)).astype(int)
        tried, coast = np.flatnonzero(split == 0), point_tree(outline.middles())
        sizes = np.maximum(counts[tried], options.sparse_count) * (3 + places.values.shape[1])
        for run in batches(sizes, VALUES_AT_ONCE) if len(tried) else ():
            some = tried[run]
            facts = counts[some], can_split[some], wound[some]
            split[some] = refinement.fit(discs[some], *facts, coast, runner)
        squares, wound = squares[split > 0].quartered(), (split[split > 0] == WINDS).repeat(4)
    totals = np.where(refinement.totals > 0, refinement.totals, np.nan)
    tiles = Tiles.join(refinement.tiles)
    if places.paths:
        tiles = replace(tiles, barred=Barred(places.paths.water.parcels, refinement.barred))
    return tiles, refinement.residuals.transpose(2, 0, 1) / totals[:, None]
