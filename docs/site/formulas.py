"""Formulas as MathML, which browsers typeset with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert


def inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block(writer, node):
    """Parts that a wide space divides go on separate lines where the page is narrow."""
    parts = (convert(part, display="block") for part in node.astext().split(r"\qquad"))
    writer.body.append(f'<div class="formula">{"".join(parts)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
