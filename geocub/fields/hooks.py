"""What each kind of field must supply. Everything that users call is built on these few methods.

Inside, results are arrays with shape (quantities, slices, ...), where the *quantities* are the
value and, if it was asked for, its standard error.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geocub.geometry.area import feature_areas
from geocub.geometry.crs import Measure
from geocub.geometry.datums import shifted_patches
from geocub.geometry.intersections import covered_pieces
from geocub.geometry.locate import locate
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.io.paths import PathLike
from geocub.results.layout import Layout
from geocub.samples.points import point_lonlat
from geocub.support.arrays import Array, LonLat, has_values
from geocub.support.options import flag
from geocub.support.parallel import Runner
from geocub.support.reprs import Described

if TYPE_CHECKING:
    from geocub.plotting.fields import Surface, View


class FieldModel(Protocol):
    """What the state of every field holds. ``units`` are those of area."""

    @property
    def regions(self) -> Regions: ...
    @property
    def layout(self) -> Layout: ...
    @property
    def units(self) -> str: ...


class FieldHooks(Described, ABC):
    """The part of `Field` that a subclass fills in."""

    _model: FieldModel
    # Whether the field has values outside its regions.
    _defined_outside = False

    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """How many data were used, and how well the field predicts them."""

    @abstractmethod
    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_fit` reads."""

    @abstractmethod
    def _values_at(self, lonlat: LonLat, error: bool) -> Array:
        """Evaluate at points in degrees, (points, 2). Returns (quantities, slices, points)."""

    @abstractmethod
    def _gradient_at(self, lonlat: LonLat) -> Array:
        """Differentiate at points in degrees, (points, 2). Returns (2, slices, points).

        The slopes are eastward and northward, per radian of arc on the unit sphere.
        """

    @abstractmethod
    def _regional_means(self, error: bool) -> Array:
        """Average over the features. Returns shape (quantities, regions, slices)."""

    @abstractmethod
    def _with_slices(self, layout: Layout, slices: Array) -> Self:
        """Make the field of these slices alone, which ``layout`` labels."""

    @abstractmethod
    def _surface(self, view: View) -> Surface:
        """Gather what a map needs to draw this view of the field's only slice."""

    @abstractmethod
    def _data(self) -> Array:
        """List the longitude, latitude and value of each datum of the field's only slice."""

    def _integrals(self, pieces: Patches, rows: Array, measure: Measure) -> Array:
        """Integrate over patches that each lie in one of the field's ``rows``: (patches, slices).

        A field that is defined outside its regions supplies `_means_over` instead.
        """
        raise NotImplementedError

    def _has_lakes(self) -> bool:
        """Whether whole patches may have no values, which then count as not covered."""
        return False

    def _means_over(
        self, regions: Regions, units: str, error: bool, runner: Runner
    ) -> tuple[Array, Array]:
        """Average over any regions, on any datum, with area in these ``units``.

        Returns shape (quantities, regions, slices), and the share of each region that is covered.
        """
        own, measure = self._model.regions, self._model.regions.globe.measure(units)
        patches = shifted_patches(regions.patches, regions.globe, own.globe)
        pieces, rows = (
            (patches, patches.feature) if regions is own else covered_pieces(patches, own.patches)
        )
        sums = np.zeros((len(regions), self._model.layout.slices))
        integrals = self._integrals(pieces, rows, measure)
        if self._has_lakes():
            pieces, integrals = pieces[has_values(integrals)], integrals[has_values(integrals)]
        np.add.at(sums, pieces.feature, integrals)
        covered, whole = (feature_areas(part, measure, len(regions)) for part in (pieces, patches))
        means = sums / np.where(covered > 0, covered, np.nan)[:, None]
        return means[None], np.divide(covered, whole, out=np.ones(len(whole)), where=whole > 0)

    def _values_near(self, lonlat: LonLat, error: bool, feature: int) -> Array:
        """As `_values_at`, for one feature's own field, in it and just beyond its outline.

        ``feature`` is a row position. Beyond the outline a value may be NaN, and contours then
        extrapolate from inside. It must never be a neighbour's, which may jump at the border.
        """
        if not self._defined_outside:
            patches = self._model.regions.patches
            inside = locate(patches[patches.feature == feature], *lonlat.T) >= 0
            lonlat = np.where(inside[:, None], lonlat, np.nan)
        return self._values_at(lonlat, error)

    def _values_at_rows(self, points: gpd.GeoDataFrame | gpd.GeoSeries, error: bool) -> Array:
        """As `_values_at`, for a frame of points in any CRS."""
        return self._values_at(point_lonlat(points, self._model.regions.globe), error)

    def _single_slices(self) -> list[Self]:
        """Split the field into one for each slice, with that slice's labels as scalars."""
        layout = self._model.layout
        positions = (
            dict(zip(map(str, layout.sizes), position, strict=True))
            for position in np.ndindex(*layout.sizes.values())
        )
        return [self._with_slices(*layout.select("isel", position)) for position in positions]

    def _step_columns(self, slices: Sequence[int] | Array, taken: Sequence[Any]) -> dict[str, Any]:
        """Label some slices, in a column for each extra dimension.

        A dimension whose name is among the ``taken`` column names gets the suffix ``_step``.
        """
        layout = self._model.layout
        if not layout.sizes:
            return {}
        labels = layout.labelled(np.zeros(layout.slices))
        positions = np.unravel_index(np.array(slices, dtype=int), labels.shape)
        return {
            f"{dim}_step" if dim in taken else str(dim): labels.get_index(dim).to_flat_index()[
                place
            ]
            for dim, place in zip(labels.dims, positions, strict=True)
        }

    def _lacks_errors(self, of_means: bool) -> str | None:
        """Say why there are no standard errors at points, or of means, and what to do instead."""
        return None

    def _checked_error(self, error: Any, of_means: bool = False) -> bool:
        if flag(error, "error") and (cause := self._lacks_errors(of_means)):
            raise ValueError(cause)
        return bool(error)


def as_table(columns: Array, index: pd.Index, name: Hashable) -> pd.Series[float] | pd.DataFrame:
    """Label quantities (1 or 2, rows): values as a Series, or with their errors as a DataFrame."""
    if len(columns) == 1:
        return pd.Series(columns[0], index, name=name)
    return pd.DataFrame(columns.T, index, ["value", "error"])


def as_xarray(arrays: list[xr.DataArray], attrs: dict[Hashable, Any]) -> xr.DataArray | xr.Dataset:
    """Return values alone as a DataArray, or values and their errors as a Dataset."""
    value = arrays[0].assign_attrs(attrs)
    if len(arrays) == 1:
        return value
    name, error = value.attrs.get("long_name", value.name), arrays[1].copy(deep=False)
    error.attrs = {"units": value.attrs["units"]} if "units" in value.attrs else {}
    error.attrs["long_name"] = "standard error" + ("" if name is None else f" of {name}")
    return xr.Dataset({"value": value, "error": error})


def points_of_slices(points: Array, slices: Array) -> Array:
    """Keep the places of a fit's data, and the values of these slices, where they have any."""
    values = points[:, 2 + slices]
    return np.hstack([points[:, :2], values])[has_values(values)]


def data_counts(summary: pd.DataFrame, points: Array | None) -> str:
    """Say how many data a fit used. Features may share them, so any ``points`` are counted."""
    used = summary["used"].sum() if points is None or not len(points) else len(points)
    has_dropped = len(summary) == 1 and "dropped" in summary
    return f"{used:,} used" + (f", {summary['dropped'].max():,} dropped" if has_dropped else "")
