"""A kriging as a netCDF file. ``docs/files.md`` describes the format.

Each component is saved as its readings, trend and variances in arrays, and its covariance as JSON
in an attribute. The grids of covariates are saved too, but the solved equations are not.
"""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from geocub.fields.saved import SavedField
from geocub.geometry.crs import globe_of
from geocub.io.labels import labels_from_json, labels_to_json
from geocub.io.paths import PathLike
from geocub.io.saved import SavedFormat, save_dataset
from geocub.kriging.component import Component
from geocub.kriging.covariance import AnisotropyFrame, Covariance, FixedParameters, Trend
from geocub.kriging.covariates import Covariates, Raster
from geocub.kriging.model import KrigingModel
from geocub.kriging.predictor import Predictor
from geocub.kriging.random_field import RandomField, SourceValues
from geocub.kriging.readings import Readings
from geocub.kriging.series import LastingField
from geocub.kriging.supports import Support
from geocub.kriging.transforms import Transform
from geocub.support.arrays import Array

READINGS = ("points", "covariates", "values", "noise", "scatter", "site", "share")
TREND, RASTER = ("axes", "centres", "scales"), ("values", "x", "y")
POLYGONS, SOURCES = ("nodes", "weights", "offsets"), ("means", "places", "site")
# The names of the lasting field's variables start with this, and are otherwise the same.
LASTING = "lasting_"


def _covariance_to_json(covariance: Covariance) -> str:
    parameters = asdict(covariance)
    parameters["compass"] = parameters.pop("frame")  # The format's name for the frame.
    return json.dumps(parameters)


def _covariance_from_json(text: str) -> Covariance:
    parameters = json.loads(text)
    frame = AnisotropyFrame(**parameters.pop("compass"))
    return Covariance(**parameters, frame=frame)


def _component_arrays(component: Component, prefix: str) -> dict[str, Any]:
    """Collect a component's arrays under their names in the file, each after ``prefix``."""
    predictor = component.predictor
    arrays = {
        "network": predictor.network,
        "masks": predictor.masks,
        "variances": predictor.sills,
        "judging": component.judging,
        "factors": component.factors,
        "noise_factors": component.noise_factors,
    }
    arrays |= {f"readings_{name}": getattr(predictor.readings, name) for name in READINGS}
    arrays |= {f"trend_{name}": getattr(predictor.trend, name) for name in TREND}
    return {prefix + name: array for name, array in arrays.items()}


def _read_component(saved: SavedField, prefix: str) -> Component:
    """Rebuild the component whose names start with ``prefix``: `LASTING`, or "" for departures."""

    def read(name: str) -> Array:
        return np.ascontiguousarray(saved.arrays[prefix + name])

    polygons = None
    if "polygon_nodes" in saved.arrays:
        polygons = Support(*(read(f"polygon_{name}") for name in POLYGONS))
    predictor = Predictor(
        Readings(**{name: read(f"readings_{name}") for name in READINGS}, polygons=polygons),
        _covariance_from_json(saved.attrs[f"{prefix}covariance"]),
        Trend(*(read(f"trend_{name}") for name in TREND)),
        read("network"),
        read("masks"),
        read("variances"),
    )
    factors = (saved.arrays.get(prefix + name) for name in ("factors", "noise_factors"))
    return Component(predictor, read("judging"), *factors)


def save_model(model: KrigingModel, path: PathLike) -> None:
    """Write the model, whole or not at all."""
    field, covariates = model.field, model.covariates
    arrays = {"stations": model.lonlat, "covariate_means": covariates.means}
    arrays |= _component_arrays(field.departures, "")
    for number, raster in enumerate(covariates.rasters):
        arrays |= {f"grid{number}_{name}": getattr(raster, name) for name in RASTER}
    attrs = {
        "units": model.units,
        "covariance": _covariance_to_json(model.predictor.covariance),
        "fixed": json.dumps(asdict(model.fixed)),
        "transform": json.dumps(field.transform and asdict(field.transform)),
        "station_labels": labels_to_json(model.labels),
        "covariates": labels_to_json(pd.Index(covariates.names, dtype=object, tupleize_cols=False)),
        "covariate_crs": json.dumps([raster.globe.crs.to_wkt() for raster in covariates.rasters]),
    }
    if (lasting := field.lasting) is not None:
        arrays |= _component_arrays(lasting.component, LASTING)
        arrays |= {"levels": lasting.levels, "loadings": lasting.loadings}
        attrs[f"{LASTING}covariance"] = _covariance_to_json(lasting.component.predictor.covariance)
    if (sources := field.sources) is not None:
        polygons = model.predictor.readings.support
        arrays |= {f"polygon_{name}": getattr(polygons, name) for name in POLYGONS}
        arrays |= {f"source_{name}": getattr(sources, name) for name in SOURCES}
        attrs["density_units"] = json.dumps(sources.units)
    saved = SavedField(model.regions, model.layout, arrays, attrs)
    save_dataset(saved.dataset(), path, FORMAT)


def _from_version_1(saved: SavedField) -> SavedField:
    """Version 1 has one component, counts of repeats for noise, and no record of the options."""
    repeats = saved.arrays["readings_repeats"]
    arrays = {"readings_noise": 1 / repeats[:, None], "judging": np.ones(len(repeats), dtype=bool)}
    attrs = {"fixed": "{}", "transform": "null"}
    return replace(saved, arrays=saved.arrays | arrays, attrs=saved.attrs | attrs)


def _read(dataset: xr.Dataset) -> KrigingModel:
    saved = SavedField.read(dataset)
    if int(saved.attrs["geocub_format_version"]) == 1:
        saved = _from_version_1(saved)
    arrays, attrs, lasting = saved.arrays, saved.attrs, None
    if "levels" in arrays:
        lasting = LastingField(
            _read_component(saved, LASTING), arrays["levels"], arrays["loadings"]
        )
    transform, sources = json.loads(attrs["transform"]), None
    if "source_means" in arrays:
        means, places, site = (arrays[f"source_{name}"] for name in SOURCES)
        sources = SourceValues(means, places, site, json.loads(attrs["density_units"]))
    departures = _read_component(saved, "")
    rasters = [
        Raster(values, x, y, globe_of(pyproj.CRS(crs)))
        for number, crs in enumerate(json.loads(attrs["covariate_crs"]))
        for values, x, y in [[arrays[f"grid{number}_{name}"] for name in RASTER]]
    ]
    names = list(labels_from_json(attrs["covariates"]))
    return KrigingModel(
        saved.regions,
        RandomField(departures, lasting, transform and Transform(**transform), sources),
        Covariates(names, rasters, arrays["covariate_means"], saved.regions.globe),
        attrs["units"],
        saved.layout,
        labels_from_json(attrs["station_labels"]),
        arrays["stations"],
        FixedParameters(**json.loads(attrs["fixed"])),
    )


FORMAT = SavedFormat("kriging", 3, _read)
