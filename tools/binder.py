"""Make the theme's Binder button open a chapter's notebook.

The theme would link to the page's source, which JupyterLab opens as text. So the link is turned
to the published site, which has the notebooks, and the site is given what Binder needs to start.
"""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from .downloads import PUBLISHED_BRANCH, notebook_path

# Binder gets the versions that built the book, so that a notebook gives the page's numbers.
_PINNED = ["numpy", "scipy", "sympy", "pandas", "matplotlib"]


def redirect_button(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    source_branch = app.config.html_theme_options.get("repository_branch")
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if button.get("text") == "Binder":
                repository = button["url"].partition("?")[0].removesuffix(f"/{source_branch}")
                address = f"{repository}/{PUBLISHED_BRANCH}"
                button["url"] = f"{address}?urlpath=lab/tree/{notebook_path(page)}"


def write_environment(app: Sphinx) -> None:
    """Write the folder `binder`, from which Binder learns what to install."""
    options = app.config.html_theme_options
    if not options.get("launch_buttons", {}).get("binderhub_url"):
        return
    source = f"git+{options['repository_url'].rstrip('/')}@{options['repository_branch']}"
    requirements = [f"epilib[book,sbml] @ {source}"]
    requirements += [f"{name}=={version(name)}" for name in _PINNED]
    folder = Path(app.outdir, "binder")
    folder.mkdir(exist_ok=True)
    (folder / "requirements.txt").write_text("\n".join(requirements) + "\n", "utf-8")
    python = f"python-{sys.version_info.major}.{sys.version_info.minor}\n"
    (folder / "runtime.txt").write_text(python, "utf-8")
