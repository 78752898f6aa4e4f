"""The infected states' equations near the disease-free state, where they are x' = (F - V) x."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epilib.checks import SOLVER_ERROR, ModelError, finite
from epilib.model import Model, parse
from epilib.model.budget import within_budget
from epilib.model.codegen import as_comparisons, stacked
from epilib.model.derivatives import jacobian
from epilib.model.initial import value_of
from epilib.model.notation import KINKS
from epilib.model.parsing import TIME
from epilib.model.schedule import unscheduled
from epilib.model.structure import exact_parameters, simplest_fraction

from .disease_free import DiseaseFree

_TRACE = 1e-100


class CompiledFAndV:
    """F and V as fast functions of numbers."""

    def __init__(self, model: Model, infected: Sequence[str], F: sp.Matrix, V: sp.Matrix) -> None:
        self.model, self.infected, self.shape = model, infected, F.shape
        self.function = model.function([*F, *V])

    def at(self, state: Iterable[float], values: Iterable[float]) -> np.ndarray:
        with np.errstate(all="ignore"):
            entries = self.function(0.0, np.array(list(state)), np.array(list(values)))
        return np.array(entries, dtype=float).reshape(2, *self.shape)

    def r0(self, state: Mapping[str, float], parameters: Mapping[str, float]) -> float:
        """The largest eigenvalue of F V^-1. It raises unless that is a threshold."""
        F, V = self.at(state.values(), parameters.values())
        if not np.isfinite([F, V]).all() or (F < 0).any():
            raise ModelError(
                f"Infection has no finite, positive slope at {dict(state)}. Look for a power of "
                "an infected state below 1, a share above 1, or a division by an empty population."
            )
        decay_rates, mixtures = np.linalg.eig(V)
        if decay_rates.real.min() <= 0:
            slowest = np.abs(mixtures[:, decay_rates.real.argmin()])
            lasting = self.infected[int(slowest.argmax())]
            raise ModelError(
                f"R0 is infinite: {lasting} persists with no new infections. Give its equation "
                "a way out, or count the flow that renews it among the new_infections."
            )
        time_spent = np.linalg.inv(V)
        if time_spent.min() < -SOLVER_ERROR * time_spent.max():
            raise ModelError(
                "With these new infections R0 is no threshold, because what is left would take "
                "cases out of an empty class. Look for a share above 1, or give new_infections "
                "exactly the terms of infection."
            )
        return float(np.abs(np.linalg.eigvals(F @ time_spent)).max())


class Linearised:
    """A model's disease-free state, with F and V there. `ReproductionNumber` builds on it."""

    time: float | None = None

    def __init__(
        self,
        model: Model,
        new: Mapping[str, sp.Expr],
        given: Mapping[str, Any] | None,
        time: float | None = None,
    ) -> None:
        # Users' pickles hold these attributes by name.
        if time is not None:
            self.time = finite(time, "time")
            self._in_time = model, new, dict(model.parameters)  # as they were given, for R(t)
            model, new = model.at_time(time), {x: self._frozen(rate) for x, rate in new.items()}
        self.model = model
        self.infected = tuple(new)
        self._new = new  # the rate of new infections into each infected state
        self._given = given  # the user's disease-free state, if any

        # 1. Find the disease-free state.
        require_no_arrivals(model, self.infected)
        self.disease_free = self._state_at(model.parameters)
        model.with_values(**self.disease_free)  # which checks the sizes

        # 2. Take the slopes of the new infections, and of everything else.
        odes = model.odes
        self._F = slope_matrix(list(new.values()), self.infected)
        self._V = self._F - slope_matrix([odes[state] for state in new], self.infected)
        require_one_slope(self._F.col_join(self._V), model, self.infected, self.disease_free)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).pop("_rest", None)  # an earlier release stored it in another form

    def _frozen(self, formula: sp.Expr) -> sp.Expr:
        if self.time is None:
            return formula
        return unscheduled(formula).xreplace({TIME: parse(self.time)})

    def _matrices(self) -> CompiledFAndV:
        return CompiledFAndV(self.model, self.infected, self._F, self._V)

    @cached_property
    def _rest(self) -> DiseaseFree:
        return DiseaseFree(self.model, self._new)

    def _state_at(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The disease-free state, for parameters that are at least close to the model's."""
        empty = dict.fromkeys(self.model.states, 0.0)
        if self._given is None:
            return empty | self._rest.state_at(parameters)
        return empty | {x: float(size) for x, size in self._given_at(parameters).items()}

    def _given_at(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {x: value_of(sp.S(size), parameters) for x, size in (self._given or {}).items()}

    def _slopes_of(self, rate: sp.Expr) -> np.ndarray:
        slopes = slope_matrix([self._frozen(rate)], self.infected)
        return in_numbers(slopes, self.model, self.disease_free)

    @property
    def new_infections(self) -> dict[str, sp.Expr]:
        return {state: rate for state, rate in self._new.items() if rate != 0}

    @cached_property
    def disease_free_expression(self) -> dict[str, sp.Expr]:
        if self._given is None:
            known = {x: self._rest.formulas.get(x, sp.Symbol(x)) for x in self._rest.state}
        else:
            known = {
                state: size if isinstance(size, sp.Expr) else simplest_fraction(size)
                for state, size in self._given.items()
            }
        return {state: known.get(state, sp.S.Zero) for state in self.model.states}

    def _at_rest(self, matrix: sp.Matrix) -> sp.Matrix:
        """The matrix at the disease-free state, less any switch that signs alone decide."""
        state = {sp.Symbol(x): size for x, size in self.disease_free_expression.items()}
        positive = [name for name, value in self.model.parameters.items() if value > 0]
        at_rest = with_some_infected(matrix.xreplace(state), positive)
        return at_rest.xreplace({x: as_comparisons(x) for x in at_rest.atoms(sp.Heaviside)})

    @cached_property
    def F(self) -> sp.Matrix:
        return _factored(self._at_rest(self._F))

    @cached_property
    def V(self) -> sp.Matrix:
        return _factored(self._at_rest(self._V))


def _factored(matrix: sp.Matrix) -> sp.Matrix:
    return within_budget(lambda: matrix.applyfunc(sp.factor)) or matrix


def with_some_infected(formula: sp.Expr, infected: Sequence[str]) -> sp.Expr:
    """The formula for I > 0, where max(I, 0) is just I. At I = 0 itself that has no slope."""
    positive = {sp.Symbol(state): sp.Dummy(positive=True) for state in infected}
    back = {dummy: symbol for symbol, dummy in positive.items()}
    kinks = [kink for kink in formula.atoms(sp.Heaviside, *KINKS) if kink.has(*positive)]
    return formula.xreplace({kink: kink.xreplace(positive).xreplace(back) for kink in kinks})


def slope_matrix(formulas: Sequence[sp.Expr], infected: Sequence[str]) -> sp.Matrix:
    """The derivative of each formula (rows) by each infected state (columns)."""
    smooth = tuple(with_some_infected(formula, infected) for formula in formulas)
    return sp.Matrix(jacobian(smooth, tuple(infected)))


def in_numbers(matrix: sp.Matrix, model: Model, state: Mapping[str, float]) -> np.ndarray:
    """The matrix at this state, and at the model's parameters."""
    x, values = np.array(list(state.values())), np.array(list(model.parameters.values()))
    with np.errstate(all="ignore"):
        return stacked(model.function(matrix)(0.0, x, values)).reshape(matrix.shape)


def require_no_arrivals(model: Model, infected: Sequence[str]) -> None:
    """Raise unless the infected states stay empty once they are."""
    no_infection = {sp.Symbol(state): sp.S.Zero for state in infected}
    odes = model.odes
    for state in infected:
        arrivals = odes[state].xreplace(no_infection)
        if arrivals != 0 and (arrivals := arrivals.xreplace(exact_parameters(model))) != 0:
            raise ModelError(
                f"There is no disease-free state: with nobody infected, d{state}/dt = {arrivals}. "
                "Is a state missing from `infected`? If cases are imported, set their rate to 0."
            )
        jump = with_some_infected(odes[state], infected).xreplace(no_infection)
        if jump != 0 and jump.xreplace(exact_parameters(model)) != 0:
            raise ModelError(
                f"R0 is not defined, because d{state}/dt jumps to {jump} with the first trace of "
                f"infection. Let a fixed rate r start smoothly, as min(k * {state}, r)."
            )


def require_one_slope(
    matrix: sp.Matrix, model: Model, infected: Sequence[str], state: Mapping[str, float]
) -> None:
    """Raise if the slopes with no infection at all differ from those with a trace of it."""
    if not matrix.has(sp.Heaviside, *KINKS):
        return
    at_zero = in_numbers(matrix, model, state)
    at_trace = in_numbers(matrix, model, {**state, **dict.fromkeys(infected, _TRACE)})
    if not np.allclose(at_zero, at_trace, atol=np.sqrt(_TRACE)):
        raise ModelError(
            "R0 needs rates with one slope at zero infection, but a min, a max or a comparison "
            "switches just there. Take the infected state out of it: min(a, b) * I, "
            "not min(a * I, b * I)."
        )
