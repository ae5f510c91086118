"""An executed notebook as one HTML file, with no scripts and no need of a network."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import pygments
from markupsafe import Markup
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from relbench.workbench import _roles
from relbench.workbench._catalogue import Notebook
from relbench.workbench._notebook.capture import ROWS_IN_REPORT
from relbench.workbench._run.figures import figure_markup
from relbench.workbench._run.printing import fit_tables
from relbench.workbench._run.prose import formula, markdown
from relbench.workbench._run.workbook import SavedTable, parameters_used

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_CODE_STYLE = HtmlFormatter(cssclass="code")
_UNREPORTED_TAGS = {"parameters", "injected-parameters", "interactive"}
_FIRST_SCREEN = (_roles.ANSWER, _roles.CAUTION, _roles.KEY_FIGURE, _roles.READING)
_MORE_ROWS = re.compile(r"<p>… and ([\d,]+ more rows?)</p>")


def title_of(notebook: Notebook, node: Any) -> str:
    """The notebook's title, and the plant or file that its answer is about."""
    subjects = (_roles.mark_of(output)["subject"] for output in _roles.marked(node, _roles.ANSWER))
    subject = next(subjects, "")
    return f"{notebook.title}: {subject}" if subject else notebook.title


def notebook_page(
    notebook: Notebook, node: Any, record: Mapping[str, Any], tables: Sequence[SavedTable]
) -> str:
    """The report of a run, up to the cell that failed, if one did."""
    cells = list(_up_to_failure(node.cells))
    lifted = _first_screen(cells) if notebook.study else {}
    identities = {id(output) for outputs in lifted.values() for output in outputs}
    page = _Page(notebook, {table.name: table for table in tables}, identities)

    first_screen: dict[str, Markup] = {}
    for role, outputs in lifted.items():
        distinct = {_gist(output): output for output in outputs}
        first_screen[role] = Markup("\n".join(map(page.output, distinct.values())))

    # A study's opening says what to bring, which the reader of its report need not know.
    if notebook.study and cells[0].cell_type == "markdown":
        cells = cells[1:]

    return TEMPLATES.get_template("notebook.html").render(
        title=record["title"],
        first_screen=first_screen,
        body=Markup(page.body(cells)),
        record=record,
        parameters=parameters_used(record),
        workbook=notebook.workbook_name if tables else "",
        code_style=Markup(_CODE_STYLE.get_style_defs(".code")),
    )


def _first_screen(cells: Sequence[Any]) -> dict[str, list[Any]]:
    """The outputs that a study's report shows first, by their roles."""
    lifted: dict[str, list[Any]] = {role: [] for role in _FIRST_SCREEN}
    for output in (output for cell in cells for output in cell.get("outputs", ())):
        role = _roles.mark_of(output).get("role")
        # A table that is read after the answer has no part in it, and stays in its section.
        is_later_reading = role == _roles.READING and lifted[_roles.ANSWER]
        if role in lifted and not is_later_reading:
            lifted[role].append(output)
    return lifted


def _gist(output: Any) -> str:
    """What an output says. A result may give as a caution what it has also given as a warning."""
    return output.data["text/plain"].removeprefix("Warning: ").rstrip(".").casefold()


def _up_to_failure(cells: Iterable[Any]) -> Iterator[Any]:
    for cell in cells:
        yield cell
        if any(output.output_type == "error" for output in cell.get("outputs", ())):
            return


def _is_solution(cell: Any) -> bool:
    return "solution" in cell.metadata.get("tags", ())


@dataclass(frozen=True)
class _Page:
    """The rendering of one notebook's cells, given the tables that it saved.

    ``lifted`` holds the identities of the outputs that the first screen has shown already.
    """

    notebook: Notebook
    tables: Mapping[str, SavedTable]
    lifted: set[int]

    def body(self, cells: Iterable[Any]) -> str:
        parts = []
        for is_solution, group in groupby(cells, key=_is_solution):
            markup = "\n".join(map(self.cell, group))
            if is_solution:
                markup = f'<details class="solution"><summary>Solution</summary>{markup}</details>'
            parts.append(markup)

        # A study may have nothing to say under one of its headings.
        body = "\n".join(parts)
        return re.sub(r"<h2>[^<]*</h2>\s*(?=<h2>|\Z)", "", body) if self.notebook.study else body

    def cell(self, cell: Any) -> str:
        is_reported = not _UNREPORTED_TAGS.intersection(cell.metadata.get("tags", ()))
        if cell.cell_type == "markdown" and is_reported:
            return fit_tables(markdown(cell.source))
        if cell.cell_type != "code":
            return ""

        parts = []
        if self.notebook.shows_code and is_reported and cell.source.strip():
            parts.append(pygments.highlight(cell.source, PythonLexer(), _CODE_STYLE))
        for output in cell.outputs:
            is_blank = _roles.mark_of(output).get("role") == _roles.HELD
            if not is_blank and id(output) not in self.lifted:
                parts.append(self.output(output))
        return "\n".join(parts)

    def output(self, output: Any) -> str:
        if output.output_type == "error":
            return ""  # the top of the page gives the cause
        if output.output_type == "stream":
            # What libraries log, such as the building of a font cache, is no part of a study.
            is_noise = output.name == "stderr" and not self.notebook.shows_code
            return "" if is_noise else f"<pre>{html.escape(output.text)}</pre>"

        data = output.get("data", {})
        if image := _image(data):
            return figure_markup(image, data.get("image/png", ""))
        if "text/latex" in data:
            return formula(
                data["text/latex"].strip("$").replace(r"\displaystyle", ""), inline=False
            )
        if "text/markdown" in data:
            return markdown(data["text/markdown"])
        if "text/html" in data:
            markup = data["text/html"]
            mark = _roles.mark_of(output)
            table = self.tables.get(mark.get("table", ""))
            if table and mark.get("role") == _roles.READING:
                markup += f"<p>The rows that were left out are in {self.link(table)}.</p>"
            elif table:
                markup = self.with_the_rest(markup, table)
            return f'<div class="shown">{fit_tables(markup)}</div>'
        return f"<pre>{html.escape(data.get('text/plain', ''))}</pre>"

    def link(self, table: SavedTable, text: str = "") -> str:
        """A link to a table's CSV file, by default under the name of that."""
        file = f"{table.name}.csv"
        address = quote(f"{self.notebook.name}_files/{file}")
        return f'<a href="{address}">{html.escape(text or file)}</a>'

    def with_the_rest(self, markup: str, table: SavedTable) -> str:
        """Make "9 more rows" a link. The rest travels in the page, unless it is very long."""
        more = _MORE_ROWS.search(markup)
        if not more:
            is_cut_by_pandas = "<td>...</td>" in markup
            return f"{markup}<p>All is in {self.link(table)}.</p>" if is_cut_by_pandas else markup
        if table.length > ROWS_IN_REPORT:
            link = self.link(table, more[1])
            return markup.replace(more[0], f"<p>… and {link}, in {table.name}.csv</p>")

        anchor = quote(f"all-{table.name}")
        short = _MORE_ROWS.sub(rf'<p>… and <a href="#{anchor}">\1</a></p>', markup)
        return (
            f'<div class="rows" id="{anchor}"><div class="first-rows">{short}</div>'
            f'<div class="all-rows">{table.html}</div></div>'
        )


def _image(data: Mapping[str, str]) -> str:
    """An output's picture as a data address. SVG comes first, for the sake of its text."""
    if "image/svg+xml" in data:
        payload = base64.b64encode(data["image/svg+xml"].encode()).decode()
        return f"data:image/svg+xml;base64,{payload}"
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            return f"data:{kind};base64,{html.escape(data[kind].strip())}"
    return ""


def thumbnail(node: Any) -> str:
    """The first figure of the cell tagged ``thumbnail``, or else of the notebook."""
    cells = sorted(node.cells, key=lambda cell: "thumbnail" not in cell.metadata.get("tags", ()))
    shown = (output.get("data", {}) for cell in cells for output in cell.get("outputs", ()))
    return next((data["image/png"].strip() for data in shown if "image/png" in data), "")
