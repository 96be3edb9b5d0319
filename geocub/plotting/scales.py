"""Colour scales. All maps of one quantity in a figure share one scale and one colour bar.

Two maps show the same quantity if they have the same label and the same colour options. Each new
one widens the scale: the earlier images and dots, Matplotlib's *artists*, are coloured again, and
their isolines drawn again.

A bar stands beside one map or several, with room for its label. The `history` of an axes lists the
bars beside it and says whether its figure may be widened. If it may not, the maps shrink.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import rcParams
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from geocub.plotting.history import history_of, scales_in
from geocub.plotting.isolines import DEFAULT_COUNT, Isolines
from geocub.plotting.levels import is_constant, level_text, levels_within, round_levels
from geocub.plotting.options import LITERAL, ColourOptions
from geocub.support.arrays import Array

# Inches: the gap before a bar, its width, all that it takes with its label, and each further line.
GAP, WIDTH, ROOM, LINE = 0.12, 0.16, 0.9, 0.17
# Inches: the shortest bar, as beside a strip, and the longest beside several rows of maps.
SHORTEST, LONGEST = 1.5, 4.5
# Inches along a bar that one label needs.
TICK_ROOM = 0.2
# The mean width of a character, as a share of the font's size.
CHARACTER = 0.6
# The percentiles between which a robust scale runs, as in xarray. The default one goes on beyond
# each by at most a share of their distance, or a share of the whole range if that is more. The
# first spares normal noise up to three deviations, and the second a lone peak on a flat field.
PERCENTILES, BEYOND, BEYOND_FLAT = (2, 98), 0.25, 0.05

DIVERGING, ERRORS = "RdBu_r", "YlOrBr"
# Matplotlib's word for the arrows of a bar, by whether values lie below it and above it.
ARROWS: dict[tuple[bool, bool], Any] = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


def _wrapped(label: str, inches: float) -> str:
    """Break a label into lines that are about ``inches`` long in the font of axis labels."""
    points = FontProperties(size=rcParams["axes.labelsize"]).get_size_in_points()
    width = max(int(inches * 72 / (CHARACTER * points)), 16)
    return "\n".join(
        textwrap.fill(line, width, break_long_words=False) for line in label.split("\n")
    )


def make_room(axes: Sequence[Any], inches: float) -> dict[Any, Bbox]:
    """Free a strip to the right of some axes. Returns the former positions of any that moved."""
    figure = axes[0].figure.figure
    if history_of(axes[0]).resizable:
        figure.set_figwidth(figure.get_figwidth() + inches)
    if figure.get_layout_engine() is not None:
        return {}
    before = {ax: ax.get_position(original=True).frozen() for ax in axes}
    whole = Bbox.union(list(before.values()))
    squeeze = max(1 - inches / figure.get_figwidth() / whole.width, 0.5)
    for ax, box in before.items():
        left = whole.x0 + squeeze * (box.x0 - whole.x0)
        ax.set_position((left, box.y0, squeeze * box.width, box.height))
        ax.set_in_layout(True)
    return before


def _inches(axes: Sequence[Any]) -> tuple[float, float]:
    """The width and height that some axes take together."""
    for ax in axes:
        ax.apply_aspect()
    width, height = Bbox.union([ax.bbox for ax in axes]).size / axes[0].figure.dpi
    return width, height


class ColourBar:
    """A bar for ``mappable`` to the right of some axes of one figure, and of their other bars."""

    def __init__(self, axes: Sequence[Any], mappable: Any, label: str, extend: str) -> None:
        self.axes, figure = list(axes), axes[0].figure
        engine = figure.figure.get_layout_engine()
        spanning = len(axes) > 1 and isinstance(engine, ConstrainedLayoutEngine)
        spanning &= all(ax.get_subplotspec() is not None for ax in axes)
        # Where no layout engine can place a bar beside them all, it goes beside the top right one.
        self.host = max(axes, key=lambda ax: tuple(ax.get_position(original=True).max.round(3)))
        beside = axes if spanning else [self.host]
        lines = _wrapped(label, 0.9 * max(_inches(beside)[1], SHORTEST)).count("\n")
        before = figure.figure.get_figwidth()
        self.moved = make_room(axes, ROOM + LINE * lines)
        self.widened = figure.figure.get_figwidth() - before
        width, height = _inches(beside)
        if spanning:
            # A bar's length counts from the maps' slots. Only a compressed layout trims those.
            slots = Bbox.union([ax.get_position(original=True) for ax in axes])
            compressed = getattr(engine, "_compress", False)
            full = height if compressed else slots.height * figure.bbox.height / figure.dpi
            self.length = length = min(height, LONGEST)
            shape = {"shrink": length / full, "aspect": length / WIDTH, "pad": GAP / width}
            self.bar = figure.colorbar(mappable, ax=self.axes, extend=extend, **shape)
        else:
            others = history_of(self.host).bars
            used = max((bar.ax.get_tightbbox().x1 - self.host.bbox.x1 for bar in others), default=0)
            self.length, left = max(height, SHORTEST), 1 + (GAP + used / figure.dpi) / width
            share = self.length / height
            cax = self.host.inset_axes((left, (1 - share) / 2, WIDTH / width, share))
            self.bar = figure.colorbar(mappable, cax=cax, extend=extend)
            others.append(self.bar)
        self.bar.set_label(_wrapped(label, 0.9 * max(height, SHORTEST)), **LITERAL)
        self.bar.ax.tick_params(labelsize=8)
        self.bar.ax.yaxis.get_offset_text().set(size=8, ha="left")

    def mark(self, levels: Array) -> None:
        """Label these levels, or as many as there is room for, with the one nearest zero."""
        stride = ceil(len(levels) / max(self.length / TICK_ROOM, 2))
        labelled = levels[abs(levels).argmin() % stride :: stride]
        self.bar.set_ticks(labelled, labels=list(map(level_text, labelled)))

    def remove(self) -> None:
        """Take the bar away, and give its room back to the axes."""
        if self.bar in (bars := history_of(self.host).bars):
            bars.remove(self.bar)
        if self.bar.ax in (*self.host.child_axes, *self.host.figure.axes):
            self.bar.remove()
        if self.widened:
            figure = self.host.figure.figure
            figure.set_figwidth(figure.get_figwidth() - self.widened)
        for ax, box in self.moved.items():
            ax.set_position(box)
            ax.set_in_layout(True)


def about_zero(options: ColourOptions) -> ColourOptions:
    """Centre a scale on zero, as for a difference, unless the user has fixed it otherwise."""
    options = replace(options, cmap=options.cmap or mpl.colormaps[DIVERGING])
    fixed = options.norm is not None or None not in (options.vmin, options.vmax)
    return options if fixed or options.center is not None else replace(options, center=0.0)


def of_errors(options: ColourOptions) -> ColourOptions:
    """Give standard errors their own colours, so that they are not taken for the field."""
    return replace(options, cmap=options.cmap or mpl.colormaps[ERRORS])


def _coloured_range(values: Array, robust: bool | None) -> tuple[float, float]:
    """The part of the values' range over which to spread the colours."""
    low, high = values.min(), values.max()
    if robust is False:
        return low, high
    first, last = np.percentile(values, PERCENTILES)
    if robust and not is_constant(first, last):
        return first, last
    reach = max(BEYOND * (last - first), BEYOND_FLAT * (high - low))
    return max(low, first - reach), min(high, last + reach)


def _limits(options: ColourOptions, low: float, high: float) -> tuple[float, float]:
    """The ends of a linear scale for values from ``low`` to ``high``."""
    vmin, vmax, center = options.vmin, options.vmax, options.center
    if center is not None:
        ends = [end for end in (vmin, vmax) if end is not None] or [low, high]
        reach = max(abs(end - center) for end in ends) or 1.0
        return center - reach, center + reach
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    if not is_constant(low, high):
        return low, high
    # Stretching the scale over rounding errors would draw them as a pattern.
    if vmax is not None:
        return vmax - (0.1 * abs(vmax) or 1.0), vmax
    spread = 0.1 * abs(low) or 1.0
    return low - spread * (vmin is None and low != 0), low + spread


def _band_colours(cmap: Colormap, levels: Array, options: ColourOptions) -> list[Any]:
    """The colour below the ascending levels, that of each band between them, and that above.

    Bands take equal parts of the colour map, as in ``contourf``, unless ``vmin`` or ``vmax`` place
    them on it. Those of a diverging scale change their hue at its centre.
    """
    count, center, ends = len(levels) - 1, options.center, [cmap.get_under(), cmap.get_over()]
    places = (np.arange(count) + 0.5) / count
    if center is not None and count != cmap.N:
        below, above = int((levels[1:] <= center).sum()), int((levels[:-1] >= center).sum())
        ranks = np.r_[-below:0, [0] * (count - below - above), 1 : above + 1]
        ranks = ranks - 0.5 * np.sign(ranks) * (below + above == count)
        places = 0.5 + 0.5 * ranks / (np.abs(ranks).max() + 0.5)
        for side, holds_centre in enumerate([levels[0] > center, levels[-1] < center]):
            if holds_centre and np.array_equal(ends[side], cmap(float(side))):
                ends[side] = np.array(cmap(0.5))
    elif count != cmap.N and (options.vmin, options.vmax) != (None, None):
        middles = (levels[:-1] + levels[1:]) / 2
        places = np.interp(middles, _limits(options, levels[0], levels[-1]), (0, 1))
    return [ends[0], *cmap(places), ends[1]]


@dataclass(eq=False)
class ColourScale:
    """The colours of one quantity, and all that has been drawn in them."""

    label: str
    options: ColourOptions
    cmap: Colormap
    # The artists that set the range, each with its finite values.
    values: dict[Any, Array] = field(default_factory=dict)
    # Artists that only borrow the colours, such as the data on top of a fit.
    followers: list[Any] = field(default_factory=list)
    isolines: list[Isolines] = field(default_factory=list)
    bar: ColourBar | None = None

    @classmethod
    def shared(cls, ax: Any, label: str, options: ColourOptions) -> "ColourScale":
        """Return the scale that this quantity already has in the axes' figure, or a new one."""
        default = mpl.colormaps[
            DIVERGING if options.center is not None else mpl.rcParams["image.cmap"]
        ]
        scale = cls(label, options, options.cmap or default)
        return next((old for old in scales_in(ax.figure) if old._key == scale._key), scale)

    @property
    def _key(self) -> tuple[Any, ...]:
        options = self.options
        levels = np.asarray(options.levels).tolist()
        limits = options.norm, options.vmin, options.vmax, options.center, options.robust
        return self.label, self.cmap, levels, limits

    def add(self, artist: Any, values: Array | None = None) -> None:
        """Count an artist in the scale, by its own values or these. `update` colours it."""
        values = artist.get_array() if values is None else values
        self.values[artist] = np.ma.masked_invalid(values).compressed()
        if self not in (scales := history_of(artist.axes).scales):
            scales.append(self)

    def _colours(self, values: Array) -> tuple[Colormap, Any, str, Array | None]:
        """The colour map, the norm, the arrows of the bar, and the levels of any bands."""
        options, cmap = self.options, self.cmap
        low, high = values.min(), values.max()
        if options.norm is not None:
            norm: Any = ScalarMappable(options.norm).norm
            if isinstance(options.norm, str):
                norm.vmin, norm.vmax = options.vmin, options.vmax
            norm.autoscale_None(values.clip(*_coloured_range(values, bool(options.robust))))
            arrows = ARROWS[low < norm.vmin, high > norm.vmax]
            own = getattr(norm, "extend", "neither")
            return cmap, norm, arrows if own == "neither" else own, None
        first, last = _limits(options, *_coloured_range(values, options.robust))
        if options.levels is None or (isinstance(options.levels, int) and is_constant(low, high)):
            return cmap, Normalize(first, last), ARROWS[low < first, high > last], None
        if not isinstance(levels := options.levels, int):
            # A lone level still needs a band on either side.
            reach = max(abs(high - levels[0]), abs(low - levels[0])) or 1.0
            levels = levels if len(levels) > 1 else levels[0] + reach * np.arange(-1, 2)
        elif options.center is not None:
            levels = options.center + round_levels(levels, (first - last) / 2, (last - first) / 2)
        else:
            levels = round_levels(levels, first, last)
        under, over = bool(low < levels[0]), bool(high > levels[-1])
        below, *colours, above = _band_colours(cmap, levels, options)
        # A value on the last level is within the last band.
        cmap = ListedColormap(colours).with_extremes(
            under=below, over=above if over else colours[-1]
        )
        return cmap, BoundaryNorm(levels, len(colours)), ARROWS[under, over], levels

    def update(self, colorbar: bool) -> None:
        """Colour all that is still drawn, and place the bar if there is or is to be one."""
        self.values = {
            artist: own for artist, own in self.values.items() if artist.axes is not None
        }
        values = np.concatenate(list(self.values.values()))
        values = values if len(values) else np.zeros(1)
        cmap, norm, arrows, bands = self._colours(values)
        axes = list(dict.fromkeys(artist.axes for artist in self.values))
        if self.bar is not None and (self.bar.axes, self.bar.bar.extend) != (axes, arrows):
            self.bar.remove()
            self.bar, colorbar = None, True
        for artist in (*self.values, *self.followers):
            artist.set(cmap=cmap, norm=norm)
        if colorbar and self.bar is None:
            self.bar = ColourBar(axes, next(iter(self.values)), self.label, arrows)
        if self.bar is not None and bands is not None:
            self.bar.mark(bands)
        elif self.bar is not None and is_constant(values.min(), values.max()):
            self.bar.mark(np.array([float(f"{values[0]:.4g}")]))
        if isinstance(norm, LogNorm) and norm.vmin and norm.vmax and norm.vmax > 100 * norm.vmin:
            bands = 10.0 ** np.arange(np.ceil(np.log10(norm.vmin)), np.log10(norm.vmax))
        self._draw_isolines(values.min(), values.max(), bands)

    def _draw_isolines(self, low: float, high: float, bands: Array | None) -> None:
        """Redraw each map's contours: at its own levels, else at ``bands``, else at round ones.

        Values run from ``low`` to ``high``. ``bands`` are the levels between the colours, or None.
        """
        for lines in self.isolines:
            wanted = lines.wanted if lines.wanted is not None else bands
            wanted = DEFAULT_COUNT if wanted is None else wanted
            lines.draw(levels_within(wanted, low, high))
