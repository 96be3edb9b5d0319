"""How a message names an option: as a keyword in Python, and as a flag in a shell.

A `Message` is a string in Python's wording, which carries the shell's wording as ``command``.
"""

from math import ceil, floor, log10
from string import Template

from geocub.diagnostics import Message

SPELLINGS = {
    "spherical": Message('edges="spherical"', "--edges spherical"),
    "planar": Message('edges="planar"', "--edges planar"),
    "per_part": Message('per="part"', "--per part"),
    "axes": Message('axes=("x name", "y name")', "--lon and --lat"),
    "grid_crs": Message("grid_crs=", "--data-crs"),
    "table_crs": Message("crs=", "--data-crs"),
    "override_crs": Message("set_crs(..., allow_override=True)", "--crs or DATA's --data-crs"),
    "table_layer": Message("layer=", "--data-layer"),
    "krige": Message("krige()", "geocub krige"),
    "date_format": Message("date_format=", "--date-format"),
    "max_distance": Message("max_distance=", "--max-distance"),
    "robust": Message("robust=True", "--robust"),
    "nodata": Message("nodata=", "--nodata"),
    "mask_it": Message("mask it with where()", "give it as --nodata"),
}
# These options have the same name in both.
SPELLINGS |= {
    name: Message(f"{name}=", f"--{name}")
    for name in (
        "lon",
        "lat",
        "column",
        "weights",
        "time",
        "encoding",
        "group",
        "layer",
        "name",
        "only",
    )
}


def remedy(template: str) -> Message:
    """Word a remedy for Python and for the shell: each ``$name`` is an entry of `SPELLINGS`.

    >>> text = remedy("Give their CRS as $grid_crs.")
    >>> print(text, text.command)
    Give their CRS as grid_crs=. Give their CRS as --data-crs.
    """
    flags = {name: spelling.command for name, spelling in SPELLINGS.items()}
    return Message(Template(template).substitute(SPELLINGS), Template(template).substitute(flags))


def setting(name: str, value: str) -> Message:
    """Spell an option with its value, such as ``margin=5`` or ``--margin 5``."""
    return Message(f"{name}={value}", f"--{name.replace('_', '-')} {value}".rstrip())


def rounded_up(number: float, digits: int) -> str:
    """Write a number that is advised as a least setting, to so many significant digits."""
    unit = 10.0 ** (floor(log10(number or 1)) + 1 - digits)
    return f"{ceil(number / unit) * unit:g}"
