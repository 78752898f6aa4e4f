"""A pytest plugin: a test fails if our own code uses something that is deprecated.

Other packages' own uses remain warnings, since we cannot mend them.
"""

import pytest
from nbval.plugin import IPyNbCell

_KINDS = ["DeprecationWarning", "PendingDeprecationWarning", "FutureWarning"]
_OUR_MODULES = r"(epilib|tools|benchmarks|tests|conftest)\b"
_TIMEOUT = 60  # seconds

# The same rule for another process: a notebook's kernel, or a build.
AS_CODE = "\n".join(
    f"__import__('warnings').filterwarnings('error', category={kind}, module={_OUR_MODULES!r})"
    for kind in _KINDS
)


def pytest_configure(config: pytest.Config) -> None:
    for kind in _KINDS:
        config.addinivalue_line("filterwarnings", f"error::{kind}:{_OUR_MODULES}")


def pytest_runtest_call(item: pytest.Item) -> None:
    """Python hides a deprecation that arises in a library, so nbval alone would not see it."""
    if isinstance(item, IPyNbCell) and item.cell_num == 0:
        kernel = item.parent.kernel
        kernel.await_idle(kernel.execute_cell_input(AS_CODE), _TIMEOUT)
