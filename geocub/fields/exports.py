"""The methods that turn a field into a grid, a GeoTIFF or contours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from typing import Any, Literal, overload

import geopandas as gpd
import numpy as np
import xarray as xr

from geocub.diagnostics import CoverageWarning, Message, gathered, warn
from geocub.fields.geotiff import (
    BANDS_AT_ONCE,
    MAX_RASTER_VALUES,
    BandGroup,
    BandLabels,
    geotiff_profile,
    write_geotiff,
)
from geocub.fields.hooks import FieldHooks, as_xarray
from geocub.fields.lattice import IN_METRES, MAX_GRID_VALUES, Lattice, SizeLimit, chosen_lattice
from geocub.fields.reach import Reach
from geocub.geometry.locate import locate
from geocub.geometry.regions import Regions
from geocub.grids.reduction.metadata import band_texts, own_attrs
from geocub.io.paths import PathLike
from geocub.results.columns import step_names
from geocub.results.layout import Layout
from geocub.support.arrays import Array, LonLat
from geocub.support.options import flag

# A grid is filled this many cells at a time, or fewer where that would be over this many values.
# Working arrays take about 200 bytes a cell and 30 a value.
CELLS_AT_ONCE, VALUES_AT_ONCE = 65_536, 2_000_000
SMALLER = Message(
    "Use a coarser resolution, which is in degrees or in the units of crs, or fewer rows or steps",
    "Use a larger --cell-size, which is in degrees or in the units of --raster-crs, or fewer steps",
)


def check_raster(regions: Regions, resolution: float, crs: Any) -> None:
    """Raise what ``to_raster`` would for one band, before there is any field to write."""
    limit = SizeLimit(MAX_RASTER_VALUES, 1, SMALLER + ".")
    geotiff_profile(chosen_lattice(regions, resolution, crs, None, limit))


def _warn_of_no_values(lattice: Lattice, reach: Reach | None) -> None:
    """Say why an export holds only NaN, as when a size in metres has been read as degrees."""
    problem = "Every cell is NaN, since no centre lies in a feature that has values"
    problem += ". " if reach is None else ", within the greatest distance from the data. "
    if lattice.resolution is None:
        warn(CoverageWarning(problem + "Check the place and the CRS of the grid given as like=."))
        return
    crs = lattice.cells.globe.crs
    unit = crs.axis_info[0].unit_name
    size = f"A cell's side is {lattice.resolution:g} ({unit}). Use a smaller one."
    warn(CoverageWarning(problem + size + (" " + IN_METRES if crs.is_geographic else "")))


def _steps(layout: Layout) -> xr.DataArray:
    """An array with the labels and attributes of the slices."""
    return layout.labelled(np.zeros(layout.slices)).assign_attrs(layout.attrs)


def _band_labels(layout: Layout, error: bool, dtype: str) -> BandLabels:
    """Label a band for each slice, and with ``error`` another for its standard errors."""
    steps, name = _steps(layout), "value" if layout.name is None else str(layout.name)
    quantities = [name, "error" if layout.name is None else f"{name}_error"]
    names = ["_".join([quantity, *step]) for quantity in quantities for step in step_names(steps)]
    own = band_texts(steps, "long_name")
    if "band" in steps.coords and len(set(own) - {""}) == layout.slices:
        names = own + [f"{text}_error" for text in own]
    bands = xr.DataArray(band_texts(steps, "units"))
    units = bands.rename(dim_0=steps["band"].dims[0]) if bands.size != 1 else bands.squeeze()
    listed = units.variable.set_dims(steps.sizes).values.ravel().tolist()
    return BandLabels(names[: layout.slices * (1 + error)], listed * (1 + error), dtype)


class Exports(FieldHooks):
    """The part of `Field` that makes data for a GIS."""

    @overload
    def to_grid(
        self,
        resolution: float | None = None,
        error: Literal[False] = False,
        *,
        mask: bool = True,
        crs: Any = None,
        like: xr.DataArray | xr.Dataset | None = None,
        max_distance: float | None = None,
    ) -> xr.DataArray: ...
    @overload
    def to_grid(
        self,
        resolution: float | None = None,
        error: Literal[True] = ...,
        *,
        mask: bool = True,
        crs: Any = None,
        like: xr.DataArray | xr.Dataset | None = None,
        max_distance: float | None = None,
    ) -> xr.Dataset: ...
    def to_grid(
        self,
        resolution: float | None = None,
        error: bool = False,
        *,
        mask: bool = True,
        crs: Any = None,
        like: xr.DataArray | xr.Dataset | None = None,
        max_distance: float | None = None,
    ) -> Any:
        """The values at the centres of cells, with a CRS that rioxarray, GDAL and geocub read.

        Parameters
        ----------
        resolution : float
            The side of a cell, in degrees or in the units of ``crs``. Cells cover the features,
            their edges are whole multiples of it, and both axes ascend.
        error : bool
            Return a Dataset of the ``value`` and its standard ``error``.
        mask : bool
            Make the values outside the features NaN. Only a kriging has any to keep.
        crs : optional
            Any CRS that pyproj reads. The default is longitude and latitude on the frame's own
            datum, in which longitudes run on past 180 across the antimeridian.
        like : DataArray or Dataset, optional
            Use the cells and coordinates of this grid, in place of ``resolution`` and ``crs``.
        max_distance : float, optional
            Make a cell NaN if its centre is over this many km from every datum of the step.

        Examples
        --------
        >>> import geocub
        >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
        >>> fit = kenya.sphcub.hyperinterpolate(geocub.datasets.geoid(), 4)
        >>> dict(fit.to_grid(1).sizes), dict(fit.to_grid(50_000, crs="EPSG:21037").sizes)
        ({'lat': 11, 'lon': 9}, {'y': 24, 'x': 19})
        """
        layout, error, mask = self._model.layout, self._checked_error(error), self._masks(mask)
        per_cell, reach = layout.slices * (1 + error), Reach.of(self, max_distance)
        limit = SizeLimit(MAX_GRID_VALUES, per_cell, SMALLER + ", or write it with to_raster().")
        with gathered():
            lattice = chosen_lattice(self._model.regions, resolution, crs, like, limit)
            sizes = dict(zip(lattice.cells.dims, lattice.cells.shape, strict=True))
            if shared := [dim for dim in sizes if dim in layout.sizes]:
                raise ValueError(
                    f"The cells and the field's steps both have the dimension {shared[0]!r}. "
                    "Choose a step with isel(), or rename the grid's dimension."
                )
            count = prod(sizes.values())
            grids = np.empty((1 + error, layout.slices, count))
            block = max(min(CELLS_AT_ONCE, VALUES_AT_ONCE // max(per_cell, 1)), 1)
            for start in range(0, count, block):
                centres = lattice.centres(np.arange(start, min(start + block, count)))
                grids[..., start : start + block] = self._cell_values(centres, error, mask, reach)
            if grids.size and np.isnan(np.fmax.reduce(grids, axis=None)):
                _warn_of_no_values(lattice, reach)
        sizes = layout.sizes | sizes
        arrays = [
            xr.DataArray(grid.reshape(tuple(sizes.values())), dims=tuple(sizes), name=layout.name)
            .assign_coords(layout.coords)
            .assign_coords(lattice.coords)
            for grid in grids
        ]
        for array in arrays:
            array.encoding = {"grid_mapping": lattice.mapping, "_FillValue": np.nan}
        return as_xarray(arrays, own_attrs(_steps(layout)))

    def to_raster(
        self,
        path: PathLike,
        resolution: float | None = None,
        *,
        crs: Any = None,
        like: xr.DataArray | xr.Dataset | None = None,
        error: bool = False,
        mask: bool = True,
        dtype: Literal["float64", "float32"] = "float64",
        max_distance: float | None = None,
    ) -> None:
        """Write the cells of `to_grid` as a north-up GeoTIFF of compressed blocks.

        The file is written block by block, so it may be larger than memory. It holds its CRS, and
        NaN means no data. Each step is a band, described by its label. Bands of a raster keep
        their own names and units.

        Parameters
        ----------
        resolution, crs, like, mask, max_distance
            As for `to_grid`. A grid given as ``like`` must have evenly spaced rows and columns.
        error : bool
            Add bands with the standard errors, after those with the values.
        dtype : {"float64", "float32"}
            float32 keeps seven digits, in a file of about a third of the size.
        """
        layout, error, mask = self._model.layout, self._checked_error(error), self._masks(mask)
        if dtype not in ("float64", "float32"):
            raise ValueError(f"dtype={dtype!r} is not an option. Use 'float64' or 'float32'.")
        labels, reach = _band_labels(layout, error, dtype), Reach.of(self, max_distance)
        limit = SizeLimit(MAX_RASTER_VALUES, len(labels.descriptions), SMALLER + ".")
        with gathered():
            lattice = chosen_lattice(self._model.regions, resolution, crs, like, limit)
            if not write_geotiff(path, lattice, labels, self._band_groups(error, mask, reach)):
                _warn_of_no_values(lattice, reach)

    def contours(
        self,
        levels: int | Sequence[float] | Array = 10,
        *,
        filled: bool = False,
        finite: bool = False,
        error: bool = False,
    ) -> gpd.GeoDataFrame:
        """Contour lines, or the bands between them, clipped to each feature, in the frame's CRS.

        Lines lie within a thousandth of their feature's width of the true ones. Geometries are
        valid in the plane, and are cut at the antimeridian unless the frame runs on past it.

        Parameters
        ----------
        levels : int or sequence of float
            The levels, or about how many round ones to choose. All features and steps share them.
        filled : bool
            Return the polygons in which ``lower`` < value ≤ ``upper``. The first band starts at
            -inf and the last ends at inf, so the bands cover their feature.
        finite : bool
            Close those two bands at the least and the greatest value of all features and steps.
        error : bool
            Trace the standard error in place of the field.

        Returns
        -------
        GeoDataFrame
            A row for each step, feature and level or band that has any geometry, on the features'
            labels. It has the row position ``feature``, the labels of any extra dimensions, and
            ``level``, or ``lower``, ``upper`` and ``label``: an ordered Categorical to colour by.

        Examples
        --------
        >>> import geocub
        >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
        >>> fit = kenya.sphcub.hyperinterpolate(geocub.datasets.geoid(), 4)
        >>> fit.contours([-30, -20], filled=True)[["lower", "upper"]].to_numpy().tolist()
        [[-inf, -30.0], [-30.0, -20.0], [-20.0, inf]]
        """
        from geocub.fields.contours import contour_frame

        filled, finite = flag(filled, "filled"), flag(finite, "finite")
        if finite and not filled:
            raise ValueError("finite=True closes the outer bands. Add filled=True.")
        with gathered():
            return contour_frame(self, levels, filled, finite, self._checked_error(error))

    def _band_groups(self, error: bool, mask: bool, reach: Reach | None) -> Iterator[BandGroup]:
        """Yield a GeoTIFF's bands, `BANDS_AT_ONCE` slices at a time, with a function for values.

        Bands count from 1. Of n slices, slice k has its values in band 1 + k, and with ``error``
        its standard errors in band 1 + n + k.
        """
        count = self._model.layout.slices
        for start in range(0, count, BANDS_AT_ONCE):
            slices = np.arange(start, min(start + BANDS_AT_ONCE, count))
            field = self._with_slices(Layout(sizes={"band": len(slices)}), slices)
            numbers = 1 + slices + count * np.arange(1 + error)[:, None]
            own = reach and reach.of_slices(slices)
            values_at = partial(field._cell_values, error=error, mask=mask, reach=own)
            yield BandGroup(numbers.ravel().tolist(), values_at)

    def _masks(self, mask: Any) -> bool:
        """Check the option ``mask``. Returns whether values outside must still be left out."""
        if not (flag(mask, "mask") or self._defined_outside):
            raise ValueError("A fit has no values outside its features. Leave out mask=False.")
        return bool(mask) and self._defined_outside

    def _cell_values(self, centres: LonLat, error: bool, mask: bool, reach: Reach | None) -> Array:
        """Evaluate at cell centres in degrees, shape (cells, 2).

        Returns shape (1, slices, cells), or with ``error`` (2, slices, cells). With ``mask``,
        cells outside the features are NaN, and so are those out of ``reach``.
        """
        if mask:
            inside = locate(self._model.regions.patches, *centres.T) >= 0
            centres = np.where(inside[:, None], centres, np.nan)
        if reach is None:
            return self._values_at(centres, error)
        near = reach(*centres.T)
        values = self._values_at(np.where(np.any(near, axis=0), centres.T, np.nan).T, error)
        return np.where(near, values, np.nan)
