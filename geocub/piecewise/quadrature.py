"""A rule on the regions that is fine enough for a field of tiles.

A blend of tiles is no single polynomial, so no compressed rule is exact for it. The regions'
triangles are halved until each is smaller than the tiles over it, and each gets a Gauss rule.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from geocub.cubature.gauss import product_rule
from geocub.cubature.weighting import area_element
from geocub.geometry.crs import Measure
from geocub.geometry.even_sample import (
    LONGEST_SIDE,
    Nodes,
    feature_meshes,
    global_vectors,
    triangle_centroids,
)
from geocub.geometry.intersections import halved
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.sphere import chord
from geocub.piecewise.discs import Discs
from geocub.support.arrays import Array, batches

# A fit to data gets this many orders fewer than would be exact, and more than the second number.
SPARED_ORDERS, LEAST_ORDER = 2.0, 1.0
# A patch with more corners than this is cut up, until it reaches so many radii of a usual tile.
FEW_CORNERS, WIDEST = 16, 3
NODES_AT_ONCE = 200_000


def _compact(patches: Patches, widest: float) -> Patches:
    """Cut up the patches of many corners that reach over ``widest`` radians.

    Their triangles would be long slivers, which need nodes for their length.
    """
    large = (shapely.get_num_coordinates(patches.shapes) > FEW_CORNERS) & (
        patches.caps()[1] > widest
    )
    if not large.any():
        return patches
    return Patches.chain([patches[~large], _compact(halved(patches[large])[0], widest)])


def _sized(mesh: TriangleMesh, discs: Discs) -> Iterator[tuple[TriangleMesh, Array]]:
    """Yield triangles that are no longer than the radius of any disc over them, and that ratio.

    Each item is a mesh and, with shape (triangles,), each triangle's longest side over the length
    allowed there, which is at most 1. Triangles that are too long are halved and come later.
    """
    octaves = np.floor(np.log2(discs.radii))
    alike = [discs[octaves == octave] for octave in np.unique(octaves)]
    trees = [point_tree(group.axes[:, 2].T) for group in alike]
    while len(mesh):
        sides, centroids = mesh.sides().max(axis=0), triangle_centroids(mesh)[0].T
        least = np.full(len(mesh), LONGEST_SIDE)
        for group, tree in zip(alike, trees, strict=True):
            distances, nearest = tree.query(centroids)
            radii = group.radii[nearest]
            least = np.where(distances < chord(radii + sides), np.minimum(least, radii), least)
        small = sides <= least
        yield mesh[small], (sides / least)[small]
        mesh = mesh[~small].halved() if not small.all() else mesh[:0]


def resolving_rule(
    patches: Patches, discs: Discs, degree: int, measure: Measure, exact: bool
) -> Iterator[Nodes]:
    """Yield, in pieces, a rule on the patches for polynomials of this degree on these discs.

    Unless it must be ``exact`` to rounding, it aims for a ten-thousandth of the field's deviation.
    """
    if not exact:
        patches = _compact(patches, WIDEST * float(np.median(discs.radii)))
        patches = patches[np.argsort(patches.feature, kind="stable")]
    for whole, rows in feature_meshes(patches):
        sized = list(_sized(whole, discs))
        sizes = sum(mesh.totals(ratios**2) for mesh, ratios in sized)
        for mesh, ratios in sized:
            # A triangle as long as the radius gets the order that is exact for the degree.
            highest = max(degree, 16) / 2 + 2
            wanted = 3 + (highest - 3) * np.sqrt(ratios)
            if not exact:  # The errors of a feature's many triangles largely cancel.
                spared = SPARED_ORDERS + np.log10(1 + np.asarray(sizes)[mesh.owner])
                wanted = LEAST_ORDER + (np.maximum(highest - spared, 4) - LEAST_ORDER) * ratios**0.7
            orders = np.ceil(wanted).astype(int)
            for run in batches(orders**2, NODES_AT_ONCE) if len(mesh) else ():
                rule = product_rule(mesh[run], orders[run], orders[run])
                owner = np.repeat(mesh.owner[run], orders[run] ** 2)
                weights = rule.weights * area_element(measure, rule.nodes, mesh.origins, owner)
                yield Nodes(global_vectors(mesh, rule.nodes, owner), weights, rows[owner])
