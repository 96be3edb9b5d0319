"""The base class of fits and krigings: values, slopes and means.

Its other methods are in ``exports.py`` and ``maps.py``, and those that a subclass supplies are in
``hooks.py``.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, Self, overload

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geocub.diagnostics import CoverageWarning, warn_rows
from geocub.fields.exports import Exports
from geocub.fields.hooks import as_table, as_xarray
from geocub.fields.lattice import MAX_GRID_VALUES, checked_degrees
from geocub.fields.maps import Maps
from geocub.frames.integrals import Integration
from geocub.geometry.crs import Globe
from geocub.geometry.regions import Regions
from geocub.grids.overlap.zones import COVERAGE_SLACK, partly_covered_rows
from geocub.grids.reduction.metadata import reworded
from geocub.support.arrays import Array, check_size
from geocub.support.labels import with_labels
from geocub.support.options import Units, check_choices
from geocub.support.parallel import Runner


class Field(Exports, Maps):
    """A function on the globe, with the regions that it was made for: a fit or a kriging.

    Call it with longitude and latitude. A kriging, and a piecewise fit to data, also know their
    standard error, which ``error=True`` adds to a result: that is then a DataFrame, or with extra
    dimensions a Dataset, of ``value`` and ``error``. Only a kriging has one for its means.
    """

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The extra dimensions, such as time, and their lengths."""
        return dict(self._model.layout.sizes)

    @property
    def coords(self) -> xr.Coordinates:
        """The labels of the extra dimensions."""
        return self._model.layout.coords.copy(deep=True)

    def __call__(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        """The value at each point. A fit is NaN outside its features; a kriging runs on.

        ``lon`` and ``lat`` are degrees, and are broadcast. Any extra dimensions come first.
        """
        self._check_point_count(np.broadcast(lon, lat).size)
        lon, lat = checked_degrees(lon, lat)
        values = self._values_at(np.column_stack([lon.ravel(), lat.ravel()]), error=False)[0]
        return values.reshape((*self.sizes.values(), *lon.shape))[()]

    def gradient(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        """The eastward and northward slopes at each point, in the field's units per km.

        They come from the derivative of the field itself, so they hold right up to the outline.
        Distances are those on the ellipsoid of the frame's CRS. At a pole, east and north are
        those of the meridian ``lon``.

        Returns
        -------
        ndarray
            The two slopes along the first axis, each shaped as the result of calling the field.

        Examples
        --------
        >>> import geocub
        >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
        >>> fit = kenya.sphcub.hyperinterpolate(lambda lon, lat: 1000 * (lon + 2 * lat), 8)
        >>> east, north = fit.gradient(38.0, 0.0)
        >>> print(east.round(3), north.round(3))
        8.983 18.087
        """
        self._check_point_count(2 * np.broadcast(lon, lat).size)
        lon, lat = checked_degrees(lon, lat)
        slopes = self._gradient_at(np.column_stack([lon.ravel(), lat.ravel()]))
        slopes /= _radii_of_curvature(self._model.regions.globe, lat.ravel())[:, None]
        return slopes.reshape((2, *self.sizes.values(), *lon.shape))

    @overload
    def predict(
        self, points: gpd.GeoDataFrame | gpd.GeoSeries, error: Literal[False] = False
    ) -> pd.Series[float] | xr.DataArray: ...
    @overload
    def predict(
        self, points: gpd.GeoDataFrame | gpd.GeoSeries, error: Literal[True]
    ) -> pd.DataFrame | xr.Dataset: ...
    def predict(self, points: gpd.GeoDataFrame | gpd.GeoSeries, error: bool = False) -> Any:
        """The values at points in any CRS, as a Series on their index.

        With extra dimensions the result is a DataArray with the dimension ``point``. A column
        that is named as a covariate of a kriging is preferred to that covariate's grid.
        """
        layout, error = self._model.layout, self._checked_error(error)
        self._check_point_count((1 + error) * len(points))
        quantities = self._values_at_rows(points, error)
        if not layout.sizes:
            return as_table(quantities[:, 0], points.index, layout.name)
        arrays = [layout.labelled(values, point=len(points)) for values in quantities]
        return with_labels(as_xarray(arrays, layout.attrs), points.index, "point")

    @overload
    def mean(self, error: Literal[False] = False) -> pd.Series[float] | xr.DataArray: ...
    @overload
    def mean(self, error: Literal[True]) -> pd.DataFrame | xr.Dataset: ...
    @overload
    def mean(self, error: bool) -> Any: ...
    def mean(self, error: bool = False) -> Any:
        """The mean over each feature: a Series, or with extra dimensions a DataArray."""
        means = self._regional_means(self._checked_error(error, of_means=True))
        return self._by_region(means, "mean", self._model.layout.attrs)

    @overload
    def integral(
        self, error: Literal[False] = False, *, units: Units | None = None
    ) -> pd.Series[float] | xr.DataArray: ...
    @overload
    def integral(
        self, error: Literal[True], *, units: Units | None = None
    ) -> pd.DataFrame | xr.Dataset: ...
    @overload
    def integral(self, error: bool, *, units: Units | None = None) -> Any: ...
    def integral(self, error: bool = False, *, units: Units | None = None) -> Any:
        """The integral over each feature, with area in ``units``: by default the field's own."""
        model, error = self._model, self._checked_error(error, of_means=True)
        if units is not None:
            check_choices(units=units)
        if (unit := units or model.units) == model.units and not self._has_lakes():
            return self._integral(self._regional_means(error), model.regions, unit)
        means, shares = self._means_over(model.regions, unit, error, Runner())
        return self._integral(means * shares[:, None], model.regions, unit)

    def sel(self, **labels: Any) -> Self:
        """The field at some labels of its extra dimensions, as in xarray: ``sel(time=...)``."""
        return self._with_slices(*self._model.layout.select("sel", labels))

    def isel(self, **positions: Any) -> Self:
        """As `sel`, by position."""
        return self._with_slices(*self._model.layout.select("isel", positions))

    def _check_point_count(self, per_slice: int) -> None:
        """Refuse a result of too many values."""
        remedy = "Choose steps with sel(), or give fewer points at a time."
        check_size(per_slice * self._model.layout.slices, MAX_GRID_VALUES, remedy)

    def _over(
        self, regions: Regions, asked: Integration, min_coverage: float, runner: Runner
    ) -> Any:
        """Average or integrate over the part of each of other regions that the field covers."""
        means, shares = self._means_over(regions, asked.units, asked.error, runner)
        if len(short := partly_covered_rows(shares)):
            warn_rows(
                CoverageWarning,
                regions.labels,
                short,
                "The field does not cover all of {rows}: as little as "
                f"{np.floor(1e4 * shares.min()) / 100:g}% lies in its features. Results hold for "
                "that part, and are NaN where there is none.",
            )
        means[:, shares < min_coverage - COVERAGE_SLACK] = np.nan
        if asked.mean:
            return self._by_region(means, "mean", self._model.layout.attrs, regions)
        return self._integral(means * shares[:, None], regions, asked.units)

    def _integral(self, means: Array, regions: Regions, units: str) -> Any:
        """Multiply means (1 or 2, regions, slices) by the regions' areas, and label them."""
        areas = regions.areas(regions.globe.measure(units))[:, None]
        own = self._model.layout.attrs.get("units")
        attrs: dict[Hashable, Any] = (
            {} if own is None else {"units": reworded(own, "", f" {units}")}
        )
        return self._by_region(np.where(areas == 0, 0.0, areas * means), "integral", attrs, regions)

    def _by_region(
        self,
        quantities: Array,
        name: str,
        attrs: dict[Hashable, Any],
        regions: Regions | None = None,
    ) -> Any:
        """Label quantities (1 or 2, regions, slices), by default for the field's own regions."""
        layout = self._model.layout
        labels = (self._model.regions if regions is None else regions).labels
        if not layout.sizes:
            table = as_table(quantities[:, :, 0], labels, name)
            # A map of the result takes its label from these.
            subject = attrs.get("long_name", layout.name)
            table.attrs["long_name"] = name if subject is None else f"{name} of {subject}"
            table.attrs |= {"units": str(attrs["units"])} if "units" in attrs else {}
            return table
        return as_xarray([layout.labelled(values, labels) for values in quantities], attrs)


def _radii_of_curvature(globe: Globe, lat: Array) -> Array:
    """The km in a radian of arc towards the east and towards the north, with shape (2, points)."""
    axis_ratio_squared = (globe.semi_minor / globe.semi_major) ** 2
    w_squared = 1 - (1 - axis_ratio_squared) * np.sin(np.radians(lat)) ** 2
    prime_vertical = globe.semi_major / 1000 / np.sqrt(w_squared)
    return np.array([prime_vertical, prime_vertical * axis_ratio_squared / w_squared])
