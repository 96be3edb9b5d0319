"""Makes patches of polygons whose edges are straight in their own CRS.

Polygons in longitude and latitude stay in that plane. On a projected map, each edge is replaced by
a chain of great circles, and the result is read as a spherical polygon.

A *piece* is a valid polygon that is left after a repair or a cut, and its *source* is the number of
the polygon that it came from.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
from shapely.affinity import translate

from geocub.geometry import sphere
from geocub.geometry.arrangement import inner_points, planar_faces
from geocub.geometry.curves import follow_edges
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices, polygons_in
from geocub.geometry.spherical import TOUCHING, SphericalPolygons, with_part_numbers
from geocub.support.arrays import Array, runs

# A tenth of the 1e-8 that projected edges are promised.
PROJECTED_TOLERANCE = 1e-9
# Polynomials of degree 30 vary over about this share of a region's perimeter.
REACH = 1 / 40
# Degrees past a full turn that rounding explains.
FULL_TURN = 360 + 1e-12


def _valid_pieces(polygons: Array) -> tuple[Array, Array, Array]:
    """Repair flat polygons. Returns valid ones, the source of each, and the sources repaired."""
    valid = shapely.is_valid(polygons)
    broken = np.flatnonzero(~valid)
    repairs = [planar_faces(polygon) for polygon in polygons[broken]]
    sizes = np.array([len(faces) for faces in repairs], dtype=int)
    source = np.concatenate([np.flatnonzero(valid), np.repeat(broken, sizes)])
    order = np.argsort(source, kind="stable")
    return np.concatenate([polygons[valid], *repairs])[order], source[order], broken


def _cut_at_antimeridian(pieces: Array) -> tuple[Array, Array]:
    """Cut lon-lat polygons and move the pieces into [-180, 180]. Also returns their sources."""
    strips, source = [], []
    for number, piece in enumerate(pieces):
        west, _, east, _ = piece.bounds
        for turn in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
            window = shapely.box(360 * turn - 180, -91, 360 * turn + 180, 91)
            strips.append(shapely.make_valid(translate(piece & window, -360.0 * turn)))
            source.append(number)
    polygons, strip = polygons_in(np.array(strips))
    return polygons, np.array(source)[strip]


def _disjoint(pieces: Array) -> tuple[Array, Array, bool]:
    """Subtract the earlier polygons from each.

    Returns what is left, the source of each piece, and whether any area was shared.
    """
    later, earlier = shapely.STRtree(pieces).query(pieces, predicate="intersects")
    later, earlier = later[earlier < later], earlier[earlier < later]
    trimmed = pieces.copy()
    for run in runs(later):
        number = later[run.start]
        trimmed[number] = pieces[number] - shapely.union_all(pieces[earlier[run]])
    lost = 1 - shapely.area(trimmed).sum() / shapely.area(pieces).sum()
    return *polygons_in(trimmed), bool(lost > TOUCHING)


def lonlat_patches(polygons: Array, feature: Array, part: Array) -> tuple[Patches, list[int]]:
    """Make patches of Shapely polygons in degrees, whose edges are lon-lat lines.

    ``feature`` and ``part`` number each polygon. Also returns the features that needed repair.
    """
    pieces, source, broken = _valid_pieces(polygons)
    repaired = feature[broken].tolist()
    bounds = shapely.bounds(pieces).reshape(-1, 4)
    keep, groups = np.ones(len(pieces), dtype=bool), []
    # A feature of one piece that stays within a turn cannot overlap itself.
    several = np.bincount(feature[source])[feature[source]] > 1
    doubtful = np.flatnonzero(several | (bounds[:, 2] - bounds[:, 0] > FULL_TURN))
    for stretch in runs(feature[source[doubtful]]):
        run = doubtful[stretch]
        shapes, origin = pieces[run], source[run]
        if bounds[run, 2].max() - bounds[run, 0].min() > FULL_TURN:
            shapes, piece = _cut_at_antimeridian(shapes)
            origin = origin[piece]
        elif origin[0] == origin[-1]:
            continue
        shapes, piece, overlapped = _disjoint(shapes)
        keep[run] = False
        groups.append(Patches.lonlat(shapes, feature[origin[piece]], part[origin[piece]]))
        if overlapped:
            repaired.append(feature[origin[0]])
    rest = Patches.lonlat(pieces[keep], feature[source[keep]], part[source[keep]])
    return Patches.join([rest, *groups]), repaired


def projected_patches(
    polygons: Array, feature: Array, part: Array, to_lonlat: Callable[[Array, Array], Array]
) -> tuple[Patches, list[int]]:
    """Make gnomonic patches of Shapely polygons whose edges are straight on a projected map.

    ``feature`` and ``part`` number each polygon. ``to_lonlat`` takes map points, shape (points, 2),
    and the feature of each, and returns degrees. Also returns the features that needed repair.
    """
    pieces, source, broken = _valid_pieces(polygons)
    row, repaired = feature[source], feature[broken].tolist()
    if not len(pieces):
        return Patches.lonlat(pieces, row, row), repaired
    vertices = Vertices.of(pieces)
    edges, owner = vertices.edges, vertices.owner[vertices.edges]
    lonlat = to_lonlat(vertices.xy, row[vertices.owner])
    start, end = vertices.xy[edges], vertices.xy[edges + 1]

    # The perimeter on the sphere, through the thirds of each edge, gives the map's scale.
    thirds = [to_lonlat(start + share * (end - start), row[owner]) for share in (1 / 3, 2 / 3)]
    path = np.array([lonlat[edges], *thirds, lonlat[edges + 1]])
    steps = np.diff(sphere.unit_vectors(path[..., 0], path[..., 1]), axis=1)
    perimeter = np.maximum(np.bincount(owner, sphere.norm(steps).sum(axis=0)), 1e-12)
    width = perimeter * shapely.area(pieces) / shapely.length(pieces) ** 2
    added, edge = follow_edges(
        start,
        end,
        lambda xy, edge: to_lonlat(xy, row[owner[edge]]),
        width[owner],
        REACH * perimeter[owner],
        PROJECTED_TOLERANCE,
    )
    dense = Vertices(
        np.insert(lonlat, edges[edge] + 1, added, axis=0),
        vertices.ring_offsets + np.searchsorted(edges[edge], vertices.ring_offsets),
        vertices.polygon_offsets,
    )
    rings, ring_owner = shapely.get_rings(pieces, return_index=True)
    inner = to_lonlat(inner_points(np.asarray(shapely.polygons(rings))), row[ring_owner])
    drawn = SphericalPolygons(dense, np.zeros(len(pieces), dtype=bool), inner)
    patches, _, overlaps = drawn.patches(row)
    repaired += [row[a] for a, b in overlaps if pieces[a].relate_pattern(pieces[b], "T********")]
    return with_part_numbers(patches, part[source]), repaired


def with_great_circles(patches: Patches) -> Patches:
    """Convert lon-lat patches to gnomonic ones, following their edges to 1e-8 of the area."""
    if not patches.planar.any():
        return patches
    flat = patches[patches.planar]
    # Each patch goes as a feature of its own, since they are known not to overlap.
    number = np.arange(len(flat))
    curved = projected_patches(flat.shapes, number, number, lambda xy, _: xy)[0]
    curved = replace(curved, feature=flat.feature[curved.part], part=flat.part[curved.part])
    return Patches.join([patches[~patches.planar], curved])
