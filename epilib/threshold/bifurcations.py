"""How equilibria change with a parameter: near R0 = 1, and over a whole range.

At R0 = 1 the Jacobian has a zero eigenvalue, with right and left eigenvectors w and v. Near that
point the model moves along w, and Castillo-Chavez and Song's theorem reduces it to one equation:

    z' = (a / 2) z^2 + b z (p - critical),
    a = sum of v_k w_i w_j d2f_k / dx_i dx_j,      b = sum of v_k w_i d2f_k / dx_i dp.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import TINY, ModelError, require_known
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import conservation_laws

from .next_generation import DIFFERENCE_STEP, ReproductionNumber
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
    threshold = r0.at(**{parameter: critical})
    model = threshold.model
    size = len(model.states)
    infected = [model.states.index(state) for state in r0.infected]
    jacobian = model.jacobian()
    w, v = _null_vectors(
        _when_disease_free(jacobian, threshold), infected, conservation_laws(model)
    )

    # v is zero outside the infected states, so only their equations count.
    first_derivatives = jacobian[infected, :].reshape(len(infected) * size, 1)
    second_derivatives = first_derivatives.jacobian([sp.Symbol(state) for state in model.states])
    hessians = _when_disease_free(second_derivatives, threshold).reshape(-1, size, size)
    a = np.einsum("k,kij,i,j", v[infected], hessians, w, w)

    # The disease-free state may move with the parameter, so difference the whole Jacobian.
    h = DIFFERENCE_STEP * (critical or 1)
    above = _when_disease_free(jacobian, r0.at(**{parameter: critical + h}))
    below = _when_disease_free(jacobian, r0.at(**{parameter: critical - h}))
    b = v @ (above - below) @ w / (2 * h)

    right = dict(zip(model.states, w.tolist(), strict=True))
    left = dict(zip(model.states, v.tolist(), strict=True))
    return CentreManifold(critical, float(a), float(b), right, left)


def _when_disease_free(matrix: sp.Matrix, r0: ReproductionNumber) -> np.ndarray:
    """The matrix in numbers, at the parameters and the disease-free state of `r0`."""
    state = np.array(list(r0.disease_free.values()))
    values = np.array(list(r0.model.parameters.values()))
    return stacked(r0.model.function(matrix)(0.0, state, values)).reshape(matrix.shape)


def _null_vectors(
    jacobian: np.ndarray, infected: list[int], laws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """w and v, with J w = 0, v J = 0 and v . w = 1. Moving along w keeps the conserved totals."""
    healthy = [i for i in range(len(jacobian)) if i not in infected]
    infected_block = jacobian[np.ix_(infected, infected)]
    w, v = np.zeros(len(jacobian)), np.zeros(len(jacobian))
    w[infected] = _leading_eigenvector(infected_block)
    v[infected] = _leading_eigenvector(infected_block.T)
    w /= next(entry for entry in w[infected] if entry != 0)
    v /= v @ w

    # The healthy entries of w follow from the remaining rows of J w = 0.
    conditions = np.vstack([jacobian[healthy], laws])
    conditions /= np.abs(conditions[:, healthy]).max(axis=1, keepdims=True, initial=TINY)
    w[healthy], _, rank, _ = np.linalg.lstsq(conditions[:, healthy], -conditions @ w, rcond=None)
    if rank < len(healthy):
        raise ModelError("Zero is not a simple eigenvalue at R0 = 1, as in a closed SIR model.")
    return w, v


def _leading_eigenvector(matrix: np.ndarray) -> np.ndarray:
    """By the Perron-Frobenius theorem its entries share one sign, which is taken as positive."""
    eigenvalues, eigenvectors = np.linalg.eig(matrix)
    return np.abs(eigenvectors[:, eigenvalues.real.argmax()])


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
    grid = np.unique(values)
    rows = []
    with progress(len(grid), "values") as bar:
        for value in grid:
            points = equilibria(model.with_values(**{parameter: value}))
            rows += [(value, *point.state.values(), point.stable) for point in points]
            bar.update()
    return Bifurcation(parameter, pd.DataFrame(rows, columns=[parameter, *model.states, "stable"]))
