"""Limits are checked before memory is taken, and long series are streamed."""

import tracemalloc
from functools import partial

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import frame

import geocub

BOX = frame((10, 0, 20, 30))
MEAN_Z = np.sin(np.radians(30)) / 2


def with_peak(call):
    """Return the result, and the most megabytes that were held."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def refused(call):
    with pytest.raises(ValueError, match="over the limit"):
        call()


def test_too_many_places_are_refused_before_they_are_broadcast():
    lon, lat = np.arange(-180, 180, 0.01), np.arange(-90, 90, 0.01)
    kernel = BOX.sphcub.harmonics(3, edges="planar")
    fit = BOX.sphcub.hyperinterpolate(lambda lon, lat: lon, 1, edges="planar")
    for call in (
        lambda: geocub.expand(kernel, xr.DataArray(lon, dims="x"), xr.DataArray(lat, dims="y")),
        lambda: geocub.expand(kernel, lon, lat[:, None]),
        lambda: fit(lon, lat[:, None]),
        lambda: fit.gradient(lon, lat[:, None]),
    ):
        assert with_peak(partial(refused, call))[1] < 20


def test_a_lazy_series_of_coefficients_is_streamed(monkeypatch):
    monkeypatch.setattr("geocub.harmonics.results.COEFFICIENTS_IN_MEMORY", 100_000)
    one = np.zeros((2, 41, 41))
    one[0, 1, 0] = 1  # The field is √3 z.
    scales = dask.array.arange(3000, chunks=20).reshape(3, 1000, 1, 1, 1)
    attrs = {"normalization": "4pi", "csphase": 1}
    series = xr.DataArray(scales * one, dims=("run", "time", "kind", "l", "m"), attrs=attrs)
    means, peak = with_peak(lambda: BOX.sphcub.mean(series, edges="planar", n_jobs=1))
    np.testing.assert_allclose(means.values.ravel(), np.arange(3000) * np.sqrt(3) * MEAN_Z)
    assert peak < series.nbytes / 4e6


def test_a_function_with_many_values_gets_a_few_nodes_at_a_time():
    scales, sizes = np.arange(100_000.0)[:, None], []

    def function(x, y, z):
        sizes.append(len(z))
        return scales * z

    means = BOX.sphcub.mean(function, degree=20, coords="xyz", edges="planar")
    np.testing.assert_allclose(means[0], scales[:, 0] * MEAN_Z, rtol=1e-11)
    assert max(sizes) < 100 < sum(sizes)


def test_the_layout_of_shxarray_is_refused_as_coefficients():
    pairs = pd.MultiIndex.from_tuples([(0, 0), (1, -1), (1, 0), (1, 1)], names=["n", "m"])
    field = xr.DataArray(np.ones(4), xr.Coordinates.from_pandas_multiindex(pairs, "nm"), ["nm"])
    with pytest.raises(ValueError, match="shxarray"):
        BOX.sphcub.mean(field, edges="planar")
