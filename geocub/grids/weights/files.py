"""The netCDF form of saved grid weights, which docs/files.md describes.

Listed cells and runs are both sorted by region. The areas of the cells in runs are stored for
rectangular *blocks* of the grid, each as the product of two *factors*, with shapes (rows, rank) and
(columns, rank).
"""

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod

import numpy as np
import pyproj
import xarray as xr

from geocub.geometry.crs import globe_of
from geocub.grids.cells import Cells
from geocub.grids.overlap.coverage_table import CellAreaFactors, CellRuns, CoverageTable
from geocub.grids.overlap.zones import Overlaps
from geocub.grids.reading.source import GridOptions
from geocub.io.labels import labels_from_json, labels_to_json
from geocub.io.paths import PathLike
from geocub.io.saved import SavedFormat, load_dataset, save_dataset, variables_of
from geocub.support.arrays import Array, offsets_of

# The names in the file of the fields of a `CellRuns`: cell, count, area and weight, and then of the
# offset at which each region's entries start.
LISTED = "cell", "share", "area", "weight", "start"
RUNS = "run_cell", "run_length", "run_area", "run_weight", "run_start"
# The prefix of the grid's own coordinates, which keeps them apart from the names above.
COORD = "coord_"


@dataclass(frozen=True)
class StoredWeights:
    """All that a `GridWeights` holds: overlaps, the user's options, and the grid's coordinates."""

    overlaps: Overlaps
    options: GridOptions
    coords: dict[Hashable, xr.Variable]


def _run_arrays(runs: CellRuns, names: tuple[str, ...], regions: int) -> dict[str, Array | None]:
    starts = np.searchsorted(runs.region, np.arange(regions + 1))
    return dict(zip(names, (runs.cell, runs.count, runs.area, runs.weight, starts), strict=True))


def save_overlaps(saved: StoredWeights, path: PathLike) -> None:
    """Write grid weights to a netCDF file, whole or not at all."""
    overlaps, options = saved.overlaps, saved.options
    cells, table, count = overlaps.cells, overlaps.table, len(overlaps.areas)
    arrays = _run_arrays(table.listed, LISTED, count) | _run_arrays(table.runs, RUNS, count)
    arrays |= {"region_area": overlaps.areas, "region_scale": overlaps.scales}
    arrays |= {"x": cells.x, "y": cells.y, "x_bounds": cells.x_bounds, "y_bounds": cells.y_bounds}
    if table.sizes:
        blocks = [
            (block.top, block.left, len(block.rows), *block.columns.shape) for block in table.sizes
        ]
        factors = [
            factor.ravel() for block in table.sizes for factor in (block.rows, block.columns)
        ]
        arrays |= {"blocks": np.array(blocks), "factors": np.concatenate(factors)}
    variables = variables_of(arrays)
    for name, coordinate in saved.coords.items():
        dims = [f"{COORD}{dim}_" for dim in coordinate.dims]
        plain = {COORD + k: v for k, v in coordinate.attrs.items() if isinstance(v, str | float)}
        variables[f"{COORD}{name}"] = dims, coordinate.values, plain
    attrs = {
        "labels": labels_to_json(overlaps.labels),
        "units": overlaps.units,
        "dims": [str(dim) for dim in cells.dims],
        "crs": cells.globe.crs.to_wkt(),
        "crs_given": int(options.crs is not None),
    }
    if options.axes is not None:
        attrs["axes_given"] = [str(name) for name in options.axes]
    save_dataset(xr.Dataset(variables, attrs=attrs), path, FORMAT)


def _read_runs(saved: xr.Dataset, names: tuple[str, ...], regions: int, cells: int) -> CellRuns:
    cell, area, starts = (saved[names[k]].values for k in (0, 2, 4))
    count = saved[names[1]].values if names[1] in saved else np.full(len(cell), np.nan)
    region = np.repeat(np.arange(regions), np.diff(starts))
    if not len(region) == len(cell) == len(area) or ((cell < 0) | (cell >= cells)).any():
        raise ValueError("The overlaps do not fit the regions and the grid.")
    weight = saved[names[3]].values if names[3] in saved else None
    return CellRuns(region, cell.astype(np.intp), count, area, weight)


def _read_area_factors(saved: xr.Dataset) -> tuple[CellAreaFactors, ...]:
    if "blocks" not in saved:
        return ()
    blocks = saved["blocks"].values
    ends = offsets_of((blocks[:, 2:4] * blocks[:, 4:]).ravel())[1:-1]
    factors = iter(np.split(saved["factors"].values, ends))
    return tuple(
        CellAreaFactors(
            top, left, next(factors).reshape(height, rank), next(factors).reshape(width, rank)
        )
        for top, left, height, width, rank in blocks.tolist()
    )


def _coords(saved: xr.Dataset, cells: Cells) -> dict[Hashable, xr.Variable]:
    """Restore the grid's coordinates. Files without them get the axes of their cells."""
    coords: dict[Hashable, xr.Variable] = {
        str(name).removeprefix(COORD): xr.Variable(
            [str(dim).removeprefix(COORD)[:-1] for dim in variable.dims],
            variable.values,
            {key.removeprefix(COORD): value for key, value in variable.attrs.items()},
        )
        for name, variable in saved.variables.items()
        if str(name).startswith(COORD)
    }
    if coords or not cells.separable:
        return coords
    return {d: xr.Variable(d, v) for d, v in zip(cells.dims, (cells.y, cells.x), strict=True)}


def _read(saved: xr.Dataset) -> StoredWeights:
    crs, attrs = pyproj.CRS(saved.attrs["crs"]), saved.attrs
    bounds = (saved[key].values if key in saved else None for key in ("x_bounds", "y_bounds"))
    dims = tuple(np.atleast_1d(attrs["dims"]).tolist())
    cells = Cells(
        dims, saved["x"].values, saved["y"].values, globe_of(crs), next(bounds), next(bounds)
    )
    labels, areas = labels_from_json(attrs["labels"]), saved["region_area"].values
    counts, is_version_1 = (len(labels), prod(cells.shape)), attrs["geocub_format_version"] == 1
    runs = CellRuns.none() if is_version_1 else _read_runs(saved, RUNS, *counts)
    table = CoverageTable(
        cells.shape, _read_runs(saved, LISTED, *counts), runs, _read_area_factors(saved)
    )
    scales = np.ones(len(labels)) if is_version_1 else saved["region_scale"].values
    return StoredWeights(
        Overlaps(table, areas, scales, labels, attrs["units"], cells),
        GridOptions.given(attrs.get("axes_given"), crs if attrs["crs_given"] else None),
        _coords(saved, cells),
    )


FORMAT = SavedFormat("grid weights", 2, _read)


def load_overlaps(path: PathLike) -> StoredWeights:
    """Read grid weights from a file of this format version or an older one."""
    return load_dataset(path, FORMAT)
