"""Shared areas of boxes and of great-circle polygons, against their closed forms."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapes import box_area

from geocub.geometry.area import patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.intersections import covered_pieces, intersections
from geocub.geometry.regions import regions_of


def patches(shapes, edges):
    return regions_of(gpd.GeoSeries(shapes, crs=4326), edges).patches


def boxes(edges, *corners):
    """Boxes that follow their parallels closely, whichever way their edges are read."""
    shapes = [shapely.box(*one) for one in corners]
    return patches(shapes if edges == "planar" else shapely.segmentize(shapes, 0.02), edges)


@pytest.mark.parametrize("first", ["planar", "spherical"])
@pytest.mark.parametrize("second", ["planar", "spherical"])
@pytest.mark.parametrize(
    ("one", "other", "shared"),
    [
        ((0, 0, 10, 10), (5, 5, 20, 20), box_area(5, 5, 10, 10)),
        ((170, -10, 190, 10), (-175, 0, -160, 20), box_area(185, 0, 190, 10)),
        ((-180, 70, 180, 90), (100, 60, 130, 80), box_area(100, 70, 130, 80)),
        ((-180, 70, 180, 90), (160, 60, 200, 90), box_area(160, 70, 200, 90)),
        ((-60, -50, 60, 50), (50, -40, 170, 40), box_area(50, -40, 60, 40)),
        ((0, 0, 10, 10), (11, 0, 20, 10), 0),
    ],
)
def test_boxes(first, second, one, other, shared):
    pieces = intersections(boxes(first, one), boxes(second, other))[0]
    assert patch_areas(pieces, Measure()).sum() == pytest.approx(shared, rel=1e-6)


def test_great_circles_are_cut_exactly():
    lune = shapely.Polygon([(0, 0), (90, 0), (0, 90)])
    other = shapely.Polygon([(60, 0), (140, 0), (60, 90)])
    pieces = intersections(patches([lune], "spherical"), patches([other], "spherical"))[0]
    assert patch_areas(pieces, Measure()).sum() == pytest.approx(np.pi / 6, rel=1e-13)


@pytest.mark.parametrize("edges", ["planar", "spherical"])
def test_ground_that_features_share_belongs_to_the_first(edges):
    cover = boxes(edges, (0, 0, 6, 10), (4, 0, 8, 10))
    pieces, rows = covered_pieces(boxes(edges, (2, 2, 10, 4)), cover)
    areas = np.bincount(rows, patch_areas(pieces, Measure()))
    np.testing.assert_allclose(areas, [box_area(2, 2, 6, 4), box_area(6, 2, 8, 4)], rtol=1e-6)
