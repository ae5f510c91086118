"""The package's shape: what is public, and what may be imported or touched from where."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import relbench

ROOT = Path(relbench.__file__).parent
PACKAGES = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.rglob("*.py"))
}
# Named tuples spell their public methods with an underscore.
NOT_OURS = {"_asdict", "_fields", "_make", "_replace", "_field_defaults"}


def modules_of(package):
    return {
        name: path
        for name, path in MODULES.items()
        if f"{name}.".startswith(f"relbench.{package}.")
    }


def syntax_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports_of(path):
    """Every module of ours that a file imports, also inside functions or for types alone."""
    for node in syntax_of(path):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names if name.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for name in node.names:
                submodule = f"{node.module}.{name.name}"
                yield submodule if submodule in MODULES else node.module


@pytest.mark.parametrize("package", PACKAGES)
def test_modules_are_private_and_only_the_core_lends_them(package):
    for name, path in modules_of(package).items():
        assert name == f"relbench.{package}" or name.startswith(f"relbench.{package}._")
        text = path.read_text(encoding="utf-8")
        lenders = re.findall(r"(?:from|import) relbench\.(\w+)(?:\._| import _)", text)
        assert set(lenders) <= {package, "core"}, name


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_form_no_circle(package):
    """Circles between packages are the import linter's to find."""
    graph = nx.DiGraph({name: set(imports_of(path)) for name, path in modules_of(package).items()})
    circles = [group for group in nx.strongly_connected_components(graph) if len(group) > 1]
    assert not circles


def names_defined(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in NOT_OURS


@pytest.mark.parametrize("package", PACKAGES)
def test_no_module_reaches_into_the_private_attributes_of_another(package):
    reached = []
    for name, path in modules_of(package).items():
        nodes = syntax_of(path)
        own = set(names_defined(nodes))
        for node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                if ast.unparse(node.value) not in ("self", "cls", "super()"):
                    reached.append(f"{name}:{node.lineno} {ast.unparse(node)}")
            elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
                for item in node.names:
                    if is_private(item.name) and f"{node.module}.{item.name}" not in MODULES:
                        reached.append(f"{name}:{node.lineno} imports {item.name}")
    assert not reached, "\n".join(reached)


def test_the_command_starts_without_the_scientific_libraries():
    code = "import sys, relbench.workbench._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "papermill"}.intersection(loaded)
