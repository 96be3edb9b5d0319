"""Statistics of a grid over a dask-geopandas frame: one task for each partition of the rows.

A *partition* is one of the GeoDataFrames into which dask splits the rows. Each row is a region, so
each partition gives one chunk of the result along the dimension ``region``.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import xarray as xr

from geocub.accessor import SphericalCubature
from geocub.diagnostics import GeocubWarning
from geocub.support.labels import with_labels


@dataclass(frozen=True, eq=False)
class _Call:
    """A call of an accessor method, to be made on each partition.

    Dask does not look inside it, so a lazy grid stays lazy until a partition needs a part of it.
    """

    method: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def on(self, partition: Any) -> Any:
        """Call the method on one partition. Returns a DataArray or Dataset, which may be lazy."""
        return getattr(SphericalCubature(partition), self.method)(*self.arguments, **self.options)

    def arrays(self, partition: Any) -> dict[Any, Any]:
        """Compute the result for one partition, as a NumPy array for each variable."""
        result, distributed = self.on(partition), sys.modules.get("distributed")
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


def _labels(partition: Any) -> Any:
    return partition.index


def over_partitions(frame: Any, method: str, *arguments: Any, **options: Any) -> Any:
    """Call a method of grids lazily, with one chunk of the result for each partition.

    The frame's index is computed at once, since it labels the result.
    """
    import dask.array as da
    from dask.base import compute
    from dask.delayed import delayed

    call = _Call(method, arguments, {"n_jobs": 1, "progress": False} | options)
    # No rows give the form of the result, and have the grid and the options checked at once.
    with warnings.catch_warnings(action="ignore", category=GeocubWarning):
        empty_result = call.on(frame._meta)
    partitions, shared = frame.to_delayed(), delayed(call, traverse=False)
    labels = compute(*map(delayed(_labels), partitions))
    results = [delayed(_Call.arrays)(shared, partition) for partition in partitions]
    index = index_coords(labels[0].append(list(labels[1:])))
    arrays = {}
    for name, template in _by_region(empty_result).items():
        chunks = [
            da.from_delayed(result[name], (len(rows), *template.shape[1:]), float)
            for result, rows in zip(results, labels, strict=True)
        ]
        coords = {
            key: coord for key, coord in template.coords.items() if "region" not in coord.dims
        }
        array = xr.DataArray(da.concatenate(chunks), coords, template.dims, attrs=template.attrs)
        arrays[name] = array.assign_coords(index)
        arrays[name].name = template.name
    if isinstance(empty_result, xr.DataArray):
        return arrays[None]
    return empty_result.drop_dims("region").assign(arrays)
