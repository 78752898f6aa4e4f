"""Equilibria and their stability."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.structure import require_autonomous

from .root_search import RootSearch

_ZERO_EIGENVALUE = 1e-12
_MOST_DEGENERATE = 10  # more equilibria than this with a zero eigenvalue are samples of a continuum
_ROUNDING = 1e-13  # of the largest eigenvalue: a real part nearer to zero has no certain sign


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium:
    """A state at which nothing changes, as returned by `equilibria`.

    Attributes
    ----------
    state : dict
    eigenvalues : array
        Of the Jacobian, by falling real part, without the zero that each conserved total adds.
    stable : bool
        Whether every eigenvalue has a negative real part.
    """

    state: dict[str, float]
    eigenvalues: np.ndarray
    stable: bool

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        return f"Equilibrium({sizes}; {'stable' if self.stable else 'not stable'})"


def equilibria(model: Model, *, negative: bool = False) -> list[Equilibrium]:
    """The model's non-negative equilibria, those with the fewest states present first.

    Newton's method is run from hundreds of fixed starting points spread over many orders of
    magnitude. That is a search, not a proof that there are no others. Totals that the model
    conserves are held at their initial values.

    Parameters
    ----------
    model : Model
    negative : bool
        Also return equilibria with negative states.

    Examples
    --------
    >>> ep.equilibria(ep.Model.from_odes({"x": "x * (1 - x / 50)"}, initial={"x": 1}))
    [Equilibrium(x = 0; not stable), Equilibrium(x = 50; stable)]
    """
    require_autonomous(model, "Equilibria")
    search = RootSearch(model)
    with np.errstate(all="ignore"):
        points = [_classify(model, search, root) for root in search.roots(negative)]
    degenerate = [point for point in points if (abs(point.eigenvalues) < _ZERO_EIGENVALUE).any()]
    if len(degenerate) > _MOST_DEGENERATE:
        raise ModelError(
            "The equilibria are not isolated: they form a continuum, as in a closed SIR model, "
            "where every split between S and R is at rest. Add births and deaths, or waning."
        )
    return points


def _classify(model: Model, search: RootSearch, root: np.ndarray) -> Equilibrium:
    """An equilibrium is stable if every eigenvalue of its Jacobian has a negative real part."""
    _, (jacobian,) = search.rates_and_jacobians(root[None])
    if len(search.laws) > 0:
        allowed_directions = null_space(search.laws)  # those that keep the conserved totals
        jacobian = allowed_directions.T @ jacobian @ allowed_directions
    if np.isfinite(jacobian).all():
        eigenvalues = np.linalg.eigvals(jacobian)
    else:
        eigenvalues = np.full(len(jacobian), np.nan)
    eigenvalues = eigenvalues[np.argsort(-eigenvalues.real)]
    margin = _ROUNDING * np.abs(eigenvalues).max(initial=0)
    state = dict(zip(model.states, root.tolist(), strict=True))
    return Equilibrium(state, eigenvalues, stable=bool((eigenvalues.real < -margin).all()))
