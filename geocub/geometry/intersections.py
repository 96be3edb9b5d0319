"""The ground that two sets of patches share, and the halves of a patch.

Great circles are straight in every gnomonic chart, so the smaller patch of a pair is redrawn in the
chart of the larger with no error. Lon-lat patches meet in their own plane if all are such. Among
others, their edges are first followed in short steps.
"""

from dataclasses import replace
from itertools import chain

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.affinity import translate

from geocub.geometry import sphere
from geocub.geometry.area import patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import polygons_in
from geocub.geometry.spherical import HORIZON
from geocub.support.arrays import Array, batches, expand

# Degrees. A lon-lat patch is cut into boxes of this size, each of which a gnomonic chart holds.
BOX = 45.0
# Its edges are followed in steps of this share of its size, and of at most so many degrees. They
# then stray by under 40 cm on the Earth.
STEP_SHARE, LONGEST_STEP = 1 / 64, 0.05
# A piece under this share of the smaller patch is rounding along a shared edge.
SLIVER = 1e-10
VERTICES_AT_ONCE = 2_000_000
HALF_PLANE = ((-1, 0), (1, 0), (1, 2), (-1, 2))


def _with_shapes(patches: Patches, geometries: Array) -> tuple[Patches, Array]:
    """Put the polygons of any geometries in place of the patches', with the patch of each."""
    shapes, patch = polygons_in(geometries)
    return replace(patches[patch], shapes=shapes), patch


def _gnomonic(patches: Patches) -> tuple[Patches, Array]:
    """Redraw any lon-lat patches in gnomonic charts. Also returns the patch that each came from."""
    flat, curved = np.flatnonzero(patches.planar), np.flatnonzero(~patches.planar)
    bounds = shapely.bounds(patches.shapes[flat]).reshape(-1, 4)
    sizes = bounds[:, 2:] - bounds[:, :2]
    across, up = np.ceil(sizes / BOX).astype(int).T
    patch, place = expand(across * up)
    corner = bounds[patch, :2] + BOX * np.column_stack(np.divmod(place, up[patch]))
    cut = shapely.intersection(patches.shapes[flat[patch]], shapely.box(*corner.T, *corner.T + BOX))
    shapes, box = polygons_in(cut)
    source, steps = flat[patch[box]], STEP_SHARE * sizes.max(axis=1, initial=0)[patch[box]]
    shapes = shapely.segmentize(shapes, np.minimum(steps, LONGEST_STEP))
    origins = Patches.lonlat(shapes, source, source).origins
    lonlat, owner = shapely.get_coordinates(shapes, return_index=True)
    east, north, height = sphere.to_local(lonlat[:, 0], lonlat[:, 1], origins[owner])
    shapes = shapely.set_coordinates(shapes, np.column_stack([east / height, north / height]))
    drawn = Patches.gnomonic(shapes, origins, patches.feature[source], patches.part[source])
    drawn, kept = _with_shapes(drawn, _valid(shapes))
    return Patches.chain([patches[curved], drawn]), np.append(curved, source[kept])


def _valid(shapes: Array) -> Array:
    """Mend, in place, the shapes that rounding has made invalid."""
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return shapes


def near_pairs(first: Patches, second: Patches) -> tuple[Array, Array]:
    """Pair the patches of two sets whose caps meet. Each pair is found from its larger cap."""
    caps, pairs = [first.caps(), second.caps()], []
    for way, ((centres, radii), (others, other_radii)) in enumerate([caps, caps[::-1]]):
        lists = KDTree(others.T).query_ball_point(centres.T, sphere.chord(2 * radii + 1e-9))
        large = np.repeat(np.arange(len(radii)), list(map(len, lists)))
        small = np.fromiter(chain.from_iterable(lists), int, len(large))
        smaller = (np.less if way else np.less_equal)(other_radii[small], radii[large])
        large, small = large[smaller], small[smaller]
        apart = sphere.angle_between(centres[:, large], others[:, small])
        meet = apart <= radii[large] + other_radii[small]
        pairs.append(np.array([large[meet], small[meet]])[:: 1 - 2 * way])
    return tuple(np.hstack(pairs))


def boxes_meet(patches: Patches, hosts: Array, guests: Array) -> Array:
    """Mark the pairs of gnomonic patches whose boxes may meet, as the host's chart shows them."""
    bounds, axes = shapely.bounds(patches.shapes).T, sphere.frame_axes(patches.origins)
    x, y = bounds[[0, 2, 2, 0]], bounds[[1, 1, 3, 3]]
    corners = x * axes[0][:, None] + y * axes[1][:, None] + axes[2][:, None]
    meet = np.empty(len(hosts), bool)
    for run in batches(np.full(len(hosts), 40), VERTICES_AT_ONCE):
        seen = np.einsum("agp,gcp->acp", axes[..., hosts[run]], corners[..., guests[run]])
        flat, box = seen[:2] / seen[2].clip(HORIZON), bounds[:, hosts[run]]
        apart = (flat.min(axis=1) > box[2:]) | (flat.max(axis=1) < box[:2])
        meet[run] = ~apart.any(axis=0) | (seen[2] < HORIZON).any(axis=0)
    return meet


def _redrawn(guests: Patches, hosts: Patches) -> Array:
    """Draw each guest in the chart of its host, as far as that chart reaches."""
    shapes = guests.shapes.copy()
    if guests.planar.all():
        turns = sphere.wrap(guests.origins[:, 0], hosts.origins[:, 0]) - guests.origins[:, 0]
        xy, pair = shapely.get_coordinates(shapes, return_index=True)
        xy[:, 0] += 360 * np.round(turns / 360)[pair]
        shapes = shapely.set_coordinates(shapes, xy)
        # A wide patch may meet another on both sides.
        widths = sum(np.ptp(shapely.bounds(p.shapes)[:, ::2], axis=1) for p in (guests, hosts))
        for wide in np.flatnonzero(widths > 360):
            laps = [translate(shapes[wide], lap) for lap in (-360, 0, 360)]
            shapes[wide] = shapely.union_all(laps)
        return shapes
    turns = np.einsum(
        "agp,bgp->pab", sphere.frame_axes(hosts.origins), sphere.frame_axes(guests.origins)
    )
    centres, radii = guests.caps()
    reach = sphere.angle_between(centres, sphere.unit_vectors(*hosts.origins.T)) + radii
    for far in np.flatnonzero(reach > np.arccos(HORIZON)):
        # The host's horizon is a straight line in the guest's chart, and 9 is far outside either.
        (x, y, level), size = turns[far, 2], np.hypot(*turns[far, 2, :2]).clip(1e-9)
        ahead, along = np.array([x, y]) / size, np.array([y, -x]) / size
        near = np.clip((2 * HORIZON - level) / size, -9, 9) * ahead
        seen = [near + 9 * (side * along + depth * ahead) for side, depth in HALF_PLANE]
        shapes[far] = shapes[far] & shapely.Polygon(seen)
    xy, pair = shapely.get_coordinates(shapes, return_index=True)
    turned = np.einsum("pab,pb->ap", turns[pair], np.column_stack([xy, np.ones(len(xy))]))
    return _valid(shapely.set_coordinates(shapes, (turned[:2] / turned[2]).T))


def alike(first: Patches, second: Patches) -> list[tuple[Patches, Array]]:
    """Give two sets one kind of chart. Each comes with the patch that each of its own was."""
    if first.planar.all() and second.planar.all():
        return [(patches, np.arange(len(patches))) for patches in (first, second)]
    return [_gnomonic(first), _gnomonic(second)]


def shared_pieces(first: Patches, second: Patches, i: Array, j: Array) -> tuple[Patches, Array]:
    """Intersect the pairs (i, j) of alike patches. Returns the pieces, and the pair of each."""
    both, radii = Patches.chain([first, second]), np.append(first.caps()[1], second.caps()[1])
    j = j + len(first)
    host, guest = np.where(radii[i] >= radii[j], [i, j], [j, i])
    near = np.arange(len(i)) if both.planar.all() else np.flatnonzero(boxes_meet(both, host, guest))
    i, host, guest = i[near], host[near], guest[near]
    shared, sizes = np.empty(len(i), object), np.empty(len(i))
    shapely.prepare(both.shapes)
    for run in batches(shapely.get_num_coordinates(both.shapes[guest]), VERTICES_AT_ONCE):
        hosts = both[host[run]]
        drawn = _redrawn(both[guest[run]], hosts)
        sizes[run], meet = shapely.area(drawn), shapely.intersects(hosts.shapes, drawn)
        cut = meet.copy()
        cut[meet] = ~shapely.contains_properly(hosts.shapes[meet], drawn[meet])
        drawn[cut] = shapely.intersection(hosts.shapes[cut], drawn[cut])
        drawn[~meet] = shapely.Polygon()
        shared[run] = drawn
    labelled = replace(both[host], feature=first.feature[i], part=first.part[i])
    pieces, pair = _with_shapes(labelled, shared)
    real = shapely.area(pieces.shapes) > SLIVER * sizes[pair]
    return pieces[real], near[pair[real]]


def intersections(first: Patches, second: Patches) -> tuple[Patches, Array, Array]:
    """Cut out the pieces that two sets of patches on one datum share, in no order.

    A piece has the feature and the part of its patch in ``first``. Also returns that patch's number
    for each piece, and that of its patch in ``second``.
    """
    if not (len(first) and len(second)):
        return first[:0], np.empty(0, int), np.empty(0, int)
    (first, of_first), (second, of_second) = alike(first, second)
    i, j = near_pairs(first, second)
    pieces, pair = shared_pieces(first, second, i, j)
    return pieces, of_first[i[pair]], of_second[j[pair]]


def _without_overlaps(patches: Patches) -> Patches:
    """Leave any ground that several features hold to the first of them."""
    if len(np.unique(patches.feature)) < 2:
        return patches
    drawn = alike(patches, patches[:0])[0][0]
    i, j = near_pairs(drawn, drawn)
    i, j = (pair[drawn.feature[i] > drawn.feature[j]] for pair in (i, j))
    if not len(overlapping := np.unique(shared_pieces(drawn, drawn, i, j)[1])):
        return patches
    i, j, shapes = i[overlapping], j[overlapping], drawn.shapes.copy()
    for later, earlier in zip(i, _redrawn(drawn[j], drawn[i]), strict=True):
        shapes[later] = shapes[later] - earlier
    return _with_shapes(drawn, shapes)[0]


def covered_pieces(patches: Patches, cover: Patches) -> tuple[Patches, Array]:
    """Cut patches into the pieces that lie in the features of ``cover``, with the row of each.

    A patch that lies wholly in one feature stays as it is.
    """
    if len(patches) and len(cover):
        cover = _without_overlaps(cover[np.unique(near_pairs(patches, cover)[1])])
    pieces, patch, other = intersections(patches, cover)
    rows, areas = cover.feature[other], patch_areas(pieces, Measure())
    drawn, origin = alike(patches, cover)[0]
    expected = np.bincount(origin, patch_areas(drawn, Measure()), len(patches))
    holder = np.full(len(patches), -1)
    holder[patch] = rows
    held = np.bincount(patch, areas * (rows == holder[patch]), len(patches))
    whole = held > (1 - SLIVER) * expected
    cut = ~whole[patch]
    return Patches.chain([patches[whole], pieces[cut]]), np.append(holder[whole], rows[cut])


def squeeze(patches: Patches) -> Array:
    """The length of a step along x in each patch's chart, over that of one along y."""
    return np.where(patches.planar, sphere.cos_lat(patches.origins[:, 1]), 1)


def halved(patches: Patches) -> tuple[Patches, Array]:
    """Cut each patch across its longer side. Returns the connected parts, and the patch of each."""
    bounds = shapely.bounds(patches.shapes)
    sizes, each = bounds[:, 2:] - bounds[:, :2], np.arange(len(patches))
    axis = (sizes[:, 1] > squeeze(patches) * sizes[:, 0]).astype(int)
    low, high = np.tile(bounds + np.hstack([-sizes, sizes]), (2, 1, 1))
    low[each, 2 + axis] = high[each, axis] = bounds[each, axis] + sizes[each, axis] / 2
    halves = shapely.intersection(patches.shapes, [shapely.box(*low.T), shapely.box(*high.T)])
    shapes, half = polygons_in(halves.T.ravel())
    parts = patches[half // 2]
    middles = Patches.lonlat(shapes, parts.feature, parts.part).origins
    origins = np.where(parts.planar[:, None], middles, parts.origins)
    return replace(parts, shapes=shapes, origins=origins), half // 2
