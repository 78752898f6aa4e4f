"""Case series: read them from files, and match their columns to a model.

Read `reader.py` first: its four steps lead to `files.py`, `layout.py`, `dates.py` and
`calendar.py`. `observations.py` prepares a table for the fit and the filter.
The chapter on a real outbreak (book/outbreak.md) teaches both.
"""

from .observations import Observations
from .reader import read_cases

__all__ = ["Observations", "read_cases"]
