"""Turning a grid's stored numbers into measurements: fill values, packing and suspicious values."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geocub.arrays import Array
from geocub.diagnostics import DataWarning, warn

FILL_ATTRS = ("_FillValue", "missing_value", "nodata")
PACKING_ATTRS = ("scale_factor", "add_offset")
# Numbers that stand for "no data" by custom, and the size from which netCDF's and GDAL's do.
USUAL_FILLS: tuple[float, ...] = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999)
USUAL_FILLS += (-9.99e8, -2147483647, -2147483648, 1e15, 1e20, -1e20, 9.999e20, 1e30, -1e30)
USUAL_FILLS += (-9e33, -9.99e33, -1e34)
HUGE = 1e35


def suspected_fill(low: float, high: float) -> float | None:
    """The extreme of some data that looks like a fill value, if either does."""
    for extreme in low, high:
        if abs(extreme) >= HUGE or any(
            abs(extreme - fill) <= 1e-7 * abs(fill) for fill in USUAL_FILLS
        ):
            return float(extreme)
    return None


def warn_of_fill(what: str, fill: float | None) -> None:
    if fill is not None:
        warn(
            DataWarning(
                f"{what} holds {fill:g} inside the regions, which looks like an undeclared fill "
                "value and was used as data. If it means no data, mask it with where()."
            )
        )


@dataclass(frozen=True)
class Decoder:
    """Applies the fill value and packing that a variable declares but xarray has not applied."""

    name: Hashable
    fills: tuple[float, ...]
    scale: float
    offset: float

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
        return cls(data.name, tuple(map(float, fills)), float(scale), float(offset))

    def __call__(self, stored: Array) -> tuple[Array, bool, float | None]:
        """Float64 values, whether any is NaN, and a value that looks like a fill. Takes a copy."""
        values = stored.astype(float, copy=False)
        for fill in self.fills:
            values[values == fill] = np.nan
        plain = values if self.fills else stored
        low, high = float(plain.min(initial=0)), float(plain.max(initial=0))
        gaps = bool(np.isnan(low))
        if gaps:
            low, high = (
                np.fmin.reduce(plain, None, initial=0),
                np.fmax.reduce(plain, None, initial=0),
            )
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return values, gaps, suspected_fill(float(low), float(high))

    @property
    def label(self) -> str:
        return "The grid" if self.name is None else f"The grid {self.name!r}"


def kept_attrs(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
    """Attributes that still hold once the values are decoded and the grid is gone."""
    gone = {*FILL_ATTRS, *PACKING_ATTRS, "grid_mapping", "coordinates", "cell_measures"}
    return {key: value for key, value in attrs.items() if key not in gone}
