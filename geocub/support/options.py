"""Checks on the options that several methods share.

``edges`` says whether a polygon's sides are great circles or straight on the map, ``units`` are
those of area, and ``coords`` says which arguments a user's function takes.
"""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

Edges: TypeAlias = Literal["spherical", "planar"] | None
Units: TypeAlias = Literal["sr", "m2", "km2"]
Coords: TypeAlias = Literal["lonlat", "xyz"]
Method: TypeAlias = Literal["classical", "filtered", "lasso", "hybrid", "hard", "tikhonov"]

MIN_RTOL = 1e-14
MAX_RULE_DEGREE = 50
# A fit of degree n needs a rule of degree 2n.
MAX_FIT_DEGREE = MAX_RULE_DEGREE // 2

CHOICES: dict[str, Collection[str | None]] = {
    "edges": ("spherical", "planar", None),
    "units": ("sr", "m2", "km2"),
    "coords": ("lonlat", "xyz"),
    "per": ("part", "feature"),
    "base": ("gauss", "sectors"),
    "solver": ("recombination", "nnls"),
    "method": get_args(Method),
}


class DefaultText(str):
    """The default of a text option. It equals that text, yet shows that the user gave nothing."""


def check_choices(**given: Any) -> None:
    """Refuse a keyword whose value is not among those that `CHOICES` lists for its name."""
    for name, value in given.items():
        if not isinstance(value, str | None) or value not in CHOICES[name]:
            allowed = ", ".join(map(repr, CHOICES[name]))
            raise ValueError(f"{name}={value!r} is not an option. Use one of {allowed}.")


def whole_number(value: Any, name: str, remedy: str) -> int:
    """Check that an option is a non-negative integer. ``remedy`` ends the error's message."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise TypeError(f"{name} must be an integer, not {value!r}. {remedy}")
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < 0:
        raise ValueError(f"{name} must be a non-negative integer, not {value!r}. {remedy}")
    return int(float(value))


def flag(value: Any, name: str) -> bool:
    """Check that an option is True or False, and not merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def no_data_code(nodata: Any) -> float | None:
    """Check that the option ``nodata`` is one number or None."""
    if nodata is not None and (isinstance(nodata, bool) or not isinstance(nodata, Real)):
        raise TypeError(f"nodata must be one number, such as -9999, not {nodata!r}.")
    return None if nodata is None else float(nodata)


def check_degree(degree: Any, limit: int = MAX_RULE_DEGREE) -> int:
    """Check that a polynomial degree is an integer from 0 to ``limit``."""
    remedy = f"Use a whole number from 0 to {limit}."
    number = whole_number(degree, "The degree", remedy)
    if number > limit:
        raise ValueError(
            f"The degree {number} is over the limit of {limit}. {remedy} For finer detail, "
            "split the region into several rows."
        )
    return number


def real_number(value: Any, name: str, low: float = 0.0, high: float = np.inf) -> float:
    """Check that an option is a finite number from ``low`` to ``high``, both included."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (low <= float(value) <= high and np.isfinite(float(value))):
        span = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be finite and {span}, not {value!r}.")
    return float(value)
