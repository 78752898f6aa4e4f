"""The scripts in .ci, and the workflow that calls them."""

import os
import re
import shutil
import subprocess

import pytest
import yaml

from tools.lite.site import PYODIDE_VERSION
from tools.pages import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt", reason="The scripts need a POSIX shell.")


def run(*command, cwd=ROOT, check=True, **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith("GIT_")}
    for role in ("AUTHOR", "COMMITTER"):
        env |= {f"GIT_{role}_NAME": "Test", f"GIT_{role}_EMAIL": "test@example.org"}
    options = {"capture_output": True, "text": True, "check": check}
    return subprocess.run(command, cwd=cwd, env=env | variables, **options)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def find_python(tmp_path):
    """The script, on a machine whose Pythons do no more than say their version and path."""
    scripts = {
        "on path/python3": 'echo 3.11.9 "$0"',
        "on path/python3.13": 'echo 3.13.2 "$0"',
        "on path/python3.14": "exit 127",  # as pyenv's shim for a Python that is not active
        "pyenv/versions/a/bin/python3": 'echo 3.13.10 "$0"',
        "pyenv/versions/b/bin/python3": 'echo 3.12.11 "$0"',
    }
    for name, script in scripts.items():
        write(tmp_path / name, f"#!/bin/sh\n{script}\n").chmod(0o755)
    for tool in ("grep", "sort", "tail"):
        write(tmp_path / "on path" / tool, f'#!/bin/sh\n{shutil.which(tool)} "$@"\n').chmod(0o755)
    machine = {"PATH": str(tmp_path / "on path"), "PYENV_ROOT": str(tmp_path / "pyenv")}
    command = [shutil.which("bash"), ".ci/find-python"]
    return lambda *series: run(*command, *series, check=False, **machine)


def test_the_newest_python_is_found_and_so_is_a_given_one(find_python, tmp_path):
    assert find_python().stdout == f"{tmp_path}/pyenv/versions/a/bin/python3\n"
    assert find_python("3.11").stdout == f"{tmp_path}/on path/python3\n"


def test_a_missing_python_is_named(find_python):
    done = find_python("3.14")
    assert done.returncode == 1 and "Found no Python 3.14" in done.stderr


@pytest.fixture
def push(tmp_path):
    """Publish tmp_path/site to a repository on the disk, and list the files on its gh-pages."""
    if not shutil.which("git"):
        pytest.skip("git is not installed.")
    run("git", "init", "--bare", "origin", cwd=tmp_path)
    run("git", "clone", "origin", "clone", cwd=tmp_path)
    write(tmp_path / "site" / "book" / "a.html", "")
    write(tmp_path / "site" / "notebooks" / "a.ipynb", "")

    def publish():
        run("bash", ROOT / ".ci" / "push-notebooks", "../site", cwd=tmp_path / "clone")
        listing = ["git", "ls-tree", "-r", "--name-only", "gh-pages"]
        return run(*listing, cwd=tmp_path / "origin", check=False).stdout.split()

    return publish


def test_the_branch_is_written_only_for_colab_or_binder(push, tmp_path):
    assert push() == []
    write(tmp_path / "site" / "book" / "a.html", '<a href="">Open in Colab</a>')
    assert push() == ["notebooks/a.ipynb"]


def test_the_branch_follows_the_notebooks_and_keeps_all_else(push, tmp_path):
    clone, site = tmp_path / "clone", tmp_path / "site"
    write(clone / "index.html", "A lecturer's own page")
    write(clone / "notebooks" / "withdrawn.ipynb", "")
    for command in ("add .", "commit --no-gpg-sign -m Mine", "push origin HEAD:gh-pages"):
        run("git", *command.split(), cwd=clone)
    write(site / "binder" / "runtime.txt", "")

    assert push() == push() == ["binder/runtime.txt", "index.html", "notebooks/a.ipynb"]
    history = run("git", "log", "--format=%s", "gh-pages", cwd=tmp_path / "origin").stdout
    assert history.splitlines() == ["Publish the notebooks", "Mine"]
    assert run("git", "status", "--short", cwd=clone).stdout == ""


def test_the_workflow_starts_a_notebook_before_it_hands_the_site_on():
    jobs = yaml.safe_load((ROOT / ".github/workflows/book.yml").read_text("utf-8"))["jobs"]
    *_, download, start, upload = jobs["test"]["steps"]
    assert set(re.findall(r"\d+\.\d+\.\d+", download["run"])) == {PYODIDE_VERSION}
    assert "test_in_browser.py" in start["run"]
    assert start["env"].keys() == {"PYODIDE", "REQUIRE_BUILT_BOOK", "REQUIRE_DEV_PACKAGES"}
    assert "upload-pages-artifact" in upload["uses"] and jobs["publish"]["needs"] == "test"
