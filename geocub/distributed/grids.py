"""Statistics of a grid over a dask-geopandas frame, with a chunk of regions for each partition."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import GeocubWarning
from geocub.distributed.calls import Call
from geocub.support.arrays import Array
from geocub.support.labels import with_labels


def _rows(partition: Any) -> "pd.Series[int]":
    """Hash each row's label and geometry, on the partition's index."""
    return pd.util.hash_pandas_object(partition.to_wkb(), categorize=False)


def _arrays(call: Call, partition: Any, hashes: Array) -> dict[Any, Any]:
    """Compute one partition's result, as a NumPy array for each variable.

    A shuffle may order the rows anew in each run, so they are put in the order of the ``hashes``
    from the run that gave the labels.
    """
    found = _rows(partition).to_numpy()
    if not np.array_equal(np.sort(found), np.sort(hashes)):
        raise ValueError("The frame's rows differ from run to run. Use persist() on it first.")
    order = np.argsort(found, kind="stable")[np.argsort(np.argsort(hashes, kind="stable"))]
    result, distributed = call.on(partition.iloc[order]), sys.modules.get("distributed")
    if distributed is not None and _holds_futures(result):
        with distributed.worker_client() as client:
            result = client.compute(result).result()
    else:
        result = result.compute(scheduler="synchronous")
    return {name: array.data for name, array in _by_region(result).items()}


def _holds_futures(result: Any) -> bool:
    from distributed import futures_of

    return result.__dask_graph__() is not None and bool(futures_of(result))


def _by_region(result: xr.DataArray | xr.Dataset) -> dict[Any, xr.DataArray]:
    """Map names to the variables that have the dimension ``region``. A DataArray's key is None."""
    if isinstance(result, xr.DataArray):
        return {None: result}
    return {name: array for name, array in result.data_vars.items() if "region" in array.dims}


def over_partitions(geometry: Any, call: Call) -> Any:
    """Make a call lazily. The index is computed at once, since it labels the result."""
    import dask.array as da
    from dask.base import compute
    from dask.delayed import delayed

    # No rows give the form of the result, and have the grid and the options checked at once.
    with warnings.catch_warnings(action="ignore", category=GeocubWarning):
        empty_result = call.on(geometry._meta.reset_index(drop=True)).drop_vars("region")
    partitions, shared = geometry.to_delayed(), delayed(call, traverse=False)
    rows = compute(*map(delayed(_rows), partitions))
    results = [
        delayed(_arrays)(shared, partition, hashes.to_numpy())
        for partition, hashes in zip(partitions, rows, strict=True)
    ]
    labels, arrays = pd.concat(rows).index, {}
    for name, template in _by_region(empty_result).items():
        chunks = [
            da.from_delayed(result[name], (len(hashes), *template.shape[1:]), float)
            for result, hashes in zip(results, rows, strict=True)
        ]
        values = da.concatenate(chunks)
        arrays[name] = xr.DataArray(values, template.coords, template.dims, attrs=template.attrs)
        arrays[name].name = template.name
    if isinstance(empty_result, xr.DataArray):
        return with_labels(arrays[None], labels)
    return with_labels(empty_result.drop_dims("region").assign(arrays), labels)
