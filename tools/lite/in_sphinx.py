"""Build JupyterLite on another core while Sphinx writes the pages."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

from . import FOLDER, site


class _Build:
    def __init__(self) -> None:
        folder = os.environ.get("PYODIDE")  # from `make book PYODIDE=folder`
        self.pyodide = Path(folder).expanduser() if folder else None
        self.job: Future[None] | None = None

    def check(self, app: Sphinx) -> None:
        """A mistyped folder should stop the build before the chapters run."""
        if app.config.run_in_browser and self.pyodide:
            try:
                site.pyodide_files(self.pyodide)
            except ExtensionError as error:  # Sphinx's tracebacks would bury the message
                raise SystemExit(str(error)) from None

    def start(self, app: Sphinx, env: Any) -> None:
        if app.config.run_in_browser and app.builder.format == "html":
            folders = Path(app.outdir, "notebooks"), Path(app.outdir, FOLDER)
            self.job = ThreadPoolExecutor(1).submit(site.build, *folders, self.pyodide)

    def wait(self, app: Sphinx, error: Exception | None) -> None:
        if self.job and error is None:
            self.job.result()


def setup(app: Sphinx) -> None:
    build = _Build()
    app.add_config_value("run_in_browser", False, "env")
    app.add_js_file("in-browser.js")
    app.connect("builder-inited", build.check)
    app.connect("env-updated", build.start)  # every notebook has been written by then
    app.connect("build-finished", build.wait, priority=400)  # claims.json marks a finished build
