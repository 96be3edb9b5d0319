"""Runs each benchmark in a fresh process, and prints its ratios and its peak memory."""

import subprocess
import sys
import warnings
from argparse import SUPPRESS, ArgumentParser

import geocub
from benchmarks import (
    accuracy,
    barriers,
    exports,
    fit_errors,
    fits,
    grid_limits,
    harmonics,
    kriging,
    kriging_errors,
    kriging_polygons,
    layers,
    minimal,
    outlines,
    peers,
    raster_fits,
    rasters,
    scale,
    speed,
    tables,
)
from benchmarks.measure import add_outline_option, peak_megabytes

JOBS = {
    job.__name__: job
    for job in (
        speed.one_region,
        speed.world,
        speed.detailed_world,
        outlines.detailed_rules,
        outlines.high_degree_rules,
        outlines.detailed_accuracy,
        speed.importing,
        layers.cells,
        layers.counties,
        layers.million_polygons,
        scale.tenfold,
        scale.million_vertices,
        scale.long_series,
        rasters.fine_rasters,
        rasters.grid_means,
        rasters.projected_rasters,
        rasters.large_files,
        grid_limits.grid_limits,
        exports.large_geotiff,
        exports.large_grid,
        exports.fine_raster_fit,
        exports.long_raster_fit,
        exports.contour_accuracy,
        peers.stations,
        fits.noisy_grids,
        fits.scattered_points,
        fits.ship_tracks,
        fits.million_points,
        fits.noisy_world,
        fits.fitted_functions,
        fits.untuned_fields,
        raster_fits.raster_fits,
        raster_fits.raster_peers,
        fit_errors.fit_intervals,
        fit_errors.gross_errors,
        fit_errors.held_out_tracks,
        barriers.horseshoe,
        barriers.isthmuses,
        barriers.world_ocean,
        tables.long_tables,
        tables.wide_tables,
        kriging.station_series,
        kriging.county_network,
        kriging.masked_grid,
        kriging.real_grids,
        kriging.covariate,
        kriging_errors.station_errors,
        kriging_errors.rough_and_smooth,
        kriging_errors.sums_of_regions,
        kriging_errors.transformed_rain,
        kriging_errors.survey_lines,
        kriging_errors.expected_errors,
        kriging_polygons.county_surfaces,
        kriging_polygons.county_kriging,
        kriging_polygons.polygon_transfer,
        accuracy.per_evaluation,
        accuracy.high_degrees,
        minimal.minimal_region,
        minimal.minimal_world,
        minimal.sampling_sites,
        harmonics.harmonics,
        harmonics.harmonic_masks,
    )
}


def main() -> int:
    parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=f"some of {', '.join(JOBS)} (default: all)")
    add_outline_option(parser)
    add("--detailed", metavar="FILE", help="the countries of Natural Earth at 1:10 million")
    add("--geoid", metavar="FILE", help="egm96_15.gtx of PROJ (default: waves on its grid)")
    add("--stations", nargs=3, metavar=("REGION", "CSV", "COLUMN"), help="a station set to fit")
    add("--r-library", metavar="DIR", help="a folder with the R packages gstat and fields")
    add("--survey", nargs=3, metavar=("CSV", "COLUMN", "LINE"), help="a survey in numbered lines")
    add("--tracks", metavar="CSV", help="soundings along ship tracks: lon, lat and depth")
    add("--surveys", metavar="DIR", help="a folder with Rio's, Baja's and Jason-3's tables")
    add("--release", metavar="DIR", help="a checkout of an earlier release, to compare with")
    add("--ocean", metavar="FILE", help="the ocean of Natural Earth at 1:50 million")
    add("--job", help=SUPPRESS)
    add("--baseline", type=float, help=SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()}")
    if options.job:
        warnings.simplefilter("ignore", geocub.GeocubWarning)
        if options.job == "baseline":
            print(speed.baseline_seconds(options))
            return 0
        for line in JOBS[options.job](options):
            print(f"  {line}", flush=True)
        print(f"  peak memory of one process: {peak_megabytes():,.0f} MB")
        return 0

    command = [sys.executable, "-m", "benchmarks", *sys.argv[1:]]
    baseline = float(subprocess.check_output([*command, "--job", "baseline"]))
    print(f"B, the paper's compression at degree 10: {baseline:.2f} s")
    failed = False
    for name in options.jobs or JOBS:
        print(f"\n{name}: {JOBS[name].__doc__}", flush=True)
        failed |= bool(subprocess.call([*command, "--job", name, "--baseline", str(baseline)]))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
