"""All that a piecewise fit consists of, as a plain value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geocub.fields.hooks import points_of_slices
from geocub.fields.shrinkage import Shrinkage
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.piecewise.discs import Discs
from geocub.piecewise.quadrature import resolving_rule
from geocub.piecewise.tiles import Tiles
from geocub.results.layout import Layout
from geocub.support.arrays import Array, Vectors, batches
from geocub.support.parallel import one_blas_thread

# The degree of the tiles. Lower ones need many more tiles, and higher ones fit no better.
DEFAULT_DEGREE = 16
# The row of a mosaic that covers the whole frame.
EVERY_ROW = -1
# Values of the field that are held at once while it is integrated.
VALUES_AT_ONCE = 4_000_000
OUTLIER_COLUMNS = ("lon", "lat", "slice", "value", "prediction", "miss")


@dataclass(frozen=True)
class PiecewiseOptions:
    """A user's options. ``resolution`` is in km, and a ``smoothing`` of None is chosen.

    An open end of the ``bounds`` is infinite.
    """

    degree: int
    shrinkage: Shrinkage
    smoothing: float | None
    units: str
    resolution: float | None
    rtol: float
    per_feature: bool
    bounds: tuple[float, float]
    robust: bool
    barriers: bool

    def covered(self, regions: Regions) -> dict[int, Patches]:
        """The patches that share tiles, keyed by their row or by `EVERY_ROW`."""
        if self.per_feature or not len(regions.patches):
            return {int(group.feature[0]): group for group in regions.groups("feature")}
        return {EVERY_ROW: regions.patches}

    def least_radius(self, regions: Regions, for_function: bool = False) -> float:
        """Radians: a tile of this radius resolves the ``resolution``, and is not split."""
        # A tile holds about as much detail as a grid with degree / 4 cells to the tile's radius.
        # To hold a function's detail to many digits, it must be four times smaller still.
        steps = self.degree / (16 if for_function else 4)
        return (self.resolution or 0.0) / regions.globe.km * max(steps, 0.25)


@dataclass(frozen=True)
class Mosaic:
    """Tiles that cover one ``row`` of the frame, or `EVERY_ROW`, for some of the ``slices``.

    Slices share a mosaic if they have data at the same places.
    """

    row: int
    slices: Array
    tiles: Tiles


def no_outliers() -> pd.DataFrame:
    return pd.DataFrame(columns=list(OUTLIER_COLUMNS), dtype=float).astype({"slice": int})


def data_summary(regions: Regions, used: Array, offered: Array, scores: Array) -> pd.DataFrame:
    """The summary of a fit to data, from each row's counts and the `PiecewiseModel.scores`.

    ``used`` and ``offered``, shape (rows,), count the data that were fitted and that were given.
    The errors are averaged over the slices by their counts, or evenly in a row with no data.
    """
    counts = np.where(np.isnan(scores[1:]), 0, scores[0] + 1e-12)
    totals = counts.sum(axis=2)
    squares = (counts * np.nan_to_num(scores[1:])).sum(axis=2) / np.where(totals, totals, np.nan)
    errors = dict(zip(("rmse", "cv_rmse", "noise"), np.sqrt(squares), strict=False))
    return pd.DataFrame({"used": used, "dropped": offered - used} | errors, regions.labels)


@dataclass(frozen=True, eq=False)
class PiecewiseModel:
    """The mosaics of a fit, with its regions and its errors. ``units`` are those of area."""

    regions: Regions
    mosaics: Sequence[Mosaic]
    summary: pd.DataFrame
    # Shape (4, rows, slices): the count of data, and the squares of rmse, cv_rmse and noise. Files
    # of version 1 lack the last, and a function has none.
    scores: Array
    degree: int
    method: str
    units: str
    layout: Layout
    # The data: see `Samples.kept`.
    points: Array
    bounds: tuple[float, float]
    # The `OUTLIER_COLUMNS`, on the data's own labels. None if the fit was saved in version 1.
    outliers: pd.DataFrame | None

    @property
    def is_of_data(self) -> bool:
        return bool(len(self.scores))

    @cached_property
    def _holders(self) -> list[list[tuple[int, int]]]:
        """For each slice, the number of each mosaic that holds it, and its position there."""
        holders: list[list[tuple[int, int]]] = [[] for _ in range(self.layout.slices)]
        for number, mosaic in enumerate(self.mosaics):
            for position, held in enumerate(mosaic.slices.tolist()):
                holders[held].append((number, position))
        return holders

    def restricted(self, layout: Layout, slices: Array) -> "PiecewiseModel":
        """The model of these slices alone, which ``layout`` labels."""
        kept: dict[int, list[tuple[int, int]]] = {}
        for new, old in enumerate(slices.tolist()):
            for number, position in self._holders[old]:
                kept.setdefault(number, []).append((new, position))
        mosaics = []
        for number, pairs in sorted(kept.items()):
            mosaic, (news, positions) = self.mosaics[number], np.transpose(pairs)
            mosaics.append(Mosaic(mosaic.row, news, mosaic.tiles.of_slices(positions)))
        summary, scores = self.summary, self.scores[:, :, slices]
        if len(scores):
            offered = (summary["used"] + summary["dropped"]).to_numpy()
            used = np.nan_to_num(scores[0]).max(axis=1, initial=0).astype(int)
            summary = data_summary(self.regions, used, offered, scores)
        if (outliers := self.outliers) is not None and len(outliers):
            rows, places = np.nonzero(outliers["slice"].to_numpy()[:, None] == slices)
            outliers = outliers.iloc[rows].assign(slice=places)
        model = replace(self, points=points_of_slices(self.points, slices), outliers=outliers)
        return replace(model, mosaics=mosaics, summary=summary, scores=scores, layout=layout)

    def covering(self, rows: Array) -> Iterator[tuple[Mosaic, Array]]:
        """Yield each mosaic with the points that it covers, given their rows (-1 for none)."""
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(len(self.regions) + 1))
        for mosaic in self.mosaics:
            first, last = (0, -1) if mosaic.row == EVERY_ROW else (mosaic.row, mosaic.row + 1)
            if len(points := order[starts[first] : starts[last]]):
                yield mosaic, points

    def values(self, vectors: Vectors, rows: Array, error: bool = False) -> Array:
        """Evaluate at unit vectors (3, points) that lie in these rows, within the bounds.

        Returns the values, and with ``error`` their standard errors: (1 or 2, slices, points).
        """
        values = np.full((1 + error, self.layout.slices, len(rows)), np.nan)
        with one_blas_thread():
            for mosaic, points in self.covering(rows):
                found = mosaic.tiles.values(vectors.take(points, axis=1), error)
                values[:, mosaic.slices[:, None], points] = found[:2]
        values[0].clip(*self.bounds, out=values[0])
        np.sqrt(values[1:], out=values[1:])
        return values

    def integrals(self, pieces: Patches, rows: Array, measure: Measure) -> Array:
        """Integrate over patches that lie in these ``rows``. Returns (patches, slices)."""
        sums = np.zeros((len(pieces), self.layout.slices))
        if not self.mosaics:
            return sums + np.nan
        discs = Discs(
            np.vstack([mosaic.tiles.centres for mosaic in self.mosaics]),
            np.concatenate([mosaic.tiles.radii for mosaic in self.mosaics]),
        )
        numbered = replace(pieces, feature=np.arange(len(pieces)))
        # A fit of version 1 keeps the means that it had.
        exact = not self.is_of_data or self.outliers is None
        for nodes in resolving_rule(numbered, discs, self.degree, measure, exact):
            for run in batches(np.full(len(nodes.rows), self.layout.slices), VALUES_AT_ONCE):
                values = self.values(nodes.vectors[:, run], rows[nodes.rows[run]])[0]
                entries = nodes.weights[run], nodes.rows[run], np.arange(values.shape[1] + 1)
                sums += sparse.csc_array(entries, shape=(len(sums), values.shape[1])) @ values.T
        return sums
