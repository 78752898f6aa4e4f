"""Time the build against its chapters run one after another, and write build.md."""

import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

import jupytext

from tools import snapshots
from tools.pages import ROOT, notebook_pages

from . import targets
from .timing import MACHINE, seconds

LARGEST_SHARE = 0.75


def build() -> None:
    subprocess.run(["make", "book"], cwd=ROOT, check=True, capture_output=True)


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    alone = sum(seconds(partial(snapshots.run, jupytext.read(page))) for page in notebook_pages())
    shutil.rmtree(ROOT / "_build", ignore_errors=True)
    times = {"The notebooks alone, one after another": alone, "A clean build": seconds(build)}
    # Without its recording, a page runs as it would after an edit to its code.
    (ROOT / "_build" / "recordings" / "book" / "cholera-stability.json").unlink()
    times["A build after an edit to the code of the chapter on thresholds"] = seconds(build)
    times["A build after an edit to words only"] = seconds(build)

    met = times["A clean build"] <= LARGEST_SHARE * alone
    targets.note("A clean build", f"at most {LARGEST_SHARE} of the notebooks alone", met)
    lines = ["| Task | Time | Ratio |", "|---|---|---|"]
    lines += [f"| {task} | {taken:.0f} s | {taken / alone:.2f} |" for task, taken in times.items()]
    lines += ["", f"Measured on {MACHINE}.", *targets.section()]
    print(text := "\n".join(lines))
    Path(__file__).with_name("build.md").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    main()
