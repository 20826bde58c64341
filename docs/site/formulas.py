"""Formulas as MathML, which browsers typeset with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert


def mathml(latex, display):
    r"""latex2mathml leaves no room around \sim, or after \ln."""
    found = convert(latex.replace(r"\ln ", r"\ln\, "), display=display)
    return found.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")


def inline(writer, node):
    writer.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def block(writer, node):
    """Parts that a wide space divides go on separate lines where the page is narrow."""
    parts = (mathml(part, "block") for part in node.astext().split(r"\qquad"))
    writer.body.append(f'<div class="formula">{"".join(parts)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
