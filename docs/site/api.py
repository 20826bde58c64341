"""The reference, under the names that users type, and the links between it and the guide."""

import inspect
import re
import textwrap
from functools import cache
from importlib import import_module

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
    "data": "from_events from_matrix to_zarr open_counts gaps_as",
    "choosing": "fit compare PRGDS",
    "results": "summary top align pool open_posterior diagnostics Diagnostics to_arviz allocate "
    "episodes prgds.contributions prgds.transitions anomalies transform explore save plot",
    "claims": "prgds.effects",
    "forecasts": "forecast quantiles predict rate score holdout backtest prgds.multipliers",
    "models": "PRGDS PGDS GPDPFA BPTF simulate",
}
METHODS = {  # the modules whose docstrings describe each, and the names that it bears on
    "The schedule": ("_engine.planning.schedule", "fit"),
    "The warm-up": ("samplers._warm_up", "fit"),
    "Planning for a time limit": ("_engine.planning.planner", "fit"),
    "Finding a rhythm": ("_engine.planning.rhythms", "fit"),
    "Placing steps in a season": ("_time.seasons", "PRGDS"),
    "Checking time labels": ("_time.checks", "gaps_as"),
    "Checking a table": ("_events.signs", "from_events from_matrix"),
    "What a mask costs": ("_counts.masks", "fit"),
    "Values that netCDF marks as missing": ("_counts.missing", "fit"),
    "Cells that a fit sets aside": ("_engine.planning.gross_cells _engine.planning.self_pairs", ""),
    "Rules for an exposure": ("_terms.exposure", "forecast transform"),
    "Rules for covariates": ("_terms.covariates", "prgds.multipliers"),
    "What an update inherits": ("_engine.earlier.inherited", "fit"),
    "New steps and labels": ("_engine.earlier.transform", "transform"),
    "Matching components": ("_queries.summaries.components", "align pool diagnostics"),
    "Weight and lift": ("_queries.summaries.labels", "summary prgds.top"),
    "The limits of the diagnostics": ("_queries.summaries.advice", "diagnostics Diagnostics"),
    "Flows": ("_queries.summaries.flows _queries.summaries.leads", "prgds.transitions"),
    "Effects": ("_queries.effects _queries.effects.over_time", "prgds.effects"),
    "Anomalies": ("_queries.prediction.anomalies", "anomalies"),
    "Scores": ("_queries.prediction.score _queries.prediction.baseline", "score"),
    "Forecasts with history": ("_queries.prediction.history", "forecast"),
    "The baselines of a backtest": ("_studies.baselines", "backtest"),
    "The size of the page": ("_queries.explore", "explore"),
    "Converting labels": ("_labels", "to_zarr"),
    "Why a killed fit leaves a valid store": ("_posterior.storage.store", "open_posterior"),
}
FIT_SECTIONS = {  # the arguments of `fit`, by the section of the guide that has them
    "choosing.md#what-to-change": "K model chains burn_in samples thin seed",
    "choosing.md#documents": "documents",
    "data.md#from-an-array": "time_dim",
    "data.md#missing-values": "observed heldout nan as_given",
    "forecasts.md#exposure": "exposure",
    "forecasts.md#covariates": "covariates",
    "claims.md#topics-that-you-have-in-mind": "anchors",
    "results.md#new-data": "init",
    "scale.md#a-fit-within-a-time": "time_limit",
    "scale.md#stores-and-resuming": "store resume overwrite",
    "scale.md#memory-and-threads": "scheduler memory_limit scratch_dir progress",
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


def label(title):
    return "method-" + nodes.make_id(title)


def is_among(path, names):
    return any(path.endswith(f".{name}") for name in names.split())


def with_links_to_the_guide(docstring):
    """End the description of each of `fit`'s arguments with a link to its section."""
    sections = {name: at for at, names in FIT_SECTIONS.items() for name in names.split()}

    def linked(found):
        page, _, section = sections[found[1]].partition(".md#")
        title = section.replace("-", " ").capitalize()
        return f"{found[0]}    See :ref:`{title} <docs/{page}:{title}>`.\n"

    before, parameters, after = re.split(r"(?<=-----\n)|(?=\nReturns\n)", docstring, maxsplit=2)
    return before + re.sub(r"(?m)^(\w+).*\n(    .*\n)+", linked, parameters) + after


def entry(path, thing, config):
    kind = "class" if inspect.isclass(thing) else "function" if callable(thing) else "attribute"
    shown = arguments(thing) if callable(thing) and thing is not xprgds.Diagnostics else ""
    docstring, (prefix, _, name) = inspect.getdoc(thing), path.rpartition(".")
    if name == "fit":
        docstring = with_links_to_the_guide(docstring)
    text, is_picture = str(NumpyDocstring(docstring, config)), prefix.endswith(".plot")
    if is_picture:
        about = docstring.splitlines()[0].partition(" Returns")[0].replace("`", "")
        text += "\n\nOn other data, it looks like this:"
        text += f"\n\n.. image:: pictures/{name}.png\n   :alt: {about}"
    links = [f":doc:`{page}`" for page, x in GUIDES.items() if is_among(path, x)]
    links += [f":ref:`{x} <{label(x)}>`" for x, (_, on) in METHODS.items() if is_among(path, on)]
    text += f"\n\nSee {' · '.join(links)}" * bool(links)
    return f".. py:{kind}:: {path}{shown}\n\n{textwrap.indent(text, '   ')}\n"


def write_reference(app, page, source):
    if page != PAGE:
        return
    lines = [re.sub(r"<!-- not on the site -->.*", "", source[0], flags=re.DOTALL)]
    for title, (prefix, owner) in SECTIONS.items():
        about = "" if owner is xprgds else inspect.getdoc(owner).split("\n\nExamples")[0]
        parts = [entry(path, x, app.config) for path, x in members(prefix, owner).items()]
        lines += [f"## {title}", "", "```{eval-rst}", about, "", *parts, "```", ""]
    lines += ["## Methods", ""]
    for title, (modules, _) in METHODS.items():
        texts = (import_module(f"xprgds.{name}").__doc__ for name in modules.split())
        lines += [f"({label(title)})=", f"### {title}", "", "```{eval-rst}"]
        lines += ["\n\n".join(texts), "```", ""]
    source[0] = "\n".join(lines)


def target_of(code):
    """For code such as `summary()` or `plot.trace`."""
    name = re.fullmatch(r"([\w.]+)(\(.*\))?", code)
    paths = [path for section in SECTIONS.values() for path in members(*section)]
    found = [path for path in paths if name and f".{path}".endswith(f".{name[1]}")]
    found.sort(key=lambda path: ".plot." in path)
    return found[0] if found and (name[2] or ".plot." not in found[0] or "." in code) else None


def names_a_call(node, page):
    """A bare word in a table's first column is a column or a variable, whatever it is called.

    The reference has many such words, so there a name must be called, or follow "as for".
    """
    if page == PAGE:
        before = node.previous_sibling()
        is_cited = before is not None and re.search(r"\b[Aa]s\s(for|in|from)\s$", before.astext())
        return is_cited or node.astext().endswith("()")
    holder = node.parent.parent
    return "(" in node.astext() or not (
        isinstance(holder, nodes.entry) and holder.parent[0] is holder
    )


def link_names(app, tree):
    for node in list(tree.findall(nodes.literal)):
        is_linked = isinstance(node.parent, nodes.Referential | addnodes.pending_xref | nodes.title)
        target = not is_linked and names_a_call(node, app.env.docname) and target_of(node.astext())
        if target:
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            node.parent.replace(node, link)
            link += node


def setup(app):
    app.connect("source-read", write_reference)
    app.connect("doctree-read", link_names)
