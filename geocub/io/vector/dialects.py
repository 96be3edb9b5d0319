"""Rewriting GeoJSON, KML and GML that bend their standards, of which GDAL would drop parts.

It skips GeoJSON with quoted numbers or open rings in silence, and of several rings or shapes in one
place of KML or GML it keeps one. Their text is edited as it stands, because many such files are not
well-formed enough to be parsed.
"""

import json
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from geocub.io.codepages import code_pages, decoded, warn_of_guess

# How deeply the positions of each type of geometry are nested in lists.
DEPTHS = {
    "point": 0,
    "multipoint": 1,
    "linestring": 1,
    "multilinestring": 2,
    "polygon": 2,
    "multipolygon": 3,
}
# In a frame's ``attrs``: the column that holds the features' ids, and whether it is a property too.
# Ids that only count the rows from 1 are named there, but have no column.
FEATURE_IDS = "feature_ids"
BLANK = "\ufeff\x1a\x1e\0 \t\r\n"


def json_text(path: Path, shown: Path, encoding: str | None) -> str:
    """Read a JSON file in its own, the given or the likeliest encoding. Messages name ``shown``."""
    content = path.read_bytes()
    marked = json.detect_encoding(content)
    page = marked if marked != "utf-8" else encoding or code_pages(content)[0]
    if not encoding and page != marked:
        warn_of_guess(shown, content, page)
    return decoded(content, page, shown).strip(BLANK)


def is_geojson(text: str) -> bool:
    """Whether some JSON is taken for GeoJSON: it is neither TopoJSON nor Esri's."""
    return not re.search(r'"type"\s*:\s*"Topology"|"geometryType"\s*:\s*"esri', text)


def count_positions(text: str) -> int:
    """Bound the number of positions from above, by counting innermost lists other than boxes."""
    return len(re.findall(r"\[(?=\s*[^\s\[\]{])", text)) - len(re.findall(r'"bbox"\s*:\s*\[', text))


def _standard_coordinates(coordinates: Any, depth: int, rings: bool) -> list[Any]:
    """Make each position two floats, and close the rings. Raises for what is no position.

    ``depth`` counts the lists round a position, 0 for a point. ``rings`` is True for polygons.
    """
    if not isinstance(coordinates, list):
        raise TypeError
    if depth == 0:
        x, y = map(float, coordinates[:2])
        if not math.isfinite(x + y):
            raise ValueError
        return [x, y]
    members = [_standard_coordinates(item, depth - 1, rings) for item in coordinates if item != []]
    if depth == 1 and rings and members[0] != members[-1]:
        members.append(members[0])
    return members


def _standard_object(member: dict[str, Any]) -> dict[str, Any] | None:
    """Mend one JSON object. A geometry with an unreadable part becomes null, so the loss shows."""
    kind = str(member.get("type")).lower()
    if "geometry" in member and ("properties" in member or kind == "feature"):
        member["type"] = "Feature"
    elif kind in DEPTHS and member.get("coordinates"):
        try:
            member["coordinates"] = _standard_coordinates(
                member["coordinates"], DEPTHS[kind], "polygon" in kind
            )
        except (TypeError, ValueError):
            return None
    elif kind == "geometrycollection" and None in (member.get("geometries") or ()):
        return None
    return member


def _members(text: str, hook: Callable[[Any], Any] = _standard_object) -> Iterator[Any]:
    """Parse each JSON value of a text that may hold several. ``hook`` rewrites every object."""
    decoder, start = json.JSONDecoder(object_hook=hook, strict=False), 0
    while start < len(text):
        member, start = decoder.raw_decode(text, start)
        yield member
        while start < len(text) and text[start] in BLANK:
            start += 1


def _features(member: Any) -> list[Any]:
    """List the features in parsed GeoJSON. A bare geometry or null is wrapped as a feature."""
    if isinstance(member, list):
        return [feature for item in member for feature in _features(item)]
    if isinstance(member, dict) and "features" in member:
        return _features(member["features"])
    if isinstance(member, dict) and "geometry" in member:
        return [member]
    if member is None or (isinstance(member, dict) and {"coordinates", "geometries"} & {*member}):
        return [{"type": "Feature", "properties": {}, "geometry": member}]
    raise ValueError("it is JSON, but not GeoJSON")


def standard_geojson(text: str) -> bytes:
    """Rewrite GeoJSON, or a sequence of it, as one collection of whole or null geometries."""
    try:
        members = list(_members(text))
    except json.JSONDecodeError as error:
        raise ValueError(f"it is no valid JSON from line {error.lineno} on") from error
    if len(members) == 1 and isinstance(members[0], dict) and "features" in members[0]:
        return json.dumps(members[0]).encode()
    features = _features(members)
    # Each collection of a sequence may name the CRS, and then they must agree.
    systems = {
        json.dumps(item["crs"]) for item in members if isinstance(item, dict) and "crs" in item
    }
    if len(systems) > 1:
        raise ValueError("its members have different CRSs; save them as separate files")
    crs = {"crs": json.loads(systems.pop())} if systems else {}
    return json.dumps({"type": "FeatureCollection", **crs, "features": features}).encode()


def with_feature_ids(frame: pd.DataFrame, text: str) -> pd.DataFrame:
    """Add the ids of the text's features as the column ``id``, since GDAL drops numeric ones.

    If a property has that name and other values, the column is ``feature_id``.
    """
    if not re.search(r'"id"\s*:', text):
        return frame
    # The coordinates are let go as soon as they are parsed.
    features = _features(
        list(
            _members(
                text, lambda item: item | {"coordinates": None} if "coordinates" in item else item
            )
        )
    )
    ids = [feature.get("id") for feature in features]
    if len(ids) != len(frame) or ids.count(None) == len(ids):
        return frame
    properties = [feature.get("properties") or {} for feature in features]
    is_property = [row.get("id") for row in properties] == ids
    column = "feature_id" if not is_property and any("id" in row for row in properties) else "id"
    if column == "feature_id" and column in frame:
        return frame
    position = list(frame).index(column) if column in frame else 0
    frame = frame.drop(columns=column, errors="ignore")
    frame.insert(position, column, pd.Series(ids, frame.index, object).convert_dtypes())
    frame.attrs[FEATURE_IDS] = column, is_property
    return frame


HOLES = re.compile(rb"<((?:\w+:)?(?:innerBoundaryIs|interior))>.*?</\1>", re.DOTALL)
NEXT_RING = re.compile(rb"(</(?:\w+:)?LinearRing>)(?=.*?<(?:\w+:)?LinearRing\b)", re.DOTALL)
POLYGON = re.compile(rb"<((?:\w+:)?Polygon)\b(?:[^>]*[^>/])?>.*?</\1>", re.DOTALL)
# A placemark without its closing tag. Group 1 is the tag's name, and 2 any namespace prefix.
PLACEMARK = re.compile(rb"<((\w+:)?Placemark)\b.*?(?=</\1>)", re.DOTALL)
# Text and comments come first, so that nothing within them is taken for a shape.
SHAPE = re.compile(
    rb"<!\[CDATA\[.*?\]\]>|<!--.*?-->|(?P<shape><(?P<multi>(?:\w+:)?MultiGeometry)\b.*</(?P=multi)>"
    rb"|<(?P<single>(?:\w+:)?(?:Polygon|Point|LineString))\b.*?</(?P=single)>)",
    re.DOTALL,
)
# Group 1 is the opening tag, and group 2 the positions after it.
COORDINATES = re.compile(rb"(<(?:\w+:)?coordinates>)([^<]*)")
# A position whose height is empty, null, nan or none. Group 1 is its "x,y,".
NO_HEIGHT = re.compile(rb"(?i)(?<!\S)([^\s,]+,[^\s,]+,)(?:null|nan|none)?(?=\s+[^\s,]+,|\s*$)")


def _one_ring_each(hole: re.Match[bytes]) -> bytes:
    """Rewrite a match of `HOLES`, whose group 1 is the tag's name, as one element for each ring."""
    return NEXT_RING.sub(rb"\1</%b><%b>" % (hole[1], hole[1]), hole[0])


def _line(match: re.Match[bytes]) -> int:
    return match.string.count(b"\n", 0, match.start()) + 1


def standard_rings(content: bytes) -> bytes:
    """Give each hole a boundary element of its own, and refuse several outer rings."""
    for polygon in POLYGON.finditer(content):
        if len(re.findall(rb"</(?:\w+:)?LinearRing>", HOLES.sub(b"", polygon[0]))) > 1:
            raise ValueError(
                f"the polygon on line {_line(polygon)} has several outer rings; give each a "
                "polygon of its own"
            )
    return HOLES.sub(_one_ring_each, content)


def _one_shape(placemark: re.Match[bytes]) -> bytes:
    """Wrap the shapes of a placemark in one MultiGeometry, if it has several."""
    shapes = [match["shape"] for match in SHAPE.finditer(placemark[0]) if match["shape"]]
    if len(shapes) < 2:
        return placemark[0]
    rest = SHAPE.sub(lambda match: b"" if match["shape"] else match[0], placemark[0])
    tag = (placemark[2] or b"") + b"MultiGeometry"
    return b"%b<%b>%b</%b>" % (rest, tag, b"".join(shapes), tag)


def _with_heights(match: re.Match[bytes]) -> bytes:
    """Rewrite a match of `COORDINATES` with 0 for each missing height, and refuse other words.

    GDAL stops at the first thing that is no number, such as a height of null.
    """
    text = NO_HEIGHT.sub(rb"\g<1>0", match[2])
    if wrong := re.search(rb"[^\s\d.,eE+-]+", text):
        word = wrong[0].decode("latin-1")
        raise ValueError(f"the coordinates from line {_line(match)} hold {word!r}; correct them")
    # Only one of GDAL's two drivers for KML allows a space beside a comma.
    return match[1] + re.sub(rb"\s+,\s*|,\s+", b",", text)


def standard_kml(content: bytes) -> bytes:
    """Rewrite KML so that GDAL reads every position, ring and shape of each placemark."""
    return PLACEMARK.sub(_one_shape, standard_rings(COORDINATES.sub(_with_heights, content)))
