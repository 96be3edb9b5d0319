"""Text whose code page is not stated: the likeliest one, judged by the words that it gives.

Station and region names are too short for the statistics of a general detector. But a wrong code
page gives words that no one writes: signs among letters, mixed scripts, or rare characters.

So the text is decoded in each code page, such as cp1252 for Western Europe, and its words get a
penalty for every character that is out of place.
"""

import re
from pathlib import Path
from unicodedata import name, normalize

from geocub.diagnostics import DataWarning, warn
from geocub.support.remedies import remedy

LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
SCRIPTS = {"cp1251": "CYRILLIC", "cp1253": "GREEK", "koi8_r": "CYRILLIC", "cp866": "CYRILLIC"}
# For each East Asian code page, the first and last byte pair of its characters in everyday use.
EVERYDAY = {
    "cp932": (b"\x81\x40", b"\x98\x72"),
    "cp949": (b"\xb0\xa1", b"\xc8\xfe"),
    "gbk": (b"\xb0\xa1", b"\xd7\xf9"),
    "cp950": (b"\xa4\x40", b"\xc6\x7e"),
}
# The earlier one wins a tie.
CODE_PAGES = (*LATIN[:4], "cp1251", "cp1253", *EVERYDAY, *LATIN[4:], "koi8_r", "cp866")
# Signs that are usual in tables, and letters that are unusual in any language of their script.
SIGNS = set("°ºªµ²³±–—‘’“”„«»€£§·×‰№´\u00a0（），、：℃")
RARE = set("ÿŸƒˆˇђѓѕљњќћџЂЃЅЉЊЌЋЏЎўҐґΐΰϊϋΪΫ")
# Korean syllables with these doubled or final letters are rare.
RARE_HANGUL = re.compile(
    "[\u1101\u1104\u1108\u110a\u110d\u11a9\u11aa\u11b0-\u11b6\u11b9-\u11bb\u11bd-\u11c2]"
)
# A run of letters and of bytes beyond ASCII, with one of the latter at least.
WORD = re.compile(rb"(?<![@-~])[@-~]*[\x80-\xff][@-~\x80-\xff]*")
# More words than this no longer change the choice.
WORDS_JUDGED = 300


def decoded(content: bytes, encoding: str, path: Path) -> str:
    """Decode the content of the file at ``path``, or refuse the encoding."""
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not in {encoding}. " + remedy("Give $encoding another.")
        ) from error


def _is_everyday(letter: str, page: str) -> bool:
    """Whether a letter is among the common characters of an East Asian code page."""
    code, (first, last) = letter.encode(page), EVERYDAY[page]
    # The Chinese and Korean standards began with pairs of high bytes alone.
    return (
        len(code) == 2 and first <= code <= last and (page in ("cp932", "cp950") or code[1] > 160)
    )


def _word_penalty(word: str, page: str) -> float:
    """Score a word that was decoded with a code page: about 1 for each character out of place."""
    count = 0.0
    for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        beside_ascii = any(other.isascii() and other.isalpha() for other in (before, after))
        turns_upper = before.islower() and letter.isupper() and before not in SIGNS
        count += turns_upper and not (before + letter).isascii()
        if letter.isascii():
            continue
        if letter in SIGNS:
            count += before.isalpha() and after.isalpha() and letter not in "’´\u00a0（），、："
        elif not letter.isalpha():
            count += 2
        elif page in EVERYDAY:
            count += 2 * beside_ascii + (not _is_everyday(letter, page))
            # All Korean also reads as Chinese, while Chinese reads as rare syllables of Korean.
            count += 0.1 * (page in ("gbk", "cp950")) + 0.4 * bool(
                RARE_HANGUL.search(normalize("NFD", letter))
            )
        elif page in SCRIPTS:
            count += 2 * beside_ascii + (letter in RARE) + (letter == "ς" and after.isalpha())
        else:
            count += (not beside_ascii and len(word) > 1) + (letter in RARE)
            count += not name(letter).startswith("LATIN")
    return count


def _words(content: bytes) -> list[bytes]:
    """The first distinct words that have a byte beyond ASCII."""
    distinct: dict[bytes, None] = {}
    for word in WORD.finditer(content):
        distinct[word[0]] = None
        if len(distinct) == WORDS_JUDGED:
            break
    return list(distinct)


def _penalty(words: list[bytes], page: str) -> float:
    return sum(_word_penalty(word.decode(page), page) for word in words)


def code_pages(content: bytes) -> list[str]:
    """List the encodings in which the content can be read, the likeliest first."""

    def fits(page: str) -> bool:
        try:
            content.decode(page)
        except UnicodeError:
            return False
        return True

    if fits("utf-8"):
        return ["utf-8"]
    words = _words(content)
    return sorted(filter(fits, CODE_PAGES), key=lambda page: _penalty(words, page))


def warn_of_guess(path: Path, content: bytes, page: str) -> None:
    """Say which code page was guessed, with a word by which the user can check it."""
    example = max(_words(content), key=len).decode(page)[:40]
    warn(
        DataWarning(
            f"{path} does not say its code page, and was read as {page}, which gives "
            f"{example!r}. " + remedy("If that is garbled, give $encoding, such as cp1251 or gbk.")
        )
    )
