"""The flags with which ``fit`` and ``krige`` write their field as a GeoTIFF or as contours."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

import geopandas as gpd

from geocub.cli.antimeridian import cut_for_geojson
from geocub.cli.arguments import crs_argument
from geocub.diagnostics import OptionWarning, warn
from geocub.io.outputs.checks import RESERVED, check_geopackage
from geocub.io.outputs.layers import check_format_holds, write_layer
from geocub.io.suffixes import Kind, suffixes_of
from geocub.support.options import real_number

if TYPE_CHECKING:
    from geocub.fields.field import Field

# Each flag on the left has no effect without one of those on the right.
NEEDS = {
    "raster": ["cell_size"],
    "cell_size": ["raster"],
    "raster_crs": ["raster"],
    "raster_errors": ["raster"],
    "filled": ["contours"],
    "finite": ["filled"],
    "levels": ["contours", "plot"],
    "max_distance": ["raster", "plot", "plot_error"],
    **{
        name: ["plot", "plot_error"]
        for name in ("robust_colours", "extent", "edgecolor", "linewidth")
    },
}


def _levels(text: str) -> int | list[float]:
    from geocub.plotting.levels import checked_levels

    try:
        levels = int(text) if text.isdecimal() else [float(part) for part in text.split(",")]
        checked_levels(levels)
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} must be a count such as 10, or levels such as 0,250,500 or 500.0"
        ) from None
    return levels


def _extent(text: str) -> tuple[float, ...]:
    from geocub.plotting.options import checked_extent

    try:
        return checked_extent([float(part) for part in text.split(",")])
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} must be west,east,south,north in degrees, such as 110,155,-45,-10"
        ) from None


def export_arguments(parser: ArgumentParser, errors: bool) -> None:
    """Add the flags to a command. ``errors`` says whether its field has standard errors."""
    add = parser.add_argument_group("exports for a GIS").add_argument
    add("--raster", metavar="FILE", help="save a GeoTIFF, with a band for each step")
    add("--cell-size", type=float, metavar="SIZE", help="in degrees, or the units of --raster-crs")
    add("--raster-crs", type=crs_argument, metavar="CRS", help="default: longitude and latitude")
    if errors:
        add("--raster-errors", action="store_true", help="add bands with the standard errors")
    formats = ", ".join(suffixes_of(Kind.FOR_REGIONS))
    add("--contours", metavar="FILE", help=f"save contour lines: {formats}")
    add("--filled", action="store_true", help="save the bands between the lines, as polygons")
    add("--finite", action="store_true", help="close the outer bands at the field's extremes")
    add("--levels", type=_levels, help="of --contours and --plot: a count (10), or as 0,250,500")
    add(
        "--max-distance",
        type=float,
        metavar="KM",
        help="blank --raster and --plot this far from data",
    )
    add = parser.add_argument_group("the look of --plot").add_argument
    add("--robust-colours", action="store_true", help="from the 2nd to the 98th percentile")
    add("--extent", type=_extent, metavar="W,E,S,N", help="the part to draw, in degrees")
    add("--edgecolor", metavar="COLOUR", help="of the outlines, such as white or none")
    add("--linewidth", type=float, metavar="POINTS", help="of the outlines")


def export_outputs(arguments: Namespace) -> list[tuple[str | None, Kind]]:
    """List the files that these flags name, for ``check_outputs``."""
    return [(arguments.raster, Kind.GEOTIFF), (arguments.contours, Kind.FOR_REGIONS)]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_exports(arguments: Namespace, frame: gpd.GeoDataFrame) -> None:
    """Refuse, before any work is done, what could not be written for these regions."""
    from geocub.fields.exports import check_raster
    from geocub.geometry.regions import regions_of

    given = {name for name, value in vars(arguments).items() if value is not None}
    given -= {name for name in NEEDS if getattr(arguments, name, None) is False}
    for name, others in NEEDS.items():
        if name in given and given.isdisjoint(others):
            raise ValueError(f"{_flag(name)} needs {' or '.join(map(_flag, others))}. Add it.")
    if arguments.max_distance is not None:
        real_number(arguments.max_distance, "--max-distance")
    if arguments.plot:
        from geocub.plotting.options import outline_style

        outline_style(plot_options(arguments))
    if arguments.raster:
        regions = regions_of(frame.geometry, arguments.edges)
        check_raster(regions, arguments.cell_size, arguments.raster_crs)
    if arguments.contours:
        # The columns of the steps are not known yet, so `write_exports` looks at the file again.
        last = "upper" if arguments.filled else "level"
        check_geopackage(arguments.contours, ["feature", last], lambda *_: True)
        check_format_holds(gpd.GeoDataFrame(geometry=frame.geometry.array[:1]), arguments.contours)


def plot_options(arguments: Namespace, error: bool = False) -> dict[str, Any]:
    """Return the options of ``plot`` that the flags stand for. ``--levels`` are not for errors."""
    names = "max_distance", "extent", "edgecolor", "linewidth"
    options = {name: getattr(arguments, name) for name in names}
    options |= {"robust": arguments.robust_colours or None, "error": error}
    if arguments.levels is not None and not error:
        options |= {"levels": arguments.levels, "contours": True}
    return options


def write_exports(field: Field, arguments: Namespace) -> None:
    """Write the contours and the GeoTIFF that were asked for."""
    if arguments.contours:
        contours = field.contours(
            arguments.levels or 10, filled=arguments.filled, finite=arguments.finite
        )
        if contours.empty:
            advice = "The field crosses none of the levels. Give others with --levels."
            warn(OptionWarning(f"{arguments.contours} holds no contours. {advice}"))
        label = str(contours.index.name or "region")
        taken = label.lower() in {*map(str.lower, contours.columns), *RESERVED}
        table = contours.rename_axis(f"region_{label}" if taken else label).reset_index()
        columns = set(table.columns)
        check_geopackage(arguments.contours, ["feature"], lambda _, name: name in columns)
        write_layer(cut_for_geojson(table, arguments.contours, "spherical"), arguments.contours)
    if arguments.raster:
        errors = getattr(arguments, "raster_errors", False)
        field.to_raster(
            arguments.raster,
            arguments.cell_size,
            crs=arguments.raster_crs,
            error=errors,
            max_distance=arguments.max_distance,
        )
