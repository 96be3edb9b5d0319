"""The code page of a shapefile's dBase table (.dbf).

It may be declared in a .cpg file beside the table, or by the language driver, a byte of its header.
"""

import codecs
import re
from pathlib import Path

from geocub.io.vector.containers import companions

# Windows numbers that Python does not know as "cp" and the number.
NUMBERED = {"65001": "utf-8", "20866": "koi8_r", "21866": "koi8_u", "54936": "gb18030"}


def _codec(text: str) -> str | None:
    """Python's name for what a .cpg file says, such as "UTF-8", "ANSI 1251" or "88591"."""
    name = re.sub(
        r"^(ansi|oem|windows|cp|iso)[ _-]*(?=\d)", "", text.strip("\ufeff\0 \t\r\n").lower()
    )
    name = re.sub(r"^(?:8859|2859)[ _-]?(\d+)$", r"iso8859-\1", name)
    try:
        return codecs.lookup(NUMBERED.get(name, f"cp{name}" if name.isdigit() else name)).name
    except (LookupError, ValueError):
        return None


def declared_code_page(path: Path) -> str | None:
    """Find the code page that a shapefile declares.

    Returns Python's name for the one in its .cpg file; "" if the .dbf names one, which GDAL then
    applies by itself; and None if nothing declares one.
    """
    by_suffix = {file.suffix.lower(): file for file in companions(path)}
    if ".cpg" in by_suffix and (codec := _codec(by_suffix[".cpg"].read_text("utf-8", "replace"))):
        return codec
    if ".dbf" not in by_suffix:
        return ""
    with by_suffix[".dbf"].open("rb") as table:
        # The language driver: 0 is none, and 87 is whatever the writer's Windows had.
        stated = table.read(30)[29:] not in (b"\0", b"\x57")
    # GDAL lets even a .cpg file that it cannot read overrule the table.
    return "" if stated and not (".cpg" in by_suffix and by_suffix[".cpg"].stat().st_size) else None
