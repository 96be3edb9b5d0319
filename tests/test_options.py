"""An option that does not suit the data is ignored with a warning, and editors see them all."""

import inspect
import warnings

import numpy as np
import pytest
import xarray as xr
from networks import frame, scattered

import geocub
from geocub.api.fits import FitOptions
from geocub.api.integrals import PointOptions
from geocub.api.options import APPLIES
from geocub.distributed.partitions import PartitionedCubature

BOX, POINTS = frame((10, 40, 20, 50)), scattered(30)
GRID = xr.DataArray(np.ones((12, 12)), {"lat": np.arange(39.5, 51), "lon": np.arange(9.5, 21)})
DATA = {"callable": lambda lon, lat: lat, "grid": GRID, "points": POINTS}


@pytest.mark.parametrize(
    ("method", "kind", "option"),
    [
        ("hyperinterpolate", "callable", {"weights": "w", "smoothing": 1, "margin": 5}),
        ("hyperinterpolate", "grid", {"time": "day", "coords": "xyz", "rtol": 0.1}),
        ("hyperinterpolate", "points", {"nodata": -9, "axes": ("x", "y"), "grid_crs": 4326}),
        ("mean", "callable", {"column": "t", "min_coverage": 0.5, "noise": 1}),
        ("integrate", "grid", {"degree": 3, "error": True, "time": "day", "rtol": 0.1}),
        ("mean", "points", {"extensive": True, "degree": 2, "nodata": -9}),
        ("krige", "points", {"nodata": -9, "grid_crs": 4326}),
    ],
)
def test_one_reaction(method, kind, option):
    def result(**options):
        found = getattr(BOX.sphcub, method)(DATA[kind], edges="planar", **options)
        return np.asarray(found.mean() if isinstance(found, geocub.Field) else found)

    with warnings.catch_warnings(record=True, action="always") as seen:
        np.testing.assert_array_equal(result(**option), result())
    said = " ".join(str(one.message) for one in seen if one.category is geocub.OptionWarning)
    assert all(f"option {name} does not apply" in said for name in option)


def test_the_typed_options_are_those_of_the_signatures():
    def names(method):
        return set(inspect.signature(getattr(geocub.SphericalCubature, method)).parameters)

    assert names("hyperinterpolate") - {*FitOptions.__annotations__} == {
        "self",
        "data",
        "n",
        "piecewise",
    }
    assert names("mean") - {*PointOptions.__annotations__} == {
        "self",
        "data",
        "column",
        "error",
        "kriging",
    }
    assert set(APPLIES) <= names("hyperinterpolate") | names("mean") | names("krige")
    for method in "rule", "area", "centroid", "triangles", "mean", "stats", "fractions":
        lazy = inspect.signature(getattr(PartitionedCubature, method))
        assert set(lazy.parameters) == names(method)


def test_dir_lists_the_public_names():
    assert set(dir(geocub)) == {*geocub.__all__, "__version__"}
