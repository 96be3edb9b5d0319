"""All that a kriging consists of, as a plain value, and its description as a table and as text."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geocub.geometry import sphere
from geocub.geometry.datums import datum_shift, shifted
from geocub.geometry.even_sample import even_sample
from geocub.geometry.regions import Regions
from geocub.kriging.component import Component
from geocub.kriging.covariance import FixedParameters
from geocub.kriging.covariates import Covariates, covariate_names
from geocub.kriging.predictor import Predictor
from geocub.kriging.random_field import RandomField
from geocub.results.layout import Layout
from geocub.support.arrays import Array, LonLat, Vectors, batches, golden_sequence

# The places at which the error of a new reading is averaged, and the values held at once.
SAMPLED, AT_ONCE = 600, 2_000_000


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """A random field with its regions and its labels. ``units`` are those of area.

    ``labels`` and ``lonlat`` belong to every station as it was given, used or not. ``fixed`` is
    what the user fixed, which the means of periods inherit.
    """

    regions: Regions
    field: RandomField
    covariates: Covariates
    units: str
    layout: Layout
    labels: pd.Index
    lonlat: LonLat
    fixed: FixedParameters

    @property
    def predictor(self) -> Predictor:
        """The predictor of the departures, or of the whole field if it has no lasting part."""
        return self.field.departures.predictor

    def over(self, regions: Regions, units: str, grids: Any) -> "KrigingModel":
        """Take other regions, and move the stations to their datum.

        ``grids`` are the covariates anew, or None to use the cells that were kept.
        """
        globes, names = (self.regions.globe, regions.globe), self.covariates.names
        lonlat = shifted(self.lonlat, *globes)
        if grids is None:
            covariates = self.covariates.over(regions, units)
        elif set(covariate_names(grids)) != set(names):
            raise ValueError(
                f"The field has the covariates {names}. Give a grid for each, and no other."
            )
        else:
            ordered = {name: grids[name] for name in names}
            covariates = Covariates.read(ordered, regions, lonlat, units)

        def move(points: Vectors) -> Vectors:
            moved = shifted(np.column_stack(sphere.to_lonlat(*points)), *globes)
            return sphere.unit_vectors(*moved.T)

        field = self.field if datum_shift(*globes) is None else self.field.moved(move)
        return replace(
            self, regions=regions, field=field, covariates=covariates, units=units, lonlat=lonlat
        )


def _root_mean_square(values: Array) -> Array:
    count = np.isfinite(values).sum(axis=0)
    return np.sqrt(np.nansum(values**2, axis=0) / np.where(count, count, np.nan))


def _drift_slopes(predictor: Predictor) -> Array:
    """Average the covariates' coefficients over subnets, with shape (covariates, steps)."""
    count = predictor.readings.covariates.shape[1]
    slopes = np.full((count, predictor.steps), np.nan)
    for (_, steps), subnets in zip(predictor.networks, predictor.subnets, strict=True):
        slopes[:, steps] = np.mean(
            [subnet.coefficients[1 : 1 + count] for subnet in subnets], axis=0
        )
    return slopes / predictor.trend.scales[:count, None]


def _variogram(component: Component, loadings: Array, km: float) -> dict[str, Any]:
    """List a component's parameters as columns of the summary, with the range in km.

    ``loadings`` (steps,) multiply its signal and noise, and ``km`` is the globe's radius.
    """
    predictor, covariance = component.predictor, component.predictor.covariance
    of_noise = 1.0 if component.noise_factors is None else component.noise_factors
    signal = np.where(predictor.answered, np.sqrt(predictor.sills), np.nan) * np.abs(loadings)
    return {
        "smoothness": covariance.smoothness,
        "range": covariance.range * km,
        "signal": signal,
        "noise": signal * np.sqrt(covariance.nugget * of_noise),
        "anisotropy": covariance.anisotropy,
        "angle": covariance.angle,
        "trend": "linear" if len(predictor.trend.axes) else "constant",
    }


def parameters(model: KrigingModel) -> pd.DataFrame:
    """Tabulate the stations and the parameters, with one row for each step."""
    components, used = model.field.components, model.predictor.readings.used.sum(axis=0)
    variograms = [_variogram(c, b, model.regions.globe.km) for c, b in components]
    columns = {"used": used, "dropped": len(model.labels) - used} | variograms[0]
    slopes = np.sum([_drift_slopes(c.predictor) * loadings for c, loadings in components], axis=0)
    columns |= {
        f"per_{name}": row for name, row in zip(model.covariates.names, slopes, strict=True)
    }
    for lasting in variograms[1:]:
        columns |= {f"lasting_{name}": value for name, value in lasting.items()}
        if model.fixed.noise is None:
            columns["noise"] = np.hypot(columns["noise"], lasting["noise"])
    return pd.DataFrame(columns, model.layout.index())


def _expected_errors(model: KrigingModel) -> Array:
    """Average the squared error of a new reading over the regions, and take the root: (steps,)."""
    patches, steps = model.regions.patches, model.layout.slices
    if not len(patches):
        return np.full(steps, np.nan)
    sample = even_sample(patches, SAMPLED)
    # Places are drawn by their area, since a layer of many features gives one in each.
    shares = np.cumsum(sample.weights) / sample.weights.sum()
    drawn = np.searchsorted(shares, golden_sequence(SAMPLED))
    drawn, counts = np.unique(drawn, return_counts=True)
    points = sample.vectors[:, drawn]
    covariates = model.covariates.at(np.column_stack(sphere.to_lonlat(*points)))
    known, squares = np.flatnonzero(np.isfinite(covariates).all(axis=1)), np.zeros(steps)
    for run in batches(np.full(len(known), steps), AT_ONCE):
        rows = known[run]
        squares += model.field.reading_variances(points[:, rows], covariates[rows]) @ counts[rows]
    return np.sqrt(squares / (counts[known].sum() or np.nan))


def summary_of(model: KrigingModel) -> pd.DataFrame:
    """Tabulate the parameters of each step, with ``cv_rmse`` and ``cv_ratio``."""
    ratios = _root_mean_square(model.field.cross_validation(thinned=True)[1])
    return parameters(model).assign(cv_rmse=_expected_errors(model), cv_ratio=ratios)


def _described(predictor: Predictor, km: float) -> str:
    covariance = predictor.covariance
    text = f"smoothness {covariance.smoothness}, range {covariance.range * km:,.4g} km"
    if covariance.anisotropy > 1:
        text += (
            f" towards {covariance.angle:.0f}°, and {covariance.anisotropy:.2g} times less across"
        )
    return text


def facts(model: KrigingModel) -> dict[str, str]:
    """Describe the stations and the model, for a repr."""
    field, table, km = model.field, parameters(model), model.regions.globe.km
    used = model.predictor.readings.used.any(axis=1).sum()
    terms = ["linear" if len(model.predictor.trend.axes) else "constant", *model.covariates.names]
    kind = "stations" if field.sources is None else "polygons"
    lines = {
        kind: f"{used:,} used, {len(model.labels) - used:,} dropped",
        "covariance": _described(model.predictor, km),
        "trend": ", ".join(map(str, terms)),
    }
    if field.lasting is not None:
        lines["lasting"] = _described(field.lasting.component.predictor, km)
    if field.transform is not None:
        lines["transform"] = field.transform.name
    if any(component.factors is not None for component, _ in field.components):
        lines["errors"] = "follow the local roughness"
    if model.layout.sizes:
        lines["steps"] = ", ".join(f"{dim}: {size}" for dim, size in model.layout.sizes.items())
    for column in "signal", "noise":
        if len(known := table[column].dropna()):
            lines[column] = f"{'up to ' if len(known) > 1 else ''}{known.max():.3g}"
    return lines
