"""Clocks, memory and inputs that the benchmarks share."""

import resource
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable

import geopandas as gpd

import geocub


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The best wall time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    """The most resident memory that this process, or any one of its workers, has held."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=True)
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return max(usage.ru_maxrss for usage in usages) / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def add_outline_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--australia", metavar="FILE", help="the paper's outline (default: the bundled mainland)"
    )


def mainland(name: str) -> gpd.GeoSeries:
    parts = geocub.datasets.countries().geometry[[name]].explode()
    return parts.iloc[[parts.sphcub.area().argmax()]]


def australia(options: Namespace) -> gpd.GeoSeries:
    return gpd.read_file(options.australia).geometry if options.australia else mainland("Australia")
