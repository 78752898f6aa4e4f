"""A row in the table of old paths is all that a moved module needs."""

import importlib
import shutil
import subprocess
import sys

import pytest

from epilib.old_paths import MOVED, MOVED_NAMES
from tools.pages import ROOT

from .record import resolve

ROWS = """
MOVED["threshold.former"] = "threshold.steady_states"
MOVED["gone.deeper.former"] = "threshold.steady_states"
MOVED["gone.deeper"] = "threshold"
MOVED["gone"] = "threshold"
MOVED["moved_twice"] = "threshold.former"
MOVED["threshold.equilibria"] = "threshold.steady_states"
MOVED["model.drawing"] = "model.diagram"
MOVED_NAMES["threshold.former.Rest"] = "threshold.steady_states.Equilibrium"
"""
PROGRAM = """
import pickle, sys

# As in a new program, it is the pickle that first imports epilib.
stored = pickle.loads(b"cepilib.{module}\\n{name}\\n.")

import epilib
from epilib.{module} import *
from epilib.{module} import {name} as imported

assert stored is imported is Equilibrium is epilib.threshold.Equilibrium
assert epilib.gone.deeper.former.Equilibrium is epilib.threshold.former.Rest is stored
assert epilib.threshold.equilibria is epilib.equilibria, "A module has hidden the function."
assert callable(epilib.equilibria) and "matplotlib" not in sys.modules
"""


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_offers_the_names_of_the_new_one(old, new):
    path = ROOT.joinpath("epilib", *old.split("."))
    assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()
    names = {}
    exec(f"from epilib.{old} import *", names)
    del names["__builtins__"]
    today = importlib.import_module(f"epilib.{new}")
    assert names and all(getattr(today, name) is thing for name, thing in names.items())


@pytest.mark.parametrize(("old", "new"), MOVED_NAMES.items())
def test_a_moved_name_is_the_same_object(old, new):
    assert resolve(f"epilib.{old}") is resolve(f"epilib.{new}")


@pytest.mark.parametrize(
    ("module", "name"),
    [("threshold.former", "Rest"), ("gone.deeper.former", "Equilibrium"), ("moved_twice", "Rest")],
)
def test_a_module_inside_a_folder_is_forwarded(module, name, tmp_path):
    table = shutil.copytree(ROOT / "epilib", tmp_path / "epilib") / "old_paths.py"
    table.write_text(table.read_text("utf-8") + ROWS, "utf-8")
    program = PROGRAM.format(module=module, name=name)
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
