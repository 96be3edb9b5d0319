"""The gaps between sites: how far places are from data, and what follows for lines and clusters.

Along a track or in a cluster, a site's neighbours are far nearer than most of the region is to any
datum, and may share its errors. One polynomial is then judged on *blocks*: cubes of space that are
left out whole, of a size that puts their sites about as far from the rest as the region is from all
(after Milà and others, 2022). A *fold* is a set of blocks that are left out together. A variogram
is judged on sites that were thinned until neighbours are as far apart as the gaps are wide.

Sites and places are unit vectors, shape (3, any), and distances are chords.
"""

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.even_sample import Nodes
from geocub.geometry.nearness import point_tree
from geocub.samples.pooling import cubes_of
from geocub.support.arrays import Array, Vectors, golden_sequence

# The *reach* of the data is the larger of this share of the square root of the region's area, and
# this many times their spacing.
REACH, SPACINGS = 0.15, 2.5
# Most of a feature lies beyond this share of the root of its area from a swath, or from up to three
# lines across it. Within a larger frame it may also lie up to so many spacings from the data.
FAR_SHARE, FAR_SPACINGS = 0.075, 20.0
# Blocks are left out if the region's distance to the data is this many of their own spacings. For
# sites at random the two are about equal.
UNEVEN = 2.5
# A point of a block is on average about a quarter of its side from the data beyond.
SIDES_PER_DISTANCE = 4.0
# There are at least this many blocks, with this many sites on average, in at most this many folds.
FEWEST_BLOCKS, FEWEST_SITES, FOLDS = 10, 3, 20
# The side of the blocks is multiplied by this until there are enough.
SHRINK = 0.85
# Sites within this share of a side from a block are left out with it, and are not scored.
HALO = 0.2
# Gaps are measured round at most this many sites, each with this many probes, in the disc that
# holds this many neighbours.
ANCHORS, PROBES, NEIGHBOURS = 1500, 32, 100
# A gap's width is twice this quantile of the probes' distances from the data.
GAP_QUANTILE = 0.75
# Data are thinned if, at the median, gaps are this many times as wide as the distance to the second
# neighbour: for data in lines, and for any. Random stations give 2 to 2.6, and a network of ozone
# monitors that crowds in cities gives 5, yet gains nothing by thinning.
IN_LINES, CLUSTERED = 3.0, 10.0
# Data lie in lines if most sites see their two nearest at an angle whose cosine has this size.
STRAIGHT = 0.9
# Thinning leaves at least this many sites.
FEWEST = 50


def spacing_of(tree: KDTree, sampled: float = np.inf) -> float:
    """The median distance from a site to the next, among about ``sampled`` sites; 0 for one."""
    sample = tree.data[:: 1 + int(tree.n // sampled)]
    return float(np.median(np.asarray(tree.query(sample, [2])[0]))) if tree.n > 1 else 0.0


def remoteness(places: Vectors, sites: Vectors, area: float) -> tuple[Array, Vectors]:
    """Measure each place's distance from the sites, in units of their reach, and find the nearest.

    ``area`` is the region's, in steradians.
    """
    tree = KDTree(sites.T, balanced_tree=False)
    distance, nearest = tree.query(places.T)
    reach = max(REACH * np.sqrt(area), SPACINGS * spacing_of(tree, 500))
    return np.asarray(distance) / reach, sites[:, nearest]


def far_shares(region: Nodes, sites: Vectors) -> Array:
    """Measure the share of each row that is far from all sites, for their spacing and its size."""
    tree, areas = point_tree(sites), np.bincount(region.rows, region.weights)
    spacing, sizes = spacing_of(tree, 500), FAR_SHARE * np.sqrt(areas)
    least = max(SPACINGS * spacing, min(FAR_SPACINGS * spacing, FAR_SHARE * np.sqrt(areas.sum())))
    far = tree.query(region.vectors.T)[0] > np.maximum(sizes, least)[region.rows]
    return np.bincount(region.rows, region.weights * far) / areas.clip(1e-300)


def folds_of(sites: Vectors, places: Vectors, areas: Array) -> Array | None:
    """Make masks (folds, 2, sites) of the sites to score, and of all to leave out with them.

    ``places`` and their ``areas`` stand for the region. Returns None if the sites are spread well
    enough to be left out one by one.
    """
    if sites.shape[1] < FEWEST_BLOCKS * FEWEST_SITES:
        return None
    tree = KDTree(sites.T)
    side = SIDES_PER_DISTANCE * np.average(tree.query(places.T)[0], weights=areas)
    least = SIDES_PER_DISTANCE * UNEVEN * spacing_of(tree)
    while side > least:
        if (blocks := cubes_of(sites, side)).max() >= FEWEST_BLOCKS:
            scored = blocks % FOLDS == np.arange(min(blocks.max() + 1, FOLDS))[:, None]
            trees, halo = (KDTree(sites.T[fold]) for fold in scored), HALO * side
            near = [
                np.isfinite(fold.query(sites.T, distance_upper_bound=halo)[0]) for fold in trees
            ]
            return np.stack([scored, near], axis=1)
        side *= SHRINK
    return None


def _gap_widths(points: Vectors, tree: KDTree) -> tuple[Array, bool]:
    """Measure the width of the gaps round each site, and tell whether they call for thinning.

    ``tree`` holds the unit vectors ``points`` (3, sites). The widths (sites,) are chords of the
    unit sphere.
    """
    count = points.shape[1]
    anchors = points[:, np.argsort(golden_sequence(count))[:ANCHORS]]
    near, neighbours = map(np.asarray, tree.query(anchors.T, [2, 3, min(NEIGHBOURS, count // 4)]))
    first, spacing, radius = near.T
    towards = points[:, neighbours[:, :2].T] - anchors[:, None]
    straight = np.abs(sphere.dot(towards[:, 0], towards[:, 1])) > STRAIGHT * first * spacing
    east, north, _ = sphere.frame_axes(np.column_stack(sphere.to_lonlat(*anchors)))[..., None]
    turns = 2 * np.pi * golden_sequence(PROBES)
    reach = radius[:, None] * np.sqrt((np.arange(PROBES) + 0.5) / PROBES)
    probes = anchors[..., None] + reach * (east * np.cos(turns) + north * np.sin(turns))
    distances = np.asarray(tree.query(sphere.normalised(probes.reshape(3, -1)).T)[0])
    widths = 2 * np.quantile(distances.reshape(-1, PROBES), GAP_QUANTILE, axis=1)
    nearest_anchor = np.asarray(KDTree(anchors.T).query(points.T)[1])
    ratio = np.median(widths / spacing.clip(1e-100))
    return widths[nearest_anchor], bool(ratio > (IN_LINES if straight.mean() > 0.5 else CLUSTERED))


def _thinned(points: Vectors, tree: KDTree, radii: Array) -> Array:
    """Keep each site in turn, unless it lies within the radius of one that was kept.

    ``tree`` holds ``points`` (3, sites), and ``radii`` (sites,) are chords. Returns the positions
    of the kept sites.
    """
    kept, covered = [], np.zeros(len(radii), dtype=bool)
    for site, point in enumerate(points.T):
        if not covered[site]:
            kept.append(site)
            covered[tree.query_ball_point(point, radii[site])] = True
    return np.array(kept)


def declustered(points: Vectors, sites: Array) -> Array:
    """Thin ``sites`` until they are no longer clustered or too few, and return those left.

    ``sites`` are column numbers in ``points`` (3, all sites). Earlier ones are preferred.
    """
    while len(sites) >= 2 * FEWEST:
        subset = points[:, sites]
        tree = KDTree(subset.T)
        widths, clustered = _gap_widths(subset, tree)
        if not clustered:
            break
        while len(kept := _thinned(subset, tree, widths)) < FEWEST and widths.max() > 1e-12:
            widths = widths / 1.5
        if not FEWEST <= len(kept) < len(sites):
            break
        sites = sites[kept]
    return sites
