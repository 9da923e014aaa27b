"""Sphinx's settings. The source folder is the project's root, so links work in a checkout too."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import sphpipe
from sphpipe.options import GROUPS

project = html_title = "sphpipe"
release = sphpipe.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "docs.tools.extension"]

root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "workflows/README.md"]
exclude_patterns = [".*", "build", "*.zarr"]
myst_heading_anchors = 4
myst_enable_extensions = ["deflist"]
smartquotes_action = "D"  # Dashes only: a quoted value in a docstring is there to be copied.

nitpicky = True
default_role = "py:obj"
# In a docstring, single backticks also mark arguments, which have no entry to link to.
nitpick_ignore_regex = [("py:obj", ".*")]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [(title, "params_style") for title in ["Attributes", *GROUPS]]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["tools/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
