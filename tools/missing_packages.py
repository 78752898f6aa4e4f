"""A pytest plugin: a test skips if it needs a package that only requirements-dev.txt installs.

With REQUIRE_DEV_PACKAGES=1 it fails, so that CI cannot pass by leaving tests out. But it still
skips where that list leaves the package out, for want of a wheel for this Python or this machine.
"""

import os
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest
from packaging.requirements import Requirement

# Each module, and the package that holds it.
_OPTIONAL = {name: name for name in ("casadi", "hypothesis", "playwright", "pypdf")}
_OPTIONAL["roadrunner"] = "libroadrunner"


def _is_pinned_here(package: str, root: Path) -> bool:
    lines = (root / "requirements-dev.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if line.startswith(f"{package}==")]
    return any(pin.marker is None or pin.marker.evaluate() for pin in pins)


def _skip_if_missing(report: Any, call: Any, node: pytest.Item | pytest.Collector) -> None:
    if not report.failed or call.excinfo is None:
        return
    error = call.excinfo.value.__cause__ or call.excinfo.value  # collection wraps it in its own
    if not isinstance(error, ModuleNotFoundError) or error.name not in _OPTIONAL:
        return
    if not _is_pinned_here(_OPTIONAL[error.name], node.config.rootpath):
        reason = f"{error.name} has no wheel for this Python on this machine."
    elif os.environ.get("REQUIRE_DEV_PACKAGES") == "1":
        return
    else:
        reason = f"{error.name} is not installed. It is in requirements-dev.txt."
    report.outcome, report.longrepr = "skipped", (str(node.path), 1, reason)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector: pytest.Collector) -> Generator[None, Any, Any]:
    report = yield
    _skip_if_missing(report, report.call, collector)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item, call: Any) -> Generator[None, Any, Any]:
    report = yield
    _skip_if_missing(report, call, item)
    return report
