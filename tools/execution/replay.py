"""Start the pages before Sphinx reads them, and give MyST-NB their recordings."""

import copy
import logging
import os
import signal
import sys
import threading
from collections import defaultdict, deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import FrameType
from typing import Any

import myst_nb.sphinx_
from myst_nb.core.execute import (
    ExecutionError,
    NotebookClientBase,
    NotebookClientInline,
    create_client,
)
from myst_nb.core.execute.inline import ModifiedNotebookClient
from myst_nb.core.read import MystMetadataParsingError, create_nb_reader
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.util import logging as sphinx_logging

from ..snapshots import what_failed
from . import store
from .recording import Recording, steps_of

_log = sphinx_logging.getLogger(__name__)
_kernel_log = logging.getLogger("pages")  # Sphinx's own would label it with another page


class Replay(NotebookClientBase):
    """Answers MyST-NB from a recording, as the page's kernel would have."""

    def __init__(self, kernel: NotebookClientInline, recording: Recording) -> None:
        super().__init__(kernel.notebook, kernel.path, kernel.nb_config, kernel.logger)
        self.exec_metadata = recording.execution  # type: ignore[assignment]
        self.notebook.metadata.update(recording.metadata)
        self._last_cell = -1
        self._values: dict[tuple[int, str], deque[list[NotebookNode]]] = defaultdict(deque)
        self._live: NotebookClientInline | None = None
        cell_before = -1
        for step, result in zip(steps_of(self.notebook), recording.results, strict=True):
            if step.cell is None:
                self._values[cell_before, step.source].append(result.outputs)
            else:
                self.notebook.cells[step.cell].update(result)
                cell_before = step.cell

    def code_cell_outputs(self, cell_index: int) -> tuple[int | None, list[NotebookNode]]:
        self._last_cell = cell_index
        return super().code_cell_outputs(cell_index)

    def eval_variable(self, name: str) -> list[NotebookNode]:
        if recorded := self._values[self._last_cell, name]:
            return recorded.popleft()
        # MyST has rarer ways to ask for a value, which steps_of does not foresee.
        if self._live is None:
            self._live = _copy_of(self)
            self._live.start_client()
        if self._last_cell >= 0:
            self._live.code_cell_outputs(self._last_cell)
        return self._live.eval_variable(name)

    def close_client(self, *error: Any) -> None:
        if self._live is not None:
            self._live.close_client(*error)


def _kernel_for(env: Any, docname: str) -> NotebookClientInline | None:
    """The kernel that MyST-NB will want for a page, not yet started."""
    path, settings = str(env.doc2path(docname)), env.mystnb_config
    text = Path(path).read_text("utf-8-sig", errors="replace")  # Sphinx will report bad bytes
    if (reader := create_nb_reader(path, env.myst_config, settings, text)) is None:
        return None
    try:
        notebook = reader.read(text)
    except MystMetadataParsingError as error:
        raise SystemExit(what_failed(path, error)) from None
    if settings.metadata_key in notebook.metadata:  # it waits until MyST-NB applies its settings
        return None
    kernel = create_client(notebook, path, settings, _kernel_log)
    return kernel if isinstance(kernel, NotebookClientInline) else None


def _copy_of(client: NotebookClientBase) -> NotebookClientInline:
    notebook = copy.deepcopy(client.notebook)
    return NotebookClientInline(notebook, client.path, client.nb_config, _kernel_log)


def _request(kernel: NotebookClientInline) -> str:
    """All that the page and the book's settings say about what is run, and how."""
    cells = kernel.notebook.cells
    steps = [
        (step.source, None if step.cell is None else cells[step.cell].metadata.get("tags", []))
        for step in steps_of(kernel.notebook)
    ]
    settings = {k: v for k, v in vars(kernel.nb_config).items() if k.startswith("execution_")}
    python = (sys.prefix, sys.version, os.environ.get("PYTHONPATH"))
    return repr((steps, settings, kernel.notebook.metadata.get("kernelspec"), python, kernel.path))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a container may be given only some of them
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Runner:
    """The pages of one build. Each thread only waits for a kernel, which is a process."""

    def __init__(self, app: Sphinx) -> None:
        self.app = app
        self.folder = Path(app.outdir).parent / "recordings"
        self.pool = ThreadPoolExecutor(_cores())
        self.stop = threading.Event()
        self.recordings: dict[str, Future[Recording]] = {}
        self.ran: list[str] = []

    def start_all(self, app: Sphinx, env: Any, docnames: list[str]) -> None:
        # The longest go first, so that no core is left alone with one at the end.
        docnames.sort(key=lambda name: -os.path.getsize(env.doc2path(name)))
        kernels = {docname: _kernel_for(env, docname) for docname in docnames}
        for docname, kernel in kernels.items():
            if kernel:
                self._recording(docname, kernel)
        docnames.sort(key=lambda name: name in self.ran)  # Sphinx reads the others meanwhile

    def create_client(self, *arguments: Any) -> NotebookClientBase:
        """Stands in for MyST-NB's function of this name."""
        kernel = create_client(*arguments)
        if not isinstance(kernel, NotebookClientInline):
            return kernel
        try:
            return Replay(kernel, self._recording(self.app.env.docname, kernel).result())
        except ExecutionError as error:  # Sphinx's tracebacks would bury the cell's own
            self.finish(self.app, error)
            raise SystemExit(what_failed(str(kernel.path), error.__cause__)) from None

    def interrupt(self, number: int, frame: FrameType | None) -> None:
        """Sphinx sends no event on Ctrl+C, and Python would wait for every page."""
        self.stop.set()
        raise KeyboardInterrupt

    def finish(self, app: Sphinx, error: Exception | None) -> None:
        self.stop.set()
        self.pool.shutdown()
        if error is None:
            names = ", ".join(sorted(self.ran)) or "none has changed"
            _log.info(f"Ran {len(self.ran)} of {len(self.recordings)} notebooks: {names}.")

    def _recording(self, docname: str, kernel: NotebookClientInline) -> Future[Recording]:
        # By request and not by name, since the page may be saved again during the build.
        request, file = _request(kernel), self.folder / f"{docname}.json"
        if request in self.recordings:
            return self.recordings[request]
        if kept := store.load(file, request):
            self.recordings[request] = Future()
            self.recordings[request].set_result(kept)
        else:
            self.recordings[request] = self.pool.submit(
                store.record_and_save, file, request, _copy_of(kernel), self.stop
            )
            self.ran.append(docname)
        return self.recordings[request]


def setup(app: Sphinx) -> None:
    os.environ["EPILIB_QUIET"] = "1"
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the cores are taken by other pages
    # Join a cell's printed lines as it runs. MyST-NB's nb_merge_streams joins them only for the
    # page, and leaves them twice over in the notebook that the downloads are made from.
    ModifiedNotebookClient.coalesce_streams = True
    runner = Runner(app)
    myst_nb.sphinx_.create_client = runner.create_client  # type: ignore[assignment]
    signal.signal(signal.SIGINT, runner.interrupt)
    app.connect("env-before-read-docs", runner.start_all)
    app.connect("build-finished", runner.finish)
