"""Sphinx's settings for the manual. `make docs` builds it into out/manual."""

import sys
from pathlib import Path

import seekblocks

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project = "seekblocks"
release = seekblocks.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "mathml",
    "navigation",
    "reference",
]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
smartquotes_action = "De"

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # Arguments that share a description stay in one entry.
python_maximum_signature_line_length = 200
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "seekblocks"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"
