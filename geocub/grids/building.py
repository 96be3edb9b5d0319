"""From regions and a grid to `GridWeights`, with any second grid of weights."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyproj
import xarray as xr
from scipy import sparse

from geocub.arrays import Array
from geocub.geometry.regions import Regions
from geocub.grids.axes import Axes, Gridded, find_axes
from geocub.grids.identity import difference
from geocub.grids.overlaps import (
    is_graticule,
    overlap_matrix,
    shared_matrix,
    shares,
    short_rows,
    warn_of_coverage,
)
from geocub.grids.sums import checked_weights, gather_cells
from geocub.grids.values import Decoder, warn_of_doubt
from geocub.grids.weights import GridWeights, Statistic, require_grid


def _build(regions: Regions, grid: Gridded, units: str, names: Any, crs: Any) -> GridWeights:
    require_grid(grid)
    axes, measure = find_axes(grid, names, crs), regions.globe.measure(units)
    matrix, areas = overlap_matrix(regions, axes, measure), regions.areas(measure)
    given = None if crs is None else pyproj.CRS(crs)
    return GridWeights(matrix, areas, regions.labels, units, axes, names, given)


def _with_weights(
    regions: Regions, grid: Gridded, weights: Any, units: str, names: Any, crs: Any
) -> tuple[GridWeights, Any, Array]:
    """The overlaps, the weights that are not folded into them, and each row's share on the grid.

    Fixed weights on another lon-lat grid are folded in.
    """
    built = _build(regions, grid, units, names, crs)
    matrix, axes = built._matrix, built._axes
    if not isinstance(weights, xr.DataArray):
        return built, weights, shares(matrix, built._areas)
    if weights.ndim < len(axes.dims):
        raise ValueError(
            f"The weights lie along {weights.dims} and must be a whole grid: use broadcast_like(). "
            "Cell areas already count, so cos(latitude) is not needed."
        )
    other = (
        built._axes_of(weights) if set(names or ()) <= set(weights.coords) else find_axes(weights)
    )
    if difference(axes, other) and is_graticule(axes) and is_graticule(other) and weights.ndim == 2:
        matrix, source = shared_matrix(regions, axes, other, regions.globe.measure(units))
        values = _weights_at(weights.transpose(*other.dims), source)
        folded = sparse.csr_array(
            (matrix.data * values, matrix.indices, matrix.indptr), matrix.shape
        )
        built, weights = replace(built, _matrix=folded), None
    return built, weights, shares(matrix, built._areas)


def build_weights(regions: Regions, grid: Gridded, units: str, names: Any, crs: Any) -> GridWeights:
    built, _, share = _with_weights(regions, grid, None, units, names, crs)
    warn_of_coverage(regions.labels, share)
    return built


def _weights_at(weights: xr.DataArray, cells: Array) -> Array:
    decoder = Decoder.of(weights)
    values, _, suspect = decoder(gather_cells(weights.variable, weights.ndim, cells)[0])
    warn_of_doubt(decoder.label, suspect)
    return checked_weights(values, decoder)


def reduce_grid(
    statistic: Statistic,
    regions: Regions,
    data: Any,
    weights: Any,
    units: str,
    names: Any,
    crs: Any,
) -> Any:
    """One statistic of a grid, straight from the regions."""
    built, remaining, share = _with_weights(regions, data, weights, units, names, crs)
    if statistic != "coverage":
        warn_of_coverage(regions.labels, share)
    result = built._apply(statistic, data, remaining)
    if statistic == "integrate" and weights is not None:  # The weights' own units are unknown.
        for one in [result] if isinstance(result, xr.DataArray) else result.data_vars.values():
            if "region" in one.dims:
                one.attrs.pop("units", None)
    return result


def cell_weights(
    regions: Regions, grid: Gridded, weights: Any, names: Any, crs: Any
) -> tuple[Any, Axes, Array]:
    """The matrix of overlap times fixed weights, the grid's axes, and the rows partly off it."""
    built, weights, share = _with_weights(regions, grid, weights, "sr", names, crs)
    if weights is not None:
        dims = built._own_dims(weights, "weights grid")
        if not isinstance(weights, xr.DataArray) or weights.ndim != len(dims):
            raise ValueError("The weights of a fit must be a DataArray with no extra dimensions.")
        built._matrix.data *= _weights_at(weights.transpose(*dims), built._matrix.indices)
    return built._matrix, built._axes, short_rows(share)
