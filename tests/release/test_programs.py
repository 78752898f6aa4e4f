"""A program written against a release keeps working."""

import importlib
import json
import shutil
import subprocess
from pathlib import Path

import pytest

import epilib as ep
from epilib.old_paths import MOVED
from tools.pages import ROOT

from .record import NO_DEFAULT, interface, resolve

RELEASED = json.loads((Path(__file__).parent / "v1" / "api.json").read_text("utf-8"))


def check_arguments(released, today):
    """Every call that was valid still is, and means the same."""
    by_position = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    assert today[: len(by_position)] == by_position
    assert [argument for argument in released if argument not in today] == []
    added = [argument for argument in today if argument not in released]
    assert [name for name, _, default in added if default == NO_DEFAULT] == []


def test_no_public_name_is_withdrawn():
    assert set(RELEASED["all"]) <= set(ep.__all__)


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_a_module_can_be_imported_and_reached_as_an_attribute(path):
    assert importlib.import_module(path) is resolve(path)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_keeps_its_path_its_arguments_and_its_members(path):
    thing = resolve(path)
    assert thing is getattr(ep, thing.__name__, thing), "It must be the very same object."
    released, today = RELEASED["names"][path], interface(thing)
    assert set(released.get("bases", [])) <= set(today.get("bases", []))
    check_arguments(released.get("arguments", []), today.get("arguments", []))
    for name, arguments in released.get("members", {}).items():
        assert name in today["members"]
        if arguments is None:
            assert today["members"][name] is None, f"{name} was a property."
        else:
            check_arguments(arguments, today["members"][name])


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_each_row_of_the_table_of_old_paths_leads_somewhere(old, new):
    if "." in old:
        assert resolve(f"epilib.{old}") is resolve(f"epilib.{new}")
    else:
        names = {}
        exec(f"from epilib.{old} import *", names)
        del names["__builtins__"]
        today = importlib.import_module(f"epilib.{new}")
        assert names and all(getattr(today, name) is thing for name, thing in names.items())


def dry_run(*words):
    if not shutil.which("make"):
        pytest.skip("make is not installed.")
    command = ["make", "--dry-run", "--always-make", *words]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


RECIPES = {
    "book": "jupyter-book build",
    "test": "pytest",
    "lint": "ruff check",
    "snapshots": "-m tools.snapshots",
    "lab": "-m tools.lab",
    "pdf": "-m tools.pdf",
    "bench": "-m benchmarks",
    "lock": "-o requirements.txt",
    "clean": "rm -rf _build",
}


@pytest.mark.parametrize("target", RELEASED["make targets"])
def test_a_make_target_keeps_its_job(target):
    assert RECIPES[target] in dry_run(target)


def test_make_keeps_its_variables():
    commands = dry_run("snapshots", "PAGES=book/mine.md", "PYTHON=my-python")
    assert "tools.snapshots book/mine.md" in commands and "my-python -m venv" in commands
