"""Sphinx's settings, for `make docs`.

The source folder is the repository's root, so a relative link works in the repository and in the
site alike. The pages stay plain Markdown: what only Sphinx understands is added as it reads.
"""

import sys
from pathlib import Path

import xprgds

sys.path.insert(0, str(Path(__file__).with_name("site")))

project = "xprgds"
author = "The xprgds developers"
copyright = f"2026, {author}"
release = xprgds.__version__

extensions = ["myst_nb", "sphinx.ext.autosectionlabel", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += ["api", "formulas", "notebooks"]  # in site/
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs",
    "docs/*.md",
    "examples",
    "examples/*.ipynb",
]

autosectionlabel_prefix_document, autosectionlabel_maxdepth = True, 2
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
smartquotes_action = "De"  # no curly quotes, since docstrings quote code, as in nan="zero"
nb_execution_mode = "off"  # notebooks show their committed outputs, and the tests run them
nb_merge_streams = True
# A widget would load its scripts from the network.
nb_ipywidgets_js = {}
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

default_role = "literal"  # docstrings put code in single backticks
napoleon_custom_sections = [("Attributes", "params_style")]  # several may share a description
napoleon_use_param = False  # which would repeat a description for each name that shares it
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True

html_theme = "furo"
html_title = f"xprgds {release}"
html_copy_source = html_show_sphinx = False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["site/manual.css"], ["manual.css"]

SIDEBAR = {
    "Start": ["Overview and installing <self>", "docs/start", "docs/concepts"],
    "Guide": [
        "docs/data",
        "docs/choosing",
        "docs/results",
        "docs/claims",
        "docs/forecasts",
        "docs/scale",
    ],
    "Notebooks": [
        "examples/texts",
        "examples/state_of_the_union",
        "examples/a_claim_and_its_placebo",
        "examples/flights",
        "examples/seasonal_forecast",
    ],
    "Look up": ["docs/reference", "docs/models", "docs/formats", "docs/papers", "CHANGELOG"],
    "Evidence": ["docs/evidence", "docs/study"],
    "Development": ["CONTRIBUTING"],
}


def add_sidebar(app, page, source):
    for caption, pages in SIDEBAR.items() if page == root_doc else ():
        lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
        source[0] += "\n".join(["", *lines, ""])


def write_index(app, error):
    """A web server looks for index.html."""
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app):
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", write_index)
