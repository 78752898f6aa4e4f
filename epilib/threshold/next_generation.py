"""The basic reproduction number, by the next-generation matrix."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy.optimize import brentq

from epilib.checks import ModelError, require_known
from epilib.display import latex
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.codegen import stacked
from epilib.model.expressions import parse
from epilib.model.structure import exact, exact_parameters, require_autonomous

from .disease_free import closed_form, healthy_part, settle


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
    absent = {sp.Symbol(state): sp.S.Zero for state in infected}
    for state in infected:
        if (arrivals := model.odes[state].xreplace(absent).xreplace(exact_parameters(model))) != 0:
            raise ModelError(
                f"There is no disease-free state: with nobody infected, d{state}/dt = {arrivals}. "
                "Is a state missing from `infected`?"
            )
    require_known(
        disease_free or {}, [s for s in model.states if s not in infected], "healthy state"
    )
    result = ReproductionNumber(model, _new_rates(model, infected, new_infections), disease_free)
    if result.value == 0:
        warnings.warn(f"R0 is 0: nobody is infected at {result.disease_free}.", stacklevel=2)
    return result


def _new_rates(
    model: Model, infected: list[str], given: Iterable[str] | Mapping[str, Any] | None
) -> dict[str, sp.Expr]:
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
            f.name for f in model.flows if f.target in infected and f.source not in ("", *infected)
        ]
    flows = {model.flow(name) for name in ([given] if isinstance(given, str) else given)}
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
        self.model, self.infected, self._new, self._given = model, tuple(new), new, given
        if given is None and len(new) < len(model.states):
            self._healthy = healthy_part(model, self.infected)
            given = settle(self._healthy)
        elif given is None:
            self._given = given = {}
        resting = model.with_values(**(dict.fromkeys(model.states, 0.0) | dict(given)))
        self.disease_free = dict(resting.initial)

        symbols = [*map(sp.Symbol, new)]
        self._F = sp.Matrix([*new.values()]).jacobian(symbols)
        self._V = self._F - sp.Matrix([model.odes[state] for state in new]).jacobian(symbols)
        point = np.array([*resting.initial.values()]), np.array([*model.parameters.values()])
        with np.errstate(all="ignore"):
            entries = stacked(model.function([*self._F, *self._V])(0.0, *point))
        F, V = entries.reshape(2, len(new), len(new))
        if not np.isfinite(entries).all() or (F < 0).any():
            raise ModelError(f"Infection has no finite, positive slope at {self.disease_free}.")
        if np.linalg.eigvals(V).real.min() <= 0:
            raise ModelError("R0 is infinite: an infected class persists with no new infections.")
        self.value = float(np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())

    def at(self, /, **values: float) -> "ReproductionNumber":
        """The same calculation with other values."""
        return ReproductionNumber(self.model.with_values(**values), self._new, self._given)

    @cached_property
    def disease_free_expression(self) -> dict[str, sp.Expr]:
        if self._given is not None:
            return {str(state): value for state, value in exact(self.disease_free).items()}
        powers = {power for rate in self._new.values() for power in rate.atoms(sp.Pow)}
        sizes = {n: v for n, v in self.model.parameters.items() if 1 / sp.Symbol(n) in powers}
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
        return (
            formula if np.isclose(complex(formula.xreplace(values)), self.value, atol=0) else None
        )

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
                up, down = (self.at(**{name: value * (1 + h)}).value for h in (1e-5, -1e-5))
                change = (up - down) / 2e-5
            indices[name] = change / self.value
        return pd.Series(indices, name="sensitivity index")

    def critical(self, parameter: str) -> float:
        """The value of `parameter`, nearest its present one and of its sign, at which R0 = 1."""
        require_known([parameter], self.model.parameters, "parameter")

        def excess(value: float) -> float:
            try:
                return self.at(**{parameter: value}).value - 1
            except ModelError:
                return np.nan

        present = self.model.parameters[parameter]
        if abs(self.value - 1) < 1e-13:
            return present
        # Each walk is [last usable value, next value to try, first value found unusable].
        walks: list[Any] = [[present, 2 * present or 1e-12, None], [present, present / 2, None]]
        for _ in range(50):
            for walk, factor in zip(walks[: 2 if present else 1], (2, 0.5), strict=False):
                good, trial, bad = walk
                found = excess(trial)
                if found * (self.value - 1) <= 0:
                    root = brentq(excess, good, trial, xtol=1e-300, rtol=1e-13, disp=False)
                    if abs(excess(root)) < 1e-6:
                        return float(root)
                    raise ModelError(f"R0 jumps over 1 near {parameter} = {root:.3g}.")
                good, bad = (good, trial) if np.isnan(found) else (trial, bad)
                walk[:] = good, good * factor if bad is None else (good + bad) / 2, bad
        side = "above" if self.value > 1 else "below"
        raise ModelError(f"R0 stays {side} 1 for every value of {parameter} that was tried.")

    def _repr_latex_(self) -> str:
        formula = "" if self.expression is None else f"{latex(self.expression)} = "
        return rf"$$\mathcal{{R}}_0 = {formula}{self.value:.5g}$$"

    def __repr__(self) -> str:
        formula = "" if self.expression is None else f"{self.expression} = "
        return f"R0 = {formula}{self.value:.5g}"


def _spectral_radius(F: sp.Matrix, V: sp.Matrix, values: dict[sp.Symbol, Any]) -> sp.Expr | None:
    """The largest real root among the factors of the characteristic polynomial."""
    rows = [i for i in range(F.rows) if any(F[i, :])]  # the other rows add only zero eigenvalues
    if not rows:
        return sp.S.Zero
    K = V.T.LUsolve(F[rows, :].T).T[:, rows].applyfunc(sp.factor)
    minors = (K[0, 0] * K[i, j] - K[i, 0] * K[0, j] for i in range(K.rows) for j in range(K.rows))
    if K[0, 0] != 0 and all(sp.cancel(minor) == 0 for minor in minors):
        return K.trace()
    # Placeholders for the entries keep the algebra small.
    entries = {entry: sp.Dummy() for entry in K if entry != 0}
    restore = {dummy: entry for entry, dummy in entries.items()}
    x, largest = sp.Dummy(), []
    polynomial = K.applyfunc(lambda entry: entries.get(entry, 0)).charpoly(x)
    for factor, _ in sp.factor_list(polynomial.as_expr(x), x)[1]:
        found = [
            root.xreplace(restore) for root in sp.roots(factor, x, cubics=False, quartics=False)
        ]
        if not found:
            return None
        largest.append(max(found, key=lambda root: complex(root.xreplace(values)).real))
    return sp.Max(*[root for root in largest if root != 0] or [0])
