"""Which features change by more than 1% between great-circle and straight edges."""

import numpy as np
import shapely

from geocub.arrays import Array, runs
from geocub.geometry import sphere
from geocub.geometry.crs import Globe
from geocub.geometry.polygons import Vertices

THRESHOLD = 0.01
# Radians. A shorter edge parts from its chord as a parabola does, so one sample measures it.
SHORT_EDGE = 0.02
LONG_EDGE_SAMPLES = 31


def _lens_areas(start: Array, end: Array, ends: Array, globe: Globe, samples: int) -> Array:
    """The area between each map edge and the great circle through its ends, by Simpson's rule."""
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


def reading_difference(
    drawn: Vertices, lonlat: Array, feature: Array, globe: Globe, areas: Array, follows_line: Array
) -> Array:
    """For each feature, the area between the two readings of its edges; 0 where plainly small.

    ``follows_line`` marks the vertices that start a lon-lat line, which has only one reading.
    """
    edges = drawn.edges[~follows_line[drawn.edges]]
    row = feature[drawn.owner[edges]]
    step = np.radians(np.abs(lonlat[edges + 1] - lonlat[edges]))
    length = np.hypot(*step.T)
    if globe.is_lonlat:
        # A lon-lat line curves by less than twice its rate of longitude, which clears most rows.
        bound = np.bincount(row, step[:, 0] * length**2 / 4, len(areas))
        unclear = (bound > THRESHOLD * areas)[row]
        edges, row, length = edges[unclear], row[unclear], length[unclear]
    else:
        # An edge across the whole map can have both ends at one place.
        span = np.hypot(*(drawn.xy[edges + 1] - drawn.xy[edges]).T)
        length = np.maximum(length, span / globe.semi_major)
    difference = np.zeros(len(areas))
    for chosen, samples in (length < SHORT_EDGE, 1), (length >= SHORT_EDGE, LONG_EDGE_SAMPLES):
        if chosen.any():
            pair = edges[chosen] + np.array([[0], [1]])
            ends = sphere.unit_vectors(lonlat[pair, 0], lonlat[pair, 1])
            lenses = _lens_areas(drawn.xy[pair[0]], drawn.xy[pair[1]], ends, globe, samples)
            difference += np.bincount(row[chosen], lenses, len(areas))
    return difference


def ambiguous_features(
    polygons: Array, feature: Array, difference: Array, areas: Array
) -> list[int]:
    """Features that are valid on their map, and whose two readings differ on 1% of their area."""
    suspects = np.flatnonzero(((difference > THRESHOLD * areas) | (areas == 0))[feature])
    return [
        feature[suspects[run.start]]
        for run in runs(feature[suspects])
        if shapely.is_valid(polygons[suspects[run]]).all()
    ]
