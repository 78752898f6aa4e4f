"""Show a cell's output in a second place, so that no picture is a copy that can go stale.

{preview} TAG opens a chapter with the output of a later cell. {front-picture} shows the figure of
the book's first cell with the tag `front-page`.
"""

from html import escape

from docutils import nodes
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util.docutils import SphinxDirective

from .plain_notebook import picture_in


class Preview(SphinxDirective):
    """A placeholder, since the cell with this tag has not run yet."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        return [nodes.container(classes=["cell", "preview"], preview_of=self.arguments[0])]


def fill(app: Sphinx, doctree: nodes.document) -> None:
    """Copy each tagged cell's output into its placeholder."""
    containers = list(doctree.findall(nodes.container))
    for placeholder in (node for node in containers if "preview_of" in node):
        tag = placeholder["preview_of"]
        outputs = [
            node
            for node in containers
            if "cell_output" in node["classes"] and f"tag_{tag}" in node.parent["classes"]
        ]
        if len(outputs) != 1:
            raise ExtensionError(
                f"{app.env.docname}: a preview needs one cell with the tag {tag!r} and an "
                f"output, but there are {len(outputs)}."
            )
        copy = outputs[0].deepcopy()
        for element in copy.findall(nodes.Element):
            element["ids"] = [f"preview-{name}" for name in element["ids"]]
        placeholder += copy


def front_picture_in(notebook: NotebookNode) -> tuple[str, str] | None:
    for cell in notebook.cells:
        if "front-page" in cell.metadata.get("tags", []):
            return picture_in(cell, cell.outputs[-1])
    return None


def front_picture(app: Sphinx, docname: str) -> str:
    for page in app.env.collect_relations():
        if picture := app.env.metadata[page].get("front_picture"):
            return f'<img alt="{escape(picture[0])}" src="{picture[1]}">'
    return ""
