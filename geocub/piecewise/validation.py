"""The error of predicting data that were held out of the fit.

Where data are spread evenly, each site is left out by itself, which each tile does in closed form.
Along tracks and in clusters, a site's neighbours are far nearer than most of the region is to any
datum, and may share its errors. There whole blocks are held out and the fit is made again. Their
size puts their data about as far from the rest as the region is from all data.

A *tile* is a disc on the sphere with a polynomial of its own, and a piecewise fit blends many that
overlap. A *site* is a small cell of a tile, whose data are averaged and treated as one. A *block*
is a much larger cube of space, and a *fold* is the set of blocks that are held out together.
*Patches* are the valid polygons into which the regions have been read. A *slice* is one set of
values, such as a time step.
"""

from collections.abc import Iterator

import numpy as np

from geocub.geometry.even_sample import Nodes
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.piecewise.data_refinement import Places, fit_tiles
from geocub.piecewise.outline import is_inside
from geocub.piecewise.tile_problem import TileOptions
from geocub.samples.gaps import blocks_of, spacing_of, within_halo
from geocub.support.arrays import Array
from geocub.support.parallel import Runner

# One block in this many is held out at a time.
FOLDS = 8
# Folds are fitted until this many blocks have been scored.
ENOUGH_BLOCKS = 100


def _blocks(places: Places, region: Nodes) -> tuple[Array, float] | None:
    """Each datum's block and the blocks' side in radians, or None if the data are spread evenly.

    A block is a cube of a 3-D grid, and the blocks are numbered from 1. ``region`` is a weighted
    sample of the regions, whose median distance from the data sets the side.
    """
    tree = point_tree(places.vectors)
    distances = tree.query(region.vectors.T)[0]
    # The median, since a stretch with no data at all says nothing of the gaps between tracks.
    distance = np.quantile(distances, 0.5, weights=region.weights, method="inverted_cdf")
    return blocks_of(places.vectors, spacing_of(tree, 5000), distance, 0.8)


def _folds(blocks: Array) -> Iterator[Array]:
    """Yield masks of the data to hold out. The choice is random, but always the same."""
    count = blocks.max() + 1
    fold = np.random.default_rng(0).permutation(count)[blocks] % FOLDS
    for number in range(min(FOLDS, -(-ENOUGH_BLOCKS * FOLDS // count))):
        yield fold == number


def block_residuals(
    patches: Patches, places: Places, region: Nodes, options: TileOptions, runner: Runner
) -> Array | None:
    """Each datum minus a fit without its block, shape (data, slices), NaN where none was made.

    Returns None for data that are spread evenly over the ``region``, a sample of the patches.
    """
    if (blocking := _blocks(places, region)) is None:
        return None
    blocks, side = blocking
    residuals = np.full(places.values.shape, np.nan)
    for held in _folds(blocks):
        scored = held & is_inside(patches, places.vectors)
        if scored.any():
            vectors = places.vectors[:, scored]
            kept = places[~held & ~within_halo(places.vectors, scored, side)]
            tiles = fit_tiles(patches, kept, options, runner, near=vectors)[0]
            residuals[scored] = places.values[scored] - tiles.values(vectors).T
    return residuals
