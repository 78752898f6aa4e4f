"""The notebooks in JupyterLite, which runs them in the reader's browser on Pyodide.

site.py builds the folder `lite` of the site, from notebooks.py and wheels.py.
"""

from urllib.parse import quote

FOLDER = "lite"


def address(notebook: str) -> str:
    """What opens a notebook there, counted from the root of the site."""
    return f"{FOLDER}/lab/index.html?path={quote(notebook)}"
