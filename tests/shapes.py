"""Shapes, and measures of them that owe nothing to geocub."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from hypothesis import strategies as st
from reference import xyz
from scipy.spatial.transform import Rotation

SPHERE = pyproj.Geod(a=1, b=1)
GLOBE = shapely.box(-180, -90, 180, 90)


def series(*geometries, crs=4326, index=None):
    parsed = [shapely.from_wkt(one) if isinstance(one, str) else one for one in geometries]
    return gpd.GeoSeries(parsed, crs=crs, index=index)


def geod_area(geometry):
    """GeographicLib's area of polygons whose rings each hold less than a hemisphere."""
    return sum(
        abs(SPHERE.polygon_area_perimeter(*ring.xy)[0]) * (-1 if number else 1)
        for part in shapely.get_parts(geometry)
        for number, ring in enumerate(shapely.get_rings(part))
    )


def box_area(west, south, east, north):
    return np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def largest(geometry):
    return max(shapely.get_parts(geometry), key=shapely.area)


def vectors(lonlat):
    return xyz(*np.asarray(lonlat).T).astype(float)


def degrees(points):
    x, y, z = points.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def rotated(geometry, rotation):
    return shapely.transform(geometry, lambda lonlat: degrees(rotation.apply(vectors(lonlat))))


def turn_to(lon, lat):
    """The rotation that takes (0, 0) to this point."""
    return Rotation.from_euler("yz", [-lat, lon], degrees=True)


def holds(polygon, lon, lat):
    """Whether points lie in a polygon with great-circle edges, seen in a gnomonic plane."""
    middle = degrees(vectors(shapely.get_coordinates(polygon)).mean(axis=0)[None])[0]

    def flat(lonlat):
        points = turn_to(*middle).inv().apply(vectors(lonlat))
        return points[:, 1:] / points[:, :1]

    drawn = shapely.make_valid(shapely.transform(polygon, flat))
    return shapely.contains_xy(drawn, *flat(np.column_stack([lon, lat])).T)


def star(seed, radius, holes, lon=0.0, lat=0.0, stretch=1.0):
    """A random star-shaped polygon with holes, of this radius in radians."""
    random = np.random.default_rng(seed)

    def ring(count, inner, outer, centre):
        angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.6, count)) / count
        sizes = random.uniform(inner, outer, count)
        return centre + sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])

    centres = [(0.15, 0.0), (-0.15, 0.0)][:holes]
    flat = shapely.Polygon(
        ring(random.integers(8, 20), 0.45, 1, (0, 0)), [ring(5, 0.04, 0.12, c) for c in centres]
    )
    spin = Rotation.from_euler("x", random.uniform(0, 7))

    def lift(xy):
        points = np.column_stack([np.ones(len(xy)), np.tan(radius) * xy / (1, stretch)])
        return degrees((turn_to(lon, lat) * spin).apply(points))

    return shapely.transform(flat, lift)


longitudes = st.one_of(st.floats(-180, 180), st.sampled_from([180.0, -179.9, 0.0]))
latitudes = st.one_of(st.floats(-90, 90), st.sampled_from([90.0, -89.0]))


def stars(smallest=1e-6, largest=1.0):
    radii = st.floats(np.log(smallest), np.log(largest)).map(np.exp)
    seeds, stretches = st.integers(0, 2**31), st.sampled_from([1.0, 1.0, 8.0])
    return st.builds(star, seeds, radii, st.integers(0, 2), longitudes, latitudes, stretches)
