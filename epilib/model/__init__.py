"""A model is written once, and its equations, code, diagram and SBML are derived from it.

Read `model.py` first. `parsing.py` reads its text, in the notation of `notation.py`, `schedule.py`
its changes in time, and `initial.py` the initial values that are formulas. `flows.py`,
`structure.py` and `derivatives.py` analyse the equations, within the limit of `budget.py`.
`codegen.py` makes them fast, and `intervals.py` bounds them. `diagram.py` draws the model, and
`sbml.py` exports it.
The primer (book/primer.md) teaches how to write a model and a schedule.
"""

from .flows import Flow
from .model import Model
from .parsing import parse
from .sbml import to_sbml

__all__ = ["Flow", "Model", "parse", "to_sbml"]
