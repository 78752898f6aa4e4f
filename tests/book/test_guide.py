"""What the README and the guide promise."""

import json
import shutil
import subprocess

import nbformat

from tools import scoreboard, snapshots
from tools.pages import ROOT

from ..small_books import BUILD, readers_chapter


def test_the_readmes_headlines_are_true(parts):
    notebooks = [nbformat.read(path, as_version=4) for path in snapshots.FOLDER.glob("*.ipynb")]
    ledgers = [ledger for notebook in notebooks for ledger in scoreboard.ledgers_in(notebook)]
    readme = (ROOT / "README.md").read_text("utf-8")
    for papers in parts:
        counts = scoreboard.tally([ledger for ledger in ledgers if ledger["paper"] in papers])
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        assert f"**{sum(counts.values())} claims: {verdicts}.**" in readme


def test_a_copy_of_the_template_reaches_the_scoreboard_and_nbval(tmp_path, monkeypatch):
    monkeypatch.delenv("PYODIDE", raising=False)  # it may count from the checkout
    for folder in ("book", "tools"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "_config.yml", tmp_path)
    page = tmp_path / "book" / "my-paper.md"
    page.write_text(readers_chapter().replace("An invented", "<b>An"), "utf-8")
    (tmp_path / "_toc.yml").write_text(
        "format: jb-book\nroot: book/index\nchapters:\n"
        "  - file: book/template\n  - file: book/my-paper\n  - file: book/claims\n"
    )
    subprocess.run([*BUILD, "."], cwd=tmp_path, check=True, capture_output=True)

    site = tmp_path / "_build" / "html"
    claims = json.loads((site / "claims.json").read_text("utf-8"))
    assert [claim["id"] for claim in claims] == ["mine.r0-formula", "mine.r0", "mine.peak"]
    front = (site / "book" / "index.html").read_text("utf-8")
    assert "3 claims:" in front and "<small>&lt;b&gt;An paper" in front
    assert (site / "lite" / "files" / "my-paper.ipynb").exists()
    snapshots.write(page, tmp_path)
    assert snapshots.faults([page], tmp_path) == []


def test_a_spreadsheet_reads_formulas_as_text(tmp_path):
    claim = dict.fromkeys(scoreboard.Claim.__dataclass_fields__, "")
    scoreboard.write_csv([claim | {"published": "=1+1", "deviation": "-0.30%"}], tmp_path / "c.csv")
    row = (tmp_path / "c.csv").read_text("utf-8").splitlines()[1].split(",")
    assert "'=1+1" in row and "-0.30%" in row
