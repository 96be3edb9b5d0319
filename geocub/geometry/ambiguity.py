"""Warns where great-circle edges give another region than the user's map shows.

An edge has two readings: the great circle through its ends, and the straight line on the map. If
the user has chosen neither, the area between the two is measured for each feature. A *bent* feature
is one where that area is over 1% of its own. In a *flipped* one, a great circle goes round the
globe the other way than the line on the map, as for a box over 180° wide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geocub.diagnostics import AmbiguousEdgesWarning, Labels, join_messages, name_rows, warn_rows
from geocub.geometry import sphere
from geocub.geometry.area import feature_areas, patch_areas
from geocub.geometry.crs import Globe, Measure
from geocub.geometry.patches import Patches
from geocub.geometry.planar import lonlat_patches, projected_patches
from geocub.geometry.polygons import Vertices
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

# The share of a feature's area on which the readings must differ for a warning.
THRESHOLD = 0.01
# Radians. A shorter edge parts from its chord as a parabola does, so one sample measures it.
SHORT_EDGE = 0.02
LONG_EDGE_SAMPLES = 31
# Per radian. A straight line on a map bends with a radius of over 100 km, except beside a pole,
# where an edge's length in degrees of longitude is large instead.
MAX_CURVATURE = 60.0
# Degrees. What is left of a flipped box under this wide was meant to go round the globe.
SLIVER = 2.0
# Degrees. The same for a box that runs from 0 to the last longitude of a coarse global grid.
GAP = 5.01
# Degrees. The other side of a narrower box is too large to have been meant.
WIDE = 60.0
HEMISPHERE = 2 * np.pi * (1 + 1e-9)


@dataclass(frozen=True)
class Drawing:
    """Polygons as the user drew them, in the coordinates of their CRS.

    ``feature`` is the row of each polygon. ``lonlat``, shape (vertices, 2), has ``vertices`` in
    degrees.
    """

    polygons: Array
    feature: Array
    vertices: Vertices
    lonlat: Array
    # The vertices that start a lon-lat line, which has only one reading.
    follows_line: Array
    globe: Globe


def _lens_areas(start: Array, end: Array, ends: Array, globe: Globe, samples: int) -> Array:
    """Integrate the area between each map edge and its great circle, by Simpson's rule.

    ``start`` and ``end``, shape (edges, 2), are map coordinates, and ``ends``, shape (3, 2, edges),
    the same points as unit vectors. Returns steradians.
    """
    share = np.linspace(0, 1, samples + 2)[1:-1, None, None]
    lonlat = globe.to_lonlat((start + share * (end - start)).reshape(-1, 2))
    # Where the straight edge leaves the map, there is no second reading to compare with.
    lonlat[~np.isfinite(lonlat)] = np.nan
    inner = sphere.unit_vectors(*lonlat.T).reshape(3, samples, -1)
    first, last = ends[:, :1], ends[:, 1:]
    normal = sphere.normalised(sphere.cross(first, last - first))
    offset = sphere.dot(inner - first, normal)
    path = np.concatenate([first, inner, last], axis=1)
    along = sphere.norm(np.diff(path - normal * sphere.dot(path - first, normal), axis=1))
    simpson = np.where(np.arange(samples) % 2, 1 / 3, 2 / 3)[:, None]
    return np.nan_to_num((simpson * np.abs(offset) * (along[1:] + along[:-1])).sum(axis=0))


def _reading_difference(drawing: Drawing, areas: Array) -> Array:
    """For each feature, the area between the two readings of its edges; 0 where plainly small.

    ``areas`` are the features' own. They and the result have shape (features,), in steradians.
    """
    drawn, lonlat, globe = drawing.vertices, drawing.lonlat, drawing.globe
    edges = drawn.edges[~drawing.follows_line[drawn.edges]]
    row = drawing.feature[drawn.owner[edges]]
    step = np.radians(np.abs(np.diff(lonlat, axis=0).take(edges, 0)))
    length = np.sqrt(step[:, 0] ** 2 + step[:, 1] ** 2)
    if globe.is_lonlat:
        # A lon-lat line curves by less than twice its rate of longitude, which clears most rows.
        bound = np.bincount(row, step[:, 0] * length**2 / 4, len(areas))
    else:
        # An edge across the whole map can have both ends at one place.
        span = np.hypot(*(drawn.xy[edges + 1] - drawn.xy[edges]).T)
        length = np.maximum(length, span / globe.semi_major)
        bound = np.bincount(row, MAX_CURVATURE * length**3 / 12, len(areas))
    unclear = (bound > THRESHOLD * areas)[row]
    edges, row, length = edges[unclear], row[unclear], length[unclear]
    difference = np.zeros(len(areas))
    for chosen, samples in (length < SHORT_EDGE, 1), (length >= SHORT_EDGE, LONG_EDGE_SAMPLES):
        if chosen.any():
            pair = edges[chosen] + np.array([[0], [1]])
            ends = sphere.unit_vectors(lonlat[pair, 0], lonlat[pair, 1])
            lenses = _lens_areas(drawn.xy[pair[0]], drawn.xy[pair[1]], ends, globe, samples)
            difference += np.bincount(row[chosen], lenses, len(areas))
    return difference


def _valid_as_drawn(drawing: Drawing, suspect: Array) -> Array:
    """The suspect rows whose polygons are all valid on their map."""
    chosen = suspect[drawing.feature]
    rows = drawing.feature[chosen]
    return np.setdiff1d(rows, rows[~shapely.is_valid(drawing.polygons[chosen])])


def _flipped_rows(drawing: Drawing, rows: Array) -> Array:
    """Of these rows, those with an edge that goes round the globe the other way than on the map."""
    drawn, lon = drawing.vertices, drawing.lonlat[:, 0]
    edges = drawn.edges[np.isin(drawing.feature[drawn.owner[drawn.edges]], rows)]
    middle = drawing.globe.to_lonlat((drawn.xy[edges] + drawn.xy[edges + 1]) / 2)[:, 0]
    short = lon[edges] + sphere.wrap(lon[edges + 1] - lon[edges]) / 2
    flipped = np.abs(sphere.wrap(np.nan_to_num(middle - short, posinf=0, neginf=0))) > 90
    return np.unique(drawing.feature[drawn.owner[edges[flipped]]])


def _area_as_drawn(drawing: Drawing, row: int) -> float:
    """Measure a row in steradians with edges straight on the map; NaN if one leaves the map."""
    chosen = drawing.feature == row
    same, part = np.zeros(chosen.sum(), dtype=int), np.arange(chosen.sum())
    if drawing.globe.is_lonlat:
        shapes = drawing.vertices.moved(drawing.lonlat).polygons()[chosen]
        return float(patch_areas(lonlat_patches(shapes, same, part)[0], Measure()).sum())

    def to_lonlat(xy: Array, _: Array) -> Array:
        if not np.isfinite(lonlat := drawing.globe.to_lonlat(xy)).all():
            raise ValueError("A straight edge leaves the map.")
        return lonlat

    try:
        patches = projected_patches(drawing.polygons[chosen], same, part, to_lonlat)[0]
    except ValueError:
        return np.nan
    return float(patch_areas(patches, Measure()).sum())


def _rings(drawing: Drawing, row: int) -> list[Array]:
    """A row's rings, in longitude and latitude."""
    vertices = drawing.vertices.moved(drawing.lonlat)
    owners = drawing.feature[vertices.owner[vertices.ring_offsets[:-1]]]
    return [vertices.ring(number) for number in np.flatnonzero(owners == row).tolist()]


def _runs_clockwise(ring: Array) -> bool:
    """Tell whether a ring runs clockwise, as a box does whose west and east were swapped."""
    return not shapely.is_ccw(shapely.linearrings(ring))


def _advice_for_flipped(drawing: Drawing, row: int) -> str:
    """Word the remedy for a ring that wraps. Its winding tells which box was more likely meant."""
    either = remedy("For what the map shows, give $planar; else $spherical.")
    rings = [ring for ring in _rings(drawing, row) if np.abs(np.diff(ring[:, 0])).max() > 180]
    if not drawing.globe.is_lonlat or not rings:
        return either
    lon = rings[0][:, 0]
    unwrapped = np.unwrap(lon, period=360)
    width, west = np.ptp(unwrapped), float(sphere.wrap(unwrapped.min()))
    if width < SLIVER or np.ptp(unwrapped[[0, -1]]) > 1:
        return either
    shown = f"For what the map shows, from {lon.min():g} to {lon.max():g}, " + remedy(
        "give $planar."
    )
    backward = _runs_clockwise(rings[0])
    # Whoever writes 180 or more knows how to cross the antimeridian.
    crosses = np.abs(lon).max() >= 180
    if crosses and (not backward or width < GAP):
        return shown
    other = (
        f"For the box from {west:g} to {west + width:g}, write those longitudes and give "
        + remedy("$planar to follow its parallels, or keep great circles with $spherical.")
    )
    return join_messages([other, shown] if backward and not crosses else [shown, other])


def _describe_flipped(drawing: Drawing, rows: Array, areas: Array, labels: Labels) -> str:
    """Word the warning for the flipped features at positions ``rows``, with the first as example.

    ``areas`` holds the area of every feature with great-circle edges, in steradians.
    """
    row = int(rows[0])
    drawn, reach = _area_as_drawn(drawing, row), np.abs(np.vstack(_rings(drawing, row))[:, 0]).max()
    seam = "the antimeridian" if reach <= 180 + 1e-6 else "the seam of the map"
    share = f"{100 * areas[row] / (4 * np.pi):.3g}% of the globe"
    share += f" where the map shows {100 * drawn / (4 * np.pi):.3g}%" if drawn > 0 else ""
    return (
        f"In {name_rows(labels, rows)} an edge spans over 180° and went the short way, across "
        f"{seam}: {name_rows(labels, [row])} has {share}. " + _advice_for_flipped(drawing, row)
    )


def _describe_backward(drawing: Drawing, rows: Array, labels: Labels) -> list[str]:
    """Word a hint for a wide box that may have been meant to cross the seam, and does not.

    ``rows`` are the positions of the features to look at. Returns a list with one hint, for the
    first such box, or an empty list.
    """
    chosen = np.flatnonzero(np.isin(drawing.feature, rows) & drawing.globe.is_lonlat)
    vertices = drawing.vertices.moved(drawing.lonlat)
    for polygon in chosen[shapely.get_num_coordinates(drawing.polygons[chosen]) == 5]:
        ring = vertices.ring(vertices.polygon_offsets[polygon])
        west, east = ring[:, 0].min(), ring[:, 0].max()
        if (
            east - west >= WIDE
            and (np.diff(ring, axis=0) == 0).any(axis=1).all()
            and _runs_clockwise(ring)
        ):
            start = float(sphere.wrap(east))
            return [
                f"Both readings take {name_rows(labels, [drawing.feature[polygon]])} from {west:g} "
                f"to {east:g}. If it was to run east from {east:g}, write it from {start:g} to "
                f"{start + 360 - (east - west):g}."
            ]
    return []


def _describe_bent(rows: Array, change: Array, areas: Array, labels: Labels) -> str:
    """Word the warning for the bent features at positions ``rows``.

    For every feature, ``change`` is the area between the two readings of its edges and ``areas`` is
    its own area, both in steradians.
    """
    worst = np.max(change[rows] / np.maximum(areas[rows], 1e-300))
    size = "all" if worst > 100 else f"{'up to ' * (len(rows) > 1)}{float(f'{100 * worst:.2g}'):g}%"
    return (
        f"Read as straight lines on the map, they would change {size} of the area of "
        f"{name_rows(labels, rows)}. Say which you mean: "
        + remedy("$spherical, or $planar for a box that follows its parallels.")
    )


def _larger_sides(drawing: Drawing, patches: Patches, areas: Array) -> Array:
    """Find the rows with a part of over a hemisphere that was not drawn along the map's border.

    ``areas`` holds every feature's area in steradians. Returns row positions.
    """
    rim = drawing.follows_line | (np.abs(drawing.lonlat[:, 1]) == 90)
    rim |= np.abs(np.abs(drawing.lonlat[:, 0]) - 180) < 1e-6
    rows = np.setdiff1d(
        np.flatnonzero(areas > HEMISPHERE), drawing.feature[drawing.vertices.owner[rim]]
    )
    features = [patches[patches.feature == row] for row in rows]
    sizes = [
        np.bincount(feature.part, patch_areas(feature, Measure())).max() for feature in features
    ]
    return rows[np.array(sizes) > HEMISPHERE]


def warn_of_edges(drawing: Drawing, patches: Patches, rerouted: Array, labels: Any) -> None:
    """Give one `AmbiguousEdgesWarning` for all the rows whose meaning depends on the reading.

    ``patches`` are the drawing read with great-circle edges. ``rerouted``, shape (polygons,), marks
    those with an edge that spans over 180° and was taken the short way. ``labels`` is the frame's
    index.
    """
    areas = feature_areas(patches, Measure(), len(labels))
    change = _reading_difference(drawing, areas)
    if drawing.globe.is_lonlat:
        change[drawing.feature[rerouted]] = np.inf
    unclear = _valid_as_drawn(drawing, (change > THRESHOLD * areas) | (areas == 0))
    flipped, larger = unclear[np.isinf(change[unclear])], _larger_sides(drawing, patches, areas)
    if len(unclear) and not drawing.globe.is_lonlat:
        flipped = _flipped_rows(drawing, unclear)
    text = ["Edges were read as great circles."]
    if len(flipped):
        text.append(_describe_flipped(drawing, flipped, areas, labels))
    if len(bent := np.setdiff1d(unclear, flipped)):
        text += [
            _describe_bent(bent, change, areas, labels),
            *_describe_backward(drawing, bent, labels),
        ]
    if len(larger):
        text.append(
            f"In {name_rows(labels, larger)} the larger side of a ring was taken, which holds "
            + remedy("neither pole. If you mean that, give $spherical. ")
            + "For the smaller side, cut it in two along the equator."
        )
    warn_rows(AmbiguousEdgesWarning, labels, np.union1d(unclear, larger), join_messages(text))
