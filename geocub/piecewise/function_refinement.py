"""Covering regions with tiles that reproduce a function to a tolerance.

A tile that lies wholly inside the regions is Sloan's hyperinterpolant: its coefficients are sums
over a Gauss rule on the disc. A tile on the outline is fitted by least squares, to points that are
inside and points along the outline. Either is then checked at points that it has not seen, and is
split if it fails. A blend of tiles errs by no more than the worst of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import linalg

from geocub.geometry.even_sample import even_sample
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.piecewise.discs import Discs, sunflower
from geocub.piecewise.model import PiecewiseOptions
from geocub.piecewise.outline import Outline, is_inside
from geocub.piecewise.quadtree import Squares
from geocub.piecewise.tiles import Tiles
from geocub.piecewise.zernike import (
    disc_rule,
    evaluate,
    hyperinterpolation_matrix,
    term_count,
    term_degrees,
    zernike,
)
from geocub.support.arrays import Array, Vectors, batches
from geocub.support.parallel import Runner

# The error at the points that are checked may be this share of the tolerance. The rest is for the
# points between them.
SAFETY = 0.25
# Radians: 6 µm on the Earth. Longitude and latitude cannot tell much closer points apart.
LEAST_RADIUS = 1e-12
# Segments of outline in the half side of a square, and the most points of them that one tile fits.
OUTLINE_STEPS, MOST_OUTLINE_POINTS = 12, 600
# A least-squares fit is damped lightly, by a share of the tolerance. If it then errs by a share of
# its values' range, as at a jump, it is damped firmly, so that it cannot swing between the points.
ROUGH, LIGHT_DAMPING, FIRM_DAMPING = 0.05, 1e-4, 1e-2
# Values that are asked of the function in one round of tiles, at most.
VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Probes:
    """The function's ``values`` (slices, points) at unit ``vectors`` (3, points)."""

    vectors: Vectors
    values: Array

    def __getitem__(self, which: Array | slice) -> "Probes":
        return Probes(self.vectors[:, which], self.values[:, which])

    @classmethod
    def join(cls, groups: list["Probes"]) -> "Probes":
        vectors = np.hstack([group.vectors for group in groups])
        return cls(vectors, np.hstack([group.values for group in groups]))


# The points of one tile, and which of them are fitted: None for the Gauss nodes, which come first.
Sample: TypeAlias = tuple[Probes, Array | None]


@dataclass(frozen=True)
class Approximation:
    """Tiles, with the point at which each errs most, and that error over the largest value."""

    tiles: Tiles
    worst: Probes
    relative_errors: Array

    def __getitem__(self, which: Array) -> "Approximation":
        return Approximation(self.tiles[which], self.worst[which], self.relative_errors[which])

    @classmethod
    def join(cls, groups: list["Approximation"]) -> "Approximation":
        worst = Probes.join([group.worst for group in groups])
        errors = np.concatenate([group.relative_errors for group in groups])
        return cls(Tiles.join([group.tiles for group in groups]), worst, errors)


@cache
def _patterns(degree: int) -> tuple[Array, Array]:
    """The points (2, points) of a tile that is wholly inside, and of one that may not be."""
    terms = max(term_count(degree), 20)
    # Polynomials err most at the rim, so it has a ring of its own.
    ring = 0.999 * np.exp(1j * np.linspace(0.1, 0.1 + 2 * np.pi, 2 * degree + 9, endpoint=False))
    rim = np.array([ring.real, ring.imag])
    return np.hstack([disc_rule(degree)[0], sunflower(terms), rim]), np.hstack(
        [sunflower(5 * terms), rim]
    )


def _least_squares(xy: Array, values: Array, degree: int, damping: float) -> Array:
    """Fit values (slices, points) at points (2, points) that may fill little of the disc.

    ``damping`` is the strength of a ridge penalty, relative to the root-mean-square misfit. Returns
    the Zernike coefficients, shape (slices, terms).
    """
    # Of the polynomials that fit alike, take the one whose coefficients fall with the degree.
    scales, level = 0.7 ** term_degrees(degree), values.mean(axis=1, keepdims=True)
    terms = zernike(xy, degree).T * scales
    penalty = damping * np.sqrt(len(terms)) * np.eye(len(scales))
    right = np.pad(values - level, ((0, 0), (0, len(scales))))
    rotated, triangle = linalg.qr_multiply(np.vstack([terms, penalty]), right)
    coefficients = linalg.solve_triangular(triangle, rotated.T, check_finite=False).T * scales
    coefficients[:, :1] += level
    return np.asarray(coefficients)


def _fit_tile(
    xy: Array, values: Array, fitted: Array | None, options: PiecewiseOptions
) -> tuple[Array, Array, Array]:
    """Fit one tile to ``values`` (slices, points) at ``xy`` (2, points), in its own plane.

    ``fitted`` holds the indices of the points to fit by least squares. If it is None, the first
    points are the Gauss nodes of the disc, and are summed over. Returns the coefficients
    (slices, terms), each slice's largest error over all the points, and the index of the point
    where that error is.
    """
    degree = options.degree
    if fitted is None:
        matrix = hyperinterpolation_matrix(degree)
        coefficients = values[:, : len(matrix)] @ matrix
    else:
        light = max(LIGHT_DAMPING * options.rtol, 1e-15)
        coefficients = _least_squares(xy[:, fitted], values[:, fitted], degree, light)
        misfit = np.abs(evaluate(coefficients, xy, degree) - values).max(axis=1)
        if (rough := misfit > ROUGH * np.ptp(values, axis=1)).any():
            steady = _least_squares(xy[:, fitted], values[rough][:, fitted], degree, FIRM_DAMPING)
            coefficients[rough] = steady
    degrees = term_degrees(degree)
    if options.shrinkage.method != "classical":
        no_noise = np.zeros(len(degrees))
        coefficients = np.array(
            [options.shrinkage.apply(c, no_noise, degrees)[0] for c in coefficients]
        )
    errors = np.abs(evaluate(coefficients, xy, degree) - values)
    return coefficients, errors.max(axis=1), errors.argmax(axis=1)


class _Sampler:
    """Calls the function for rounds of tiles, and remembers the largest value of each slice."""

    def __init__(self, patches: Patches, function: Callable[[Vectors], Array], degree: int) -> None:
        self.patches, self.function, self.degree = patches, function, degree
        self.largest = np.zeros(1)

    def probe(self, vectors: Vectors) -> Probes:
        values = self.function(vectors)
        self.largest = np.maximum(self.largest, np.abs(values).max(axis=1, initial=0))
        return Probes(vectors, values)

    def samples(self, discs: Discs, coast: Probes, checks: Probes) -> Iterator[tuple[int, Sample]]:
        """Yield the number and the sample of each disc that holds a point of the regions.

        ``coast`` has points along the outline. ``checks`` are never fitted.
        """
        on_coast = dict(discs.members(point_tree(coast.vectors)))
        to_check = dict(discs.members(point_tree(checks.vectors)))
        gauss, scattered = (discs.from_plane(pattern) for pattern in _patterns(self.degree))
        whole = ~np.isin(np.arange(len(discs)), list(on_coast))
        whole[whole] = is_inside(self.patches, gauss[:, whole]).all(axis=1)
        inside = np.zeros(scattered.shape[1:], bool)
        inside[~whole] = is_inside(self.patches, scattered[:, ~whole])
        points = [
            gauss[:, d] if whole[d] else scattered[:, d, inside[d]] for d in range(len(discs))
        ]
        probes, start, none = self.probe(np.hstack(points)), 0, np.empty(0, int)
        for disc, vectors in enumerate(points):
            count, outline = vectors.shape[1], np.sort(on_coast.get(disc, none))
            seen = [probes[start : start + count], coast[outline], checks[to_check.get(disc, none)]]
            start += count
            # A third of the points inside, and at least that of the outline's, are only checked.
            stride = 1 + len(outline) // MOST_OUTLINE_POINTS
            fitted = np.append(np.arange(count), count + np.arange(0, len(outline), stride))
            if len(fitted):
                fitted = np.delete(fitted, slice(1, None, 3))
                yield disc, (Probes.join(seen), None if whole[disc] else fitted)


def _fit_round(
    discs: Discs, samples: list[Sample], largest: Array, options: PiecewiseOptions, runner: Runner
) -> Approximation:
    """Fit a tile on each disc. ``largest`` (slices,) is what errors are relative to.

    Each of ``samples`` is one disc's pair: its points with the function's values, and the indices
    of those to fit, or None for the Gauss nodes. Returns the tiles, with each one's worst point and
    its relative error there.
    """
    tasks = [
        (discs.to_plane(disc, seen.vectors), seen.values, fitted, options)
        for disc, (seen, fitted) in enumerate(samples)
    ]
    costs = [1.0 if fitted is None else 10.0 for _, fitted in samples]
    fits = runner.map(_fit_tile, tasks, costs, "tile")
    coefficients, errors, places = map(np.array, zip(*fits, strict=True))
    relative = errors / np.maximum(largest, 1e-300)
    worst_places = places[np.arange(len(discs)), relative.argmax(axis=1)]
    worst = [
        seen[place : place + 1] for (seen, _), place in zip(samples, worst_places, strict=True)
    ]
    gauss_nodes = len(disc_rule(options.degree)[1])
    counts = np.array([gauss_nodes if fitted is None else len(fitted) for _, fitted in samples])
    placed = discs.centres, discs.radii, discs.radii
    tiles = Tiles.without_errors(*placed, coefficients, counts, errors.max(axis=1))
    return Approximation(tiles, Probes.join(worst), relative.max(axis=1))


@dataclass(frozen=True)
class Budget:
    """Points of the first survey, tiles that may be tried, and the least radius in radians."""

    survey: int
    tiles: int
    least_radius: float


def approximate(
    patches: Patches,
    function: Callable[[Vectors], Array],
    options: PiecewiseOptions,
    budget: Budget,
    runner: Runner,
) -> Approximation:
    """Refine tiles until each meets the tolerance, or the budget is spent.

    ``function`` takes unit vectors (3, points) inside the patches, and returns (slices, points).
    An even survey of the patches comes first, so that large tiles cannot miss a narrow peak.
    """
    sampler = _Sampler(patches, function, options.degree)
    survey = even_sample(patches, budget.survey).vectors
    checks = sampler.probe(survey[:, is_inside(patches, survey)])
    squares, outline = Squares.covering(patches), Outline.of(patches)
    settled, tried = [], 0
    per_tile = 3 * term_count(options.degree) * len(checks.values)
    while len(squares):
        spacing = squares.half_side / OUTLINE_STEPS
        outline = outline.near(squares.discs(), spacing)
        squares = squares[outline.meets(squares, spacing)]
        if not len(squares):
            break
        discs, coast = squares.discs(), sampler.probe(outline.points_just_inside())
        fitted, rounds = [], []
        for run in batches(np.full(len(discs), per_tile), VALUES_AT_ONCE):
            # A square that only comes near the regions may have no point in them.
            samples = dict(sampler.samples(discs[run], coast, checks))
            if samples:
                fitted.append(run.start + np.array(list(samples)))
                listed = list(samples.values())
                rounds.append(
                    _fit_round(discs[fitted[-1]], listed, sampler.largest, options, runner)
                )
        if not rounds:
            break
        level, squares = Approximation.join(rounds), squares[np.concatenate(fitted)]
        split = level.relative_errors > SAFETY * options.rtol
        split &= level.tiles.radii > max(budget.least_radius, LEAST_RADIUS)
        tried += len(squares)
        split &= tried + 4 * split.sum() <= budget.tiles
        settled.append(level[~split])
        # Where a tile failed, its children are checked too.
        checks, squares = Probes.join([checks, level.worst[split]]), squares[split].quartered()
    return Approximation.join(settled)
