"""Build JupyterLite, with the book's notebooks in it and epilib loaded as the kernel starts."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from packaging.utils import canonicalize_name
from sphinx.errors import ExtensionError

from . import notebooks, wheels

PYODIDE_VERSION = "0.27.7"
CDN = f"https://cdn.jsdelivr.net/pyodide/v{PYODIDE_VERSION}/full/"

_KERNEL = "@jupyterlite/pyodide-kernel-extension"
_KERNEL_NEEDS = ["micropip", "ssl", "sqlite3", "jedi", "ipython"]
_RUNTIME = [
    "pyodide.js",
    "pyodide.asm.js",
    "pyodide.asm.wasm",
    "python_stdlib.zip",
    "pyodide-lock.json",
]
_SCRIPTS = ["startup.js", "uploads.js"]
# Pyodide resolves addresses from the kernel's script, in extensions/@jupyterlite/NAME/static.
_WHEELS_FROM_KERNEL = "../../../../wheels"


def build(downloads: Path, target: Path, pyodide: Path | None = None) -> None:
    """Write `target` afresh. Pyodide is copied from the folder `pyodide`, or comes from its CDN."""
    bundled = pyodide_files(pyodide) if pyodide else []
    files = notebooks.for_the_browser(downloads)
    code = "\n".join(cell.source for notebook in files.values() for cell in notebook.cells)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        for path, notebook in files.items():
            (source / "files" / path).parent.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, source / "files" / path)
        packed = wheels.write_all(source / "wheels", code)
        settings = _settings(packed, "./pyodide/" if pyodide else CDN)
        (source / "jupyter-lite.json").write_text(json.dumps(settings), "utf-8")
        _run_jupyterlite(source, target)
        shutil.move(source / "wheels", target / "wheels")
    _add_our_scripts(target, "" if pyodide else f"{CDN}pyodide.js")
    for file in bundled:
        (target / "pyodide").mkdir(exist_ok=True)
        shutil.copyfile(file, target / "pyodide" / file.name)


def pyodide_files(folder: Path) -> list[Path]:
    """The part of a Pyodide distribution that the notebooks load. A full one is far larger."""
    advice = f"PYODIDE must name a folder with Pyodide {PYODIDE_VERSION} and its packages."
    try:
        lock = json.loads((folder / "pyodide-lock.json").read_text("utf-8"))
        version, packages = lock["info"]["version"], lock["packages"]
    except (OSError, ValueError, LookupError):
        raise ExtensionError(f"{folder} has no readable pyodide-lock.json. {advice}") from None
    if version != PYODIDE_VERSION:
        raise ExtensionError(f"{folder} holds Pyodide {version}. {advice}")
    files = [folder / name for name in _RUNTIME]
    needed = [*wheels.FROM_PYODIDE, *_KERNEL_NEEDS]
    for name in needed:  # which grows by each package's own dependencies
        package = packages.get(canonicalize_name(name), {"file_name": name, "depends": []})
        files.append(folder / package["file_name"])
        needed += [other for other in package["depends"] if other not in needed]
    if missing := [file.name for file in files if not file.is_file()]:
        raise ExtensionError(f"{folder} lacks {', '.join(missing)}. {advice}")
    return files


def _settings(packed: list[Path], pyodide_address: str) -> dict[str, Any]:
    own = [f"{_WHEELS_FROM_KERNEL}/{wheel.name}" for wheel in packed]
    kernel = {
        "pyodideUrl": f"{pyodide_address}pyodide.js",
        "disablePyPIFallback": True,
        # Loaded before any cell runs, so that a new notebook needs no %pip line.
        "loadPyodideOptions": {"packages": [*wheels.FROM_PYODIDE, *own]},
    }
    return {
        "jupyter-lite-schema-version": 0,
        "jupyter-config-data": {
            "exposeAppInBrowser": True,  # for uploads.js, and for the tests
            "litePluginSettings": {f"{_KERNEL}:kernel": kernel},
        },
    }


def _run_jupyterlite(source: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    options = {
        "apps": ["lab"],
        "output_dir": str(target.resolve()),
        "no_sourcemaps": True,
        "no_unused_shared_packages": True,
        # Only the kernel: JupyterLab's other extensions in this environment need a server.
        "ignore_sys_prefix": True,
        "federated_extensions": [str(Path(sys.prefix, "share/jupyter/labextensions", _KERNEL))],
    }
    configuration = json.dumps({"LiteBuildConfig": options})
    (source / "jupyter_lite_config.json").write_text(configuration, "utf-8")
    command = [sys.executable, "-m", "jupyterlite_core", "build"]
    done = subprocess.run(command, cwd=source, capture_output=True, text=True)
    if done.returncode:
        raise ExtensionError(f"JupyterLite could not be built.\n{done.stdout}{done.stderr}")


def _add_our_scripts(target: Path, pyodide_address: str) -> None:
    code = "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _SCRIPTS)
    script = f'<script data-pyodide="{pyodide_address}">{code}</script>'
    for page in (target / "index.html", target / "lab" / "index.html"):
        page.write_text(page.read_text("utf-8").replace("</html>", f"{script}</html>"), "utf-8")
