"""Makes valid polygons of any rings: cuts the surface into faces, and keeps those inside.

The rings are drawn in a chart and split where they cross, which gives a planar arrangement. Each of
its faces is wholly inside or outside each ring, so one point decides it. Poles, seams, crossings
and overlaps need no treatment of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.polygons import Vertices
from geocub.geometry.rings import Ring, count_windings, joined, windings
from geocub.geometry.triangulation import flat_triangles, heights
from geocub.support.arrays import Array

# The (lon, lat) centres of a cube's sides, and the window of one side in its gnomonic chart.
CUBE_CENTRES = np.array([[0.0, 0], [90, 0], [180, 0], [-90, 0], [0, 90], [0, -90]])
CUBE_WINDOW = np.array([-1.0, -1.0, 1.0, 1.0])
# A face narrower than this share of its chart's coordinates is rounding error.
HAIRLINE = 4e-16
# Faces under this share of the area are no evidence that a ring is invalid.
NEGLIGIBLE = 1e-11
# A point decides a face only if it is this share of the face's mean width from the outline.
CLEARANCE = 1e-3


@dataclass(frozen=True)
class Faces:
    """Valid polygons, each in the gnomonic chart at its row of ``origins`` (lon, lat)."""

    shapes: Array
    origins: Array
    # The rings cross, or do not nest as a shell and its holes.
    invalid: bool


def inner_points(polygons: Array) -> Array:
    """Find a point well inside each flat polygon, shape (polygons, 2)."""
    points = shapely.point_on_surface(polygons)
    clearance = shapely.distance(points, shapely.boundary(polygons))
    xy = shapely.get_coordinates(points)
    # GEOS looks along one line, which can graze an edge or cross only a hairline tail.
    narrow = clearance * shapely.length(polygons) < CLEARANCE * shapely.area(polygons)
    for number in np.flatnonzero(narrow):
        corners = flat_triangles(polygons[number])
        if len(corners):
            xy[number] = corners[np.argmax(heights(corners))].mean(axis=0)
    return xy


def _polygonize(lines: Array, scale: float) -> Array:
    noded = shapely.get_parts(shapely.union_all(shapely.multilinestrings(lines)))
    faces = shapely.get_parts(shapely.polygonize(noded))
    return faces[shapely.area(faces) > HAIRLINE * scale * shapely.length(faces)]


def _lines_in_window(points: Array, ring: Array, window: Array) -> Array:
    """Clip rings to a chart's window and a margin, by Liang and Barsky's method in space.

    ``points``, shape (3, vertices), are unit vectors in the chart's frame, and ``ring`` is the ring
    of each. Returns LineStrings in the chart.
    """
    margin = 0.01 * max(window[2] - window[0], window[3] - window[1])
    left, bottom, right, top = window + margin * CUBE_WINDOW
    x, y, up = points
    room = np.array([x - left * up, y - bottom * up, right * up - x, top * up - y])
    before, after = room[:, :-1], room[:, 1:]
    edge = np.flatnonzero((ring[1:] == ring[:-1]) & ~((before < 0) & (after < 0)).any(axis=0))
    before, after = before[:, edge], after[:, edge]
    crossing = before / np.where(before == after, 1.0, before - after)
    enter = np.where(before < 0, crossing, 0.0).max(axis=0)
    leave = np.where(after < 0, crossing, 1.0).min(axis=0)
    seen = enter < leave
    edge, enter, leave = edge[seen], enter[seen], leave[seen]
    if not len(edge):
        return np.empty(0, dtype=object)
    starts_line = np.concatenate([[True], np.diff(edge) > 1]) | (enter > 0)
    share = np.column_stack([enter, leave])
    ends = points[:, edge, None] * (1 - share) + points[:, edge + 1, None] * share
    drawn = np.column_stack([starts_line, np.ones(len(edge), dtype=bool)])
    line = np.repeat(np.cumsum(starts_line) - 1, 1 + starts_line)
    return np.asarray(shapely.linestrings((ends[:2, drawn] / ends[2, drawn]).T, indices=line))


def _is_invalid(face: Array, ring: Array, winding: Array, areas: Array) -> bool:
    """Tell from the faces' winding numbers whether rings cross, or are no shell with holes.

    ``face``, ``ring`` and ``winding`` have an entry for each face that a ring winds round: the
    index of the face, that of the ring, and the signed number of turns. ``areas`` has an entry for
    each face.
    """
    real = areas[face] > NEGLIGIBLE * areas[face].sum()
    face, ring, winding = face[real], ring[real], winding[real]
    if not len(face):
        return True
    crossed = (np.abs(winding) > 1).any() or len(
        np.intersect1d(ring[winding > 0], ring[winding < 0])
    )
    shell = np.argmax(np.bincount(ring, areas[face]))
    in_shell = np.bincount(face[ring == shell], minlength=len(areas))
    in_holes = np.bincount(face[ring != shell], minlength=len(areas))
    return bool(crossed or (in_holes > in_shell).any())


def _odd(face: Array, count: int) -> Array:
    return np.bincount(face, minlength=count) % 2 == 1


def spherical_faces(
    rings: Sequence[Ring],
    chart: tuple[Array, Array] | None,
    without: Sequence[Sequence[Ring]] = (),
) -> Faces:
    """Find the surface inside an odd number of ``rings`` and outside the polygons ``without``.

    ``chart`` is the (lon, lat) origin of a gnomonic chart, and a window (left, bottom, right, top)
    in it that holds the surface. None covers the whole sphere with the six sides of a cube.
    """
    lon, lat, number = joined([*rings, *(ring for other in without for ring in other)])
    by_chart = []
    for origin, window in (
        [(centre, CUBE_WINDOW) for centre in CUBE_CENTRES] if chart is None else [chart]
    ):
        lines = _lines_in_window(sphere.to_local(lon, lat, origin), number, window)
        border = shapely.linestrings(window[[0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(5, 2))
        faces = _polygonize(np.append(lines, np.array([border])), np.abs(window).max())
        inner = inner_points(faces)
        within = ((inner > window[:2]) & (inner < window[2:])).all(axis=1)
        by_chart.append((faces[within], inner[within], np.tile(origin, (within.sum(), 1))))
    faces, inner, origins = (np.concatenate(column) for column in zip(*by_chart, strict=True))
    inner_lonlat = sphere.from_local(sphere.from_gnomonic(inner), origins)
    face, ring, winding = windings(rings, *inner_lonlat)
    keep = _odd(face, len(faces))
    for other in without:
        keep &= ~_odd(windings(other, *inner_lonlat)[0], len(faces))
    return Faces(faces[keep], origins[keep], _is_invalid(face, ring, winding, shapely.area(faces)))


def planar_faces(polygon: shapely.Geometry) -> Array:
    """Repair a flat polygon: return valid ones that cover what an odd number of its rings hold."""
    vertices = Vertices.of(np.array([polygon]))
    xy, sizes = vertices.xy, np.diff(vertices.ring_offsets)
    number = np.repeat(np.arange(len(sizes)), sizes)
    faces = _polygonize(np.asarray(shapely.linestrings(xy, indices=number)), np.abs(xy).max())
    if not len(faces):
        return faces
    inner = inner_points(faces)
    order = np.argsort(inner[:, 0])

    def passes_above(edge: Array, direction: Array, point: Array) -> Array:
        side, towards = xy[edge + 1] - xy[edge], inner[point] - xy[edge]
        return (side[:, 0] * towards[:, 1] - side[:, 1] * towards[:, 0]) * direction < 0

    rank = np.searchsorted(inner[order, 0], xy[:, 0])
    face = count_windings(rank, number, order, np.zeros(len(sizes), dtype=int), passes_above)[0]
    return faces[_odd(face, len(faces))]
