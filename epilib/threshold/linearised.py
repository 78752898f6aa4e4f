"""The infected states' equations near the disease-free state, where they are x' = (F - V) x."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epilib.checks import finite
from epilib.model import Model, parse
from epilib.model.budget import within_budget
from epilib.model.codegen import compile_function
from epilib.model.expressions import TIME
from epilib.model.steps import unscheduled
from epilib.model.structure import simplest_fraction

from .disease_free import DiseaseFree
from .slopes import Matrices, in_numbers, require_no_arrivals, require_one_slope, slope_matrix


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

    def _frozen(self, formula: sp.Expr) -> sp.Expr:
        if self.time is None:
            return formula
        return unscheduled(formula).xreplace({TIME: parse(self.time)})

    def _matrices(self) -> Matrices:
        return Matrices(self.model, self._F, self._V)

    @cached_property
    def _rest(self) -> DiseaseFree:
        return DiseaseFree(self.model, self._new)

    def _state_at(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The disease-free state, for parameters that are at least close to the model's."""
        empty = dict.fromkeys(self.model.states, 0.0)
        if self._given is None:
            return empty | self._rest.state_at(parameters)
        sizes = compile_function(map(sp.S, self._given.values()), (), parameters)
        with np.errstate(all="ignore"):
            numbers = sizes(0.0, (), np.array(list(parameters.values())))
        return empty | dict(zip(self._given, map(float, numbers), strict=True))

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
        return matrix.xreplace({sp.Symbol(x): v for x, v in self.disease_free_expression.items()})

    @cached_property
    def F(self) -> sp.Matrix:
        return _factored(self._at_rest(self._F))

    @cached_property
    def V(self) -> sp.Matrix:
        return _factored(self._at_rest(self._V))


def _factored(matrix: sp.Matrix) -> sp.Matrix:
    return within_budget(lambda: matrix.applyfunc(sp.factor)) or matrix
