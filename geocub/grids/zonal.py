"""Zonal statistics from end to end: read a grid, overlap it with regions, reduce its values."""

from collections.abc import Hashable, Iterator
from typing import Any

from geocub.geometry.regions import Regions
from geocub.grids.overlap.zones import Overlaps, SphericalZones, Zones
from geocub.grids.reading.grid import ParsedGrid
from geocub.grids.reading.source import GridOptions
from geocub.grids.reading.variables import read_chosen, warn_if_stations
from geocub.grids.reduction.requests import RequestKind, StatisticsRequest
from geocub.grids.reduction.streaming import SERIAL
from geocub.grids.reduction.variables import Weighting, reduce_variables
from geocub.grids.weights.overlay import Overlay
from geocub.support.parallel import Runner


def reduce_grid(
    request: StatisticsRequest | RequestKind,
    rows: Zones | Regions,
    data: Any,
    weights: Any,
    units: str,
    options: GridOptions,
    runner: Runner = SERIAL,
    *,
    column: Hashable = None,
) -> Any:
    """Compute the requested statistics of a DataArray or Dataset in each row of a frame.

    ``weights`` is None or a second grid, and ``units`` are those of area. The result has the
    dimension ``region`` in place of the horizontal ones. The overlaps are not kept.

    ``request`` names the statistics, ``options`` holds the user's ``axes`` and ``grid_crs``, and
    ``runner`` spreads the work over processes. ``column`` picks one variable of a Dataset.
    """
    checked = (
        request if isinstance(request, StatisticsRequest) else StatisticsRequest.checked(request)
    )
    zones = rows if isinstance(rows, Zones) else SphericalZones(rows)

    def weigh(grid: ParsedGrid) -> tuple[Weighting, Iterator[Overlaps]]:
        """Return a grid's weights, and its overlaps with one group of regions after another."""
        warn_if_stations(data, grid.cells)
        overlay = Overlay.of(zones, grid.cells, weights, units, options)
        if isinstance(zones, Zones) and {"min", "max"} & {*checked.names}:
            zones.warn_of_blocks(grid.cells)
        return overlay.weighting, overlay.in_groups(runner, warn=checked.kind != "coverage")

    data, reading = read_chosen(data, column, options)
    return reduce_variables(checked, data, reading, zones.labels, weigh, runner)
