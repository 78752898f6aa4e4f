"""Write the executed notebooks that nbval compares with: python -m tools.snapshots [PAGE...]"""

import os
import re
import sys
import tempfile
from pathlib import Path

import jupytext
import matplotlib.font_manager  # noqa: F401  Builds the font cache, which a cell would announce.
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from .pages import EVAL_ROLE, ROOT, notebook_pages

FOLDER = ROOT / "tests" / "snapshots"


def code_of(page: Path) -> list[str]:
    """A page's code cells, with cells that print the numbers its prose quotes."""
    code = []
    for cell in jupytext.read(page).cells:
        if cell.cell_type == "code":
            code.append(cell.source)
        elif quoted := EVAL_ROLE.findall(cell.source):
            code.append("\n".join(f"print({expression})  # noqa: E501" for expression in quoted))
    return code


def run(notebook: nbformat.NotebookNode) -> None:
    """Execute a notebook in an empty folder. The first error is raised."""
    os.environ["EPILIB_QUIET"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        # Uncoalesced, printed lines are grouped by their timing, and snapshots differ for nothing.
        NotebookClient(
            notebook, timeout=300, record_timing=False, coalesce_streams=True, resources=resources
        ).execute()


def write(page: Path, folder: Path = FOLDER) -> Path:
    """Execute a page and save it without pictures, which differ between platforms."""
    cells = [
        nbformat.v4.new_code_cell(code, id=f"cell-{i}") for i, code in enumerate(code_of(page))
    ]
    notebook = nbformat.v4.new_notebook(cells=cells)
    run(notebook)
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}
    }
    for output in (output for cell in notebook.cells for output in cell.outputs):
        if output.get("name") == "stderr":  # it holds paths, and would fail the build too
            raise ValueError(f"{page.name} gives a warning. Mend or catch it:\n{output.text}")
        data = output.get("data", {})
        data.pop("image/png", None)
        if "text/html" in data:
            data["text/html"] = re.sub(r'base64,[^"]*', "base64,", data["text/html"])
    target = folder / f"{page.stem}.ipynb"
    target.write_text(nbformat.writes(notebook) + "\n", "utf-8", newline="\n")
    return target


def faults(pages: list[Path], folder: Path = FOLDER) -> list[str]:
    """Every reason why nbval could pass without testing what the pages now say."""
    wanted = {folder / f"{page.stem}.ipynb": page for page in pages}
    found = [f"{path.name} has no page" for path in folder.glob("*.ipynb") if path not in wanted]
    for path, page in wanted.items():
        if not path.exists():
            found.append(f"{path.name} is missing")
            continue
        cells = nbformat.read(path, as_version=4).cells
        if [cell.source for cell in cells] != code_of(page):
            found.append(f"{path.name} is stale")
        elif not all(cell.execution_count for cell in cells) or not any(c.outputs for c in cells):
            found.append(f"{path.name} was never executed")
        elif any(re.search(r"#\s*(PYTEST_VALIDATE|NBVAL)_", c.source) or c.metadata for c in cells):
            found.append(f"{path.name} switches nbval off for a cell")
    return found


def what_failed(page: str, error: BaseException | None) -> str:
    """A ClaimError's message says all. Any other error needs its cell and its traceback."""
    if isinstance(error, CellExecutionError) and error.ename == "ClaimError":
        return f"{page}: {error.evalue}"
    return f"{page}: {error}"


if __name__ == "__main__":
    for source in [*map(Path, sys.argv[1:])] or notebook_pages():
        try:
            print("wrote", write(source).relative_to(ROOT))
        except CellExecutionError as error:  # our own traceback would only bury the cell's
            sys.exit(what_failed(source.name, error))
