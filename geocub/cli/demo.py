"""A short tour on the bundled data: a rule, a piecewise fit, zonal statistics and kriging."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from geocub import datasets
from geocub.accessor import SphericalCubature
from geocub.io.drafts import replacing
from geocub.io.outputs.checks import check_outputs
from geocub.io.suffixes import Kind
from geocub.support.arrays import Array

SHOWN = ["Brazil", "Chile", "Bolivia", "Uruguay"]
STATIONS = 120
# Metres of noise that are added to the grid's cells, and to the stations.
NOISE, STATION_NOISE = 5.0, 0.5


def _sunlight(lon: Array, lat: Array) -> Array:
    """Annual mean sunlight above the atmosphere in W/m², to second degree (North, 1975)."""
    return 1361 / 4 * (1 - 0.482 * (3 * np.sin(np.radians(lat)) ** 2 - 1) / 2)


def _rules(regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    nodes = SphericalCubature(regions).rule(6, per="feature", minimal=True, units="km2", n_jobs=1)
    power = nodes["weight"] * _sunlight(nodes["lon"].to_numpy(), nodes["lat"].to_numpy())
    areas, counts = nodes["weight"].groupby(level=0).sum(), nodes.groupby(level=0).size()
    print("1. A few points with weights integrate every polynomial of degree 6 exactly.\n")
    print(f"{'':<10}{'points':>7}{'area, km2':>12}{'mean sunlight, W/m2':>22}")
    for name in SHOWN:
        mean = power.loc[name].sum() / areas[name]
        print(f"{name:<10}{counts[name]:>7}{areas[name]:>12,.0f}{mean:>22.1f}")
    return nodes


def _fit(regions: gpd.GeoDataFrame, geoid: Any) -> tuple[Any, Any]:
    """A noisy copy of the grid, and its piecewise fit."""
    noisy = geoid.copy(data=geoid.values + np.random.default_rng(0).normal(0, NOISE, geoid.shape))
    fit = SphericalCubature(regions).hyperinterpolate(noisy, progress=False)
    cells = fit.to_grid(like=geoid, error=True)
    errors = cells["value"] - geoid
    held = float((abs(errors) <= 1.96 * cells["error"]).sum() / errors.count())
    print(f"\n2. One smooth field from the EGM96 geoid, with {NOISE:g} m of noise added.\n")
    print(f"{'cells':<22}{int(errors.count()):>8,}\n{'tiles':<22}{len(fit.tiles):>8,}")
    print(f"{'error of the fit, m':<22}{float(np.sqrt((errors**2).mean())):>8.2f}")
    print(f"{'95% intervals hold':<22}{held:>8.0%}")
    return noisy, fit


def _statistics(regions: gpd.GeoDataFrame, geoid: Any) -> Any:
    table = SphericalCubature(regions).stats(geoid, ["mean", "min", "median", "max"]).to_dataframe()
    print("\n3. Statistics of a raster: the height of that geoid, in metres.\n")
    print(table.loc[SHOWN].rename_axis(None).round(1).to_string())
    return table["mean"]


def _stations(regions: gpd.GeoDataFrame, geoid: Any) -> gpd.GeoDataFrame:
    """Cells of the grid at random places in the regions, with noise."""
    random = np.random.default_rng(0)
    low, high = regions.total_bounds.reshape(2, 2)
    lon, lat = random.uniform(low, high, (10 * STATIONS, 2)).T
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(lon, lat), crs=regions.crs)
    points = points[points.within(regions.union_all())][:STATIONS]
    places = {"lon": points.geometry.x.to_xarray(), "lat": points.geometry.y.to_xarray()}
    heights = geoid.sel(places, method="nearest").values
    return points.assign(height=heights + random.normal(0, STATION_NOISE, len(heights)))


def _kriging(regions: gpd.GeoDataFrame, geoid: Any, truth: Any) -> None:
    field = SphericalCubature(regions).krige(_stations(regions, geoid), column="height")
    means: Any = field.mean(error=True)
    print(f"\n4. Those means again, from only {STATIONS} noisy stations, with standard errors.\n")
    for name, (value, error) in means.loc[SHOWN].iterrows():
        print(f"{name:<10}{value:>6.1f} +- {error:.1f}")
    held = ((means["value"] - truth).abs() <= 1.96 * means["error"]).sum()
    print(f"\nThe 95% interval holds the raster's mean in {held} of {len(means)} countries.")


def _draw(
    regions: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, noisy: Any, fit: Any, path: Path
) -> None:
    import cartopy.crs as ccrs
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")
    view = ccrs.PlateCarree()
    figure, axes = plt.subplots(
        1, 4, figsize=(14, 4.8), subplot_kw={"projection": view}, layout="compressed"
    )
    colours: dict[str, Any] = {"cmap": "RdYlBu_r", "vmin": -50, "vmax": 50}
    maps = SphericalCubature(regions)
    maps.plot(nodes, ax=axes[0], title="A few points integrate exactly")
    maps.plot(values=noisy, ax=axes[1], title="Noisy data", colorbar=False, **colours)
    fit.plot(ax=axes[2], title="Hyperinterpolated", label="geoid height (m)", contours=8, **colours)
    fit.plot(ax=axes[3], title="Its standard error", label="m", error=True)
    figure.savefig(path, dpi=120)
    plt.close(figure)


def demo(arguments: Namespace) -> None:
    """Print four small analyses of South America, and save maps of the first two."""
    picture = arguments.plot or "geocub-demo.png"
    check_outputs([(picture, Kind.PICTURE)], [])
    world, geoid = datasets.countries(), datasets.geoid()
    regions = world[world["continent"] == "South America"]
    nodes, (noisy, fit) = _rules(regions), _fit(regions, geoid)
    _kriging(regions, geoid, _statistics(regions, geoid))
    with replacing(picture) as draft:
        _draw(regions, nodes, noisy, fit, draft)
    print(f"Saved maps of the rule and the fit as {picture}")


def add_commands(group: Any) -> None:
    """Add this module's commands and their flags to argparse's group of subparsers."""
    parser = group.add_parser("demo", help="show what geocub does, on bundled data")
    parser.add_argument(
        "--plot", metavar="FILE", help="where to save the map (default: geocub-demo.png)"
    )
    parser.set_defaults(run=demo)
