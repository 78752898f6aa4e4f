"""A model is written once, and its equations, code, diagram and SBML are derived from it.

Read `model.py` first, then `expressions.py`, which reads formulas, and `codegen.py`, which
makes them fast. The primer (book/primer.md) teaches how to write a model and a schedule.
"""

from .expressions import parse
from .flows import Flow
from .model import Model
from .sbml import to_sbml

__all__ = ["Flow", "Model", "parse", "to_sbml"]
