"""Runs inside a page's kernel, and notes what the page reads besides its own code."""

import json
import os
import sys
from typing import Any

# What comes from another program or machine can change without our seeing it.
_UNSEEN = {"subprocess.Popen", "os.system", "os.forkpty", "os.posix_spawn", "socket.connect"}
_READS = {"open", "os.listdir", "os.scandir", "sqlite3.connect"}

_paths: set[str] = set()
_unseen: set[str] = set()


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _UNSEEN:
        _unseen.add(event)
    elif event in _READS and not isinstance(arguments[0], int):  # an int is a file already open
        only_writes = event == "open" and arguments[2] & os.O_WRONLY
        if not only_writes:
            _paths.add(os.path.abspath(os.fsdecode(arguments[0] or ".")))


def watch() -> None:
    sys.addaudithook(_note)


def report() -> None:
    """Print the files and folders that were read as JSON, or null if they are not all known."""
    modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    sources = {module["__file__"] for module in modules if module.get("__file__")}
    print(json.dumps(None if _unseen else sorted(_paths | sources)))
