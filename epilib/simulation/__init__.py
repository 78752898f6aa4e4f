"""Solve a model forward in time: once with `simulate`, or for many values with `scan`.

Read `single.py` first, then `lsoda.py`, which does its work. `batch.py` and
`dormand_prince.py` are the same pair for `scan`. The primer (book/primer.md)
teaches both calls. `switches.py` and `thresholds.py` deal with rates that jump.
`samples.py` reads the table that `scan` takes in place of a grid, and `butcher_tableau.py`
lists its solver's coefficients.
"""

from epilib.checks import SolverError

from .batch import scan
from .single import simulate

__all__ = ["SolverError", "scan", "simulate"]
