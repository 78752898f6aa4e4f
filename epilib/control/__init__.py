"""Steer an epidemic: by a plan made in advance, or by feedback that learns as it goes.

For optimal control, read `optimal.py` first, then `pontryagin.py` and `sweep.py`; it is taught
in book/cholera-control.md. For feedback, read `adaptive.py`; it is taught in
book/dengue-adaptive.md.
"""

from .adaptive import ClosedLoop, adaptive_control, close_loop
from .optimal import Plan, optimal_control
from .pontryagin import OptimalitySystem, optimality_system

__all__ = [
    "ClosedLoop",
    "OptimalitySystem",
    "Plan",
    "adaptive_control",
    "close_loop",
    "optimal_control",
    "optimality_system",
]
