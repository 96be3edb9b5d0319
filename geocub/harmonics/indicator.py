"""The integral of every spherical harmonic over a region, from line integrals round its outline.

Stokes' theorem on the unit sphere says ∫ r × ∇f dA = ∮ f dr. The x + iy component of r × ∇ is the
ladder operator, which raises the order of Y_lm = P_l|m| exp(imλ) by one. So for l > 0

    ∫ Y_lm dA = ± i ∮ Y_l(m-1) d(x + iy) / √((l + m)(l - m + 1)),

with the minus sign for m = 0. Degree 0 is the area. Divided by 4π, these integrals are the
coefficients of the region's indicator.

x and y are Cartesian coordinates of the unit sphere in the plane of the equator. Along a great
circle or a lon-lat line, a harmonic is a sum of waves whose frequencies its degree bounds. So the
length of an edge settles how many Gauss points it needs.
"""

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.area import boundary, patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.harmonics.legendre import real_factors, times_z
from geocub.harmonics.transforms import chebyshev_terms, sum_over_points
from geocub.support.arrays import Array, batches_by_key, expand
from geocub.support.gauss import gauss_jacobi

# Long edges are cut into equal pieces. Over half a piece, the phase of the fastest wave changes by
# at most this many radians. That keeps the Gauss orders under 45.
PIECE_PHASE = 40.0
# Points whose working arrays are held at once.
POINTS_AT_ONCE = 50_000


def _on_great_circles(start: Array, end: Array, origins: Array, along: Array) -> tuple[Array, ...]:
    """Longitude, latitude and d(x + iy)/dt at the shares t ``along`` gnomonic edges.

    The tangents come from the patch's local frame, where a short edge keeps its digits. ``start``
    and ``end`` (edges, 2) lie in the planes that touch the sphere at ``origins`` (edges, 2), in
    degrees. ``along`` and each result have the shape (nodes, edges).
    """
    first, last = sphere.from_gnomonic(start), sphere.from_gnomonic(end)
    middle, chord = sphere.normalised(first + last), last - first
    forward = sphere.normalised(chord - middle * sphere.dot(middle, chord))
    arc = sphere.angle_between(first, last)
    cosine, sine = np.cos((along - 0.5) * arc), np.sin((along - 0.5) * arc)
    points = middle[:, None] * cosine + forward[:, None] * sine
    tangents = arc * (forward[:, None] * cosine - middle[:, None] * sine)
    dx, dy, _ = sphere.local_to_global(tangents, sphere.frame_axes(origins))
    return *sphere.from_local(points, origins), dx + 1j * dy


def _on_lonlat_lines(start: Array, end: Array, along: Array) -> tuple[Array, ...]:
    """Longitude, latitude and d(x + iy)/dt at the shares t ``along`` edges in degrees.

    ``start`` and ``end`` have the shape (edges, 2), and ``along`` and each result (nodes, edges).
    """
    step = end - start
    lon, lat = start[:, 0] + along * step[:, 0], start[:, 1] + along * step[:, 1]
    dlon, dlat = np.radians(step).T
    tangents = 1j * sphere.cos_lat(lat) * dlon - np.sin(np.radians(lat)) * dlat
    return lon, lat, tangents * np.exp(1j * np.radians(lon))


def outline_rule(patches: Patches, lmax: int, meridian: float) -> tuple[Array, Array, Array]:
    """Build the rule for ∮ Y d(x + iy) round one feature, for harmonics Y up to degree ``lmax``.

    Returns longitudes and latitudes in degrees, and complex weights, each with shape (points,).
    Longitudes and the x axis start from ``meridian``: one nearby keeps more digits of a small
    region. The inside lies on the left. A seam between patches is passed both ways, and cancels.
    """
    start, end, patch = boundary(patches)
    planar = patches.planar[0]
    if planar:
        start, end = start - (meridian, 0), end - (meridian, 0)
        lengths = np.radians(np.abs(end - start).sum(axis=1))
    else:
        lengths = sphere.angle_between(sphere.from_gnomonic(start), sphere.from_gnomonic(end))
    phases = (lmax + 1) * lengths / 2  # The tangent adds one degree.
    pieces = np.ceil(phases / PIECE_PHASE).astype(int)
    edge_of, place = expand(pieces)
    orders = (chebyshev_terms(phases[edge_of] / pieces[edge_of]) + 1) // 2
    rules = []
    for batch in batches_by_key(orders, orders, POINTS_AT_ONCE):
        (nodes, weights), edge = gauss_jacobi(int(orders[batch[0]]), 0), edge_of[batch]
        along = (place[batch] + nodes[:, None]) / pieces[edge]
        if planar:
            lon, lat, tangents = _on_lonlat_lines(start[edge], end[edge], along)
        else:
            origins = patches.origins[patch[edge]] - (meridian, 0)
            lon, lat, tangents = _on_great_circles(start[edge], end[edge], origins, along)
        rules.append((lon, lat, tangents * weights[:, None] / pieces[edge]))
    lon, lat, weights = (np.concatenate(column, axis=None) for column in zip(*rules, strict=True))
    return lon, lat, weights


def _on_unit_sphere(patches: Patches, lmax: int) -> Array:
    """Integrate each 4π-normalised real harmonic over one feature, in steradians.

    Returns shape (2, lmax + 1, lmax + 1): cosine or sine, degree and order.
    """
    degree, order = np.ogrid[: lmax + 1, : lmax + 1]
    meridian = np.rint(patches.origins[0, 0])  # Its multiples are exact.
    integrals = sum_over_points(*outline_rule(patches, lmax, meridian), order[0] - 1, lmax)
    integrals *= np.exp(1j * np.radians(order * meridian % 360))
    integrals *= 1j * np.where(order > 0, real_factors(lmax), -1)
    integrals /= np.sqrt(np.maximum((degree + order) * (degree - order + 1), 1))
    integrals[0, 0] = patch_areas(patches, Measure()).sum()
    integrals.imag[:, 0] = 0
    return np.tril([integrals.real, integrals.imag])


def harmonic_integrals(patches: Patches, lmax: int, measure: Measure) -> Array:
    """Integrate each 4π-normalised real harmonic over one feature, in the units of ``measure``.

    Returns shape (2, lmax + 1, lmax + 1): cosine or sine, degree and order. An ellipsoid's area
    element is a power series in z², with z = sin(latitude), which Horner's scheme applies to the
    integrals on the unit sphere. Each of its terms uses up two more degrees of those.
    """
    series = measure.series()
    density = series * (2 * np.arange(len(series)) + 1)
    on_sphere = _on_unit_sphere(patches, lmax + 2 * (len(density) - 1))[..., : lmax + 1]
    integrals = density[-1] * on_sphere
    for term in density[-2::-1]:
        integrals = times_z(times_z(integrals)) + term * on_sphere
    return integrals[:, : lmax + 1]
