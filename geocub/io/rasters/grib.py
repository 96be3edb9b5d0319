"""Every message of a GRIB file in one Dataset, each where ecCodes says that it lies.

A *message* holds one slice of one variable, with its own grid and scanning order (WMO FM 92, flag
table 3.4). cfgrib gives a variable the grid of its first message, takes the values for rows from
west to east, and keeps one message for each time, level and member. So it is handed messages in
rows, sorted into variables for which all that holds. It also opens together only variables that
share their coordinates, which 2 m temperature and 10 m wind do not. The rest are joined here.
"""

import os
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import DataWarning, warn
from geocub.support.arrays import Array

# The keys that number a parameter, in each edition.
PARAMETER_KEYS = {
    1: ["table2Version", "indicatorOfParameter"],
    2: ["discipline", "parameterCategory", "parameterNumber"],
}
# Keys that may tell apart messages of one parameter, time, level and member.
LAYER_KEYS = ["topLevel", "bottomLevel", "scaledValueOfSecondFixedSurface"]
TELLING_KEYS = ["stepRange", *LAYER_KEYS, "percentileValue", "derivedForecast"]
TELLING_KEYS += ["probabilityType", "lowerLimit", "upperLimit"]
# ecCodes lays these grids out towards +x and +y, whatever their scanning order.
ONE_WAY_GRIDS = ("lambert", "lambert_lam", "polar_stereographic", "mercator")


def _values_in_rows(message: Any) -> Array:
    """Return a message's values row by row, with every row in the direction of the first."""
    by_column, alternating = map(message.get, ("jPointsAreConsecutive", "alternativeRowScanning"))
    if not (by_column or alternating):
        return np.asarray(message["values"])
    lines = np.reshape(message["values"], (message["Nx" if by_column else "Ny"], -1))
    if alternating:
        lines[1::2] = lines[1::2, ::-1]
    return (lines.T if by_column else lines).ravel()


def _places_in_rows(message: Any, key: str) -> Array:
    """Return the "latitudes" or "longitudes" that go with `_values_in_rows`."""
    if message.get("jPointsAreConsecutive"):  # ecCodes heeds this on some kinds of grid only.
        message = message.from_message(message)
        message["jPointsAreConsecutive"] = 0
    return np.ravel(message[key])


# What cfgrib gets for these keys, in place of what the message says.
IN_ROWS = {
    "values": _values_in_rows,
    "alternativeRowScanning": lambda message: 0,
    "latitudes": lambda message: _places_in_rows(message, "latitudes"),
    "longitudes": lambda message: _places_in_rows(message, "longitudes"),
    "distinctLatitudes": lambda message: _places_in_rows(message, "latitudes")[:: message["Nx"]],
    "distinctLongitudes": lambda message: _places_in_rows(message, "longitudes")[: message["Nx"]],
    # By this key cfgrib caches coordinates, for its other callers too.
    "md5GridSection": lambda message: message["md5GridSection"] + " in rows",
}


@dataclass(frozen=True)
class _Messages(Mapping[Any, Any]):
    """Some messages of a file, by their offsets. Each is read when cfgrib asks for it."""

    path: str
    offsets: tuple[Any, ...]

    def __getitem__(self, offset: Any) -> Any:
        from cfgrib.messages import ComputedKeysAdapter, FileStream

        message = FileStream(self.path, errors="raise")[offset]
        getters = {key: (lambda _, get=get: get(message), None) for key, get in IN_ROWS.items()}
        return ComputedKeysAdapter(message, getters)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def _check_scanning(message: Any) -> None:
    """Refuse a scanning order for which ecCodes gives the wrong places."""
    kind, mode = message["gridType"], message.get("scanningMode", 0)
    westward, northward, by_column, alternating = (mode & bit for bit in (128, 64, 32, 16))
    along = f"{'latitude' if by_column else 'longitude'}Of{{}}GridPoint".format
    if kind in ONE_WAY_GRIDS and (westward or not northward):
        layout = "is scanned towards -x or -y"
    elif kind.startswith("reduced") and (westward or by_column or alternating):
        layout = "is not scanned in rows from west to east"
    elif mode & 15 and message["edition"] == 2:
        layout = "is staggered"
    elif alternating and message.get(along("First"), 0) == message.get(along("Last")):
        layout = "alternates and ends on the side where it began"
    else:
        return
    raise ValueError(
        f"its {kind} grid {layout} (scanning mode {mode}), and ecCodes would misplace the values. "
        "Convert it to netCDF or GeoTIFF with a program that reads this order"
    )


def _grid_digest(message: Any) -> str:
    """Make a text that is equal for messages whose values lie at the same places."""
    digest = sha256()
    with suppress(KeyError):  # ecCodes gives no places for spherical harmonics, for one.
        for key in "latitudes", "longitudes":
            digest.update(_places_in_rows(message, key).tobytes())
        return digest.hexdigest()
    return str(message.get("md5GridSection"))


def _span(message: Any) -> int:
    """Return the length of the time that a message covers, or 0 if it runs from the start."""
    start, end = message["startStep:int"], message["endStep:int"]
    return int(start and end - start)


def _parameter_numbers(message: Any) -> tuple[int, ...]:
    """Return the numbers of a parameter that ecCodes has no name for. Others have none."""
    keys = PARAMETER_KEYS[message["edition"]] if message["shortName"] == "unknown" else []
    return tuple(message[f"{key}:int"] for key in keys)


def _inventory(stream: Any, keys: list[str], wanted: dict[str, Any]) -> pd.DataFrame:
    """Tabulate what tells apart the messages that pass the filter ``wanted``, with offsets."""
    from cfgrib import COMPUTED_KEYS
    from cfgrib.messages import FieldsetIndex

    keys = sorted({*keys, *wanted, *TELLING_KEYS, "md5GridSection"})
    # Sums from the start of a forecast are one variable, and so are those of one length.
    computed = COMPUTED_KEYS | {"stepRange": (_span, None), "numbers": (_parameter_numbers, None)}
    index = FieldsetIndex.from_fieldset(stream, keys, computed).subindex(wanted)
    rows = [(*header, offset) for header, offsets in index.iter_index() for offset in offsets]
    table = pd.DataFrame(rows, columns=[*keys, "offset"], dtype=object)
    for key in LAYER_KEYS:  # The first layer of each level stays in one variable, however thick.
        table[key] = table.groupby("level:float", sort=False)[key].transform(
            lambda ends: pd.factorize(ends)[0]
        )
    grids = dict(zip(table["md5GridSection"], table["offset"], strict=True))
    for section, offset in grids.items():
        _check_scanning(message := stream[offset])
        grids[section] = _grid_digest(message) if len(grids) > 1 else ""
    return table.assign(grid=table["md5GridSection"].map(grids))


def _told_apart(stream: Any, table: pd.DataFrame, dims: list[str]) -> list[pd.DataFrame]:
    """Split one parameter's messages into variables with one grid, and no two at equal ``dims``."""
    clashes = table.duplicated(dims).sum()
    telling = (key for key in TELLING_KEYS if table.duplicated([*dims, key]).sum() < clashes)
    if key := "grid" if table["grid"].nunique() > 1 else next(telling, None):
        parts = table.groupby(key, sort=False)
        return [variable for _, part in parts for variable in _told_apart(stream, part, dims)]
    if not clashes:
        return [table]
    from eccodes import codes_get_message

    # A message that is repeated byte for byte says nothing new.
    messages = map(stream.__getitem__, table["offset"])
    digests = [sha256(codes_get_message(message.codes_id)).digest() for message in messages]
    table = table[~pd.Index(digests).duplicated()]
    turn = table.groupby(dims, sort=False).cumcount()
    return [part.assign(by_order=bool(turn.any())) for _, part in table.groupby(turn)]


def _free_name(name: Hashable, taken: set[Hashable], suffix: str = "") -> Hashable:
    """Return the name itself, or else the first of name_suffix, name_2, ... that is not taken."""
    named = [name, f"{name}_{suffix}"] if suffix else [name]
    return next(new for new in chain(named, (f"{name}_{k}" for k in count(2))) if new not in taken)


def _joined(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join Datasets without reading or aligning their values.

    A scalar coordinate that they do not all share, such as the height, becomes an attribute of its
    variables. Any other coordinate or variable whose name is taken gets a suffix.
    """
    shared = {
        name
        for name, coordinate in datasets[0].coords.variables.items()
        if all(name in other and coordinate.equals(other.variables[name]) for other in datasets)
    }
    joined = xr.Dataset(attrs=datasets[0].attrs)
    for dataset in datasets:
        scalars = {
            name: coordinate.item() if coordinate.dtype.kind in "iuf" else str(coordinate.values)
            for name, coordinate in dataset.coords.items()
            if not coordinate.ndim and name not in shared
        }
        dataset = dataset.drop_vars(scalars)
        # Dimensions come first, since a renamed one sets the coordinates along it apart too.
        for name in dict.fromkeys([*dataset.dims, *dataset.variables]):
            taken = {*joined.variables, *joined.dims}
            if name not in taken:
                continue
            ours, theirs = dataset[name], joined[name]
            if name in dataset.data_vars or not ours.variable.equals(theirs.variable):
                level = ours.attrs.get("GRIB_typeOfLevel", "")
                dataset = dataset.rename({name: _free_name(name, {*taken, *dataset}, level)})
        for name in dataset.data_vars:
            dataset.variables[name].attrs |= scalars
            dataset.variables[name].encoding["coordinates"] = " ".join(map(str, dataset.coords))
        joined = joined.merge(dataset, compat="override", join="exact")
    return joined


def _open_messages(path: str, table: pd.DataFrame, options: dict[str, Any]) -> xr.Dataset:
    messages: Any = _Messages(path, tuple(table["offset"]))
    dataset = xr.open_dataset(messages, **options)
    for part in dataset, *dataset.data_vars.values():
        part.encoding["source"] = os.path.relpath(path)
    return dataset


def _open_apart(
    path: str, parameters: list[list[pd.DataFrame]], options: dict[str, Any]
) -> xr.Dataset:
    """Open each variable of each parameter alone, name it, and join them all."""
    from cfgrib.xarray_store import merge_datasets

    by_level: dict[Any, list[xr.Dataset]] = {}
    unsure = []
    for variables in sorted(parameters, key=lambda tables: tables[0]["paramId"].iloc[0]):
        keys = [*options.get("read_keys", ()), *(TELLING_KEYS if len(variables) > 1 else ())]
        for number, table in enumerate(variables, 1):
            dataset = _open_messages(path, table, options | {"squeeze": False, "read_keys": keys})
            first = table.iloc[0]
            for old in list(dataset.data_vars):
                name = "_".join(map(str, ["parameter", *first["numbers"]]))
                name = (name if first["numbers"] else str(old)) + f"_{number}" * (number > 1)
                level = by_level.setdefault((first["numbers"], first["typeOfLevel"]), [])
                level.append(dataset.rename({old: name}))
                unsure += [name] if first.get("by_order") else []
    if unsure:
        warn(
            DataWarning(
                f"{path} has several messages for one parameter, time and level. They became "
                f"{unsure} in the order of the file. To choose by a key, give open_grid "
                "filter_by_keys, or split the file with grib_copy."
            )
        )
    exactly = {"join": "exact", "compat": "no_conflicts", "combine_attrs": "identical"}
    merged = [part for key in sorted(by_level) for part in merge_datasets(by_level[key], **exactly)]
    return _joined([part.squeeze() for part in merged] if options.get("squeeze", True) else merged)


def open_grib(path: Path, options: dict[str, Any]) -> xr.Dataset:
    """Open a GRIB file lazily with xarray's ``options``, and write no index beside it."""
    import cfgrib
    from cfgrib.dataset import ALL_HEADER_DIMS, DATA_ATTRIBUTES_KEYS, GLOBAL_ATTRIBUTES_KEYS
    from eccodes import CodesInternalError

    # By default cfgrib only logs the messages and variables that it skips.
    options = {"errors": "raise"} | options | options.get("backend_kwargs", {})
    wanted = options.get("filter_by_keys", {})
    for key in "backend_kwargs", "filter_by_keys", "indexpath":
        options.pop(key, None)
    dims = [*ALL_HEADER_DIMS, *options.get("time_dims", ("time", "step"))]
    alike = [*GLOBAL_ATTRIBUTES_KEYS, *DATA_ATTRIBUTES_KEYS, "numbers"]
    alike = [key for key in alike if key not in options.get("ignore_keys", ())]
    stream = cfgrib.FileStream(str(path), errors="raise")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In a future version of xarray", FutureWarning)
        try:
            table = _inventory(stream, [*alike, *dims], wanted)
            groups = table.groupby(alike, sort=False)
            parameters = [_told_apart(stream, messages, dims) for _, messages in groups]
            if all(len(variables) == 1 for variables in parameters) and not any(table["numbers"]):
                with suppress(cfgrib.DatasetBuildError):
                    return _open_messages(str(path), table, options)
            return _open_apart(str(path), parameters, options)
        except (CodesInternalError, EOFError) as error:
            raise OSError(error) from error
