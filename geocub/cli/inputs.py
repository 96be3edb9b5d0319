"""Opening the files that a command names, by the library's readers and with its flags."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import geopandas as gpd

import geocub
from geocub.cli.selection import selected
from geocub.io.paths import existing

EXTENSIVE = "the values of polygons in DATA are totals, such as people"


def region_options(arguments: Namespace) -> dict[str, Any]:
    """Collect the keywords of `read_regions`."""
    return {key: getattr(arguments, key) for key in ("layer", "name", "only", "crs", "encoding")}


def read_regions(arguments: Namespace) -> gpd.GeoDataFrame:
    """Read the file REGIONS."""
    return geocub.read_regions(arguments.regions, **region_options(arguments))


def is_station_table(arguments: Namespace) -> bool:
    """Whether the file DATA is a table or a layer, and not something that xarray opens."""
    from geocub.io.rasters.formats import is_plainly_grid
    from geocub.io.tables.opening import is_table

    return is_table(path := existing(arguments.data)) and not is_plainly_grid(path)


def read_points(arguments: Namespace) -> gpd.GeoDataFrame | None:
    """Read the file DATA as points or polygons. Returns None if it is no kind of table."""
    if not is_station_table(arguments):
        return None
    flags = ("column", "weights", "time", "lon", "lat", "nodata", "encoding")
    return geocub.read_stations(
        arguments.data,
        crs=arguments.data_crs,
        layer=arguments.data_layer,
        **{key: getattr(arguments, key) for key in flags},
    )


def placement(arguments: Namespace) -> dict[str, Any]:
    """Collect the options ``axes`` and ``grid_crs``, which say where a grid's cells lie."""
    if (arguments.lon is None) != (arguments.lat is None):
        raise ValueError("For a grid, give both --lon and --lat, or neither.")
    axes = None if arguments.lon is None else (arguments.lon, arguments.lat)
    return {"axes": axes, "grid_crs": arguments.data_crs}


def open_dataset(arguments: Namespace) -> Any:
    """Open the file DATA as a Dataset, which the caller closes."""
    return geocub.open_grid(arguments.data, group=arguments.group)


@contextmanager
def open_variable(arguments: Namespace) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Open DATA and apply ``--sel``. Also gives the accessor's options for the chosen variable."""
    from geocub.grids.reading.source import GridOptions
    from geocub.grids.reading.variables import variable_name

    options = placement(arguments) | {"nodata": arguments.nodata, "weights": None}
    where = GridOptions.given(options["axes"], options["grid_crs"])
    with open_dataset(arguments) as dataset:
        dataset = selected(dataset, arguments.sel, arguments.date_format)
        weights = None if getattr(arguments, "weights_file", None) else arguments.weights
        if weights is not None:
            name = variable_name(dataset, weights, where, option="--weights")
            options["weights"] = dataset[name]
        options["column"] = variable_name(dataset, arguments.column, where, [weights])
        yield dataset, options


def extra_sizes(dataset: Any, options: dict[str, Any]) -> dict[Any, int]:
    """Find the chosen variable's dimensions beyond the horizontal ones, before the work is done."""
    from geocub.grids.reading.grid import read_grids
    from geocub.grids.reading.source import GridOptions

    where, name = GridOptions.given(options["axes"], options["grid_crs"]), options["column"]
    horizontal = read_grids(dataset, where, name).grids[0].cells.dims
    return {dim: size for dim, size in dataset[name].sizes.items() if dim not in horizontal}


@contextmanager
def open_weights(arguments: Namespace) -> Iterator[Any]:
    """Open the variable of ``--weights-file``, with all that says where it lies."""
    from geocub.grids.reading.source import GridOptions
    from geocub.grids.reading.variables import variable_name, without_other_variables

    with geocub.open_grid(arguments.weights_file) as dataset:
        name = variable_name(dataset, arguments.weights, GridOptions(), option="--weights")
        shared = [choice for choice in arguments.sel if dataset.sizes.get(choice.dim, 1) > 1]
        dataset = without_other_variables(selected(dataset, shared, arguments.date_format), name)
        yield dataset.squeeze("band", drop=True) if dataset.sizes.get("band") == 1 else dataset
