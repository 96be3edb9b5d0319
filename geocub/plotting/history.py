"""What has been drawn on each axes, so that several calls add up.

A second map on the same axes must widen the frame to hold both. It must also reuse the colour
scales, and not draw the countries or the scale bar twice.
"""

from dataclasses import dataclass, field
from typing import Any

from geocub.support.arrays import Array

# The record lives on the axes, and goes when they do.
ATTRIBUTE = "_geocub_history"


@dataclass
class AxesHistory:
    """The state that one call leaves on an axes for the next."""

    # The points that the frame must hold, as (lon, lat) and on the map, and the frame last set.
    places: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    frame: tuple[float, ...] | None = None
    # Whether the figure's size is ours to change, and whether we made the axes as one of several.
    resizable: bool = False
    is_panel: bool = False
    # The sides on which the graticule is labelled; None for the user's own axes, which get none.
    labelled_sides: dict[str, str] | None = None
    graticule: Any = None
    countries: Any = None
    scale_bar: Any = None
    # The corners that hold a scale bar or a legend.
    corners: list[str] = field(default_factory=list)
    images: list[Any] = field(default_factory=list)
    # The colour scales in use here, and the colour bars that stand beside these axes alone.
    scales: list[Any] = field(default_factory=list)
    bars: list[Any] = field(default_factory=list)
    # An invisible artist of ours. If it is gone, the axes have been cleared.
    witness: Any = None


def history_of(ax: Any) -> AxesHistory:
    """Return the record of an axes, which starts afresh if they are new or have been cleared."""
    history = getattr(ax, ATTRIBUTE, None)
    if history is None or history.witness not in ax.get_children():
        history = AxesHistory(witness=ax.text(0, 0, "", visible=False))
        setattr(ax, ATTRIBUTE, history)
    return history


def scales_in(figure: Any) -> list[Any]:
    """List the colour scales in use on the axes of a figure or subfigure, with repeats."""
    ours = (ax for ax in figure.axes if hasattr(ax, ATTRIBUTE) and ax.figure is figure)
    return [scale for ax in ours for scale in history_of(ax).scales]
