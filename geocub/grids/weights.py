"""Reusable overlaps of some regions with one grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy import sparse

from geocub import storage
from geocub.arrays import Array
from geocub.diagnostics import DataWarning, warn
from geocub.geometry.crs import globe_of
from geocub.grids.axes import Axes, Gridded, bounds_names, find_axes, is_mapping
from geocub.grids.identity import difference
from geocub.grids.overlaps import shares
from geocub.grids.sums import regional_sums
from geocub.grids.values import kept_attrs
from geocub.reprs import Described

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
Statistic = Literal["mean", "integrate", "coverage"]

KIND, FORMAT_VERSION = "grid weights", 1


def require_grid(data: Any, role: str = "grid") -> None:
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"The {role} must be an xarray DataArray or Dataset, not {type(data).__name__}."
        )


@dataclass(frozen=True, repr=False, eq=False)
class GridWeights(Described):
    """The area that each region shares with each cell of one grid.

    Made by ``gdf.sphcub.grid_weights(grid)`` or `open_grid_weights`, and valid for any data on the
    same grid. Results have the dimension ``region`` in place of the horizontal ones.

    Examples
    --------
    >>> import geocub
    >>> geoid = geocub.datasets.geoid()
    >>> weights = geocub.datasets.countries().sphcub.grid_weights(geoid)
    >>> round(weights.mean(geoid).sel(region="Sri Lanka").item())
    -95
    """

    _matrix: Any
    _areas: Array
    _labels: pd.Index
    _units: str
    _axes: Axes
    # The names and CRS that the user gave for the grid's coordinates, if any.
    _names: tuple[Hashable, Hashable] | None
    _crs: pyproj.CRS | None

    def mean(self, data: Data, *, weights: xr.DataArray | None = None) -> Data:
        """The area-weighted mean of the cells that are not NaN; ``weights`` is on the same grid."""
        return self._apply("mean", data, weights)

    def integrate(self, data: Data, *, weights: xr.DataArray | None = None) -> Data:
        """The sum of value times area over the cells that are not NaN."""
        return self._apply("integrate", data, weights)

    def coverage(self, data: Data) -> Data:
        """The share of each region that cells other than NaN cover."""
        return self._apply("coverage", data, None)

    def to_netcdf(self, path: storage.PathLike) -> None:
        """Save to a file that `open_grid_weights` reads."""
        axes, matrix = self._axes, self._matrix
        arrays = {"area": matrix.data, "cell": matrix.indices, "start": matrix.indptr}
        arrays |= {"region_area": self._areas, "x": axes.x, "y": axes.y}
        arrays |= {"x_bounds": axes.x_bounds, "y_bounds": axes.y_bounds}
        attrs = {
            "labels": storage.labels_to_json(self._labels),
            "units": self._units,
            "dims": [str(dim) for dim in axes.dims],
            "crs": axes.globe.crs.to_wkt(),
            "crs_given": int(self._crs is not None),
        }
        if self._names is not None:
            attrs["axes_given"] = [str(name) for name in self._names]
        storage.save(
            xr.Dataset(storage.variables_of(arrays), attrs=attrs), path, KIND, FORMAT_VERSION
        )

    def _facts(self) -> tuple[str, dict[str, str]]:
        sizes = zip(self._axes.dims, self._axes.shape, strict=True)
        return "GridWeights", {
            "regions": self._list(self._labels),
            "grid": ", ".join(f"{dim}: {size}" for dim, size in sizes),
            "overlaps": f"{self._matrix.nnz:,}, in {self._units}",
            "least coverage": f"{np.nanmin(shares(self._matrix, self._areas), initial=1):.1%}",
        }

    def _axes_of(self, grid: Gridded) -> Axes:
        return find_axes(grid, self._names, self._crs, self._axes.globe.crs)

    def _own_dims(self, grid: Gridded, role: str) -> tuple[Hashable, ...]:
        """The horizontal dimensions of a grid, once it is known to be the right one."""
        require_grid(grid, role)
        axes = self._axes_of(grid)
        if cause := difference(self._axes, axes):
            raise ValueError(
                f"The {role} and these grid weights are for different grids: {cause}. Bring both "
                "to one grid, or call grid_weights() again."
            )
        return self._axes.dims if set(axes.dims) == set(self._axes.dims) else axes.dims

    def _apply(self, statistic: Statistic, data: Data, weights: xr.DataArray | None) -> Data:
        dims = self._own_dims(data, "data")
        if weights is not None:
            if not isinstance(weights, xr.DataArray):
                raise TypeError(f"weights must be a DataArray, not {type(weights).__name__}.")
            renames = dict(zip(self._own_dims(weights, "weights grid"), dims, strict=True))
            weights = weights.drop_vars(grid_coords(weights, tuple(renames)))
            weights = weights.rename({old: new for old, new in renames.items() if old != new})
        if "region" in data.dims:
            raise ValueError("The data already have a dimension 'region'. Rename it first.")
        if isinstance(data, xr.DataArray):
            return self._reduce(statistic, data, dims, weights)
        skipped = bounds_names(data.variables)
        reduced = {
            name: self._reduce(statistic, field, dims, weights)
            for name, field in data.data_vars.items()
            if set(dims) <= set(field.dims) and field.dtype.kind in "biuf" and name not in skipped
        }
        if not reduced:
            raise ValueError(f"No variable of the Dataset holds numbers along {dims}.")
        if elsewhere := [
            name
            for name, field in data.data_vars.items()
            if len(set(dims) & set(field.dims)) == 1 < len(dims)
            and sum(size > 2 for size in field.shape) > 1
        ]:
            warn(
                DataWarning(
                    f"Left out the variables {elsewhere}, which do not lie along both of {dims}. "
                    "If they are on a staggered grid, pass each by itself."
                )
            )
        rest = data.drop_dims(dims)
        rest = rest.drop_vars([name for name, one in rest.variables.items() if is_mapping(one)])
        return rest.drop_vars("region", errors="ignore").assign(reduced)

    def _reduce(
        self,
        statistic: Statistic,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        weights: xr.DataArray | None,
    ) -> xr.DataArray:
        data = data.drop_vars(grid_coords(data, dims))
        coords = data.coords
        if weights is not None:
            try:
                data, weights = xr.align(data, weights, join="exact", copy=False)
            except ValueError as error:
                raise ValueError(
                    f"The weights and the data differ along an extra dimension ({error}). Give "
                    "them the same labels, with weights.sel() or reindex_like()."
                ) from error
            coords = weights.coords.assign(coords)
        total, weight = regional_sums(self._matrix, dims, data, weights)
        attrs = kept_attrs(data.attrs)
        if statistic == "coverage":
            areas = xr.Variable("region", np.where(self._areas > 0, self._areas, np.nan))
            result, attrs = (weight / areas).clip(max=1.0), {"long_name": "share of area with data"}
        elif statistic == "mean":
            result = total / weight.where(weight > 0)
        else:
            result = total.where((weight > 0) | xr.Variable("region", self._areas == 0))
            if weights is not None:  # Weights of zero give an integral of zero, not a gap.
                result = total.where(regional_sums(self._matrix, dims, data, None)[1] > 0, result)
                attrs.pop("units", None)
            if "units" in attrs:
                attrs["units"] = f"{attrs['units']} {self._units}"
        labelled = xr.DataArray(result.data, dims=result.dims, name=data.name, attrs=attrs)
        return labelled.assign_coords(coords).assign_coords(storage.index_coords(self._labels))


def grid_coords(data: xr.DataArray, dims: tuple[Hashable, ...]) -> list[Hashable]:
    """The coordinates that describe the horizontal grid."""
    return [
        name
        for name, coord in data.coords.variables.items()
        if set(coord.dims) & set(dims) or is_mapping(coord) or name == "region"
    ]


def _read(saved: xr.Dataset) -> GridWeights:
    crs, attrs = pyproj.CRS(saved.attrs["crs"]), saved.attrs
    x_bounds, y_bounds = (
        saved[key].values if key in saved else None for key in ("x_bounds", "y_bounds")
    )
    dims = tuple(np.atleast_1d(attrs["dims"]).tolist())
    axes = Axes(dims, saved["x"].values, saved["y"].values, x_bounds, y_bounds, globe_of(crs))
    labels = storage.labels_from_json(attrs["labels"])
    entries = (saved["area"].values, saved["cell"].values, saved["start"].values)
    matrix = sparse.csr_array(entries, shape=(len(labels), prod(axes.shape)))
    matrix.check_format()
    names = tuple(attrs["axes_given"]) if "axes_given" in attrs else None
    given = crs if attrs["crs_given"] else None
    return GridWeights(
        matrix, saved["region_area"].values, labels, attrs["units"], axes, names, given
    )


def open_grid_weights(path: storage.PathLike) -> GridWeights:
    """Open a file that `GridWeights.to_netcdf` wrote.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, or has a newer format.
    """
    return storage.load(path, KIND, FORMAT_VERSION, _read)
