"""Geometries as GeoJSON needs them: in WGS 84, cut at the antimeridian and closed at the poles.

RFC 7946 (3.1.1 and 3.1.9) draws edges straight on the map from -180° to 180°. A polygon is redrawn
as the ground that the command measured if it does not lie in one piece on that map, or if it was
projected and its corners alone would give it another area there. All else keeps its vertices.

GDAL's option RFC7946 does not serve: in 3.12 it gives no area to a polar cap in EPSG:6931, sends a
line in EPSG:3832 round the world, and leaves a ring that jumps from 175° to -175° uncut.
"""

import warnings
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from geocub.diagnostics import GeocubWarning
from geocub.geometry.ambiguity import THRESHOLD
from geocub.geometry.crs import Measure, globe_of
from geocub.geometry.datums import shifted, shifted_patches
from geocub.geometry.polygons import ROUNDING, checked_lonlat
from geocub.geometry.regions import Regions, regions_of
from geocub.geometry.rings import read_ring
from geocub.io.suffixes import Kind, is_kind
from geocub.support.arrays import Array


def _cut_lines(lines: BaseGeometry) -> BaseGeometry:
    """Cut lines in degrees, whose edges take the short way, at the antimeridian."""
    pieces = []
    for line in shapely.get_parts(lines):
        lon, lat = shapely.get_coordinates(line).T
        lon = np.unwrap(lon, period=360)
        for lap in np.unique(np.round(lon / 360)):
            moved = shapely.LineString(np.column_stack([lon - 360 * lap, lat]))
            pieces += list(shapely.get_parts(moved & shapely.box(-180, -90, 180, 90)))
    return shapely.MultiLineString([piece for piece in pieces if piece.length])


def _jumps(polygon: BaseGeometry) -> bool:
    """Whether an edge of a polygon in degrees leaves one side of the map for the other."""
    rings = shapely.get_rings(shapely.get_parts(polygon))
    return any(read_ring(shapely.get_coordinates(ring)).lap.any() for ring in rings)


def _read_again(polygons: Array, crs: Any, edges: str | None) -> Regions:
    with warnings.catch_warnings(action="ignore", category=GeocubWarning):  # They have been given.
        return regions_of(gpd.GeoSeries(polygons, crs=crs), edges or "spherical")


def _redrawn(regions: Regions) -> dict[int, BaseGeometry]:
    """Draw regions on the map of WGS 84, by their positions. Those with no area are left out."""
    from geocub.fields.footprints import footprint

    patches = shifted_patches(regions.patches, regions.globe, globe_of(None))
    regions = replace(regions, patches=patches, globe=globe_of(None), middles=0 * regions.middles)
    return {group.feature[0]: footprint(regions, group) for group in regions.groups("feature")}


def cut_for_geojson(
    table: gpd.GeoDataFrame, name: str | None, edges: str | None
) -> gpd.GeoDataFrame:
    """Fit a frame to the map of RFC 7946, if the file ``name`` is GeoJSON of the Earth."""
    if name is None or not is_kind(name, Kind.JSON) or not (globe := globe_of(table.crs)).is_earth:
        return table

    def in_degrees(points: Array) -> Array:
        # This also reads points on the rim of a map. The command has refused any beyond it.
        lonlat = checked_lonlat(points[:, :2], np.zeros(len(points), int), table.index, globe, True)
        return np.column_stack([shifted(lonlat, globe, globe_of(None)), points[:, 2:]])

    drawn = np.asarray(table.geometry)
    # Each shape keeps any heights. The stubs lack that choice.
    shapes = shapely.transform(drawn, in_degrees, include_z=None)  # type: ignore[call-overload]
    west, south, east, north = shapely.bounds(shapes).T
    laps = np.nan_to_num(np.round((west + east) / 720))
    for row in np.flatnonzero(laps):
        shapes[row] = translate(shapes[row], -360 * laps[row])
    torn = np.maximum(east - 360 * laps, 360 * laps - west) > 180 + ROUNDING
    wide, dimensions = east - west > 180, shapely.get_dimensions(shapes)
    for row in np.flatnonzero((torn | wide) & (dimensions == 1)):
        shapes[row] = _cut_lines(shapes[row])
    torn[wide] |= np.array([_jumps(shape) for shape in shapes[wide]], dtype=bool)
    if not globe.is_lonlat:  # A projection's pole is a point, and this map's is a line.
        torn |= np.maximum(north, -south) > 90 - ROUNDING
        rows = np.flatnonzero(~torn & (dimensions == 2))
        measured = _read_again(drawn[rows], table.crs, edges).areas(Measure())
        shown = _read_again(shapes[rows], 4326, "planar").areas(Measure())
        torn[rows] = np.abs(shown - measured) > THRESHOLD * measured
    rows = np.flatnonzero(torn & (dimensions == 2))
    for position, shape in _redrawn(_read_again(drawn[rows], table.crs, edges)).items():
        shapes[rows[position]] = shape
    return table.set_geometry(gpd.GeoSeries(shapes, table.index, 4326, name=table.geometry.name))
