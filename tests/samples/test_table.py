"""Data reach a fit as one table, however many features share them or weights they have."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from networks import frame, scattered

from geocub.geometry.regions import regions_of
from geocub.samples.stations import point_samples
from geocub.samples.steps import TimeColumns

CORNERS = np.arange(10, 20, 2.0)
DISTRICTS = gpd.GeoSeries(
    shapely.box(CORNERS[:, None], CORNERS + 30, CORNERS[:, None] + 2, CORNERS + 32).ravel(),
    crs=4326,
)


def test_a_margin_copies_no_station():
    samples = point_samples(regions_of(DISTRICTS, "planar"), scattered(80), "t", None, 300, None)
    assert samples.values.shape == (80, 1) and samples.counts().sum() > 400


@pytest.mark.parametrize("degree", [None, 1])
def test_a_fit_counts_each_station_once(degree):
    fit = DISTRICTS.sphcub.hyperinterpolate(scattered(80), degree, margin=300, edges="planar")
    assert "80 used" in repr(fit)


@pytest.mark.parametrize("degree", [None, 3])
def test_each_reading_may_have_a_weight_of_its_own(degree):
    rng, box = np.random.default_rng(0), frame((10, 40, 20, 50))
    days = [scattered(60).assign(day=day, w=rng.uniform(0.1, 2, 60)) for day in range(3)]
    table, times = pd.concat(days), TimeColumns(("day",))
    assert len(point_samples(regions_of(box, "planar"), table, "t", "w", 0, times)) == 60
    options = {"column": "t", "weights": "w", "edges": "planar"}
    series = box.sphcub.hyperinterpolate(table, degree, time="day", **options)
    alone = [box.sphcub.hyperinterpolate(day, degree, **options)(15, 45) for day in days]
    np.testing.assert_allclose(series(15, 45), alone, rtol=1e-9)
    assert np.ptp(alone) > 1e-3
