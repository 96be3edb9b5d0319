"""Writing any Dataset as netCDF, which allows fewer names, labels and attributes than xarray.

`storable` respells what netCDF would refuse, and notes what it was. A saved fit keeps those notes,
from which `restored` undoes the changes.
"""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from geocub.io.drafts import replacing
from geocub.io.labels import hashable, labels_from_json, labels_to_json
from geocub.io.paths import PathLike

if TYPE_CHECKING:
    import xarray as xr

# The netCDF library crashes if two threads are in it, and xarray guards only the reading of arrays.
NETCDF_LOCK = threading.RLock()
# netCDF allows a name 256 bytes.
NAME_BYTES = 240
# Attributes that HDF5 or netCDF keep for themselves, or that xarray would apply on opening.
RESERVED_ATTRS = re.compile(
    "CLASS|NAME|(DIMENSION|REFERENCE)_LIST|_.*|scale_factor|add_offset|missing_value|coordinates|dtype"
)
UNSTORABLE_CHARACTER = re.compile("[\0\ud800-\udfff]")
TIME_UNITS = re.compile(" since |^(day|hour|minute|.*second)s$")
# All else of an encoding describes how the input was stored, and may not suit the output.
TIME_ENCODING = {"units", "calendar"}


def _legal_name(name: Hashable, spaces: bool = True) -> str:
    """Put "_" for what netCDF bars from a name, and cut it to `NAME_BYTES`.

    Without ``spaces``, white space is replaced too.
    """
    text = re.sub(r"[/\0-\x1f\x7f\ud800-\udfff]|^[^\w\x80-\U0010ffff]|\s$", "_", str(name))
    text = normalize("NFC", text if spaces else re.sub(r"\s", "_", text))
    return text.encode()[:NAME_BYTES].decode(errors="ignore") or "_"


def _is_plain_text(value: Any) -> bool:
    return isinstance(value, str) and not UNSTORABLE_CHARACTER.search(value)


def _is_plain_attr(value: Any) -> bool:
    """Whether an attribute is text or a number, or a flat list of either."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    items = list(value) if isinstance(value, np.ndarray) and value.ndim == 1 else items
    if not items or not all(map(np.isscalar, items)):
        return False
    dtype = np.asarray(items).dtype
    return all(map(_is_plain_text, items)) or (dtype.kind in "iuf" and dtype != np.float16)


def _json(value: Any) -> str:
    return json.dumps(
        value,
        skipkeys=True,
        default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item),
    )


def _storable_attrs(attrs: dict[Any, Any], hidden: set[str]) -> tuple[dict[str, Any], list[Any]]:
    """Return attributes that netCDF takes, and [name, name as stored, value] of each change.

    A name that is reserved or in ``hidden`` gets the prefix ``source_``. A value that netCDF cannot
    hold becomes JSON text.
    """
    stored, changes = {}, []
    for name, value in attrs.items():
        key = _legal_name(name)
        key = f"source_{key}" if RESERVED_ATTRS.fullmatch(key) or key in hidden else key
        stored[key] = value if _is_plain_attr(value) else _json(value)
        if key != name or stored[key] is not value:
            changes.append([name, key, value])
    return stored, changes


def _storable_values(variable: xr.Variable) -> Any:
    """Convert labels of a type that netCDF lacks. Returns None if they need no change."""
    dtype: Any = variable.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
    if dtype.kind not in "OU" and isinstance(dtype, np.dtype):
        return variable.values.astype(np.float32) if dtype == np.float16 else None
    labels = np.asarray(variable.values, dtype=object).ravel()
    are_plain = all(map(_is_plain_text, labels)) or all(
        hasattr(label, "calendar") for label in labels
    )
    if are_plain and isinstance(dtype, np.dtype):
        return None
    inferred = pd.Series(labels, dtype=object).infer_objects()
    if isinstance(inferred.dtype, np.dtype) and inferred.dtype.kind != "O":
        return inferred.to_numpy().reshape(variable.shape)
    texts = [
        UNSTORABLE_CHARACTER.sub("?", str(label)) for label in np.where(pd.isna(labels), "", labels)
    ]
    return np.array(texts, dtype=object).reshape(variable.shape)


def _legal_names(dataset: xr.Dataset) -> dict[Hashable, str]:
    """Give each dimension and variable a name that netCDF takes, and that no other has."""
    originals, names = dict.fromkeys([*dataset.dims, *dataset.variables]), dict[Hashable, str]()
    for name in originals:
        # The list of a variable's coordinates is parted by spaces.
        legal = _legal_name(name, spaces=name in dataset.dims or name not in dataset.coords)
        while legal != name and (legal in originals or legal in names.values()):
            legal += "_"
        names[name] = legal
    return names


def _hidden_attrs(variable: xr.Variable, exact: bool) -> set[str]:
    """Name the attributes that would clash with the encoding of times, or be decoded as times."""
    is_time = variable.dtype.kind in "Mm" or "calendar" in variable.encoding
    has_time_units = TIME_UNITS.search(str(variable.attrs.get("units")))
    return TIME_ENCODING if is_time or (exact and has_time_units) else set()


def storable(dataset: xr.Dataset, exact: bool) -> tuple[xr.Dataset, dict[str, Any]]:
    """Respell a Dataset for netCDF. Also returns notes of the changes, which JSON can hold.

    With ``exact``, units such as "months since 1960" are stored under another attribute, so that
    xarray does not decode them on opening. The notes hold three dicts, keyed by stored name:
    ``names`` has the original names, ``labels`` the original labels as JSON, and ``attrs`` a list
    of [name, name as stored, value] for the changed attributes.
    """
    import xarray as xr

    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked)
    names, variables = _legal_names(dataset), {}
    renamed = {legal: name for name, legal in names.items() if legal != name}
    notes: dict[str, Any] = {"names": renamed, "labels": {}, "attrs": {}}
    for name, variable in dataset.variables.items():
        values = _storable_values(variable)
        if values is None:
            values = variable.values
        elif variable.ndim <= 1:
            labels = variable.to_index() if variable.ndim else pd.Index(variable.values[None])
            # A scalar has lost the type of its index, such as that of periods.
            labels = labels if variable.ndim else labels.infer_objects()
            notes["labels"][names[name]] = labels_to_json(labels)
        attrs, changes = _storable_attrs(variable.attrs, _hidden_attrs(variable, exact))
        if changes:
            notes["attrs"][names[name]] = changes
        encoding = {key: variable.encoding[key] for key in TIME_ENCODING & variable.encoding.keys()}
        dims = [names[dim] for dim in variable.dims]
        variables[names[name]] = xr.Variable(dims, values, attrs, encoding)
    stored = xr.Dataset(variables, attrs=_storable_attrs(dataset.attrs, set())[0])
    return stored.set_coords([names[name] for name in dataset.coords]), json.loads(_json(notes))


def restored(dataset: xr.Dataset, notes: dict[str, Any]) -> xr.Dataset:
    """Undo the changes that `storable` noted."""
    for key, text in notes["labels"].items():
        labels, variable = labels_from_json(text).rename(None), dataset[key].variable
        values = labels if variable.ndim else labels.to_numpy().reshape(())
        dataset[key] = variable.dims, values, variable.attrs
    for key, changes in notes["attrs"].items():
        attrs = dataset[key].attrs
        for name, stored_name, value in changes:
            del attrs[stored_name]
            attrs[hashable(name)] = value
    return dataset.rename({key: hashable(name) for key, name in notes["names"].items()})


@contextmanager
def netcdf_draft(path: PathLike) -> Iterator[Path]:
    """As `replacing`, with a message in place of the library's, which names no file or cause."""
    with replacing(path) as draft, NETCDF_LOCK:
        try:
            yield draft
        except (RuntimeError, PermissionError) as error:
            raise OSError(
                f"Cannot write {path} ({error}). Check that the disk has room, or choose another "
                "folder."
            ) from error


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write results whole or not at all, respelling what netCDF would refuse."""
    with netcdf_draft(path) as draft:
        storable(dataset, exact=False)[0].to_netcdf(draft, engine="netcdf4")
