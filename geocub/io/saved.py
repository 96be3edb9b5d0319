"""The netCDF container of saved fields and grid weights, with its kind, version and checksums.

HDF5 checks arrays of numbers with Fletcher's sum, which a run of zeros passes, and it has no check
for text, scalars and attributes. So the file holds a CRC-32 of each array in `ARRAY_CHECKSUMS`,
and of all else in `CHECKSUMS`. Files of the first releases lack one or both.
"""

from __future__ import annotations

import json
import re
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from geocub.diagnostics import DataWarning, warn
from geocub.io.netcdf import NETCDF_LOCK, netcdf_draft, restored, storable
from geocub.io.paths import PathLike

if TYPE_CHECKING:
    import xarray as xr

Loaded = TypeVar("Loaded", covariant=True)
CHECKSUMS, ARRAY_CHECKSUMS = "geocub_checksums", "geocub_array_checksums"
KIND, VERSION, RESPELLED = "geocub_format", "geocub_format_version", "geocub_respelled"
# What netCDF4 and xarray raise for a damaged file.
DAMAGE = (OSError, RuntimeError, ValueError, LookupError, AttributeError, OverflowError)


@dataclass(frozen=True)
class SavedFormat(Generic[Loaded]):
    """A kind of file, its newest version, and what reads that version and all older ones."""

    kind: str
    version: int
    read: Callable[[xr.Dataset], Loaded]


def _has_fletcher(variable: xr.Variable) -> bool:
    """Whether HDF5 can checksum a variable itself: it is an array, and neither empty nor text."""
    return (
        variable.dtype.kind not in "SU"
        and variable.ndim > 0
        and variable.size > 0
        and not (variable.dtype.kind == "O" and isinstance(variable.values.flat[0], str))
    )


def _checksums(raw: xr.Dataset) -> dict[str, int]:
    """Compute a CRC-32 of all that HDF5 does not check, in a file opened with no decoding.

    The keys are ``:attribute`` for the file's attributes, ``variable:attribute`` for those of a
    variable, and ``variable`` for its values.
    """
    items = {f":{name}": value for name, value in raw.attrs.items()}
    for name, variable in raw.variables.items():
        items |= {f"{name}:{key}": value for key, value in variable.attrs.items() if key[0] != "_"}
        if not _has_fletcher(variable):
            items[str(name)] = variable.values
    return {
        name: zlib.crc32(json.dumps(np.asarray(value).tolist(), default=bytes.hex).encode())
        for name, value in items.items()
    }


def _array_checksums(raw: xr.Dataset) -> dict[str, int]:
    """Compute a CRC-32 of the little-endian bytes of each array of numbers."""
    return {
        str(name): zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        for name, array in raw.variables.items()
        if _has_fletcher(array)
    }


def save_dataset(dataset: xr.Dataset, path: PathLike, saved_format: SavedFormat[Any]) -> None:
    """Save a Dataset, whole or not at all."""
    import xarray as xr

    dataset, notes = storable(dataset, exact=True)
    dataset.attrs |= {KIND: saved_format.kind, VERSION: saved_format.version}
    if any(notes.values()):
        dataset.attrs[RESPELLED] = json.dumps(notes)
    encoding = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if _has_fletcher(variable)
    }
    with netcdf_draft(path) as draft:
        dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)
        with xr.open_dataset(draft, engine="netcdf4", decode_cf=False, cache=False) as raw:
            sums = {CHECKSUMS: _checksums(raw), ARRAY_CHECKSUMS: _array_checksums(raw)}
        attrs = {name: json.dumps(checksums) for name, checksums in sums.items()}
        xr.Dataset(attrs=attrs).to_netcdf(draft, "a", engine="netcdf4")


def _check_heaps(content: bytes) -> None:
    """Refuse zeros in HDF5's global heaps, on which that library would crash or loop for ever.

    A heap lists objects, each after 16 bytes with its number and size. Number 0 is the free space
    at the end, whose size includes those bytes (HDF5 file format, section III.E). A variable's list
    of dimensions, after 36 bytes of type and shape, gives the address of a heap.
    """
    for address in re.findall(b"DIMENSION_LIST\0.{36}\x01\0\0\0(.{8})", content, re.DOTALL):
        if not content.startswith(b"GCOL", int.from_bytes(address, "little")):
            raise ValueError("A heap has lost its start.")
    for heap in re.finditer(b"GCOL\x01\0\0\0(.{8})", content, re.DOTALL):
        at, end = heap.end(), min(heap.start() + int.from_bytes(heap[1], "little"), len(content))
        while at + 16 <= end:
            number, size = struct.unpack_from("<H6xQ", content, at)
            if not (number or size):
                raise ValueError("A heap holds zeros.")
            at += 16 + -(-size // 8) * 8 if number else size


def _decoded(raw: xr.Dataset, path: PathLike) -> xr.Dataset:
    """Verify the checksums of a file opened raw, decode it, and undo any respelling."""
    import xarray as xr

    for name, compute in (CHECKSUMS, _checksums), (ARRAY_CHECKSUMS, _array_checksums):
        stated = json.loads(raw.attrs.get(name, "{}"))
        # Version 0.2.0 counted the old list among the attributes when it saved a file again.
        stated.pop(f":{CHECKSUMS}", None)
        # A user may have added an attribute.
        if not stated.items() <= compute(raw).items():
            raise ValueError("A checksum differs.")
    # Zeros that reach beyond the last array destroy its index, which HDF5 notices.
    *_, last = (array for array in raw.data_vars.values() if _has_fletcher(array.variable))
    if ARRAY_CHECKSUMS not in raw.attrs and not last.values.any():
        warn(
            DataWarning(
                f"{path} ends in zeros, in {last.name!r}, and is too old for a checksum to tell "
                "whether they are damage. If they are right, save it again with to_netcdf(). If "
                "not, copy it again."
            )
        )
    # Nanoseconds would reach only from 1678 to 2262. Times that need them still get them.
    dataset = xr.decode_cf(raw, decode_times=xr.coders.CFDatetimeCoder(time_unit="us")).load()
    return (
        restored(dataset, json.loads(raw.attrs[RESPELLED])) if RESPELLED in raw.attrs else dataset
    )


def load_dataset(path: PathLike, *formats: SavedFormat[Loaded]) -> Loaded:
    """Read a file in any of these formats. Messages call it by the kind of the first."""
    import xarray as xr

    kind, content = formats[0].kind, Path(path).expanduser().read_bytes()
    damaged = f"{path} is damaged, cut short or no netCDF file. Copy or save the {kind} again."
    try:
        _check_heaps(content)
        # HDF5 keeps a file that it fails to open, and would take the next at that path for it.
        with NETCDF_LOCK:
            raw = xr.load_dataset(content, engine="netcdf4", decode_cf=False)
    except DAMAGE as error:
        raise ValueError(damaged) from error
    saved_kind = raw.attrs.get(KIND)
    if (known := {one.kind: one for one in formats}.get(str(saved_kind))) is None:
        what = f"geocub {saved_kind}" if isinstance(saved_kind, str) else "other data"
        raise ValueError(
            f"{path} holds no geocub {kind}, but {what}. Open a file that to_netcdf() of the "
            f"{kind} wrote."
        )
    try:
        saved_version = int(raw.attrs[VERSION])
        if saved_version <= known.version:
            return known.read(_decoded(raw, path))
    except DAMAGE as error:
        raise ValueError(damaged) from error
    raise ValueError(
        f"{path} has the newer format version {saved_version}, and this geocub reads up to version "
        f"{known.version}. Upgrade geocub to open it."
    )


def variables_of(arrays: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Make arrays netCDF variables, each with dimensions of its own. None is left out."""
    return {
        prefix + name: ([f"{prefix}{name}_{k}" for k in range(array.ndim)], array)
        for name, array in arrays.items()
        if array is not None
    }
