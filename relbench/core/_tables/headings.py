"""Recognising a column by its heading, however that is spelt: by its words, or as a whole."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

# German headers are compounds of a few stems, as in Störungsbeginn or Ausfalldauer.
_GERMAN = {
    "system": "anlage aggregat",
    "component": "komponente bauteil",
    "machine": "maschine gerät fahrzeug pumpe",
    "failure": "ausfall störung",
    "failed": "ausgefallen",
    "downtime": "stillstand",
    "start": "beginn anfang von",
    "end": "ende bis",
    "restored": "behoben wiederinbetriebnahme",
    "repair": "reparatur",
    "duration": "dauer",
    "date": "datum",
    "time": "zeitpunkt uhrzeit zeit",
    "life": "lebensdauer laufzeit",
    "count": "anzahl stückzahl menge",
    "rate": "rate",
    "probability": "wahrscheinlichkeit",
    "availability": "verfügbarkeit",
    "reliability": "zuverlässigkeit",
    "cost": "kosten preis",
    "entry": "eintritt",
    "age": "alter",
    "state": "zustand",
    "pressure": "druck",
    "years": "jahre jahr",
    "censored": "zensiert",
    "temperature": "temperatur",
    "voltage": "spannung",
    "minutes": "minuten",
    "hours": "betriebsstunden stunden stunde",
    "days": "tage",
    "weeks": "wochen",
    "months": "monate",
    "seconds": "sekunden",
    "cycles": "zyklen lastwechsel",
    "uom": "masseinheit mengeneinheit zeiteinheit",
    "unit": "einheit",
}
_ENGLISH = {stem: word for word, stems in _GERMAN.items() for stem in stems.split()}
_STEM = re.compile("|".join(sorted(_ENGLISH, key=len, reverse=True)))
_COMPOUND = re.compile(rf"(?:{_STEM.pattern})(?:[sn]?(?:{_STEM.pattern})){{0,2}}")
_ABBREVIATIONS = {"malfunct": "malfunction", "malfn": "malfunction", "dur": "duration"}

_UNIT_WORDS = {
    "milliseconds": "millisecond ms",
    "seconds": "second s sec secs",
    "minutes": "minute min mins",
    "hours": "hour h hr hrs std",
    "days": "day d",
    "weeks": "week",
    "years": "year yr yrs",
    "kilohours": "kilohour kh khr khrs khours",
    "kilocycles": "kilocycle kcycles kcyc",
    "months": "month",
    "cycles": "cycle",
    "miles": "mile",
    "km": "kms kilometre kilometres kilometer kilometers",
}
UNITS = {word: unit for unit, short in _UNIT_WORDS.items() for word in (unit, *short.split())}


def words(heading: object) -> list[str]:
    """The words in lower case and in English, with camelCase split but units like kV kept."""
    return list(_words(str(heading)))


@lru_cache(maxsize=20_000)
def _words(heading: str) -> tuple[str, ...]:
    text = unicodedata.normalize("NFKC", heading)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|['’]s\b", " ", text)
    found = []
    for word in re.findall(r"[^\W\d_]+", text.casefold()):
        stems = _STEM.findall(word) if _COMPOUND.fullmatch(word) else []
        found += [_ENGLISH[stem] for stem in stems] or [_ABBREVIATIONS.get(word, word)]
    return tuple(found)


def _parts(heading: str) -> list[str]:
    """The words, and the numbers among them."""
    pieces = re.split(r"(\d+)", heading)
    return [part for piece in pieces for part in ([piece] if piece.isdigit() else words(piece))]


@lru_cache(maxsize=20_000)
def key(heading: str) -> str:
    """A heading with its case, spacing, punctuation and language made irrelevant."""
    return "".join(_parts(heading))


@lru_cache(maxsize=20_000)
def keys(heading: str) -> frozenset[str]:
    """The keys of a heading with and without its unit: "MTTF (h)" and "MTTF in h" have "mttf"."""
    before_bracket = re.split(r"[(\[,%]", heading)[0]
    before_per = re.split(r"(?i)[ _]per[ _]|(?: 1)?/(?=\w+$)", before_bracket)
    parts = _parts(before_bracket)
    if len(before_per) > 1 and not UNITS.keys().isdisjoint(words(before_per[-1])):
        parts = _parts(before_per[0])
    elif len(parts) > 1 and parts[-1] in UNITS:
        parts = parts[:-2] if parts[-2] == "in" else parts[:-1]
    return frozenset({key(heading), key(before_bracket), "".join(parts)} - {""})
