"""The files that a reader finds in the browser: the downloads, ready to run, and a blank one."""

from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

_KERNEL = {"name": "python", "display_name": "Python (Pyodide)", "language": "python"}

_WELCOME = """\
> **This notebook runs in your browser.** Choose *Run*, then *Run All Cells*, or run one cell with
> Shift+Enter. The first start takes about a minute. Your edits live only in this browser, so
> download the notebook (*File*, then *Download*) to keep it."""

_CHECKS = """
>
> The notebook checks its results. If you change a number, it may stop with a `ClaimError` or an
> `AssertionError`, which means that a result has changed. To explore without stopping, add a cell
> and change a copy of the model there, with `.with_values(...)`."""

_FIRST_MODEL = '''\
import matplotlib.pyplot as plt
import numpy as np

import epilib as ep

ep.plots.use_style()

model = ep.Model(
    """
    S -> I : beta * S * I / N
    I -> R : gamma * I
    """,
    parameters={"beta": 0.5, "gamma": 0.2, "N": 1000},
    initial={"S": 999, "I": 1, "R": 0},
)
ep.simulate(model, np.arange(81)).plot(xlabel="Day", ylabel="People")
plt.show()'''

_OWN_DATA = """\
To read your own case counts, drag a CSV or Excel file into the list of files on the left, beside
this notebook. Then write `cases = ep.read_cases("cases.csv")`, with the name of your file. The
file stays in your browser. To replicate a paper, start from `template.ipynb`."""


def for_the_browser(downloads: Path) -> dict[Path, nbformat.NotebookNode]:
    """Each notebook by its path. It has no outputs, so all that the reader sees has run there."""
    notebooks = {Path("blank.ipynb"): _blank()}
    for file in sorted(downloads.rglob("*.ipynb")):
        notebook = nbformat.read(file, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.update(outputs=[], execution_count=None)
        notebook.cells.insert(0, new_markdown_cell(_WELCOME + _CHECKS, id="welcome"))
        notebook.metadata.kernelspec = _KERNEL
        notebooks[file.relative_to(downloads)] = notebook
    return notebooks


def _blank() -> nbformat.NotebookNode:
    cells = [
        new_markdown_cell(f"# A model of your own\n\n{_WELCOME}", id="welcome"),
        new_code_cell(_FIRST_MODEL, id="model"),
        new_markdown_cell(_OWN_DATA, id="data"),
        new_code_cell(id="empty"),
    ]
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})
