"""How equilibria change with a parameter: near R0 = 1, and over a whole range.

At R0 = 1 the Jacobian has a zero eigenvalue, with right and left eigenvectors w and v. Near that
point the model moves along w, and Castillo-Chavez and Song's theorem reduces it to one equation:

    z' = (a / 2) z^2 + b z (p - critical),
    a = sum of v_k w_i w_j d2f_k / dx_i dx_j,      b = sum of v_k w_i d2f_k / dx_i dp.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import SOLVER_ERROR, TINY, ModelError, known_name
from epilib.display import Summarised, progress
from epilib.model import Model
from epilib.model.derivatives import jacobian
from epilib.model.flows import tallies
from epilib.model.structure import conservation_laws

from .linearised import in_numbers, with_some_infected
from .next_generation import DIFFERENCE_STEP, ReproductionNumber
from .steady_states import Equilibrium, eigenvalues_within, equilibria, without_tallies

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
        Tallies have no entry.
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
    parameter = known_name(parameter, r0.model.parameters, "parameter")
    critical = r0.critical(parameter)
    threshold = r0.at(**{parameter: critical})
    model = without_tallies(threshold.model)
    states, odes = model.states, model.odes
    infected = [states.index(state) for state in r0.infected]
    rates = tuple(with_some_infected(ode, r0.infected) for ode in odes.values())
    J = jacobian(rates, states)

    def when_disease_free(matrix: Any, at: ReproductionNumber = threshold) -> np.ndarray:
        return in_numbers(matrix, at.model, at.disease_free)

    laws = conservation_laws(model)
    at_threshold = when_disease_free(J)
    _require_simple_zero(at_threshold, laws, when_disease_free(threshold.V))
    w, v = _null_vectors(at_threshold, infected, laws)

    # v is zero outside the infected states, so only their equations count. They are added up
    # first, so that one matrix of second derivatives serves for all of them.
    weighted = sp.Add(*(sp.Float(v[k]) * rates[k] for k in infected))
    hessian = jacobian(tuple(jacobian((weighted,), states)), states)
    a = w @ when_disease_free(hessian) @ w

    # The disease-free state may move with the parameter, so difference the whole Jacobian.
    h = DIFFERENCE_STEP * (critical or 1)
    above = when_disease_free(J, r0.at(**{parameter: critical + h}))
    below = when_disease_free(J, r0.at(**{parameter: critical - h}))
    b = v @ (above - below) @ w / (2 * h)

    right = dict(zip(states, w.tolist(), strict=True))
    left = dict(zip(states, v.tolist(), strict=True))
    return CentreManifold(critical, float(a), float(b), right, left)


def _require_simple_zero(jacobian: np.ndarray, laws: np.ndarray, V: np.ndarray) -> None:
    """The theorem needs one zero eigenvalue, with a negative real part in all the others."""
    eigenvalues = eigenvalues_within(jacobian, laws)
    # The entries off a diagonal change with the units of the states, so they can set no scale.
    margin = SOLVER_ERROR * np.abs([*eigenvalues, *V.diagonal()]).max()
    others = np.delete(eigenvalues, np.abs(eigenvalues).argmin())
    if (others.real >= -margin).any():
        raise ModelError(
            "Zero is not a simple eigenvalue at R0 = 1, or another is not stable, so the theorem "
            "does not apply. That is so in a closed SIR model, and wherever the disease-free "
            "population drifts or cycles. Add a constant inflow of births, and deaths from "
            "every class."
        )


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
    w[healthy], *_ = np.linalg.lstsq(conditions[:, healthy], -conditions @ w, rcond=None)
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

        state = known_name(state, list(self.table.columns[1:-1]), "state (tallies are left out):")
        return branches(self.table, self.parameter, state, ax)


def bifurcation(model: Model, parameter: str, values: ArrayLike) -> Bifurcation:
    """The non-negative equilibria at each of the `values` of `parameter`.

    It warns of an equilibrium that spirals outward. Hopf points and cycles are not found.

    Examples
    --------
    >>> ep.bifurcation(endemic, "beta", [0.1, 0.42]).table.round(2)
       beta       S      I  stable
    0  0.10  1000.0   0.00    True
    1  0.42  1000.0   0.00   False
    2  0.42   500.0  23.81    True
    """
    parameter = known_name(parameter, model.parameters, "parameter")
    found: list[tuple[float, Equilibrium]] = []
    grid = np.unique(values)
    for value in progress(len(grid), "values", grid):
        found += [(value, point) for point in equilibria(model.with_values(**{parameter: value}))]

    if spirals := [value for value, point in found if _spirals_outward(point)]:
        warnings.warn(
            f"At {parameter} = {spirals[0]:g} an equilibrium is unstable and spirals outward, as "
            "beyond a Hopf point. The model may cycle there. The diagram shows neither Hopf "
            "points nor cycles: simulate to see them.",
            stacklevel=2,
        )
    counters = tallies(model.odes)
    states = [x for x in model.states if x not in counters or any(x in p.state for _, p in found)]
    rows = [(value, *map(point.state.get, states), point.stable) for value, point in found]
    return Bifurcation(parameter, pd.DataFrame(rows, columns=[parameter, *states, "stable"]))


def _spirals_outward(point: Equilibrium) -> bool:
    margin = SOLVER_ERROR * np.abs(point.eigenvalues).max(initial=0)
    return bool(((point.eigenvalues.real > margin) & (point.eigenvalues.imag > margin)).any())
