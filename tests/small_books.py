"""What the tests need to write a page and to build a book of their own."""

import subprocess
import sys

import yaml

from tools import deprecations
from tools.pages import ROOT

HEADER = (ROOT / "book" / "cholera-stability.md").read_text("utf-8").partition("\n# ")[0]
JUPYTER_BOOK = f"from jupyter_book.cli.main import main\n{deprecations.AS_CODE}\nmain()"
BUILD = [sys.executable, "-c", JUPYTER_BOOK, "build"]


def build_one_page(folder, name, text, settings=None):
    """Build a book of one page with this book's tools, and return the folder of its site."""
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["sphinx"]["local_extensions"]["tools.extension"] = str(ROOT)
    config["sphinx"]["config"]["run_in_browser"] = False
    overlay(config, settings or {})
    (folder / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
    (folder / "book" / "_static").mkdir(parents=True)
    (folder / "book" / "references.bib").touch()
    (folder / "book" / f"{name}.md").write_text(text, "utf-8")
    (folder / "_toc.yml").write_text(f"format: jb-book\nroot: book/{name}\n", "utf-8")
    subprocess.run([*BUILD, folder], check=True)
    return folder / "_build" / "html"


def overlay(config, settings):
    for key, value in settings.items():
        if isinstance(value, dict):
            overlay(config.setdefault(key, {}), value)
        else:
            config[key] = value


def readers_chapter():
    """The template, as it is after the guide's first steps."""
    text = (ROOT / "book" / "template.md").read_text("utf-8")
    return text.replace("scoreboard: false\n", "").replace("template", "mine")
