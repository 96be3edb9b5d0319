"""The public calls on coefficients: conventions, labels, means, evaluation and refusals."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyshtools
import pytest
import xarray as xr
from shapely import box
from shapes import GLOBE, series

import geocub

PLOT = series(box(10, 45, 12, 47), index=["plot"])
CONVENTIONS = [(name, phase) for name in ("4pi", "ortho", "schmidt", "unnorm") for phase in (1, -1)]


def random_field(lmax, seed=0):
    values = np.tril(np.random.default_rng(seed).normal(size=(2, lmax + 1, lmax + 1)))
    values[1, :, 0] = 0
    return pyshtools.SHCoeffs.from_array(values)


def labelled(field):
    attrs = {"normalization": field.normalization, "csphase": field.csphase, "units": "cm"}
    return xr.DataArray(field.coeffs, dims=("kind", "l", "m"), name="water", attrs=attrs)


@pytest.mark.parametrize(("normalization", "csphase"), CONVENTIONS)
def test_each_convention_passes_through_pyshtools(world, normalization, csphase):
    peru, convention = world.loc[["Peru"]], {"normalization": normalization, "csphase": csphase}
    ours = peru.sphcub.harmonics(85, **convention)
    assert ours.attrs == convention
    back = pyshtools.SHCoeffs.from_array(ours.values[0], **convention).convert("4pi", 1)
    np.testing.assert_allclose(back.coeffs, peru.sphcub.harmonics(85)[0], atol=1e-15, rtol=0)
    field = random_field(12)
    exact = peru.sphcub.mean(lambda lon, lat: field.expand(lon=lon, lat=lat), degree=12)
    pd.testing.assert_series_equal(peru.sphcub.mean(field.convert(**convention)), exact, rtol=1e-11)


@pytest.mark.parametrize("method", ["mean", "integrate"])
@pytest.mark.parametrize("crs", [4326, "+proj=longlat +a=70000000 +rf=10"])
def test_ellipsoidal_units_agree_with_a_callable(method, crs):
    frame, field = series(box(10, 20, 40, 70), None, "POLYGON EMPTY", crs=crs), random_field(9)
    call, options = getattr(frame.sphcub, method), {"units": "km2", "edges": "planar"}
    exact = call(lambda lon, lat: field.expand(lon=lon, lat=lat), rtol=1e-13, **options)
    np.testing.assert_allclose(call(field, **options), exact, rtol=1e-12)


def test_extra_dimensions_names_and_units_are_kept():
    fields = [random_field(8, seed) for seed in range(3)]
    months = pd.date_range("2020", periods=3, freq="MS", name="time")
    data = xr.concat(list(map(labelled, fields)), months).transpose("m", "time", "l", "kind")
    data[:, 1] = np.nan
    result = PLOT.sphcub.integrate(data, units="km2")
    assert (result.dims, result.name) == (("region", "time"), "water")
    assert result.attrs == {"units": "cm km2"}
    assert result.indexes["time"].equals(months)
    first, _, last = (PLOT.sphcub.integrate(field, units="km2")["plot"] for field in fields)
    np.testing.assert_allclose(result[0], [first, np.nan, last], rtol=1e-13)
    dataset = xr.Dataset({"water": data, "days": ("time", [31, 29, 31])})
    xr.testing.assert_identical(PLOT.sphcub.integrate(dataset, units="km2"), result.to_dataset())
    xr.testing.assert_identical(PLOT.sphcub.integrate(dataset, units="km2", column="water"), result)


def test_degrees_orders_and_kinds_are_read_by_their_labels():
    field = random_field(8)
    data = labelled(field).assign_coords(kind=["cos", "sin"], l=range(9), m=range(9))
    data = data.where(data.m <= data.l).sel(kind=["sin", "cos"], l=[6, 2, 3], m=[0, 2, 8])
    field.coeffs[:, [0, 1, 4, 5, 7, 8]] = field.coeffs[:, :, [1, 3, 4, 5, 6]] = 0
    assert PLOT.sphcub.mean(data).item() == pytest.approx(PLOT.sphcub.mean(field)["plot"])


def test_rows_keep_their_labels_whatever_the_workers_and_survive_a_file(tmp_path):
    frame = series(GLOBE, None, "POLYGON EMPTY", box(0, 0, 1, 1), index=list("abcd"))
    result = frame.sphcub.harmonics(5, n_jobs=1)
    assert result.dims == ("region", "kind", "l", "m")
    np.testing.assert_allclose(
        result.sel(region=list("abc")).sum(["kind", "l", "m"], skipna=False), [1, np.nan, 0]
    )
    xr.testing.assert_identical(frame.sphcub.harmonics(5, n_jobs=2), result)
    result.to_netcdf(tmp_path / "kernels.nc")
    sphere = xr.load_dataarray(tmp_path / "kernels.nc").sel(region="a")
    assert PLOT.sphcub.mean(sphere).item() == pytest.approx(1)
    assert series().sphcub.harmonics(2).shape == (0, 2, 3, 3)


@pytest.mark.parametrize("lmax", [0, 1, 150])
def test_expand_agrees_with_pyshtools(lmax):
    field, random = random_field(lmax), np.random.default_rng(1)
    lon, lat = random.uniform(-180, 360, 50), np.append(random.uniform(-90, 90, 47), [90, 0, -90])
    exact = field.expand(lon=lon, lat=lat)
    np.testing.assert_allclose(geocub.expand(field, lon, lat), exact, atol=1e-12 * (lmax + 1))
    assert geocub.expand(field, lon[0], lat[0]).item() == pytest.approx(exact[0])


def test_expand_on_a_grid_and_at_missing_places():
    fields = [random_field(6, seed) for seed in range(2)]
    grid = xr.Dataset(coords={"lon": [0.0, 10, 20], "lat": [5.0, -5]})
    result = geocub.expand(xr.concat(list(map(labelled, fields)), "step"), grid.lon, grid.lat)
    assert result.dims == ("step", "lat", "lon")
    assert result.sel(step=1, lon=20, lat=-5) == pytest.approx(fields[1].expand(lon=20.0, lat=-5.0))
    assert geocub.expand(fields[0], [0, np.nan], 0).isnull().values.tolist() == [False, True]


def test_a_map_shows_the_field_round_the_region(monkeypatch):
    monkeypatch.setattr("geocub.plotting.canvas.PIXELS", 10_000)
    plt.switch_backend("agg")
    sine_of_latitude = pyshtools.SHCoeffs.from_zeros(180, normalization="schmidt")
    sine_of_latitude.coeffs[0, 1, 0] = 1
    image = PLOT.sphcub.plot_harmonics(sine_of_latitude, countries=False).images[0].get_array()
    plt.close("all")
    # The plot runs from 45 to 47 degrees north, and a wavelength is 2 degrees.
    assert 42.7 < np.degrees(np.arcsin(image[0].mean())) < 43
    assert 49 < np.degrees(np.arcsin(image[-1].mean())) < 49.3


FIELD = random_field(3)
DATA = labelled(FIELD)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (FIELD.coeffs, "from_array.*normalization"),
        (DATA.drop_attrs(), "do not state their convention"),
        (DATA.assign_attrs(normalization="full"), "normalization='full'"),
        (DATA.assign_attrs(csphase=0), "csphase=0"),
        (FIELD.convert(kind="complex"), 'kind="real"'),
        (pyshtools.SHGravCoeffs.from_zeros(2, 4e14, 6e6), "one scalar field"),
        (DATA.rename(l="m", m="l"), "m > l"),
        (DATA.assign_coords(m=[-1, 0, 1, 2]), "negative orders"),
        (DATA.assign_coords(kind=["re", "im"]), "labels"),
        (DATA.assign_coords(l=range(4)).sel(l=2), r"sel\(l=\[2\]\)"),
        (DATA.expand_dims("region"), "rename"),
        (DATA.rename(kind="cs"), "need the dimensions kind"),
        (DATA.rename(l="n"), "Rename them"),
        (DATA.rename(l="degree", m="order").drop_attrs(), "Rename them"),
        (DATA.isel(m=slice(1, None)), "no labels"),
        (DATA.isel(l=slice(2, None)), "no labels"),
        (DATA.isel(kind=[1]), "kind must have the labels"),
    ],
)
def test_unclear_coefficients_are_refused(data, words):
    with pytest.raises((TypeError, ValueError), match=words):
        PLOT.sphcub.mean(data)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: PLOT.sphcub.harmonics(3001), "limit of 3000"),
        (lambda: PLOT.sphcub.harmonics(2.5), "integer"),
        (lambda: PLOT.sphcub.harmonics(86, normalization="unnorm"), "limit of 85"),
        (lambda: PLOT.repeat(30).sphcub.harmonics(2190), "fewer rows"),
        (lambda: PLOT.sphcub.mean(DATA.to_dataset(), column="ice"), "'water'"),
        (lambda: PLOT.sphcub.plot_harmonics(DATA.expand_dims(time=2)), "sel"),
        (lambda: PLOT.sphcub.slepian(251), "limit of 250"),
        (lambda: PLOT.sphcub.slepian(3, count=17), "1 to 16"),
        (lambda: series(GLOBE).sphcub.slepian(84), "row 0.*Lower lmax"),
    ],
)
def test_options_out_of_reach_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(("kind", "other"), [("cos", 1), ("sin", 0)])
def test_one_kind_of_term_may_be_selected(kind, other):
    part = FIELD.copy()
    part.coeffs[other] = 0
    months = DATA.assign_coords(kind=["cos", "sin"]).expand_dims(month=2).sel(kind=[kind])
    np.testing.assert_allclose(geocub.expand(months, 20, 30), part.expand(lon=20.0, lat=30.0))


def test_a_masked_point_has_no_value():
    values = geocub.expand(FIELD, np.ma.masked_equal([20, -999], -999), [30, 30])
    np.testing.assert_allclose(values, [FIELD.expand(lon=20.0, lat=30.0), np.nan])


def test_bare_axes_become_the_coordinates_of_a_grid():
    lon, lat = xr.DataArray([10.0, 20.0], dims="lon"), xr.DataArray([0.0, 30.0, 50.0], dims="lat")
    value = geocub.expand(FIELD, lon, lat).sel(lon=20, lat=30)
    assert value.item() == pytest.approx(FIELD.expand(lon=20.0, lat=30.0))
