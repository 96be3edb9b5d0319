"""The variants of hyperinterpolation for noisy data, as maps of the classical coefficients.

In an orthonormal basis, each variant acts on each coefficient c by itself. With a strength λ, a
penalty μ for the term, and a filter h of its degree:

    filtered  h c                       hard      c if |c| > λμ, else 0
    lasso     sign(c) max(|c| - λμ, 0)  tikhonov  c / (1 + λμ²)
    hybrid    h times the lasso

The *classical* coefficients are those of the plain projection or least-squares fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geocub.support.arrays import Array
from geocub.support.options import check_choices, real_number, whole_number

FILTERED = ("filtered", "hybrid")
PENALISED = ("lasso", "hybrid", "hard", "tikhonov")
# The values of λ tried for Tikhonov's method, where μ is about one.
TIKHONOV_LAMBDAS = np.append(0.0, np.logspace(-12, 3, 151))


def sine_filter(ratio: Array) -> Array:
    """The paper's filter: 1 up to a half, then sin²(πx) down to 0 at 1."""
    return np.where(ratio <= 0.5, 1.0, np.where(ratio < 1, np.sin(np.pi * ratio) ** 2, 0.0))


def _soft_threshold(coefficients: Array, threshold: Array) -> Array:
    return np.sign(coefficients) * np.maximum(np.abs(coefficients) - threshold, 0.0)


@dataclass(frozen=True)
class Shrinkage:
    """A method with its options. λ is ``lam``, or is set to ``keep`` so many coefficients."""

    method: str = "classical"
    lam: float | None = None
    keep: int | None = None
    mu: Any = 1.0
    filter: Callable[[Any], Any] | None = None
    # Leave the constant term as it is, so that the zero of the data's scale does not matter.
    spares_mean: bool = False

    @classmethod
    def checked(
        cls, method: str, lam: Any, keep: Any, mu: Any, filter: Any, terms: int | None
    ) -> "Shrinkage":
        """Check a user's options. ``terms`` is None if their number is not yet known."""
        check_choices(method=method)
        if lam is not None and keep is not None:
            raise ValueError("Both lam and keep set λ. Give one of them.")
        if (lam is not None or keep is not None) and method not in PENALISED:
            raise ValueError(
                f"method={method!r} has no λ. Drop lam and keep, or use one of {PENALISED}."
            )
        if filter is not None and not (method in FILTERED and callable(filter)):
            raise ValueError(
                f"filter must be a callable of degree / n, for a method in {FILTERED}."
            )
        mu = np.asarray(mu, dtype=float)
        if mu.shape not in ((), (terms,)):
            raise ValueError(
                f"mu has shape {mu.shape}. Give one number or, with a fixed n, one for each term"
                + ("." if terms is None else f": {terms} of them.")
            )
        if not (np.isfinite(mu) & (mu > 0)).all():
            raise ValueError("mu must be positive and finite.")
        lam = None if lam is None else real_number(lam, "lam")
        keep = None if keep is None else whole_number(keep, "keep", "It counts coefficients.")
        return cls(method, lam, keep, mu, filter)

    def for_data(self) -> "Shrinkage":
        """Spare the constant term, unless the user gave each term its own μ."""
        return replace(self, spares_mean=np.ndim(self.mu) == 0)

    @property
    def needs_variances(self) -> bool:
        """Whether λ is to be chosen from the noise in the coefficients."""
        return self.method in PENALISED and self.lam is None and self.keep is None

    def gains(self, degrees: Array) -> Array:
        """The filter's factor on each term, given the terms' degrees in rising order."""
        if self.method not in FILTERED:
            return np.ones(len(degrees))
        degree = degrees[-1]
        ratios, function = np.arange(degree + 1) / max(degree, 1), self.filter or sine_filter
        try:
            values = np.asarray(function(ratios), dtype=float).reshape(ratios.shape)
        except (TypeError, ValueError):  # It takes, or returns, one number at a time.
            values = np.array([function(ratio) for ratio in ratios.tolist()], dtype=float)
        if values.shape != ratios.shape or not np.isfinite(values).all():
            raise ValueError("The filter must return one finite number for each value from 0 to 1.")
        gains = values[degrees]
        gains[0] = 1.0 if self.spares_mean else gains[0]
        return gains

    def _shrunk(self, coefficients: Array, lam: Array | float) -> Array:
        """Apply the method's threshold or damping at the strength ``lam``, without the filter.

        ``coefficients`` has shape (terms,). A ``lam`` of shape (trials, 1) gives a row for each.
        """
        if self.method == "hard":
            return np.where(np.abs(coefficients) > lam * self.mu, coefficients, 0.0)
        if self.method == "tikhonov":
            return coefficients / (1 + lam * self.mu**2)
        return _soft_threshold(coefficients, lam * self.mu)

    def _from_data(self, coefficients: Array, variances: Array, gains: Array) -> float:
        """The λ of least estimated risk (Stein, 1981), given each coefficient's noise variance.

        All three arrays have shape (terms,). ``gains`` are the filter's factors h.
        """
        sizes = np.abs(coefficients) / self.mu
        # No coefficient of pure noise is likely to pass this (Donoho and Johnstone, 1994).
        universal = np.sqrt(2 * np.log(len(sizes)) * np.mean(variances / self.mu**2))
        if self.method == "hard":  # Stein's estimate does not hold across a jump.
            return float(universal)
        if self.method == "tikhonov":
            tried = TIKHONOV_LAMBDAS[:, None] / np.median(self.mu) ** 2
            slopes = 1 / (1 + tried * self.mu**2)
        else:
            # Stein's estimate jumps at every coefficient; smoothing it over a fraction of the
            # noise keeps chance from choosing among them.
            tried = np.linspace(0, universal, 65)[:, None]
            blur = np.maximum(0.5 * np.sqrt(variances) / self.mu, 1e-300)
            slopes = np.clip(0.5 + (sizes - tried) / (2 * blur), 0, 1)
            slopes += np.clip(0.5 - (sizes + tried) / (2 * blur), 0, 1)
        misfit = (gains * self._shrunk(coefficients, tried) - coefficients) ** 2
        return float(tried[np.argmin((misfit + 2 * variances * gains * slopes).sum(axis=1)), 0])

    def apply(self, coefficients: Array, variances: Array, degrees: Array) -> tuple[Array, float]:
        """Shrink one slice's coefficients. Returns them with λ, which is NaN if there is none.

        ``variances`` are those of their noise, and ``degrees`` those of their terms. All three
        arrays have shape (terms,).
        """
        gains = self.gains(degrees)
        if self.method not in PENALISED or np.isnan(coefficients).any():
            return gains * coefficients, np.nan
        spared = int(self.spares_mean)
        rest = coefficients[spared:]
        if self.keep is not None:
            sizes, keep = np.sort(np.abs(rest) / self.mu)[::-1], max(self.keep - spared, 0)
            lam = float(sizes[keep]) if keep < len(sizes) else 0.0
        elif self.lam is None and len(rest):
            lam = self._from_data(rest, variances[spared:], gains[spared:])
        else:
            lam = self.lam or 0.0
        return gains * np.append(coefficients[:spared], self._shrunk(rest, lam)), lam
