"""Sphinx's settings. The source is the whole repository, so that pages can link to results/."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import sdmc

project, release = "sdmc", sdmc.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
root_doc = "docs/index"
include_patterns = ["docs/**", "experiments/*/README.md", "results/README.md", "results/*/table.md"]
exclude_patterns = ["docs/templates"]
templates_path = ["docs/templates"]
suppress_warnings = ["toc.not_included"]  # the results are reached by links, and not by the menu

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_custom_sections = [("Attributes", "params_style")]  # an entry may name several
napoleon_use_param = napoleon_use_rtype = False

html_theme, html_title = "furo", "sdmc"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def _write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Browsers typeset MathML themselves, so the site needs no script from the internet."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
