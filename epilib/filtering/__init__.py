"""The ensemble Kalman filter, which tracks hidden states and parameters as data arrive.

Read `kalman.py` first: its loop is the whole algorithm. The chapter on the filter
(book/cholera-filter.md) teaches it.
"""

from .kalman import Estimate, enkf

__all__ = ["Estimate", "enkf"]
