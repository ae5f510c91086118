"""Build the browsable manual: ``make docs``.

The Markdown pages, the executed notebooks and a reference made from the docstrings are gathered in
a scratch folder, laid out as in the repository so that their links hold, and given to Sphinx.
"""

import inspect
import re
import shutil
import sys
import tempfile
from importlib import import_module
from itertools import groupby
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[2]


def contents(caption: str, pages: list[str]) -> str:
    """One section of the sidebar."""
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def front_page(reference: list[str]) -> str:
    """The README, whose table of the manual's pages also gives the sidebar its order."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    manual = readme.partition("## The manual")[2]
    sections = []
    for caption, links in re.findall(r"^\| ([^|]+) \| (\[.*) \|$", manual, re.MULTILINE):
        sections.append(contents(caption, re.findall(r"\]\(([^)]+)\.md\)", links)))

    for folder in ("papers", "lessons", "studies"):
        paths = sorted((ROOT / "notebooks" / folder).glob("*.ipynb"))
        sections.append(contents(folder.title(), [f"notebooks/{folder}/{p.stem}" for p in paths]))

    start = contents("Start", ["notebooks/00_start_here"])
    return "".join([readme, start, *sections, contents("Reference", reference)])


def reference_page(module: str) -> str:
    """Every public name of a package, with its docstring."""
    package = import_module(module)
    lines = [module, "=" * len(module), "", f".. automodule:: {module}", ""]

    # A reader starts from a function, and meets most classes only as what it returns.
    names = sorted(package.__all__, key=lambda name: inspect.isclass(getattr(package, name)))
    lines += [".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   {name}" for name in names]
    for name in names:
        thing = getattr(package, name)
        if inspect.isclass(thing):
            lines += ["", f".. autoclass:: {name}", "   :members:"]
            lines += ["   :inherited-members: object, float, tuple, BaseException"]
        elif callable(thing):
            lines += ["", f".. autofunction:: {name}"]
        else:
            lines += ["", f".. autodata:: {name}"]
    return "\n".join(lines) + "\n"


def prepare_notebook(path: Path) -> None:
    """Drop the sliders and forms, which need a kernel, and fold the solutions."""
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if "interactive" not in cell.metadata.get("tags", ())]
    notebook.cells = []
    for is_solution, group in groupby(cells, lambda c: "solution" in c.metadata.get("tags", ())):
        if is_solution:
            opening = nbformat.v4.new_markdown_cell("<details><summary>Solution</summary>")
            notebook.cells += [opening, *group, nbformat.v4.new_markdown_cell("</details>")]
        else:
            notebook.cells += group
    nbformat.write(notebook, path)


def gather(source: Path) -> None:
    """Lay out all that Sphinx reads."""
    skipped = shutil.ignore_patterns("site", ".*", "results")
    for folder in ("docs", "notebooks", "data"):
        shutil.copytree(ROOT / folder, source / folder, ignore=skipped)
    shutil.copy(ROOT / "LICENSE", source)
    for path in source.rglob("*.ipynb"):
        prepare_notebook(path)

    topics = sorted(path.parent.name for path in (ROOT / "relbench").glob("*/__init__.py"))
    modules = ["relbench", *(f"relbench.{topic}" for topic in topics if topic != "core")]
    (source / "reference").mkdir()
    for module in modules:
        page = source / "reference" / f"{module}.rst"
        page.write_text(reference_page(module), encoding="utf-8")

    index = front_page([f"reference/{module}" for module in modules])
    (source / "index.md").write_text(index, encoding="utf-8")


def main(out: str) -> int:
    """Build into ``out``. Any warning, such as a broken link, fails the build."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        gather(source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(Path(__file__).parent)]
        status = build_main([*options, "--doctree-dir", f"{scratch}/doctrees", str(source), out])
    print(f"The manual: {Path(out, 'index.html')}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
