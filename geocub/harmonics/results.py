"""The work on harmonics for every row of a frame, and its results as xarray objects."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geocub.diagnostics import name_rows
from geocub.fields.lattice import checked_degrees
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.harmonics.conventions import (
    DIMENSIONS,
    Coefficients,
    Convention,
    harmonic_coords,
    read_coefficients,
)
from geocub.harmonics.indicator import harmonic_integrals
from geocub.harmonics.slepian import (
    MAX_BASIS_VALUES,
    MAX_SCATTERED_BASIS_VALUES,
    expected_rank,
    scattered_rank,
    slepian_functions,
)
from geocub.harmonics.transforms import sum_over_harmonics
from geocub.support.arrays import Array, check_size
from geocub.support.labels import with_labels
from geocub.support.parallel import Runner

# A result of this many values takes 2 GB.
MAX_RESULT_VALUES = 250_000_000
# Coefficients that are evaluated together. Their sums at the latitude nodes take eight times more.
COEFFICIENTS_AT_ONCE = 2_000_000
# Coefficients of a series that are integrated together: 160 MB.
COEFFICIENTS_IN_MEMORY = 20_000_000


def check_result_size(shape: tuple[int, ...], remedy: str) -> None:
    """Raise if a result of this shape would be over the limit."""
    check_size(prod(shape), MAX_RESULT_VALUES, remedy)


def _for_each_feature(
    job: Callable[..., Any], regions: Regions, runner: Runner, *columns: Array
) -> Iterator[tuple[int, Any]]:
    """Yield each row that has area, with ``job(patches, *its entries of the columns)``."""
    groups = regions.groups("feature")
    if not len(groups):
        return
    rows = groups.feature.tolist()
    tasks = [
        (patches, *(column[row] for column in columns))
        for patches, row in zip(groups, rows, strict=True)
    ]
    # The Legendre recurrence of a feature costs about as much as a thousand vertices.
    results = runner.map(job, tasks, (1000 + groups.vertex_counts()).tolist(), "row")
    while results:  # Each is freed once it is copied, so that the whole is never held twice.
        yield rows.pop(), results.pop()


def _indicator(lmax: int, convention: Convention, patches: Patches) -> Array:
    """Expand one feature's indicator in ``convention``, to shape (2, lmax + 1, lmax + 1)."""
    return harmonic_integrals(patches, lmax, Measure()) / (4 * np.pi * convention.scales(lmax))


def region_harmonics(
    regions: Regions, lmax: int, convention: Convention, runner: Runner
) -> xr.DataArray:
    """Expand each row's indicator. Returns the dimensions (region, kind, l, m)."""
    values = np.zeros((len(regions), 2, lmax + 1, lmax + 1))
    values[regions.missing] = np.nan
    job = partial(_indicator, lmax, convention)
    for row, coefficients in _for_each_feature(job, regions, runner):
        values[row] = coefficients
    dims = ("region", *DIMENSIONS)
    array = xr.DataArray(values, harmonic_coords(lmax), dims, "coefficients", convention.attrs)
    return with_labels(array, regions.labels)


def _field_integrals(coefficients: Array, measure: Measure, patches: Patches) -> Array:
    """Integrate 4π-normalised fields (slices, 2, l, m) over one feature, to shape (slices,)."""
    integrals = harmonic_integrals(patches, coefficients.shape[-1] - 1, measure)
    return coefficients.reshape(-1, integrals.size) @ integrals.ravel()


def integrate_coefficients(
    regions: Regions, fields: Coefficients, measure: Measure, runner: Runner
) -> Array:
    """Integrate each field over each row. Returns shape (regions, slices), 0 without area."""
    if "region" in fields.layout.sizes:
        raise ValueError(
            "The coefficients have a dimension region, and so has the result. Choose one with "
            'sel(region=...), or rename it, as in rename(region="source").'
        )
    shape = (len(regions), fields.layout.slices)
    check_result_size(shape, "Take fewer rows or steps at a time.")
    integrals = np.zeros(shape)
    for run, coefficients in fields.batches(COEFFICIENTS_IN_MEMORY):
        job = partial(_field_integrals, coefficients, measure)
        for row, values in _for_each_feature(job, regions, runner):
            integrals[row, run] = values
    return integrals


def _check_basis_size(regions: Regions, ranks: Array, size: int, limit: int) -> None:
    """Raise for the rows whose ``ranks`` vectors of ``size`` harmonics are over the limit."""
    if len(too_large := np.flatnonzero(ranks * size > limit)):
        raise ValueError(
            f"The Slepian functions of {name_rows(regions.labels, too_large)} need about "
            f"{ranks.max():,} vectors of {size:,} harmonics, over the limit of {limit:,} values. "
            "Lower lmax or count, or split the region."
        )


def region_slepians(
    regions: Regions, lmax: int, count: int | None, convention: Convention, runner: Runner
) -> xr.Dataset:
    """Compute each row's Slepian functions. Rows with fewer than the most are padded with NaN."""
    size = (lmax + 1) ** 2
    shannon = size * regions.areas(Measure()) / (4 * np.pi)
    known = np.nan_to_num(shannon)
    counts = np.full(len(regions), count) if count else np.rint(known).clip(1, size).astype(int)
    ranks = np.array(list(map(expected_rank, known, counts))).clip(max=size)
    _check_basis_size(regions, ranks, size, MAX_BASIS_VALUES)
    shape = (len(regions), int(counts.max(initial=count or 0)), 2, lmax + 1, lmax + 1)
    check_result_size(shape, "Lower lmax or count, or take fewer rows at a time.")
    if size**2 > MAX_SCATTERED_BASIS_VALUES:
        for row, rank in _for_each_feature(partial(scattered_rank, lmax=lmax), regions, runner):
            ranks[row] = rank
        _check_basis_size(regions, ranks, size, MAX_SCATTERED_BASIS_VALUES)
    job = partial(slepian_functions, lmax=lmax)
    # Memory is touched only as each row arrives, and that row's own copy is then freed.
    concentrations, values = np.full(shape[:2], np.nan), np.empty(shape)
    for row, (shares, coefficients) in _for_each_feature(job, regions, runner, counts):
        concentrations[row, : len(shares)] = shares
        np.divide(coefficients, convention.scales(lmax), out=values[row, : len(shares)])
    values[np.isnan(concentrations)] = np.nan
    variables = {
        "coefficients": (("region", "function", *DIMENSIONS), values, convention.attrs),
        "concentration": (("region", "function"), concentrations),
        "shannon": ("region", shannon, {"long_name": "Shannon number"}),
    }
    coords = harmonic_coords(lmax) | {"function": np.arange(shape[1])}
    return with_labels(xr.Dataset(variables, coords), regions.labels)


def values_at(fields: Coefficients, lon: Array, lat: Array) -> Array:
    """Evaluate at points in degrees. Returns (slices, points), with NaN where a point has NaN."""
    values = np.full((fields.layout.slices, lon.size), np.nan)
    lon, lat = lon.ravel(), lat.ravel()
    if (known := np.isfinite(lon) & np.isfinite(lat)).any():
        for run, coefficients in fields.batches(COEFFICIENTS_AT_ONCE):
            values[run, known] = sum_over_harmonics(coefficients, lon[known], lat[known])
    return values


def expand(coefficients: Any, lon: ArrayLike, lat: ArrayLike) -> xr.DataArray:
    """Evaluate a field that is given by its spherical harmonic coefficients.

    Parameters
    ----------
    coefficients : DataArray or pyshtools.SHCoeffs
        As `SphericalCubature.harmonics` and `SphericalCubature.slepian` give them: a DataArray
        has the dimensions ``kind``, ``l`` and ``m``, and the attributes ``normalization`` and
        ``csphase``.
    lon, lat : array_like or DataArray
        Degrees. Two DataArrays are broadcast by their dimensions, so that a grid's ``lon`` and
        ``lat`` give that grid. Numbers and 1-D arrays give the dimension ``point``, and 2-D
        arrays ``y`` and ``x``.

    Returns
    -------
    DataArray
        The extra dimensions of the coefficients, and then those of the points.

    Examples
    --------
    >>> import geocub
    >>> brazil = geocub.datasets.countries().loc[["Brazil"]].sphcub.harmonics(90)
    >>> geocub.expand(brazil, [-50, -10], [-10, -10]).round(1).values + 0
    array([[1., 0.]])
    """
    fields, remedy = read_coefficients(coefficients), "Take fewer points or steps at a time."
    if isinstance(lon, xr.DataArray) and isinstance(lat, xr.DataArray):
        check_result_size((fields.layout.slices, *{**lon.sizes, **lat.sizes}.values()), remedy)
        given = {"lon": lon.variable, "lat": lat.variable}
        places, lon = xr.broadcast(*xr.align(lat, lon, join="exact"))
        if not places.coords:  # Places without labels of their own are labelled by their degrees.
            places = places.assign_coords(given)
        lon, lat = checked_degrees(lon, places)
    else:
        shape = np.broadcast_shapes(np.shape(lon), np.shape(lat))
        check_result_size((fields.layout.slices, *shape), remedy)
        lon, lat = checked_degrees(*(np.ma.asarray(x, float).filled(np.nan) for x in (lon, lat)))
        dims = {1: ("point",), 2: ("y", "x")}.get(lon.ndim)
        places = xr.DataArray(lon, dims=dims)
        places = places.assign_coords(lon=(places.dims, lon), lat=(places.dims, lat))
    if shared := set(places.dims) & set(fields.layout.sizes):
        raise ValueError(
            f"The points and the coefficients both have the dimension {shared.pop()!r}. Rename one."
        )
    sizes = fields.layout.sizes | dict(places.sizes)
    values = values_at(fields, lon, lat).reshape(tuple(sizes.values()))
    array = xr.DataArray(values, dims=tuple(sizes), name=fields.layout.name)
    array = array.assign_coords(fields.layout.coords).assign_coords(places.coords)
    return array.assign_attrs(fields.layout.attrs)
