"""A limit on symbolic work, so that nothing hangs."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

import sympy as sp

T = TypeVar("T")

USUAL_CALLS = 2_000_000  # a few seconds


class _OverBudget(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through. It holds a function."""

    def __del__(self) -> None:
        # Python unsets a tracer that raises. If something swallowed the stop, we must stop again.
        self.args[0]()


def within_budget(algebra: Callable[[], T], *, calls: int = USUAL_CALLS) -> T | None:
    """The result of `algebra()`, or None if it needs more than `calls` function calls.

    SymPy has no time limit of its own. Counting calls works on every platform and thread,
    and does not depend on how busy the machine is.
    """
    calls_left, is_running = calls, True

    def count(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal calls_left
        calls_left -= 1
        if calls_left < 0:
            raise _OverBudget(lambda: is_running and settrace(count))
        # SymPy's number theory has long loops that call nothing, so count its lines too.
        return count if "ntheory" in frame.f_code.co_filename else None

    def report(stray: Any) -> None:
        """Python reports, and then ignores, an error in a closing generator or in a __del__."""
        if not isinstance(stray.exc_value, _OverBudget):
            usual_report(stray)

    settrace, previous = _pythons_own_settrace(), sys.gettrace()
    usual_report, sys.unraisablehook = sys.unraisablehook, report
    settrace(count)
    try:
        result = algebra()
        return result if calls_left >= 0 else None
    except (_OverBudget, NotImplementedError, sp.PolynomialError):
        return None
    finally:
        is_running, sys.unraisablehook = False, usual_report
        settrace(previous)


def _pythons_own_settrace() -> Callable[[Any], None]:
    """JupyterLab's debugger, pydevd, replaces `sys.settrace` by a version that warns.

    It fears that its own tracer will be lost. But ours is put in only briefly, and then we
    restore the debugger's. So use the original, which the debugger keeps.
    """
    holder = getattr(sys.modules.get("pydevd_tracing"), "TracingFunctionHolder", None)
    return getattr(holder, "_original_tracing", None) or sys.settrace
