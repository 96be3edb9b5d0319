"""Labelled contour lines over the image of a field.

Matplotlib traces the lines. Each long one gets a label where it is furthest from the regions'
outline and from the labels placed before.
A canvas's ``window`` is the image's left, right, bottom and top in map coordinates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from geocub.plotting.canvas import Canvas, halo
from geocub.plotting.levels import is_constant, level_text
from geocub.support.arrays import Array

# About how many lines ``contours=True`` draws on a map with no bands.
DEFAULT_COUNT = 10
# Widths in points.
LINE_WIDTH, LINE_HALO, TEXT_HALO = 0.5, 1.3, 2.0
# The longest lines are labelled: at most so many, and only those that span this many labels.
MOST_LABELS, SHORTEST = 60, 1.5


def _label_places(contours: Any, image: Array, canvas: Canvas, length: float) -> list[Array]:
    """Choose a point on each long line, clear of the outline and of the other labels.

    ``contours`` is Matplotlib's contour set of ``image``, and ``length`` is that of a label, in
    pixels of the image. Returns an (x, y) in map coordinates for each label.
    """
    corner = np.array(canvas.window[::2])
    pixel = (np.array(canvas.window[1::2]) - corner) / image.shape[::-1]
    clearance = ndimage.distance_transform_edt(np.pad(np.isfinite(image), 1))[1:-1, 1:-1]
    lines = [(line - corner) / pixel for level in contours.allsegs for line in level]
    places = np.empty((0, 2))
    for line in sorted(lines, key=len, reverse=True)[:MOST_LABELS]:
        if len(line) < 2 or np.ptp(line, axis=0).max() < SHORTEST * length:
            continue
        column, row = line.astype(int).T
        to_labels = np.hypot(*(line[:, None] - places).T).min(axis=0, initial=np.inf)
        # A label follows its line, so it needs less room beside the outline than its length.
        room = np.minimum(5 * clearance[row, column], to_labels)
        if room.max() > length:
            places = np.vstack([places, line[room.argmax()]])
    return list(corner + places * pixel)


@dataclass(eq=False)
class Isolines:
    """The contour lines on one map, which are drawn again when its colour scale changes.

    ``wanted`` is a number of levels or an array of them. With None, the lines lie on the edges
    of the colour bands, if there are any. ``drawn`` is Matplotlib's current set of contours.
    """

    canvas: Canvas
    image: Array
    wanted: int | Array | None
    drawn: Any = None

    def draw(self, levels: Array) -> None:
        """Draw the lines at these levels, in place of any at others."""
        ax, known = self.canvas.ax, self.image[np.isfinite(self.image)]
        if self.drawn is not None and self.drawn.axes is None:  # The axes have been cleared.
            return
        if not len(known) or is_constant(known.min(), known.max()):
            return
        levels = levels[(levels > known.min()) & (levels < known.max())]
        if self.drawn is not None:
            if np.array_equal(levels, self.drawn.levels):
                return
            self.drawn.remove()
            self.drawn = None
        if not len(levels):
            return
        # The image is in the map's own coordinates, so Cartopy has nothing to project or cut.
        self.drawn = Axes.contour(
            ax,
            np.ma.masked_invalid(self.image),
            levels,
            origin="lower",
            extent=self.canvas.window,
            transform=ax.transData,
            colors="0.1",
            linewidths=LINE_WIDTH,
            linestyles="solid",
            zorder=2,
        )
        self.drawn.set_path_effects(halo(LINE_HALO, 0.45))
        ax.apply_aspect()
        size = 6 if self.canvas.history.is_panel else 7.5
        points_across = ax.bbox.width * 72 / ax.figure.dpi * np.ptp(self.canvas.window[:2])
        pixels_per_point = self.image.shape[1] * np.ptp(ax.get_xlim()) / points_across
        characters = max(len(level_text(level)) for level in levels)
        length = (0.6 * characters + 0.5) * size * pixels_per_point
        if not (places := _label_places(self.drawn, self.image, self.canvas, length)):
            return
        look = {"fontsize": size, "inline_spacing": 2, "zorder": 4.5}
        for label in self.drawn.clabel(fmt=level_text, manual=places, **look):
            label.set_path_effects(halo(TEXT_HALO, 0.85))
