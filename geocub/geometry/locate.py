"""Finds the patch that holds each point.

Points are sorted by latitude, so each patch tests only those in the cap round it.
"""

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array

# Radians (0.06 mm on the Earth). A point this near an outline, such as a vertex, is inside.
ON_OUTLINE = 1e-11


def _in_chart(patches: Patches, patch: int, lon: Array, lat: Array) -> tuple[Array, Array]:
    """Project degrees to x and y in one patch's chart. The far hemisphere lands far outside it."""
    origin = patches.origins[patch]
    if patches.planar[patch]:
        return np.where(np.abs(lat) == 90, origin[0], sphere.wrap(lon, origin[0])), lat
    east, north, up = sphere.to_local(lon, lat, origin)
    ahead = np.maximum(up, 1e-6)
    return np.where(up > 1e-6, east / ahead, 1e6), north / ahead


def locate(patches: Patches, lon: Array, lat: Array, slack: float = ON_OUTLINE) -> Array:
    """Return the number of the first patch that holds each point, shape (points,).

    ``lon`` and ``lat`` are 1-D, in degrees. A point in no patch gets one within ``slack`` radians
    of it, or else -1, as does a point that is not finite.
    """
    holder = np.full(len(lon), -1)
    order = np.flatnonzero(np.isfinite(lon) & (np.abs(lat) <= 90))
    order = order[np.argsort(lat[order], kind="stable")]
    points, latitudes = sphere.unit_vectors(lon[order], lat[order]), np.radians(lat[order])
    centres, radii = patches.caps()
    radii = radii + slack + 1e-7
    middle = np.radians(sphere.to_lonlat(*centres)[1])
    first, last = np.searchsorted(latitudes, [middle - radii, middle + radii])
    shapely.prepare(patches.shapes)
    missed = []
    for patch in np.flatnonzero(last > first).tolist():
        band = slice(first[patch], last[patch])
        near = order[band][centres[:, patch] @ points[:, band] >= np.cos(min(radii[patch], np.pi))]
        near = near[holder[near] < 0]
        inside = shapely.intersects_xy(
            patches.shapes[patch], *_in_chart(patches, patch, lon[near], lat[near])
        )
        holder[near[inside]] = patch
        missed.append((patch, near[~inside]))
    # Only points that no patch holds are given to a patch that they miss by less than the slack.
    for patch, near in missed if slack else ():
        near = near[holder[near] < 0]
        reach = np.degrees(slack) if patches.planar[patch] else slack
        x, y = _in_chart(patches, patch, lon[near], lat[near])
        left, bottom, right, top = shapely.bounds(patches.shapes[patch])
        boxed = (x > left - reach) & (x < right + reach) & (y > bottom - reach) & (y < top + reach)
        close = shapely.dwithin(patches.shapes[patch], shapely.points(x[boxed], y[boxed]), reach)
        holder[near[boxed][close]] = patch
    return holder


def locate_features(patches: Patches, lonlat: Array) -> Array:
    """Find the first feature that holds each point, in degrees with shape (points, 2), or -1."""
    return np.append(patches.feature, -1)[locate(patches, *lonlat.T)]
