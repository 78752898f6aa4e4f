"""A limit on symbolic work, so that nothing hangs."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import sympy as sp

T = TypeVar("T")


class _OutOfPatience(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def within_budget(algebra: Callable[[], T], *, calls: int = 2_000_000) -> T | None:
    """The result of `algebra()`, or None if it needs over `calls` function calls (a few seconds).

    SymPy has no time limit of its own. Counting calls works on every platform and thread,
    and does not depend on how busy the machine is.
    """

    def count(frame: Any, *_: Any) -> Any:
        nonlocal calls
        calls -= 1
        if calls < 0:
            raise _OutOfPatience
        # SymPy's number theory has long loops that call nothing, so count its lines too.
        return count if "ntheory" in frame.f_code.co_filename else None

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return algebra()
    except (_OutOfPatience, NotImplementedError, sp.PolynomialError):
        return None
    finally:
        sys.settrace(previous)
