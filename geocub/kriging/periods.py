"""The kriging of means over periods, such as months from days.

The errors of successive steps are correlated, by an amount that no single step shows. So each
station's mean over a period is kriged anew, with a variogram that is fitted to those means. A gap
in a station's record is first filled from the field, so that it does not bias the mean.

``members`` is the 0-or-1 matrix that assigns the slices to their periods.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from geocub.kriging.building import fit_field
from geocub.kriging.checks import warn_of_result
from geocub.kriging.component import ComponentFitter
from geocub.kriging.model import KrigingModel
from geocub.kriging.random_field import RandomField
from geocub.kriging.readings import Readings
from geocub.kriging.transforms import Transform
from geocub.results.layout import Layout
from geocub.samples.series import MAX_VALUES
from geocub.support.arrays import Array, check_size, one_column_if_steady

# A station counts in a period if it has values at this share of the steps that have any.
COMPLETE = 0.5


def _period_count(times: Array, rule: Any) -> int:
    """Count the periods of a fixed length between the first and last of some times; else 1."""
    with suppress(ValueError):  # Months have no fixed length, and xarray names a wrong rule.
        seconds = pd.tseries.frequencies.to_offset(rule).nanos / 1e9
        span = np.array(times.max() - times.min(), "timedelta64[us]") / np.timedelta64(1, "s")
        return int(span / seconds) + 1 if seconds else 1
    return 1


def _periods(
    layout: Layout, dim: Hashable, rule: Any, options: dict[str, Any], stations: int
) -> tuple[Layout, Any]:
    """Make the layout of the periods, and a sparse matrix (slices, periods' slices) of members.

    ``rule`` is a pandas frequency for the dimension ``dim``, and ``options`` go to xarray's
    ``resample``.
    """
    times = layout.coords[dim]
    if times.dtype.kind not in "Mm" and not isinstance(times.to_index(), xr.CFTimeIndex):
        raise ValueError(
            f"The steps {dim!r} are labelled with {times.dtype} values such as "
            f"{times.values[0]!r}, and not with times. Give the stations dates."
        )
    values = stations * layout.slices // times.size * _period_count(times.values, rule)
    remedy = f'Use longer periods than {rule!r}, such as "D" for days or "MS" for months.'
    check_size(values, MAX_VALUES, remedy)
    positions = xr.DataArray(np.arange(times.size), {dim: times.values}, [dim]).sortby(dim)
    counts = positions.resample({dim: rule}, **options).count().fillna(0)
    period = np.empty(times.size, dtype=int)
    period[positions.values] = np.repeat(np.arange(counts.size), counts.values.astype(int))
    sizes = layout.sizes | {dim: counts.size}
    dropped = [name for name, coord in layout.coords.items() if dim in coord.dims]
    # These say how the table wrote its dates. The bounds of the steps are gone.
    attrs = {name: value for name, value in times.attrs.items() if name != "bounds"}
    labels = {dim: (dim, counts[dim].values, attrs)}
    coords = layout.coords.to_dataset().drop_vars(dropped).assign_coords(labels)
    indices = list(np.unravel_index(np.arange(layout.slices), tuple(layout.sizes.values())))
    axis = list(layout.sizes).index(dim)
    indices[axis] = period[indices[axis]]
    target = np.ravel_multi_index(indices, tuple(sizes.values()))
    periods = replace(layout, sizes=sizes, coords=coords.coords)
    entries = np.ones(layout.slices), (np.arange(layout.slices), target)
    return periods, sparse.csr_array(entries, shape=(layout.slices, periods.slices))


def _filled(field: RandomField, members: Any) -> tuple[Array, Array]:
    """Complete the table (places, steps) in the data's units, and mark the true readings.

    A gap gets its kriging from the other stations, plus what such krigings miss at that station on
    average in the period. Without that, the means would look smoother than they are.
    """
    predictor, transform = field.departures.predictor, field.transform
    readings = predictor.readings
    table, first = readings.by_place(field.data), readings.places()[1]
    measured = ~np.isnan(table)
    if not len(gappy := np.flatnonzero(~measured[:, predictor.answered].all(axis=1))):
        return table, measured
    sites = first[gappy]
    moments = RandomField(field.departures).moments(
        readings.points[:, sites], readings.covariates[sites], transform is not None
    )
    kriged = moments[0].T + np.broadcast_to(field.lasting_part, readings.values.shape)[sites]
    residuals = readings.by_place(field.departures.cross_validation(thinned=False)[0])[gappy]
    counts = (1.0 * np.isfinite(residuals) @ members).clip(1)
    kriged += (np.nan_to_num(residuals) @ members / counts) @ members.T
    if transform is not None:
        kriged = transform.mean(kriged, (moments[1] + moments[2]).T)
    table[gappy] = np.where(measured[gappy], table[gappy], kriged)
    return table, measured


def _of_places(readings: Readings, values: Array) -> Readings:
    """Make readings with one site for each place, to which the same stations contribute.

    ``values`` (places, steps) become the new sites' values.
    """
    place, first = readings.places()
    site = np.where(readings.site >= 0, place[readings.site], -1).max(axis=1)
    shares = (readings.share * readings.used).sum(axis=1)
    shares /= np.bincount(site + 1, shares)[site + 1].clip(1e-300)
    places = Readings.of_sites(readings.points[:, first], readings.covariates[first], values)
    return replace(places, site=site[:, None].astype(np.int32), share=shares[:, None])


def _relative_noise(readings: Readings, members: Any, counted: Array) -> Array:
    """Average each place's noise variance over the periods, in which the median one gets 1.

    ``counted`` (places, periods) marks the means that exist. Returns (places, periods or 1).
    """
    noise = readings.by_place(np.where(readings.valid, readings.noise, np.nan))
    # Each step's noise is in units of its own sill, which the median takes out.
    noise /= np.ma.median(np.ma.masked_invalid(noise), axis=0).filled(1.0)
    means = np.nan_to_num(noise) @ members / (1.0 * np.isfinite(noise) @ members).clip(1)
    return one_column_if_steady(np.where(counted, means, np.nan))


def period_means(
    model: KrigingModel, rules: dict[str, Any], options: dict[str, Any]
) -> KrigingModel:
    """Krige the means over periods. ``rules`` names one dimension, with a pandas frequency."""
    if len(rules) != 1 or not set(rules) <= set(model.layout.sizes):
        raise ValueError(
            f"resample() takes one of the dimensions {list(model.layout.sizes)} with a frequency, "
            f'as in resample(time="MS"), and was given {list(rules)}.'
        )
    ((dim, rule),) = rules.items()
    layout, members = _periods(model.layout, dim, rule, options, len(model.labels))
    table, measured = _filled(model.field, members)
    answered = model.predictor.answered
    every_step, members = members, members[np.flatnonzero(answered)]
    lengths = members.sum(axis=0)
    counts = measured[:, answered].astype(float) @ members
    counted = (counts > 0) & (counts >= COMPLETE * lengths)
    if not counted.any():
        raise ValueError(
            f"No station has values at {COMPLETE:.0%} of the steps of any period. Use shorter "
            "periods, or krige the readings of each period as one step."
        )
    means = np.where(counted, table[:, answered] @ members / lengths.clip(1), np.nan)
    if (transform := model.field.transform) is not None:
        means, transform = transform.forward(means), Transform(transform.name)
    # Averaging lowers the sill and the nugget by amounts that only the means can show.
    fixed = replace(model.fixed, signal=None, noise=0.0 if model.fixed.noise == 0 else None)
    readings = _of_places(model.predictor.readings, means)
    noise = _relative_noise(model.predictor.readings, every_step, counted)
    readings = replace(readings, noise=noise)
    field = fit_field(ComponentFitter(fixed, model.regions.globe.km), readings, transform)
    warn_of_result(model := replace(model, field=field, layout=layout, fixed=fixed))
    return model
