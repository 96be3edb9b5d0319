"""A variable's stored numbers together with the way to decode them.

The decoder is made from the attributes, and a raster may need one for each band. xarray keeps
attributes through arithmetic, so for a variable that is no longer as its file gave it, `staleness`
revises the decoder from a sample of the values, and from what the encoding and type say of their
origin.

Without ``masked=True``, rioxarray gives every band the no-data value of the first, and ignores a
mask or an alpha band. The file is asked again for those, as long as the array still names it.
"""

import os
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from geocub.diagnostics import DataWarning, warn
from geocub.grids.cells import evenly_spaced
from geocub.grids.reading.attributes import (
    BAND_FILLS,
    FILL_ATTRS,
    PACKING_ATTRS,
    UNLIMITED,
    Decoder,
    band_count,
    declared_decoder,
    numeric_attribute,
    stated_range,
    stored_type,
)
from geocub.grids.reading.source import Gridded, is_stored
from geocub.grids.reading.staleness import Provenance, levels_of, revise_decoder

# To judge stale attributes, up to this many blocks of this many values are looked at.
BLOCKS_PROBED, PROBED_AT_ONCE = 64, 4_000_000
PROBED_BYTES = 1e9
IGNORED_MASK = (
    "comes from a file with a mask, which was not applied, so the cells that it hides were used as "
    "data. Open the file with geocub.open_grid(), or with masked=True."
)


@dataclass(frozen=True)
class EncodedVariable:
    """A variable with one decoder, or with one for each step of its dimension ``band``.

    For a dask array a decoder may be delayed, so that nothing is computed early. ``label`` names
    the variable in messages.
    """

    variable: xr.Variable
    decoders: tuple[Any, ...]
    label: str
    band: Hashable = None

    def computed(self) -> list[Decoder]:
        """Return the decoders, computing any that are delayed."""
        return [
            decoder if isinstance(decoder, Decoder) else decoder.compute()
            for decoder in self.decoders
        ]


def blocks(shape: Sequence[int], room: int) -> Iterator[tuple[slice, ...]]:
    """Yield tuples of slices that cover an array, each with at most ``room`` values."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, max(min(size, room), 1))
        room = max(room // max(size, 1), 1)
    ranges = [
        [slice(k, k + step) for k in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return product(*ranges)


def _provenance(data: xr.DataArray) -> Provenance:
    """Infer from encodings and types whether an operation has made this array."""
    is_from_file = is_stored(data.variable) or any(
        is_stored(coordinate) or "GeoTransform" in coordinate.attrs
        for coordinate in data.coords.variables.values()
    )
    fill = data.attrs.get("_FillValue")
    typed = isinstance(fill, np.generic)
    same = isinstance(fill, np.generic) and fill.dtype == data.dtype
    valid = stated_range(data.variable) if is_from_file and data.dtype.kind != "b" else UNLIMITED
    return Provenance(
        derived=is_from_file or (typed and not same),
        as_built=same and not is_from_file,
        valid=valid,
    )


def _revised(variable: xr.Variable, decoder: Decoder, provenance: Provenance) -> Any:
    """Revise the decoder of a variable that is no longer as its file gave it, from a sample.

    Returns a `Decoder`, which is delayed if a dask array has to be sampled.
    """
    is_encoded = (
        decoder.fills or decoder.packed or decoder.wraparound or provenance.valid != UNLIMITED
    )
    if stored_type(variable) is not None or not is_encoded:
        return decoder
    if variable.chunks is None:
        runs = list(blocks(variable.shape, PROBED_AT_ONCE))
        chosen = [runs[k] for k in evenly_spaced(len(runs), BLOCKS_PROBED)]
        levels = [levels_of(variable[run].values, decoder) for run in chosen]
        return revise_decoder(decoder, provenance, np.empty(0), *levels)

    from dask.delayed import delayed

    # The chunks that are probed wait in memory for the verdict.
    chunks = variable.data.to_delayed(optimize_graph=False).ravel()
    count = int(np.clip(PROBED_BYTES * len(chunks) / max(variable.nbytes, 1), 4, BLOCKS_PROBED))
    declared = delayed(decoder, traverse=False)
    levels = [delayed(levels_of)(chunks[k], declared) for k in evenly_spaced(len(chunks), count)]
    return delayed(revise_decoder)(declared, delayed(provenance, traverse=False), *levels)


def _has_masked_cells(raster: Any) -> bool:
    """Tell whether a mask or an alpha band hides any cell of an open raster."""
    return any(
        not raster.read_masks(band, window=window).all()
        for band, flags in enumerate(raster.mask_flag_enums, 1)
        if not {"all_valid", "nodata"} & {flag.name for flag in flags}
        # A mask that all bands share is read once.
        if band == 1 or "per_dataset" not in {flag.name for flag in flags}
        for _, window in raster.block_windows(band)
    )


def _with_source_nodata(data: xr.DataArray) -> tuple[xr.DataArray, str | None]:
    """Give an unmasked raster the no-data value of each band, and say if a mask was ignored.

    Anything else is returned as it is, as is a raster whose attributes the user has dropped.
    """
    encoding, path = data.encoding, str(data.encoding.get("source", ""))
    is_unmasked = "rasterio_dtype" in encoding and "dtype" not in encoding
    if not (is_unmasked and {"scale_factor", "scales"} & {*data.attrs} and os.path.isfile(path)):
        return data, None
    import rasterio

    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
        fills = np.array(raster.nodatavals, dtype=float)
        caveat = IGNORED_MASK if _has_masked_cells(raster) else None
    declared = numeric_attribute(data.attrs, "_FillValue")
    is_unchanged = np.array_equal([*declared, np.nan][:1], fills[:1], equal_nan=True)
    if is_unchanged and len(np.unique(fills)) > 1:
        data = data.assign_attrs({BAND_FILLS: fills})
        data.attrs.pop("_FillValue", None)
    return data, caveat


def _with_zarr_fill(decoder: Decoder, variable: xr.Variable) -> Decoder:
    """Leave out what Zarr 3 gives for chunks never written, unless that is its default of 0."""
    encoding = variable.encoding
    fill = numeric_attribute(encoding, "fill_value").astype(float)
    if not fill.any() or np.isnan(fill[0]) or (stored := stored_type(variable)) is None:
        return decoder
    ends = decoder.unsigned(fill) + np.array([-0.5, 0.5]) * (stored.kind != "f")
    low, high = np.sort(ends * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0))
    return replace(decoder, unwritten=(low, high), unwritten_name="the store's fill_value")


def _bands(data: xr.DataArray, count: int, label: str) -> list[int]:
    """Find the position in the file of each band that the data hold.

    Positions count from 0, among the file's ``count`` bands. ``label`` names the variable in
    messages.
    """
    labels = np.ravel(data.coords["band"]) if "band" in data.coords else np.empty(0)
    if len(labels) and labels.dtype.kind in "iu" and labels.min() >= 1 and labels.max() <= count:
        return [int(label) - 1 for label in labels]
    names = np.ravel(data.attrs.get("long_name", [])).tolist()
    if len(labels) and len(set(names)) == count and set(labels.tolist()) <= set(names):
        return [names.index(name) for name in labels.tolist()]
    caveat = (
        f"{label} has a scale or a fill value for each of {count} bands, and no coordinate 'band' "
        "numbers them"
    )
    remedy = "Open the file with mask_and_scale=True."
    if data.sizes.get("band") != count:
        raise ValueError(f"{caveat}. {remedy}")
    warn(DataWarning(f"{caveat}, so they were taken in the order of the file. {remedy}"))
    return list(range(count))


def variable_of(data: Gridded, name: Hashable) -> xr.DataArray:
    """Take a variable from a Dataset, with the packing that ``to_dataset("band")`` moved away.

    A DataArray is returned as it is.
    """
    if isinstance(data, xr.DataArray):
        return data
    field, keys = data[name], {*FILL_ATTRS, *PACKING_ATTRS, *PACKING_ATTRS.values()}
    raster = any(
        "GeoTransform" in coordinate.attrs for coordinate in data.coords.variables.values()
    )
    if not raster or keys & set(field.attrs) or not keys & set(data.attrs):
        return field
    packing = {key: value for key, value in data.attrs.items() if key in keys}
    if band_count(xr.Variable((), 0, packing)) > 1:
        field = field.assign_coords(band=name)
    return field.assign_attrs(packing)


def encoded_variable(data: xr.DataArray) -> EncodedVariable:
    """Pair a DataArray's stored numbers with their decoders."""
    label = "The grid" if data.name is None else f"The grid {data.name!r}"
    if data.dtype.kind not in "biuf":
        raise TypeError(f"{label} holds {data.dtype} values. Convert it to real numbers.")
    data, mask_caveat = _with_source_nodata(data)
    variable, provenance = data.variable, _provenance(data)
    count = 1 if data.dtype.kind == "b" else band_count(variable)
    bands = _bands(data, count, label) if count > 1 else [0]
    dim = data["band"].dims[0] if len(bands) > 1 else None

    def declared(band: int) -> Decoder:
        decoder = _with_zarr_fill(declared_decoder(variable, band), variable)
        return replace(decoder, label=label, caveat=mask_caveat or decoder.caveat)

    decoders = (
        _revised(
            variable if dim is None else variable.isel({dim: position}),
            declared(band),
            provenance,
        )
        for position, band in enumerate(bands)
    )
    return EncodedVariable(variable, tuple(decoders), label, dim)
