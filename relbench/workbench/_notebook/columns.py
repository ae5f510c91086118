"""The part of a study's form that shows which column serves as what, and corrects it.

A role has either a parameter of its own, or an entry in the mapping ``columns``. A plant's
spreadsheet has over forty of the second kind, so only those that its file uses get a row, and one
further menu offers the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Role
from relbench.core._tables.studies import headed_columns
from relbench.core._tables.table import Table
from relbench.workbench._notebook.fields import AUTOMATIC, Field, Menu, labelled, set_visible
from relbench.workbench._notebook.study import Study
from relbench.workbench._parameters import Parameter


class ColumnMenus:
    """The menus of one study. ``widget`` is hidden while the file is no table.

    ``fields`` are those of the parameters that name a column. ``chosen`` is called with a role of
    the mapping, and the column that the user has picked for it.
    """

    def __init__(
        self, study: Study, fields: Mapping[str, Field], chosen: Callable[[str, str], None]
    ) -> None:
        self._study = study
        self._fields = fields
        self._added: set[str] = set()

        def on_edit(menu: Field) -> None:
            chosen(menu.parameter.name, menu.get())

        self._roles: dict[str, Role] = {}
        self._menus: dict[str, Menu] = {}
        for role in study.mapped_roles:
            parameter = Parameter(role.name, "str", "", role.term.what)
            self._roles[role.name] = role
            self._menus[role.name] = Menu(parameter, "", on_edit)

        self._other_roles = widgets.Dropdown().add_class("relbench-other-roles")
        self._other_roles.observe(self._on_role_added, "value")
        self._last_row = labelled("another role", self._other_roles, "for a column that was missed")

        rows = [each.row for each in (*fields.values(), *self._menus.values())]
        self.widget = widgets.VBox([widgets.HTML("<h4>Its columns</h4>"), *rows, self._last_row])

    def update(
        self, named: Mapping[str, Any], table: Table | None, record: Provenance | None
    ) -> None:
        """Show the mapping ``named``, and what the reader found in the file if it got that far."""
        headings = list(table.columns) if table is not None else []
        found: dict[str, str] = {}
        if record is not None:
            headings += [*record.columns.values(), *record.unused]
            for name, column in record.columns.items():
                found[name] = column
                found[self._study.renamed.get(name, name)] = column

        for name, menu in self._menus.items():
            menu.set(named.get(name, ""))
        everything = {**self._fields, **self._menus}
        for name, each in everything.items():
            if not isinstance(each, Menu):
                continue
            if each.get() or record is None:
                blank = AUTOMATIC
            else:
                blank = f"found: {found[name]}" if name in found else "none found"
            each.offer([*headings, "none"], blank)

        # An entry stays in sight whatever the file is, so that it can be taken back.
        has_entries = any(each.control.value for each in everything.values())
        is_long_example = self._study.is_example and bool(self._menus)
        has_columns = bool(everything and headings) and not is_long_example
        set_visible(self.widget, has_columns or has_entries)

        self._added.update(name for name in self._menus if name in named)
        for name, role in self._roles.items():
            is_wanted = name in self._added or role.required
            set_visible(self._menus[name].row, is_wanted or _is_used(role, table, record))
        self._offer_other_roles()

    def _offer_other_roles(self) -> None:
        hidden = [name for name, menu in self._menus.items() if menu.row.layout.display == "none"]
        entries = [(f"{name}: {self._roles[name].term.what}", name) for name in sorted(hidden)]
        self._other_roles.options = [("choose one", ""), *entries]
        self._other_roles.value = ""
        set_visible(self._last_row, bool(hidden))

    def _on_role_added(self, _: Any) -> None:
        if name := self._other_roles.value:
            self._added.add(name)
            set_visible(self._menus[name].row, True)
            self._offer_other_roles()


def _is_used(role: Role, table: Table | None, record: Provenance | None) -> bool:
    """Whether the file has a column for a role, and not just the blank one of a template."""
    if record is not None:
        columns = [record.columns[role.name]] if role.name in record.columns else []
    else:
        columns = headed_columns(table, role.term) if table is not None else []
    return not all(_is_blank(column, table) for column in columns)


def _is_blank(column: str, table: Table | None) -> bool:
    if table is None or column not in table.columns or not table.is_readable(column):
        return False
    return len(table.content(column)) == 0
