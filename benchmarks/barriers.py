"""Fits with barriers, against soap films, against seas that are cut by hand, and against none."""

import shutil
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from benchmarks.measure import cpu_seconds
from geocub.support.arrays import Array

# Draws Ramsay's horseshoe for each seed, and fits a soap film with the knots of mgcv's own example.
SOAP = """
library(mgcv)
given <- commandArgs(TRUE)
setwd(given[1])
outline <- fs.boundary()
save <- function(table, name) write.table(table, name, row.names = FALSE, col.names = FALSE)
inside <- function(x, y) data.frame(x, y)[inSide(list(outline), x, y) & !is.na(fs.test(x, y)), ]
knots <- data.frame(x = rep(seq(-0.5, 3, 0.5), 4), y = rep(c(-0.6, -0.3, 0.3, 0.6), each = 8))
nodes <- with(expand.grid(x = seq(-0.99, 3.5, 0.04), y = seq(-0.98, 1, 0.04)), inside(x, y))
save(as.data.frame(outline), "outline")
for (seed in given[-(1:2)]) {
  set.seed(as.integer(seed))
  data <- inside(runif(3000, -1, 3.5), runif(3000, -1, 1))[1:600, ]
  data$z <- fs.test(data$x, data$y) + rnorm(600, 0, as.numeric(given[2]))
  film <- gam(z ~ s(x, y, k = 30, bs = "so", xt = list(bnd = list(outline))),
              data = data, knots = knots, method = "REML")
  save(data, paste0("data", seed))
  save(cbind(nodes, fs.test(nodes$x, nodes$y), predict(film, nodes)), paste0("nodes", seed))
}
"""
# For each isthmus: the box in which the seas are fitted, the box in which errors are measured, and
# a line along the land that closes with the first box's corners round one of the two seas.
ISTHMUSES = {
    "Panama": (
        (-100, -5, -65, 22),
        (-86, 6, -76, 12),
        [(-100, 18), (-94.5, 17.2), (-90, 15.5), (-86, 13), (-84, 10), (-82.5, 8.8), (-81, 8.5),
         (-80.2, 8.8), (-79.5, 9.25), (-78.7, 9.25), (-77.8, 8.6), (-77.2, 7.5), (-75, 5),
         (-65, -5), (-100, -5)],
    ),
    "Kra": (
        (85, 2, 112, 22),
        (96, 6, 103, 13),
        [(99, 22), (99, 14), (99.4, 12), (98.9, 10.5), (98.8, 9), (99.8, 7.7), (100.5, 6.5),
         (101.5, 4.5), (103, 2), (85, 2), (85, 22)],
    ),
}  # fmt: skip
NO_DATA = "skipped: give --ocean"
# Degrees that are added to one sea in a second trial, so that any leak stands out.
STEP = 5.0


def _fit(region: Any, lon: Array, lat: Array, values: Array, **options: Any) -> Any:
    points = gpd.GeoDataFrame({"value": values}, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    return region.sphcub.hyperinterpolate(points, edges="planar", n_jobs=1, **options)


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def horseshoe(options: Namespace, draws: range = range(101, 121)) -> Iterator[str]:
    """Ramsay's horseshoe with 600 points: RMSE over that of mgcv's soap film, in 20 draws"""
    if not shutil.which("Rscript"):
        yield "skipped: install R with mgcv"
        return
    seeds = list(map(str, draws))
    for noise in "0.1", "1":
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name)).joinpath("soap.R").write_text(SOAP)
            command = ["Rscript", str(folder / "soap.R"), name, noise, *seeds]
            subprocess.run(command, check=True, capture_output=True)
            region = gpd.GeoSeries([shapely.Polygon(np.loadtxt(folder / "outline"))], crs=4326)
            errors = []
            for seed in seeds:
                data, nodes = (np.loadtxt(folder / (kind + seed)).T for kind in ("data", "nodes"))
                fits = (_fit(region, *data, barriers=on)(*nodes[:2]) for on in (True, False))
                errors.append([_rms(values - nodes[2]) for values in (nodes[3], *fits)])
        film, barred, plain = np.mean(errors, axis=0)
        yield (
            f"noise {noise}: {barred / film:.2f} with barriers, {plain / film:.2f} without; "
            f"the film has {film:.3f}"
        )


def _cells(sea: Any, month: int) -> Array:
    """Longitude, latitude and temperature of the NEMO model's cells with centres in the sea."""
    import iris_sample_data

    path = sorted(Path(iris_sample_data.path, "NEMO").glob("*.nc"))[month]
    file = xr.load_dataset(path, decode_times=False)
    cells = np.array([file[name].values.ravel() for name in ("nav_lon", "nav_lat", "tos")], float)
    cells = np.unique(cells[:, ~np.isnan(cells[2])], axis=1)
    return cells[:, shapely.intersects_xy(sea, *cells[:2])]


def isthmuses(options: Namespace, seeds: range = range(101, 113)) -> Iterator[str]:
    """A model's sea temperatures, half held out in 12 draws: RMSE over that of a sea cut by hand"""
    if not options.ocean:
        yield NO_DATA
        return
    ocean = gpd.read_file(options.ocean).union_all()
    for name, (box, near, cut) in ISTHMUSES.items():
        sea, side = ocean & shapely.box(*box), shapely.Polygon(cut)
        whole, halves = (
            gpd.GeoSeries(rows, crs=4326) for rows in ([sea], [sea & side, sea - side])
        )
        for step in 0, STEP:
            misses = []
            for seed in seeds:
                cells = _cells(sea, seed % 3)
                cells[2] += step * shapely.intersects_xy(side, *cells[:2])
                close = shapely.intersects_xy(shapely.box(*near), *cells[:2])
                held = np.random.default_rng(seed).random(cells.shape[1]) < 0.5
                data, (lon, lat, truth) = cells[:, ~held], cells[:, held & close]
                fits = [_fit(whole, *data, barriers=on) for on in (True, False)]
                fits.append(_fit(halves, *data, per="feature"))
                misses.append([fit(lon, lat) - truth for fit in fits])
            barred, plain, by_hand = map(_rms, np.hstack(misses))
            yield (
                f"{name}, {step:g} added to one sea: {barred / by_hand:.2f} with barriers, "
                f"{plain / by_hand:.2f} without; cut by hand has {by_hand:.3f}"
            )


def world_ocean(options: Namespace) -> Iterator[str]:
    """30,000 of those cells over the world ocean: time and RMSE over those without barriers"""
    if not options.ocean:
        yield NO_DATA
        return
    region = gpd.read_file(options.ocean).geometry
    shapely.prepare(ocean := region.union_all())
    shapely.prepare(coast := ocean.boundary)
    cells = np.random.default_rng(101).permutation(_cells(ocean, 2), 1)
    data, (lon, lat, truth), fits = cells[:, :30_000], cells[:, 30_000:], list[Any]()

    def fit(barriers: bool) -> None:
        fits.append(_fit(region, *data, barriers=barriers))

    barred, plain = (cpu_seconds(partial(fit, on)) for on in (True, False))
    yield (
        f"time {barred / plain:.2f} ({barred:.0f} s), with {len(fits[0].tiles):,} tiles for "
        f"{len(fits[1].tiles):,}"
    )
    points = gpd.GeoSeries.from_xy(lon, lat, crs=4326)
    values, errors = np.transpose([fit.predict(points, error=True) for fit in fits], (2, 0, 1))
    offshore, known = ~shapely.dwithin(coast, shapely.points(lon, lat), 5), ~np.isnan(values[0])
    for name, some in ("over 5° from any coast", offshore), ("nearer", ~offshore & known):
        misses = (values - truth)[:, some]
        held = (np.abs(misses) < 1.96 * errors[:, some]).mean(axis=1)
        yield (
            f"{name}: RMSE {_rms(misses[0]) / _rms(misses[1]):.3f}; 95% intervals hold "
            f"{held[0]:.1%}, and {held[1]:.1%} without"
        )
