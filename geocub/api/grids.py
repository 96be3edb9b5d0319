"""The accessor's methods that take only grids: statistics, fractions, coverage and weights."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geocub.api.base import Accessor
from geocub.diagnostics import gathered
from geocub.support.options import Edges, Units, check_choices

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from geocub.grids.reduction.metadata import Data
    from geocub.grids.reduction.requests import RequestKind
    from geocub.grids.weights.reusable import GridWeights


@dataclass(frozen=True)
class GridCall:
    """The options that every method of a grid takes."""

    column: Hashable
    nodata: float | None
    weights: Any
    axes: Any
    grid_crs: Any
    edges: Edges
    units: Units
    n_jobs: int | None
    progress: bool | None


class GridMethods(Accessor):
    def stats(
        self,
        grid: xr.DataArray | xr.Dataset,
        stats: str | Sequence[str] = ("mean", "std", "min", "max"),
        *,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Statistics of a grid's cells in each row. NaN cells are left out.

        Parameters
        ----------
        stats : str or sequence of str
            ``mean``, ``std``, ``var`` (of the population), ``median``, percentiles such as ``q90``
            (the lowest value at which the area reaches that share) and ``majority`` (of a tie, the
            highest) weigh each cell by its overlap. ``min`` and ``max`` take every cell that
            overlaps. ``sum`` is for counts, such as people: each value times the share of its cell
            in the row. ``count`` is the sum of those shares.
        column : hashable, optional
            The one variable of a Dataset to take. By default, all that lie on a grid.
        nodata : float, optional
            A number that means no data, beside any fill value that the grid declares.
        weights : DataArray, optional
            A second grid, on any cells, that multiplies each area and share. Cells of no weight
            are left out.
        min_coverage : float
            A row with valid cells on less than this share of its area gets NaN.

        Returns
        -------
        Dataset
            With ``region`` in place of the horizontal dimensions, and a variable for each
            statistic: ``mean`` for a DataArray, and ``name_mean`` for a Dataset.

        Examples
        --------
        >>> import geocub
        >>> iceland = geocub.datasets.countries().loc[["Iceland"]]
        >>> heights = iceland.sphcub.stats(geocub.datasets.geoid(), ["min", "median", "max"])
        >>> [round(height.item()) for height in heights.values()]
        [63, 66, 67]
        """
        call = GridCall(column, nodata, weights, axes, grid_crs, edges, units, n_jobs, progress)
        return self._of_grid("stats", grid, call, min_coverage, stats=stats)

    def fractions(
        self,
        grid: Data,
        *,
        bins: ArrayLike | None = None,
        column: Hashable = None,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The share of each row's valid area in each value of a grid, or in each bin.

        Parameters
        ----------
        bins : sequence of float, optional
            Rising edges. A bin holds its lower edge, and the last one its upper edge too. Values
            outside them count in no bin, so the shares may add up to less than one.
        column, nodata, weights, min_coverage
            As in `stats`.

        Returns
        -------
        DataArray or Dataset
            With the dimensions ``region``, any others, and ``category``: the values that occur in
            any row, or each bin's lower edge, with the coordinate ``upper``. Without ``bins``, a
            dask grid is computed at once, since its values give the result's shape.

        Examples
        --------
        >>> import geocub
        >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
        >>> shares = kenya.sphcub.fractions(geocub.datasets.geoid(), bins=[-50, -20, 0])
        >>> shares.round(1).values.tolist()
        [[0.5, 0.5]]
        """
        call = GridCall(column, nodata, weights, axes, grid_crs, edges, units, n_jobs, progress)
        return self._of_grid("fractions", grid, call, min_coverage, bins=bins)

    def coverage(
        self,
        grid: Data,
        *,
        column: Hashable = None,
        nodata: float | None = None,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Data:
        """The share of each row, from 0 to 1, that lies in cells whose value is not NaN.

        Examples
        --------
        >>> import geocub
        >>> geoid = geocub.datasets.geoid()
        >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
        >>> round(kenya.sphcub.coverage(geoid.where(geoid["lat"] > 0)).item(), 2)
        0.56
        """
        call = GridCall(column, nodata, None, axes, grid_crs, edges, units, n_jobs, progress)
        return self._of_grid("coverage", grid, call, 0)

    def grid_weights(
        self,
        grid: xr.DataArray | xr.Dataset,
        *,
        column: Hashable = None,
        weights: xr.DataArray | None = None,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> GridWeights:
        """The overlap of each row with each cell, to reuse or save. See `GridWeights`.

        ``weights``, on any cells, are folded in, and then hold for every statistic.
        """
        from geocub.grids.overlap.zones import Zones
        from geocub.grids.reading.source import GridOptions
        from geocub.grids.weights.reusable import grid_weights_of
        from geocub.support.parallel import Runner

        check_choices(units=units, edges=edges)
        zones, options = Zones(self._frame.geometry, edges), GridOptions.given(axes, grid_crs)
        with gathered():
            return grid_weights_of(
                zones, grid, column, weights, units, options, Runner(n_jobs, progress)
            )

    def _of_grid(
        self, kind: RequestKind, data: Any, call: GridCall, min_coverage: float, **asked: Any
    ) -> Any:
        """Check the options of any method of grids, and reduce the data."""
        from geocub.grids.overlap.zones import Zones
        from geocub.grids.reading.source import GridOptions
        from geocub.grids.reading.variables import with_nodata
        from geocub.grids.reduction.requests import StatisticsRequest
        from geocub.grids.zonal import reduce_grid
        from geocub.support.parallel import Runner

        check_choices(units=call.units, edges=call.edges)
        request = StatisticsRequest.checked(kind, min_coverage, **asked)
        zones, runner = Zones(self._frame.geometry, call.edges), Runner(call.n_jobs, call.progress)
        options = GridOptions.given(call.axes, call.grid_crs)
        with gathered():
            data = with_nodata(data, call.nodata)
            return reduce_grid(
                request, zones, data, call.weights, call.units, options, runner, column=call.column
            )
