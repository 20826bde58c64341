"""Draw the pictures of docs/pictures.md, each by the call that stands above it there."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGE = (DOCS / "pictures.md").read_text(encoding="utf-8")

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    for call, name in re.findall(r"^`(plot\.(\w+)\(.*?\))` ", PAGE, re.MULTILINE):
        eval(call, names).figure.savefig(f"{name}.png", dpi=90)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1050, "height": 700})
        page.goto(f"{Path('components.html').resolve().as_uri()}#search=MIA")
        page.screenshot(path="explore.png")
    for path in Path().glob("*.png"):  # with a palette, they take a third of the room
        Image.open(path).convert("RGB").quantize().save(
            DOCS / "pictures" / path.name, optimize=True
        )
