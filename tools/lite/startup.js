// In these two cases JupyterLite would wait for ever, and say nothing.
function explain(text) {
  const note = Object.assign(document.createElement("p"), { textContent: text, role: "alert" });
  note.style.cssText = `position: fixed; inset: auto 0 0; z-index: 9999; margin: 0; padding: 1.5em;
    background: #fff3cd; color: #222; font: 16px/1.5 sans-serif`;
  document.documentElement.append(note);
}

const pyodide = document.currentScript.dataset.pyodide;
if (location.protocol === "file:") {
  explain(`These notebooks need a web server, and this page was opened from the disk.
    In the book's folder, run "make serve" and open the address that it prints.`);
} else if (pyodide) {
  fetch(pyodide, { mode: "no-cors" }).catch(() =>
    explain(`Python cannot start, because ${pyodide} cannot be reached. Check your connection and
      click the link again. For a room with no network, see "For lecturers" in the book.`),
  );
}
