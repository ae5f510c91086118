"""The manual's examples run, and print what the manual says."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch):
    """A block whose fence names a file, as in ``toml plant.toml``, is written to that file."""
    monkeypatch.chdir(tmp_path)
    text, examples = page.read_text(encoding="utf-8"), []
    for language, name, block in re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```$", text, re.M | re.S):
        assert language != "python", "write examples as pycon, so that they are checked"
        if name:
            Path(name).write_text(block, encoding="utf-8")
        elif language == "pycon":
            examples.append(block)
    test = doctest.DocTestParser().get_doctest("\n".join(examples), {}, page.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(test).failed == 0


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/papers/*.ipynb")), ids=lambda p: p.stem
)
def test_the_readme_has_each_ledgers_tally(path):
    """nbval holds the stored tally to the code, and this holds the README to the stored tally."""
    tally = re.search(r'"Ledger: (.*?)\\n"', path.read_text(encoding="utf-8"))[1]
    counts = {verdict: count for count, verdict in re.findall(r"(\d+) ([a-z ]+)", tally)}
    verdicts = ("reproduced", "erratum", "not reproduced", "no data")
    row = re.search(rf"^\| \[{path.stem}\].*", PAGES[0].read_text(encoding="utf-8"), re.M)[0]
    assert row.endswith(" | ".join(counts.get(verdict, "0") for verdict in verdicts) + " |")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
