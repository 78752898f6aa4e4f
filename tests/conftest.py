"""What the tests of the built book need. They skip without it, unless REQUIRE_BUILT_BOOK=1."""

import os
import subprocess

import pytest
import yaml

from tools.pages import ROOT, SITE

from .small_books import BUILD

# As in the Makefile.
SOURCES = [
    *["_*.yml", "book/*.*", "book/_static/*", "epilib/*.*", "epilib/*/*.py"],
    *["tools/*.py", "tools/*/*.*", "benchmarks/*.md", "requirements.txt"],
]


def unavailable(reason):
    (pytest.fail if os.environ.get("REQUIRE_BUILT_BOOK") == "1" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def site():
    stamp = SITE / "claims.json"  # written last, and only by a build that finished
    if not stamp.exists():
        unavailable("The book is not built. Run `make book`.")
    for source in (path for pattern in SOURCES for path in ROOT.glob(pattern)):
        if not source.name.startswith(".") and source.stat().st_mtime > stamp.stat().st_mtime:
            unavailable(f"The built book is older than {source.name}. Run `make book`.")
    return SITE


@pytest.fixture(scope="session")
def parts():
    """The book's own papers. A reader's chapter need not be in the README or have a slider."""
    return [{"fitriyani", "syafii", "bakhtiar", "sumardi", "ayu"}, {"chitnis", "giordano"}]


@pytest.fixture(scope="session")
def own_papers(parts):
    return set().union(*parts)


@pytest.fixture(scope="session")
def needs_chromium():
    from tools import chromium  # here, since a reader's environment has no Playwright

    if chromium.find() is None:
        unavailable(chromium.MISSING)


@pytest.fixture
def build_book(tmp_path):
    """Build a book of one page with this book's tools, and return the folder of its site."""

    def build(name, text, settings=None):
        config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
        config["sphinx"]["local_extensions"]["tools.extension"] = str(ROOT)
        config["sphinx"]["config"]["run_in_browser"] = False
        overlay(config, settings or {})
        (tmp_path / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
        (tmp_path / "book" / "_static").mkdir(parents=True)
        (tmp_path / "book" / "references.bib").touch()
        (tmp_path / "book" / f"{name}.md").write_text(text, "utf-8")
        (tmp_path / "_toc.yml").write_text(f"format: jb-book\nroot: book/{name}\n", "utf-8")
        subprocess.run([*BUILD, tmp_path], check=True)
        return tmp_path / "_build" / "html"

    return build


def overlay(config, settings):
    for key, value in settings.items():
        if isinstance(value, dict):
            overlay(config.setdefault(key, {}), value)
        else:
            config[key] = value
