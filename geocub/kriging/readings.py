"""Stations as sites with one value at each step: repeats become their mean.

A site has one mean and one noise variance at each step. So a place may be split into several sites,
one for each number of repeats that it has at some step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geocub.geometry import sphere
from geocub.kriging.supports import Support
from geocub.samples.pooling import distinct_rows
from geocub.support.arrays import Array, LonLat, Vectors, one_column_if_steady

# Radians (6 mm on the Earth). Places that round to the same multiple of this are one.
SAME_PLACE = 1e-9
# A reading that claims to be exact has this noise variance, where the usual one's is 1.
EXACT_READING = 1e-12


def _distinct_places(points: Vectors, covariates: Array) -> tuple[Array, Array]:
    """Return each point's place number, and the position of each place's first point."""
    return distinct_rows(np.hstack([np.round(points.T / SAME_PLACE) + 0.0, covariates]))


@dataclass(frozen=True)
class Readings:
    """The data of a kriging.

    Attributes
    ----------
    points, covariates : (3, sites) and (sites, covariates)
    values : (sites, steps)
        The mean of the site's measurements, or NaN.
    noise : (sites, steps or 1)
        The noise variance of that mean, where that of a usual measurement is 1.
    scatter : (2, steps)
        The squares of repeats about their means, and their degrees of freedom.
    site, share : (stations, steps or 1)
        The site of each station as given, or -1, and the station's share in that site's mean.
    polygons : Support or None
        The nodes of sites that are sources. ``points`` are then the means of their unit vectors.
    """

    points: Vectors
    covariates: Array
    values: Array
    noise: Array
    scatter: Array
    site: Array
    share: Array
    polygons: Support | None = None

    @cached_property
    def support(self) -> Support:
        """What each site is the mean over."""
        return Support.of_points(self.points) if self.polygons is None else self.polygons

    @cached_property
    def valid(self) -> Array:
        """Whether each site has a value at each step."""
        return ~np.isnan(self.values)

    @property
    def used(self) -> Array:
        """Whether each station counts at each step."""
        return (self.site >= 0) & self.valid[self.site, np.arange(self.values.shape[1])]

    @property
    def noise_varies(self) -> bool:
        """Whether a site's noise changes from step to step."""
        return self.noise.shape[1] > 1

    def noise_at(self, sites: Array, step: int) -> Array:
        """Look up the relative noise variances of some sites at one step."""
        return self.noise[sites, step * self.noise_varies]

    def places(self) -> tuple[Array, Array]:
        """Return each site's place number (sites,), and each place's first site (places,)."""
        if self.polygons is not None:  # A ring has the centre of the polygon in its hole.
            return np.arange(len(self.polygons)), np.arange(len(self.polygons))
        return _distinct_places(self.points, self.covariates)

    def by_place(self, table: Array) -> Array:
        """Gather a table (sites, steps), NaN where a site has no value, to (places, steps)."""
        place, first = self.places()
        if len(first) == len(place):
            return table
        gathered = np.full((len(first), table.shape[1]), np.nan)
        site, step = np.nonzero(~np.isnan(table))
        gathered[place[site], step] = table[site, step]
        return gathered

    def at_steps(self, steps: Array) -> "Readings":
        """Keep only the steps with these numbers."""
        noise, site, share = (
            table[:, steps] if table.shape[1] > 1 else table
            for table in (self.noise, self.site, self.share)
        )
        values, scatter = self.values[:, steps], self.scatter[:, steps]
        return replace(self, values=values, noise=noise, scatter=scatter, site=site, share=share)

    def only(self, sites: Array) -> "Readings":
        """Blank the values of all sites but those of a mask."""
        return replace(self, values=np.where(sites[:, None], self.values, np.nan))

    def moved(self, move: Callable[[Vectors], Vectors]) -> "Readings":
        """Put the sites at other unit vectors, as on another datum."""
        if (polygons := self.polygons) is None:
            return replace(self, points=move(self.points))
        polygons = replace(polygons, nodes=move(polygons.nodes.T).T)
        return replace(self, points=polygons.means(polygons.nodes).T, polygons=polygons)

    @classmethod
    def of_polygons(
        cls, polygons: Support, values: Array, variances: Array | None, rows: Array, count: int
    ) -> "Readings":
        """Make a site of each source. They are the ``rows`` (sites,) of the ``count`` given.

        ``values`` and any relative noise ``variances`` have the shape (sites, 1).
        """
        site = np.full((count, 1), -1, dtype=np.int32)
        site[rows, 0] = np.arange(len(rows))
        sites = cls.of_sites(polygons.means(polygons.nodes).T, values[:, :0], values)
        noise = sites.noise if variances is None else variances.clip(EXACT_READING)
        return replace(sites, noise=noise, site=site, share=np.ones(site.shape), polygons=polygons)

    @classmethod
    def of_sites(cls, points: Vectors, covariates: Array, values: Array) -> "Readings":
        """Take each row of ``values`` (sites, steps) as a station that measures once."""
        ones, site = np.ones((len(values), 1)), np.arange(len(values), dtype=np.int32)[:, None]
        return cls(points, covariates, values, ones, np.zeros((2, values.shape[1])), site, ones)

    @classmethod
    def of(
        cls,
        lonlat: LonLat,
        covariates: Array,
        values: Array,
        variances: Array | None = None,
        independent: bool = True,
    ) -> "Readings":
        """Gather stations into sites. Those that lack a place, a covariate or any value drop out.

        ``values`` and any relative noise ``variances`` have the shape (stations, steps). Equal
        values with equal variances at one place and step are copies of one measurement. Others
        average their noise down if they are ``independent``. Without ``variances``, a place is then
        a site of its own for each number of measurements that it has, so that a site's noise never
        changes.
        """
        known = np.isfinite(np.hstack([lonlat, covariates])).all(axis=1)
        kept, steps = np.flatnonzero(known & ~np.isnan(values).all(axis=1)), values.shape[1]
        points, covariates = sphere.unit_vectors(*lonlat[kept].T), covariates[kept]
        place, first = _distinct_places(points, covariates)
        if len(first) == len(kept) and variances is None:
            site: Array = np.full((len(values), 1), -1, dtype=np.int32)
            site[kept, 0] = np.arange(len(kept))
            readings = cls.of_sites(points, covariates, values[kept])
            return replace(readings, site=site, share=np.ones(site.shape))

        # From here on, arrays have an entry for each value. A batch is one place at one step.
        station, step = np.nonzero(~np.isnan(values[kept]))
        value = values[kept[station], step]
        batch = pd.factorize(place[station] * steps + step)[0]
        claimed = [] if variances is None else [variances[kept[station], step]]
        measurement = distinct_rows(np.column_stack([batch, value, *claimed]))[0]
        weight = 1 / np.bincount(measurement)[measurement]
        count = np.bincount(batch, weight).round()[batch]
        precision = count
        if variances is not None:
            weight = weight / variances[kept[station], step].clip(EXACT_READING)
            precision = np.bincount(batch, weight)[batch]
        mean = np.where(count > 1, np.bincount(batch, value * weight / precision)[batch], value)
        scatter = np.zeros((2, steps))
        if variances is None:
            scatter[0] = np.bincount(step, weight * (value - mean) ** 2, steps)
            scatter[1] = np.bincount(step, weight - weight / count, steps)
        split = independent and variances is None
        site_of_value, lead = distinct_rows(np.column_stack([place[station], count * split]))
        means, noise = np.full((2, len(lead), steps), np.nan)
        means[site_of_value, step] = mean
        noise[site_of_value, step] = 1 / precision if independent else 1.0
        site, share = np.full(values.shape, -1, dtype=np.int32), np.zeros(values.shape)
        site[kept[station], step], share[kept[station], step] = site_of_value, weight / precision
        points, covariates = points[:, station[lead]], covariates[station[lead]]
        return cls(points, covariates, means, one_column_if_steady(noise), scatter, site, share)
