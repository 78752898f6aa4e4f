"""What the tests need to write a page and to build a book of their own."""

import sys

from tools.pages import ROOT

HEADER = (ROOT / "book" / "cholera-stability.md").read_text("utf-8").partition("\n# ")[0]
BUILD = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
