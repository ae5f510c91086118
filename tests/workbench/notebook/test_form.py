"""The form's behaviour, without a browser. Its controls are found as a user finds them."""

import html
import re
import shutil

import ipywidgets
import matplotlib as mpl
import pytest

from relbench.core._files import LAB_FOLDER
from relbench.core._tables import vocabulary
from relbench.core._tables.provenance import on_reading
from relbench.core._tables.resolver import Role, open_table, resolve
from relbench.workbench._catalogue import Notebook, bundled, example
from relbench.workbench._notebook import form
from relbench.workbench._notebook.fields import offered_files, store_upload
from relbench.workbench._notebook.opening import open_study
from relbench.workbench._notebook.study import Study

PARAMETERS = "file: str = ''\ntime: str = ''\nruns: int = 5\nreading: dict = {}"
STUDIES = [name for name, each in bundled().items() if each.study]
ROLES = (Role("count", vocabulary.COUNT, guarded=True), Role("time", vocabulary.TIME))


class Lives(Study):
    column_parameters = ("time",)

    def read(self):
        table = open_table(self.file, ROLES, self.options, {})
        return table.provenance(resolve(table, ROLES, self.options))


@pytest.fixture(autouse=True)
def top(tmp_path, monkeypatch):
    monkeypatch.setenv(LAB_FOLDER, str(tmp_path))
    monkeypatch.setattr(form, "_ENTRIES", {})
    with mpl.rc_context():  # opening a study sets the style
        yield tmp_path
    on_reading(None)


@pytest.fixture
def open_form(top, write_notebook):
    """Run the parameters cell, with any edits, and then the cell of the form."""
    (top / "lives.csv").write_text("hours,weight,wear\n10,3,0.5\n25,1,0.7\n31,2,0.2\n")
    notebook = Notebook(write_notebook(top / "lives.ipynb", PARAMETERS))

    def open_form(**edits):
        namespace = notebook.defaults | edits
        return form.Form(Lives("lives", namespace), notebook, namespace).widget, namespace

    return open_form


def parts(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from parts(child)


def shown(widget):
    """The names of the fields that are in sight."""
    if widget.layout.display == "none":
        return []
    names = [
        name.removeprefix("relbench-field-") for name in widget._dom_classes if "field" in name
    ]
    return names + [name for child in getattr(widget, "children", ()) for name in shown(child)]


def form_of(name, **parameters):
    namespace = bundled()[name].defaults | parameters
    return form.Form(open_study(name, namespace), bundled()[name], namespace).widget, namespace


def control(widget, name):
    return next(part for part in parts(widget) if f"relbench-field-{name}" in part._dom_classes)


def press(widget, words):
    buttons = (part for part in parts(widget) if isinstance(part, ipywidgets.Button))
    next(button for button in buttons if words in button.description).click()


def text(widget):
    return "".join(part.value for part in parts(widget) if isinstance(part, ipywidgets.HTML))


def test_a_question_is_answered_by_a_button_and_a_role_by_a_menu(open_form):
    widget, namespace = open_form()
    control(widget, "file").value = "lives.csv"
    press(widget, "count = 'weight'")
    assert namespace["reading"] == {"count": "weight"}
    assert control(widget, "reading").value == "count=weight"
    assert control(widget, "time").label == "found: hours"

    control(widget, "time").value = "wear"
    assert namespace["time"] == "wear"
    assert "&#x27;wear&#x27; as time" in text(widget)


def test_a_bad_entry_stops_the_run(open_form):
    widget, namespace = open_form()
    control(widget, "runs").value = "2.5"
    press(widget, "Run")
    assert "runs must be a whole number" in text(widget)
    assert namespace["runs"] == 5


def test_entries_outlast_running_all_cells_but_not_an_edit_of_the_cell(open_form):
    control(open_form()[0], "runs").value = "7"
    assert open_form()[1]["runs"] == 7
    assert open_form(runs=9)[1]["runs"] == 9
    assert open_form()[1]["runs"] == 5


def test_an_upload_replaces_nothing(top):
    names = [store_upload("../log.csv", content) for content in (b"a", b"a", b"b")]
    assert names == ["log.csv", "log.csv", "log_2.csv"]
    assert (top / "log.csv").read_bytes() == b"a"
    assert offered_files() == ["log.csv", "log_2.csv"]


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_has_a_form_that_holds_its_defaults(name):
    notebook = bundled()[name]
    widget, namespace = form_of(name)
    assert all(control(widget, parameter) for parameter in notebook.parameters)
    assert namespace == notebook.defaults
    notes = re.findall(r"<blockquote[^>]*>([^<]*)", text(widget))
    assert [note for note in notes if not note.startswith("Warning: ")] == []


@pytest.mark.parametrize("name", STUDIES)
def test_each_form_shows_the_file_that_is_chosen(name, top):
    (top / "mine.csv").write_text("odd,peculiar\n1,2\n")
    widget, _ = form_of(name)
    parameter = "files" if name == "design_options" else "file"
    control(widget, parameter).value = "mine.csv"
    assert "<th>peculiar</th>" in text(widget)
    assert "Error: " not in text(widget)  # a refusal is shown without the name of its class


def test_a_plant_has_menus_only_for_the_columns_that_it_uses(top):
    (top / "plant.csv").write_text("Tag,Duty,MTBF,MTTR,Crew\na,Feed pump,9,1,\n")
    widget, namespace = form_of("system_model")
    settings = shown(widget)
    assert set(settings) == set(bundled()["system_model"].parameters)  # the example is no table

    control(widget, "file").value = "plant.csv"
    assert [name for name in shown(widget) if name not in settings] == ["tag", "mtbf", "mttr"]

    others = next(part for part in parts(widget) if "relbench-other-roles" in part._dom_classes)
    others.value = "description"
    assert "description" in shown(widget)
    control(widget, "description").value = "Duty"
    assert namespace["columns"] == {"description": "Duty"}


def test_design_options_share_their_columns(top):
    for name in ("a.csv", "b.csv"):
        (top / name).write_text("Tag,Life,MTTR\na,9,1\n")
    widget, namespace = form_of("design_options", files=["a.csv", "b.csv"])
    press(widget, "mean times to failure")
    assert namespace["columns"] == {"mtbf": "Life"}
    assert "Read b.csv" in text(widget)


def test_what_a_warning_advises_can_be_typed_into_the_form(top):
    (top / "plant.csv").write_text("Tag,MTBF,MTTR,Colour\na,9,1,red\n")
    widget, _ = form_of("system_model", file="plant.csv")
    name, advice = re.search(r"if not, set (\w+): ([^<]+)", html.unescape(text(widget))).groups()
    control(widget, name).value = advice
    assert "<blockquote" not in text(widget)


def test_a_switch_that_may_be_left_to_the_study():
    widget, namespace = form_of("life_test")
    for label, value in {"no": False, "yes": True, "automatic": None}.items():
        control(widget, "limited").value = label
        assert namespace["limited"] is value


def test_a_long_list_of_plain_roles_is_folded(top):
    shutil.copy(example("station_as_built.csv"), top / "station.csv")
    widget, _ = form_of("system_model", file="station.csv")
    summary = re.search(r"<summary[^>]*>([^<]*)", text(widget))[1]
    assert summary.endswith("none left out. 22 columns serve as their headings say.")
