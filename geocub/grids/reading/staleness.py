"""Which attributes still hold, once a variable is no longer as its file gave it.

xarray carries attributes through arithmetic, so ``raw * 2`` still declares the fill value of
``raw``, though its fill cells now hold twice that. These rules apply to such a variable, and each
that matters is announced:

1. The result of a comparison is a mask, and is not decoded.
2. Cells that equal the declared fill value are left out.
3. If there are none, a large fill value such as -9999 may have been moved. The extreme value of
   the same sign is left out only if several cells hold it, and it lies far outside all other
   values. Otherwise every cell is used.
4. Values beyond the declared valid range are left out only if they lie far outside all others.
5. The declared scale is applied, unless the values are fractions that already step by it.

The rules look at the variable's *levels*: a sorted sample of its distinct values, which includes
the two lowest and the two highest.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from geocub.grids.reading.attributes import UNLIMITED, Decoder
from geocub.support.arrays import Array
from geocub.support.nodata import is_nodata

# Values sampled from each block.
SAMPLED = 400
# "Far outside" is further from the other values than this many times their range, which takes
# this many levels to measure.
FAR, FEWEST_LEVELS = 10, 5
# Smaller fill values, such as 0 and 255, are too like data to be recognised once they have moved.
LARGE_FILL = 999
# The relative rounding of a few operations in single precision.
ARITHMETIC_ROUNDING = 3e-7
REMEDY = (
    "To use the numbers as they are, pass drop_attrs(deep=False) of the grid, with nodata= if need "
    "be; to have no doubt, open the file with mask_and_scale=True before any arithmetic."
)

# A decoder as one rule leaves it, and the notes that tell the user what the rule did.
Verdict: TypeAlias = tuple[Decoder, list[str]]


@dataclass(frozen=True)
class Provenance:
    """What is known of a variable apart from its values."""

    # It came from a file, or has another type than its fill value: an operation has made it.
    derived: bool
    # It has the very type of its fill value and no file behind it: its maker set the attributes.
    as_built: bool
    # The valid range that the attributes still state.
    valid: tuple[float, float] = UNLIMITED


def _is_fill(values: Array, decoder: Decoder) -> Array:
    matches = np.zeros(values.shape, dtype=bool)
    for fill in decoder.fills:
        matches |= is_nodata(values, fill)
    return matches


def levels_of(values: Array, decoder: Decoder) -> Array:
    """Sample the levels of one block of stored values, with any NaN and fill value that it holds.

    Returns a 1-D float array: the sorted levels, then once more each extreme that several cells
    hold. If an extreme is itself a fill value other than 0 or 1, only the plain sample and the two
    extremes are returned.
    """
    flat = np.ravel(values)
    if not flat.size:
        return np.empty(0)
    extremes = np.array([np.fmin.reduce(flat), np.fmax.reduce(flat)])
    samples: list[Any] = [flat[:: flat.size // SAMPLED | 1], extremes]
    repeated = extremes[:0]
    if not _holds_unmoved_fill(extremes.astype(float), decoder):
        repeated = extremes[[np.count_nonzero(flat == extreme) > 1 for extreme in extremes]]
        inner = flat[(flat > extremes[0]) & (flat < extremes[1])]
        samples += [[inner.min(), inner.max()]] if inner.size else []
        for fill in {*decoder.fills, *(fill - decoder.wraparound for fill in decoder.fills)}:
            if extremes[0] < np.float64(fill) < extremes[1]:
                samples.append(inner[is_nodata(inner, np.float64(fill))][:1])
        samples += [[np.nan]] if flat.dtype.kind == "f" and np.isnan(flat.min()) else []
    return np.append(np.unique(np.concatenate(samples).astype(float)), repeated)


def _holds_unmoved_fill(levels: Array, decoder: Decoder) -> bool:
    """Tell whether a cell holds the fill value. 0 and 1 do not count: any mask has those."""
    return bool((_is_fill(levels, decoder) & (levels != 0) & (levels != 1)).any())


def _is_whole(values: Array, slack: float = 0.0) -> bool:
    return bool((np.abs(values - np.round(values)) <= slack).all())


def _lie_far_outside(outliers: Array, others: Array) -> bool:
    """Tell whether all the outliers are far from the other levels, which are in rising order."""
    if len(others) < FEWEST_LEVELS or not len(outliers) or np.isinf(others).any():
        return False
    gap = np.abs(outliers[:, None] - others[[0, -1]]).min()
    return bool(FAR * np.ptp(others) < gap < np.inf)


def _is_mask(levels: Array, provenance: Provenance) -> bool:
    """Tell whether the levels are those of a comparison, perhaps times a number."""
    if provenance.as_built or not len(levels):
        return False
    return set(levels) <= {0, 1} or (provenance.derived and len(levels) == 2 and levels[0] == 0)


def _note_fill_among_data(decoder: Decoder, levels: Array) -> list[str]:
    """Note a fill value that cells hold, if it is so near the data that it could be data too."""
    is_fill = _is_fill(levels, decoder)
    fill, data = levels[is_fill][0], levels[~is_fill & np.isfinite(levels)]
    if len(data) and data[0] - np.ptp(data) / FAR <= fill <= data[-1] + np.ptp(data) / FAR:
        return [f"the value {fill:g} was left out, as its fill value asks"]
    return []


def _judge_fill(
    decoder: Decoder, levels: Array, repeated: Array, has_nan: bool, provenance: Provenance
) -> Verdict:
    """Apply rules 2 and 3. ``repeated`` has the extremes that more than one cell holds."""
    if not decoder.fills or not len(levels):
        return decoder, []
    if len(held := levels[_is_fill(levels, decoder)]):
        note = f"the value {held[0]:g} was left out, as its fill value asks"
        return decoder, [note] if provenance.derived else []
    fill = decoder.fills[0]
    extreme, others = (levels[:1], levels[1:]) if fill <= 0 else (levels[-1:], levels[:-1])
    overflowed = np.isinf(extreme[0]) and abs(fill) > 1e30
    far = overflowed or (extreme[0] in repeated and _lie_far_outside(extreme, others))
    if far and abs(fill) >= LARGE_FILL and np.sign(extreme[0]) == np.sign(fill):
        note = f"{extreme[0]:g} was left out, as what arithmetic made of the fill value {fill:g}"
        return replace(decoder, fills=(float(extreme[0]),)), [note]
    # NaN shows that the fill cells were masked, unless a value still stands apart on their side.
    others = others[np.isfinite(others)]
    apart = len(others) >= FEWEST_LEVELS and np.abs(others - extreme).min() > np.ptp(others)
    note = (
        f"no cell holds the fill value {fill:g}, so all were used as data, though arithmetic may "
        f"have made another number of it, such as {extreme[0]:g}"
    )
    return decoder, [note] if provenance.derived and (apart or not has_nan) else []


def _is_unpacked(data: Array, decoder: Decoder) -> bool:
    """Tell whether the levels are fractions that step by the scale, as unpacked values do."""
    if _is_whole(data):
        return False
    steps = (data - data[0]) / decoder.scale
    slack = 1e-3 + 2 * ARITHMETIC_ROUNDING * (np.abs(data).max() + abs(decoder.offset)) / abs(
        decoder.scale
    )
    return _is_whole(steps, min(slack, 0.2))


def _judge_packing(decoder: Decoder, levels: Array, provenance: Provenance) -> Verdict:
    """Apply rule 5."""
    if not decoder.packed:
        return decoder, []
    data = levels[~_is_fill(levels, decoder) & np.isfinite(levels)]
    packing = f"the scale {decoder.scale:g} and offset {decoder.offset:g}"
    if _is_unpacked(data, decoder) and not provenance.as_built:
        note = f"{packing} were not applied, since the values seem to have had them"
        return replace(decoder, scale=1.0, offset=0.0), [note]
    return decoder, [f"{packing} were applied"] if provenance.derived or not _is_whole(data) else []


def _judge_signedness(decoder: Decoder, levels: Array) -> Verdict:
    """Find the width of unsigned integers that are stored as signed, if their type has changed."""
    negative = levels[levels < 0]
    if decoder.wraparound <= 0 or not len(negative):
        return decoder, []
    if not _is_whole(negative) or negative[0] < -decoder.wraparound / 2:
        raise ValueError(
            f"{decoder.label} is marked _Unsigned, but arithmetic has been done on it as signed. "
            "Open the file with mask_and_scale=True first, or delete that attribute."
        )
    if decoder.wraparound < 2.0**64:
        return decoder, []
    bits = next(bits for bits in (8, 16, 32, 64) if negative[0] >= -(2.0 ** (bits - 1)))
    fills = tuple(fill % 2.0**bits for fill in decoder.fills)
    note = f"negative values were read as unsigned integers of {bits} bits"
    return replace(decoder, wraparound=2.0**bits, fills=fills), [note]


def _judge_range(decoder: Decoder, levels: Array, valid: tuple[float, float]) -> Verdict:
    """Apply rule 4, for products that flag kinds of missing data just beyond their valid range.

    xarray unpacks the values but not the range, and then forgets the scale. So if all values are
    within the range, flags are looked for just beyond its tenth, its hundredth, and so on.

    ``valid`` is the declared (lowest, highest) value.
    """
    data = levels[~_is_fill(levels, decoder)]
    inside = (data >= valid[0]) & (data <= valid[1])
    if valid == UNLIMITED or not inside.any():
        return decoder, []
    for scale in (0.1, 0.01, 0.001, 0.0001) if inside.all() else (1.0,):
        limits = (valid[0] * scale, valid[1] * scale * (1 + ARITHMETIC_ROUNDING))
        within = (data >= limits[0]) & (data <= limits[1])
        flags = data[~within]
        are_flags = scale == 1 or (np.abs(flags - limits[1]) < 0.01 * abs(limits[1])).all()
        if are_flags and _lie_far_outside(flags, data[within]):
            note = f"values outside its valid range, such as {flags[0]:g}, were left out"
            return replace(decoder, valid=limits), [note]
    if inside.all():
        return decoder, []
    return decoder, [f"values outside its valid range, such as {data[~inside][0]:g}, were used"]


def revise_decoder(decoder: Decoder, provenance: Provenance, *blocks: Array) -> Decoder:
    """Keep the part of a declared decoder that still holds, given the levels of some blocks.

    What was decided goes into the result's ``caveat``, and becomes a warning when it is used.
    """
    stored, counts = np.unique(np.concatenate(blocks), return_counts=True)
    repeated = stored[counts > 1]
    has_nan, stored = bool(np.isnan(stored).any()), stored[~np.isnan(stored)]
    decoder, notes = _judge_signedness(decoder, stored)
    levels = np.unique(decoder.unsigned(stored))
    if _holds_unmoved_fill(levels, decoder):
        notes += _note_fill_among_data(decoder, levels) if provenance.derived else []
    elif _is_mask(levels, provenance):
        if decoder.packed or _is_fill(levels, decoder).any():
            notes = ["its fill value and scale were not applied, since it looks like a mask"]
        decoder = Decoder(decoder.label, given=decoder.given)
    else:
        decoder, of_fill = _judge_fill(decoder, levels, repeated, has_nan, provenance)
        decoder, of_packing = _judge_packing(decoder, levels, provenance)
        notes += of_fill + of_packing
    decoder, of_range = _judge_range(decoder, levels, provenance.valid)
    if not (notes := notes + of_range):
        return decoder
    return replace(
        decoder, caveat=f"has attributes that may no longer hold: {'; '.join(notes)}. {REMEDY}"
    )
