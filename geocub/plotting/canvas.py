"""`Canvas`: one Cartopy axes, zoomed to some regions, with methods to draw on it.

A map counts as a world map if its regions reach further than `REGIONAL` radians from their middle.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyproj
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.spatial import KDTree

from geocub import datasets
from geocub.geometry import sphere
from geocub.geometry.crs import globe_of
from geocub.geometry.datums import datum_shift
from geocub.geometry.regions import regions_of
from geocub.plotting.basemap import REGIONAL, Basemap, Pixels, enclosing_cap, outline_lines
from geocub.plotting.history import AxesHistory, history_of
from geocub.support.arrays import Array, LonLat, offsets_of, runs

# Round spacings of the graticule.
STEPS = [1, 2, 3, 5, 10]
# Metres in one degree along the equator.
DEGREE = 111e3
# Labels have as many digits as their lines need, down to a millimetre.
DIGITS = ".11g"

# Radians (75 km). On a map of a smaller radius, the bundled countries are too coarse to help.
COUNTRIES_FROM = 0.012
# Radians (40 and 190 km). A country's line is a coarse copy of the regions' outlines where it stays
# within `COARSENESS` of them for longer than `CROSSING`, as one that crosses at over 25° does not.
COARSENESS, CROSSING = 0.006, 0.03
# A scale bar takes at most this share of the map's width.
BAR_SHARE = 0.22
# Pixels of a lone map, about 200 to the inch, and the least share of them that a panel has.
PIXELS, SMALLEST_SHARE = 1_200_000, 1 / 8
# A step of this share of the map's width has jumped from one edge of it to the other.
JUMP = 0.05
# Points: the width of an outline on a regional map, and on a world map or a small panel.
THICK, THIN = 0.7, 0.4
# The greys of outlines. The pale one is for colours darker than `DARK`, by the luma of Rec. 601.
INK, PALE_INK, DARK, LUMA = "0.1", "0.8", 0.65, np.array([0.299, 0.587, 0.114])
# Beyond so many outer lines, and so many features for the borders between them, lines get thinner
# so that the colours stay visible.
CROWDED_RIM, CROWDED = 200, 5
# Matplotlib's names for the corners, with the direction in which rows and columns run from them.
CORNERS = {
    "lower left": (1, 1),
    "lower right": (1, -1),
    "upper left": (-1, 1),
    "upper right": (-1, -1),
}


def halo(width: float, alpha: float) -> list[Any]:
    """A white rim of this ``width`` in points, which keeps dark lines and text legible on dark."""
    return [withStroke(linewidth=width, foreground="w", alpha=alpha)]


def _longitudes(lon: Array) -> tuple[float, float]:
    """The middle and the width, in degrees, of the narrowest span that holds these longitudes."""
    lon = np.sort(sphere.wrap(lon))
    gaps = np.diff(lon, append=lon[0] + 360)
    width = 360 - float(gaps.max())
    return float(lon[(gaps.argmax() + 1) % len(lon)]) + width / 2, width


def draw_graticule(ax: Any, places: Array, radius: float, sides: dict[str, str]) -> Any:
    """Draw lines spaced for places (n, 2) in degrees, within ``radius`` radians of their middle.

    ``sides`` says which edges of the map get labels, as Cartopy's ``draw_labels`` does.
    """
    width, height = np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())
    middle, span = _longitudes(places[:, 0])
    # Cartopy's own choice is for the whole globe wherever the antimeridian is in view.
    in_degrees = np.ptp(ax.projection.x_limits) <= 720
    span = max(span, np.degrees(radius) / 2, width / 2 / (1 if in_degrees else DEGREE))
    count = (6 if span > 0.01 else 4) if width > 0.6 * height else (3 if span > 0.01 else 2)
    is_panel = history_of(ax).is_panel
    step = MaxNLocator(max(2 * count // 3, 2) if is_panel else count, steps=STEPS).tick_values(
        0, span
    )[1]
    step = step if step <= 30 else 60 if radius > REGIONAL else 30
    meridians = step * (round(middle / step) + np.arange(-20, 21))
    # A meridian through the antipode of an azimuthal map is drawn across it, with its own label.
    meridians = sphere.wrap(meridians[(span >= 180) | (np.abs(meridians - middle) < 150)])
    # Parallels round a pole in the map meet none of its edges, so they are labelled inside it.
    polar = radius <= REGIONAL and np.abs(places[:, 1]).max() == 90 and "left" in sides
    sides = sides | {"left": "x"} if polar else sides
    lines = ax.gridlines(
        draw_labels=sides or False,
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        color="0.6",
        linewidth=0.3,
        linestyle=":",
        xlocs=np.unique(meridians.round(9)),
        ylocs=MaxNLocator(3 if width > 5 * height else 4 if is_panel else 6, steps=STEPS),
        xformatter=LongitudeFormatter(number_format=DIGITS),
        yformatter=LatitudeFormatter(number_format=DIGITS),
    )
    lines.xlabel_style = lines.ylabel_style = {"size": 8, "color": "0.25"}
    lines.n_steps = int(np.clip(span / 3, 15, 100))  # Cartopy is slow to project each piece.
    if polar:
        lines.y_inline, lines.inline_labels = True, "y"
        lines.ylabel_style = {"size": 8, "color": "0.1", "path_effects": halo(2, 0.85)}
    return lines


@cache
def _country_lines() -> list[LonLat]:
    return outline_lines(regions_of(datasets.countries().geometry, "spherical"))


def _uncopied_stretches(line: LonLat, near: Array) -> list[LonLat]:
    """Cut out the stretches in which a line follows the outlines, with the short ones beside them.

    ``near`` marks its points that are within `COARSENESS` of the outlines.
    """
    if near.all() or not near.any():
        return [] if near.all() else [line]
    if np.allclose(line[0], line[-1]):  # A ring's first point must not split a stretch.
        order = (np.arange(len(line)) + np.argmax(near != near[0])) % (len(line) - 1)
        line, near = line[order], np.append(near[order[:-1]], near[order[-2]])
    along = np.cumsum(np.append(0, sphere.norm(np.diff(sphere.unit_vectors(*line.T)))))
    kept = np.ones(len(line), dtype=bool)
    for run in runs(near):
        kept[run] = not near[run.start] or np.ptp(along[run]) < CROSSING
    return [
        line[max(run.start - 1, 0) : run.stop + 1]
        for run in runs(kept)
        if kept.all() or (kept[run.start] and np.ptp(along[run]) > CROSSING)
    ]


def _without_copies(lines: list[LonLat], basemap: Basemap) -> list[LonLat]:
    """Keep what does not double the regions' outlines, of lines that are each (points, 2)."""
    shapes = basemap.regions.patches.shapes
    # A nearly convex outline is a box, a disc or the hull of a survey, and so no coast.
    if (shapely.area(shapes) >= 0.99 * shapely.area(shapely.convex_hull(shapes))).all():
        return lines
    outlines = KDTree(sphere.unit_vectors(*np.vstack(basemap.outlines).T).T)
    points = sphere.unit_vectors(*np.vstack(lines).T).T
    near = np.isfinite(outlines.query(points, distance_upper_bound=COARSENESS)[0])
    each = np.split(near, np.cumsum([len(line) for line in lines[:-1]]))
    return [piece for pair in zip(lines, each, strict=True) for piece in _uncopied_stretches(*pair)]


def _sharing(ax: Any) -> list[list[AxesHistory]]:
    """The histories of the axes that share this one's x, and its y. Both include its own."""
    groups = ax.get_shared_x_axes(), ax.get_shared_y_axes()
    return [[history_of(other) for other in group.get_siblings(ax)] for group in groups]


def is_ours_to_frame(ax: Any) -> bool:
    """Whether each pair of limits is automatic, or was set by a map here or on shared axes."""
    states = (ax.get_autoscalex_on(), ax.get_xlim()), (ax.get_autoscaley_on(), ax.get_ylim())
    return all(
        automatic or any(one.frame and one.frame[first : first + 2] == limits for one in sharing)
        for first, (automatic, limits), sharing in zip((0, 2), states, _sharing(ax), strict=True)
    )


class Canvas:
    """Frames an axes on the regions and on all drawn before, unless its user has set its extent.

    Parameters
    ----------
    panel_count : int
        How many maps are drawn at once. The more, the smaller each, and the fewer its pixels.
    labelled_sides : dict, optional
        For new axes, which get a graticule: the sides to label, as Cartopy's ``draw_labels``.
    """

    def __init__(
        self,
        basemap: Basemap,
        ax: GeoAxes,
        panel_count: int,
        labelled_sides: dict[str, str] | None = None,
    ) -> None:
        self.basemap, self.ax = basemap, ax
        self.pixel_count = int(PIXELS * np.clip(2 / panel_count, SMALLEST_SHARE, 1))
        self.history, self.radius = history_of(ax), basemap.radius
        # This call's first image.
        self.fill: Any = None
        # Left, right, bottom and top of this call's images.
        self.window = (*ax.get_xlim(), *ax.get_ylim())
        if labelled_sides is not None:
            self.history.labelled_sides = labelled_sides
        if basemap.extent is not None or is_ours_to_frame(ax):
            self._widen()

    def _widen(self) -> None:
        """Grow the frame to hold these regions and all earlier ones, and redraw any graticule."""
        basemap, history = self.basemap, self.history
        self.window = tuple(basemap.frame(basemap.points, basemap.radius))
        if basemap.extent is not None:
            history.places, history.points = [], []
        history.places.append(basemap.places)
        history.points.append(basemap.points)
        places = np.vstack(history.places)
        self.radius = enclosing_cap(places)[2]
        x, y = (
            basemap.frame(np.vstack([own for one in sharing for own in one.points]), self.radius)
            for sharing in (_sharing(self.ax) if basemap.extent is None else [[history]] * 2)
        )
        limits = (*self.ax.set_xlim(x[:2]), *self.ax.set_ylim(y[2:]))
        history.frame = limits if basemap.extent is None else None
        if history.graticule is not None:
            history.graticule.remove()
        if history.labelled_sides is not None:
            history.graticule = draw_graticule(self.ax, places, self.radius, history.labelled_sides)

    def take_corner(self) -> str:
        """Reserve the corner that the regions cover least, for a legend or a scale bar."""
        pixels = self.basemap.pixels((*self.ax.get_xlim(), *self.ax.get_ylim()), 10_000)
        covered = pixels.feature >= 0
        height, width = np.array(covered.shape) // (8, 4) + 1

        def cover(corner: str) -> float:
            rows, columns = CORNERS[corner]
            taken = corner in self.history.corners
            return taken + covered[::rows, ::columns][:height, :width].mean()

        self.history.corners.append(min(CORNERS, key=cover))
        return self.history.corners[-1]

    def scale_bar(self) -> None:
        """Add a bar of a round length, if the map is too small for countries to give its scale."""
        if self.radius > COUNTRIES_FROM or self.history.scale_bar is not None:
            return
        x, y = np.array(self.ax.get_xlim()), np.full(2, np.mean(self.ax.get_ylim()))
        (west, east), (south, north) = self.basemap.transform.unproject(x, y).T
        globe = self.basemap.regions.globe
        ellipsoid = pyproj.Geod(a=globe.semi_major, b=globe.semi_minor)
        metres = ellipsoid.inv(west, south, east, north)[2]
        power = 10 ** np.floor(np.log10(BAR_SHARE * metres))
        length = power * max(step for step in (1, 2, 5) if step * power <= BAR_SHARE * metres)
        text = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        look = {"pad": 0.3, "borderpad": 0.3, "sep": 3, "fontproperties": FontProperties(size=8)}
        size = np.ptp(x) * length / metres
        bar = AnchoredSizeBar(self.ax.transData, size, text, self.take_corner(), **look)
        bar.patch.set(facecolor="w", edgecolor="none", alpha=0.8)
        bar.set_zorder(2.5)  # Under the outlines, which it would otherwise break.
        self.history.scale_bar = self.ax.add_artist(bar)

    def countries(self) -> None:
        """Draw the bundled countries once, over any fill, so that coasts show inside a region."""
        globe = self.basemap.regions.globe
        if self.history.countries is None and self.radius > COUNTRIES_FROM and globe.is_earth:
            shift, lines = datum_shift(globe_of(None), globe), _country_lines()
            lines = _without_copies(list(map(shift, lines)) if shift else lines, self.basemap)
            self.history.countries = self.lines(
                lines, color="0.25", linewidth=THIN, path_effects=halo(3.5 * THIN, 0.6), zorder=1.5
            )

    def lines(self, lines: Sequence[LonLat], **style: Any) -> Any:
        """Draw lines whose points are close together, broken where they leave the map."""
        if not len(lines):
            return None
        xy = self.basemap.transform.project(*np.vstack(lines).T)
        steps = np.hypot(*np.diff(xy, axis=0).T)
        cuts = np.flatnonzero(~(steps <= JUMP * np.ptp(self.basemap.projection.x_limits))) + 1
        cuts = np.union1d(cuts, offsets_of(np.array([len(line) for line in lines]))[1:-1])
        pieces = [piece for piece in np.split(xy, cuts) if len(piece) > 1]
        collection = LineCollection(pieces, **style)
        self.ax.add_collection(collection, autolim=False)
        collection.set_transform(self.ax.transData)
        return collection

    def outline(self, **style: Any) -> None:
        """Draw the regions' outlines; Matplotlib's short and long names for a style both work."""
        style, basemap = normalize_kwargs(style, LineCollection), self.basemap
        full = THIN if self.radius > REGIONAL or self.history.is_panel else THICK
        outer = full * min((CROWDED_RIM / max(len(basemap.rim), 1)) ** 0.5, 1)
        inner = full * (CROWDED / len(basemap.regions)) ** 0.4
        layers = [(basemap.outlines, min(inner, outer)), (basemap.rim, outer)]
        for lines, width in layers[: 1 + (inner < outer and "linewidth" not in style)]:
            drawn = self.lines(lines, **{"linewidth": width, "zorder": 3} | style)
            if drawn is not None and not {"color", "edgecolor"} & set(style):
                self._make_legible(drawn)

    def _make_legible(self, lines: LineCollection) -> None:
        """Give dark lines a halo. A hairline would blend with that, so it turns pale on dark."""
        lines.set_color(INK)
        if (width := np.max(lines.get_linewidth())) >= THIN:
            lines.set_path_effects(halo(2.5 * width, 0.35))
        elif self.fill is not None and (
            pieces := [np.asarray(one.vertices) for one in lines.get_paths()]
        ):
            image, (corner, far) = self.fill.get_array(), np.reshape(self.window, (2, 2)).T
            column, row = ((np.vstack(pieces) - corner) / (far - corner) * image.shape[::-1]).T
            at = np.ravel_multi_index((row.astype(int), column.astype(int)), image.shape, "clip")
            beneath, counts = self.fill.to_rgba(image.ravel()[at]), np.array(list(map(len, pieces)))
            darkness = beneath[:, 3] * (1 - beneath[:, :3] @ LUMA)
            means = np.add.reduceat(darkness, offsets_of(counts)[:-1]) / counts
            lines.set_color([PALE_INK if mean > DARK else INK for mean in means])

    @property
    def pixels(self) -> Pixels:
        """The places of the image that fills the regions' frame."""
        return self.basemap.pixels(self.window, self.pixel_count)

    def paint(self, image: Array, **style: Any) -> Any:
        """Draw a value or an RGBA colour at each of `pixels`, leaving NaN clear."""
        style = {"interpolation": "nearest", "zorder": 1} | style
        if style["interpolation"] == "nearest":  # The same picture, without colouring each pixel.
            style.setdefault("interpolation_stage", "data")
        place = {"extent": self.window, "origin": "lower", "transform": self.basemap.projection}
        artist = self.ax.imshow(image, **place, **style)
        self.history.images.append(artist)
        self.fill = self.fill or artist
        return artist

    def dots(self, lon: Array, lat: Array, **style: Any) -> Any:
        """Draw points, given in degrees, with the keywords of Matplotlib's ``scatter``."""
        return self.ax.scatter(*self.basemap.transform.project(lon, lat).T, **{"zorder": 4} | style)
