"""Partial sums and histograms of grid windows.

They merge in any order, so files, workers and dask share one path. Over a region's valid cells,
with value x, weight w, overlap a and covered fraction f, the totals are the extremes min and max,
and

    covered = Σ a        weight = Σ w a        total = Σ w a x
    count   = Σ w f      sum    = Σ w f x      squares = Σ w a (x - mean)²

Histograms serve fractions, the majority and quantiles. They have a row for each slice, region and
value, and ``room`` limits those rows.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geocub.grids.reading.attributes import warn_of_caveat
from geocub.grids.reduction.batches import DecodedBatch, GridWindow
from geocub.grids.reduction.requests import StatisticsRequest
from geocub.support.arrays import Array, order_of

EXTREMES = {"min": np.fmin, "max": np.fmax}

# Shares of a region that differ by less than this are equal: cell areas are no more exact.
TIE = 1e-9

# Rows of histograms that are held at once, at about 80 bytes each while they are sorted.
MAX_HISTOGRAM_ROWS = 6_000_000
# More distinct values than this are measurements, and no categories.
MAX_CATEGORIES = 10_000


def ratio(total: Array, weight: Array, otherwise: float = np.nan) -> Array:
    """Divide where the weight is positive, and give ``otherwise`` elsewhere."""
    shape = np.broadcast_shapes(total.shape, weight.shape)
    return np.divide(total, weight, out=np.full(shape, otherwise), where=weight > 0)


def _of_sample(sample: DecodedBatch, names: Collection[str]) -> dict[str, Array]:
    """Compute the named totals of one batch, each with shape (slices or 1, owners)."""
    batch, values, missing, weight = sample.batch, sample.values, sample.missing, sample.weight
    valid = None if missing is None else (~missing).astype(float)
    totals = {"covered": batch.areas if valid is None else batch.integral(valid)}
    if weight is not None:
        values = np.where(weight > 0, values, np.nan)
        missing = np.isnan(values)
        valid = weight * ~missing
    for name in EXTREMES.keys() & names:
        totals[name] = batch.reduce(EXTREMES[name], values)
    if missing is not None:
        values = np.where(missing, 0.0, values)
    weighed = values if weight is None else values * weight
    if "weight" in names:
        totals["weight"] = (
            totals["covered"] if weight is None or valid is None else batch.integral(valid)
        )
    if "total" in names:
        totals["total"] = batch.integral(weighed)
    if "squares" in names:
        squares = batch.spread(ratio(totals["total"], totals["weight"], 0.0))
        squares -= values
        squares *= squares
        totals["squares"] = batch.integral(squares if valid is None else squares * valid)
    for name in {"count", "sum"} & {*names}:
        terms = weighed if name == "sum" else np.ones((1, len(batch))) if valid is None else valid
        totals[name] = batch.reduce(np.add, terms if batch.share is None else terms * batch.share)
    return totals


@dataclass(frozen=True, eq=False)
class Totals:
    """Each total by name, with shape (slices, regions), for ``regions`` in rising order."""

    regions: Array
    arrays: dict[str, Array]

    @classmethod
    def empty(cls, names: Collection[str], slices: int, regions: Array) -> "Totals":
        """Make the named totals of no cells."""
        shape = slices, len(regions)
        return cls(regions, {n: np.full(shape, np.nan if n in EXTREMES else 0.0) for n in names})

    def _absorb(self, slices: slice, regions: Array, more: dict[str, Array]) -> None:
        same = len(regions) == len(self.regions)
        where = slices, slice(None) if same else np.searchsorted(self.regions, regions)
        arrays = self.arrays
        if "squares" in arrays:  # Chan, Golub and LeVeque (1979), which does not cancel.
            weight, other = arrays["weight"][where], more["weight"]
            gap = ratio(arrays["total"][where], weight, 0.0) - ratio(more["total"], other, 0.0)
            arrays["squares"][where] += gap * gap * other * ratio(weight, weight + other, 0.0)
        for name, array in arrays.items():
            array[where] = EXTREMES.get(name, np.add)(array[where], more[name])

    def add(self, sample: DecodedBatch) -> None:
        """Add one batch, in place."""
        self._absorb(sample.slices, sample.batch.owners, _of_sample(sample, self.arrays))

    @classmethod
    def join(cls, parts: Sequence["Totals"], regions: Array | None = None) -> "Totals":
        """Add totals together, for the given ``regions`` or else for all that any of them has."""
        if regions is None:
            regions = np.unique(np.concatenate([part.regions for part in parts]))
        joined = cls.empty(parts[0].arrays, len(parts[0].arrays["covered"]), regions)
        for part in parts:
            joined._absorb(slice(None), part.regions, part.arrays)
        return joined


def _binned(values: Array, bins: Sequence[float]) -> Array:
    """Number each value's bin. The last bin holds its upper edge, and an extra one all outliers."""
    code = np.searchsorted(bins, values, "right") - 1
    code[code < 0] = len(bins) - 1
    code[values == bins[-1]] = len(bins) - 2
    return code


def _small_whole(values: Array, room: float) -> tuple[Array, float, int] | None:
    """Code whole numbers from 0, if their range is under ``room``; otherwise return None.

    Returns the codes, the lowest value and the number of possible codes.
    """
    low, high = float(values.min()), float(values.max())
    if not (high - low < room and max(-low, high) < 2**52):
        return None
    code = values.astype(np.intp, copy=False)
    if code is not values and not (code == values).all():
        return None
    code -= int(low)
    return code, low, int(high - low) + 1


@dataclass(frozen=True, eq=False)
class Histogram:
    """The ``mass``, or weighted area, that each ``value`` has in each ``group``.

    The arrays have shape (rows,). A group is one region in one slice: slice × regions + region.
    """

    group: Array
    value: Array
    mass: Array

    def __len__(self) -> int:
        return len(self.group)

    @classmethod
    def of(cls, sample: DecodedBatch, regions: int, bins: Sequence[float] | None) -> "Histogram":
        """Count one batch. A value may have several rows. With ``bins``, it is its bin's number."""
        batch, values = sample.batch, sample.values
        mass = sample.mass.ravel()
        if bins is not None:
            values = _binned(values, bins)
        elif sample.missing is not None:  # Any value will do for cells of no mass.
            values = np.where(sample.missing, np.fmin.reduce(values, None), values)
        slices = np.arange(sample.slices.start, sample.slices.stop)
        groups = slices[:, None] * regions + batch.owners
        coded = _small_whole(values, 4 * values.size / groups.size)
        if coded is None:
            group = batch.spread(groups, -1).ravel()
            real = np.flatnonzero((mass > 0) & (group >= 0))
            return cls(group[real], values.ravel()[real].astype(float), mass[real])
        code, low, span = coded
        code += batch.spread(
            np.arange(groups.size).reshape(groups.shape) * span, groups.size * span
        )
        masses = np.bincount(code.ravel(), mass)[: groups.size * span]
        real = np.flatnonzero(masses)
        return cls(groups.ravel()[real // span], low + real % span, masses[real])

    @classmethod
    def join(cls, parts: Sequence["Histogram"]) -> "Histogram":
        """Merge histograms into one that has each value of a group once, in rising order."""
        if not (parts := [part for part in parts if len(part)]):
            return cls(np.empty(0, dtype=int), np.empty(0), np.empty(0))
        group, value = (
            np.concatenate(arrays)
            for arrays in zip(*((part.group, part.value) for part in parts), strict=True)
        )
        if coded := _small_whole(value, 2**20):
            order = order_of(group * coded[2] + coded[0])
        else:
            order = np.argsort(value)
            order = order[order_of(group[order])]
        group, value = group[order], value[order]
        first = np.flatnonzero(
            np.append(True, (group[1:] != group[:-1]) | (value[1:] != value[:-1]))
        )
        mass = np.add.reduceat(np.concatenate([part.mass for part in parts])[order], first)
        return cls(group[first], value[first], mass)

    def shares(self) -> tuple[Array, Array]:
        """Return the first row of each group and each row's share of its group. Join first."""
        first = np.flatnonzero(np.diff(self.group, prepend=-1))
        sizes = np.diff(first, append=len(self))
        return first, self.mass / np.repeat(np.add.reduceat(self.mass, first), sizes)

    def _of_groups(self, rows: Array, count: int) -> Array:
        """Put the values of these ``rows`` at their groups in an array (count,), NaN elsewhere."""
        values = np.full(count, np.nan)
        values[self.group[rows]] = self.value[rows]
        return values

    def quantiles(self, wanted: Sequence[float], count: int) -> list[Array]:
        """Find, in each of ``count`` groups, the lowest value at which the mass reaches a share.

        Returns an array of shape (count,) for each of the ``wanted`` shares, with NaN for no data.
        """
        first, shares = self.shares()
        sizes = np.diff(first, append=len(self))
        # Taking each group's total off at the next start keeps the running sum small and exact.
        steps = shares.copy()
        steps[first[1:]] -= 1
        reached = np.cumsum(steps)
        reached -= np.repeat(reached[first] - shares[first], sizes)
        below = (np.add.reduceat(reached < q - TIE, first) if q < 1 else sizes for q in wanted)
        return [self._of_groups(first + np.minimum(rank, sizes - 1), count) for rank in below]

    def majority(self, count: int) -> Array:
        """Find the value with the most mass in each of ``count`` groups; of a tie, the highest."""
        first, shares = self.shares()
        most = np.repeat(np.maximum.reduceat(shares, first), np.diff(first, append=len(self)))
        tied = np.where(shares >= most * (1 - TIE), np.arange(len(self)), 0)
        return self._of_groups(np.maximum.reduceat(tied, first), count)


class TooManyValuesError(ValueError):
    """The distinct values of the regions do not fit in memory."""


@dataclass(frozen=True, eq=False)
class ReductionPlan:
    """What must be accumulated for a request: which ``totals``, and whether a ``histogram``."""

    request: StatisticsRequest
    regions: int
    totals: frozenset[str]
    histogram: bool

    @classmethod
    def of(cls, request: StatisticsRequest, regions: int) -> "ReductionPlan":
        """Plan a request for this number of regions."""
        return cls(
            request, regions, request.totals, request.counts_values or bool(request.quantiles)
        )

    def checked(self, parts: Sequence[Histogram], room: float) -> Histogram:
        """Join histograms. Refuse over ``room`` rows, unless the values are a few categories."""
        joined, request = Histogram.join(parts), self.request
        unbinned = request.kind == "fractions" and request.bins is None
        if len(joined) <= (min(room, MAX_CATEGORIES) if unbinned else room):
            return joined
        if request.counts_values and len(np.unique(joined.value)) <= MAX_CATEGORIES:
            return joined
        cause = f"The grid has over {MAX_CATEGORIES:,} distinct values in the regions, which is"
        raise TooManyValuesError(
            f"{cause} the limit for fractions. Give bins=, or round() the grid."
            if unbinned
            else f"{cause} too many for a majority of over {MAX_HISTOGRAM_ROWS:,} cells. Take "
            "the largest of fractions(bins=...), or round() the grid."
        )


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The totals and histogram of some windows, and the caveats met there, by grid label."""

    totals: Totals
    histogram: Histogram
    caveats: dict[str, str]

    @classmethod
    def of(
        cls, plan: ReductionPlan, windows: Sequence[GridWindow], slices: int, room: float
    ) -> "Accumulator":
        """Read and accumulate windows. Their histogram may have up to ``room`` rows."""
        totals = Totals.empty(plan.totals, slices, regions_in(windows))
        pending: list[Histogram] = []
        caveats: dict[str, str] = {}
        waiting = 0
        with np.errstate(invalid="ignore", over="ignore"):  # Values may be infinite.
            for sample in (
                decoded for window in windows for decoded in window.decoded_batches(caveats)
            ):
                totals.add(sample)
                if plan.histogram:
                    pending.append(Histogram.of(sample, plan.regions, plan.request.bins))
                    waiting += len(pending[-1])
                    if waiting > max(MAX_HISTOGRAM_ROWS // 4, len(pending[0])):
                        pending, waiting = [plan.checked(pending, room)], 0
            histogram = plan.checked(pending, room)
        is_integer = any(window.variables[0].dtype.kind in "iu" for window in windows)
        if is_integer and plan.request.counts_values and (np.abs(histogram.value) >= 2**53).any():
            raise ValueError(
                "The grid holds codes of 2**53 or more, which floats cannot tell apart. Number "
                "them from 0 first, such as with numpy.unique(..., return_inverse=True)."
            )
        return cls(totals, histogram, caveats)

    @classmethod
    def join(cls, plan: ReductionPlan, room: float, *parts: "Accumulator") -> "Accumulator":
        """Join the accumulators of different windows over the same slices."""
        if len(parts) == 1:
            return parts[0]
        with np.errstate(invalid="ignore", over="ignore"):
            return cls(
                Totals.join([part.totals for part in parts]),
                plan.checked([part.histogram for part in parts], room),
                {label: caveat for part in parts for label, caveat in part.caveats.items()},
            )


def regions_in(windows: Sequence[GridWindow]) -> Array:
    """List the regions that overlap these windows, in rising order."""
    region_lists = [
        entries.region for window in windows for entries in (window.table.listed, window.table.runs)
    ]
    once = [regions[np.flatnonzero(np.diff(regions, prepend=-1))] for regions in region_lists]
    return np.unique(np.concatenate([np.empty(0, dtype=int), *once]))


def warn_of_caveats(caveats: Mapping[str, str]) -> None:
    """Give a warning for the caveat of each grid."""
    for label, caveat in caveats.items():
        warn_of_caveat(label, caveat)
