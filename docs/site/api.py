"""The reference, under the names that users type, and the links between it and the guide."""

import inspect
import re
import textwrap
from functools import cache

from docutils import nodes
from sphinx import addnodes
from sphinx.ext.napoleon.docstring import NumpyDocstring

import xprgds
from xprgds._queries.explore.page import Explorer
from xprgds._queries.plots.accessor import Plots
from xprgds.accessor import CountsAccessor, PosteriorAccessor

PAGE = "docs/reference"
SECTIONS = {
    "Counts": ("da.prgds", CountsAccessor),
    "Posteriors": ("posterior.prgds", PosteriorAccessor),
    "Pictures": ("posterior.prgds.plot", Plots),
    "The page of components": ("page", Explorer),
    "Functions and models": ("xprgds", xprgds),
    "Data sets": ("xprgds.datasets", xprgds.datasets),
    "Distributions": ("xprgds.distributions", xprgds.distributions),
}
GUIDES = {  # by the last parts of a name
    "data": "from_events from_matrix to_zarr open_counts",
    "choosing": "fit compare PRGDS",
    "results": "summary top align pool open_posterior",
    "diagnostics": "diagnostics Diagnostics to_arviz",
    "findings": "prgds.contributions prgds.transitions anomalies transform",
    "claims": "prgds.effects",
    "pictures": "explore save plot",
    "prediction": "forecast quantiles predict rate score holdout backtest prgds.multipliers",
    "models": "PRGDS PGDS GPDPFA BPTF simulate",
}


@cache
def members(prefix, owner):
    names = getattr(owner, "__all__", None) or vars(owner)
    found = {f"{prefix}.{name}": getattr(owner, name) for name in names if name[0] != "_"}
    return {path: x for path, x in found.items() if not inspect.ismodule(x)}


def arguments(thing):
    """Without types, which name private aliases. The docstrings say what is accepted."""
    if hasattr(thing, "shapes"):  # a SciPy distribution
        return f"({thing.shapes})"
    given = inspect.signature(thing).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in given if x.name != "self"]
    # In full, the model's settings would read as arguments of the function that it is passed to.
    return str(inspect.Signature(plain)).replace(f"={xprgds.PRGDS()!r}", "=PRGDS()")


def entry(path, thing, config):
    kind = "class" if inspect.isclass(thing) else "function" if callable(thing) else "attribute"
    shown = arguments(thing) if callable(thing) and thing is not xprgds.Diagnostics else ""
    ends = [page for page, x in GUIDES.items() for name in x.split() if path.endswith(f".{name}")]
    pages = ", ".join(f":doc:`{page}`" for page in ["pictures"] * (".plot." in path) + ends)
    text = f"{NumpyDocstring(inspect.getdoc(thing), config)}\n\n" + f"See {pages}." * bool(pages)
    return f".. py:{kind}:: {path}{shown}\n\n{textwrap.indent(text, '   ')}\n"


def write_reference(app, page, source):
    if page != PAGE:
        return
    source[0] = re.sub(r"<!-- not on the site -->.*", "", source[0], flags=re.DOTALL)
    for title, (prefix, owner) in SECTIONS.items():
        about = "" if owner is xprgds else inspect.getdoc(owner).split("\n\nExamples")[0]
        parts = [entry(path, x, app.config) for path, x in members(prefix, owner).items()]
        lines = ["", f"## {title}", "", "```{eval-rst}", about, "", *parts, "```", ""]
        source[0] += "\n".join(lines)


def target_of(code, page):
    """For code such as `summary()` or `plot.trace`. On their own page, bare names are pictures."""
    name = re.fullmatch(r"([\w.]+)(\(.*\))?", code)
    paths = [path for section in SECTIONS.values() for path in members(*section)]
    found = [path for path in paths if name and f".{path}".endswith(f".{name[1]}")]
    found.sort(key=lambda path: (".plot." in path) != (page == "docs/pictures"))
    if found and (name[2] or ".plot." not in found[0] or page == "docs/pictures" or "." in code):
        return found[0]
    return None


def link_names(app, tree):
    """A bare word in a table's first column is a column or a variable, whatever it is called."""
    page = app.env.docname
    for node in list(tree.findall(nodes.literal)) if page != PAGE else ():
        holder = node.parent.parent
        is_term = isinstance(holder, nodes.entry) and holder.parent[0] is holder
        is_linked = isinstance(node.parent, nodes.Referential | addnodes.pending_xref | nodes.title)
        if is_linked or (is_term and "(" not in node.astext()):
            continue
        if target := target_of(node.astext(), page):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            node.parent.replace(node, link)
            link += node


def setup(app):
    app.connect("source-read", write_reference)
    app.connect("doctree-read", link_names)
