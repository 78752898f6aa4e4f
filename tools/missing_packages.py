"""A pytest plugin: a test skips if it needs a package that only requirements-dev.txt installs.

With REQUIRE_DEV_PACKAGES=1 it fails, so that CI cannot pass by leaving tests out.
"""

import os
from collections.abc import Generator
from typing import Any

import pytest

_OPTIONAL = {"casadi", "hypothesis", "playwright", "pypdf", "roadrunner"}


def _skip_if_missing(report: Any, call: Any, node: pytest.Item | pytest.Collector) -> None:
    if not report.failed or call.excinfo is None or os.environ.get("REQUIRE_DEV_PACKAGES") == "1":
        return
    error = call.excinfo.value.__cause__ or call.excinfo.value  # collection wraps it in its own
    if isinstance(error, ModuleNotFoundError) and error.name in _OPTIONAL:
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
