"""The words of a column's header, by which topics recognise what it holds."""

import re
import unicodedata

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
    "count": "anzahl",
    "censored": "zensiert",
    "temperature": "temperatur",
    "voltage": "spannung",
    "minutes": "minuten",
    "hours": "betriebsstunden stunden",
    "days": "tage",
    "cycles": "zyklen",
}
_ENGLISH = {stem: word for word, stems in _GERMAN.items() for stem in stems.split()}
_STEM = re.compile("|".join(sorted(_ENGLISH, key=len, reverse=True)))
_COMPOUND = re.compile(rf"(?:{_STEM.pattern})(?:[sn]?(?:{_STEM.pattern})){{0,2}}")


def words(header: object) -> list[str]:
    """The words in lower case and in English, with camelCase split but units like kV kept."""
    text = unicodedata.normalize("NFKC", str(header))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|['’]s\b", " ", text)
    found = []
    for word in re.findall(r"[^\W\d_]+", text.casefold()):
        stems = _STEM.findall(word) if _COMPOUND.fullmatch(word) else []
        found += [_ENGLISH[stem] for stem in stems] or [word]
    return found
