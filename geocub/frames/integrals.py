"""Integrals and means of a user's function over every row, and centres of area.

A function is integrated adaptively, or by a rule of fixed degree. Inside, integrals and their
errors have shape (rows, slices), with one slice for each value that the function has at a point.

A centre of area is the direction of ∫ (x, y, z) dA. A rule of degree 1 is exact for that, so one is
built for each part, and their sums are added.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geocub.cubature.adaptive import MAX_TRIANGLE_VALUES, Estimates, Integrand, integrate_adaptively
from geocub.cubature.construction import RuleOptions
from geocub.diagnostics import AccuracyWarning, DataWarning, name_rows, warn_rows
from geocub.frames.callables import POINTS_IN_A_CALL, UserFunction
from geocub.frames.rules import build_rules, in_batches
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Groups
from geocub.geometry.regions import Regions
from geocub.geometry.triangulation import triangulate_all
from geocub.support.arrays import Array, batches, check_size, owners
from geocub.support.options import MIN_RTOL, check_degree, real_number
from geocub.support.parallel import Runner

if TYPE_CHECKING:
    import xarray as xr

    from geocub.results.layout import Layout

# The tolerance of the integral that a rule of fixed degree is compared with, for its error.
REFERENCE_RTOL = 1e-12
# The refined pass of adaptive integration takes about 2 ms for a feature. Every feature gets it in
# a layer of up to FEW_FEATURES, or under FINE_RTOL. Elsewhere it is for those that the coarse pass
# leaves open, and for those that are over LARGE_FEATURE radians across.
FEW_FEATURES = 250
FINE_RTOL = 1e-12
LARGE_FEATURE = 0.2
# Microseconds for each pass over a feature, and for each vertex in either.
REFINED_COST, COARSE_COST, VERTEX_COST = 2500, 120, 7
# What each further slice adds to these, as a share.
SLICE_COST = 0.1
# The refined pass starts with about a triangle for each vertex, and this many more.
FIRST_TRIANGLES = 500
# Integrals in a result. With their errors and working copies, they take about 2 GB.
MAX_INTEGRALS = 50_000_000


@dataclass(frozen=True)
class Integration:
    """What is asked of a function: its mean or its integral. A ``degree`` of None is adaptive."""

    mean: bool
    degree: int | None
    rtol: float
    error: bool
    units: str

    @classmethod
    def checked(cls, mean: bool, degree: Any, rtol: Any, error: bool, units: str) -> Integration:
        degree = None if degree is None else check_degree(degree)
        return cls(mean, degree, real_number(rtol, "rtol", MIN_RTOL, 1.0), error, units)


def _integrate_batch(
    measure: Measure, rtol: float, refine_from: float, groups: Groups, function: UserFunction | None
) -> Estimates:
    """Triangulate a batch of features, and integrate ``function`` over each adaptively.

    Returns the integrals, their errors and whether each met ``rtol``, with shape
    (slices, features).
    """
    assert function is not None
    integrand = Integrand(function.slices_at, measure, function.slices, function.points_in_a_call)
    return integrate_adaptively(triangulate_all(groups), integrand, rtol, refine_from)


def _adaptively(
    regions: Regions, function: UserFunction, measure: Measure, rtol: float, runner: Runner
) -> tuple[Array, Array, Array]:
    """The integrals, their estimated errors, and whether each converged.

    All three have shape (rows, slices). ``rtol`` is the relative tolerance, and ``measure`` sets
    the units of area. A row without area has 0 for its integral and error, and counts as converged.
    """
    groups, shape = regions.groups("feature"), (len(regions), function.slices)
    too_large = (groups.vertex_counts() + FIRST_TRIANGLES) * function.slices > MAX_TRIANGLE_VALUES
    if function.slices > 1 and too_large.any():
        raise ValueError(
            f"Adaptive integration over {name_rows(regions.labels, groups.feature[too_large])} "
            f"would hold {function.slices:,} values for each triangle, and over "
            f"{MAX_TRIANGLE_VALUES:,} in all. Give a degree, without error=True, or take fewer "
            "steps at a time."
        )
    refine_all = len(groups) <= FEW_FEATURES or rtol < FINE_RTOL
    costs = (REFINED_COST if refine_all else COARSE_COST) + VERTEX_COST * groups.vertex_counts()
    costs = costs * (1 + SLICE_COST * (function.slices - 1))
    job = partial(_integrate_batch, measure, rtol, 0.0 if refine_all else LARGE_FEATURE)
    values, errors, converged = np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool)
    for members, estimates in in_batches(job, regions, groups, function, costs, runner, "row"):
        rows = groups.feature[members]
        values[rows], errors[rows] = estimates.value.T, estimates.error.T
        converged[rows] = estimates.converged.T
    return values, errors, converged


def _by_rule(
    regions: Regions, function: UserFunction, options: RuleOptions, runner: Runner
) -> Array:
    """Integrate with a rule on each part. Returns shape (rows, slices), and 0 without area."""
    groups = regions.groups("part")
    placed = build_rules(regions, groups, options, runner)
    integrals = np.zeros((len(regions), function.slices))
    for parts in batches(placed.rules.counts, POINTS_IN_A_CALL) if len(groups) else ():
        batch = placed[np.arange(parts.start, parts.stop)]
        (lon, lat), weights = batch.lonlat(), batch.rules.joined.weights
        part, rows = owners(batch.rules.offsets), groups.feature[parts]
        on_batch = function.over(regions.labels, rows)
        for run in function.calls(len(weights)):
            terms = weights[run] * on_batch.slices_at(lon[run], lat[run], part[run])
            present, firsts = np.unique(part[run], return_index=True)
            np.add.at(integrals, rows[present], np.add.reduceat(terms, firsts, axis=1).T)
    return integrals


def finished(integrals: Array, regions: Regions, measure: Measure, mean: bool) -> Array:
    """Divide integrals (rows, slices) by the areas for a mean, and put NaN where there is none."""
    divisor = np.where(regions.missing, np.nan, 1.0)
    if mean:
        areas = regions.areas(measure)
        divisor = np.where(areas > 0, areas, np.nan)
    return integrals / divisor[:, None]


def labelled_integrals(
    values: Array, layout: Layout, labels: pd.Index, mean: bool, units: str
) -> xr.DataArray:
    """Label means or integrals (rows, slices) as those of a grid are. ``units`` are of area."""
    from geocub.grids.reduction.metadata import result_attrs

    array = layout.labelled(values, labels)
    statistic = "mean" if mean else "integrate"
    return array.assign_attrs(result_attrs(statistic, array.assign_attrs(layout.attrs), units))


def integrate_callable(
    regions: Regions, function: UserFunction, asked: Integration, runner: Runner
) -> pd.Series[float] | pd.DataFrame | xr.DataArray | xr.Dataset:
    """Integrate or average over each row, with one warning for all that do not converge.

    Returns a Series, or with errors a DataFrame. Extra dimensions make them a DataArray or Dataset.
    """
    measure, function = regions.globe.measure(asked.units), function.probed(regions)
    check_size(len(regions) * function.slices, MAX_INTEGRALS, "Take fewer rows or steps at a time.")
    if asked.degree is None:
        values, errors, converged = _adaptively(regions, function, measure, asked.rtol, runner)
        shares = errors[~converged] / np.maximum(np.abs(values[~converged]), 1e-300)
        steps = ""
        if function.extra_shape and len(shares):
            steps = f" at the {function.layout.name_steps(np.flatnonzero(~converged.all(axis=0)))}"
        warn_rows(
            AccuracyWarning,
            regions.labels,
            np.flatnonzero(~converged.all(axis=1)),
            f"The integral over {{rows}}{steps} stopped at the work limit with a relative error of "
            f"up to {shares.max(initial=0):.0e}, above rtol={asked.rtol:g}. The function may have "
            "a jump or a singularity: cut the region there, or raise rtol. error=True returns the "
            "estimates.",
        )
    else:
        values = _by_rule(regions, function, RuleOptions(asked.degree, measure), runner)
        if asked.error:
            reference, errors, _ = _adaptively(regions, function, measure, REFERENCE_RTOL, runner)
            errors += np.abs(values - reference)
    values = finished(values, regions, measure, asked.mean)
    if asked.error:
        errors = finished(errors, regions, measure, asked.mean)
    if not function.extra_shape:
        if asked.error:
            return pd.DataFrame({"value": values[:, 0], "error": errors[:, 0]}, regions.labels)
        return pd.Series(values[:, 0], regions.labels, name="mean" if asked.mean else "integral")
    array = labelled_integrals(values, function.layout, regions.labels, asked.mean, asked.units)
    if not asked.error:
        return array
    units = {"units": array.attrs["units"]} if "units" in array.attrs else {}
    error = (array.dims, errors.reshape(array.shape), units | {"long_name": "estimated error"})
    return array.to_dataset(name="value").assign(error=error)


# A rule is right to 1e-12 of the area, so a mean of (x, y, z) this short has no sure direction.
SHORTEST_MEAN = 1e-9


def centroids(regions: Regions, crs: Any, runner: Runner) -> gpd.GeoSeries:
    """Find each row's centroid, as a point in ``crs``. It is empty where there is none."""
    groups = regions.groups("part")
    placed = build_rules(regions, groups, RuleOptions(1, Measure()), runner)
    rows, weights = groups.feature[owners(placed.rules.offsets)], placed.rules.joined.weights
    areas = np.bincount(rows, weights, len(regions))
    nodes = sphere.unit_vectors(*placed.lonlat())
    moments = np.array([np.bincount(rows, weights * axis, len(regions)) for axis in nodes])
    has_centre = sphere.norm(moments) > SHORTEST_MEAN * areas
    xy = np.full((len(regions), 2), np.nan)
    lon, lat = sphere.to_lonlat(*moments[:, has_centre])
    xy[has_centre] = regions.globe.from_lonlat(lon, lat, regions.middles[has_centre])
    on_map = np.isfinite(xy).all(axis=1)
    warn_rows(
        DataWarning,
        regions.labels,
        np.flatnonzero((areas > 0) & ~on_map),
        "The centroid of {rows} is empty. Either the area is spread evenly round the globe and has "
        "no centre, or the centre lies off the map of this CRS: to_crs(4326) shows every place.",
    )
    points = np.asarray(shapely.points(xy))
    points[~on_map], points[regions.missing] = shapely.Point(), None
    return gpd.GeoSeries(points, regions.labels, crs)
