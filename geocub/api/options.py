"""Which option applies to which kind of data. One that does not is ignored, with a warning."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from geocub.diagnostics import OptionWarning, warn

CALLABLE, GRID, POINTS = "a callable", "a grid", "points"
ARRAY, COEFFICIENTS = "stations in an array", "coefficients"
FIT, KRIGING, POLYGONS = "a fit", "a kriging", "polygons"
KRIGED = {POINTS, ARRAY, POLYGONS}

# For each option, the kinds that take it in hyperinterpolate, in mean and integrate, and in krige.
# An option that is not listed applies to all.
METHODS = {"hyperinterpolate": 0, "mean": 1, "integrate": 1, "krige": 2}
APPLIES: dict[str, tuple[set[str], set[str], set[str]]] = {
    name: (fits, integrals, krigings)
    for names, fits, integrals, krigings in [
        ("column", {GRID, POINTS}, {GRID, POINTS, POLYGONS, COEFFICIENTS}, KRIGED),
        ("time date_format", {POINTS}, {POINTS}, KRIGED),
        ("nodata", {GRID}, {GRID, POLYGONS}, {ARRAY, POLYGONS}),
        ("axes grid_crs", {GRID}, {GRID}, {ARRAY}),
        ("weights", {GRID, POINTS}, {GRID, POINTS, POLYGONS, KRIGING}, set()),
        ("extensive", set(), {POLYGONS}, {POLYGONS}),
        ("rtol coords", {CALLABLE}, {CALLABLE}, set()),
        ("smoothing robust barriers", {GRID, POINTS}, set(), set()),
        ("margin", {POINTS}, set(), set()),
        ("degree", set(), {CALLABLE}, set()),
        ("error", set(), {CALLABLE, POINTS, KRIGING}, set()),
        ("min_coverage", set(), {GRID, POLYGONS, FIT}, set()),
        ("covariates transform trend smoothness", set(), {POINTS}, KRIGED),
        ("range signal noise anisotropy angle", set(), {POINTS}, KRIGED),
    ]
    for name in names.split()
}


def is_default(value: Any, default: Any) -> bool:
    """Whether an option has its default. It may be an array, which == would compare by element."""
    return value is default or (isinstance(value, str | int | float) and value == default)


def ignore(kind: str, name: str) -> None:
    warn(OptionWarning(f"The option {name} does not apply to {kind}, and was ignored."))


def applicable(method: Callable[..., Any], kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a method's arguments, with the default of each that cannot apply to this ``kind``."""
    parameters, options = inspect.signature(method).parameters, dict(given)
    for name, value in given.items():
        if name in APPLIES and kind not in APPLIES[name][METHODS[method.__name__]]:
            default = parameters[name].default if name in parameters else None
            if not is_default(value, default):
                ignore(kind, name)
            options[name] = default
    return options
