"""The tiles of a piecewise fit as a GeoDataFrame of discs in longitude and latitude."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geocub.geometry import sphere
from geocub.geometry.crs import lonlat_crs
from geocub.piecewise.discs import Discs
from geocub.piecewise.model import EVERY_ROW, PiecewiseModel
from geocub.support.arrays import Array

RIM_POINTS = 64
WORLD = shapely.box(-180, -90, 180, 90)


def _round_pole(lon: Array, lat: Array, pole: float) -> shapely.Polygon:
    """The polygon between a pole and a rim that goes once round it."""
    order = np.argsort(lon)
    at_seam = np.interp(180, lon, lat, period=360)
    closure = [(180, at_seam), (180, pole), (-180, pole), (-180, at_seam)]
    return shapely.Polygon(np.vstack([np.column_stack([lon, lat])[order], closure]))


def _polygons(discs: Discs, meridian: float) -> Array:
    """Each disc as a valid polygon within ±180° of the prime ``meridian``, and cut there."""
    angles = 2 * np.pi * (np.arange(RIM_POINTS) + 0.5) / RIM_POINTS
    lon, lat = sphere.to_lonlat(*discs.from_plane(np.array([np.cos(angles), np.sin(angles)])))
    lon = sphere.wrap(lon - meridian, sphere.wrap(discs.centres[:, :1] - meridian))
    polygons = np.asarray(shapely.polygons(np.stack([lon, lat], axis=2)))
    polar = np.abs(discs.centres[:, 1]) + np.degrees(discs.radii) > 90
    for disc in np.flatnonzero(polar):
        pole = np.copysign(90, discs.centres[disc, 1])
        polygons[disc] = _round_pole(sphere.wrap(lon[disc]), lat[disc], pole)
    for disc in np.flatnonzero(~polar & (np.abs(lon).max(axis=1) > 180)):
        copies = [np.column_stack([lon[disc] + turn, lat[disc]]) for turn in (-360, 0, 360)]
        polygons[disc] = shapely.MultiPolygon(list(map(shapely.Polygon, copies))) & WORLD
    return polygons


def tile_table(model: PiecewiseModel) -> gpd.GeoDataFrame:
    """One row for each tile, with the columns that `PiecewiseFit.tiles` describes."""
    tables, globe = [], model.regions.globe
    steps_differ = any(len(mosaic.slices) < model.layout.slices for mosaic in model.mosaics)
    for mosaic in model.mosaics:
        tiles = mosaic.tiles
        table = pd.DataFrame(tiles.centres, columns=["lon", "lat"]).assign(
            radius=tiles.radii * globe.km,
            degree=model.degree,
            used=tiles.counts,
            error=tiles.errors,
        )
        if mosaic.row != EVERY_ROW:
            table["region"] = [model.regions.labels[mosaic.row]] * len(tiles)
        if steps_differ:
            table["steps"] = [tuple(mosaic.slices.tolist())] * len(tiles)
        tables.append(table.assign(geometry=_polygons(tiles.discs, globe.meridian)))
    columns = ["lon", "lat", "radius", "degree", "used", "error", "geometry"]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
    return gpd.GeoDataFrame(table, crs=lonlat_crs(globe.crs))
