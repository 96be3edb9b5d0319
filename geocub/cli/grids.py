"""The commands for zonal statistics of a grid: ``geocub mean``, ``stats`` and ``describe``.

``frame`` holds the regions indexed by name, and ``layer`` the same rows with their file's own
columns.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from math import prod
from typing import Any

import pandas as pd

import geocub
from geocub.accessor import SphericalCubature
from geocub.api.base import is_polygons
from geocub.cli.antimeridian import cut_for_geojson
from geocub.cli.arguments import (
    data_arguments,
    listed,
    place_arguments,
    regions_command,
    shared_options,
)
from geocub.cli.inputs import (
    EXTENSIVE,
    extra_sizes,
    is_station_table,
    open_dataset,
    open_variable,
    open_weights,
    placement,
    read_points,
    read_regions,
    region_options,
)
from geocub.diagnostics import gathered
from geocub.io.outputs.checks import check_outputs
from geocub.io.outputs.columns import (
    check_column_count,
    check_layer,
    write_joined,
    write_statistics,
)
from geocub.io.outputs.tables import write_by_region
from geocub.io.suffixes import Kind, is_kind
from geocub.io.vector.regions import regions_and_layer


def _inputs(arguments: Namespace) -> list[str]:
    return [arguments.regions, arguments.data, *filter(None, [arguments.weights_file])]


@contextmanager
def _job(arguments: Namespace) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Open DATA and any weights. Gives the Dataset, and the accessor's options for it."""
    with ExitStack() as files:
        dataset, options = files.enter_context(open_variable(arguments))
        options |= shared_options(arguments)
        options |= {"min_coverage": arguments.min_coverage, "n_jobs": arguments.jobs}
        if arguments.weights_file:
            options["weights"] = files.enter_context(open_weights(arguments))
        yield dataset, options


def _is_layer(arguments: Namespace) -> bool:
    """Whether DATA is named like a layer and is no grid, as a GeoPackage or a table can be."""
    if not (is_table := is_station_table(arguments)) or arguments.data_layer:
        return is_table
    try:
        with open_dataset(arguments):
            return False
    except (ValueError, OSError, ImportError):
        return True


@contextmanager
def _polygon_job(arguments: Namespace) -> Iterator[tuple[Any, dict[str, Any]]]:
    """As `_job`, where DATA is a layer."""
    if arguments.weights and not arguments.weights_file:
        raise ValueError("Polygons are weighted by a grid. Give it as --weights-file.")
    polygons = read_points(Namespace(**vars(arguments) | {"weights": None, "time": None}))
    if not is_polygons(polygons):
        raise ValueError(f"{arguments.data} is no grid, and has no polygons. Use geocub krige.")
    options = {name: getattr(arguments, name) for name in ("column", "min_coverage")}
    with open_weights(arguments) if arguments.weights_file else nullcontext() as weights:
        yield polygons, options | shared_options(arguments) | {"weights": weights}


def mean(arguments: Namespace) -> None:
    """Write the mean or the integral of a grid, or of polygons, over each region."""
    check_outputs([(arguments.output, Kind.CSV | Kind.NETCDF)], _inputs(arguments))
    regions, is_layer = SphericalCubature(read_regions(arguments)), _is_layer(arguments)
    method = regions.integrate if arguments.integral else regions.mean
    with (_polygon_job if is_layer else _job)(arguments) as (data, options):
        results = method(data, extensive=arguments.extensive, **options)
        results = pd.DataFrame(results) if is_layer else results.load()
    write_by_region(results, arguments.output)


def stats(arguments: Namespace) -> None:
    """Write statistics of a grid in each region, as a table or as new columns of the regions."""
    import xarray as xr

    from geocub.grids.reduction.requests import USUAL_STATS

    output, prefix = arguments.output, arguments.prefix
    shares = arguments.fractions or arguments.bins is not None
    asked = [name.strip() for text in arguments.stats for name in text.split(",") if name.strip()]
    asked = list(dict.fromkeys(asked or (() if shares else USUAL_STATS)))
    check_outputs([(output, Kind.CSV | Kind.NETCDF | Kind.FOR_REGIONS)], _inputs(arguments))
    (frame, layer), results = regions_and_layer(arguments.regions, **region_options(arguments)), []
    if adds_columns := output and is_kind(output, Kind.FOR_REGIONS):
        check_layer(output, layer, [prefix + name for name in asked + ["fraction"] * shares])
    regions = SphericalCubature(frame)
    with _job(arguments) as (dataset, options), gathered():
        if adds_columns and dataset[options["column"]].ndim > 1:
            check_column_count((len(asked) + shares) * prod(extra_sizes(dataset, options).values()))
        if asked:
            statistics = regions.stats(dataset, asked, **options)
            results += [statistics[name].load() for name in asked]
        if shares:
            fractions = regions.fractions(dataset, bins=arguments.bins, **options)
            results.append(fractions.rename("fraction").load())
    if not adds_columns:
        write_statistics(results, output, prefix)
        return
    # The layer has the regions' names as a column, so rows are paired by position.
    by_position = xr.Dataset({result.name: result for result in results}).drop_vars("region")
    joined = SphericalCubature(layer).join(by_position, prefix=prefix)
    write_joined(cut_for_geojson(joined, output, arguments.edges), layer, output)


def describe(arguments: Namespace) -> None:
    """Print how a grid is read."""
    with open_dataset(arguments) as dataset:
        print(geocub.describe_grid(dataset, **placement(arguments)))


def _edges(text: str) -> list[float]:
    try:
        return [float(edge) for edge in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} must be numbers such as 0,500,1000,inf") from None


def _grid_arguments(parser: ArgumentParser, what: str) -> None:
    add = data_arguments(parser, what)
    add("--weights", metavar="NAME", help="a column or variable of DATA with weights")
    add("--weights-file", metavar="FILE", help="a grid of weights on any cells, in place of DATA's")
    add(
        "--min-coverage",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="leave out a region with data on less of its area, from 0 to 1",
    )
    add("-j", "--jobs", type=int, help="worker processes (default: as needed)")


def add_commands(group: Any) -> None:
    """Add this module's commands and their flags to argparse's group of subparsers."""
    purpose, grid = "average a grid or polygons over regions", "a grid, in a file that xarray reads"
    parser = regions_command(group, mean, purpose, ".csv, .nc (default: print CSV)")
    _grid_arguments(parser, f"{grid}, or a layer of polygons")
    add = parser.add_argument
    add("--data-layer", metavar="LAYER", help="the layer of DATA, if it has several")
    add("--extensive", action="store_true", help=EXTENSIVE)
    add("--integral", action="store_true", help="give integrals in --units, in place of means")

    layers = listed(Kind.FOR_REGIONS)
    output = f".csv, .nc, or the regions with new columns: {layers} (default: print CSV)"
    parser = regions_command(group, stats, "statistics of a grid in regions", output)
    _grid_arguments(parser, grid)
    add = parser.add_argument_group("statistics").add_argument
    add(
        "-s",
        "--stats",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="of mean, std, var, min, max, sum, count, median, majority, and percentiles such as "
        "q90 (default: mean,std,min,max)",
    )
    add("--fractions", action="store_true", help="give the share of the area in each value")
    add("--bins", type=_edges, metavar="EDGES", help="or in bins, such as --bins=-10,0,500,inf")
    add("--prefix", default="", help="put this before the name of each new column")

    purpose = "say how a grid is read"
    parser = group.add_parser("describe", help=purpose, description=purpose)
    parser.set_defaults(run=describe)
    place_arguments(parser, grid)
