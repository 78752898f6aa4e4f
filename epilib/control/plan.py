"""What `optimal_control` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from epilib.display import Summarised

from .pontryagin import OptimalitySystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Summarised):
    """The result of `optimal_control`.

    Attributes
    ----------
    cost : float
    states, controls, adjoints : DataFrame
        Indexed by time. An adjoint's column has its state's name.
    residual : float
        The largest gap between a control and its law, relative to that control's size.
    converged : bool
    history : DataFrame
        The grid's steps, the cost and the residual after each sweep.
    system : result of `optimality_system`
    """

    cost: float
    states: pd.DataFrame
    controls: pd.DataFrame
    adjoints: pd.DataFrame
    residual: float
    converged: bool
    history: pd.DataFrame
    system: OptimalitySystem

    def summary(self) -> pd.DataFrame:
        peaks = {f"peak of {name}": peak for name, peak in self.controls.max().items()}
        return pd.DataFrame({"cost": self.cost, **peaks, "converged": self.converged}, index=[""])

    def plot(self) -> list["Axes"]:
        """Draw each control and each state."""
        from epilib.plots import bands

        paths = self.controls.join(self.states)
        return bands(list(paths), paths, [], pd.DataFrame())
