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
from matplotlib.colors import Colormap, Normalize, from_levels_and_colors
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
# Inches: the longest bar beside several rows of maps.
LONGEST = 4.5
# Inches along a bar that one label needs.
TICK_ROOM = 0.2
# The mean width of a character, as a share of the font's size.
CHARACTER = 0.6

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
        lines = _wrapped(label, 0.9 * _inches(beside)[1]).count("\n")
        self.moved = make_room(axes, ROOM + LINE * lines)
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
            self.length, left = height, 1 + (GAP + used / figure.dpi) / width
            cax = self.host.inset_axes((left, 0, WIDTH / width, 1))
            self.bar = figure.colorbar(mappable, cax=cax, extend=extend)
            others.append(self.bar)
        self.bar.set_label(_wrapped(label, 0.9 * height), **LITERAL)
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


def _band_colours(cmap: Colormap, edges: Array, center: float | None) -> Array:
    """A colour for each band. Those of a diverging scale change their hue at its centre.

    ``edges`` are the bands' ascending bounds, shape (bands + 1,). Returns RGBA, (bands, 4).
    """
    count = len(edges) - 1
    if center is None:
        return cmap(np.linspace(0, 1, count) if count > 1 else [0.5])
    below, above = int((edges[1:] <= center).sum()), int((edges[:-1] >= center).sum())
    ranks = np.concatenate(
        [np.arange(-below, 0), [0] * (count - below - above), np.arange(above) + 1]
    )
    ranks = ranks - 0.5 * np.sign(ranks) * (below + above == count)
    return cmap(0.5 + 0.45 * ranks / max(np.abs(ranks).max(), 1))


@dataclass(eq=False)
class ColourScale:
    """The colours of one quantity, and all that has been drawn in them."""

    label: str
    options: ColourOptions
    cmap: Colormap
    # The artists that set the range, each with its least, least positive and greatest value.
    extremes: dict[Any, Array] = field(default_factory=dict)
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
        limits = options.norm, options.vmin, options.vmax, options.center
        return self.label, self.cmap, levels, limits

    def add(self, artist: Any, values: Array | None = None) -> None:
        """Count an artist in the scale, by its own values or these. `update` colours it."""
        values = np.ma.masked_invalid(artist.get_array() if values is None else values).compressed()
        parts = (values, np.min), (values[values > 0], np.min), (values, np.max)
        self.extremes[artist] = np.array([end(part) for part, end in parts if len(part)], float)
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
            norm.autoscale_None(values)
            return cmap, norm, getattr(norm, "extend", "neither"), None
        first, last = _limits(options, low, high)
        if options.levels is None:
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
        edges = np.concatenate([[-np.inf] * under, levels, [np.inf] * over])
        colours, arrows = _band_colours(cmap, edges, options.center), ARROWS[under, over]
        cmap, norm = from_levels_and_colors(levels.tolist(), colours.tolist(), arrows)
        # A value on the last level is within the last band.
        return cmap.with_extremes(under=colours[0], over=colours[-1]), norm, arrows, levels

    def update(self, colorbar: bool) -> None:
        """Colour all that is still drawn, and place the bar if there is or is to be one."""
        self.extremes = {
            artist: ends for artist, ends in self.extremes.items() if artist.axes is not None
        }
        values = np.concatenate(list(self.extremes.values()))
        values = values if len(values) else np.zeros(1)
        cmap, norm, arrows, bands = self._colours(values)
        axes = list(dict.fromkeys(artist.axes for artist in self.extremes))
        if self.bar is not None and self.bar.axes != axes:
            self.bar.remove()
            self.bar, colorbar = None, True
        if self.bar is not None:
            self.bar.bar.extend = arrows
        for artist in (*self.extremes, *self.followers):
            artist.set(cmap=cmap, norm=norm)
        if colorbar and self.bar is None:
            self.bar = ColourBar(axes, next(iter(self.extremes)), self.label, arrows)
        if self.bar is not None and bands is not None:
            self.bar.mark(bands)
        elif self.bar is not None and is_constant(values.min(), values.max()):
            self.bar.mark(np.array([float(f"{values[0]:.4g}")]))
        self._draw_isolines(values, bands)

    def _draw_isolines(self, values: Sequence[float] | Array, bands: Array | None) -> None:
        """Redraw each map's contours: at its own levels, else at ``bands``, else at round ones.

        ``values`` span the scale's range. ``bands`` are the levels between its colours, or None.
        """
        for lines in self.isolines:
            wanted = lines.wanted if lines.wanted is not None else bands
            wanted = DEFAULT_COUNT if wanted is None else wanted
            lines.draw(levels_within(wanted, min(values), max(values)))
