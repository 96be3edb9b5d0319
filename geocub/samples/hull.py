"""The region of points that come with none: their convex hull on the sphere, a little widened."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely
from scipy.optimize import nnls

from geocub.geometry import sphere
from geocub.geometry.crs import frame_globe
from geocub.geometry.regions import Regions, regions_of
from geocub.samples.points import point_lonlat

# The hull is widened by this share of its size, and at least by so many radians (6 m).
MARGIN, LEAST_MARGIN = 0.01, 1e-6
# Points that reach further than the angle with this cosine from any centre get the whole globe.
HEMISPHERE = 0.05


def hull_of(points: gpd.GeoDataFrame) -> Regions:
    """Make one region, on the globe of some points, that holds them all."""
    xy = points.get_coordinates().dropna().to_numpy()
    globe = frame_globe(points.crs, xy)
    lonlat = point_lonlat(points, globe)
    if not len(lonlat := lonlat[np.isfinite(lonlat).all(axis=1)]):
        raise ValueError("No row has a place. Check the coordinates.")
    # The smallest cap has its centre where the convex hull in space is nearest to the origin.
    vectors = sphere.unit_vectors(*lonlat.T)
    nearest = vectors @ nnls(np.vstack([vectors, np.ones(len(lonlat))]), np.eye(4)[3])[0]
    hull = shapely.box(-180, -90, 180, 90)
    if np.linalg.norm(nearest) > HEMISPHERE:
        origin = np.array(sphere.to_lonlat(*nearest))
        east, north, up = sphere.to_local(lonlat[:, 0], lonlat[:, 1], origin)
        flat = shapely.LineString(np.tile([east / up, north / up], 2).T).convex_hull
        margin = max(MARGIN * np.hypot(east, north).max(), LEAST_MARGIN)
        ring = shapely.get_coordinates(flat.buffer(margin, quad_segs=2).convex_hull)
        hull = shapely.Polygon(
            np.column_stack(sphere.from_local(sphere.from_gnomonic(ring), origin))
        )
    regions = regions_of(gpd.GeoSeries([hull], ["hull"], crs=4326), "spherical")
    x = xy[:, int(globe.swapped)]
    return replace(regions, globe=globe, middles=np.array([x.min() / 2 + x.max() / 2]))
