"""The basic reproduction number, by the next-generation matrix of van den Driessche and Watmough.

Near the disease-free state the infected states obey x' = (F - V) x, where F holds the new
infections and V every other movement. V^-1 gives the time that one case spends in each state, so
F V^-1 counts the cases that it causes. R0 is the largest eigenvalue of that matrix.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ModelError, require_known
from epilib.display import latex
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import stacked
from epilib.model.expressions import parse
from epilib.model.structure import exact, exact_parameters, require_autonomous

from .critical_value import critical_value
from .disease_free import closed_form, healthy_part, settle

# The relative step of a central difference, at which its truncation and rounding errors are alike.
DIFFERENCE_STEP = 1e-5


def reproduction_number(
    model: Model,
    infected: Sequence[str],
    *,
    new_infections: Iterable[str] | Mapping[str, Any] | None = None,
    disease_free: Mapping[str, float] | None = None,
) -> "ReproductionNumber":
    """R0: the spectral radius of F V^-1 at the disease-free state.

    Parameters
    ----------
    model : Model
    infected : list of str
        Every state that carries the infection, latent classes and reservoirs included.
    new_infections : list of flows, or mapping, optional
        What counts as a new infection: flows such as ``["S -> I"]``, or a rate for each state
        such as ``{"I": "beta * S * I"}``. By default, each flow from an uninfected to an
        infected compartment. A model given as ODEs needs the mapping.
    disease_free : mapping, optional
        The sizes of the uninfected states; those left out are 0. By default, where the model
        comes to rest after the infected and the recovered are made susceptible again.

    Examples
    --------
    >>> r0 = ep.reproduction_number(sir, infected=["I"])
    >>> r0.expression, round(r0.value, 6), round(r0.critical("beta"), 6)
    (beta/gamma, 2.5, 0.2)
    """
    infected = [infected] if isinstance(infected, str) else list(infected)
    require_known(infected, model.states, "state")
    require_autonomous(model, "R0")
    if not infected or len(set(infected)) < len(infected):
        raise ModelError("List each infected state once, such as infected=['E', 'I'].")
    _require_no_arrivals(model, infected)
    healthy = [state for state in model.states if state not in infected]
    require_known(disease_free or {}, healthy, "healthy state")

    rates = _new_infection_rates(model, infected, new_infections)
    result = ReproductionNumber(model, rates, disease_free)
    if result.value == 0:
        warnings.warn(f"R0 is 0: nobody is infected at {result.disease_free}.", stacklevel=2)
    return result


def _require_no_arrivals(model: Model, infected: list[str]) -> None:
    no_infection = {sp.Symbol(state): sp.S.Zero for state in infected}
    values = exact_parameters(model)
    for state in infected:
        arrivals = model.odes[state].xreplace(no_infection).xreplace(values)
        if arrivals != 0:
            raise ModelError(
                f"There is no disease-free state: with nobody infected, d{state}/dt = {arrivals}. "
                "Is a state missing from `infected`?"
            )


def _new_infection_rates(
    model: Model, infected: list[str], given: Iterable[str] | Mapping[str, Any] | None
) -> dict[str, sp.Expr]:
    """The rate at which new infections enter each infected state."""
    if isinstance(given, Mapping):
        require_known(given, infected, "infected state")
        return {state: parse(given.get(state, 0), model.names) for state in infected}
    if not model.flows:
        raise ModelError(
            "ODEs do not show which terms are new infections. Say so, as "
            "new_infections={'I': 'beta * S * I'}."
        )
    if given is None:
        given = [
            flow.name
            for flow in model.flows
            if flow.source and flow.source not in infected and flow.target in infected
        ]
    elif isinstance(given, str):
        given = [given]
    flows = {model.flow(name) for name in given}
    if not flows:
        raise ModelError("No flow leads from a healthy to an infected state: give new_infections.")
    require_known([flow.target for flow in flows], infected, "infected state")
    return {state: sp.Add(*(f.rate for f in flows if f.target == state)) for state in infected}


class ReproductionNumber:
    """R0 and what follows from it, as returned by `reproduction_number`.

    Attributes
    ----------
    value : float
    expression : SymPy expression, or None where no closed form was found
    F, V : SymPy matrices
        New infections, and all other movements, linearised at the disease-free state.
    disease_free, disease_free_expression : dict
        That state in numbers and in symbols. A state with no formula stands for itself.
    """

    def __init__(
        self, model: Model, new: Mapping[str, sp.Expr], given: Mapping[str, float] | None
    ) -> None:
        # Users' pickles hold these attributes by name.
        self.model = model
        self.infected = tuple(new)
        self._new = new  # the rate of new infections into each infected state
        self._given = given  # the user's disease-free state, if any
        self.disease_free = self._find_disease_free_state()

        infected = [sp.Symbol(state) for state in new]
        self._F = sp.Matrix(list(new.values())).jacobian(infected)
        self._V = self._F - sp.Matrix([model.odes[state] for state in new]).jacobian(infected)
        F, V = self._F_and_V_in_numbers()
        self.value = float(np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())

    def _find_disease_free_state(self) -> dict[str, float]:
        if self._given is None and len(self.infected) == len(self.model.states):
            self._given = {}  # there is no healthy state to find
        if self._given is None:
            self._healthy = healthy_part(self.model, self.infected)
            sizes = settle(self._healthy)
        else:
            sizes = dict(self._given)
        empty = dict.fromkeys(self.model.states, 0.0)
        return dict(self.model.with_values(**(empty | sizes)).initial)  # which checks the sizes

    def _F_and_V_in_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        state = np.array(list(self.disease_free.values()))
        values = np.array(list(self.model.parameters.values()))
        with np.errstate(all="ignore"):
            entries = stacked(self.model.function([*self._F, *self._V])(0.0, state, values))
        F, V = entries.reshape(2, *self._F.shape)
        if not np.isfinite(entries).all() or (F < 0).any():
            raise ModelError(f"Infection has no finite, positive slope at {self.disease_free}.")
        if np.linalg.eigvals(V).real.min() <= 0:
            raise ModelError("R0 is infinite: an infected class persists with no new infections.")
        return F, V

    def at(self, /, **values: float) -> "ReproductionNumber":
        """The same calculation with other values."""
        return ReproductionNumber(self.model.with_values(**values), self._new, self._given)

    @cached_property
    def disease_free_expression(self) -> dict[str, sp.Expr]:
        if self._given is not None:
            return {str(state): value for state, value in exact(self.disease_free).items()}
        # A parameter that divides the rate of infection, like N, may be the population's size.
        powers = {power for rate in self._new.values() for power in rate.atoms(sp.Pow)}
        sizes = {
            name: value
            for name, value in self.model.parameters.items()
            if 1 / sp.Symbol(name) in powers
        }
        state = {name: self.disease_free[name] for name in self._healthy.states}
        formulas = closed_form(self._healthy, state, sizes)
        return {
            name: sp.S.Zero if name in self.infected else sp.Symbol(name).xreplace(formulas)
            for name in self.model.states
        }

    def _at_rest(self, matrix: sp.Matrix) -> sp.Matrix:
        rest = {sp.Symbol(name): value for name, value in self.disease_free_expression.items()}
        plain = matrix.xreplace(rest)
        return within_budget(lambda: plain.applyfunc(sp.factor)) or plain

    @cached_property
    def F(self) -> sp.Matrix:
        return self._at_rest(self._F)

    @cached_property
    def V(self) -> sp.Matrix:
        return self._at_rest(self._V)

    @cached_property
    def expression(self) -> sp.Expr | None:
        F, V, values = self.F, self.V, exact_parameters(self.model)
        formula = within_budget(lambda: _spectral_radius(F, V, values | exact(self.disease_free)))
        if formula is None or not formula.free_symbols <= set(values):
            return None
        agrees = np.isclose(complex(formula.xreplace(values)), self.value, atol=0)
        return formula if agrees else None

    @cached_property
    def sensitivity(self) -> pd.Series:
        """Each parameter's normalised index, which is the % change in R0 for a 1% rise in it."""
        if self.value == 0:
            raise ModelError("R0 is 0, so it has no relative sensitivity.")
        indices = {}
        for name, value in self.model.parameters.items():
            if self.expression is not None:
                slope = self.expression.diff(sp.Symbol(name))
                change = value * float(slope.xreplace(exact_parameters(self.model)))
            else:
                above = self.at(**{name: value * (1 + DIFFERENCE_STEP)}).value
                below = self.at(**{name: value * (1 - DIFFERENCE_STEP)}).value
                change = (above - below) / (2 * DIFFERENCE_STEP)
            indices[name] = change / self.value
        return pd.Series(indices, name="sensitivity index")

    def critical(self, parameter: str) -> float:
        """The value of `parameter`, nearest its present one and of its sign, at which R0 = 1."""
        require_known([parameter], self.model.parameters, "parameter")

        def r0_at(value: float) -> float:
            return self.at(**{parameter: value}).value

        return critical_value(r0_at, parameter, self.model.parameters[parameter], self.value)

    def _repr_latex_(self) -> str:
        formula = "" if self.expression is None else f"{latex(self.expression)} = "
        return rf"$$\mathcal{{R}}_0 = {formula}{self.value:.5g}$$"

    def __repr__(self) -> str:
        formula = "" if self.expression is None else f"{self.expression} = "
        return f"R0 = {formula}{self.value:.5g}"


def _spectral_radius(F: sp.Matrix, V: sp.Matrix, values: dict[sp.Symbol, Any]) -> sp.Expr | None:
    """A formula for the largest eigenvalue of F V^-1, or None if there is no simple one."""
    rows = [i for i in range(F.rows) if any(F[i, :])]  # the other rows add only zero eigenvalues
    if not rows:
        return sp.S.Zero
    F_times_V_inverse = V.T.LUsolve(F[rows, :].T).T
    K = F_times_V_inverse[:, rows].applyfunc(sp.factor)
    if _has_rank_one(K):
        return K.trace()  # every other eigenvalue is zero

    # Placeholders for the entries keep the algebra small.
    placeholders = {entry: sp.Dummy() for entry in K if entry != 0}
    entries = {placeholder: entry for entry, placeholder in placeholders.items()}
    x = sp.Dummy()
    polynomial = K.applyfunc(lambda entry: placeholders.get(entry, 0)).charpoly(x)
    _, factors = sp.factor_list(polynomial.as_expr(x), x)

    # Each factor is a cycle of transmission, such as one strain. The strongest sets R0.
    candidates = []
    for factor, _ in factors:
        roots = sp.roots(factor, x, cubics=False, quartics=False)
        if not roots:
            return None
        formulas = [root.xreplace(entries) for root in roots]
        largest = max(formulas, key=lambda formula: complex(formula.xreplace(values)).real)
        if largest != 0:
            candidates.append(largest)
    return sp.Max(*candidates) if candidates else sp.S.Zero


def _has_rank_one(K: sp.Matrix) -> bool:
    """Whether every row is a multiple of the first."""
    minors = (K[0, 0] * K[i, j] - K[i, 0] * K[0, j] for i in range(K.rows) for j in range(K.rows))
    return K[0, 0] != 0 and all(sp.cancel(minor) == 0 for minor in minors)
