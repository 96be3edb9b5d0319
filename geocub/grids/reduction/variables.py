"""Reducing each variable of a DataArray or Dataset, on whichever grid it lies, to labelled results.

Statistics arrive as plain arrays of shape (statistics, extra dimensions..., regions), and leave as
xarray objects with dimensions, coordinates and attributes. A ``reading`` holds the grids that were
found in the data, each with its variables, and the error for each variable that lies on none.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import DataWarning, message_of, warn
from geocub.grids.overlap.zones import Overlaps
from geocub.grids.reading.choice import NoCoordinatesError
from geocub.grids.reading.encoded import EncodedVariable, encoded_variable, variable_of
from geocub.grids.reading.grid import ParsedGrid, ParsedGrids, support_names
from geocub.grids.reading.roles import bounds_names
from geocub.grids.reading.source import GridOptions, GridSource, text_attribute
from geocub.grids.reduction.finalizer import Finalizer, RegionStatistics, check_result
from geocub.grids.reduction.lazy import reduce_lazily
from geocub.grids.reduction.metadata import grid_coords, kept_attrs, result_attrs, without_dangling
from geocub.grids.reduction.requests import StatisticsRequest
from geocub.grids.reduction.streaming import extra_sizes, reduce_streaming
from geocub.support.labels import with_labels
from geocub.support.parallel import Runner

VERTICAL_NAMES = ("lev", "ilev", "level", "plev", "depth", "height", "bottom_top", "soil_layers")


@dataclass(frozen=True)
class Weighting:
    """The data's horizontal dimensions, and any weights that lie on the same cells."""

    dims: tuple[Hashable, ...]
    # The units of area; None if weights multiply the areas.
    units: str | None
    weights: EncodedVariable | None = None
    # The coordinates of the weights along their extra dimensions.
    coords: xr.Coordinates | None = None

    def for_data(self, data: xr.DataArray) -> "Weighting":
        """Let weights from a raster of one band serve every band of the data."""
        weights, coords = self.weights, self.coords
        if weights is None or coords is None or "band" not in data.dims:
            return self
        if weights.variable.sizes.get("band") != 1:
            return self
        weights = replace(weights, variable=weights.variable.isel(band=0))
        coords = coords.to_dataset().drop_dims("band", errors="ignore").coords
        return replace(self, weights=weights, coords=coords)


def joint_coords(
    request: StatisticsRequest, data: xr.DataArray, weighting: Weighting
) -> xr.Coordinates:
    """Return the coordinates that a result keeps, and check the weights' against the data's."""
    for name in ("region", "category") if request.kind == "fractions" else ("region",):
        if name in data.dims:
            raise ValueError(f"The data already have a dimension {name!r}. Rename it first.")
    # A band that has become a variable has its name as a coordinate too.
    own_band = (
        ["band"] if "band" in data.coords and data["band"].values.tolist() == data.name else []
    )
    coords = data.drop_vars([*grid_coords(data, weighting.dims), *own_band]).coords
    if weighting.weights is None or weighting.coords is None:
        return coords
    try:
        xr.align(data, xr.Dataset(coords=weighting.coords), join="exact", copy=False)
        sizes = weighting.weights.variable.sizes
        if any(data.sizes.get(dim, size) != size for dim, size in sizes.items()):
            raise ValueError(f"the sizes are {dict(sizes)} and {dict(data.sizes)}")
    except ValueError as error:
        raise ValueError(
            f"The weights and the data differ along an extra dimension ({error}). Give "
            "them the same labels, with weights.sel() or reindex_like()."
        ) from error
    # As in xarray's arithmetic, a dimension of the weights overrides a scalar of the same name.
    scalars = [name for name in coords if name in sizes and name not in data.dims]
    return weighting.coords.assign(coords.to_dataset().drop_vars(scalars).coords)


def _categories(
    request: StatisticsRequest, statistics: RegionStatistics, data: xr.DataArray
) -> dict[str, object]:
    """Make the coordinates along ``category``: the edges of the bins, or the values that occur."""
    if request.bins is not None:
        return {"category": list(request.bins[:-1]), "upper": ("category", list(request.bins[1:]))}
    values = np.asarray(statistics.categories)
    whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
    kind = bool if data.dtype.kind == "b" else int if whole else float
    if kind is float and (values == values.astype(data.dtype)).all():
        values = values.astype(data.dtype).astype(str)  # 0.1 and not 0.10000000149.
    return {"category": values.astype(kind)}


def labelled(
    request: StatisticsRequest,
    outcome: RegionStatistics,
    data: xr.DataArray,
    weighting: Weighting,
    extra: Sequence[Hashable],
) -> dict[str, xr.DataArray]:
    """Wrap each statistic of one variable as a DataArray along ``region`` and ``extra``."""
    values, dims = outcome.values, (*extra, "region")
    if request.kind == "fractions":
        values = values if outcome.categories is None else values[:-1]
        shares = xr.DataArray(values, dims=("category", *dims)).transpose("region", ..., "category")
        arrays = [shares.assign_coords(_categories(request, outcome, data))]
    else:
        arrays = [
            xr.DataArray(statistic, dims=dims).transpose("region", ...) for statistic in values
        ]
    coords = joint_coords(request, data, weighting)
    if request.kind == "stats" and (taken := {*request.names} & {*coords}):
        raise ValueError(f"The grid has a label {min(taken)!r}, like the statistic. Rename it.")
    results = {}
    for name, array in zip(request.names, arrays, strict=True):
        array.name, array.attrs = data.name, result_attrs(name, data, weighting.units)
        results[name] = array.assign_coords(coords)
    return results


def _is_horizontal(data: xr.Dataset, dim: Hashable) -> bool:
    """Tell whether a dimension could be horizontal: nothing marks it as time or as height."""
    axis = data.variables.get(dim, xr.Variable((), 0))
    source = GridSource(axis, data.variables, frozenset(), {}, GridOptions())
    vertical = text_attribute(axis, "positive") or text_attribute(axis, "axis").upper() == "Z"
    return not (source.is_time(dim) or vertical or str(dim).lower().startswith(VERTICAL_NAMES))


def _warn_of_others(
    data: xr.Dataset, result: xr.Dataset, reading: ParsedGrids, done: set[Hashable]
) -> None:
    """Warn of variables that could be fields, but were dropped or came back unreduced."""
    extra = {
        dim
        for variable in result.data_vars.values()
        if "region" in variable.dims
        for dim in variable.dims
    }
    passed = done | support_names(data.variables)
    passed |= {name for grid in reading.grids for name in grid.coordinates}
    on_grids = {name for grid in reading.grids for name in grid.fields}
    causes: dict[tuple[str, str], list[Hashable]] = {}
    for name in (name for name in data.data_vars if name not in passed):
        field, error = data.variables[name], reading.failures.get(name)
        cause = "They have no longitude and latitude." if error else "They are no numbers."
        if error is not None and not isinstance(error, NoCoordinatesError):
            cause = message_of(error)
        elif name in result:
            if not (error and any(_is_horizontal(data, d) for d in set(field.dims) - extra)):
                continue
        elif name not in on_grids and sum(size > 2 for size in field.shape) < 2:
            continue  # Such as the Gaussian weights of the latitudes.
        fate = "Did not reduce" if name in result else "Left out"
        causes.setdefault((fate, cause), []).append(name)
    for (fate, cause), names in causes.items():
        warn(DataWarning(f"{fate} the variables {names}. " + cause))


def assembled(
    request: StatisticsRequest,
    data: xr.DataArray | xr.Dataset,
    reading: ParsedGrids,
    results: Mapping[Hashable, dict[str, xr.DataArray]],
) -> xr.DataArray | xr.Dataset:
    """Put each variable's statistics into one DataArray or Dataset, like the data.

    A Dataset keeps the variables that lie on no grid.
    """
    several = request.kind == "stats"
    if isinstance(data, xr.DataArray):
        statistics = results[data.name]
        return (
            without_dangling(xr.Dataset(statistics))
            if several
            else without_dangling(statistics[request.kind])
        )
    dims = {dim for grid in reading.grids for dim in grid.cells.dims}
    if not results:
        raise ValueError(f"No variable of the Dataset holds numbers along {tuple(dims)}.")
    if "region" in data.dims:
        raise ValueError("The data already have a dimension 'region'. Rename it first.")
    rest = data.drop_dims(dims)
    # Of the variables that describe others, only the bounds of what is left still do.
    spent = support_names(data.variables) - bounds_names(rest.variables) | {"region"}
    rest = rest.drop_vars(spent, errors="ignore")
    named = {
        f"{name}_{statistic}" if several else name: array
        for name in data.data_vars
        for statistic, array in results.get(name, {}).items()
    }
    if taken := [name for name in named if name in rest.variables]:
        raise ValueError(f"The Dataset already has the variables {taken}. Rename them first.")
    result = rest.assign(named)
    result.attrs = kept_attrs(data.attrs)
    _warn_of_others(data, result, reading, set(results))
    return without_dangling(result)


# Given a grid, returns its weighting and its overlaps with one group of regions after another.
OverlapSource: TypeAlias = Callable[[ParsedGrid], tuple[Weighting, Iterator[Overlaps]]]


def _is_lazy(fields: Sequence[EncodedVariable]) -> bool:
    return any(field.variable.chunks is not None for field in fields)


def _reduce_variable(
    request: StatisticsRequest,
    overlaps: Overlaps,
    weighting: Weighting,
    fields: Sequence[EncodedVariable],
    runner: Runner,
) -> RegionStatistics:
    """Reduce ``fields``, a variable and then any weights: lazily if either is a dask array."""
    request = request.for_values(fields[0].variable)
    job = Finalizer.of(request, overlaps), overlaps.table, weighting.dims, fields
    if _is_lazy(fields):
        return reduce_lazily(*job)
    return reduce_streaming(*job, runner)


def reduce_variables(
    request: StatisticsRequest,
    data: Any,
    reading: ParsedGrids,
    labels: pd.Index,
    weigh: OverlapSource,
    runner: Runner,
) -> Any:
    """Compute the statistics of every variable, labelled and in the form of the data.

    ``reading`` holds the grids of ``data``, with the names of the variables on each. In the result,
    the dimension ``region``, with these ``labels``, takes the place of the horizontal dimensions.

    ``weigh`` finds a grid's weighting and overlaps. If it raises ValueError, that grid's variables
    are left out with a warning, unless no grid is left.
    """
    outcomes: dict[Hashable, list[RegionStatistics]] = {}
    settings, refusals, size = {}, {}, 0
    for number, grid in enumerate(reading.grids):
        if number and set(grid.fields) <= set(grid.coordinates):
            continue
        try:
            grid_weighting, groups = weigh(grid)
            groups = chain([next(groups)], groups)
        except ValueError as error:
            refusals[number] = error
            continue
        grid.announce()
        fields = {}
        for name in grid.fields:
            variable = variable_of(data, name)
            weighting = grid_weighting.for_data(variable)
            joint_coords(request, variable, weighting)  # Raises for a mismatch before any work.
            fields[name] = [encoded_variable(variable), *filter(None, [weighting.weights])]
            settings[name] = variable, weighting, list(extra_sizes(fields[name], weighting.dims))
            if not _is_lazy(fields[name]):
                slices = prod(extra_sizes(fields[name], weighting.dims).values())
                size += request.count * slices * len(labels)
        check_result(size, "Take fewer steps or variables at a time, or chunk() the grid.")
        for overlaps in groups:
            for name, inputs in fields.items():
                statistics = _reduce_variable(request, overlaps, grid_weighting, inputs, runner)
                outcomes.setdefault(name, []).append(statistics)
    if refusals and not outcomes:
        raise next(iter(refusals.values()))
    # All variables and groups of regions get the same categories, and then the groups are joined.
    aligned, results = iter(RegionStatistics.aligned(list(chain(*outcomes.values())))), {}
    for name in outcomes:
        parts = [next(aligned) for _ in outcomes[name]]
        if len(parts) > 1:
            parts[0] = replace(
                parts[0], values=np.concatenate([part.values for part in parts], axis=-1)
            )
        results[name] = labelled(request, parts[0], *settings[name])
    failures = {
        name: failure
        for number, failure in refusals.items()
        for name in reading.grids[number].fields
    }
    reading = replace(reading, failures=reading.failures | failures)
    return with_labels(assembled(request, data, reading, results), labels)
