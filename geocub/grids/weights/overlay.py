"""Regions laid over a grid, with or without a second grid of weights.

Weights on the data's own cells, in the same order, are read beside the data, window by window, and
may vary along extra dimensions. Weights on other cells are folded into the overlaps beforehand.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geocub.geometry import sphere
from geocub.geometry.datums import shifted
from geocub.grids.cells import FLOAT32_ROUNDING, Cells
from geocub.grids.overlap.zones import Overlaps, SphericalZones, Zones, warn_of_coverage
from geocub.grids.reading.encoded import encoded_variable, variable_of
from geocub.grids.reading.grid import ParsedGrid, read_grids
from geocub.grids.reading.source import GridOptions
from geocub.grids.reduction.metadata import grid_coords
from geocub.grids.reduction.variables import Weighting
from geocub.grids.weights.folding import fold_in_other_grid, fold_in_same_grid
from geocub.support.arrays import Array
from geocub.support.parallel import Runner

# Degrees (10 m). Two spellings of one CRS put a cell within this of each other.
SAME_PLACE = 1e-4


def _same(ours: Array | None, theirs: Array | None) -> bool:
    """Tell whether two coordinate arrays agree to float32 rounding, where both are known."""
    if ours is None or theirs is None:  # A DataArray cannot carry the bounds of its Dataset.
        return True
    if ours.shape != theirs.shape:
        return False
    known = np.abs(ours) < 1e9
    tolerance = FLOAT32_ROUNDING * np.abs(ours[known]).max(initial=0)
    # Masking a Dataset takes the coordinates of the masked cells with it.
    return not (np.abs(ours - theirs)[known] > tolerance).any()


def _in_our_order(ours: Cells, theirs: Cells) -> Cells:
    """Transpose two-dimensional coordinates to the order of dimensions that ``ours`` has."""
    if theirs.separable or theirs.dims == ours.dims or set(theirs.dims) != set(ours.dims):
        return theirs
    order = [theirs.dims.index(dim) for dim in ours.dims]
    return Cells(ours.dims, theirs.x.transpose(order), theirs.y.transpose(order), theirs.globe)


def grid_difference(ours: Cells, theirs: Cells) -> str:
    """Say how two grids differ, or return "" if they have the same cells in the same order.

    Float32 rounding and the order of the dimensions make no difference.
    """
    theirs = _in_our_order(ours, theirs)
    if ours.shape != theirs.shape or ours.separable != theirs.separable:
        return f"the shape is {theirs.shape} and not {ours.shape}"
    if not (_same(ours.x, theirs.x) and _same(ours.y, theirs.y)):
        return "the coordinates have other values, or another order"
    if not (_same(ours.x_bounds, theirs.x_bounds) and _same(ours.y_bounds, theirs.y_bounds)):
        return "the cells have other bounds"
    probes = np.linspace(0, np.prod(ours.shape) - 1, 11).astype(int)
    here, there = ours.centres(probes), replace(ours, globe=theirs.globe).centres(probes)
    known = np.isfinite(here + there).all(axis=1)
    here, there = here[known], there[known]
    if ours.has_crs and theirs.has_crs:
        there = shifted(there, theirs.globe, ours.globe)
    if np.abs(sphere.wrap(here - there)).max(initial=0) > SAME_PLACE:
        return "the CRS or grid mapping differs"
    return ""


class OtherGridError(ValueError):
    """Two things that must lie on the same cells do not."""


def matching_dims(cells: Cells, theirs: Cells, role: str) -> tuple[Hashable, ...]:
    """Check that ``theirs`` are the same cells, and return their dimensions in our order.

    ``role`` is what the error calls the other grid.
    """
    if cause := grid_difference(cells, theirs):
        raise OtherGridError(
            f"The {role} and these grid weights are for different grids: {cause}. Bring both "
            "to one grid, or call grid_weights() again."
        )
    return cells.dims if set(theirs.dims) == set(cells.dims) else theirs.dims


@dataclass(frozen=True)
class WeightGrid:
    """A user's weights with the grid that they lie on."""

    data: xr.DataArray
    grid: ParsedGrid

    @classmethod
    def read(cls, weights: Any, cells: Cells, options: GridOptions) -> "WeightGrid":
        """Read the option ``weights``. A missing CRS or place is taken from the data's cells."""
        if not isinstance(weights, xr.DataArray | xr.Dataset):
            raise TypeError(f"weights must be an xarray DataArray, not {type(weights).__name__}.")
        if not set(options.axes or ()) <= set(weights.coords):
            options = GridOptions()
        shared_dims = set(cells.dims) & set(weights.dims)
        if isinstance(weights, xr.DataArray) and weights.ndim == len(shared_dims) < len(cells.dims):
            raise ValueError(
                f"The weights lie along {weights.dims} and must be a whole grid: use "
                "broadcast_like(). Cell areas already count, so cos(latitude) is not needed."
            )
        usual_crs = (
            cells.globe.crs if cells.has_crs and len(shared_dims) == len(cells.dims) else None
        )
        grids = read_grids(weights, replace(options, usual_crs=usual_crs, usual_cells=cells)).grids
        names = [name for grid in grids for name in grid.fields if name not in grid.coordinates]
        if isinstance(weights, xr.Dataset) and len(names) != 1:
            raise TypeError(f"weights must be one grid. Choose one of the variables {names}.")
        return cls(variable_of(weights, names[0] if names else None), grids[0])

    def applied(self, cells: Cells, dims: tuple[Hashable, ...]) -> Weighting:
        """Pair weights with data on the same ``cells``, whose dimensions the data call ``dims``."""
        weight_dims = matching_dims(cells, self.grid.cells, "weights grid")
        field, rest = (
            encoded_variable(self.data),
            self.data.drop_vars(grid_coords(self.data, weight_dims)),
        )
        names = dict(zip(weight_dims, dims, strict=True))
        variable = field.variable.to_base_variable()
        variable.dims = tuple(names.get(dim, dim) for dim in variable.dims)
        return Weighting(dims, None, replace(field, variable=variable), rest.coords)


@dataclass(frozen=True)
class Overlay:
    """Regions over the ``cells`` of a grid. ``other`` holds any weights on different cells."""

    zones: Zones | SphericalZones
    cells: Cells
    units: str
    weighting: Weighting
    other: WeightGrid | None = None

    @classmethod
    def of(
        cls,
        zones: Zones | SphericalZones,
        cells: Cells,
        weights: Any,
        units: str,
        options: GridOptions,
    ) -> "Overlay":
        """Set up the overlay for the option ``weights``, which may be None."""
        if weights is None:
            return cls(zones, cells, units, Weighting(cells.dims, units))
        weight_grid = WeightGrid.read(weights, cells, options)
        weight_grid.grid.announce()
        if not (cause := grid_difference(cells, weight_grid.grid.cells)):
            return cls(zones, cells, units, weight_grid.applied(cells, cells.dims))
        extra = {
            d: n for d, n in weight_grid.data.sizes.items() if d not in weight_grid.grid.cells.dims
        }
        if several := [dim for dim, size in extra.items() if size != 1]:
            raise OtherGridError(
                f"The weights and the data are on different grids ({cause}), so the weights can "
                f"have no extra dimension, such as {several[0]!r}. Select one step at a time."
            )
        weight_grid = replace(weight_grid, data=weight_grid.data.squeeze(list(extra)))
        return cls(
            SphericalZones(zones.regions), cells, units, Weighting(cells.dims, None), weight_grid
        )

    def _overlaps(self, zones: Zones | SphericalZones, runner: Runner) -> Overlaps:
        plain, other = zones.overlaps(self.cells, self.units, runner), self.other
        if other is None:
            return plain
        return fold_in_other_grid(
            zones.regions, plain, encoded_variable(other.data), other.grid.cells, runner
        )

    def _warn(self, shares: list[Any]) -> None:
        """Warn of regions that lie off a grid. ``shares`` has each group's covered fractions."""
        grids = [self.cells] if self.other is None else [self.cells, self.other.grid.cells]
        warn_of_coverage(np.concatenate(shares), self.zones.labels, grids)

    def whole(self, runner: Runner, warn: bool = True) -> Overlaps:
        """Compute the overlaps of all regions at once, with any weights folded in."""
        overlaps, field = self._overlaps(self.zones, runner), self.weighting.weights
        if warn:
            self._warn([overlaps.shares()])
        if field is None:
            return overlaps
        if any(size != 1 for d, size in field.variable.sizes.items() if d not in self.cells.dims):
            raise ValueError("These weights must have no extra dimensions. Select one step.")
        return fold_in_same_grid(overlaps, field)

    def in_groups(self, runner: Runner, warn: bool) -> Iterator[Overlaps]:
        """Yield the overlaps of one group of regions after another, to keep each table small."""
        shares = []
        for zones in self.zones.groups(self.cells):
            overlaps = self._overlaps(zones, runner)
            shares.append(overlaps.shares())
            yield overlaps
        if warn:
            self._warn(shares)
