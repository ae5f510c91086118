"""Sphinx's settings. The pages load nothing from the network: formulas are drawn as SVG here."""

import html
import re
from typing import Any

import ziamath
from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import relbench
from relbench.core._old_spellings import ARGUMENTS, OldAttribute, OldMethod

project = "relbench"
release = relbench.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]

html_theme = "furo"
html_title = "relbench"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "svg"
html_static_path = ["static"]
html_css_files = ["manual.css"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"  # the stored outputs are shown, and nbval keeps them true

autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
numpydoc_show_class_members = False
default_role = "code"
toc_object_entries_show_parents = "hide"


def formula(tex: str, *, inline: bool) -> str:
    """A formula as an image."""
    ziamath.config.precision = 2
    ziamath.config.svg2 = False  # shared glyphs would clash between the formulas of one page
    drawn = ziamath.Latex(tex.strip(), size=17, inline=inline, color="currentColor")
    style = f"vertical-align: {drawn.getyofst() - 1:.1f}px" if inline else ""
    label = f'class="formula" role="img" aria-label="{html.escape(tex)}" style="{style}"'
    return drawn.svg().replace("<svg ", f"<svg {label} ", 1)


def visit_inline_formula(writer: Any, node: nodes.math) -> None:
    writer.body.append(formula(node.astext(), inline=True))
    raise nodes.SkipNode


def visit_displayed_formula(writer: Any, node: nodes.math_block) -> None:
    tex = node.astext().replace(r"\displaystyle", "")
    writer.body.append(f'<div class="displayed">{formula(tex, inline=False)}</div>')
    raise nodes.SkipNode


def skip_old_attributes(app: Sphinx, what: str, name: str, thing: Any, *rest: Any) -> bool | None:
    return True if isinstance(thing, OldAttribute | OldMethod) else None


def tidy_signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str, returns: str
) -> tuple[str, str]:
    """Leave out old keywords, and the constructor of a class that only the package makes."""
    if signature and what == "class" and "Parameters\n" not in (thing.__doc__ or ""):
        return "", returns
    for old in ARGUMENTS.get(name.removeprefix("relbench."), ()):
        signature = re.sub(rf", {old}=[^,)]*", "", signature)
    return signature, returns


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("svg", (visit_inline_formula, None), (visit_displayed_formula, None))
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", skip_old_attributes)
    app.connect("autodoc-process-signature", tidy_signature)
