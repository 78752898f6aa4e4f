"""Each chapter's downloads: a clean notebook, a students' copy, and its model as SBML."""

import ast
import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from myst_nb.ext.eval import retrieve_eval_data
from myst_nb.ext.utils import DirectiveBase, RoleBase
from pybtex.database import parse_file
from pybtex.richtext import Text
from sphinx.application import Sphinx

from . import lite
from .plain_notebook import plain_notebook

PUBLISHED_BRANCH = "gh-pages"  # where Colab and Binder look for the built site

# Only where epilib is missing, as on Colab: a reader's own checkout must not be replaced.
_INSTALL = """import importlib.util

if importlib.util.find_spec("epilib") is None:
    %pip install -q "epilib[book] @ git+https://github.com/{}\""""

_IN_BROWSER = (
    '<a class="in-browser" href="{}" target="_blank">Run in your browser</a> '
    "<span>The first start takes about a minute. Your edits stay in this browser.</span>"
)


def notebook_path(docname: str) -> str:
    """Where a page's notebook is, within the site."""
    return f"notebooks/{Path(docname).name}.ipynb"


def executed_notebook(env: Any, docname: str) -> nbformat.NotebookNode | None:
    """The page as MyST-NB ran it, or None for a page with no code."""
    path = Path(env.mystnb_config.output_folder, f"{docname}.ipynb")
    return nbformat.read(path, as_version=4) if env.nb_metadata.get(docname) else None


def as_text(expression: str) -> str:
    return f"str({expression})"


def sbml_of(variable: str) -> str:
    return f"__import__('epilib').to_sbml({variable})"


def _evaluate(document: nodes.document, expression: str) -> str:
    """Ask the page's kernel for the expression as text. An error stops the build."""
    outputs = retrieve_eval_data(document, as_text(expression))
    return str(ast.literal_eval(outputs[-1].data["text/plain"]))


class RecordedEval(RoleBase):
    """{eval}, as plain text that is remembered for the downloads."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        env, text = self.document.settings.env, _evaluate(self.document, self.text)
        text = re.sub(r"^-(?=\d)", "−", text)
        env.metadata[env.docname].setdefault("quoted", []).append((self.text, text))
        return [nodes.Text(text)], []


class SbmlDownload(DirectiveBase):
    """{sbml} NAME: a link to the model held in the variable NAME."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        env, variable = self.document.settings.env, self.arguments[0]
        name = f"{Path(env.docname).name}-{variable}.xml"
        text = _evaluate(self.document, sbml_of(variable))
        _save(env.app, f"models/{name}", text)
        link = f'<a download href="{_to_root(env.docname)}models/{escape(name)}">as SBML</a>'
        return [_line(f"Download this model {link}, for COPASI or Tellurium.")]


def add_notebooks(app: Sphinx, doctree: nodes.document, executed: nbformat.NotebookNode) -> None:
    """Write the page's notebooks, and link to them under its title."""
    docname = app.env.docname
    repository, name = app.config.github_repository, Path(docname).name
    copies = {"Notebook": (notebook_path(docname), True)}
    if any("{solution" in cell.source for cell in executed.cells):
        copies["Students' copy, without solutions"] = (f"notebooks/students/{name}.ipynb", False)
    links = []
    for label, (path, solutions) in copies.items():
        notebook = plain_notebook(
            executed,
            app.env.metadata[docname].get("quoted", []),
            _citations(app),
            solutions=solutions,
            first_cell=_INSTALL.format(repository) if repository else "",
        )
        _save(app, path, nbformat.writes(notebook))
        links.append(f'<a download href="{_to_root(docname)}{escape(path)}">{label}</a>')
    if repository:
        address = f"github/{repository}/blob/{PUBLISHED_BRANCH}/{notebook_path(docname)}"
        links.append(
            f'<a href="https://colab.research.google.com/{escape(address)}">Open in Colab</a>'
        )
    title = next(doctree.findall(nodes.title))
    title.parent.insert(1, _line("Download: " + " · ".join(links)))
    if app.config.run_in_browser:
        address = _to_root(docname) + lite.address(f"{name}.ipynb")
        title.parent.insert(1, _line(_IN_BROWSER.format(escape(address))))


def _citations(app: Sphinx) -> dict[str, tuple[str, str]]:
    found = {}
    for file in app.config.bibtex_bibfiles:
        for key, entry in parse_file(str(Path(app.srcdir, file))).entries.items():
            people = entry.persons.get("author", [])
            names = [str(Text.from_latex(" ".join(p.prelast_names + p.last_names))) for p in people]
            authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
            found[key] = (authors, entry.fields.get("year", "n.d."))
    return found


def _line(html: str) -> nodes.raw:
    return nodes.raw("", f'<p class="downloads">{html}</p>', format="html")


def _to_root(docname: str) -> str:
    return "../" * docname.count("/")


def _save(app: Sphinx, path: str, text: str) -> None:
    target = Path(app.outdir, path)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(text, "utf-8")
