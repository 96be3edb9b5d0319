"""The options that every call on a grid shares mean the same on every path."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from rasters import spiral

import geocub

FRAME = gpd.GeoSeries([shapely.box(0, 0, 4, 1)], crs=4326)
# Each method, with what it gives for the cells 1, 3, 3 and one without data.
ROW_AREA = np.radians(4) * np.sin(np.radians(1))
ANSWERS = {"mean": 7 / 3, "integrate": 7 / 4 * ROW_AREA, "coverage": 0.75}
ANSWERS |= {"stats": [7 / 3, 8**0.5 / 3, 1, 3], "fractions": [1 / 3, 2 / 3]}


def grid(last=np.nan, dtype="f8"):
    values = np.array([[1, 3, 3, last]] * 2, dtype)
    return xr.DataArray(values, {"lat": [0.5, 1.5], "lon": np.arange(0.5, 4)}, name="v")


def call(path, method, data, **options):
    """The numbers that a method gives straight from the frame, or by grid weights."""
    if path == "weights":
        result = getattr(FRAME.sphcub.grid_weights(grid(), edges="planar"), method)(data, **options)
    else:
        result = getattr(FRAME.sphcub, method)(data, edges="planar", **options)
    return np.ravel(result.to_dataarray() if isinstance(result, xr.Dataset) else result)


@pytest.mark.parametrize("path", ["frame", "weights"])
@pytest.mark.parametrize("method", ANSWERS)
class TestEveryPath:
    def test_column_picks_a_variable_and_a_lone_one_needs_no_name(self, path, method):
        both = xr.Dataset({"other": grid(8), "v": grid()})
        for data, column in (both, "v"), (both[["v"]], None), (grid(), "v"):
            assert call(path, method, data, column=column) == pytest.approx(ANSWERS[method])

    @pytest.mark.parametrize(("code", "dtype"), [(0, "u1"), (-99.9, "f4"), (-3.40282e38, "f4")])
    def test_nodata(self, path, method, code, dtype):
        data = grid(np.finfo("f4").min if code < -1e38 else code, dtype)
        for given in data, data.to_dataset(), data.chunk(lon=3):
            assert call(path, method, given, nodata=code) == pytest.approx(ANSWERS[method])
        assert not data.attrs

    @pytest.mark.parametrize(
        ("data", "options", "error", "words"),
        [
            (grid().to_dataset(), {"column": "w"}, ValueError, "must name a variable.*: v"),
            (grid(), {"column": "w"}, ValueError, "Drop it for a DataArray"),
            (grid(), {"nodata": "none"}, TypeError, "nodata must be one number"),
            (grid(), {"n_jobs": 0}, ValueError, "n_jobs"),
        ],
    )
    def test_bad_options(self, path, method, data, options, error, words):
        with pytest.raises(error, match=words):
            call(path, method, data, **options)


def test_nodata_counts_beside_a_declared_fill_and_leaves_no_trace():
    data = grid(-1).assign_attrs(_FillValue=-1.0, units="K")
    mean = FRAME.sphcub.mean(data, nodata=1, edges="planar")
    assert (mean.item(), mean.attrs) == (pytest.approx(3), {"units": "K"})
    described = geocub.describe_grid(data, nodata=1).values["v"]
    assert described == "without the fill -1, without the given 1"


def test_column_chooses_the_grid_of_weights_and_of_a_description():
    staggered = grid().rename(lon="lon_u").assign_coords(lon_u=np.arange(0.0, 8, 2))
    both = xr.Dataset({"v": grid(), "u": staggered})
    assert geocub.describe_grid(both, column="u").cell_size == "2 by 1 degrees"
    mask = FRAME.sphcub.grid_weights(both, column="u", edges="planar").mask(0)
    assert mask.sel(lat=0.5).values == pytest.approx([0.5, 1, 0.5, 0])


def test_a_dataset_without_a_grid_of_data():
    with pytest.raises(ValueError, match=r"no variables.*group="):
        FRAME.sphcub.mean(xr.Dataset(), column="v")
    with pytest.raises(ValueError, match="must name a variable of the Dataset: a, b"):
        FRAME.sphcub.hyperinterpolate(xr.Dataset({"a": ("k", [1]), "b": ("k", [2])}), 1)


@pytest.mark.parametrize("method", ["mean", "integrate"])
def test_options_of_other_data_are_announced(method):
    reduce = getattr(FRAME.sphcub, method)
    for options in {"degree": 3}, {"error": True}, {"rtol": 1e-3}, {"coords": "xyz"}:
        with pytest.warns(geocub.OptionWarning, match="does not apply to a grid"):
            assert reduce(grid(), edges="planar", **options) == pytest.approx(ANSWERS[method])


@pytest.mark.parametrize("method", [*ANSWERS, "grid_weights"])
@pytest.mark.parametrize("options", [{"units": "acres"}, {"edges": "flat"}, {"axes": "lon"}])
def test_a_bad_choice_is_refused_by_every_method(method, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        getattr(FRAME.sphcub, method)(grid(), **options)


@pytest.mark.parametrize("method", ["mean", "stats", "grid_weights"])
@pytest.mark.parametrize(
    ("dim", "labels"),
    [
        ("station", {}),
        ("k", {"k": [f"ST{k}" for k in range(50)]}),
        ("k", {"id": ("k", np.arange(50), {"cf_role": "timeseries_id"})}),
    ],
)
def test_stations_are_taken_as_a_grid_with_a_warning(method, dim, labels):
    lon, lat = spiral(50)
    cells = xr.DataArray(np.ones(50), {"lon": ("k", lon), "lat": ("k", lat)}, "k")
    assert FRAME.sphcub.mean(cells).item() == pytest.approx(1)
    with pytest.warns(geocub.DataWarning, match=r"taken as a grid.*krige\(\)"):
        getattr(FRAME.sphcub, method)(cells.rename(k=dim).assign_coords(labels))
