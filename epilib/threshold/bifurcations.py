"""How equilibria change with a parameter: near R0 = 1, and over a whole range."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import ModelError, require_known
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import conservation_laws

from .next_generation import ReproductionNumber
from .steady_states import equilibria

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class CentreManifold(Summarised):
    """The reduced equation z' = (a/2) z^2 + b z (p - critical), from `centre_manifold`.

    Attributes
    ----------
    critical : float
        The value of the parameter p at which R0 = 1.
    a, b : float
    right, left : dict
        The null vectors w and v. The first infected entry of w is 1, and v . w = 1.
    direction : str
        ``"forward"`` if a < 0, ``"backward"`` if a > 0, and otherwise ``"undecided"``.
    """

    critical: float
    a: float
    b: float
    right: dict[str, float]
    left: dict[str, float]

    @property
    def direction(self) -> str:
        return "forward" if self.a < 0 else "backward" if self.a > 0 else "undecided"

    def summary(self) -> pd.DataFrame:
        row = {"critical": self.critical, "a": self.a, "b": self.b, "direction": self.direction}
        return pd.DataFrame(row, index=[""])


def centre_manifold(r0: ReproductionNumber, parameter: str) -> CentreManifold:
    """Castillo-Chavez and Song's coefficients a and b, where `parameter` makes R0 = 1.

    Parameters
    ----------
    r0 : result of `reproduction_number`
    parameter : str
        Any parameter; b is negative for one that lowers R0.

    Examples
    --------
    >>> ep.centre_manifold(ep.reproduction_number(endemic, ["I"]), "beta").direction
    'forward'
    """
    critical = r0.critical(parameter)
    model, size = r0.model.with_values(**{parameter: critical}), len(r0.model.states)

    def evaluate(matrix: sp.Matrix, value: float = critical) -> np.ndarray:
        state = np.array([*r0.at(**{parameter: value}).disease_free.values()])
        values = np.array([*(dict(model.parameters) | {parameter: value}).values()])
        return stacked(model.function(matrix)(0.0, state, values)).reshape(-1, size)

    slopes = model.jacobian()
    jacobian = evaluate(slopes)
    sick = [model.states.index(state) for state in r0.infected]
    well = [i for i in range(size) if i not in sick]
    w, v = np.zeros(size), np.zeros(size)
    for vector, matrix in ((w, jacobian), (v, jacobian.T)):
        values, vectors = np.linalg.eig(matrix[np.ix_(sick, sick)])
        vector[sick] = np.abs(vectors[:, values.real.argmax()])
    w /= w[sick][np.flatnonzero(w[sick])[0]]
    v /= v @ w
    conditions = np.vstack([jacobian[well], conservation_laws(model)])
    conditions /= np.abs(conditions[:, well]).max(axis=1, keepdims=True, initial=1e-300)
    w[well], _, rank, _ = np.linalg.lstsq(conditions[:, well], -conditions @ w, rcond=None)
    if rank < len(well):
        raise ModelError("Zero is not a simple eigenvalue at R0 = 1, as in a closed SIR model.")

    curvature = evaluate(
        slopes[sick, :].reshape(len(sick) * size, 1).jacobian([*map(sp.Symbol, model.states)])
    )
    a = np.einsum("k,kij,i,j", v[sick], curvature.reshape(-1, size, size), w, w)
    # The disease-free state may move with the parameter, so difference the whole Jacobian.
    h = 1e-5 * (critical or 1)
    b = v @ (evaluate(slopes, critical + h) - evaluate(slopes, critical - h)) @ w / (2 * h)
    right, left = (dict(zip(model.states, vector.tolist(), strict=True)) for vector in (w, v))
    return CentreManifold(critical, float(a), float(b), right, left)


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Summarised):
    """The result of `bifurcation`. `table` has a row for each equilibrium at each value."""

    parameter: str
    table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        return self.table

    def plot(self, state: str, ax: Any = None) -> "Axes":
        """Draw `state` against the parameter: solid where stable, dashed where not."""
        from epilib.plots import branches

        require_known([state], self.table.columns[1:-1], "state")
        return branches(self.table, self.parameter, state, ax)


def bifurcation(model: Model, parameter: str, values: ArrayLike) -> Bifurcation:
    """The non-negative equilibria at each of the `values` of `parameter`.

    Examples
    --------
    >>> ep.bifurcation(endemic, "beta", [0.1, 0.42]).table.round(1)
       beta       S     I  stable
    0   0.1  1000.0   0.0    True
    1   0.4  1000.0   0.0   False
    2   0.4   500.0  23.8    True
    """
    require_known([parameter], model.parameters, "parameter")
    rows, grid = [], np.unique(values)
    with progress(len(grid), "values") as bar:
        for value in grid:
            points = equilibria(model.with_values(**{parameter: value}))
            rows += [(value, *point.state.values(), point.stable) for point in points]
            bar.update()
    return Bifurcation(parameter, pd.DataFrame(rows, columns=[parameter, *model.states, "stable"]))
