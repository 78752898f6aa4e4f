"""A program written against a release keeps working."""

import importlib
import json
import shutil
import subprocess

import pytest
from packaging.version import Version

import epilib as ep
from tools.pages import ROOT

from .record import NO_DEFAULT, RELEASES, interface, resolve

APIS = {folder.name: json.loads((folder / "api.json").read_text("utf-8")) for folder in RELEASES}


def in_any_release(part):
    return sorted({entry for api in APIS.values() for entry in api[part]})


def check_arguments(released, today):
    """Every call that was valid still is, and means the same."""
    by_position = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    assert today[: len(by_position)] == by_position
    assert [argument for argument in released if argument not in today] == []
    added = [argument for argument in today if argument not in released]
    assert [name for name, _, default in added if default == NO_DEFAULT] == []


@pytest.mark.parametrize("release", APIS)
def test_the_version_is_above_that_of_each_release(release):
    released = APIS[release].get("version", "0.1.0")  # the first record does not say
    advice = "Raise __version__ in epilib/__init__.py, or pip will see nothing to upgrade to."
    assert Version(ep.__version__) > Version(released), advice


def test_no_public_name_is_withdrawn():
    assert set(in_any_release("all")) <= set(ep.__all__)


@pytest.mark.parametrize("path", in_any_release("modules"))
def test_a_module_can_be_imported_and_reached_as_an_attribute(path):
    assert importlib.import_module(path) is resolve(path)


@pytest.mark.parametrize(
    ("release", "path"), [(release, path) for release in APIS for path in APIS[release]["names"]]
)
def test_a_name_keeps_its_path_its_arguments_and_its_members(release, path):
    thing = resolve(path)
    assert thing is getattr(ep, thing.__name__, thing), "It must be the very same object."
    released, today = APIS[release]["names"][path], interface(thing)
    assert set(released.get("bases", [])) <= set(today.get("bases", []))
    check_arguments(released.get("arguments", []), today.get("arguments", []))
    for name, arguments in released.get("members", {}).items():
        assert name in today["members"]
        if arguments is None:
            assert today["members"][name] is None, f"{name} was a property."
        else:
            check_arguments(arguments, today["members"][name])


def dry_run(*words):
    if not shutil.which("make"):
        pytest.skip("make is not installed.")
    command = ["make", "--dry-run", "--always-make", *words]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


RECIPES = {
    "book": "jupyter-book build",
    "serve": "-m tools.serve",
    "test": "pytest",
    "test-oldest": ".venv-oldest/bin/pytest",
    "lint": "ruff check",
    "snapshots": "-m tools.snapshots",
    "lab": "-m tools.lab",
    "pdf": "-m tools.pdf",
    "bench": "-m benchmarks",
    "bench-build": "-m benchmarks.build",
    "lock": "-o requirements.txt",
    "clean": "rm -rf _build",
}


@pytest.mark.parametrize("target", in_any_release("make targets"))
def test_a_make_target_keeps_its_job(target):
    assert RECIPES[target] in dry_run(target)


def test_make_keeps_its_variables():
    commands = dry_run("snapshots", "PAGES=book/mine.md", "PYTHON=my-python")
    assert "tools.snapshots book/mine.md" in commands and "my-python -m venv" in commands
    assert "tools.serve 8080" in dry_run("serve", "PORT=8080")
    assert "my-python -m venv .venv-oldest" in dry_run("test-oldest", "PYTHON=my-python")
