"""A build runs only the pages that need it, and never shows a stale number."""

import json
import os
import re
import shutil
import subprocess
import threading

import pytest
import yaml
from bs4 import BeautifulSoup
from myst_nb.core.config import NbParserConfig
from myst_nb.core.execute import NotebookClientInline
from nbformat.v4 import new_code_cell, new_notebook

from tools.execution import replay, store
from tools.pages import ROOT

from ..small_books import BUILD, HEADER

# Each run leaves a line in a file, so the tests need not trust the build's own account.
COUNT_THE_RUN = 'with open("../runs.txt", "a") as log:\n    print({!r}, file=log)'
JUDGE = """import epilib as ep
ledger = ep.Ledger("mine", title="Mine", method="Counting", finding="None")
ledger.number("x", "table 1", "2", {}, note="A note.", expect={!r})
ledger"""


class Book:
    """A small book beside copies of epilib and the tools, which a test may edit."""

    def __init__(self, root):
        self.root = root
        # The kernels must import the copy of epilib, and not list a folder that holds runs.txt.
        self.epilib = shutil.copytree(ROOT / "epilib", root / "path" / "epilib")
        for folder in ("tools", "book/_static"):
            shutil.copytree(ROOT / folder, root / folder)
        shutil.copy(ROOT / "requirements.txt", root)
        config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
        config["sphinx"]["config"]["run_in_browser"] = False
        self.write("_config.yml", yaml.safe_dump(config))
        self.write("book/references.bib", "")
        self.write("book/index.md", "# Front\n\n```{scoreboard}\n```\n")
        chapters = [{"file": "book/a"}, {"file": "book/b"}]
        toc = {"format": "jb-book", "root": "book/index", "chapters": chapters}
        self.write("_toc.yml", yaml.safe_dump(toc))

    def write(self, name, text):
        (self.root / name).write_text(text, "utf-8")

    def page(self, name, *parts):
        """Code and prose in turn."""
        text = f"{HEADER}\n# Title\n"
        for number, part in enumerate([COUNT_THE_RUN.format(name), "", *parts]):
            text += f"\n{part}\n" if number % 2 else f"\n```{{code-cell}}\n{part}\n```\n"
        self.write(f"book/{name}.md", text)

    def build(self):
        """The pages that ran."""
        self.write("runs.txt", "")
        command = [*BUILD, ".", "--all", "--warningiserror"]
        env = os.environ | {"PYTHONPATH": str(self.epilib.parent)}
        subprocess.run(command, cwd=self.root, env=env, check=True)
        return sorted((self.root / "runs.txt").read_text().split())

    def text(self, name):
        html = (self.root / "_build" / "html" / "book" / f"{name}.html").read_bytes()
        return BeautifulSoup(html, "html.parser").select_one("article").text


@pytest.fixture
def book(tmp_path):
    return Book(tmp_path)


def test_an_edit_runs_that_page_alone_and_the_scoreboard_follows(book, capfd):
    book.page("a", JUDGE.format(2, "reproduced"))
    book.page("b", "x = 6", "It is {eval}`x * 7`.")
    assert book.build() == ["a", "b"]
    assert "1 reproduced" in book.text("index")

    book.page("a", JUDGE.format(3, "reproduced"))
    with pytest.raises(subprocess.CalledProcessError):
        book.build()
    last_lines = "\n".join(capfd.readouterr().err.splitlines()[-8:])
    assert "a.md: mine.x is 'not reproduced'" in last_lines

    book.page("a", JUDGE.format(3, "not reproduced"))
    book.page("b", "x = 6", "Only the words differ: {eval}`x * 7`.")
    assert book.build() == ["a"]
    assert "1 not reproduced" in book.text("index")
    assert "Only the words differ: 42." in book.text("b")
    (claim,) = json.loads((book.root / "_build" / "html" / "claims.json").read_text("utf-8"))
    assert claim["verdict"] == "not reproduced"

    book.page("b", "x = 6", "Only the words differ: {eval}`x * 8`.")
    assert book.build() == ["b"]
    assert "48." in book.text("b")


def test_an_edit_to_epilib_or_a_pin_runs_every_page(book):
    answer = book.epilib / "answer.py"
    answer.write_text("VALUE = 41\n")
    book.page("a", "from epilib.answer import VALUE", "It is {eval}`VALUE`.")
    book.page("b", "x = 1")
    book.build()

    before = answer.stat()
    answer.write_text("VALUE = 420\n")
    os.utime(answer, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert book.build() == ["a", "b"]
    assert "It is 420." in book.text("a")

    pins = (book.root / "requirements.txt").read_text("utf-8")
    book.write("requirements.txt", pins.replace("sympy==", "sympy==0"))
    assert book.build() == ["a", "b"]


def test_a_cell_with_unreadable_options_is_named_with_its_page(book, capfd):
    book.page("a", "1")
    book.page("b", "---\ntags: [unclosed\n---\n1")
    with pytest.raises(subprocess.CalledProcessError):
        book.build()
    assert re.search(r"b\.md: .*line \d+", capfd.readouterr().err)


@pytest.mark.skipif(replay._cores() < 2, reason="This machine has one core.")
def test_two_pages_run_at_the_same_time(book):
    meet = """import os, time
open("../{}.here", "w").close()
for _ in range(1200):
    if os.path.exists("../{}.here"):
        break
    time.sleep(0.1)
else:
    raise TimeoutError"""
    book.page("a", meet.format("a", "b"))
    book.page("b", meet.format("b", "a"))
    assert book.build() == ["a", "b"]


def test_each_expression_sees_the_cells_before_it_and_no_later_ones(book):
    prose = "Here {eval}`x`, {eval}`next(counter)`, {eval}`next(counter)`."
    book.page("a", "x, counter = 1, iter(range(9))", prose, "x = 2", prose)
    # Two backticks are a spelling that is not foreseen, so a second kernel must answer.
    book.page("b", "x = 1", "Here {eval}``x``.", "x = 2", "Here {eval}``x``.")
    book.build()
    assert re.findall(r"Here (.*)\.", book.text("a")) == ["1, 0, 1", "2, 2, 3"]
    assert re.findall(r"Here (.*)\.", book.text("b")) == ["1", "2"]


@pytest.fixture
def keep(tmp_path):
    """Run code as a page, and return a function that says whether its recording still holds."""
    (tmp_path / "book").mkdir()
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "cases.csv").write_text("1")
    (tmp_path / "data" / "helper.py").write_text("")

    def run(code):
        page, file = tmp_path / "book" / "page.md", tmp_path / "page.json"
        notebook = new_notebook(cells=[new_code_cell(code)])
        settings = NbParserConfig(eval_name_regex=".", execution_raise_on_error=True)
        kernel = NotebookClientInline(notebook, page, settings, replay._kernel_log)
        store.record_and_save(file, "request", kernel, threading.Event())
        return lambda: store.load(file, "request") is not None

    return run


@pytest.mark.parametrize(
    ("code", "changed"),
    [
        ("open('../data/cases.csv').read()", "data/cases.csv"),
        ("import sys; sys.path.append('../data'); import helper", "data/helper.py"),
        ("import glob; glob.glob('../data/*')", "data/new.csv"),
        ("import os; os.path.exists('cases.csv')", "book/cases.csv"),
        ("try: open('../late.csv')\nexcept OSError: pass", "late.csv"),
    ],
)
def test_a_recording_lapses_when_a_file_that_it_read_changes(code, changed, keep, tmp_path):
    holds = keep(code)
    for unrelated in ("book/other.md", "book/references.bib", "book/.page.md.swp", "notes.txt"):
        (tmp_path / unrelated).write_text("text")
    assert holds()
    (tmp_path / changed).write_text("2")
    assert not holds()


@pytest.mark.parametrize(
    "code",
    [
        "import subprocess, sys; subprocess.run([sys.executable, '-c', ''])",
        "!echo",
        "import socket\nwith socket.create_server(('127.0.0.1', 0)) as own:\n"
        "    socket.create_connection(own.getsockname()).close()",
        "open('../data/cases.csv').read(); open('../data/cases.csv', 'w').close()",
        "%reset -f",
    ],
    ids=["a program", "the shell", "a connection", "a file that changes meanwhile", "a reset"],
)
def test_a_recording_with_doubtful_inputs_is_not_kept(code, keep):
    assert not keep(code)()


def test_a_recording_that_was_cut_short_is_made_again(keep, tmp_path):
    holds = keep("1")
    assert holds()
    file = tmp_path / "page.json"
    file.write_text(file.read_text()[:-10])
    assert not holds()
