"""A pytest plugin that sets nbval up from any folder, and keeps its failures short."""

import difflib
import json
import textwrap
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest
from nbval.plugin import IPyNbCell, NbCellError

_SANITISERS = Path(__file__).resolve().parent.parent / "tests" / "nbval.cfg"
_HAS_RAISED = pytest.StashKey[bool]()
_MOST_LINES = 16  # of one cell's difference
_WIDTH = 100  # longer lines are wrapped, so that only the part that changed is shown


def pytest_configure(config: pytest.Config) -> None:
    # As an option in pyproject.toml, this path would count from the working directory.
    if config.option.nbval_sanitize_with is None:
        config.option.nbval_sanitize_with = str(_SANITISERS)


def pytest_runtest_setup(item: pytest.Item) -> None:
    """After an error, later cells would fail only for want of what that cell should have made."""
    if isinstance(item, IPyNbCell) and item.parent.stash.get(_HAS_RAISED, False):
        pytest.skip("An earlier cell of this notebook raised an error.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: Any, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
    report = yield
    if call.excinfo is None or not isinstance(call.excinfo.value, NbCellError):
        return report
    where = f"In {item.path.stem}, the cell that begins: {item.cell.source.splitlines()[0]}"
    errors = [output for output in item.test_outputs or [] if output.output_type == "error"]
    if errors:
        item.parent.stash[_HAS_RAISED] = True
        if errors[0].ename == "ClaimError":  # its message says all; other errors need a traceback
            report.longrepr = f"ClaimError: {errors[0].evalue}\n{where}"
    elif str(call.excinfo.value) == "Cell outputs differ":
        advice = "If the change is meant, run `make snapshots`."
        heading = "The output has changed (- snapshot, + now)."
        report.longrepr = "\n".join([heading, where, *_difference(item), advice])
    return report


def _difference(cell: IPyNbCell) -> list[str]:
    before, after = _lines(cell, cell.cell.outputs), _lines(cell, cell.test_outputs)
    changes = list(difflib.unified_diff(before, after, n=0))[2:]  # without the two file names
    lines = [line for line in changes if not line.startswith("@@")]
    if len(lines) > _MOST_LINES:
        return [*lines[:_MOST_LINES], f"... and {len(lines) - _MOST_LINES} more lines"]
    return lines


def _lines(cell: IPyNbCell, outputs: list[Any]) -> list[str]:
    """All that nbval compares, as lines of text. HTML comes last, being the hardest to read."""
    lines = []
    for output in outputs:
        data = output.get("data") or {"text/plain": output.get("text", "")}
        for kind in sorted(data, key=lambda kind: (kind == "text/html", kind)):
            if kind not in cell.parent.skip_compare:
                value = data[kind]
                if not isinstance(value, str):
                    value = json.dumps(value, indent=0, sort_keys=True, ensure_ascii=False)
                for line in cell.sanitize(value).splitlines():
                    lines += textwrap.wrap(line, _WIDTH, drop_whitespace=False)
    return lines
