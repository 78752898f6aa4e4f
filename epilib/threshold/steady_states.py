"""Equilibria and their stability."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ROUNDING, ModelError
from epilib.display import progress
from epilib.model import Model
from epilib.model.flows import tallies
from epilib.model.structure import conservation_laws, depends_on_time, submodel, zero_parameters
from epilib.simulation.state_switches import steps_on_states

from .linearised import in_numbers
from .root_search import RootSearch, independent_rows_and_columns
from .sensitivity import normalised_indices

_ZERO_EIGENVALUE = 1e-12
_MOST_DEGENERATE = 10  # more equilibria than this with a zero eigenvalue are samples of a continuum


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium:
    """A state at which nothing changes, as returned by `equilibria`.

    Attributes
    ----------
    state : dict
        Every state but the `tallies`.
    eigenvalues : array
        Of the Jacobian, by falling real part, without the zero that each conserved total adds.
        The array is complex only if one of them is.
    stable : bool
        Whether every eigenvalue has a negative real part. They are NaN, and tell nothing,
        where a rate has no finite slope, as sqrt(I) has none at 0.
    tallies : tuple of str
        The states that only keep count, such as deaths, and whose value is not fixed here.
    """

    state: dict[str, float]
    eigenvalues: np.ndarray
    stable: bool
    tallies: tuple[str, ...] = ()

    # The model, and a copy of the state that a user cannot change. Only `equilibria` sets this,
    # and old pickles lack it. It is no field, so that `astuple` and `asdict` give what they did.
    _origin: ClassVar[tuple[Model, dict[str, float]] | None] = None

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The % change in each state (columns) for a 1% rise in each parameter (rows).

        A conserved total moves only with the parameters in the formulas for its initial values.
        So it follows N if S starts at "N - I", but not if S starts at a number.
        A parameter that is 0 or unused has the index 0. An index that does not exist is NaN:

        - in the column of a state that is 0;
        - in the row of a parameter that cannot move without ending the conservation of a total,
          such as a birth rate that equals the death rate;
        - in the row of a parameter that would tip a min, a max or a comparison which is tied,
          or by which a rate has no finite slope.

        Raises
        ------
        ModelError
            If the Jacobian is singular, as at R0 = 1 or at a fold, or if every state is 0.

        Examples
        --------
        >>> ep.equilibria(endemic)[-1].sensitivity.loc[["beta", "gamma"]].round(2)
                  S     I
        beta  -1.00  0.72
        gamma  0.95 -1.64
        """
        if self._origin is None:
            raise ModelError(
                "This equilibrium does not know its model: it was stored by an earlier release, "
                "or made by hand. Call equilibria(model) again to get its sensitivity."
            )
        model, state = self._origin
        return normalised_indices(model, state, without_tallies(model).states)

    def __dir__(self) -> Iterable[str]:
        """A program that reads every attribute of an old pickle must not meet that error."""
        return [name for name in super().__dir__() if self._origin or name != "sensitivity"]

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        left_out = f"; tallies left out: {', '.join(self.tallies)}" if self.tallies else ""
        return f"Equilibrium({sizes}; {'stable' if self.stable else 'not stable'}{left_out})"


def equilibria(model: Model, *, negative: bool = False) -> list[Equilibrium]:
    """The model's non-negative equilibria, those with the fewest states present first.

    Newton's method is run from many fixed starting points spread over many orders of
    magnitude. That is a search, not a proof that there are no others. Totals that the model
    conserves are held at their initial values. A tally, on which no rate depends, need not rest.
    It warns if a comparison such as ``(I > 0)`` switches at an equilibrium.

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
    if depends_on_time(model):
        raise ModelError(
            "Equilibria cannot be found for a model that depends on the time t. To hold its rates "
            "as they stand on day 100, say, use model.at_time(100)."
        )
    active = without_tallies(model)
    search = RootSearch(active)
    points: list[Equilibrium] = []
    with np.errstate(all="ignore"):
        for roots in progress(None, "sets of states", search.roots_by_face(negative)):
            points += [_classify(active, search, root) for root in roots]
            _require_isolated(points)
    _warn_of_jumps(active, points)
    if active is not model:
        points = _with_tallies(model, points, negative)
    for point in points:
        object.__setattr__(point, "_origin", (model, dict(point.state)))  # the class is frozen
    return sorted(points, key=_fewest_states_first)


def without_tallies(model: Model) -> Model:
    """The states that drive the model. If none does, the whole model."""
    counters = tallies(model.odes)
    odes = {state: ode for state, ode in model.odes.items() if state not in counters}
    return submodel(model, odes, model.initial) if counters and odes else model


def _warn_of_jumps(model: Model, points: list[Equilibrium]) -> None:
    """The Jacobian sees only one side of a comparison that is tied at an equilibrium."""
    zeros = zero_parameters(model)
    for step, test in steps_on_states(model).items():
        in_force = any(ode.xreplace(zeros).has(step.xreplace(zeros)) for ode in model.odes.values())
        gap = sp.Matrix([test.lhs - test.rhs])
        if in_force and any(in_numbers(gap, model, point.state) == 0 for point in points):
            warnings.warn(
                f"The comparison ({test}) switches exactly at an equilibrium. Eigenvalues cannot "
                "see a switch, so `stable` may be wrong there: simulate from nearby to check it. "
                "In place of a fixed rate r * (I > 0), write min(k * I, r) with a large k.",
                stacklevel=3,
            )


def _require_isolated(points: list[Equilibrium]) -> None:
    degenerate = [point for point in points if (abs(point.eigenvalues) < _ZERO_EIGENVALUE).any()]
    if len(degenerate) > _MOST_DEGENERATE:
        raise ModelError(
            "The equilibria are not isolated: they form a continuum, as in a closed SIR model, "
            "where any number of people may be left susceptible. Let everyone who is infected "
            "become susceptible again, or add a constant inflow of births, and deaths from "
            "every class."
        )


def _with_tallies(model: Model, points: list[Equilibrium], negative: bool) -> list[Equilibrium]:
    """Add each tally that a conserved total fixes, like the last state of a closed chain."""
    counters, laws = tallies(model.odes), conservation_laws(model)
    is_tally = np.isin(model.states, counters)
    inverse = np.linalg.pinv(laws[:, is_tally]) if laws.size else np.zeros((len(counters), 0))
    is_fixed = np.isclose(np.diag(inverse @ laws[:, is_tally]), 1)
    unfixed = tuple(name for name, fixed in zip(counters, is_fixed, strict=True) if not fixed)
    initial = np.array(list(model.initial.values()))

    completed = []
    for point in points:
        x = np.array([point.state.get(name, 0.0) for name in model.states])
        x[is_tally] = inverse @ laws @ (initial - x)
        x[is_tally & (np.abs(x) < ROUNDING * np.abs(initial).sum())] = 0
        state = dict(zip(model.states, x.tolist(), strict=True))
        state = {name: size for name, size in state.items() if name not in unfixed}
        if negative or min(state.values()) >= 0:
            completed.append(replace(point, state=state, tallies=unfixed))
    return completed


def _fewest_states_first(point: Equilibrium) -> tuple[float, ...]:
    sizes = np.array(list(point.state.values()))
    return np.count_nonzero(sizes), *-sizes


def _classify(model: Model, search: RootSearch, root: np.ndarray) -> Equilibrium:
    """An equilibrium is stable if every eigenvalue of its Jacobian has a negative real part."""
    _, (jacobian,) = search.rates_and_jacobians(root[None])
    eigenvalues = eigenvalues_within(jacobian, search.laws)
    margin = ROUNDING * np.abs(eigenvalues).max(initial=0)
    state = dict(zip(model.states, root.tolist(), strict=True))
    return Equilibrium(state, eigenvalues, stable=bool((eigenvalues.real < -margin).all()))


def eigenvalues_within(jacobian: np.ndarray, laws: np.ndarray) -> np.ndarray:
    """By falling real part, and only for the directions that keep the conserved totals."""
    if len(laws) > 0:
        # Each total fixes one state. A rotation would mix states that have different units.
        _, fixed = independent_rows_and_columns(laws)
        jacobian = jacobian - jacobian[:, fixed] @ np.linalg.solve(laws[:, fixed], laws)
        jacobian = np.delete(np.delete(jacobian, fixed, axis=0), fixed, axis=1)
    if not np.isfinite(jacobian).all():
        return np.full(len(jacobian), np.nan)
    eigenvalues = np.linalg.eigvals(jacobian)
    if not eigenvalues.imag.any():  # from version 2.5, NumPy makes even these complex
        eigenvalues = eigenvalues.real
    return eigenvalues[np.argsort(-eigenvalues.real)]
