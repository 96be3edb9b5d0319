"""What is asked of a grid: the statistics by name, and the sums that each one needs.

`accumulator` gives the formula of each sum.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from geocub.grids.reading.attributes import numeric_attribute
from geocub.support.options import real_number

RequestKind: TypeAlias = Literal["mean", "integrate", "coverage", "stats", "fractions"]

USUAL_STATS = ("mean", "std", "min", "max")
# The totals of a region that each statistic follows from.
TOTALS = {
    "mean": ("weight", "total"),
    "std": ("weight", "total", "squares"),
    "var": ("weight", "total", "squares"),
    "min": ("min",),
    "max": ("max",),
    "sum": ("sum",),
    "count": ("count",),
}
# A packed value lies on the edge of a bin if it is within this share of its scale from it.
ON_AN_EDGE = 0.02
QUANTILE = re.compile(r"q(\d{1,2}(\.\d+)?|100)")


def quantile_of(name: str) -> float | None:
    """Return the share that a name such as ``q90`` or ``median`` stands for, or else None."""
    match = QUANTILE.fullmatch("q50" if name == "median" else name)
    return None if match is None else float(match[1]) / 100


def _checked_names(stats: Any) -> tuple[str, ...]:
    names = tuple(stats) if isinstance(stats, Iterable) and not isinstance(stats, str) else (stats,)
    offer = f"Use {', '.join(TOTALS)}, median, majority, or a percentile such as q90."
    if not names:
        raise ValueError(f"stats names no statistic. {offer}")
    for name in names:
        known = isinstance(name, str) and (
            name in (*TOTALS, "majority") or quantile_of(name) is not None
        )
        if not known:
            raise ValueError(f"There is no statistic {name!r}. {offer}")
        if re.fullmatch(r"q0\.\d+", name):
            raise ValueError(
                f"{name!r} would be {name[1:]} percent. Write q{100 * float(name[1:]):g} for that "
                f"share, or q0{name[1:]} if the small percentile is meant."
            )
    return tuple(dict.fromkeys(map(str, names)))


def _checked_bins(bins: Any) -> tuple[float, ...]:
    try:
        edges = np.asarray(bins, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(
            f"bins must be two or more rising edges, such as [0, 500, 1000, np.inf], not {bins!r}."
        )
    return tuple(edges.tolist())


@dataclass(frozen=True)
class StatisticsRequest:
    """A method of grids with its options. ``names`` are the statistics, or just the ``kind``."""

    kind: RequestKind
    names: tuple[str, ...]
    min_coverage: float = 0.0
    bins: tuple[float, ...] | None = None

    @classmethod
    def checked(
        cls, kind: RequestKind, min_coverage: Any = 0.0, stats: Any = None, bins: Any = None
    ) -> "StatisticsRequest":
        """Make a request from a user's options, and refuse bad ones."""
        return cls(
            kind,
            _checked_names(stats) if kind == "stats" else (kind,),
            real_number(min_coverage, "min_coverage", 0, 1),
            None if bins is None else _checked_bins(bins),
        )

    def for_values(self, variable: xr.Variable) -> "StatisticsRequest":
        """Adjust the bins to a variable's precision, so that a stored 0.7 is in the bin at 0.7."""
        if self.bins is None:
            return self
        edges, declared = np.array(self.bins), {**variable.attrs, **variable.encoding}
        steps = np.abs(
            np.concatenate([numeric_attribute(declared, key) for key in ("scale_factor", "scales")])
        )
        stored = np.dtype(
            str(declared.get("rasterio_dtype") or declared.get("dtype", variable.dtype))
        )
        if stored.kind in "iu" and len(steps) and (steps != 1).any():
            edges += steps.min() * ON_AN_EDGE * np.append(-np.ones(len(edges) - 1), 1)
        elif np.float32 in (variable.dtype, stored):
            with np.errstate(over="ignore"):
                edges = edges.astype("f4").astype(float)
        return replace(self, bins=tuple(edges.tolist()))

    @property
    def count(self) -> int:
        """The number of statistics or of bins. Fractions without bins count as one."""
        return len(self.names) if self.bins is None else len(self.bins) - 1

    @property
    def quantiles(self) -> dict[str, float]:
        """The share from 0 to 1 of each statistic that is a quantile."""
        shares = {name: quantile_of(name) for name in self.names}
        return {name: share for name, share in shares.items() if share is not None}

    @property
    def counts_values(self) -> bool:
        """Whether the area of each value is needed, and not only their order."""
        return self.kind == "fractions" or "majority" in self.names

    @property
    def totals(self) -> frozenset[str]:
        """The names of the `Totals` that the statistics follow from."""
        names = ("mean",) if self.kind == "integrate" else self.names
        return frozenset({"covered", *(total for name in names for total in TOTALS.get(name, ()))})
