"""From a text file's bytes to UTF-8. A code page is assumed only for Western text."""

from __future__ import annotations

import re
import unicodedata
from itertools import islice

from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._files import marked_encoding
from relbench.core._tables.questions import Choice, Question, spell

# What Western text in Windows-1252 is made of. Other code pages, misread, give other symbols.
_WESTERN = re.compile(r"[\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽž°µ€£§±²³×·½«»®©™ºª–—‘’“”„…•\xa0]*")
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
_CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp932": "Japanese",
    "gbk": "simplified Chinese",
    "cp950": "traditional Chinese",
    "cp949": "Korean",
    "cp1254": "Turkish",
    "cp1253": "Greek",
    "cp1257": "Baltic",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp874": "Thai",
    "cp850": "DOS",
    "mac_roman": "old Macintosh",
    "cp866": "DOS Cyrillic",
}


def to_utf8(raw: bytes, encoding: str | None, name: str) -> bytes:
    """The text in UTF-8, with plain line ends."""
    encoding = marked_encoding(raw) or encoding
    if encoding or not raw.isascii():
        raw = _decode(raw, encoding, name).encode(errors="replace")
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(f"line {line} holds a NUL character, so this is no CSV, TSV or xlsx file")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw


def _decode(raw: bytes, encoding: str | None, name: str) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try 'cp1252' or 'utf-8'") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1

    if marked_encoding(raw) or b"\0" in raw:
        raise InputError(f"line {line} is not {encoding or 'UTF-8'} text; save the file as UTF-8")
    readings = _readings(raw)
    western = raw.decode("cp1252", errors="replace")
    if encoding or _NOT_WESTERN.search(raw) or not _WESTERN.fullmatch(western):
        choices = [
            Choice({"encoding": page}, f"{_CODE_PAGES[page]}: {sample}")
            for page, sample in readings.items()
        ]
        problem = f"line {line} is not {encoding or 'UTF-8'} text. Save the file as UTF-8"
        raise Question(f"{problem}, or name the encoding under which it reads right", choices)

    message = f"{name} is not UTF-8; it was read as cp1252"
    if sample := readings.pop("cp1252", ""):
        message += f", which gives {sample!r}"
    differing = {page: text for page, text in readings.items() if text != sample}
    others = [f"{spell(encoding=page)} gives {text!r}" for page, text in differing.items()]
    warn("; ".join([message, *others[:4]]), DataWarning)
    return western


def _readings(raw: bytes) -> dict[str, str]:
    """The code pages that fit, the most plausible first, each with a name as it reads there."""
    special = (line for line in raw[:5_000_000].splitlines() if not line.isascii())
    lines = b"\n".join(islice(special, 200))
    samples = {}
    oddness = {}
    seen = set()
    for page in _CODE_PAGES:
        try:
            text = lines.decode(page)
        except UnicodeDecodeError:
            continue
        names = [cell.strip() for cell in re.split(r'[\n\t,;|"]', text) if not cell.isascii()]
        if names and text not in seen:
            seen.add(text)
            samples[page] = "".join(filter(str.isprintable, _most_telling(names)))[:40]
            oddness[page] = sum(map(_is_odd, names)) / len(names)

    least = min(oddness.values(), default=0)
    fitting = [page for page in samples if oddness[page] <= least + 0.5]
    return {page: samples[page] for page in sorted(fitting, key=lambda page: oddness[page])}


def _most_telling(names: list[str]) -> str:
    return max(names, key=lambda name: len({sign for sign in name[:40] if not sign.isascii()}))


def _is_odd(name: str) -> bool:
    """Whether a name looks misread: symbols, two alphabets in a word, or only accented letters."""
    for word in name.split():
        special = [sign for sign in word if not sign.isascii() and sign not in "°µ€£²³–’“”„«»№"]
        if any(unicodedata.category(sign)[0] not in "LM" for sign in special):
            return True
        scripts = {unicodedata.name(sign, "?").split()[0] for sign in word if sign.isalpha()}
        if special and "LATIN" in scripts and len(scripts) > 1 and word[-1].islower():
            return True
        if scripts == {"LATIN"} and len(special) == len(word) > 3:
            return True
    return False
