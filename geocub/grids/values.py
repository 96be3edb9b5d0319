"""Turning a grid's stored numbers into measurements: fill values, packing and suspicious values."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geocub.arrays import Array
from geocub.diagnostics import DataWarning, warn

FILL_ATTRS = ("_FillValue", "missing_value", "nodata")
RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
UNLIMITED = (-np.inf, np.inf)
PACKING_ATTRS = ("scale_factor", "add_offset")
# Numbers that stand for "no data" by custom, and the size from which netCDF's and GDAL's do.
USUAL_FILLS: tuple[float, ...] = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999)
USUAL_FILLS += (-9.99e8, -2147483647, -2147483648, 1e15, 1e20, -1e20, 9.999e20, 1e30, -1e30)
USUAL_FILLS += (-9e33, -9.99e33, -1e34, -99.9, -99.99, 999.9, 9999, 9999.9, 99999)
HUGE = 1e35


def suspected_fill(low: float, high: float) -> str | None:
    """The doubt about some data, if one of their extremes looks like a fill value."""
    for extreme in low, high:
        if abs(extreme) >= HUGE or any(
            abs(extreme - fill) <= 1e-7 * abs(fill) for fill in USUAL_FILLS
        ):
            return (
                f"holds {extreme:g} inside the regions, which looks like an undeclared fill value "
                "and was used as data. If it means no data, mask it with where()."
            )
    return None


def warn_of_doubt(what: str, doubt: str | None) -> None:
    if doubt is not None:
        warn(DataWarning(f"{what} {doubt}"))


def _valid_range(data: xr.DataArray) -> tuple[float, float]:
    """CF's valid range, in the units of the values as they are now.

    It holds only for data straight from a file: arithmetic keeps attributes but drops the encoding.
    """
    attrs, encoding = data.attrs, data.encoding
    given = [np.asarray(attrs[key]) for key in RANGE_ATTRS if key in attrs]
    if not given or "dtype" not in encoding or any(one.dtype.kind not in "iuf" for one in given):
        return UNLIMITED
    ends = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    # Unsigned limits that are stored as signed run backwards.
    if np.size(ends) != 2 or not ends[0] < ends[1]:
        return UNLIMITED
    ends, packing = np.array(ends, dtype=float), {**encoding, **attrs}
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    slack = 1e-6 * np.abs(ends)
    if (scale, offset) != (1, 0) and np.dtype(encoding["dtype"]).kind in "iu":
        # The limits are packed if they are integers, and the values if xarray has left them so.
        ends = ends if given[0].dtype.kind in "iu" else np.sort((ends - offset) / scale)
        ends, slack = ends + np.array([-0.5, 0.5]), np.zeros(2)
        ends = ends if set(PACKING_ATTRS) & set(attrs) else np.sort(ends * scale + offset)
    return float(ends[0] - slack[0]), float(ends[1] + slack[1])


@dataclass(frozen=True)
class Decoder:
    """Applies the fill value and packing that a variable declares but xarray has not applied."""

    name: Hashable
    fills: tuple[float, ...]
    scale: float
    offset: float
    valid: tuple[float, float]

    @classmethod
    def of(cls, data: xr.DataArray) -> "Decoder":
        if data.dtype.kind not in "biuf":
            raise TypeError(
                f"The grid {data.name!r} holds {data.dtype} values. Convert it to real numbers."
            )
        declared = [np.ravel(data.attrs[key]) for key in FILL_ATTRS if key in data.attrs]
        fills = [fill for values in declared if values.dtype.kind in "iuf" for fill in values]
        if data.dtype.kind == "f":
            fills = [data.dtype.type(fill) for fill in fills if np.isfinite(fill)]
        scale, offset = data.attrs.get("scale_factor", 1), data.attrs.get("add_offset", 0)
        return cls(
            data.name, tuple(map(float, fills)), float(scale), float(offset), _valid_range(data)
        )

    def __call__(self, stored: Array) -> tuple[Array, bool, str | None]:
        """Float64 values, whether any is NaN, and any doubt about them. Takes a copy."""
        values, doubt = stored.astype(float, copy=False), None
        for fill in self.fills:
            values[values == fill] = np.nan
        if self.valid != UNLIMITED:
            invalid = (values < self.valid[0]) | (values > self.valid[1])
            if invalid.any():
                doubt = (
                    f"has values outside its valid range, such as {values[invalid][0]:g}, which "
                    "were left out. If they are data, delete that attribute."
                )
                values[invalid] = np.nan
        plain = values if self.fills or doubt else stored
        low, high = float(plain.min(initial=0)), float(plain.max(initial=0))
        gaps = bool(np.isnan(low))
        if gaps:
            low, high = (
                np.fmin.reduce(plain, None, initial=0),
                np.fmax.reduce(plain, None, initial=0),
            )
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return values, gaps, doubt or suspected_fill(float(low), float(high))

    @property
    def label(self) -> str:
        return "The grid" if self.name is None else f"The grid {self.name!r}"


def kept_attrs(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
    """Attributes that still hold once the values are decoded and the grid is gone."""
    gone = {
        *FILL_ATTRS,
        *RANGE_ATTRS,
        *PACKING_ATTRS,
        "grid_mapping",
        "coordinates",
        "cell_measures",
    }
    return {key: value for key, value in attrs.items() if key not in gone}
