"""Run notebooks, and write their outputs into them, with pictures small enough to commit."""

import sys

import nbformat
from nbclient import NotebookClient

SMALL = "--InlineBackend.print_figure_kwargs={'dpi': 80, 'bbox_inches': 'tight'}"

for path in sys.argv[1:]:
    notebook = nbformat.read(path, 4)
    metadata = {"kernelspec": notebook.metadata["kernelspec"], "language_info": {"name": "python"}}
    NotebookClient(notebook, record_timing=False, extra_arguments=[SMALL]).execute()
    notebook.metadata = nbformat.from_dict(metadata)
    nbformat.write(notebook, path)
