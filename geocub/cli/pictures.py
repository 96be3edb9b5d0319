"""The maps that ``--plot`` saves. Each shows a single slice."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

DOTS_PER_INCH = 200


def require_one_slice(sizes: Mapping[Any, int]) -> None:
    """Refuse to draw a field with these extra dimensions, unless they all have length one."""
    if many := {dim: size for dim, size in sizes.items() if size > 1}:
        raise ValueError(
            f"A map shows one slice, and the data have {many}. Choose it with "
            f"--sel {max(many, key=many.__getitem__)}=LABEL."
        )


def require_one_step(points: Any, time: list[str] | None) -> None:
    """Refuse, before any work is done, to draw a table that has several steps."""
    if time and all(name in points for name in time):
        steps = len(points[time].drop_duplicates())
        require_one_slice({time[0] if len(time) == 1 else "time": steps})


def draw(plot: Callable[..., Any], path: Path, **options: Any) -> None:
    """Call a method that draws a map, and save that without opening a window."""
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")
    figure = plot(**options).figure
    figure.savefig(path, dpi=DOTS_PER_INCH)
    plt.close(figure)
