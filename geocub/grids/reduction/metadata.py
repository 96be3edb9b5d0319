"""The attributes and coordinates that still hold once a grid has been reduced to regions."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geocub.grids.reading.attributes import FILL_ATTRS, GIVEN_NODATA, PACKING_ATTRS, RANGE_ATTRS
from geocub.grids.reading.mappings import WHOLE_CRS, is_mapping
from geocub.grids.reading.source import referenced_names

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

# CF's names for the statistics.
CELL_METHODS = {"mean": "mean", "std": "standard_deviation", "min": "minimum", "max": "maximum"}
CELL_METHODS |= {"median": "median", "majority": "mode", "sum": "sum"}
CELL_METHODS |= {"integrate": "sum", "var": "variance"}
OWN_NAMES = {
    "coverage": "share of area with data",
    "fractions": "share of the area with data",
    "count": "cells with data",
}

# How the cells were stored, where they lay, and what values they took.
OF_THE_CELLS = {*FILL_ATTRS, *RANGE_ATTRS, *PACKING_ATTRS, *PACKING_ATTRS.values(), *WHOLE_CRS}
OF_THE_CELLS |= {
    GIVEN_NODATA,
    "_Unsigned",
    "_ChunkSizes",
    "least_significant_digit",
    "quantization",
}
OF_THE_CELLS |= {"grid_mapping", "coordinates", "cell_measures", "ancillary_variables", "bounds"}
OF_THE_CELLS |= {
    "mesh",
    "location",
    "stagger",
    "MemoryOrder",
    "CDI_grid_type",
    "coordinate_interpolation",
}
OF_THE_CELLS |= {"AREA_OR_POINT", "transform", "res", "is_tiled", "number_of_grid_in_reference"}
OF_THE_CELLS |= {"actual_range", "unpacked_valid_range", "data_min", "data_max", "vmin", "vmax"}
PREFIXES = ("flag_", "STATISTICS_", "geospatial_lat", "geospatial_lon", "geospatial_bounds")
# Attributes of a coordinate that name other variables.
REFERENCES = ("bounds", "climatology", "formula_terms", "grid_mapping", "coordinates")
# rioxarray lists these for all bands of the file, also once some have been selected.
BY_BAND = ("long_name", "units")


def kept_attrs(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Keep the attributes that describe the quantity, and drop those that describe its cells."""
    return {
        key: value
        for key, value in attrs.items()
        if key not in OF_THE_CELLS and not str(key).startswith(PREFIXES)
    }


def band_texts(data: xr.DataArray, key: str) -> list[str]:
    """List an attribute of `BY_BAND` for each band that the data hold, with "" where it is unknown.

    Bands are known by their numbers in the file, or else by their names, or else by their order.
    """
    texts, names = (
        [str(text or "") for text in np.ravel(data.attrs.get(name, ""))]
        for name in (key, "long_name")
    )
    labels: list[Any] = [None] * data.sizes.get("band", 1)
    if "band" in data.coords:
        labels = np.ravel(data["band"]).tolist()
    elif len(labels) == len(texts):
        return texts
    if len(set(texts)) == 1:
        return texts[:1] * len(labels)
    for known in range(1, len(texts) + 1), names, labels:
        if len(known) == len(texts) and set(labels) <= set(known):
            return [texts[known.index(label)] for label in labels]
    return [""] * len(labels)


def own_attrs(data: xr.DataArray) -> dict[Hashable, Any]:
    """Return the `kept_attrs`, with one name or unit in place of a list if the bands share it."""
    attrs = kept_attrs(data.attrs)
    for key in BY_BAND:
        if np.ndim(attrs.get(key, "")) and len(texts := set(band_texts(data, key))) == 1:
            attrs[key] = texts.pop()
            if not attrs[key]:
                del attrs[key]
    return attrs


def reworded(text: Any, before: str = "", after: str = "") -> Any:
    """Put words round a name or a unit, or round that of each band."""
    if np.ndim(text):
        return tuple(reworded(each, before, after) if each else "" for each in text)
    return f"{before}{text}{after}"


def result_attrs(statistic: str, data: xr.DataArray, area_units: str | None) -> dict[Hashable, Any]:
    """Derive the attributes of a statistic, such as its units, from those of the data.

    ``area_units`` is None where weights of unknown units have multiplied the areas.
    """
    if statistic in OWN_NAMES:
        return {"long_name": OWN_NAMES[statistic]}
    if data.dtype.kind == "b":  # A comparison keeps the attributes of what was compared.
        return {}
    attrs = own_attrs(data)
    if methods := str(attrs.pop("cell_methods", "")).strip():
        step = f"area: {CELL_METHODS.get(statistic, f'point (comment: {statistic})')}"
        attrs["cell_methods"] = methods if methods.endswith(step) else f"{methods} {step}"
    if statistic == "mean":
        return attrs
    name = attrs.pop("standard_name", None)
    if np.ndim(attrs.get("long_name", "")) or attrs.get("long_name"):
        name = attrs["long_name"]
    if name is not None:
        what = "area integral" if statistic == "integrate" else statistic
        attrs["long_name"] = reworded(name, f"{what} of ")
    if (units := attrs.pop("units", None)) is not None:
        if statistic == "var":
            attrs["units"] = reworded(units, "(", ")^2")
        elif statistic not in ("integrate", "sum"):
            attrs["units"] = units
        elif area_units is not None:
            attrs["units"] = units if statistic == "sum" else reworded(units, "", f" {area_units}")
    return attrs


def grid_coords(data: xr.DataArray | xr.Dataset, dims: Collection[Hashable]) -> list[Hashable]:
    """Name the coordinates that describe the horizontal grid with these dimensions."""
    return [
        name
        for name, coord in data.coords.variables.items()
        if set(coord.dims) & set(dims) or is_mapping(coord) or name == "region"
    ]


def without_dangling(data: Data) -> Data:
    """Copy an object, dropping attributes such as ``bounds`` that name variables it lacks."""
    data = data.copy(deep=False)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for variable in variables.values():
        for key in REFERENCES:
            names = [name for name in referenced_names(variable, key) if not name.endswith(":")]
            if not set(names) <= set(variables):
                variable.attrs = {k: v for k, v in variable.attrs.items() if k != key}
                variable.encoding = {k: v for k, v in variable.encoding.items() if k != key}
    return data
