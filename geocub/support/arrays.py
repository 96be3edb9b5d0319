"""The array types, and index arithmetic on runs.

A *run* is a stretch of consecutive elements of a flat array, such as the vertices of one ring among
those of all rings. Run k is ``flat[offsets[k]:offsets[k + 1]]``, as a row of a CSR matrix is.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Shape (points, 2): degrees east of Greenwich, and north.
LonLat: TypeAlias = NDArray[np.float64]
# Shape (3, ...): x, y and z on the unit sphere, globally or in a local frame.
Vectors: TypeAlias = NDArray[np.float64]


def offsets_of(counts: Array) -> Array:
    """Turn the lengths of runs, (runs,), into their starts and the total length, (runs + 1,).

    >>> offsets_of(np.array([2, 0, 3])).tolist()
    [0, 2, 2, 5]
    """
    offsets = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def expand(counts: Array) -> tuple[Array, Array]:
    """Number the elements of runs of these lengths: returns each one's run, and its place in it.

    >>> [numbers.tolist() for numbers in expand(np.array([2, 0, 3]))]
    [[0, 0, 2, 2, 2], [0, 1, 0, 1, 2]]
    """
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - offsets_of(counts)[run]


def order_of(keys: Array) -> Array:
    """Compute the stable ``argsort`` of non-negative integers, shape (keys,).

    Each position is packed into the low bits of its key, since NumPy sorts plain integers much
    faster than it finds their order.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def runs(*keys: Array) -> list[slice]:
    """Cut arrays of one length into slices, starting a new one wherever any of them changes."""
    if not len(keys[0]):
        return []
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    cuts = [0, *(np.flatnonzero(changes) + 1).tolist(), len(keys[0])]
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def batches(sizes: Array, limit: float) -> Iterator[slice]:
    """Cut a list of items into even slices whose ``sizes``, (items,), sum to about ``limit``."""
    total = float(np.sum(sizes))
    if total <= limit:
        yield slice(0, len(sizes))
    else:
        even_share = total / np.ceil(total / limit)
        yield from runs((np.cumsum(sizes) - sizes) // even_share)


def patterns(valid: Array) -> Iterator[tuple[Array, Array]]:
    """Group the columns of a mask, such as (stations, steps), by their pattern of missing data.

    Yields each distinct column, shape (stations,), with the numbers of the columns that equal it.
    Columns that are False throughout are left out.
    """
    columns_by_pattern: dict[bytes, list[int]] = {}
    for number, packed in enumerate(np.packbits(valid, axis=0).T):
        columns_by_pattern.setdefault(packed.tobytes(), []).append(number)
    for columns in columns_by_pattern.values():
        if (pattern := valid[:, columns[0]]).any():
            yield pattern, np.array(columns)


def check_size(count: int, limit: int, remedy: str, what: str = "values") -> None:
    """Refuse a result of so many values, or other things, before memory is taken for it."""
    if count > limit:
        raise ValueError(
            f"The result would have {count:,} {what}, over the limit of {limit:,}. {remedy}"
        )


def golden_sequence(count: int) -> Array:
    """Make numbers between 0 and 1 of which every run is spread evenly, for sampling."""
    return np.arange(1, count + 1) * ((np.sqrt(5) - 1) / 2) % 1


def one_column_if_steady(table: Array) -> Array:
    """Reduce a table (sites, steps), NaN at gaps, to (sites, 1) if no site's entry ever changes.

    What is still NaN becomes 1.
    """
    least, most = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    steady = np.array_equal(least, most, equal_nan=True)
    return np.nan_to_num(least[:, None] if steady else table, nan=1.0)


def has_values(table: Array) -> Array:
    """Mark the rows of a 2-D array that are not NaN throughout."""
    return np.asarray(~np.isnan(table).all(axis=1))
