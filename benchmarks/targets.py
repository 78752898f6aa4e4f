"""What we aim for is listed apart from the measurements, which the book's speed page shows."""

_rows: list[str] = []


def note(task: str, aim: str, met: bool) -> None:
    _rows.append(f"| {task} | {aim} | {'met' if met else '**missed**'} |")


def section() -> list[str]:
    return ["", "## Targets", "", "| Task | Target | Outcome |", "|---|---|---|", *_rows]
