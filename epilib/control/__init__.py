"""Steer an epidemic: by a plan made in advance, or by feedback that learns as it goes.

For optimal control, read `optimal.py` first, then `pontryagin.py` and `sweep.py`; `newton.py`
only makes the sweep faster. The chapter book/cholera-control.md teaches it. `laws.py`, `domain.py`
and `bisection.py` serve costs that are not quadratic, and `convexity.py`, `jumps.py` and
`advice.py` explain what a sweep cannot solve.

For feedback, read `feedback.py` and then `adaptive.py`, with the chapter book/dengue-adaptive.md.
"""

from .adaptive import adaptive_control
from .feedback import ClosedLoop, close_loop
from .optimal import optimal_control
from .plan import Plan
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
