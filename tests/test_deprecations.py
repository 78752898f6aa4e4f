"""A deprecated call in our own code fails the tests, wherever they run that code."""

import subprocess
import sys

import nbformat
import pytest

from tools.pages import ROOT

from .small_books import BUILD

# A library blames its caller, who is here made to look like a part of the named module.
CALL = """import warnings
def old():
    warnings.warn("It will go.", {kind}, stacklevel=2)
exec("old()", {{"__name__": "{module}", "old": old}})"""


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
@pytest.mark.parametrize("module", ["epilib", "epilib.cases.dates", "tools.pdf", __name__])
def test_our_own_use_is_an_error(module, kind):
    with pytest.raises(kind, match="It will go"):
        exec(CALL.format(kind=kind.__name__, module=module), {})


def test_it_is_an_error_in_a_notebook_but_another_packages_use_is_not(tmp_path):
    calls = [CALL.format(kind="DeprecationWarning", module=m) for m in ("toolshed", "epilib.plots")]
    cells = [nbformat.v4.new_code_cell(call, execution_count=1) for call in calls]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "page.ipynb")
    command = [sys.executable, "-m", "pytest", "-c", "pyproject.toml", "--noconftest", tmp_path]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert "1 failed, 1 passed" in report and "Cell 1" in report and "It will go" in report


def test_it_is_an_error_in_a_build(tmp_path):
    config = "sphinx:\n  local_extensions:\n    extension: .\n"
    (tmp_path / "_config.yml").write_text(config)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: page\n")
    (tmp_path / "page.md").write_text("# Title\n")
    (tmp_path / "extension.py").write_text(CALL.format(kind="DeprecationWarning", module="tools"))
    done = subprocess.run([*BUILD, tmp_path], capture_output=True, text=True)
    assert done.returncode != 0 and "DeprecationWarning: It will go" in done.stderr
