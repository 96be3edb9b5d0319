"""Areas of patches from their boundaries, on the sphere and on an ellipsoid.

With great-circle edges, the area is the sum of the signed spherical triangles from one point to
each edge. With lon-lat edges it is -∮ A(lat) dlon by Green's theorem, where A is the area of a zone
of latitude for each radian of longitude. An ellipsoid adds a small line integral. All areas are in
the units of the `Measure` given.

A `Measure` is the area element scale / (1 - e2 z²)² on the unit sphere, where z = sin(lat) and e2
is the squared eccentricity. Its ``series()`` are the c[k] for which the element's integral from 0
to z is Σ c[k] z^(2k+1), so their sum is the element's mean.
"""

import numpy as np
import shapely
from numpy.polynomial import polynomial

from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices
from geocub.support.arrays import Array, batches
from geocub.support.gauss import gauss_jacobi

# Gauss orders that reach rounding error on edges up to these lengths in radians.
EDGE_ORDERS = ((1e-3, 2), (0.05, 5), (np.inf, 32))
# Working arrays of this length stay in the cache.
VERTICES_AT_ONCE = 16_000


def gauss_rules_by_length(length: Array) -> list[tuple[Array, ...]]:
    """Group edges by the Gauss rule that their length in radians needs.

    Each group is the edges' numbers, and the rule's nodes on [0, 1] and weights, both with shape
    (order, 1).
    """
    group = np.searchsorted([limit for limit, _ in EDGE_ORDERS], length)
    return [
        (np.flatnonzero(group == number), *(values[:, None] for values in gauss_jacobi(order, 0)))
        for number, (_, order) in enumerate(EDGE_ORDERS)
    ]


def boundary(patches: Patches) -> tuple[Array, Array, Array]:
    """List every edge of the patches, directed so that the inside is on its left.

    Returns the starts and the ends in chart coordinates, shape (edges, 2), and each edge's patch.
    """
    vertices = Vertices.of(shapely.orient_polygons(patches.shapes))
    edges = vertices.edges
    return vertices.xy.take(edges, 0), vertices.xy.take(edges + 1, 0), vertices.owner[edges]


def area_above_equator(span: Array, first: Array, last: Array) -> Array:
    """Compute the signed area ∫ sin(lat) dlon between great-circle arcs and the equator.

    Each arc covers ``span`` radians of longitude, from latitude ``first`` to ``last`` in degrees.
    Returns steradians.
    """
    first, last = np.tan(np.radians(first) / 2), np.tan(np.radians(last) / 2)
    return 2 * np.arctan2(np.sin(span / 2) * (first + last), np.cos(span / 2) * (1 + first * last))


def ellipsoid_terms(za: Array, zb: Array, swept: Array, arcs: Array, measure: Measure) -> Array:
    """Compute what each great-circle arc adds to an area because the area element varies.

    An arc runs from the unit vector a to b, whose z components are ``za`` and ``zb``. ``swept`` is
    the z component of a × b, and ``arcs`` the length in radians; all have shape (arcs,). The area
    element less its mean is the curl of g(z) (x dy - y dx), which is smooth at the poles, so
    Stokes' theorem turns its integral into one along the arcs.
    """
    g = np.cumsum(measure.series()[:0:-1])[::-1]
    terms, arcs = np.empty(len(arcs)), np.maximum(arcs, 1e-100)
    for edge, nodes, weights in gauss_rules_by_length(arcs):
        arc = arcs[edge]
        z = (np.sin((1 - nodes) * arc) * za[edge] + np.sin(nodes * arc) * zb[edge]) / np.sin(arc)
        mean = (weights * z * polynomial.polyval(z * z, g)).sum(axis=0)
        terms[edge] = swept[edge] * arc / np.sin(arc) * mean
    return terms


def edge_areas(start: Array, end: Array, lat0: Array, measure: Measure) -> Array:
    """Find what great-circle edges (edges, 2) add to an area, in charts at the latitudes ``lat0``.

    Each adds its signed triangle from the chart's origin, and on an ellipsoid a correction.
    """
    a, b = sphere.from_gnomonic(start), sphere.from_gnomonic(end)
    step = end - start
    scale = a[2] * b[2]
    twist = (start[:, 0] * step[:, 1] - start[:, 1] * step[:, 0]) * scale
    # Signed triangles from the chart's origin (Van Oosterom and Strackee, 1983).
    terms = measure.series().sum() * 2 * np.arctan2(twist, 1 + a[2] + b[2] + sphere.dot(a, b))
    if measure.e2:
        sine, cosine = np.sin(np.radians(lat0)), sphere.cos_lat(lat0)
        za, zb = a[1] * cosine + a[2] * sine, b[1] * cosine + b[2] * sine
        swept = step[:, 0] * scale * cosine + twist * sine
        terms += ellipsoid_terms(za, zb, swept, sphere.angle_between(a, b), measure)
    return terms


def _gnomonic_areas(patches: Patches, measure: Measure) -> Array:
    start, end, patch = boundary(patches)
    terms = edge_areas(start, end, patches.origins[patch, 1], measure)
    return np.bincount(patch, terms, len(patches))


def polygon_areas(corners: Array, measure: Measure) -> Array:
    """Compute the areas of great-circle polygons that are each smaller than a hemisphere.

    ``corners`` holds global unit vectors, shape (3, corners, polygons), in either winding order.
    Returns shape (polygons,).
    """
    apex, a, b = corners[:, :1], corners, np.roll(corners, -1, axis=1)
    volume = sphere.dot(apex, sphere.cross(a - apex, b - apex))
    excess = 2 * np.arctan2(volume, 1 + sphere.dot(apex, a + b) + sphere.dot(a, b))
    terms = measure.series().sum() * excess
    if measure.e2:
        swept, arcs = sphere.cross(a, b - a)[2].ravel(), sphere.angle_between(a, b).ravel()
        terms += ellipsoid_terms(a[2].ravel(), b[2].ravel(), swept, arcs, measure).reshape(
            terms.shape
        )
    return np.abs(terms.sum(axis=0))


def zone_area(lat0: Array, rise: Array, measure: Measure) -> Array:
    """Compute the area, for each radian of longitude, from ``lat0`` to ``lat0 + rise`` degrees.

    The formula has no cancellation, so a thin zone keeps all its digits.
    """
    colatitude = np.where(lat0 >= 0, (90 - lat0) - rise / 2, (90 + lat0) + rise / 2)
    dz = 2 * np.sin(np.radians(colatitude)) * np.sin(np.radians(rise) / 2)
    if not measure.e2:
        return measure.scale * dz
    z0 = np.sin(np.radians(lat0))
    z, e2, e = z0 + dz, measure.e2, np.sqrt(measure.e2)
    rational = dz * (1 + e2 * z * z0) / ((1 - e2 * z * z) * (1 - e2 * z0 * z0))
    return measure.scale / 2 * (rational + np.arctanh(e * dz / (1 - e2 * z * z0)) / e)


def mean_zone_area(lat0: Array, offset: Array, rise: Array, measure: Measure) -> Array:
    """Average `zone_area` from ``lat0`` along straight lon-lat lines.

    Each line starts ``offset`` degrees north of ``lat0`` and climbs by ``rise`` degrees. All have
    shape (lines,).
    """
    means = np.empty(len(rise))
    for edge, nodes, weights in gauss_rules_by_length(np.radians(np.abs(rise))):
        heights = offset[edge] + nodes * rise[edge]
        means[edge] = (weights * zone_area(lat0[edge], heights, measure)).sum(axis=0)
    return means


def _lonlat_areas(patches: Patches, measure: Measure) -> Array:
    start, end, patch = boundary(patches)
    step, lat0 = end - start, patches.origins[patch, 1]
    means = mean_zone_area(lat0, start[:, 1] - lat0, step[:, 1], measure)
    return np.bincount(patch, -np.radians(step[:, 0]) * means, len(patches))


def patch_areas(patches: Patches, measure: Measure) -> Array:
    """Compute the area of each patch, shape (patches,)."""
    areas = np.zeros(len(patches))
    for run in batches(shapely.get_num_coordinates(patches.shapes), VERTICES_AT_ONCE):
        batch = patches[run]
        for chosen, method in (batch.planar, _lonlat_areas), (~batch.planar, _gnomonic_areas):
            if chosen.any():
                areas[run][chosen] = method(batch[chosen], measure)
    return areas


def feature_areas(patches: Patches, measure: Measure, count: int) -> Array:
    """Sum the patches' areas for each of ``count`` features. One with no patch gets 0."""
    return np.bincount(patches.feature, patch_areas(patches, measure), count).astype(float)
