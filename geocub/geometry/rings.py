"""Reads a ring of lon-lat vertices as a closed curve on the sphere, with an inside.

The ring is unwrapped on to a lon-lat map that repeats every 360°. Its winding number at a point
counts the edges, with their direction, that lie between the point and the north pole.

A lon-lat line is replaced by a *chain* of short great-circle arcs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.area import area_above_equator
from geocub.geometry.curves import follow_edges
from geocub.geometry.polygons import ROUNDING
from geocub.support.arrays import Array, batches, expand

# Relative error allowed where a lon-lat line meets great circles: under the promised 1e-12.
LINE_TOLERANCE = 2e-13
# Pairs of an edge and a point that are tested at once.
PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Ring:
    """A closed ring with great-circle edges, in degrees.

    ``lap`` counts the whole turns round the globe, so that vertex i lies at the unwrapped longitude
    lon[i] + 360 lap[i]. A ring that circles a pole ends on another lap than it began.
    """

    lon: Array
    lat: Array
    lap: Array
    # The winding number of the points outside.
    outside: int = 0

    @property
    def steps(self) -> Array:
        """The change of unwrapped longitude along each edge, in degrees."""
        return np.diff(self.lon) + 360.0 * np.diff(self.lap)

    def mean_winding(self) -> float:
        """Average the winding number over the sphere: the signed share that the ring encloses."""
        step = np.radians(self.steps)
        to_equator = area_above_equator(step, self.lat[:-1], self.lat[1:])
        on_pole = _along_pole(self.lat)
        to_equator[on_pole] = (step * np.sign(self.lat[1:]))[on_pole]
        return float(np.sum(step + to_equator) / (4 * np.pi))


def _along_pole(lat: Array) -> Array:
    return (np.abs(lat[:-1]) == 90) & (lat[:-1] == lat[1:])


def _short_way(step: Array) -> Array:
    """Whole turns to add to steps in longitude; half a turn keeps its direction."""
    return np.where(np.abs(step) <= 180 + ROUNDING, 0, -np.round(step / 360)).astype(int)


def without_repeats(lonlat: Array) -> tuple[Array, Array]:
    """Drop the repeated vertices of a closed ring. Also returns the numbers of the edges kept."""
    moves = np.abs(np.diff(lonlat, axis=0)).max(axis=1) > 1e-12
    edges = np.flatnonzero(moves) if moves.any() else np.zeros(1, dtype=int)
    return lonlat[np.append(edges, edges[0])], edges


def read_edges(lonlat: Array) -> tuple[Array, Array]:
    """Decide how each edge of a closed ring, shape (vertices, 2) in degrees, runs on the sphere.

    Returns for each edge the whole turns to add to its step in longitude, and whether it follows
    its lon-lat line, as a full parallel or an edge between antipodes must.
    """
    lon, lat = lonlat.T
    step, rise = np.diff(lon), np.diff(lat)
    turns = _short_way(step)
    on_pole = _along_pole(lat)
    # A full turn is a parallel where the ring comes along the seam and goes back along it.
    seam = np.where(np.abs(step) <= ROUNDING, np.sign(rise), 0)
    parallel = (np.abs(np.abs(step) - 360) <= ROUNDING) & (np.roll(seam, 1) * np.roll(seam, -1) < 0)
    if turns.sum() == 0 and turns[~parallel].sum() != 0 and not on_pole.any():
        parallel[:] = False  # A spike along the seam: as a parallel it would leave the ring open.
    half_turn = np.abs(np.abs(step + 360 * turns) - 180) <= ROUNDING
    antipodal = (np.abs(lat[:-1] + lat[1:]) <= ROUNDING) & (half_turn | (np.abs(lat[1:]) == 90))
    turns[parallel | antipodal] = 0
    if on_pole.any():
        # An edge along a pole has no length, so it takes whatever step closes the ring.
        turns[np.argmax(np.where(on_pole, np.abs(step), -1.0))] -= turns.sum()
    return turns, (parallel | antipodal) & ~on_pole


def _insert(ring: Ring, edge: Array, lonlat: Array, lap: Array) -> Ring:
    columns = zip((ring.lon, ring.lat, ring.lap), (*lonlat.T, lap), strict=True)
    lon, lat, laps = (np.insert(old, edge + 1, new) for old, new in columns)
    return Ring(lon, lat, laps)


def _along_lines(ring: Ring, edges: Array) -> Ring:
    """Replace edges by chains that follow their lon-lat lines."""
    lonlat = np.column_stack([ring.lon, ring.lat])
    start, end = lonlat[edges], lonlat[edges + 1]
    width = np.full(len(edges), np.clip(np.radians(np.ptp(ring.lat)) / 2, 1e-4, 0.5))
    reach = np.ones(len(edges))
    points, edge = follow_edges(start, end, lambda xy, _: xy, width, reach, LINE_TOLERANCE)
    # Each chain runs one way in longitude, so the short way from point to point unwraps it.
    lap = ring.lap[edges][edge]
    for number, first in enumerate(start[:, 0]):
        chain = edge == number
        lap[chain] += np.cumsum(_short_way(np.diff(points[chain, 0], prepend=first)))
    return _insert(ring, edges[edge], points, lap)


def _through_poles(ring: Ring) -> Ring:
    """Draw the great circles that reach a pole as the map shows them: up, along and down."""
    lon, lat, lap = ring.lon, ring.lat, ring.lap
    at_pole = np.abs(lat) == 90
    over = np.abs(np.abs(ring.steps) - 180) <= ROUNDING
    edge = np.repeat(np.flatnonzero((at_pole[:-1] | at_pole[1:] | over) & ~_along_pole(lat)), 2)
    ends = edge + np.arange(len(edge)) % 2
    pole = np.copysign(90.0, lat[edge] + lat[edge + 1])
    return _insert(ring, edge, np.column_stack([lon[ends], pole]), lap[ends])


def _closed_at_pole(ring: Ring) -> Ring:
    """Make a ring that has an edge along a pole end on the lap of the map that it began on.

    A lap is one 360° repeat of the map. The first such edge takes up the difference, and a ring
    without one is returned as it is.
    """
    on_pole = _along_pole(ring.lat)
    if not on_pole.any():
        return ring
    after = np.arange(len(ring.lon)) > np.argmax(on_pole)
    return replace(ring, lap=ring.lap - ring.lap[-1] * after)


def read_ring(lonlat: Array) -> Ring:
    """Read a closed ring, shape (vertices, 2) in degrees, with great-circle edges.

    If it circles a pole, its inside is the smaller side.
    """
    if not is_degenerate_edge(lonlat[:-1], lonlat[1:]).any():
        return Ring(lonlat[:, 0], lonlat[:, 1], np.zeros(len(lonlat), dtype=int))
    lonlat, _ = without_repeats(lonlat)
    turns, follows_line = read_edges(lonlat)
    ring = Ring(lonlat[:, 0], lonlat[:, 1], np.concatenate([[0], np.cumsum(turns)]))
    if follows_line.any():
        ring = _along_lines(ring, np.flatnonzero(follows_line))
    ring = _closed_at_pole(_through_poles(ring))
    circuits = int(ring.lap[-1])
    # The winding number is 0 at the north pole and ``circuits`` at the south pole. The larger
    # side is the outside, and of two hemispheres the southern one.
    if circuits and ring.mean_winding() / circuits >= 0.5 - 1e-12:
        return replace(ring, outside=circuits)
    return ring


def ring_around(lonlat: Array, inner: Array) -> Ring:
    """Read a simple ring with short edges, whose inside holds the (lon, lat) point ``inner``."""
    lap = np.concatenate([[0], np.cumsum(_short_way(np.diff(lonlat[:, 0])))])
    ring = _through_poles(Ring(lonlat[:, 0], lonlat[:, 1], lap))
    if len(windings([ring], inner[:1], inner[1:])[0]):
        return ring
    return replace(ring, outside=1 if ring.mean_winding() >= 0 else -1)


def is_degenerate_edge(start: Array, end: Array) -> Array:
    """Mark the edges that start at a pole or span half a turn or more, which need `read_edges`.

    ``start`` and ``end`` have shape (edges, 2), in degrees.
    """
    return (np.abs(end[:, 0] - start[:, 0]) >= 180 - ROUNDING) | (np.abs(start[:, 1]) == 90)


def count_windings(
    rank: Array,
    ring: Array,
    order: Array,
    outside: Array,
    passes_above: Callable[[Array, Array, Array], Array],
) -> tuple[Array, Array, Array]:
    """Find every pair of a point and a ring that holds it, by a sweep from left to right.

    ``order`` sorts the points from left to right. For each vertex, ``rank`` counts the points to
    its left and ``ring`` gives its ring. ``outside`` is each ring's winding number outside it.
    ``passes_above`` takes edges, their directions and a point in the span of each, and tells
    whether the edge is above the point.

    Returns the point, the ring and the winding number of each pair.
    """
    span = np.where(ring[1:] == ring[:-1], np.diff(rank), 0)
    offset = np.flatnonzero(outside)
    keys = [(np.arange(len(order))[:, None] * len(outside) + offset).ravel()]
    signs = [np.tile(-outside[offset], len(order))]
    for batch in batches(np.abs(span), PAIRS_AT_ONCE):
        edge, place = expand(np.abs(span[batch]))
        edge += batch.start
        point = order[(np.minimum(rank[edge], rank[edge + 1]) + place) % len(order)]
        direction = np.sign(span[edge])
        above = passes_above(edge, direction, point)
        keys.append((point * len(outside) + ring[edge])[above])
        signs.append(direction[above])
    pairs, inverse = np.unique(np.concatenate(keys), return_inverse=True)
    winding = np.bincount(inverse, np.concatenate(signs), len(pairs)).astype(int)
    point, number = np.divmod(pairs[winding != 0], len(outside))
    return point, number, winding[winding != 0]


def joined(rings: Sequence[Ring]) -> tuple[Array, Array, Array]:
    """Concatenate rings. Returns the longitude, latitude and ring number of every vertex."""
    return (
        np.concatenate([ring.lon for ring in rings]),
        np.concatenate([ring.lat for ring in rings]),
        np.repeat(np.arange(len(rings)), [len(ring.lon) for ring in rings]),
    )


def windings(rings: Sequence[Ring], lon: Array, lat: Array) -> tuple[Array, Array, Array]:
    """Find the rings that hold each point. ``lon`` and ``lat``, shape (points,), are in degrees.

    Returns three arrays with an entry for each pair of a point and a ring that winds round it: the
    point's index, the ring's index, and the winding number.
    """
    ring_lon, ring_lat, number = joined(rings)
    turn, rest = np.divmod(ring_lon, 360.0)
    turn = turn.astype(int) + np.concatenate([ring.lap for ring in rings])
    order = np.argsort(lon % 360.0)
    rank = np.searchsorted(lon[order] % 360.0, rest) + len(lon) * turn
    vertices, points = sphere.unit_vectors(ring_lon, ring_lat), sphere.unit_vectors(lon, lat)
    on_pole = _along_pole(ring_lat)

    def passes_above(edge: Array, direction: Array, point: Array) -> Array:
        start = vertices[:, edge]
        left = sphere.dot(
            sphere.cross(start, vertices[:, edge + 1] - start), points[:, point] - start
        )
        return np.where(on_pole[edge], ring_lat[edge] > 0, left * direction < 0)

    outside = np.array([ring.outside for ring in rings])
    return count_windings(rank, number, order, outside, passes_above)
