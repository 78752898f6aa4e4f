"""The ensemble Kalman filter, which tracks hidden states and parameters as data arrive.

Read `kalman.py` first: its loop is the whole algorithm. Then read `forecast_step.py` and
`update_step.py`. The chapter on the filter (book/cholera-filter.md) teaches it.
"""

from .estimate import Estimate
from .kalman import enkf

__all__ = ["Estimate", "enkf"]
