"""Solve a model forward in time: once with `simulate`, or for many values with `scan`.

Read `single.py` first, then `batch.py`. The primer (book/primer.md) teaches both calls.
"""

from epilib.checks import SolverError

from .batch import scan
from .single import simulate

__all__ = ["SolverError", "scan", "simulate"]
