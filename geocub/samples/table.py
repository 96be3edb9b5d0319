"""The one table in which points, series and cells reach a fit, and the warning of its gaps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from geocub.diagnostics import CoverageWarning, Message, join_messages, name_rows, warn_rows
from geocub.geometry.regions import Regions
from geocub.results.layout import Layout
from geocub.support.arrays import Array, LonLat, has_values
from geocub.support.remedies import remedy

# A fit with more than this share of its area far from any data comes with a warning.
MOSTLY = 0.5


@dataclass(frozen=True)
class Samples:
    """Data, and which feature holds which.

    Attributes
    ----------
    lonlat : (data, 2)
        Degrees on the regions' datum.
    values : (data, slices)
        NaN where a value is missing or has no weight.
    weights : (data, slices or 1)
        Relative weights.
    sources : (data, slices or 1)
        Where each value came from: its position in ``index``, or the number of its cell.
    members
        For each row that has an area: the positions of its data, those of its margin included.
    inside
        For a row with a margin: which of its members lie in the feature itself.
    strays
        How many further data lie in no feature.
    partly_covered
        The rows that reach off the grid.
    width
        The cells in a row of the grid, if the data are single cells in rows and columns.
    """

    lonlat: LonLat
    values: Array
    weights: Array
    sources: Array
    layout: Layout
    members: Mapping[int, Array | slice]
    inside: Mapping[int, Array] = field(default_factory=dict)
    strays: int = 0
    index: pd.Index | None = None
    partly_covered: frozenset[int] = frozenset()
    width: int = 0

    @property
    def are_cells(self) -> bool:
        return self.index is None

    def __len__(self) -> int:
        return len(self.lonlat)

    def of_row(self, row: int) -> "Samples":
        """Make the table of one feature's data. Those that a slice lists are not copied."""
        members = self.members[row]
        return replace(
            self,
            lonlat=self.lonlat[members],
            values=self.values[members],
            weights=self.weights[members],
            sources=self.sources[members],
            members={row: slice(None)},
            inside={row: self.inside[row]} if self.inside else {},
        )

    def counts(self) -> Array:
        """Count the data of each row in ``members``."""
        return np.array([len(self.weights[data]) for data in self.members.values()], dtype=int)

    def totals(self, table: Array, margins: bool = True) -> Array:
        """Sum a table (data, columns) over each row in ``members``, to shape (rows, columns)."""
        sums = [
            table[data][slice(None) if margins else self.inside.get(row, slice(None))].sum(axis=0)
            for row, data in self.members.items()
        ]
        return np.reshape(sums, (len(self.members), table.shape[1]))

    def means(self, table: Array) -> Array:
        """Average a table (data, slices) over each row without its margin, leaving out NaN."""
        weights = np.where(np.isnan(table), 0.0, self.weights)
        totals = self.totals(weights, margins=False)
        sums = self.totals(weights * np.nan_to_num(table), margins=False)
        return sums / np.where(totals > 0, totals, np.nan)

    def weights_at(self, slice_number: int) -> Array:
        """The weights in one slice, with shape (data,)."""
        return self.weights[:, slice_number % self.weights.shape[1]]

    def alike_slices(self) -> Iterator[tuple[Array, Array]]:
        """Yield a mask of data, with the slices that have just those data with the same weights."""
        groups: dict[bytes, list[int]] = {}
        for number, values in enumerate(self.values.T):
            valid = ~np.isnan(values)
            weights = self.weights[valid, number].tobytes() if self.weights.shape[1] > 1 else b""
            if valid.any():
                groups.setdefault(np.packbits(valid).tobytes() + weights, []).append(number)
        for slices in groups.values():
            yield ~np.isnan(self.values[:, slices[0]]), np.array(slices)

    def kept(self, most: float = np.inf) -> Array:
        """List the data for a field to keep: longitude, latitude and each slice's value in a row.

        Of more than ``most``, about so many are kept.
        """
        used = has_values(self.values)
        if len(self) > most:  # At random, since every nth cell makes stripes.
            used &= np.random.default_rng(0).random(len(used), np.float32) < most / len(self)
        return np.hstack([self.lonlat[used], self.values[used]])


@dataclass(frozen=True)
class Coverage:
    """How well the data cover one feature."""

    # Whether each slice has no data, and so no fit. Shape (slices,).
    missing: Array
    # False if part of the feature lies off the grid.
    whole: bool
    # The share of the feature that lies beyond the reach of any datum.
    remote: float


def warn_of_gaps(regions: Regions, coverage: Mapping[int, Coverage], layout: Layout) -> None:
    """Issue one warning for all the rows whose fit is missing or mostly extrapolated."""
    empty = [row for row, cover in coverage.items() if cover.missing.any()]
    filled = {row: cover for row, cover in coverage.items() if not cover.missing.any()}
    partial = [row for row, cover in filled.items() if not cover.whole]
    remote = [row for row, cover in filled.items() if cover.whole and cover.remote > MOSTLY]
    share = max((coverage[row].remote for row in remote), default=0)
    causes = {
        "The fit is NaN where there are no data, in {}.": empty,
        "The grid covers only part of {}, and the fit extrapolates over the rest.": partial,
        f"The fit is mostly extrapolation in {{}}: up to {share:.0%} of the area is far from any "
        "data. " + remedy("$max_distance blanks such places in grids and maps."): remote,
    }
    message: list[str] = [
        Message(text).filled("{}", name_rows(regions.labels, rows))
        for text, rows in causes.items()
        if rows
    ]
    if gaps := [coverage[row].missing for row in empty if not coverage[row].missing.all()]:
        steps = layout.name_steps(np.flatnonzero(np.any(gaps, axis=0)))
        message.append(f"Data are missing at the {steps}.")
    message.append("Check the CRS and the extent of the data, or cut or drop those rows.")
    warn_rows(CoverageWarning, regions.labels, [*empty, *partial, *remote], join_messages(message))
