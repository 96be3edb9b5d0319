"""The areas that two layers share, by clipping in bulk, beside those of GEOS's pieces."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import sparse

from geocub.geometry.area import patch_areas
from geocub.geometry.intersections import intersections
from geocub.geometry.regions import regions_of
from geocub.geometry.shared_areas import shared_areas


def layers(size):
    """Convex cells, squares with a corner twice, stars, and rings with holes."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-size, size, (2, 40))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(np.c_[x, y])))
    corners = np.array([0, 1, 1, 1 + 1j, 1j]) * size / 3
    stars = np.exp(2j * np.pi * np.arange(10) / 10) * rng.uniform(0.05, 0.4, (40, 10)) * size
    rings = [(x + 1j * y)[:, None] + shape for shape in (corners, stars)]
    squares, stars = (shapely.polygons(np.dstack([ring.real, ring.imag])) for ring in rings)
    return cells, squares, stars, shapely.difference(squares, shapely.buffer(squares, -size / 9))


@pytest.mark.parametrize(("crs", "size"), [(3413, 3e5), (32632, 100.0), (3031, 2e6)])
def test_clipped_areas_are_those_of_the_pieces(crs, size):
    regions = [regions_of(gpd.GeoSeries(shapes, crs=crs), "spherical") for shapes in layers(size)]
    measure = regions[0].globe.measure("m2")
    for a, b in (0, 0), (0, 1), (2, 0), (1, 2), (0, 3), (2, 2):
        first, second = regions[a].patches, regions[b].patches
        pieces, *pairs = intersections(first, second)
        areas, *found = shared_areas(first, second, measure)
        tables = [
            sparse.coo_array((values, tuple(where)), (len(first), len(second))).toarray()
            for values, where in [(areas, found), (patch_areas(pieces, measure), pairs)]
        ]
        np.testing.assert_allclose(*tables, rtol=0, atol=1e-10 * size**2)
