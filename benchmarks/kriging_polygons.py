"""Polygons as data: transfers and area-to-point kriging, beside tobler."""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

import geocub
from benchmarks import station_sets
from benchmarks.kriging import _cpu, random_field
from benchmarks.kriging_errors import needs
from benchmarks.measure import in_baselines, peak_megabytes, us_counties
from geocub.support.arrays import Array

# Albers's equal-area projection of the United States, for tobler.
ALBERS = 5070


def voronoi(count: int, bounds: Array, seed: int, crs: int = 4326) -> gpd.GeoDataFrame:
    seeds = np.random.default_rng(seed).uniform(bounds[:2], bounds[2:], (count, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    return gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, *bounds), crs=crs)


def _pycnophylactic(sources: gpd.GeoDataFrame, targets: gpd.GeoDataFrame) -> Array:
    """Means from tobler's surface, which takes positive totals."""
    from tobler.pycno import pycno_interpolate

    sources, targets = sources.to_crs(ALBERS), targets.to_crs(ALBERS)
    level = sources["v"].min() - np.ptp(sources["v"])
    totals = sources.assign(v=(sources["v"] - level) * sources.area, area=sources.area)
    with warnings.catch_warnings(action="ignore"):
        found = pycno_interpolate(totals, targets, ["v", "area"], cellsize=4000)
    return (found["v"] / found["area"]).to_numpy() + level


def _compared(grid: xr.DataArray, counties: gpd.GeoSeries) -> Array:
    """Our RMSE and tobler's over area weighting's, the share that holds, and the worst own miss."""
    sources = gpd.GeoDataFrame({"v": counties.sphcub.mean(grid).values}, geometry=counties.values)
    targets = voronoi(2 * len(sources), sources.total_bounds, 0)
    targets = targets[targets.within(sources.make_valid().union_all().buffer(1e-3))]
    truth, field = targets.sphcub.mean(grid).values, sources.sphcub.krige(n_jobs=1)
    value, error = targets.sphcub.mean(field, error=True, n_jobs=1).to_numpy().T
    ours, theirs, by_area = (
        np.linalg.norm(found - truth)
        for found in (value, _pycnophylactic(sources, targets), targets.sphcub.mean(sources))
    )
    # The least source is over two cells wide.
    step = min(np.sqrt(shapely.area(sources.geometry.to_numpy()).min()) / 2.5, 0.02)
    own = sources.sphcub.mean(field.to_grid(step, mask=False)).values - sources["v"]
    held = np.mean(np.abs(value - truth) <= 1.96 * error)
    return np.array([ours / by_area, theirs / by_area, held, own.abs().max() / sources["v"].std()])


def _smooth_geoid(west: float, south: float, east: float, north: float) -> xr.DataArray:
    """The geoid round a box, without the steps of its cells."""
    lon, lat = np.arange(west - 2, east + 2, 0.02), np.arange(south - 2, north + 2, 0.02)
    return geocub.datasets.geoid().interp(lon=lon, lat=lat, method="cubic")


@needs("r-library")
def county_surfaces(options: Namespace) -> Iterator[str]:
    """real fields, averaged over real counties, to another layer"""
    counties, heights = us_counties(), station_sets.us_heights(options)
    yield "targets: RMSE 0.85 and tobler's; 90 to 98% hold; own means within 1% of the deviation"
    for name, box in [
        ("heights of the Appalachians", (-84, 36, -79, 40)),
        ("heights of the Rockies", (-111, 36, -103, 43)),
        ("heights of the upper Mississippi", (-95, 42, -89, 46)),
        ("heights of Tennessee", (-90, 34, -84.5, 37)),
        ("the geoid over the plains", (-102, 33, -96, 38)),
    ]:
        grid = _smooth_geoid(*box) if "geoid" in name else heights
        ours, theirs, held, own = _compared(grid, counties.cx[box[0] : box[2], box[1] : box[3]])
        yield (
            f"{name}: RMSE {ours:.2f} of area weighting's, and tobler's {theirs:.2f}; {held:.1%} "
            f"hold; own means miss by up to {own:.2%}"
        )


def county_kriging(options: Namespace) -> Iterator[str]:
    """the 3,221 US counties as data, with errors over another 3,000 polygons"""
    counties, field = us_counties(), random_field(np.random.default_rng(0), 150)
    nodes = counties.sphcub.rule(4, per="feature", n_jobs=1)
    nodes["sum"] = nodes["weight"] * field(nodes["lon"], nodes["lat"])[:, 0]
    sums = nodes.groupby("feature")[["sum", "weight"]].sum()
    sources = gpd.GeoDataFrame({"v": sums["sum"] / sums["weight"]}, geometry=counties)
    targets = voronoi(3000, np.array([-120, 30, -78, 48]), 0)
    took, _ = _cpu(lambda: targets.sphcub.krige(sources, n_jobs=1).mean(error=True))
    yield f"CPU time: {in_baselines(took, options)}, target 15 B"
    yield f"{peak_megabytes():,.0f} MB so far, target 2,000"


def polygon_transfer(options: Namespace) -> Iterator[str]:
    """totals between two layers of 100,000 polygons, and over a pole and the antimeridian"""
    from tobler.area_weighted import area_interpolate

    for name, crs in ("a pole", 3413), ("the antimeridian", 3994):
        bounds = np.array([-1e6, -1e6, 1e6, 1e6]) + (crs == 3994) * np.array([6.7e6, -3e6] * 2)
        sources, targets = voronoi(300, bounds, 0, crs), voronoi(200, bounds, 1, crs)
        inner = sources[sources.within(shapely.box(*bounds).buffer(-1e5))].assign(v=1.0)
        total = targets.to_crs(4326).sphcub.integrate(inner, extensive=True).sum()
        yield f"lost over {name}: {abs(total / len(inner) - 1):.1g}, target 1e-9"
    bounds = np.array([-1e6, 1e6, 1e6, 3e6])
    sources, targets = (voronoi(100_000, bounds, seed, ALBERS) for seed in (0, 1))
    sources["v"] = 1.0
    theirs, _ = _cpu(lambda: area_interpolate(sources, targets, extensive_variables=["v"]))
    ours, _ = _cpu(lambda: targets.sphcub.integrate(sources, extensive=True))
    yield f"{ours:.1f} s, and area_interpolate {theirs:.1f} s: {ours / theirs:.2f}, target 1.5"
