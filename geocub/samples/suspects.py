"""Station values that are probably no measurements: codes for no data, and gross outliers.

They are only warned of, and stay in the data.
"""

import re

import numpy as np

from geocub.diagnostics import DataWarning, Labels, warn_rows
from geocub.support.arrays import Array
from geocub.support.nodata import shortest_digits, suspected_fill
from geocub.support.remedies import remedy

# Values are outliers if the gap to the rest is this many times the range of the rest.
OUTLYING = 5.0
# There must be this many others to judge by, with this many distinct values.
FEWEST_OTHERS, FEWEST_DISTINCT = 7, 3
# Codes of station archives that could be measurements too, such as -99, 999 and -9998.
CODE = re.compile(r"-99(\.9+)?|-?999+\d?(\.9+)?|-(777+|888+)(\.[78]+)?")
# Such a code counts if the gap to the other values is this share of their range.
APART = 0.5


def fill_values(distinct: Array) -> list[float]:
    """Find the codes for no data at either end of sorted, distinct values."""
    codes: list[float] = []
    while len(distinct):
        for end, rest in (distinct[0], distinct[1:]), (distinct[-1], distinct[:-1]):
            apart = len(rest) and np.abs(rest - end).min() > APART * np.ptp(rest)
            if suspected_fill(end, end) or (apart and CODE.fullmatch(f"{end:.7g}")):
                codes.append(float(end))
                distinct = rest
                break
        else:
            break
    return codes


def outliers(values: Array) -> Array:
    """Mark the outliers: values, fewer than half, that a wide gap parts from all the others.

    The others grow from the tightest half of the distinct values, so that neither many outliers
    nor many equal ones, such as the zeros of a dry day, can hide the gap or feign one.
    """
    distinct, none = np.unique(values[~np.isnan(values)]), np.zeros(values.shape, dtype=bool)
    if len(distinct) <= FEWEST_DISTINCT:
        return none
    count = max(len(distinct) // 2 + 1, min(FEWEST_OTHERS, len(distinct) - 1))
    first = int((distinct[count - 1 :] - distinct[: 1 - count]).argmin())
    bulk, grown = distinct[:0], distinct[first : first + count]
    while len(grown) > len(bulk):
        bulk, reach = grown, OUTLYING * np.ptp(grown)
        grown = distinct[(distinct >= bulk[0] - reach) & (distinct <= bulk[-1] + reach)]
    outlying = (values < bulk[0]) | (values > bulk[-1])
    others = np.count_nonzero(~np.isnan(values)) - outlying.sum()
    return outlying if others >= FEWEST_OTHERS and others > outlying.sum() else none


def warn_of_values(
    what: str, values: Array, rows: Array, labels: Labels, groups: list[Array], robust: bool = False
) -> None:
    """Warn of fill values and outliers among each group of stations that is fitted together.

    ``values`` has the shape (stations, steps), and ``rows`` gives each its place in ``labels``.
    Each of the ``groups`` is an array of station positions. ``what`` starts the message, as in "The
    column 'rain'". A ``robust`` fit deals with outliers itself.
    """
    used = np.zeros((len(values), 1), dtype=bool)
    used[np.concatenate([np.empty(0, dtype=int), *groups])] = True
    fills = fill_values(np.unique(values[used & ~np.isnan(values)]))
    listed = " and ".join(map(shortest_digits, sorted(fills)))
    filled, outlying = used & np.isin(values, fills), np.zeros(values.shape, dtype=bool)
    warn_rows(
        DataWarning,
        labels,
        np.unique(rows[filled]),
        f"{what} holds {listed} in {{rows}}, which looks like an undeclared fill value and was "
        + remedy("used as data. If it means no data, $mask_it."),
    )
    for group in () if robust else groups:
        outlying[group] |= outliers(np.where(filled[group], np.nan, values[group]))
    if outlying.any():
        warn_rows(
            DataWarning,
            labels,
            np.unique(rows[outlying]),
            f"{what} holds values such as {values[outlying][0]:g} in {{rows}}, far from all "
            "others. They were used as data, and can spoil the whole field. If they are errors or "
            "in other units, correct them or make them NaN.",
        )
