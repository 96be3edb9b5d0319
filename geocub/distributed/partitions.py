"""``.sphcub`` on dask-geopandas frames: each partition goes through the ordinary accessor.

Statistics of a grid come back as xarray objects, with a chunk of regions for each partition.
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, Unpack
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from geocub.accessor import SphericalCubature
from geocub.api.base import is_grid, is_kriging
from geocub.api.harmonics import is_coefficients
from geocub.api.integrals import Options
from geocub.diagnostics import GeocubWarning
from geocub.support.arrays import Array
from geocub.support.labels import with_labels


@dataclass(frozen=True, eq=False)
class Call:
    """Dask does not look inside, so a lazy grid stays lazy until a partition needs a part of it."""

    method: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    token: str = field(default_factory=lambda: uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def on(self, partition: Any) -> Any:
        return getattr(SphericalCubature(partition), self.method)(*self.arguments, **self.options)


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


SERIAL = {"n_jobs": 1, "progress": False}
Arguments = ParamSpec("Arguments")


class LazyOptions(Options, total=False):
    column: Hashable
    error: bool


def _like(
    method: Callable[Concatenate[Any, Arguments], Any],
) -> Callable[[Any], Callable[Concatenate[Any, Arguments], Any]]:
    """Show editors and type checkers the arguments of an ordinary method on its lazy form."""

    def give_signature(lazy: Any) -> Any:
        lazy.__signature__ = inspect.signature(method).replace(return_annotation="Any")
        return lazy

    return give_signature


def _row_by_row(partition: Any, call: Call) -> Any:
    if is_grid(result := call.on(partition)):
        raise TypeError(
            f"On a dask frame, {call.method}() takes a function with one value at each point. For "
            "many values, compute() the regions first."
        )
    return result


def _numbered(partition: Any, call: Call, first_row: int) -> Any:
    """Make a call on a partition whose rows start at ``first_row`` of the whole frame."""
    result = call.on(partition)
    result["feature"] += first_row
    return result


def _row_after(first_row: int, partition: Any) -> int:
    return first_row + len(partition)


class PartitionedCubature:
    """Lazy forms of the accessor's methods, with the same options and the same results.

    Dask supplies the parallelism, so ``n_jobs`` defaults to 1 and ``progress`` to False.
    Warnings come from the workers, once for each partition.
    """

    def __init__(self, frame: Any) -> None:
        self._geometry = frame.geometry if frame.ndim == 2 else frame

    def _one_for_each_row(self, call: Call) -> Any:
        """Dask pairs a mapped result with its frame by position, and any other by its index."""
        # No rows give the columns and their types, and have the options checked at once.
        meta = _row_by_row(self._geometry._meta, call)
        return self._geometry.map_partitions(_row_by_row, call, meta=meta, enforce_metadata=False)

    def _many_for_each_row(self, call: Call) -> Any:
        import dask.dataframe as dd
        from dask.delayed import delayed

        geometry, shared = self._geometry.optimize(), delayed(call, traverse=False)
        meta, results = call.on(geometry._meta), []
        first_row: Any = 0
        for partition in geometry.to_delayed():
            results.append(delayed(_numbered)(partition, shared, first_row))
            first_row = delayed(_row_after)(first_row, partition)
        divisions = geometry.divisions if geometry.known_divisions else None
        return dd.from_delayed(results, meta=meta, divisions=divisions, verify_meta=False)

    def _integral(self, method: str, data: Any, options: Mapping[str, Any]) -> Any:
        if is_coefficients(data):
            raise TypeError("For harmonic coefficients, compute() the regions first.")
        if is_grid(data):
            return self._of_grid(method, (data,), options)
        if not callable(data) or is_kriging(data):
            raise TypeError(
                f"On a dask frame, {method}() takes a callable or an xarray grid, not "
                f"{type(data).__name__}. For stations, compute() the regions first."
            )
        return self._one_for_each_row(Call(method, (data,), {**SERIAL, **options}))

    def _of_grid(self, method: str, arguments: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
        from geocub.distributed.partitions import over_partitions

        return over_partitions(self._geometry, Call(method, arguments, {**SERIAL, **options}))

    @_like(SphericalCubature.rule)
    def rule(self, n: int, **options: Any) -> Any:
        """A lazy `SphericalCubature.rule`; ``feature`` counts rows across all partitions."""
        return self._many_for_each_row(Call("rule", (n,), SERIAL | options))

    @_like(SphericalCubature.area)
    def area(self, **options: Any) -> Any:
        """A lazy `SphericalCubature.area`."""
        return self._one_for_each_row(Call("area", (), options))

    @_like(SphericalCubature.centroid)
    def centroid(self, **options: Any) -> Any:
        """A lazy `SphericalCubature.centroid`."""
        return self._one_for_each_row(Call("centroid", (), SERIAL | options))

    @_like(SphericalCubature.triangles)
    def triangles(self, **options: Any) -> Any:
        """A lazy `SphericalCubature.triangles`."""
        return self._many_for_each_row(Call("triangles", (), options))

    def integrate(self, data: Any, **options: Unpack[LazyOptions]) -> Any:
        """A lazy `SphericalCubature.integrate` of a callable, a fit or a grid."""
        return self._integral("integrate", data, options)

    def mean(self, data: Any, **options: Unpack[LazyOptions]) -> Any:
        """A lazy `SphericalCubature.mean` of a callable, a fit or a grid."""
        return self._integral("mean", data, options)

    # The ordinary methods have overloads, from which a type checker would take only the first.
    _like(SphericalCubature.integrate)(integrate)
    _like(SphericalCubature.mean)(mean)

    @_like(SphericalCubature.coverage)
    def coverage(self, grid: Any, **options: Any) -> Any:
        """A lazy `SphericalCubature.coverage`."""
        return self._of_grid("coverage", (grid,), options)

    @_like(SphericalCubature.stats)
    def stats(self, grid: Any, *stats: Any, **options: Any) -> Any:
        """A lazy `SphericalCubature.stats`."""
        return self._of_grid("stats", (grid, *stats), options)

    @_like(SphericalCubature.fractions)
    def fractions(self, grid: Any, **options: Any) -> Any:
        """A lazy `SphericalCubature.fractions`, which needs ``bins`` to know its shape."""
        if options.get("bins") is None:
            raise ValueError(
                "On a dask frame, fractions() needs bins=, such as range(1, 13) for the classes 1 "
                "to 11. Or compute() the regions first."
            )
        return self._of_grid("fractions", (grid,), options)


def register() -> None:
    """Add ``.sphcub`` to the frames and series of dask-geopandas."""
    import dask_geopandas

    for kind in dask_geopandas.GeoDataFrame, dask_geopandas.GeoSeries:
        kind.sphcub = property(PartitionedCubature)
