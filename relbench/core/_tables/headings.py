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
    "failure": "ausfall störung stör stoerung",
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
# Whole words: abbreviations, French, Spanish, Italian, Portuguese and Dutch, and the names that
# maintenance systems give their fields.
_OTHER_WORDS = {
    "malfunction": "malfunct malfn",
    "duration": "dur durée duree duración duracion durata duração duur",
    "start": "début debut inicio início inizio actstart",
    "end": "fin fim einde actfinish",
    "date": "fecha",
    "time": "heure hora tijd temps tiempo",
    "hours": "heures horas uren",
    "days": "jours días dias giorni dagen",
    "week": "woche semaine semana settimana",
    "month": "monat mois",
    "failure": "panne défaillance avería averia falla fallo guasto falha storing",
    "equipment": "équipement equipement equipo equipamento equnr",
    "machine": "máquina maquina macchina",
    "asset": "assetnum assetid",
    "state": "état etat estado stato",
    "count": "quantité cantidad quantità quantidade aantal",
    "report date": "reportdate",
    "failure date": "faildate",
    "start date": "ausvn startdate",
    "start time": "auztv starttime",
    "end date": "ausbs enddate",
    "end time": "auztb endtime",
}
_MEANINGS = {word: same.split() for same, others in _OTHER_WORDS.items() for word in others.split()}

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
_IDENTIFIERS = frozenset(
    {"id", "serial", "sn", "no", "nr", "number", "num", "wonum", "wo", "index", "row", "code"}
    | {"unit", "sample", "specimen", "item", "tag", "order", "notification", "ticket", "key"}
)
_PAPERWORK = re.compile(
    r"(technician|operator|engineer|inspector|shift|crew|department|priority"
    r"|(reported|recorded|logged|entered|created|tested|checked|inspected|approved|repaired) by"
    r"|work order|wo|wonum|ticket|(\w+ )?(cost|price)( \w+)?|approved|signed( off)?|invoiced"
    r"|billed|(under |in )?warranty)( (id|no|nr|number|name|size))?"
)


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
        found += [_ENGLISH[stem] for stem in stems] or _MEANINGS.get(word, [word])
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


def is_identifier(heading: str) -> bool:
    """Whether a heading, such as "Serial no" or "WONUM", speaks of labels rather than amounts."""
    parts = words(heading)
    if not parts or "of" in parts or not UNITS.keys().isdisjoint(parts):
        return False
    return parts[-1] in _IDENTIFIERS or parts == ["s", "n"]


def is_paperwork(heading: str) -> bool:
    """Whether a heading, such as "Technician" or "Cost", says nothing of what failed, or when."""
    return bool(_PAPERWORK.fullmatch(" ".join(words(heading))))
