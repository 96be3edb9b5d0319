"""What a table's headings say: which columns are coordinates, and which way they count.

The pieces of a heading are compared with usual names in several languages.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from geocub.diagnostics import list_names
from geocub.io.tables.cells import Row
from geocub.io.tables.numbers import is_coordinate

AXIS_NAMES = {
    "lon": "lon long lng longitude longitud longitudine laenge lange geolaenge langengrad",
    "lat": "lat latitude latitud latitudine breite geobreite breitengrad",
    "x": "x easting rechtswert",
    "y": "y northing hochwert",
}
SIDE_NAMES = {
    "E": "e east eastern est este leste ost ostlich ostliche",
    "W": "w west western oeste ouest ovest westlich westliche",
    "N": "n north northern nord norte nordlich nordliche",
    "S": "s south southern sud sul sur sudlich sudliche",
}
SIDES = {word: side for side, words in SIDE_NAMES.items() for word in words.split()}
SIGNS = {"+": 1, "positive": 1, "pos": 1, "-": -1, "negative": -1, "neg": -1}
DEGREES = {"degrees", "degree", "deg", "d", "dd", "grad", "grados", "graus"}
MINUTES = {"minutes", "minute", "mins", "min", "m", "mm", "minuten", "minutos"}
SECONDS = {"seconds", "second", "secs", "sec", "s", "ss", "sekunden", "segundos"}
RADIANS = {"radians", "radian", "rad"}
KILOMETRES = {"km", "kilometers", "kilometres"}
HEMISPHERE = {"hemisphere", "hemi", "hem", "direction", "dir", "ref", "indicator"}
# Words that may stand beside an axis's name, as in "station_lat" or "Longitude (deg E)".
BESIDE_AXIS = {"station", "site", "stn", "decimal", "dec", "wgs", "84", "geo", "gps", "utm", "va"}
BESIDE_AXIS |= {"m", "of", "is", "unit", "units", *DEGREES, *SIDES.keys() - {"est"}, *SIGNS}
# These are also found run together, as in "LONW".
PIECES = {*" ".join(AXIS_NAMES.values()).split(), *BESIDE_AXIS, *MINUTES, *SECONDS, *HEMISPHERE}
PIECES |= RADIANS
PIECE = "|".join(
    sorted(PIECES - {"+", "-", "is", "of", "ost"}, key=lambda word: (-len(word), word))
)
POINT_NAMES = r"wkt|(the )?geom(etry)?( wkt)?|wkt geom|point|location|position|shape|coordinates"
LABEL_NAMES = r"(.* )?(id|code|name|key|no|nr)|(station|site|stn|gauge|well|plot) ?(id|number)?"


@dataclass(frozen=True)
class TableOptions:
    """The options of `read_stations`, in which ``value`` is called ``column``."""

    value: str | None = None
    lon: str | None = None
    lat: str | None = None
    weights: str | None = None
    time: tuple[str, ...] = ()
    # The CRS of the coordinates; None for longitude and latitude.
    crs: Any = None
    nodata: float | None = None
    encoding: str | None = None

    @property
    def axes(self) -> tuple[str, str]:
        """The keys of `AXIS_NAMES` under which the coordinates are looked for."""
        return ("x", "y") if self.crs is not None and self.crs.is_projected else ("lon", "lat")

    def places(self, header: Sequence[str]) -> list[int]:
        """Find the columns that could be coordinates. There are none unless both have some."""
        x = matches(header, self.lon, self.axes[0])
        y = x and matches(header, self.lat, self.axes[1])
        return x + y if y else []

    def has_value(self, header: Sequence[str]) -> bool:
        """Whether a header has the column of values, if one was named."""
        return self.value is None or bool(matches(header, self.value))

    def fitness(self, header: Row) -> tuple[bool, bool, bool]:
        """Rank a row as the header: the greater, the better.

        The tuple is compared in order: it has the column of values, it is no comment, and it names
        both coordinates.
        """
        return self.has_value(header.cells), not header.commented, bool(self.places(header.cells))


def plain(name: str) -> str:
    """Spell a heading in small letters and with single spaces, for comparing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def _spaced(name: str) -> str:
    """Spell a heading in small ASCII letters, with a space in place of a capital within a word."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|[°º]", " ", name).replace("\u2212", "-")
    return unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()


def words(name: str) -> list[str]:
    """List the words and numbers of a heading, in small ASCII letters."""
    return re.findall(r"[a-z]+|\d+", _spaced(name))


def _cut(word: str) -> list[str]:
    """Split a run-together word such as "lonw" into known pieces. Any other word stays whole."""
    parts = re.findall(PIECE, word)
    known = word in ("ns", "sn", "ew", "we", "xm", "ym") or any(len(part) > 2 for part in parts)
    return parts if known and "".join(parts) == word else [word]


@lru_cache(2**15)
def pieces(name: str) -> tuple[str, ...]:
    """List a heading's words, taking apart those that were run together, as in "LONW"."""
    return tuple(piece for word in words(name) for piece in _cut(word))


def names_axis(name: str, axis: str) -> bool:
    """Whether one of a heading's words is a usual name of this axis."""
    return not set(AXIS_NAMES[axis].split()).isdisjoint(pieces(name))


def names_points(name: str) -> bool:
    """Whether a heading is a usual one for points in well-known text."""
    return bool(re.fullmatch(POINT_NAMES, " ".join(words(name))))


def names_labels(name: str) -> bool:
    """Whether a heading is a usual one for the names or codes of stations."""
    return bool(re.fullmatch(LABEL_NAMES, " ".join(words(name))))


def is_unit(text: str) -> bool:
    """Whether a cell under a coordinate's heading holds its unit."""
    units = {*DEGREES, *SIDES, *RADIANS, *KILOMETRES, "m", "meters", "metres", "wgs"}
    return not is_coordinate(text) and ("°" in text or bool(units & {*pieces(text)}))


def matches(header: Sequence[str], given: str | None, axis: str = "") -> list[int]:
    """Find the columns with the given name, as exactly as any has it, or else with the axis's."""
    if given is not None:
        for form in str.strip, plain, lambda name: re.sub(r"[\s_]", "", plain(name)):
            if positions := [k for k, name in enumerate(header) if form(name) == form(given)]:
                break
        return positions
    usual_names = AXIS_NAMES[axis].split()
    return [
        k
        for k, name in enumerate(header)
        if len(main_words := [word for word in pieces(name) if word not in BESIDE_AXIS]) == 1
        and main_words[0] in usual_names
    ]


def only(positions: Sequence[int], header: Sequence[str], name: str, option: str) -> int:
    """Return the one column that was found for a name, or tell the user to give ``option``."""
    if len(positions) == 1:
        return positions[0]
    what = f"{len(positions)} columns could be" if positions else "no column is"
    names = list_names([heading.strip() for heading in header if heading.strip()])
    raise ValueError(f"{what} {name!r}. Give " + option + f" a name that occurs once in {names}.")


def _compass_letters(name: str) -> list[str]:
    """List the compass directions that a heading names, each as "E", "W", "N" or "S"."""
    letters = [SIDES[word] for word in pieces(name) if word in SIDES]
    if re.search(r"(?<![^\W_º])O(?![^\W_])", name):  # Ost, or else oeste, ouest or ovest.
        letters.append("E" if re.search("lange|laenge", _spaced(name)) else "W")
    return letters


def direction(name: str, other: str, sides: str) -> int:
    """Read which way a heading or unit counts: 1 east or north, -1 west or south, 0 if unsaid.

    ``other`` is the heading or unit of the other coordinate, and ``sides`` is "EW" or "NS".
    """
    # A letter that both have means something else, as in "slat" and "slon" for a start.
    shared = set(_compass_letters(other))
    letters = [letter for letter in _compass_letters(name) if letter in set(sides) - shared]
    # "lats" and "degs" are plurals, unless the longitude is written "lone" or "degw".
    plural = not {*words(name)} & {*SIDE_NAMES["S"].split()} and not {"E", "W"} & shared
    if not letters or (letters == ["S"] and plural and pieces(name).count("s")):
        return 0
    marks = r"(?<![a-z])(?:positive|negative|pos|neg)(?![a-z])|\+|(?<!\w)-(?=\w)|(?<=\w)-(?![\w ])"
    signs = [SIGNS[mark] for mark in re.findall(marks, re.sub(r"\+/?-|-?\d+", " ", _spaced(name)))]
    forward = 1 if letters[0] == sides[0] else -1
    if len(signs) == len(letters):  # Such as "west negative" or "+E/-W".
        return forward * signs[0]
    return forward if len(set(letters)) == 1 else 0
