"""Kriging a square root or a logarithm, and the way back to the data's own units.

Let the transformed field at a point be normal, with the kriged mean m and the kriging variance v,
and let the nugget be τ². Squaring m, or taking its exponential, would give a median, which is too
low. The mean and its variance are:

    sqrt:  m² + v + τ²               4 m² v + 2 v²
    log:   exp(m + (v + τ²) / 2)     the mean squared, times exp(v) - 1

The root of rain is not normal: it is zero in dry places. So v + τ² is multiplied by the factor that
makes the cross-validated predictions add up to the readings. That term is too large where
it is dry and too small where it rains, so a share of it counts as an error that no area averages
out.

Logarithms are far from normal where many readings lie at a detection limit, and exp(v / 2) can then
be many times too large. They get such a factor too, but only if the predictions are clearly too
high: the sum of skewed readings is itself uncertain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from geocub.diagnostics import Message, name_rows
from geocub.samples.series import Stations
from geocub.support.arrays import Array
from geocub.support.remedies import setting

TRANSFORMS = ("sqrt", "log")
# The bounds on the factor that balances the predictions with the readings.
BALANCES = (0.05, 3.0)
# Logarithms are balanced if their predictions add up to over this many times the readings. Chance
# seldom does that to lognormal data: with 80 stations and v = 0.5, the ratio varies by a tenth.
TOO_HIGH = 1.3
# Beyond this share of dry readings, their error grows no more. A place that stays dry then has zero
# within its 95% interval.
DRIEST = 0.36


def _log_balance(data: Array, kriged: Array, variance: Array) -> float:
    """Find the factor on the variances of logarithms. The three arrays have the same shape."""

    def excess(balance: float) -> float:
        return float(logsumexp(kriged + balance * variance / 2) - np.log(data.sum()))

    if excess(1.0) <= np.log(TOO_HIGH):
        return 1.0
    return BALANCES[0] if excess(BALANCES[0]) >= 0 else float(brentq(excess, BALANCES[0], 1.0))


@dataclass(frozen=True)
class Transform:
    """One of `TRANSFORMS`. Its methods take and return arrays that broadcast together.

    ``balance`` is the factor on v + τ², and ``dry_share`` the share of the readings that are zero.
    Logarithms that were ``corrected`` to give the means of polygons need no term for v + τ². Their
    variance is the mean squared times v: the known totals rule out the tail that exp(v) stands for.
    """

    name: str
    balance: float = 1.0
    dry_share: float = 0.0
    corrected: bool = False

    @classmethod
    def checked(cls, name: Any) -> "Transform | None":
        """Check the option ``transform``, which may be None."""
        if name is not None and not (isinstance(name, str) and name in TRANSFORMS):
            raise ValueError(f"transform={name!r} is not an option. Use 'sqrt', 'log' or None.")
        return None if name is None else cls(name)

    def check(self, stations: Stations) -> None:
        """Refuse values that have no square root or logarithm."""
        is_log = self.name == "log" and not self.corrected
        if (outside := stations.values <= 0 if is_log else stations.values < 0).any():
            rows = name_rows(stations.index, np.unique(stations.rows[outside]))
            remedy: str = "Make them NaN if they mean no data, or leave the transform out."
            if is_log and not (stations.values < 0).any():
                remedy = (
                    "For data with zeros, such as rain, use "
                    + Message('transform="sqrt"', "--transform sqrt")
                    + ". Give a value under a detection limit half of that limit."
                )
            raise ValueError(
                setting("transform", self.name)
                + f" needs values {'above' if is_log else 'of at least'} zero, and the data hold "
                f"{stations.values[outside].min():g} or the like in {rows}. " + remedy
            )

    def forward(self, values: Array) -> Array:
        return np.log(values) if self.name == "log" else np.sqrt(values)

    def inverse(self, transformed: Array) -> Array:
        return np.exp(transformed) if self.name == "log" else transformed**2

    def forward_errors(self, values: Array, errors: Array) -> Array:
        """Carry the standard errors of readings over. They stay finite at a value of zero."""
        if self.name == "log":
            return np.sqrt(np.log1p((errors / values) ** 2))
        return errors / np.sqrt(4 * values + errors).clip(1e-150)

    def balanced(self, data: Array, kriged: Array, variance: Array) -> "Transform":
        """Set the factor from the readings, and m and v + τ² of their cross-validation."""
        known = np.isfinite(kriged + variance)
        if not (total := variance[known].sum()) > 0:
            return self
        if self.name == "log":
            return Transform(self.name, _log_balance(data[known], kriged[known], variance[known]))
        shortfall = (data - kriged**2)[known].sum()
        balance = float(np.clip(shortfall / total, *BALANCES))
        return Transform(
            self.name, balance, float(np.mean(data[known] < 1e-20 * data[known].max()))
        )

    def mean(self, kriged: Array, variance: Array) -> Array:
        """Take the mean back, given m and v + τ². An unknown variance counts as zero."""
        variance = self.balance * np.nan_to_num(variance) * (not self.corrected)
        return np.exp(kriged + variance / 2) if self.name == "log" else kriged**2 + variance

    def variance(self, kriged: Array, variance: Array, nugget: Array) -> Array:
        """Take the kriging variance back, given m, v and τ²."""
        if self.corrected:
            return np.exp(2 * kriged) * variance
        if self.name == "log":
            return self.mean(kriged, variance + nugget) ** 2 * np.expm1(self.balance * variance)
        return (4 * kriged**2 + 2 * variance) * variance

    def dry_error(self, variance: Array) -> Array:
        """Estimate the standard error that dry places add, given v + τ²."""
        return np.sqrt(min(self.dry_share, DRIEST)) * self.balance * variance

    def slopes(self, kriged: Array, variance: Array, of_kriged: Array, of_variance: Array) -> Array:
        """Differentiate `mean`, given the derivatives of its two arguments."""
        of_variance = self.balance * np.nan_to_num(of_variance)
        if self.name == "log":
            return self.mean(kriged, variance) * (of_kriged + of_variance / 2)
        return 2 * kriged * of_kriged + of_variance
