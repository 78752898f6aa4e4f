"""Observations as `fit`, `enkf` and `forecast` all take them: a table, matched to a model.

Read `matching.py` first. `doubts.py` warns of counts that may mean something else, and
`spacing.py` finds the usual time between rows. The chapter book/outbreak.md teaches their use.
"""

from .doubts import ObservationWarning
from .matching import Observations
from .spacing import with_gaps_filled

__all__ = ["ObservationWarning", "Observations", "with_gaps_filled"]
