"""Keep a recording for as long as nothing that it came from has changed.

It came from the page's code, from epilib and the pins, and from every file that its kernel read,
which includes each module that it imported. When in doubt, a recording is not kept.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path

import nbformat
from myst_nb.core.execute import NotebookClientInline

import epilib

from ..pages import ROOT
from .recording import Recording, record

_INSTALLED = (sys.prefix + os.sep, sys.base_prefix + os.sep)
_NOT_FILES = ("/proc/", "/sys/", "/dev/")


def load(file: Path, request: str) -> Recording | None:
    """The recording in the file, if it answers this request and none of its inputs has changed."""
    try:
        stored = json.loads(file.read_text("utf-8"))
    except (OSError, ValueError):  # never written, or cut short
        return None
    if stored.get("request") != request:
        return None
    if any(_stamps(path) != stamps for path, stamps in stored["inputs"].items()):
        return None
    return Recording(**nbformat.from_dict(stored["recording"]))


def record_and_save(
    file: Path, request: str, kernel: NotebookClientInline, stop: threading.Event
) -> Recording:
    """Run a page. Its recording is kept unless an input is unknown or changed while it ran."""
    started = time.time_ns()
    recording, files_read = record(kernel, stop)
    if files_read is None:
        return recording
    own_folder = os.path.dirname(str(kernel.path))  # compiled code can read a file unseen
    paths = {*filter(_is_an_input, files_read), *_common_inputs(), own_folder}
    inputs = {path: _stamps(path) for path in sorted(paths)}
    if all(changed < started for stamps in inputs.values() for changed, _ in stamps.values()):
        stored = {"request": request, "inputs": inputs, "recording": vars(recording)}
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(stored), "utf-8")
    return recording


def _common_inputs() -> list[str]:
    """A change to any of these runs every page again, even one that does not use it."""
    folders = [path.parent for path in Path(epilib.__file__).parent.rglob("__init__.py")]
    return [str(path) for path in [*folders, Path(__file__).parent, ROOT / "requirements.txt"]]


def _is_an_input(path: str) -> bool:
    # Python lists its folders of packages to find one. Installing another changes no result.
    is_search = path.startswith(_INSTALLED) and os.path.isdir(path)
    return not (is_search or path.startswith(_NOT_FILES) or path.endswith(".pyc"))


def _stamps(path: str) -> dict[str, list[int]]:
    """The time of the last change and the size: of a file, or of each entry of a folder."""
    try:
        if not os.path.isdir(path):
            return {"": _stamp(path)}
        return {
            entry.name: [0, 0] if entry.is_dir() else _stamp(entry.path)
            for entry in os.scandir(path)
            if _may_be_data(entry.name)
        }
    except OSError:
        return {}


def _stamp(path: str) -> list[int]:
    status = os.stat(path)
    # A copied or unpacked file can keep an old mtime, but its ctime moves.
    return [max(status.st_mtime_ns, status.st_ctime_ns), status.st_size]


def _may_be_data(name: str) -> bool:
    """Pages, the bibliography and an editor's copies of them do not feed another page's code."""
    return not (name.startswith(".") or name == "__pycache__" or ".md" in name or ".bib" in name)
