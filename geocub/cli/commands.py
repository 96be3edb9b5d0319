"""What ``geocub rule``, ``mean`` and ``fit`` do."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from geocub.accessor import SphericalCubature
from geocub.cli.inputs import read_grid, read_points, read_regions
from geocub.cli.outputs import check_output, write_csv, write_nodes
from geocub.storage import replacing

# A shapefile is not among them: its fixed decimals would round small weights to zero.
NODE_FILES = (".gpkg", ".parquet", ".geojson", ".fgb", ".csv")
PICTURES = (".png", ".pdf", ".svg", ".jpg")


def _shared(arguments: Namespace) -> dict[str, Any]:
    return {"edges": arguments.edges, "units": arguments.units}


def _grid_options(arguments: Namespace) -> dict[str, Any]:
    if (arguments.lon is None) != (arguments.lat is None):
        raise ValueError("For a grid, give both --lon and --lat, or neither.")
    axes = None if arguments.lon is None else (arguments.lon, arguments.lat)
    return {"axes": axes, "grid_crs": arguments.data_crs}


def _variable(dataset: Any, name: str) -> Any:
    if name not in dataset.data_vars:
        raise ValueError(f"Give --weights one of the variables {', '.join(dataset.data_vars)}.")
    return dataset[name]


def draw(plot: Any, path: Path, **options: Any) -> None:
    """Save a map without opening a window."""
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")
    figure = plot(**options).figure
    figure.savefig(path, dpi=200)
    plt.close(figure)


def rule(arguments: Namespace) -> None:
    check_output(arguments.output, NODE_FILES, [arguments.regions])
    check_output(arguments.plot, PICTURES, [arguments.regions])
    regions = SphericalCubature(read_regions(arguments))
    nodes = regions.rule(
        arguments.degree, per=arguments.per, n_jobs=arguments.jobs, **_shared(arguments)
    )
    with ExitStack() as files:
        if arguments.plot:
            picture = files.enter_context(replacing(arguments.plot))
            draw(regions.plot, picture, nodes=nodes, edges=arguments.edges or "spherical")
        write_nodes(nodes, arguments.output)


def mean(arguments: Namespace) -> None:
    check_output(arguments.output, (".csv", ".nc"), [arguments.regions, arguments.data])
    frame = read_regions(arguments)
    dataset, name = read_grid(arguments.data, arguments.var, "--var")
    with dataset:
        weights = _variable(dataset, arguments.weights) if arguments.weights else None
        # Other fields are dropped, but not what may be the grid's coordinates or their bounds.
        spare = [
            one
            for one in dataset.data_vars
            if one != name and dataset[one].dims == dataset[name].dims and dataset[one].ndim > 2
        ]
        options = _grid_options(arguments) | _shared(arguments)
        means = SphericalCubature(frame).mean(dataset.drop_vars(spare), weights=weights, **options)[
            name
        ]
    if "region" not in means.dims:
        raise ValueError(f"The variable {name!r} does not lie on the grid. Give --var another.")
    if arguments.output and Path(arguments.output).suffix.lower() == ".nc":
        with replacing(arguments.output) as draft:
            means.to_netcdf(draft)
    else:
        write_csv(means.reset_coords(drop=True).to_dataframe().reset_index(), arguments.output)


def fit(arguments: Namespace) -> None:
    inputs = [arguments.regions, arguments.data]
    check_output(arguments.output, (".nc",), inputs)
    check_output(arguments.plot, PICTURES, inputs)
    regions, points = SphericalCubature(read_regions(arguments)), read_points(arguments)
    options = {key: getattr(arguments, key) for key in ("method", "lam", "keep", "smoothing")}
    options |= _shared(arguments) | {"n_jobs": arguments.jobs}
    with ExitStack() as files:
        if points is None:
            data, column = read_grid(arguments.data, arguments.column, "--column")
            files.enter_context(data)
            weights = _variable(data, arguments.weights) if arguments.weights else None
            options |= _grid_options(arguments)
        else:
            data, column, weights = points, arguments.column, arguments.weights
        result = regions.hyperinterpolate(
            data, arguments.degree, column=column, weights=weights, **options
        )
        if not result.summary["used"].any():
            raise ValueError(
                f"No data of {arguments.data} lie in any region. Check the order and signs of "
                "longitude and latitude, and --data-crs."
            )
        if arguments.plot:
            draw(
                result.plot,
                files.enter_context(replacing(arguments.plot)),
                points=points is not None,
            )
        if arguments.output:
            result.to_netcdf(arguments.output)
    print(result.summary.to_string(float_format="{:.6g}".format))
