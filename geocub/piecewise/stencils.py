"""Tiles of a grid that have their data in one pattern, and so share their factorisations.

A *stencil* is an ellipse of cells that is nearly a disc on the ground. Tiles that have data at the
same cells of one stencil, inside a grid or along its edge, are fitted in the stencil's plane as the
columns of one regression. The map from a tile's true plane to that one is nearly affine, and an
affine map keeps a polynomial's degree. So each fit is then expanded anew on its true disc.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geocub.geometry import sphere
from geocub.piecewise.discs import Discs
from geocub.piecewise.tile_fit import TileFits
from geocub.piecewise.zernike import (
    chebyshev_products,
    degree_of,
    disc_rule,
    evaluate_each,
    hyperinterpolation_matrix,
    term_count,
)
from geocub.samples.pooling import distinct_rows
from geocub.support.arrays import Array, Vectors, batches

# A stencil's axes are whole powers of this many cells, and the cosine of the angle between its rows
# and columns is a multiple of the second number.
AXIS_RATIO, COSINE_STEP = 1.08, 0.1
# Its axes are so many cells long. The map between the planes needs five rows and columns.
NARROWEST, WIDEST = 2.2, 200.0
# A tile may move on to its middle cell by this share of its radius, and still cover its square.
LONGEST_MOVE = 0.17
# With fewer tiles than this, a stencil takes longer than fitting each by itself.
FEWEST_SHARING = 5
# The data must fill this share of a stencil, to fix the map between the planes.
FILLED = 0.2
# The weights in a stencil count as even if they differ by less than this factor.
EVEN_WEIGHTS = 1.1
# The map between the planes is a polynomial of this degree, which is fitted to about so many cells.
MAP_DEGREE, MAP_CELLS = 4, 40
# In radii: the most by which it may miss a cell, as float32 coordinates do, and by which a tile may
# reach beyond its stencil.
MAP_MISS, OVERREACH = 3e-3, 0.01
NODES_AT_ONCE = 8000
# Where the cells fill a stencil only in part, this keeps the map nearly affine over the rest.
DAMPING = np.where(np.isin(np.arange(term_count(MAP_DEGREE)), [0, 1, MAP_DEGREE + 1]), 1e-13, 1e-7)


class GridIndex:
    """Finds data by their cells in a grid with rows of some ``width``.

    ``numbers`` (data,) are those of the cells, or -1, and ``vectors`` (3, data) their centres.
    """

    def __init__(self, numbers: Array, width: int, vectors: Vectors) -> None:
        self.numbers, self.width, self.vectors = numbers, width, vectors
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def beside(self, data: Array, across: Array, down: Array) -> Array:
        """Find the data that lie so many columns and rows from others: (data, offsets), or -1."""
        start = self.numbers[data, None]
        wanted, column = start + down * self.width + across, start % self.width + across
        place = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        exists = (self._sorted[place] == wanted) & (column >= 0) & (column < self.width)
        return np.where(exists & (wanted >= 0) & (start >= 0), self._order[place], -1)

    def steps(self, data: Array) -> Array:
        """The vectors from some data to the next column and row: (data, 3, 2), or else NaN."""
        ahead, behind = (self.beside(data, *way * np.eye(2, dtype=int)) for way in (1, -1))
        other, sign = np.where(ahead < 0, behind, ahead), np.where(ahead < 0, -1.0, 1.0)
        steps = (self.vectors[:, other] - self.vectors[:, data, None]) * sign
        return np.where(other < 0, np.nan, steps).swapaxes(0, 1)


@dataclass(frozen=True)
class Stack:
    """Tiles with one stencil, whose cells lie at ``xy`` (2, cells) in its unit disc.

    ``tiles`` numbers them, and ``points`` (tiles, cells) their data. ``maps`` (tiles, 2, terms)
    lead from each tile's plane to the stencil's, in `chebyshev_products`.
    """

    tiles: Array
    points: Array
    xy: Array
    maps: Array
    # Whether there are data at all the stencil's cells.
    is_whole: bool

    def __getitem__(self, which: Array | slice) -> "Stack":
        return replace(
            self, tiles=self.tiles[which], points=self.points[which], maps=self.maps[which]
        )

    def in_stencil(self, xy: Array) -> Array:
        """Map points (2, points) from the first tile's plane, which stands for all."""
        return self.maps[0] @ chebyshev_products(xy, MAP_DEGREE)

    def on_true_discs(self, fits: TileFits) -> TileFits:
        """Expand the fits of this stack's columns on the tiles' own discs."""
        kept = np.flatnonzero(~fits.split.reshape(len(self.tiles), -1).any(axis=1))
        moved = []
        for expansions in fits.coefficients, fits.log_variances:
            degree = degree_of(expansions.shape[1])
            nodes = chebyshev_products(disc_rule(degree)[0], MAP_DEGREE)
            tiles = expansions.reshape(len(self.tiles), -1, expansions.shape[1]).copy()
            sizes = np.full(len(kept), tiles.shape[1] * nodes.shape[1])
            for run in batches(sizes, NODES_AT_ONCE) if len(kept) else ():
                xy = (self.maps[kept[run]] @ nodes).swapaxes(0, 1)
                values = evaluate_each(tiles, kept[run], xy).reshape(-1, nodes.shape[1])
                again = values @ hyperinterpolation_matrix(degree)
                tiles[kept[run]] = again.reshape(-1, *tiles.shape[1:])
            moved.append(tiles.reshape(expansions.shape))
        return replace(fits, coefficients=moved[0], log_variances=moved[1])


def _stencil(key: Array) -> tuple[Array, Array, Array]:
    """List the columns and rows of a stencil from its middle cell, and their places (2, cells)."""
    (wide, tall), cosine = AXIS_RATIO ** key[:2], COSINE_STEP * key[2]
    sine = np.sqrt(1 - cosine**2)
    columns, rows = int(wide / sine), int(tall / sine)
    across, down = np.mgrid[-columns : columns + 1, -rows : rows + 1].reshape(2, -1)
    xy = np.array([across / wide + cosine * down / tall, sine * down / tall])
    within = np.hypot(*xy) <= 1
    return across[within], down[within], xy[:, within]


def _maps(true: Array, xy: Array, scales: Array) -> tuple[Array, Array]:
    """Fit the `Stack.maps` that take ``true`` places (2, tiles, cells) to ``xy`` (2, cells).

    The cells reach ``scales`` (tiles,) radii. Also marks the maps that serve.
    """
    terms = chebyshev_products((true / scales[:, None]).reshape(2, -1), MAP_DEGREE)
    terms = terms.reshape(-1, *true.shape[1:]).swapaxes(0, 1)
    wide = np.linalg.solve(terms @ terms.mT + np.diag(DAMPING), terms @ xy.T).mT
    misses = np.abs(wide @ terms - xy).max(axis=(1, 2))
    nodes = disc_rule(MAP_DEGREE)[0]
    inner = chebyshev_products((nodes[:, None] / scales[:, None]).reshape(2, -1), MAP_DEGREE)
    at_nodes = wide @ inner.reshape(len(inner), len(scales), -1).swapaxes(0, 1)
    maps = at_nodes @ np.linalg.pinv(chebyshev_products(nodes, MAP_DEGREE))
    rim = chebyshev_products(nodes / np.hypot(*nodes), MAP_DEGREE)
    reach = np.linalg.norm(maps @ rim, axis=1).max(axis=1)
    return maps, (misses < MAP_MISS) & (reach < 1 + OVERREACH)


def _alike(keys: Array) -> Iterator[Array]:
    """Yield the numbers of the rows that have each key, if they are enough to share."""
    group = distinct_rows(keys)[0]
    for number in np.flatnonzero(np.bincount(group) >= FEWEST_SHARING):
        yield np.flatnonzero(group == number)


def stacks_of(
    discs: Discs, fit_radii: Array, kinds: Array, nearest: Array, grid: GridIndex, weights: Array
) -> tuple[Discs, list[Stack]]:
    """Find the tiles that can share a stencil. Returns all the discs, some of them moved a little.

    For each disc, ``fit_radii`` give the reach of its data, and ``nearest`` the nearest of them.
    Only discs of equal ``kinds`` are stacked. ``weights`` are those of all data.
    """
    steps = np.nan_to_num(grid.steps(nearest))
    lengths = np.linalg.norm(steps, axis=1).clip(1e-300)
    cosines = np.vecdot(*(steps / lengths[:, None]).transpose(2, 0, 1))
    # The stencil's middle is the cell nearest to the disc's centre, which may lie off the grid.
    start, centres = grid.vectors[:, nearest].T, discs.axes[:, 2]
    offsets = np.round(np.linalg.pinv(steps) @ (centres - start)[..., None])
    middles = sphere.normalised((start + (steps @ offsets)[..., 0]).T)
    moves, across, down = (
        sphere.angle_between(centres.T, middles),
        *offsets.astype(int).swapaxes(0, 1),
    )
    must_move = discs.radii + moves > fit_radii
    on_cells = np.column_stack(sphere.to_lonlat(*middles))
    moved = Discs(np.where(must_move[:, None], on_cells, discs.centres), discs.radii)

    axes = fit_radii[:, None] * (1 + OVERREACH) / lengths
    powers = np.ceil(np.log(axes) / np.log(AXIS_RATIO))
    keys = np.column_stack([powers, np.round(cosines / COSINE_STEP), kinds])
    possible = ((axes > NARROWEST) & (axes < WIDEST)).all(axis=1) & (np.abs(cosines) < 0.5)
    rows = np.flatnonzero(possible & (~must_move | (moves < LONGEST_MOVE * discs.radii)))
    stacks, placed = [], discs.centres.copy()
    for alike in (rows[group] for group in _alike(keys[rows])):
        columns, lines, xy = _stencil(keys[alike[0]])
        found = grid.beside(nearest[alike], across[alike] + columns, down[alike] + lines)
        patterns = pd.factorize(
            np.array([row.tobytes() for row in np.packbits(found < 0, axis=1)], object)
        )[0]
        for group in _alike(patterns[:, None]):
            if (present := found[group[0]] >= 0).mean() < FILLED:
                continue
            tiles, points, places = alike[group], found[group][:, present], xy[:, present]
            some = np.random.default_rng(0).permutation(present.sum())[:MAP_CELLS]
            true = moved.to_planes(tiles, grid.vectors[:, points[:, some]])
            maps, serves = _maps(true, places[:, some], fit_radii[tiles] / discs.radii[tiles])
            serves &= weights[points].max(axis=1) < EVEN_WEIGHTS * weights[points].min(axis=1)
            if serves.sum() >= FEWEST_SHARING:
                stacks.append(Stack(tiles, points, places, maps, present.all())[serves])
                placed[tiles[serves]] = moved.centres[tiles[serves]]
    return Discs(placed, discs.radii), stacks
