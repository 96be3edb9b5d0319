"""The areas that two sets of patches share, where the pieces themselves are not needed.

Large layers are often of hexagons, squares or other simple cells, and GEOS spends most of its time
on setting each pair up. So where the larger of two simple patches is convex, the smaller is clipped
by each of its edges in turn, for many pairs at once (Sutherland and Hodgman, 1974). The ring that
is left may run along itself, but it has the right area.
"""

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.area import boundary, edge_areas, patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.intersections import SLIVER, boxes_meet, near_pairs, shared_pieces
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array, batches, gather, offsets_of, offsets_of_keys, owners

# A simple patch has one ring of at most so many corners, within so many radians of its origin.
CORNERS, REACH = 24, 0.2
CORNERS_AT_ONCE = 30_000


def _following(ring: Array) -> Array:
    """Number the corner after each, given the ``ring`` (corners,) that each belongs to."""
    offsets, following = offsets_of_keys(ring), np.arange(1, len(ring) + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    return following


def _clipped_areas(
    patches: Patches, corners: Array, offsets: Array, host: Array, guest: Array, measure: Measure
) -> Array:
    """Measure pairs of simple patches. ``corners`` are complex, in rows that have ``offsets``."""
    members, rows = gather(offsets, guest)
    pair, xy, sides = owners(rows), corners[members], offsets[host + 1] - offsets[host]
    axes = [sphere.frame_axes(patches.origins[which]) for which in (host, guest)]
    turns = np.einsum("agp,bgp->abp", *axes)[..., pair]
    x, y, up = turns[:, 0] * xy.real + turns[:, 1] * xy.imag + turns[:, 2]
    xy = (x + 1j * y) / up
    for side in range(sides.max(initial=0)):
        start, end = (corners[offsets[host] + number % sides] for number in (side, side + 1))
        left, after = ((xy - start[pair]) * (end - start).conj()[pair]).imag, _following(pair)
        # Each corner inside stays, and each edge that crosses adds a corner after its start.
        inside = left >= 0
        kept = np.flatnonzero(np.column_stack([inside, inside != inside[after]]))
        old, new = kept // 2, kept % 2 == 1
        a, b = old[new], after[old[new]]
        crossings = xy[a] + (xy[b] - xy[a]) * (left[a] / (left[a] - left[b]))
        xy, pair = xy[old], pair[old]
        xy[new] = crossings
    start = np.column_stack([xy.real, xy.imag])
    terms = edge_areas(start, start[_following(pair)], patches.origins[host[pair], 1], measure)
    return np.bincount(pair, terms, len(host))


def shared_areas(first: Patches, second: Patches, measure: Measure) -> tuple[Array, Array, Array]:
    """List the areas of the pieces of two `alike` sets, and each one's patch in either set."""
    both, (i, j) = Patches.chain([first, second]), near_pairs(first, second)
    reaches = np.abs(shapely.bounds(both.shapes).reshape(-1, 4)).max(axis=1)
    simple = ~both.planar & (reaches < REACH) & (shapely.get_num_interior_rings(both.shapes) == 0)
    simple &= shapely.get_num_coordinates(both.shapes) <= CORNERS + 1
    start, end, patch = boundary(both[simple])
    corners, steps = start @ [1, 1j], (end - start) @ [1, 1j]
    corners, steps, patch = (a[steps != 0] for a in (corners, steps, np.flatnonzero(simple)[patch]))
    convex, counts = simple.copy(), np.bincount(patch, minlength=len(both))
    convex[patch[(steps[_following(patch)] * steps.conj()).imag < 0]] = False

    k, offsets, sizes = j + len(first), offsets_of(counts), shapely.area(both.shapes)
    host, guest = np.where(reaches[i] >= reaches[k], [i, k], [k, i])
    is_quick = convex[host] & simple[guest]
    pieces, pair = shared_pieces(first, second, i[~is_quick], j[~is_quick])
    quick, areas = np.flatnonzero(is_quick), np.zeros(len(i))
    quick = quick[boxes_meet(both, host[quick], guest[quick])]
    quick = quick[np.argsort(counts[host[quick]], kind="stable")]
    for run in (quick[run] for run in batches(counts[guest[quick]], CORNERS_AT_ONCE)):
        areas[run] = _clipped_areas(both, corners, offsets, host[run], guest[run], measure)
    quick = np.flatnonzero(areas > SLIVER * measure.scale * sizes[guest])
    pair = np.append(np.flatnonzero(~is_quick)[pair], quick)
    return np.append(patch_areas(pieces, measure), areas[quick]), i[pair], j[pair]
