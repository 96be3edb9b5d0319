"""The command ``geocub rule``, which writes a cubature rule for each part or feature."""

from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from geocub.accessor import SphericalCubature
from geocub.api.rules import MAX_MINIMAL_DEGREE
from geocub.cli.antimeridian import cut_for_geojson
from geocub.cli.arguments import (
    choices,
    job_arguments,
    listed,
    regions_command,
    shared_options,
)
from geocub.cli.inputs import read_regions
from geocub.cli.pictures import draw
from geocub.io.drafts import replacing
from geocub.io.outputs.checks import check_outputs
from geocub.io.outputs.layers import check_node_file, write_nodes
from geocub.io.suffixes import Kind


def rule(arguments: Namespace) -> None:
    """Write the nodes and weights of a rule for each region."""
    outputs = [(arguments.output, Kind.FOR_NODES), (arguments.plot, Kind.PICTURE)]
    check_outputs(outputs, [arguments.regions])
    frame = read_regions(arguments)
    check_node_file(frame, arguments.output)
    regions = SphericalCubature(frame)
    nodes = regions.rule(
        arguments.degree,
        per=arguments.per,
        minimal=arguments.minimal,
        n_jobs=arguments.jobs,
        **shared_options(arguments),
    )
    with ExitStack() as files:
        if arguments.plot:
            picture = files.enter_context(replacing(arguments.plot))
            draw(regions.plot, picture, nodes=nodes, edges=arguments.edges or "spherical")
        write_nodes(cut_for_geojson(nodes, arguments.output, None), arguments.output)


def add_commands(group: Any) -> None:
    """Add this module's commands and their flags to argparse's group of subparsers."""
    parser = regions_command(
        group,
        rule,
        "make cubature rules",
        listed(Kind.FOR_NODES) + " (default: print CSV)",
    )
    parser.add_argument("-n", "--degree", type=int, default=10, help="from 0 to 50 (default: 10)")
    parser.add_argument("--per", choices=choices("per"), default="part", help="one rule for each")
    parser.add_argument(
        "--minimal",
        action="store_true",
        help=f"about a third of the nodes, found more slowly (to degree {MAX_MINIMAL_DEGREE})",
    )
    job_arguments(parser)
