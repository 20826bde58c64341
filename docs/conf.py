"""Sphinx's settings, for `make docs`.

The source folder is the repository's root, so a relative link works in the repository and in the
site alike. The pages stay plain Markdown: what only Sphinx understands is appended as it reads.
"""

import inspect
from pathlib import Path

import xprgds

project = "xprgds"
author = "The xprgds developers"
copyright = f"2026, {author}"
release = xprgds.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs",
    "docs/*.md",
    "examples",
    "examples/*.ipynb",
]

myst_heading_anchors = 3
smartquotes_action = "De"  # no curly quotes, since docstrings quote code, as in nan="zero"
nb_execution_mode = "off"  # notebooks show their committed outputs, and the tests run them
nb_merge_streams = True
# A widget would load its scripts from the network.
nb_ipywidgets_js = {}
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

default_role = "literal"  # docstrings put code in single backticks
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # they name private aliases, and the docstrings say what is accepted
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # several may share a description
napoleon_use_param = False  # which would repeat a description for each name that shares it
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"xprgds {release}"
html_copy_source = False

SIDEBAR = {
    "Guide": [
        "docs/data",
        "docs/choosing",
        "docs/results",
        "docs/findings",
        "docs/claims",
        "docs/pictures",
        "docs/prediction",
        "docs/scale",
    ],
    "Notebooks": ["examples/*"],
    "Look up": ["docs/reference", "docs/models", "docs/formats", "docs/papers"],
    "Evidence": ["docs/placebos", "docs/forecast-scores", "docs/performance", "docs/study"],
    "Development": ["CONTRIBUTING", "docs/architecture"],
}

# Users reach these classes through other objects, so `xprgds.__all__` does not list them.
REACHED_INDIRECTLY = {
    "Counts: `da.prgds`": ("xprgds.accessor", "CountsAccessor"),
    "Posteriors: `posterior.prgds`": ("xprgds.accessor", "PosteriorAccessor"),
    "Pictures: `posterior.prgds.plot`": ("xprgds._posterior.plots.accessor", "Plots"),
    "The page from `explore()`": ("xprgds._posterior.explore.page", "Explorer"),
}


def sidebar():
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join(pages)
        + "\n```\n"
        for caption, pages in SIDEBAR.items()
    )


def section(title, directives):
    return f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"


def entry(module, name):
    thing, path = getattr(module, name), f"{module.__name__}.{name}"
    if inspect.isclass(thing):
        return f".. autoclass:: {path}\n   :members:"
    if inspect.isroutine(thing):
        return f".. autofunction:: {path}"
    return f".. autofunction:: {path}({thing.shapes})"  # a SciPy distribution


def reference():
    public = {name: getattr(xprgds, name) for name in xprgds.__all__ if name != "__version__"}
    text = ""
    for title, (module, name) in REACHED_INDIRECTLY.items():
        # The empty signature and the bare name keep private arguments and paths out of sight.
        directive = f".. autoclass:: {name}()\n   :members:"
        text += section(title, [f".. currentmodule:: {module}", directive])
    for title, belongs in ("Functions", inspect.isroutine), ("Classes", inspect.isclass):
        text += section(title, [entry(xprgds, name) for name in public if belongs(public[name])])
    for module in filter(inspect.ismodule, public.values()):
        entries = [entry(module, name) for name in module.__all__]
        text += section(f"`{module.__name__}`", [f".. automodule:: {module.__name__}", *entries])
    return text


def append_generated_parts(app, page, source):
    if page == root_doc:
        source[0] += sidebar()
    elif page == "docs/reference":
        source[0] += reference()


def shorten_default_model(app, what, name, thing, options, signature, returns):
    """In full, its settings would read as arguments of the function that it is passed to."""
    return signature and (signature.replace(f"={xprgds.PRGDS()!r}", "=PRGDS()"), returns)


def write_index(app, error):
    """A web server looks for index.html."""
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app):
    app.connect("source-read", append_generated_parts)
    app.connect("autodoc-process-signature", shorten_default_model)
    app.connect("build-finished", write_index)
