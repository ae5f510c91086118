"""Tables that lose no digit, on a screen or on A4.

No line breaks inside a number. So a table can be wider than the page, and where a screen scrolls,
paper cuts it off. Such a table is printed in several parts, each with the labels of the rows.
"""

from __future__ import annotations

import html
import re
import unicodedata
from dataclasses import dataclass
from html.parser import HTMLParser

# Widths are counted in digits. These follow from the print style in templates/page.html, for the
# widest of the usual fonts.
_PAGE_WIDTH = 96
_PADDING = 1.4

_LONGEST_WORD = 24  # a longer one may break anywhere
_TABLE = re.compile(r"<table\b.*?</table>", re.DOTALL)
_ROWS_KEPT_TOGETHER = 16  # on paper; a longer table may continue on the next page
# Over labels of several levels, pandas names the columns in one row and the levels in a second.
_TWO_HEADING_ROWS = re.compile(
    r"<thead>\s*<tr[^>]*>(?:\s*<th></th>)+(?P<columns>(?:\s*<th>[^<]+</th>)+)\s*</tr>"
    r"\s*<tr>(?P<levels>(?:\s*<th>[^<]+</th>)+)(?:\s*<th></th>)+\s*</tr>\s*</thead>"
)
_PLAIN_CELL = re.compile(r"<(t[dh])((?: (?:rowspan|colspan|valign|halign)=\"\w+\")*)>([^<]+)</\1>")


@dataclass(frozen=True)
class _Cell:
    text: str
    is_label: bool


class _Grid(HTMLParser):
    """The cells of an HTML table. One that spans several places is repeated in each."""

    def __init__(self, table: str) -> None:
        super().__init__()
        self.heading_rows = 0
        self._places: dict[tuple[int, int], _Cell] = {}
        self._row = -1
        self._attributes: dict[str, str | None] = {}
        self._text = ""
        self.feed(table)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self._row += 1
        elif tag in ("td", "th"):
            self._attributes = dict(attrs)
            self._text = ""

    def handle_data(self, data: str) -> None:
        self._text += data

    def handle_endtag(self, tag: str) -> None:
        if tag == "thead":
            self.heading_rows = self._row + 1
        if tag not in ("td", "th"):
            return
        column = 0
        while (self._row, column) in self._places:
            column += 1
        for down in range(self._span("rowspan")):
            for across in range(self._span("colspan")):
                self._places[self._row + down, column + across] = _Cell(self._text, tag == "th")

    def _span(self, attribute: str) -> int:
        text = self._attributes.get(attribute) or ""
        return int(text) if text.isdecimal() else 1

    def columns(self) -> list[list[_Cell]]:
        count = 1 + max((column for _, column in self._places), default=-1)
        blank = _Cell("", is_label=False)
        return [
            [self._places.get((row, column), blank) for row in range(self._row + 1)]
            for column in range(count)
        ]


def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.6
    return 1.3 if letter.isupper() or letter in "mw%" else 1.0


def _least_width(column: list[_Cell]) -> float:
    """The width of the longest word, and enough that a sentence does not become a tower."""
    words = (word[:_LONGEST_WORD] for cell in column for word in cell.text.split())
    widest_word = max((sum(map(_letter_width, word)) for word in words), default=0)
    longest_text = max(len(cell.text) for cell in column)
    return _PADDING + max(widest_word, min(longest_text / 4, 16))


def _parts(columns: list[list[_Cell]]) -> list[list[list[_Cell]]]:
    """Groups of columns that each fit the page, and each start with the labels of the rows."""
    labels = columns[:1]
    for column in columns[1:]:
        is_narrow = sum(map(_least_width, [*labels, column])) < _PAGE_WIDTH / 2
        if not (column[-1].is_label and is_narrow):
            break
        labels.append(column)

    parts = [list(labels)]
    for column in columns[len(labels) :]:
        if sum(map(_least_width, [*parts[-1], column])) > _PAGE_WIDTH:
            parts.append(list(labels))
        parts[-1].append(column)
    return parts


def _markup(columns: list[list[_Cell]], heading_rows: int) -> str:
    rows = []
    for cells in zip(*columns, strict=True):
        row = ""
        for cell in cells:
            tag = "th" if cell.is_label else "td"
            row += f"<{tag}>{html.escape(cell.text, quote=False)}</{tag}>"
        rows.append(f"<tr>{row}</tr>")
    head = "".join(rows[:heading_rows])
    body = "".join(rows[heading_rows:])
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _for_paper(match: re.Match[str]) -> str:
    grid = _Grid(match[0])
    parts = _parts(grid.columns())
    if len(parts) == 1:
        return _kept_together(match[0])
    printed = "".join(_kept_together(_markup(part, grid.heading_rows)) for part in parts)
    return f'<div class="on-screen">{match[0]}</div><div class="on-paper">{printed}</div>'


def _kept_together(table: str) -> str:
    is_short = table.count("<tr") <= _ROWS_KEPT_TOGETHER
    return f'<div class="one-piece">{table}</div>' if is_short else table


def _is_code(word: str) -> bool:
    """Whether a word is a number or a tag with a hyphen in it."""
    return "-" in word and any(letter.isdigit() for letter in word)


def _with_whole_words(match: re.Match[str]) -> str:
    """Keep a browser from breaking 4.71e-05 or P-101 at the hyphen, but not an endless name."""
    tag, attributes, text = match.groups()
    words = text.split(" ")
    if max(len(html.unescape(word)) for word in words) > _LONGEST_WORD:
        return f'<{tag}{attributes} class="long">{text}</{tag}>'
    if len(words) == 1:
        return f'<{tag}{attributes} class="word">{text}</{tag}>'
    words = [f'<span class="word">{word}</span>' if _is_code(word) else word for word in words]
    return f"<{tag}{attributes}>{' '.join(words)}</{tag}>"


def fit_tables(markup: str) -> str:
    """HTML in which every table can be read whole, also on paper."""
    markup = _TWO_HEADING_ROWS.sub(r"<thead><tr>\g<levels>\g<columns></tr></thead>", markup)
    return _PLAIN_CELL.sub(_with_whole_words, _TABLE.sub(_for_paper, markup))
