"""Sphinx's settings. The source is the whole repository, so that pages can link to results/."""

import sdmc

project, release = "sdmc", sdmc.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
]
root_doc = "docs/index"
include_patterns = ["docs/**", "experiments/*/README.md", "results/README.md", "results/*/table.md"]
exclude_patterns = ["docs/templates"]
templates_path = ["templates"]
suppress_warnings = ["toc.not_included"]  # the results are reached by links, and not by the menu

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False

html_theme, html_title = "furo", "sdmc"
html_show_copyright = html_copy_source = False
