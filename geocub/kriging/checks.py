"""The refusals and warnings of kriging, for stations that cannot carry what is asked of them.

The field misses a datum by its noise variance, over the sill, times its dual.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geocub.diagnostics import (
    AccuracyWarning,
    CoverageWarning,
    DataWarning,
    Message,
    warn,
    warn_rows,
)
from geocub.geometry.regions import Regions
from geocub.kriging.covariance import AnisotropyFrame, Trend, is_determined
from geocub.kriging.model import KrigingModel
from geocub.kriging.readings import Readings
from geocub.samples.series import Stations
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

MAX_STATIONS = 250_000
# With fewer degrees of freedom than this, the covariance is more assumed than measured.
FEW = 5
# A region is named if it lies this many widths of the network from every station.
FAR = 2.0
# With no noise, a miss of this share of the data's standard deviation is named.
MISSED = 1e-3
# A mean from logarithms is named if the kriging variance raises it by over this factor. Most of it
# then comes from that variance, and not from the kriged values.
MOSTLY_TAIL = 2.0


def check_count(stations: Stations) -> None:
    """Refuse no stations and too many, and warn of values with no place."""
    present = np.isfinite(stations.lonlat).all(axis=1, keepdims=True) & ~np.isnan(stations.values)
    if not present.any():
        raise ValueError(
            "No station has both a place and a value. Check the column and the coordinates."
        )
    if (most := present.sum(axis=0).max()) > MAX_STATIONS:
        raise ValueError(
            f"There are {most:,} stations at one step, over the limit of {MAX_STATIONS:,}. Average "
            "near ones first, or krige a part of the frame with the stations round it. If the rows "
            + remedy("are a series, name the column of their times with $time.")
        )
    lost = ~np.isfinite(stations.lonlat).all(axis=1, keepdims=True) & ~np.isnan(stations.values)
    message = "The values in {rows} have no place, and were left out. Give them coordinates."
    warn_rows(DataWarning, stations.index, np.unique(stations.rows[lost]), message)


def check_trend(readings: Readings, linear: bool, names: list[Any]) -> None:
    """Refuse a trend that the stations cannot fix. ``names`` are those of the covariates."""
    frame = AnisotropyFrame.of(readings.points)

    def holds(linear: bool) -> bool:
        trend = Trend.of(readings.points, readings.covariates, frame, linear)
        return is_determined(trend.terms(readings.points, readings.covariates))

    if not holds(False):
        raise ValueError(
            f"The stations cannot tell the effects of the covariates {names}: one is constant at "
            "them, or follows from the others, or the stations are too few. Drop a covariate."
        )
    if linear and not holds(True):
        raise ValueError(
            "The stations do not fix a linear trend: they are too few or on one line, or a "
            "covariate is itself a plane. Leave the trend to the data, or make it 'constant'."
        )


def _warn_of_misses(model: KrigingModel) -> None:
    """With no noise, the least nugget that rounding needs can still keep the field off the data."""
    field = model.predictor
    duals = (np.nanmax(np.abs(subnet.duals)) for subnets in field.subnets for subnet in subnets)
    miss = field.covariance.nugget * max(duals, default=0.0)
    if miss > MISSED * np.nanstd(field.readings.values + model.field.lasting_part) > 0:
        warn(
            AccuracyWarning(
                f"The field cannot pass through the data, and misses them by up to {miss:.2g}. "
                "Give a shorter range or a lower smoothness, or allow noise."
            )
        )


def warn_of_distance(regions: Regions, readings: Readings) -> None:
    """Name the regions that lie far outside the network."""
    points, (centres, radii) = readings.support.nodes.T, regions.patches.caps()
    width = 2 * np.linalg.norm(points.T - points.mean(axis=1), axis=1).max()
    chords = np.asarray(KDTree(points.T).query(centres.T)[0])
    nearest = np.full(len(regions), np.inf)
    np.minimum.at(nearest, regions.patches.feature, 2 * np.arcsin(chords.clip(0, 2) / 2) - radii)
    if len(far := np.flatnonzero(np.isfinite(nearest) & (nearest > FAR * width))):
        warn_rows(
            CoverageWarning,
            regions.labels,
            far,
            f"The stations span {width * regions.globe.km:,.0f} km, and none is within "
            f"{nearest[far].min() * regions.globe.km:,.0f} km of {{rows}}. There the result and "
            "its error only carry the model on. Check the stations' CRS, or drop those rows.",
        )


def warn_of_tails(model: KrigingModel, rows: Array, factors: Array) -> None:
    """Name the regions whose means rest on the tail of the lognormal distribution.

    ``factors`` (rows, steps) are those by which the kriging variance raises each mean.
    """
    if len(raised := rows[(factors > MOSTLY_TAIL).any(axis=1)]):
        warn_rows(
            AccuracyWarning,
            model.regions.labels,
            raised,
            "The stations say little about the logarithms in {rows}, and that doubt alone raises "
            f"a mean there up to {np.nanmax(factors):,.1f} times. It may be far too high. Cut the "
            "features to where the stations are, or use "
            + Message('transform="sqrt".', "--transform sqrt."),
        )


def warn_of_result(model: KrigingModel) -> None:
    """Warn of steps with no answer, of too few stations, and of data that the field misses."""
    field = model.predictor
    if model.fixed.noise == 0 and model.field.sources is None:
        _warn_of_misses(model)
    if not field.answered.all():
        steps = model.layout.name_steps(np.flatnonzero(~field.answered))
        warn(
            CoverageWarning(
                f"The result is NaN at the {steps}, with no data or too few to fix the trend."
            )
        )
    if field.misfits[1].sum() < FEW and not model.fixed.fixes_variogram:
        outcome = "NaN" if np.isnan(field.sills).all() else "little more than a guess"
        warn(
            AccuracyWarning(
                f"The stations are too few to show how the field varies, so errors are {outcome}. "
                "Add stations from round about, or give "
                + Message("range, signal and noise.", "--range, --signal and --noise.")
            )
        )
