"""The slopes of a model's rates when there is only a trace of infection."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.derivatives import jacobian
from epilib.model.structure import exact_parameters

_KINKS = (sp.Piecewise, sp.Min, sp.Max)
_TRACE = 1e-100
_ROUNDING = 1e-9  # of a matrix's largest entry


def with_some_infected(formula: sp.Expr, infected: Sequence[str]) -> sp.Expr:
    """The formula for I > 0, where max(I, 0) is just I. At I = 0 itself that has no slope."""
    positive = {sp.Symbol(state): sp.Dummy(positive=True) for state in infected}
    back = {dummy: symbol for symbol, dummy in positive.items()}
    kinks = [kink for kink in formula.atoms(*_KINKS) if kink.has(*positive)]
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


class Matrices:
    """F and V as fast functions of numbers."""

    def __init__(self, model: Model, F: sp.Matrix, V: sp.Matrix) -> None:
        self.model, self.shape = model, F.shape
        self.function = model.function([*F, *V])

    def at(self, state: Iterable[float], values: Iterable[float]) -> np.ndarray:
        with np.errstate(all="ignore"):
            entries = self.function(0.0, np.array(list(state)), np.array(list(values)))
        return np.array(entries, dtype=float).reshape(2, *self.shape)

    def at_random(self, infected: Sequence[str]) -> np.ndarray:
        """With no infection, and every other state and parameter at a random value."""
        random, model = np.random.default_rng(0), self.model
        state = [0.0 if x in infected else random.uniform(0.2, 0.8) for x in model.states]
        return self.at(state, random.uniform(0.2, 0.8, len(model.parameters)))

    def r0(self, state: Mapping[str, float], parameters: Mapping[str, float]) -> float:
        """The largest eigenvalue of F V^-1. It raises unless that is a threshold."""
        F, V = self.at(state.values(), parameters.values())
        if not np.isfinite([F, V]).all() or (F < 0).any():
            raise ModelError(
                f"Infection has no finite, positive slope at {dict(state)}. Look for a power of "
                "an infected state below 1, a share above 1, or a division by an empty population."
            )
        if np.linalg.eigvals(V).real.min() <= 0:
            raise ModelError(
                "R0 is infinite: an infected class persists with no new infections. Give it a way "
                "out, or count the flow that renews it among the new_infections."
            )
        time_spent = np.linalg.inv(V)
        if time_spent.min() < -_ROUNDING * time_spent.max():
            raise ModelError(
                "With these new infections R0 is no threshold, because what is left would take "
                "cases out of an empty class. Look for a share above 1, or give new_infections "
                "exactly the terms of infection."
            )
        return float(np.abs(np.linalg.eigvals(F @ time_spent)).max())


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
    if not matrix.has(sp.Heaviside, *_KINKS):
        return
    at_zero = in_numbers(matrix, model, state)
    at_trace = in_numbers(matrix, model, {**state, **dict.fromkeys(infected, _TRACE)})
    if not np.allclose(at_zero, at_trace, atol=np.sqrt(_TRACE)):
        raise ModelError(
            "R0 needs rates with one slope at zero infection, but a min, a max or a comparison "
            "switches just there. Take the infected state out of it: min(a, b) * I, "
            "not min(a * I, b * I)."
        )
