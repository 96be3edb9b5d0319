"""Turning a grid's stored numbers into measurements: fill values, packing and suspicious values."""

from dataclasses import dataclass

import numpy as np

from geocub.diagnostics import DataWarning, warn
from geocub.support.arrays import Array
from geocub.support.nodata import is_nodata, suspected_fill

UNLIMITED = (-np.inf, np.inf)


def warn_of_caveat(what: str, caveat: str | None) -> None:
    """Warn of a caveat about the values of the grid labelled ``what``, if there is one."""
    if caveat is not None:
        warn(DataWarning(f"{what} " + caveat))


@dataclass(frozen=True)
class Decoder:
    """The steps that turn stored numbers into measurements, in the order of these fields."""

    label: str = "The grid"
    # 2**bits, such as 256, for unsigned integers that are stored as signed. It is -2**bits for
    # signed integers that are stored as unsigned, and 0 if the stored type is right.
    wraparound: float = 0.0
    fills: tuple[float, ...] = ()
    # The option ``nodata``, and the scale by which xarray has unpacked the values, or 0.
    given: tuple[float, float] | None = None
    # The range of what the format puts in cells that were never written, and its name for that.
    unwritten: tuple[float, float] | None = None
    unwritten_name: str = "netCDF's default fill"
    valid: tuple[float, float] = UNLIMITED
    scale: float = 1.0
    offset: float = 0.0
    # What was assumed about attributes that may no longer hold. It becomes a warning.
    caveat: str | None = None
    # A warning that is due only if some value turns out to be missing.
    gap_caveat: str | None = None

    @property
    def packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def unsigned(self, values: Array) -> Array:
        """Correct integers that were stored with the wrong signedness."""
        if not self.wraparound:
            return values
        return np.where(
            values < 0 if self.wraparound > 0 else values >= -self.wraparound / 2,
            values + self.wraparound,
            values,
        )

    def __call__(self, stored: Array) -> tuple[Array, bool, str | None]:
        """Decode an array of any shape, which may be overwritten.

        Returns float64 values, whether any of them is NaN, and any caveat about them.
        """
        values, caveat = self.unsigned(stored.astype(float, copy=False)), None
        for fill in self.fills:
            values[is_nodata(values, fill)] = np.nan
        if self.given:
            values[is_nodata(values, *self.given)] = np.nan
        low, high = _extremes(values if self.fills or self.given or self.wraparound else stored)
        gaps = bool(np.isnan(low))
        if gaps:
            low, high = _known_extremes(values)
        if self.unwritten and low <= self.unwritten[1] and high >= self.unwritten[0]:
            unwritten = (values >= self.unwritten[0]) & (values <= self.unwritten[1])
            if unwritten.any():
                caveat = (
                    f"holds {values[unwritten][0]:g}, {self.unwritten_name} for cells never "
                    "written, which was left out. If it is data, pass drop_encoding() of the grid."
                )
                values[unwritten] = np.nan
        if low < self.valid[0] or high > self.valid[1]:
            invalid = (values < self.valid[0]) | (values > self.valid[1])
            if invalid.any():
                caveat = (
                    f"has values outside its valid range, such as {values[invalid][0]:g}, which "
                    "were left out. If they are data, delete that attribute."
                )
                values[invalid] = np.nan
        if caveat:
            gaps, (low, high) = True, _known_extremes(values)
        if gaps:
            caveat = caveat or self.gap_caveat
        if self.packed:
            values = values * self.scale + self.offset
        return values, gaps, self.caveat or caveat or suspected_fill(low, high)


def _extremes(values: Array) -> tuple[float, float]:
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def _known_extremes(values: Array) -> tuple[float, float]:
    """Return the least and greatest value, ignoring NaN; both are NaN if there is no other."""
    low, high = (extreme.reduce(values, None, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return float(low), float(high)
