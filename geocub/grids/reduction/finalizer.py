"""Turning accumulated totals and histograms into the statistics of each region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geocub.grids.overlap.zones import COVERAGE_SLACK, Overlaps
from geocub.grids.reduction.accumulator import (
    TIE,
    Accumulator,
    Histogram,
    ReductionPlan,
    Totals,
    ratio,
)
from geocub.grids.reduction.requests import StatisticsRequest
from geocub.support.arrays import Array

# Numbers in one result: 2 GB.
MAX_RESULT_SIZE = 250_000_000


def check_result(count: int, remedy: str) -> None:
    """Refuse a result of ``count`` numbers if that is over the limit."""
    if count > MAX_RESULT_SIZE:
        raise ValueError(
            f"The result would hold {count:,} numbers, over the limit of {MAX_RESULT_SIZE:,}. "
            + remedy
        )


@dataclass(frozen=True, eq=False)
class RegionStatistics:
    """Statistics with shape (statistics, slices..., regions), in a NumPy or dask array.

    For fractions without bins, the first axis has the ``categories`` and one entry more. That entry
    is the fraction of a category that does not occur: 0, or NaN for a region with no data.
    """

    values: Array
    categories: Array | None = None

    @staticmethod
    def aligned(outcomes: Sequence["RegionStatistics"]) -> list["RegionStatistics"]:
        """Give several results the same categories: all that occur in any of them."""
        lists = [outcome.categories for outcome in outcomes if outcome.categories is not None]
        if not lists:
            return list(outcomes)
        every = np.unique(np.concatenate(lists))
        check_result(
            len(every) * sum(outcome.values[0].size for outcome in outcomes), FEWER_CATEGORIES
        )
        aligned = []
        for outcome, categories in zip(outcomes, lists, strict=True):
            # The last entry is always of an absent category.
            place = np.full(len(every) + 1, len(categories))
            place[np.searchsorted(every, categories)] = np.arange(len(categories))
            aligned.append(
                outcome
                if len(categories) == len(every)
                else RegionStatistics(outcome.values[place], every)
            )
        return aligned


FEWER_CATEGORIES = "Give bins=, or take fewer rows or steps at a time."


@dataclass(frozen=True, eq=False)
class Finalizer:
    """Turns the accumulator of a whole grid into statistics.

    ``areas`` are those of the whole regions, and ``scales`` undo the slight change of area that a
    datum shift made. A region with less valid area than ``least`` gets NaN. All have shape
    (regions,).
    """

    plan: ReductionPlan
    areas: Array
    scales: Array
    least: Array

    @classmethod
    def of(cls, request: StatisticsRequest, overlaps: Overlaps) -> "Finalizer":
        """Make a request's finalizer, with the area that ``min_coverage`` asks of each region."""
        areas, least = overlaps.areas, np.zeros(len(overlaps.areas))
        if request.min_coverage:
            shares = overlaps.shares()
            whole = (
                np.where(np.abs(shares - 1) <= COVERAGE_SLACK, shares, 1) * areas / overlaps.scales
            )
            least = np.where(areas > 0, whole * request.min_coverage * (1 - TIE), np.inf)
        return cls(ReductionPlan.of(request, len(areas)), areas, overlaps.scales, least)

    def _of_totals(self, name: str, totals: Mapping[str, Array]) -> Array:
        """Compute the statistic ``name`` from the totals, with shape (slices, regions)."""
        known = (totals["covered"] > 0) | (self.areas == 0)
        match name:
            case "coverage":
                return np.minimum(ratio(totals["covered"] * self.scales, self.areas), 1)
            case "integrate":
                return np.where(known, totals["total"] * self.scales, np.nan)
            case "sum":
                return np.where(known, totals["sum"], np.nan)
            case "count":
                return np.where(np.isnan(self.areas), np.nan, totals["count"])
            case "mean" | "var":
                return ratio(totals["total" if name == "mean" else "squares"], totals["weight"])
            case "std":
                return np.sqrt(self._of_totals("var", totals))
        return totals[name]

    def _fractions(self, histogram: Histogram, shape: tuple[int, int]) -> RegionStatistics:
        """Compute each category's or bin's share of each region. ``shape`` is (slices, regions)."""
        bins = self.plan.request.bins
        categories = np.unique(histogram.value) if bins is None else np.arange(len(bins) - 1)
        check_result(len(categories) * shape[0] * shape[1], FEWER_CATEGORIES)
        shares = np.full((len(categories) + 1, shape[0] * shape[1]), np.nan)
        first, fractions = histogram.shares()
        shares[:, histogram.group[first]] = 0
        shares[np.searchsorted(categories, histogram.value), histogram.group] = fractions
        values = shares.reshape(len(shares), *shape)
        return (
            RegionStatistics(values, categories) if bins is None else RegionStatistics(values[:-1])
        )

    def __call__(
        self, accumulator: Accumulator, quantiles: Sequence[Array] | None = None
    ) -> RegionStatistics:
        """Compute the statistics. ``quantiles`` are given if no histogram holds them."""
        request, histogram = self.plan.request, accumulator.histogram
        with np.errstate(invalid="ignore", over="ignore"):
            totals = Totals.join([accumulator.totals], np.arange(len(self.areas))).arrays
        covered = totals["covered"]
        if request.kind == "fractions":
            outcome = self._fractions(histogram, covered.shape)
        else:
            if quantiles is None and request.quantiles:
                quantiles = histogram.quantiles(list(request.quantiles.values()), covered.size)
            statistics = dict(zip(request.quantiles, quantiles or (), strict=True))
            if "majority" in request.names:
                statistics["majority"] = histogram.majority(covered.size)
            statistics |= {
                name: self._of_totals(name, totals)
                for name in request.names
                if name not in statistics
            }
            outcome = RegionStatistics(
                np.array([statistics[name].reshape(covered.shape) for name in request.names])
            )
        if request.min_coverage:
            outcome.values[:, covered < self.least] = np.nan
        return outcome
