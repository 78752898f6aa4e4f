"""A reader's environment lacks the developers' packages. Their tests skip there, but not in CI."""

import os
import re
import subprocess
import sys

import pytest

from tools.pages import ROOT

MISSING = "raise ModuleNotFoundError(name={!r})"


def pins(file):
    return set(re.findall(r"(?m)^([\w-]+)==(\S+)", (ROOT / file).read_text("utf-8")))


def test_the_readers_list_is_light_and_the_two_lists_agree():
    readers, developers = pins("requirements.txt"), pins("requirements-dev.txt")
    names = {name for name, _ in readers}
    heavy = {"casadi", "libroadrunner", "playwright", "mypy", "ruff", "hypothesis"}
    assert not heavy & names and heavy <= {name for name, _ in developers}
    assert {pin for pin in developers if pin[0] in names} <= readers, "Run `make lock`."


@pytest.mark.parametrize("text", ["{}", "def test_it():\n    {}"], ids=["at the top", "in a test"])
@pytest.mark.parametrize(
    ("package", "required", "reason"),
    [
        ("casadi", "", "casadi is not installed. It is in requirements-dev.txt."),
        ("casadi", "1", None),
        ("numpy", "", None),
        ("roadrunner", "1", "roadrunner has no wheel for this Python"),
    ],
)
def test_only_a_developers_package_may_be_missing(text, package, required, reason, tmp_path):
    listed = "casadi==1 ; python_version >= '3'\nlibroadrunner==1 ; python_version < '3'\n"
    (tmp_path / "requirements-dev.txt").write_text(listed)
    (tmp_path / "test_a.py").write_text(text.format(MISSING.format(package)))
    env = {"PYTHONPATH": str(ROOT), "REQUIRE_DEV_PACKAGES": required}
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-m", "pytest", "-p", "tools.missing_packages", "-rs"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True
    )
    assert reason in done.stdout if reason else "skipped" not in done.stdout
    assert bool(re.search(r"1 (failed|error)", done.stdout)) == (reason is None)
