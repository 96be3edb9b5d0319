"""Reusable overlaps of some regions with one grid.

Finding the overlaps is the geometric part of zonal statistics, so `GridWeights` keeps them, for any
number of variables on the same grid.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geocub.diagnostics import gathered
from geocub.grids.overlap.coverage_table import cells_of
from geocub.grids.overlap.zones import Overlaps, Zones
from geocub.grids.reading.grid import ParsedGrid
from geocub.grids.reading.source import Gridded, GridOptions
from geocub.grids.reading.variables import read_chosen, warn_if_stations, with_nodata
from geocub.grids.reduction.metadata import Data, grid_coords, without_dangling
from geocub.grids.reduction.requests import USUAL_STATS, StatisticsRequest
from geocub.grids.reduction.variables import Weighting, reduce_variables
from geocub.grids.weights.files import StoredWeights, load_overlaps, save_overlaps
from geocub.grids.weights.overlay import Overlay, WeightGrid, matching_dims
from geocub.io.paths import PathLike
from geocub.support.parallel import Runner
from geocub.support.reprs import Described

# The most cells that `GridWeights.mask` returns: 2 GB as float64.
MAX_MASK_CELLS = 250_000_000


@dataclass(frozen=True, repr=False, eq=False)
class GridWeights(Described):
    """The area that each region shares with each cell of one grid.

    Made by ``gdf.sphcub.grid_weights(grid)`` or `open_grid_weights`, and valid for any data on the
    same grid. The methods take the options of the accessor's, but ``weights`` must be on that grid.
    In their results, the dimension ``region`` takes the place of the data's horizontal dimensions.

    Examples
    --------
    >>> import geocub
    >>> geoid = geocub.datasets.geoid()
    >>> weights = geocub.datasets.countries().sphcub.grid_weights(geoid)
    >>> round(weights.mean(geoid).sel(region="Sri Lanka").item())
    -95
    """

    _saved: StoredWeights

    def mean(
        self,
        data: Data,
        *,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The area-weighted mean of the cells that are not NaN."""
        request = StatisticsRequest.checked("mean", min_coverage)
        return self._apply(
            request, with_nodata(data, nodata), column, weights, Runner(n_jobs, progress)
        )

    def integrate(
        self,
        data: Data,
        *,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The sum of value times area over the cells that are not NaN."""
        request = StatisticsRequest.checked("integrate", min_coverage)
        return self._apply(
            request, with_nodata(data, nodata), column, weights, Runner(n_jobs, progress)
        )

    def coverage(
        self,
        data: Data,
        *,
        column: Hashable = None,
        nodata: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The share of each region that cells other than NaN cover."""
        return self._apply(
            StatisticsRequest.checked("coverage"),
            with_nodata(data, nodata),
            column,
            None,
            Runner(n_jobs, progress),
        )

    def stats(
        self,
        data: xr.DataArray | xr.Dataset,
        stats: str | Sequence[str] = USUAL_STATS,
        *,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Statistics of the cells that are not NaN. See `SphericalCubature.stats`."""
        request = StatisticsRequest.checked("stats", min_coverage, stats)
        return self._apply(
            request, with_nodata(data, nodata), column, weights, Runner(n_jobs, progress)
        )

    def fractions(
        self,
        data: Data,
        *,
        bins: ArrayLike | None = None,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The share of the valid area in each value or bin. See `SphericalCubature.fractions`."""
        request = StatisticsRequest.checked("fractions", min_coverage, bins=bins)
        return self._apply(
            request, with_nodata(data, nodata), column, weights, Runner(n_jobs, progress)
        )

    @property
    def matrix(self) -> Any:
        """The overlaps as a new SciPy CSR array of regions by cells, in the ``units`` of area.

        Cells are numbered in the C order of the dimensions of `mask`. Weights that were given to
        ``grid_weights`` multiply the areas. The limit is 50 million entries.
        """
        return self._saved.overlaps.matrix("Use stats() or fractions(), or take fewer rows.")

    def mask(self, label: Hashable) -> xr.DataArray:
        """The share of each cell inside one region, from 0 to 1, on the grid's coordinates.

        The limit is 250 million cells.

        Examples
        --------
        >>> import geocub
        >>> air = geocub.datasets.air_temperature()
        >>> mexico = geocub.datasets.countries().loc[["Mexico"]]
        >>> mask = mexico.sphcub.grid_weights(air).mask("Mexico")
        >>> mask.dims, mask.max().item()
        (('lat', 'lon'), 1.0)
        """
        overlaps, row = self._saved.overlaps, self._row(label)
        cells = overlaps.cells
        if (count := prod(cells.shape)) > MAX_MASK_CELLS:
            raise ValueError(
                f"A mask of this grid would hold {count:,} cells, over the limit of "
                f"{MAX_MASK_CELLS:,}. Select the region's part of the grid, then call "
                "grid_weights()."
            )
        # Files of format 1 lack the covered fractions, and a mesh's centres cannot restore them.
        if cells.x.ndim == len(cells.dims) == 1 and np.isnan(overlaps.table.listed.count).any():
            raise ValueError(
                "These grid weights were saved without the outlines of the mesh's cells, which a "
                "mask needs. Call grid_weights() again."
            )
        table = overlaps.with_shares(cells).table
        # Single cells are listed with their covered fraction as ``count``. Runs are of whole cells.
        listed, runs = (entries[entries.region == row] for entries in (table.listed, table.runs))
        shares = np.bincount(listed.cell, listed.count, count).astype(float, copy=False)
        for start in range(0, len(runs), 1000):
            shares[cells_of(runs[start : start + 1000])] = 1
        shares = np.minimum(shares, 1, out=shares).reshape(cells.shape)
        attrs = {"long_name": f"share of the cell in {label}"}
        return without_dangling(xr.DataArray(shares, self._saved.coords, cells.dims, "mask", attrs))

    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_grid_weights` reads."""
        save_overlaps(self._saved, path)

    def _row(self, label: Hashable) -> int:
        """Find the position of the one region with this label."""
        labels = self._saved.overlaps.labels
        if label not in labels:
            raise KeyError(f"No region is labelled {label!r}. There are {self._list(labels)}.")
        rows = np.ravel(np.arange(len(labels))[labels.get_loc(label)])
        if len(rows) > 1:
            raise ValueError(
                f"{len(rows)} regions are labelled {label!r}. Give the frame a unique index, or "
                "dissolve() those rows."
            )
        return int(rows[0])

    def _facts(self) -> tuple[str, dict[str, str]]:
        overlaps = self._saved.overlaps
        sizes = zip(overlaps.cells.dims, overlaps.cells.shape, strict=True)
        weighted = ", weighted" if overlaps.table.is_weighted else ""
        return "GridWeights", {
            "regions": self._list(overlaps.labels),
            "grid": ", ".join(f"{dim}: {size}" for dim, size in sizes),
            "overlaps": f"{overlaps.table.cell_count:,}, in {overlaps.units}{weighted}",
            "least coverage": f"{np.nanmin(overlaps.shares(), initial=1):.1%}",
        }

    @gathered()
    def _apply(
        self, request: StatisticsRequest, data: Any, column: Hashable, weights: Any, runner: Runner
    ) -> Any:
        """Reduce data with the stored overlaps, after checking that they lie on the same cells."""
        overlaps = self._saved.overlaps
        cells = overlaps.cells
        options = replace(self._saved.options, usual_crs=cells.globe.crs, usual_cells=cells)

        def weigh(grid: ParsedGrid) -> tuple[Weighting, Iterator[Overlaps]]:
            """Match the data's grid to the stored one, and return its weights and the overlaps."""
            dims = matching_dims(cells, grid.cells, "data")
            weighting = Weighting(dims, None if overlaps.table.is_weighted else overlaps.units)
            if weights is not None:
                weighting = WeightGrid.read(weights, cells, options).applied(cells, dims)
            # Sums and counts take a cell by its covered fraction, and not by its area.
            if request.totals & {"sum", "count"}:
                return weighting, iter(
                    [overlaps.with_shares(cells if len(dims) > 1 else grid.cells)]
                )
            return weighting, iter([overlaps])

        data, reading = read_chosen(data, column, options)
        # The cells must match the stored ones, so warnings about how they were read are dropped.
        reading = replace(reading, grids=[replace(grid, notes=()) for grid in reading.grids])
        return reduce_variables(request, data, reading, overlaps.labels, weigh, runner)


def grid_weights_of(
    zones: Zones,
    data: Gridded,
    column: Hashable,
    weights: Any,
    units: str,
    options: GridOptions,
    runner: Runner,
) -> GridWeights:
    """Overlap regions with the grid of ``column``, or else the grid that most variables lie on.

    ``zones`` holds the regions' geometries, and ``options`` says where the cells of ``data`` lie.
    Areas are in ``units``, such as "sr". ``weights`` is None, or a second grid whose values
    multiply the areas. ``runner`` spreads the work over processes.
    """
    grid = read_chosen(data, column, options)[1].grids[0]
    grid.announce()
    warn_if_stations(data, grid.cells)
    overlaps = Overlay.of(zones, grid.cells, weights, units, options).whole(runner)
    dims = set(grid.cells.dims)
    coords = {name: data.coords.variables[name] for name in grid_coords(data, dims)}
    kept = {
        name: coordinate.to_base_variable().compute()
        for name, coordinate in coords.items()
        if set(coordinate.dims) <= dims and coordinate.dtype.kind in "iuf"
    }
    return GridWeights(StoredWeights(overlaps, options, kept))


def open_grid_weights(path: PathLike) -> GridWeights:
    """Open a file that `GridWeights.to_netcdf` wrote.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, or has a newer format.
    """
    return GridWeights(load_overlaps(path))
