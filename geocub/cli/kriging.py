"""The command ``geocub krige``: regional means of stations or polygons, with their standard errors.

The kriged field can also be mapped, exported and saved.
"""

from argparse import ArgumentTypeError, Namespace
from contextlib import ExitStack
from typing import Any

import pandas as pd

import geocub
from geocub.accessor import SphericalCubature
from geocub.api.base import is_polygons
from geocub.cli.arguments import (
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
from geocub.cli.inputs import EXTENSIVE, open_dataset, placement, read_points, read_regions
from geocub.cli.pictures import draw, require_one_slice, require_one_step
from geocub.cli.selection import selected
from geocub.io.drafts import replacing
from geocub.io.outputs.checks import check_outputs
from geocub.io.outputs.tables import write_by_region
from geocub.io.suffixes import Kind
from geocub.support.reprs import printable

PARAMETERS = {
    "smoothness": "0.5, 1.5 or 2.5",
    "range": "of the variogram, in km",
    "signal": "the standard deviation of the field about its trend",
    "noise": "the standard deviation of a measurement's error, or the column that holds each one",
    "anisotropy": "how many times shorter the range is across --angle",
    "angle": "in degrees clockwise from north",
}


def _covariate(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise ArgumentTypeError(f"{text!r} must be NAME=FILE, such as height=dem.tif")
    return name, path


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _periods(field: "geocub.Kriging", rule: str | None) -> "geocub.Kriging":
    """Apply ``--resample``, whose dimension may be left out if there is only one."""
    if rule is None:
        return field
    dim, _, frequency = rule.rpartition("=")
    if not field.sizes:
        raise ValueError("--resample needs a series. Name the column of its times with --time.")
    if not dim and len(field.sizes) > 1:
        raise ValueError(f"The steps lie along {list(field.sizes)}. Give --resample DIM={rule}.")
    rules: dict[str, Any] = {dim or str(next(iter(field.sizes))): frequency}
    return field.resample(**rules)


def _grids(arguments: Namespace, files: ExitStack) -> dict[str, Any]:
    if len(dict(arguments.covariate)) < len(arguments.covariate):
        raise ValueError("Two covariates have one name. Give each --covariate its own.")
    return {name: files.enter_context(geocub.open_grid(path)) for name, path in arguments.covariate}


def _stations(arguments: Namespace, files: ExitStack) -> dict[str, Any]:
    """Open DATA, and collect the arguments of ``krige`` that say how to read it."""
    flags = vars(arguments) | {"weights": None}  # Here they are a grid, and no column.
    if (points := read_points(Namespace(**flags))) is not None:
        if (arguments.plot or arguments.plot_error) and not (arguments.sel or arguments.resample):
            require_one_step(points, arguments.time)
        return {"data": points, "date_format": arguments.date_format}
    dataset = files.enter_context(open_dataset(arguments))
    # With no --time, the format can only be that of --sel.
    options = {"nodata": arguments.nodata, "date_format": arguments.time and arguments.date_format}
    return {"data": dataset} | options | placement(arguments)


def _write_covariance(covariance: Any, name: str) -> None:
    """Write a long table, or netCDF. ``covariance`` is a DataFrame, or with steps a DataArray."""
    import xarray as xr

    if isinstance(covariance, pd.DataFrame):
        labels = dict.fromkeys(("region", "other_region"), covariance.index.to_numpy())
        covariance = xr.DataArray(covariance.to_numpy(), labels, name="covariance")
    write_by_region(covariance, name)


def krige(arguments: Namespace) -> None:
    """Write the mean of stations over each region, with its standard error."""
    inputs = [arguments.regions, arguments.data, *(path for _, path in arguments.covariate)]
    inputs += [arguments.weights] if arguments.weights else []
    if arguments.weights and arguments.integral:
        raise ValueError("--weights is for means. Leave out it or --integral.")
    outputs = [
        (arguments.covariance, Kind.CSV | Kind.NETCDF),
        (arguments.output, Kind.CSV | Kind.NETCDF),
        (arguments.save, Kind.NETCDF),
        (arguments.plot, Kind.PICTURE),
        (arguments.plot_error, Kind.PICTURE),
    ]
    check_outputs(outputs + export_outputs(arguments), inputs)
    regions = SphericalCubature(frame := read_regions(arguments))
    check_exports(arguments, frame)
    names = (*PARAMETERS, "trend", "transform", "column", "time", "extensive")
    options = {name: getattr(arguments, name) for name in names}
    options |= shared_options(arguments) | {"n_jobs": arguments.jobs}
    with ExitStack() as files:
        options |= _stations(arguments, files) | {"covariates": _grids(arguments, files)}
        weights: Any = arguments.weights and files.enter_context(
            geocub.open_grid(arguments.weights)
        )
        field = _periods(regions.krige(**options), arguments.resample)
        field = selected(field, arguments.sel, arguments.date_format)
        has_points = not is_polygons(options["data"])
        for name, error in (arguments.plot, False), (arguments.plot_error, True):
            if name:
                require_one_slice(field.sizes)
                look = plot_options(arguments, error)
                draw(field.plot, files.enter_context(replacing(name)), points=has_points, **look)
        table = field.integral(True) if arguments.integral else field.mean(True, weights=weights)
        write_exports(field, arguments)
        if arguments.covariance:
            _write_covariance(field.covariance(weights=weights), arguments.covariance)
        if arguments.save:
            field.to_netcdf(arguments.save)
        write_by_region(table, arguments.output)
    if arguments.output:
        summary = field.summary.to_string(float_format="{:.4g}".format, max_rows=20)
        print(printable(summary))


def add_commands(group: Any) -> None:
    """Add this module's commands and their flags to argparse's group of subparsers."""
    purpose = "regional means of stations or polygons, with standard errors"
    parser = regions_command(group, krige, purpose, ".csv, .nc (default: print CSV)")
    add = station_arguments(
        parser, "a station table, points, polygons, or netCDF along one dimension"
    )
    add("--extensive", action="store_true", help=EXTENSIVE)
    add(
        "--covariate",
        type=_covariate,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="a grid that explains part of the field, such as height=dem.tif; may be repeated",
    )
    add = parser.add_argument_group("model (default: from the data)").add_argument
    for name, meaning in PARAMETERS.items():
        kind = _number_or_column if name == "noise" else or_auto(float)
        add(f"--{name}", type=kind, default="auto", help=meaning)
    add("--trend", choices=("auto", "constant", "linear"), default="auto")
    add("--transform", choices=("sqrt", "log"), help="keep the field above zero, as for rain")
    add = parser.add_argument
    add(
        "--resample", metavar="[DIM=]FREQ", help="krige the means of periods, such as MS for months"
    )
    add("--weights", metavar="FILE", help="weight the means by a grid, such as people per km²")
    add("--covariance", metavar="FILE", help="save that of the means' errors, as .csv or .nc")
    add("--integral", action="store_true", help="give integrals in --units, in place of means")
    add("--save", metavar="FILE", help="save the field as .nc, for geocub.open_fit")
    add("--plot-error", metavar="FILE", help="save a map of the standard error")
    export_arguments(parser, errors=True)
    job_arguments(parser)
