"""The units that horizontal coordinates come in."""

from dataclasses import dataclass
from math import degrees
from typing import Literal


@dataclass(frozen=True)
class AxisUnit:
    """A unit's ``size`` in degrees or metres, and any compass point that it counts towards."""

    kind: Literal["angle", "length"]
    size: float
    towards: str = ""

    @property
    def is_radian(self) -> bool:
        return self.kind == "angle" and self.size == RADIAN


RADIAN = degrees(1.0)
FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937

_DEGREES = "degree degrees deg degs ° º decimaldegree decimaldegrees arcdegree arcdegrees arcdeg dd"
_ANGLES = {
    f"{_DEGREES} angulardegree angulardegrees": 1.0,
    "rad rads radian radians": RADIAN,
    "mrad milliradian milliradians": RADIAN / 1e3,
    "urad µrad μrad microrad microradian microradians": RADIAN / 1e6,
    "arcmin arcminute arcminutes": 1 / 60,
    "arcsec arcsecond arcseconds": 1 / 3600,
    "grad grads grade gradian gradians gon": 0.9,
}
_LENGTHS = {
    "m metre metres meter meters": 1.0,
    "km kms kilometre kilometres kilometer kilometers": 1e3,
    "cm centimetre centimetres centimeter centimeters": 0.01,
    "ft foot feet internationalfoot internationalfeet": FOOT,
    "ussurveyfoot ussurveyfeet surveyfoot surveyfeet usft ftus footus usfoot usfeet": SURVEY_FOOT,
    "yd yard yards": 0.9144,
    "mi mile miles": 1609.344,
    "nmi nmile nauticalmile nauticalmiles": 1852.0,
}
_POINTS = {"east": "e east lon longitude", "north": "n north lat latitude"}
_POINTS |= {"west": "w west", "south": "s south"}

UNITS = (
    {
        word + suffix: AxisUnit("angle", size, point)
        for words, size in ((_DEGREES, 1.0), ("radian radians", RADIAN))
        for word in words.split()
        for point, suffixes in _POINTS.items()
        for suffix in suffixes.split()
        if word + suffix not in ("degs", "radians")
    }
    | {word: AxisUnit("angle", size) for words, size in _ANGLES.items() for word in words.split()}
    | {word: AxisUnit("length", size) for words, size in _LENGTHS.items() for word in words.split()}
)
# "degreeS" is the plural to anyone who ignores letter case, and south to UDUNITS.
UNITS["degrees"] = AxisUnit("angle", 1.0)
NO_UNIT = ("", "unknown", "none", "n/a", "undefined")
_SEPARATORS = str.maketrans("", "", " _-.()[]")


def is_unstated(spelling: str) -> bool:
    """Tell whether a ``units`` attribute is empty or says that the unit is unknown."""
    return spelling.lower() in NO_UNIT


def spelled(unit: AxisUnit) -> str:
    """Spell a unit as UDUNITS does, which CF requires: by a name, or else as a multiple."""
    base = "degrees" if unit.kind == "angle" else "m"
    names = {"1 m": "m", "1000 m": "km", "1 degrees": "degrees", f"{FOOT} m": "ft"}
    names[f"{SURVEY_FOOT:.13g} m"] = "US_survey_foot"
    multiple = f"{unit.size:.13g} {base}"
    return names.get(multiple, multiple)


def unit_of(spelling: str) -> AxisUnit | None:
    """Look a unit up, perhaps after a number as in "100 km". Returns None for an unknown one."""
    if unit := UNITS.get(spelling.lower().translate(_SEPARATORS)):
        return unit
    number, _, rest = spelling.replace("*", " ").partition(" ")
    unit = UNITS.get(rest.lower().translate(_SEPARATORS))
    try:
        multiple = float(number)
    except ValueError:
        return None
    return (
        AxisUnit(unit.kind, multiple * unit.size, unit.towards) if unit and multiple > 0 else None
    )
