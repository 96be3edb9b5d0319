"""Each heuristic of a piecewise fit earns its place: a survey that is fitted worse without it."""

from functools import cache

import numpy as np
import pytest
from landscapes import PROBES, fit, gridded, hills, rms, rough
from networks import stations
from scipy.interpolate import griddata

import geocub.piecewise.from_data  # noqa: F401 - It imports the modules that are patched.

pytestmark = pytest.mark.filterwarnings("ignore::geocub.GeocubWarning")


def even(count):
    return np.random.default_rng(0).uniform(0, 10, (2, count))


def tracks(count, readings, seed):
    random, along = np.random.default_rng(seed), np.linspace(-7, 7, readings)
    angles, across = random.uniform(0, np.pi, (count, 1)), random.uniform(-4, 4, (count, 1))
    places = ((along + 1j * across) * np.exp(1j * angles)).ravel()
    places = np.array([places.real, places.imag])
    return 5 + places[:, np.abs(places).max(axis=0) < 5]


def towns(count, readings, width):
    random = np.random.default_rng(2)
    centres = random.uniform(0.5, 9.5, (2, count, 1))
    return (centres + random.normal(0, width, (2, count, readings))).reshape(2, -1)


def streets(lon, lat):
    return hills(lon, lat) + 0.2 * rough(20 * lon, 20 * lat)


def cliff(lon, lat):
    return np.tanh(8 * (lon - 5 + np.sin(lat))) + 5 * np.maximum(lat - 8, 0) ** 2


def swell(lon, lat):
    return 2 * np.sin(lon / 2) * np.cos(lat / 2.5) + 0.3 * np.sin(1.3 * lon + 2.2 * lat)


# Six pairs of close tracks, each with an offset of its own.
STARTS, ALONG = (np.arange(0, 9, 1.65)[:, None] + [0, 0.045]).reshape(-1, 1), np.arange(0, 10, 0.03)
PAIRS = np.reshape(np.broadcast_arrays(STARTS + 0.05 * ALONG, ALONG), (2, -1))
OFFSETS = np.random.default_rng(1).normal(0, 0.2, len(STARTS)).repeat(len(ALONG))
# Places, the true field, and the noise.
SURVEYS = {
    "pairs": (PAIRS, swell, 0.03),
    "ridges": (even(500), lambda lon, lat: rough(lon + lat, 0.05 * (lon - lat)), 0.01),
    "tracks": (tracks(6, 250, 0), rough, 0.02),
    "few tracks": (tracks(3, 300, 5), hills, 0.002),
    "towns": (towns(12, 50, 0.03), streets, 0.02),
    "towns and farms": (np.hstack([even(150), towns(3, 200, 0.05)]), streets, 0.02),
    "a cliff": (tracks(4, 150, 1), cliff, 0.001),
    "villages": (towns(4, 40, 0.2), lambda lon, lat: hills(2 * lon, 2 * lat), 1e-4),
}


def errors(survey):
    """The RMSE at the data, and anywhere."""
    places, truth, noise = SURVEYS[survey]
    readings = truth(*places) + np.random.default_rng(1).normal(0, noise, places.shape[1])
    field = fit(stations(*places, readings + (OFFSETS if survey == "pairs" else 0)), n_jobs=1)
    return {"at": rms(field(*places) - truth(*places)), "all": rms(field(*PROBES) - truth(*PROBES))}


usual_errors = cache(errors)


@pytest.mark.parametrize(
    ("heuristic", "off", "survey", "where"),
    [
        ("data_refinement.ACROSS_GAP", 0, "a cliff", "all"),
        ("data_refinement.MOST_WIDENING", 1, "a cliff", "at"),
        ("overshoot.FEWEST_DATA", 0, "villages", "at"),
        ("overshoot.TILE_OVERSHOOT", 1e9, "pairs", "all"),
        ("overshoot.TOTAL_OVERSHOOT", 1e9, "a cliff", "all"),
        ("overshoot.WILD", 1e9, "a cliff", "all"),
        ("regression.LEAST_REACH", 9, "pairs", "all"),
        ("priors.RESOLVED_SHARE", 1.0, "ridges", "all"),
        ("quadtree.Squares.halving_to", lambda squares, _: squares, "tracks", "all"),
        ("regression.Pools.capped_weights", lambda pools: pools.weights, "towns and farms", "at"),
        ("regression.TileOptions.sparse_count", 99, "tracks", "all"),
        ("regression.TileOptions.track_count", np.inf, "towns", "at"),
        ("splitting.HUDDLED", 0, "villages", "at"),
        ("splitting.SPOILT", 1e300, "few tracks", "at"),
        ("splitting.UNRESOLVED_SIGNAL", 1e300, "ridges", "all"),
        ("splitting._are_correlated", lambda *_: False, "towns and farms", "at"),
        ("splitting._local_density", lambda _: 0, "towns", "at"),
        ("tile_fit.RIDGE_SITES", np.inf, "ridges", "all"),
    ],
)
def test_a_survey_is_fitted_worse_without(heuristic, off, survey, where, monkeypatch):
    usual = usual_errors(survey)[where]
    monkeypatch.setattr(f"geocub.piecewise.{heuristic}", off)
    assert errors(survey)[where] > 1.03 * usual


def test_offsets_of_close_tracks_are_not_carried_into_the_gaps():
    linear = griddata(PAIRS.T, swell(*PAIRS) + OFFSETS, PROBES.T, fill_value=np.nan)
    linear = np.where(
        np.isnan(linear), griddata(PAIRS.T, swell(*PAIRS), PROBES.T, "nearest"), linear
    )
    assert usual_errors("pairs")["all"] < 1.5 * rms(linear - swell(*PROBES))


def test_no_tile_is_split_for_rounding():
    assert len(fit(gridded(lambda lon, lat: 0.1 + 0 * lon * lat)).tiles) < 5
    assert len(fit(gridded(lambda lon, lat: np.exp(-(lon**2) - lat**2))).tiles) < 70
