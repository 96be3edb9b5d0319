"""Files that releases saved, and the values that they read from them. Never regenerate them.

They hold the bundled air temperature over Mexico and Guatemala.

- ``release-2`` (7304016): a filtered fit to three years, a kriged series with gaps, a covariate, a
  plane and anisotropy, and the weights of its grid.
- ``release-3`` (3502e30): a fit, piecewise fits to the grid and to a gappy series of points, a
  kriging with an error for each reading, and grid weights.
"""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import geocub

HERE = Path(__file__).parent
RELEASED = {
    release: json.loads((HERE / release / "values.json").read_text())
    for release in ("release-2", "release-3")
}
LON, LAT = RELEASED["release-2"]["lon"], RELEASED["release-2"]["lat"]
POINTS = gpd.GeoSeries.from_xy(LON, LAT, crs=4326)
RESULTS = {
    "values": lambda field: field(LON, LAT),
    "slopes": lambda field: field.gradient(LON, LAT),
    "errors": lambda field: field.predict(POINTS, error=True)["error"],
    "mean": lambda field: field.mean(),
    "mean_error": lambda field: field.mean(error=True)["error"],
    "integral": lambda field: field.integral(),
    "cv_rmse": lambda field: field.summary["cv_rmse"],
}
FIELDS = [
    (release, kind)
    for release, kinds in RELEASED.items()
    for kind in kinds
    if kind not in ("lon", "lat", "grid weights")
]


def assert_as_released(field, release, kind):
    for name, values in RELEASED[release][kind].items():
        if (kind, name) == ("kriging", "cv_rmse"):
            continue  # Releases gave the error at the stations, and not that in the features.
        np.testing.assert_allclose(RESULTS[name](field), values, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(("release", "kind"), FIELDS)
def test_a_field(release, kind):
    assert_as_released(geocub.open_fit(HERE / release / f"{kind}.nc"), release, kind)


@pytest.mark.parametrize(("release", "years"), [("release-2", 2), ("release-3", 3)])
def test_grid_weights(release, years):
    weights = geocub.open_grid_weights(HERE / release / "grid-weights.nc")
    air, released = geocub.datasets.air_temperature()[:years], RELEASED[release]["grid weights"]
    np.testing.assert_allclose(weights.mean(air), released["mean"], rtol=1e-9)
    np.testing.assert_allclose(weights.integrate(air), released["integral"], rtol=1e-9)


def test_a_file_that_the_third_release_saved_twice():
    field = geocub.open_fit(HERE / "release-3" / "saved-twice.nc")
    assert_as_released(field, "release-3", "piecewise-points")
