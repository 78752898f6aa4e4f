"""Run a page's code cells and the expressions in its prose, and record what each one gave."""

import json
import re
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from myst_nb.core.execute import NotebookClientInline
from nbformat import NotebookNode

from ..downloads import as_text, sbml_of
from ..pages import EVAL_ROLE

_SBML = re.compile(r"(?m)^(?:`{3,}|:{3,})\{sbml\} *(\S+)")
_WATCHER = Path(__file__).with_name("watcher.py").read_text("utf-8")


class Step(NamedTuple):
    """One thing that the kernel is asked to do."""

    source: str
    cell: int | None = None  # None for an expression in the prose


@dataclass
class Recording:
    results: list[NotebookNode]  # for each step, its `outputs` and `execution_count`
    metadata: dict[str, Any]  # what the kernel adds to the notebook's
    execution: dict[str, Any]  # MyST-NB's summary, with the run time


def steps_of(notebook: NotebookNode) -> list[Step]:
    """What the page will ask of its kernel, in order."""
    steps = []
    for index, cell in enumerate(notebook.cells):
        if cell.cell_type == "code":
            steps.append(Step(cell.source, index))
            prose = cell.metadata.get("mystnb", {}).get("figure", {}).get("caption", "")
        else:
            prose = cell.source
        expressions = [*EVAL_ROLE.findall(prose), *map(sbml_of, _SBML.findall(prose))]
        steps += [Step(as_text(expression.replace("\n", " "))) for expression in expressions]
    return steps


def record(
    kernel: NotebookClientInline, stop: threading.Event
) -> tuple[Recording, list[str] | None]:
    """Run the kernel's notebook, and list the files that it read, if they are all known."""
    if stop.is_set():
        raise CancelledError
    notebook, results = kernel.notebook, []
    with kernel:
        kernel.eval_variable(f"_watcher = {{}}; exec({_WATCHER!r}, _watcher); _watcher['watch']()")
        for step in steps_of(notebook):
            if stop.is_set():
                raise CancelledError
            if step.cell is None:
                count, outputs = None, kernel.eval_variable(step.source)
            else:
                count, outputs = kernel.code_cell_outputs(step.cell)
            results.append(NotebookNode(execution_count=count, outputs=outputs))
        kernel.finalise_client()
        report = kernel.eval_variable("_watcher['report']()")
    added = {key: notebook.metadata.get(key) for key in ("language_info", "widgets")}
    metadata = {key: value for key, value in added.items() if value}
    return Recording(results, metadata, dict(kernel.exec_metadata or {})), _files_in(report)


def _files_in(report: list[NotebookNode]) -> list[str] | None:
    try:
        return json.loads(report[0].text)
    except (LookupError, AttributeError, ValueError):  # the kernel is not Python, or was reset
        return None
