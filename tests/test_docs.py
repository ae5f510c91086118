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
