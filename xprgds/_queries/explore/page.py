"""The page as one piece of HTML."""

import json
import os
from importlib import resources
from pathlib import Path
from string import Template

from ..._posterior.view import View
from .content import content

_SCRIPTS = "elements", "search", "chart", "detail", "page"  # each uses those before it


class Explorer:
    """What `posterior.prgds.explore()` returns: a page that Jupyter shows, and that can be saved.

    Examples
    --------
    >>> import xprgds
    >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
    >>> posterior.prgds.explore()
    <a page of 5 components; show it in Jupyter, or .save("components.html")>
    """

    def __init__(self, html: str, components: int) -> None:
        self._html, self._components = html, components

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file, replacing any file of that name.

        Parameters
        ----------
        path
            Where to write it.
        """
        Path(path).expanduser().write_text(self._html, encoding="utf-8")

    def __repr__(self) -> str:
        how = 'show it in Jupyter, or .save("components.html")'
        return f"<a page of {self._components} components; {how}>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and names apart from the notebook's, and from other pages.
        # It is one line, since a blank one would end it in a notebook that is exported as Markdown.
        page = self._html.replace("&", "&amp;").replace("'", "&#39;").replace("\n", "&#10;")
        style = "width: 100%; height: 640px; border: 1px solid #888"
        frame = f"title='Components' sandbox='allow-scripts' style='{style}'"
        # Jupyter strips the frame from a notebook that is not trusted.
        note = (
            f"A page of {self._components} components. If it does not show, run the cell again, or "
            'open the file from <code>.save("components.html")</code>.'
        )
        return f"<div><iframe {frame} srcdoc='{page}'></iframe><p><small>{note}</small></p></div>"


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def explore(view: View, chain: int | None, counts: object) -> Explorer:
    shown = content(view, chain, counts)
    data = json.dumps(shown, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    parts = {
        "style": _asset("page.css"),
        "script": "".join(_asset(f"{name}.js") for name in _SCRIPTS),
    }
    # Without "<", no label can end the script that holds it.
    html = Template(_asset("page.html")).substitute(parts, data=data.replace("<", r"\u003c"))
    return Explorer(html, len(shown["components"]))
