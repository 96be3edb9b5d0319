"""The ``geocub`` command."""

import argparse
from collections.abc import Sequence

from geocub.cli.demo import demo


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="geocub", description="Integrate over regions of the globe."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("demo", help="show what geocub does, on bundled data")
    parser.parse_args(arguments)
    demo()
    return 0
