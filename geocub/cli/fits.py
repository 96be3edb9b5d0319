"""The command ``geocub fit``, which fits a smooth surface to stations or to a grid.

It fits one polynomial to each region or, with ``--piecewise``, blends those of overlapping tiles.
"""

from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import geopandas as gpd

from geocub.accessor import SphericalCubature
from geocub.cli.arguments import (
    choices,
    job_arguments,
    or_auto,
    regions_command,
    shared_options,
    station_arguments,
)
from geocub.cli.exports import (
    check_exports,
    export_arguments,
    export_outputs,
    plot_options,
    write_exports,
)
from geocub.cli.inputs import (
    extra_sizes,
    is_station_table,
    open_variable,
    read_points,
    read_regions,
)
from geocub.cli.pictures import draw, require_one_slice, require_one_step
from geocub.cli.selection import selected
from geocub.io.drafts import replacing
from geocub.io.outputs.checks import check_outputs
from geocub.io.suffixes import Kind
from geocub.support.reprs import printable


class _DefaultDegree(int):
    """A degree that the user did not type."""


def _bound(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def _data(arguments: Namespace, files: ExitStack) -> tuple[Any, dict[str, Any]]:
    """Open the points or the grid to fit, with the options that say how to read them."""
    from geocub.samples.arrays import listed_points

    for_points = {name: getattr(arguments, name) for name in ("weights", "time", "date_format")}
    if (points := read_points(arguments)) is not None:
        if (arguments.plot or arguments.plot_error) and not arguments.sel:
            require_one_step(points, arguments.time)
        return points, for_points | {"column": arguments.column}
    dataset, options = files.enter_context(open_variable(arguments))
    place = options["axes"], options["grid_crs"]
    if (points := listed_points(dataset, options["column"], arguments.nodata, place)) is not None:
        return points, for_points | {"column": options["column"]}
    if arguments.plot or arguments.plot_error:
        require_one_slice(extra_sizes(dataset, options))
    return dataset, options | {"time": arguments.time}


def fit(arguments: Namespace) -> None:
    """Fit stations or a grid, and print the summary."""
    outputs = [(arguments.output, Kind.NETCDF), (arguments.plot, Kind.PICTURE)]
    outputs.append((arguments.plot_error, Kind.PICTURE))
    if (arguments.plot_error or arguments.raster_errors) and not arguments.piecewise:
        raise ValueError("One polynomial has no standard errors. Give --piecewise.")
    check_outputs(outputs + export_outputs(arguments), [arguments.regions, arguments.data])
    regions = SphericalCubature(frame := read_regions(arguments))
    check_exports(arguments, frame)
    options = {
        key: getattr(arguments, key)
        for key in (
            "method",
            "lam",
            "keep",
            "smoothing",
            "margin",
            "resolution",
            "per",
            "bounds",
            "robust",
            "barriers",
        )
    }
    options |= shared_options(arguments) | {"n_jobs": arguments.jobs}
    with ExitStack() as files:
        data, source = _data(arguments, files)
        left_open = arguments.piecewise and isinstance(arguments.degree, _DefaultDegree)
        degree = None if left_open else arguments.degree
        options |= source | {"piecewise": arguments.piecewise}
        result = regions.hyperinterpolate(data, degree, **options)
        if is_station_table(arguments):
            result = selected(result, arguments.sel, arguments.date_format)
        if not result.summary["used"].any():
            raise ValueError(
                f"No data of {arguments.data} lie in any region. Check the order and signs of "
                "longitude and latitude, and --data-crs. For stations outside, use geocub krige, "
                "or give --margin."
            )
        for name, error in (arguments.plot, False), (arguments.plot_error, True):
            if name:
                require_one_slice(result.sizes)
                look = plot_options(arguments, error) | {
                    "points": isinstance(data, gpd.GeoDataFrame)
                }
                draw(result.plot, files.enter_context(replacing(name)), **look)
        write_exports(result, arguments)
        if arguments.output:
            result.to_netcdf(arguments.output)
    print(printable(result.summary.to_string(float_format="{:.6g}".format)))


def add_commands(group: Any) -> None:
    """Add this module's commands and their flags to argparse's group of subparsers."""
    parser = regions_command(group, fit, "fit stations or a grid", ".nc, for geocub.open_fit")
    add = station_arguments(parser, "a station table, a point layer or a grid")
    add("--weights", metavar="NAME", help="a column or variable of DATA with weights")
    add = parser.add_argument
    add("--piecewise", action="store_true", help="one smooth field, as detailed as the data")
    add("--resolution", type=float, metavar="KM", help="with --piecewise: the finest detail wanted")
    add(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOW", "HIGH"),
        help="with --piecewise: such as 0 none",
    )
    add("--robust", action="store_true", help="with --piecewise: leave out the outliers")
    add("--plot-error", metavar="FILE", help="with --piecewise: save a map of the standard error")
    add("--barriers", action="store_true", help="with --piecewise: data do not cross the outline")
    add("--per", choices=("frame", "feature"), help="with --piecewise: feature keeps rows apart")
    add(
        "-n",
        "--degree",
        type=or_auto(int),
        default=_DefaultDegree(10),
        help="0 to 25, or auto (default: 10; of tiles, 16)",
    )
    add("--method", choices=choices("method"), default="classical")
    add("--lam", type=float, help="the method's lambda (default: from the data)")
    add("--keep", type=int, help="set lambda to keep this many coefficients")
    add("--margin", type=float, default=0, metavar="KM", help="count stations this far outside")
    add("--smoothing", type=or_auto(float), default="auto", help="a number, or auto (default)")
    export_arguments(parser, errors=True)
    job_arguments(parser)
