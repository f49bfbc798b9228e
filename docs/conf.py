"""Sphinx's settings: ``sphinx-build -W docs build/manual``."""

import quantal

project, release = "Quantal", quantal.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "Quantal", False
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
toc_object_entries_show_parents = "hide"
