"""The package's shape: what is public, and what may be imported from where."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import relbench

ROOT = Path(relbench.__file__).parent
PACKAGES = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))


@pytest.mark.parametrize("package", PACKAGES)
def test_modules_are_private_and_only_the_core_lends_them(package):
    for path in (ROOT / package).glob("*.py"):
        assert path.name.startswith("_")
        text = path.read_text(encoding="utf-8")
        lenders = re.findall(r"(?:from|import) relbench\.(\w+)(?:\._| import _)", text)
        assert set(lenders) <= {package, "core"}, path.name


@pytest.mark.parametrize("module", ["relbench", *(f"relbench.{name}" for name in PACKAGES)])
def test_every_public_name_exists_and_is_documented(module):
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in import_module(module).__all__:
        assert getattr(import_module(module), name).__doc__
        assert re.search(rf"`{name}\b", manual), name


def test_the_command_starts_without_the_scientific_libraries():
    code = "import sys, relbench.workbench._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "papermill"}.intersection(loaded)
