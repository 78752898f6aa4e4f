"""Use the notebooks in Chromium as a reader would, on a server of our own."""

import threading
from contextlib import contextmanager

import nbformat
from playwright.sync_api import expect

from tools import serve
from tools.lite.site import CDN

PATIENCE = 300_000  # milliseconds
NOTEBOOK = "jupyterapp.shell.currentWidget"
# The kernel announces each cell as it starts it, and turns idle when that cell is done.
TIME_THE_CELLS = f"""() => {{
  window.seconds = {{}};
  const started = new Map();
  {NOTEBOOK}.sessionContext.iopubMessage.connect((_, {{header, parent_header, content}}) => {{
    const cell = started.get(parent_header.msg_id);
    if (header.msg_type === "execute_input") {{
      started.set(parent_header.msg_id, [content.code, performance.now()]);
    }} else if (cell && content.execution_state === "idle") {{
      seconds[cell[0]] = (performance.now() - cell[1]) / 1000;
    }}
  }});
}}"""
FINISHED = f"""(before) => {{
  const cells = {NOTEBOOK}.model.toJSON().cells.filter((c) => c.cell_type === "code" && c.source);
  const failed = cells.some((c) => c.outputs.some((output) => output.output_type === "error"));
  return failed || cells.every((cell) => cell.execution_count > before);
}}"""


@contextmanager
def serving(folder):
    with serve.server(folder, 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def cut_off(context, cdn_folder=None):
    """Let no request leave the machine, and return the list of those that tried."""
    outside = []

    def answer(route):
        outside.append(url := route.request.url)
        if cdn_folder and url.startswith(CDN):
            file = cdn_folder / url.removeprefix(CDN)
            route.fulfill(path=file, headers={"Access-Control-Allow-Origin": "*"})
        else:
            route.abort()

    context.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:")), answer)
    return outside


def wait_for_kernel(tab):
    status = tab.locator("#jp-main-statusbar")
    expect(status).to_contain_text("Python (Pyodide) | Idle", timeout=PATIENCE)


def read(tab):
    return nbformat.from_dict(tab.evaluate(f"{NOTEBOOK}.model.toJSON()"))


def run_all(tab):
    """The notebook after Run All Cells, and each cell's seconds. A cell's error fails the test."""
    before = max(cell.get("execution_count") or 0 for cell in read(tab).cells)
    tab.evaluate(TIME_THE_CELLS)
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.get_by_role("menuitem", name="Run All Cells", exact=True).click()
    tab.wait_for_function(FINISHED, arg=before, polling=1000, timeout=PATIENCE)
    wait_for_kernel(tab)
    notebook = read(tab)
    for output in outputs(notebook):
        assert output.output_type != "error", "\n".join(output.traceback)
    return notebook, tab.evaluate("seconds")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def type_into(tab, old_text, code):
    """Replace the code of the cell that contains `old_text`."""
    cells = read(tab).cells
    index = next(i for i, c in enumerate(cells) if c.cell_type == "code" and old_text in c.source)
    tab.evaluate(f"(index) => {NOTEBOOK}.content.scrollToItem(index)", index)
    tab.locator(f'.jp-Cell[data-windowed-list-index="{index}"] .cm-content').click()
    tab.keyboard.press("ControlOrMeta+a")
    tab.keyboard.insert_text(code)
