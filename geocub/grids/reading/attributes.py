"""What a variable's attributes declare about its stored numbers, and the decoding that follows.

The attributes are read as netCDF and GDAL define them, and become a `Decoder`. xarray moves those
that it has already applied from ``attrs`` to ``encoding``.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geocub.diagnostics import DataWarning, warn
from geocub.grids.reading.source import is_stored, text_attribute
from geocub.support.arrays import Array
from geocub.support.nodata import is_nodata, suspected_fill
from geocub.support.remedies import remedy

UNLIMITED = (-np.inf, np.inf)


def warn_of_caveat(what: str, caveat: str | None) -> None:
    """Warn of a caveat about the values of the grid labelled ``what``, if there is one."""
    if caveat is not None:
        warn(DataWarning(f"{what} " + caveat))


@dataclass(frozen=True)
class Decoder:
    """The steps that turn stored numbers into measurements, in the order of these fields."""

    label: str = "The grid"
    # 2**bits, such as 256, for unsigned integers that are stored as signed. It is -2**bits for
    # signed integers that are stored as unsigned, and 0 if the stored type is right.
    wraparound: float = 0.0
    fills: tuple[float, ...] = ()
    # The option ``nodata``, and the scale by which xarray has unpacked the values, or 0.
    given: tuple[float, float] | None = None
    # The range of what the format puts in cells that were never written, and its name for that.
    unwritten: tuple[float, float] | None = None
    unwritten_name: str = "netCDF's default fill"
    valid: tuple[float, float] = UNLIMITED
    scale: float = 1.0
    offset: float = 0.0
    # What was assumed about attributes that may no longer hold. It becomes a warning.
    caveat: str | None = None
    # A warning that is due only if some value turns out to be missing.
    gap_caveat: str | None = None

    @property
    def packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def unsigned(self, values: Array) -> Array:
        """Correct integers that were stored with the wrong signedness."""
        if not self.wraparound:
            return values
        return np.where(
            values < 0 if self.wraparound > 0 else values >= -self.wraparound / 2,
            values + self.wraparound,
            values,
        )

    def __call__(self, stored: Array) -> tuple[Array, bool, str | None]:
        """Decode an array of any shape, which may be overwritten.

        Returns float64 values, whether any of them is NaN, and any caveat about them.
        """
        values, caveat = self.unsigned(stored.astype(float, copy=False)), None
        for fill in self.fills:
            values[is_nodata(values, fill)] = np.nan
        if self.given:
            values[is_nodata(values, *self.given)] = np.nan
        low, high = _extremes(values if self.fills or self.given or self.wraparound else stored)
        gaps = bool(np.isnan(low))
        if gaps:
            low, high = _known_extremes(values)
        if self.unwritten and low <= self.unwritten[1] and high >= self.unwritten[0]:
            unwritten = (values >= self.unwritten[0]) & (values <= self.unwritten[1])
            if unwritten.any():
                caveat = (
                    f"holds {values[unwritten][0]:g}, {self.unwritten_name} for cells never "
                    "written, which was left out. If it is data, pass drop_encoding() of the grid."
                )
                values[unwritten] = np.nan
        if low < self.valid[0] or high > self.valid[1]:
            invalid = (values < self.valid[0]) | (values > self.valid[1])
            if invalid.any():
                caveat = (
                    f"has values outside its valid range, such as {values[invalid][0]:g}, which "
                    "were left out. If they are data, delete that attribute."
                )
                values[invalid] = np.nan
        if caveat:
            gaps, (low, high) = True, _known_extremes(values)
        if gaps:
            caveat = caveat or self.gap_caveat
        if self.packed:
            values = values * self.scale + self.offset
        return values, gaps, self.caveat or caveat or suspected_fill(low, high)


def _extremes(values: Array) -> tuple[float, float]:
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def _known_extremes(values: Array) -> tuple[float, float]:
    """Return the least and greatest value, ignoring NaN; both are NaN if there is no other."""
    low, high = (extreme.reduce(values, None, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return float(low), float(high)


# The attribute that lists the fill value of each band of a raster.
BAND_FILLS = "nodatavals"
FILL_ATTRS = ("_FillValue", "missing_value", "nodata", BAND_FILLS)
RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
# netCDF's packing attributes, each with the list that GDAL uses if a raster's bands differ.
PACKING_ATTRS = {"scale_factor": "scales", "add_offset": "offsets"}
# What netCDF puts in cells that were never written. Bytes have none.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
# The attribute that carries the option ``nodata`` with a variable.
GIVEN_NODATA = "geocub_nodata"
# The packing attributes of HDF products, with their neutral values. Their formulas differ from
# product to product, so they are announced and not applied.
FOREIGN_PACKING = {"Slope": 1, "Intercept": 0, "ScaleFactor": 1, "Scale": 1, "SCALING_FACTOR": 1}
# netCDF's default fill for floating-point variables.
FLOAT_FILL = 9.969209968386869e36
ZARR_ZEROS = (
    "has the fill value 0, which Zarr 2 also writes when none is meant, and its zeros were left "
    'out. If they are data, set "fill_value" to null in the store. '
) + remedy("If they are not, give 0 as $nodata.")


def numeric_attribute(attrs: Mapping[Hashable, Any], key: str) -> Array:
    """Read an attribute as a flat array of numbers. It is empty if absent or not numeric."""
    values = np.ravel(attrs.get(key, []))
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def stored_type(variable: xr.Variable) -> np.dtype[Any] | None:
    """Return the type that a variable has in its file, or None if an operation has changed it."""
    encoding = variable.encoding
    if not is_stored(variable):
        return None
    name = str(encoding.get("rasterio_dtype") or encoding["dtype"])
    stored = np.dtype(name.removeprefix("complex_"))
    decoded = {"_FillValue", "missing_value", "_Unsigned", "scales", *PACKING_ATTRS} & set(encoding)
    same = (stored.kind, stored.itemsize) == (variable.dtype.kind, variable.dtype.itemsize)
    return stored if decoded or same else None


def _is_packed(variable: xr.Variable, stored: np.dtype[Any]) -> bool:
    return stored.kind in "iu" and not set(PACKING_ATTRS).isdisjoint(
        {**variable.attrs, **variable.encoding}
    )


def _file_packing(variable: xr.Variable) -> tuple[float, float]:
    """Return the file's scale and offset, whether or not xarray has applied them."""
    declared = {**variable.attrs, **variable.encoding}
    scale, offset = (numeric_attribute(declared, key) for key in PACKING_ATTRS)
    return float(scale[0]) if len(scale) else 1.0, float(offset[0]) if len(offset) else 0.0


def _in_current_units(variable: xr.Variable, packed: Array) -> tuple[float, float]:
    """Widen a range of packed integers by half a step, and unpack it if xarray has the values."""
    ends = packed + np.array([-0.5, 0.5])
    if not set(PACKING_ATTRS).isdisjoint(variable.encoding):
        scale, offset = _file_packing(variable)
        ends = np.sort(ends * scale + offset)
    return float(ends[0]), float(ends[1])


def stated_range(variable: xr.Variable) -> tuple[float, float]:
    """Return the valid range just as the attributes state it, or `UNLIMITED`."""
    both, low, high = (numeric_attribute(variable.attrs, key) for key in RANGE_ATTRS)
    ends = both if len(both) else np.array([[*low, -np.inf][0], [*high, np.inf][0]])
    return (float(ends[0]), float(ends[1])) if len(ends) == 2 else UNLIMITED


def _valid_range(variable: xr.Variable, stored: np.dtype[Any]) -> tuple[float, float]:
    """Return the valid range in the units that the variable holds now, with room for rounding."""
    if (stated := stated_range(variable)) == UNLIMITED:
        return UNLIMITED
    given = [limits for key in RANGE_ATTRS if len(limits := numeric_attribute(variable.attrs, key))]
    ends, is_integer = np.array(stated), given[0].dtype.kind in "iu"
    if is_integer and text_attribute(variable, "_Unsigned").lower() == "true":
        ends = np.where(np.isfinite(ends) & (ends < 0), ends + 2.0 ** (8 * stored.itemsize), ends)
    if not ends[0] < ends[1]:
        return UNLIMITED
    if _is_packed(variable, stored):  # The limits are packed if they are integers.
        scale, offset = _file_packing(variable)
        return _in_current_units(variable, ends if is_integer else np.sort((ends - offset) / scale))
    return float(ends[0] - 1e-6 * abs(ends[0])), float(ends[1] + 1e-6 * abs(ends[1]))


def _unwritten(variable: xr.Variable, stored: np.dtype[Any]) -> tuple[float, float] | None:
    """Return the range round netCDF's default fill, if that applies to this variable."""
    encoding = variable.encoding
    declared = numeric_attribute({**encoding, **variable.attrs}, "_FillValue")
    in_zarr = "compressors" in encoding or "compressor" in encoding
    if "rasterio_dtype" in encoding or in_zarr or text_attribute(variable, "_Unsigned"):
        return None
    if stored.kind == "f":  # xarray declares NaN for any float that it writes.
        return None if np.isfinite(declared).any() else (FLOAT_FILL * 0.9999, FLOAT_FILL * 1.0001)
    default = DEFAULT_FILLS.get(f"{stored.kind}{stored.itemsize}")
    if default is None or len(declared):
        return None
    return _in_current_units(variable, np.array([default, default], dtype=float))


def unsigned_bits(variable: xr.Variable) -> int | None:
    """Infer the width of the file's integers from the type of an attribute or of the values."""
    keys = (*FILL_ATTRS, *RANGE_ATTRS)
    types = [numeric_attribute(variable.attrs, key).dtype for key in keys if key in variable.attrs]
    sizes = (dtype.itemsize for dtype in (*types, variable.dtype) if dtype.kind in "iu")
    return next((8 * size for size in sizes if size < 8), None)


def _wraparound(variable: xr.Variable) -> float:
    """Return what must be added to integers that are stored with the wrong signedness, or 0."""
    flag = str(variable.attrs.get("_Unsigned", "")).lower()
    if flag == "false" and variable.dtype.kind == "u":
        return -(2.0 ** (8 * variable.dtype.itemsize))
    if flag == "true" and variable.dtype.kind != "u":
        return 2.0 ** (unsigned_bits(variable) or 64)
    return 0.0


def _fills(variable: xr.Variable, band: int | None) -> Array:
    """Return the fill values that the attributes declare for one band."""
    declared = {key: numeric_attribute(variable.attrs, key).astype(float) for key in FILL_ATTRS}
    if band is not None and len(np.unique(declared[BAND_FILLS])) > 1:
        declared[BAND_FILLS] = declared[BAND_FILLS][band : band + 1]
    fills = np.concatenate(list(declared.values()))
    return fills[~np.isnan(fills)]


def _has_zarr_default_fill(variable: xr.Variable) -> bool:
    """Tell whether the fill value is the 0 that Zarr 2 writes where none was asked for."""
    encoding = variable.encoding
    # Zarr 3 keeps that default apart from _FillValue, and is the one that has serializers.
    is_zarr_2 = bool({"compressors", "compressor"} & {*encoding}) and not encoding.get("serializer")
    fills = numeric_attribute({**encoding, **variable.attrs}, "_FillValue")
    return is_zarr_2 and fills.tolist() == [0] and GIVEN_NODATA not in variable.attrs


def _packing(variable: xr.Variable, band: int | None) -> list[float]:
    """Return the scale and offset that are still to be applied to one band."""
    packing = []
    for (key, by_band), neutral in zip(PACKING_ATTRS.items(), (1.0, 0.0), strict=True):
        values = numeric_attribute(variable.attrs, key if key in variable.attrs else by_band)
        applied = key in variable.encoding or by_band in variable.encoding
        chosen = values[band if len(values) > 1 and band else 0] if len(values) else neutral
        # By way of text, a float32 such as 0.01 keeps the digits that were meant.
        packing.append(neutral if applied else float(str(chosen)))
    return packing


def band_count(variable: xr.Variable) -> int:
    """Count the bands that the attributes describe if those differ; otherwise return 1."""
    keys = (*PACKING_ATTRS, *PACKING_ATTRS.values(), BAND_FILLS)
    lists = [numeric_attribute(variable.attrs, key) for key in keys]
    return max([len(values) for values in lists if len(np.unique(values)) > 1], default=1)


def declared_decoder(variable: xr.Variable, band: int | None = None) -> Decoder:
    """Make the decoder that a variable's attributes ask for, for the ``band`` at this position.

    Valid ranges and default fills are included only for a variable straight from its file.
    """
    if variable.dtype.kind == "b":
        return Decoder()
    decoder = Decoder(wraparound=_wraparound(variable))
    fills = decoder.unsigned(_fills(variable, band))
    scale, offset = _packing(variable, band)
    decoder = replace(
        decoder, fills=tuple(dict.fromkeys(fills.tolist())), scale=scale, offset=offset
    )
    if GIVEN_NODATA in variable.attrs:
        step = float(np.max(numeric_attribute(variable.encoding, "scale_factor"), initial=0))
        decoder = replace(decoder, given=(variable.attrs[GIVEN_NODATA], step))
    foreign = [
        k
        for k, neutral in FOREIGN_PACKING.items()
        if (numeric_attribute(variable.attrs, k) != neutral).any()
    ]
    if foreign and variable.dtype.kind in "iu" and not decoder.packed:
        caveat = (
            f"has the attributes {foreign}, which were not applied. Unpack it first if need be."
        )
        decoder = replace(decoder, caveat=caveat)
    if (stored := stored_type(variable)) is None:
        return decoder
    return replace(
        decoder,
        valid=_valid_range(variable, stored),
        unwritten=_unwritten(variable, stored),
        gap_caveat=ZARR_ZEROS if _has_zarr_default_fill(variable) else None,
    )


def decoder_for_coordinate(variable: xr.Variable) -> Decoder:
    """Make the decoder of a coordinate, which ignores its valid range.

    Longitudes leave that range when they are moved by a turn. An axis may also hold a true zero
    where its declared fill value is zero.
    """
    decoder = declared_decoder(variable)
    fills = tuple(fill for fill in decoder.fills if fill or variable.ndim > 1)
    decoder = replace(decoder, valid=UNLIMITED, fills=fills, given=None)
    if decoder.packed and stored_type(variable) is None and (variable.values % 1 > 0).any():
        return replace(decoder, scale=1.0, offset=0.0)
    return decoder
