"""A link on each notebook's page, to download it."""

import json
from pathlib import Path


def add_download(app, page, source):
    if page.startswith("examples/"):
        notebook = json.loads(source[0])
        link = f"{{download}}`Download this notebook <{Path(page).name}.ipynb>`"
        first = notebook["cells"][0]
        first["source"] = f"{''.join(first['source'])}\n\n{link}"
        source[0] = json.dumps(notebook)


def setup(app):
    app.connect("source-read", add_download)
