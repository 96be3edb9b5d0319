"""The array types, and index arithmetic on runs of unequal length.

Run k is ``flat[offsets[k]:offsets[k + 1]]``, as a row of a CSR matrix is. To work on many at once
with NumPy, they are padded to a few standard lengths and stacked as the rows of 2-D arrays. A row's
padded length follows from its own length alone, so what is computed for it does not depend on its
neighbours, to the last bit.
"""

import math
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


# The standard lengths are 19% apart, so padding adds 9% on average. From 4,096 on, where a row
# costs more than a stack's overhead, they are 9% apart. A row of over 16,384 is not padded.
EXPONENTS = np.append(np.arange(0, 12, 1 / 4), np.arange(12, 14.1, 1 / 8))
LENGTHS = np.unique(np.ceil(2**EXPONENTS).astype(np.intp))


def offsets_of_keys(*keys: Array) -> Array:
    """Find the offsets, (rows + 1,), of rows that start wherever any of the keys changes."""
    starts = np.ones(len(keys[0]) + 1, dtype=bool)
    starts[1:-1] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(starts)


def owners(offsets: Array) -> Array:
    """Give each element of the flat array the number of its row. Returns shape (elements,)."""
    return np.repeat(np.arange(len(offsets) - 1), offsets[1:] - offsets[:-1])


def gather(offsets: Array, which: Array | slice) -> tuple[Array, Array]:
    """Select rows: returns their elements' indices in the flat array, and their new offsets."""
    starts = offsets[:-1][which]
    counts = offsets[1:][which] - starts
    new_offsets = offsets_of(counts)
    shifts = np.repeat(starts - new_offsets[:-1], counts)
    return np.arange(new_offsets[-1]) + shifts, new_offsets


def stretched_lengths(counts: Array) -> Array:
    """Round the lengths of rows up to the standard lengths to which they are padded."""
    return np.maximum(LENGTHS.take(LENGTHS.searchsorted(counts), mode="clip"), counts)


def batches_by_key(keys: Array, sizes: Array, limit: float) -> Iterator[Array]:
    """Group items by key, and split each group into batches whose sizes sum to about ``limit``.

    ``keys`` and ``sizes`` have shape (items,). Yields the positions of each batch's items.
    """
    if len(keys) == 1:
        yield np.zeros(1, dtype=np.intp)
        return
    order = np.argsort(keys, kind="stable")
    offsets = offsets_of_keys(keys[order]).tolist()
    for number in range(len(offsets) - 1):
        group = order[offsets[number] : offsets[number + 1]]
        count = min(math.ceil(sizes[group].sum() / limit), len(group))
        yield from np.array_split(group, count) if count > 1 else [group]


def stacks(offsets: Array, limit: float) -> Iterator[tuple[Array, Array]]:
    """Group rows by length, so that each group fits one 2-D array of about ``limit`` elements.

    Yields the rows' numbers, shape (rows,), and indices into the flat array, shape (rows, length).
    A row is padded by repeating some of its elements in place. Empty rows are left out.
    """
    counts = offsets[1:] - offsets[:-1]
    filled = np.flatnonzero(counts)
    lengths = stretched_lengths(counts[filled])
    for batch in batches_by_key(lengths, lengths, limit):
        members, length = filled[batch], lengths[batch[0]]
        places = (np.arange(0.5, length) * (counts[members, None] / length)).astype(np.intp)
        yield members, places + offsets[members, None]


def take_rows(values: Array, places: Array) -> Array:
    """Index the last axis of each layer of a stack by that layer's own ``places``, (stack, chosen).

    ``values`` has shape (stack, points) or (stack, rows, points), and ``points`` becomes
    ``chosen``. This is `numpy.take_along_axis`, but faster.
    """
    rows = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(rows + (places if values.ndim == places.ndim else places[:, None]))
