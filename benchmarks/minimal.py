"""Near-minimal rules: their nodes, their errors against the tests' reference, and their cost."""

import time
from argparse import Namespace
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import shapely
from scipy.cluster.vq import kmeans2

import geocub
from benchmarks.measure import australia, in_baselines, mainland
from benchmarks.station_sets import us_heights
from benchmarks.surveys import interpolant
from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.regions import regions_of
from geocub.support.arrays import Array
from tests.reference import Ridges

# For each degree: the most nodes, and the time.
TARGETS = {10: "43 nodes in B/5", 16: "102 nodes in 2 B"}


def _error(ridges: Ridges, nodes: gpd.GeoDataFrame, degree: int) -> float:
    return ridges.error(nodes["lon"], nodes["lat"], nodes["weight"], degree)


def minimal_region(options: Namespace) -> Iterator[str]:
    """near-minimal rules on Australia, in CPU time"""
    region = australia(options)
    ridges = Ridges(region.iloc[0], 30)
    for degree, repeats in (10, 5), (16, 2), (20, 1), (30, 1):
        times = []
        for _ in range(repeats):
            start = time.process_time()
            nodes = region.sphcub.rule(degree, minimal=True)
            times.append(time.process_time() - start)
        yield (
            f"n={degree}: {len(nodes)} of {(degree + 1) ** 2} nodes, "
            f"error {_error(ridges, nodes, degree):.0e}, {in_baselines(min(times), options)}"
            + (f"; target {TARGETS[degree]}" if degree in TARGETS else "")
        )


def uncrossed(country: shapely.Geometry) -> shapely.Geometry:
    """Each loop as a part, where great circles cross (Sudan): the reference would subtract one."""
    points = np.array(geocub.to_xyz(*shapely.get_coordinates(country).T))
    middle = points.mean(axis=1)
    axes = np.vstack([middle / np.linalg.norm(middle), np.linalg.svd(middle[None])[2][1:]])
    local = axes @ points
    flat = shapely.transform(country, lambda _: (local[1:] / local[0]).T)
    if flat.is_valid:
        return country
    return shapely.transform(
        shapely.make_valid(flat, method="structure", keep_collapsed=False),
        lambda xy: np.column_stack(geocub.to_lonlat(*(axes[0] + xy @ axes[1:]).T)),
    )


def minimal_world(options: Namespace) -> Iterator[str]:
    """near-minimal rules of degree 10 on the 177 bundled countries, one for each, on one core"""
    countries = geocub.datasets.countries().geometry
    start = time.process_time()
    nodes = countries.sphcub.rule(10, per="feature", minimal=True, n_jobs=1)
    yield f"CPU time: {in_baselines(time.process_time() - start, options)}"
    sizes = nodes.groupby(level=0).size()
    yield f"nodes: median {sizes.median():g}, target 45; most {sizes.max()} ({sizes.idxmax()})"
    yield f"at most 50 nodes: {(sizes <= 50).mean():.0%} of countries, target 95%"
    shares = {}
    for name, country in countries.items():
        ridges = Ridges(uncrossed(country), 10)
        shares[name] = _error(ridges, nodes.loc[[name]], 10) / ridges.tolerance(10)
    worst = max(shares, key=shares.__getitem__)
    yield f"worst error: {shares[worst]:.2g} of the promised tolerance ({worst}), target 1"


def _designs(region: gpd.GeoSeries) -> dict[str, tuple[Array, Array]]:
    """Sites (3, sites) and their weights: those of rules, as many even ones, and a dense truth.

    Sites are about the point (1, 0, 0). Even ones are k-means centres, weighted by their areas.
    """
    centre = region.sphcub.centroid().get_coordinates().to_numpy()
    to_origin = sphere.frame_axes(centre)[[2, 0, 1], :, 0]
    # A Fibonacci lattice on the region's box, even in area.
    west, south, east, north = region.total_bounds + np.array([-1, -1, 1, 1])
    lon = west + (east - west) * (np.arange(60_000) * (5**0.5 - 1) / 2 % 1)
    lat = np.degrees(np.arcsin(np.linspace(*np.sin(np.radians([south, north])), len(lon))))
    inside = locate(regions_of(region, "spherical").patches, lon, lat) >= 0
    dense = to_origin @ sphere.unit_vectors(lon[inside], lat[inside])
    designs = {"truth": (dense, np.ones(dense.shape[1]))}
    for name, degree in ("minimal", 6), ("minimal", 10), ("standard", 6):
        nodes = region.sphcub.rule(degree, minimal=name == "minimal")
        sites = to_origin @ sphere.unit_vectors(nodes["lon"], nodes["lat"])
        designs[f"{name} rule of degree {degree}"] = sites, nodes["weight"].to_numpy()
        even, nearest = kmeans2(dense.T, len(nodes), iter=60, minit="++", seed=0)
        designs[f"even, for {name} rule of degree {degree}"] = even.T, np.bincount(nearest)
    return designs


def sampling_sites(options: Namespace) -> Iterator[str]:
    """a mean's RMS error from a rule's nodes, over that from as many evenly spread sites"""
    jobs = {"geoid": (geocub.datasets.geoid(), (-160, -60), (160, 60), "Australia Brazil India")}
    if options.r_library:
        heights = us_heights(options).sel(lon=slice(-120, -85), lat=slice(32, 47)).fillna(0)
        jobs["US heights"] = heights, (-111, 37), (-96, 43), "Kenya Poland Spain"
    for field, (grid, low, high, countries) in jobs.items():
        value_at, places = interpolant(grid), np.random.default_rng(0).uniform(low, high, (200, 2))
        moves = sphere.frame_axes(places)[[2, 0, 1]].T  # Each outline is laid on 200 places.
        ratios: dict[str, list[str]] = {}
        for country in countries.split():
            designs = _designs(mainland(country))
            means = {
                name: np.array(
                    [
                        np.average(value_at(*sphere.to_lonlat(*move @ sites)), 0, weights)
                        for move in moves
                    ]
                )
                for name, (sites, weights) in designs.items()
            }
            for name in list(designs)[1::2]:
                ours, even = (means[key] - means["truth"] for key in (name, f"even, for {name}"))
                ratio, count = np.linalg.norm(ours) / np.linalg.norm(even), len(designs[name][1])
                ratios.setdefault(name, []).append(f"{ratio:.2f} ({country}, {count} sites)")
        yield from (f"{field}, {name}: {', '.join(row)}" for name, row in ratios.items())
