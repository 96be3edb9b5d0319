"""All that a kriging consists of, as a plain value.

The model holds the fitted field, the regions over which it is averaged, and the labels of its
results. A *step* is one time, or other label, of a series. The ``layout`` holds the steps' labels.
A *site* is a location whose readings are taken together. A series may be split into a *lasting
field*, the steady pattern of its stations, and each step's *departures* from it. A `Predictor`
solves the kriging equations of one of the two.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geocub.geometry import sphere
from geocub.geometry.datums import shifted
from geocub.geometry.regions import Regions
from geocub.kriging.covariates import Covariates, covariate_names
from geocub.kriging.predictor import Predictor
from geocub.kriging.random_field import RandomField
from geocub.kriging.settings import FixedParameters
from geocub.results.layout import Layout
from geocub.support.arrays import LonLat


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """A random field with its regions and its labels. ``units`` are those of area.

    ``labels`` and ``lonlat`` belong to every station as it was given, used or not. ``fixed`` is
    what the user fixed, which the means of periods inherit.
    """

    regions: Regions
    field: RandomField
    covariates: Covariates
    units: str
    layout: Layout
    labels: pd.Index
    lonlat: LonLat
    fixed: FixedParameters

    @property
    def predictor(self) -> Predictor:
        """The predictor of the departures, or of the whole field if it has no lasting part."""
        return self.field.departures.predictor

    def over(self, regions: Regions, units: str, grids: Any) -> "KrigingModel":
        """Take other regions, and move the stations to their datum.

        ``grids`` are the covariates anew, or None to use the cells that were kept.
        """
        globes, names = (self.regions.globe, regions.globe), self.covariates.names
        lonlat = shifted(self.lonlat, *globes)
        if grids is None:
            covariates = self.covariates.over(regions, units)
        elif set(covariate_names(grids)) != set(names):
            raise ValueError(
                f"The field has the covariates {names}. Give a grid for each, and no other."
            )
        else:
            ordered = {name: grids[name] for name in names}
            covariates = Covariates.read(ordered, regions, lonlat, units)
        sites = shifted(np.column_stack(sphere.to_lonlat(*self.predictor.readings.points)), *globes)
        field = self.field.moved(sphere.unit_vectors(*sites.T))
        return replace(
            self, regions=regions, field=field, covariates=covariates, units=units, lonlat=lonlat
        )
