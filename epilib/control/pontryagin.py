"""Derive the conditions of Pontryagin's principle in symbols."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from epilib.checks import Bounds, ModelError, checked_bounds, require_known
from epilib.display import aligned, latex
from epilib.model import Model
from epilib.model.budget import within_budget
from epilib.model.expressions import parse


@dataclass(frozen=True, repr=False)
class OptimalitySystem:
    """The necessary conditions, from `optimality_system`. The adjoint of S is ``p_S``.

    Attributes
    ----------
    hamiltonian : SymPy expression
    states, adjoints, transversality : dict
        By state: its rate of change, its adjoint's rate of change, and its adjoint's last value.
    gradients, stationary, laws : dict
        By control: dH/du, the u at which that is zero, and that u clipped to its bounds.
        The last two are None where there is no single formula.
    """

    model: Model
    bounds: dict[str, tuple[float, float]]
    running_cost: sp.Expr
    terminal_cost: sp.Expr
    symbols: dict[str, sp.Symbol]

    @cached_property
    def states(self) -> dict[str, sp.Expr]:
        return dict(self.model.odes)

    @cached_property
    def hamiltonian(self) -> sp.Expr:
        return self.running_cost + sum(self.symbols[x] * rate for x, rate in self.states.items())

    @cached_property
    def adjoints(self) -> dict[str, sp.Expr]:
        return {x: -self._slope(x) for x in self.states}

    @cached_property
    def transversality(self) -> dict[str, sp.Expr]:
        return {x: self.terminal_cost.diff(sp.Symbol(x)) for x in self.states}

    @cached_property
    def gradients(self) -> dict[str, sp.Expr]:
        return {u: self._slope(u) for u in self.bounds}

    @cached_property
    def stationary(self) -> dict[str, sp.Expr | None]:
        return {name: _root(slope, sp.Symbol(name)) for name, slope in self.gradients.items()}

    @cached_property
    def laws(self) -> dict[str, sp.Expr | None]:
        laws = dict(self.stationary)
        for name, bounds in self.bounds.items():
            for clip, bound in zip((sp.Max, sp.Min), bounds, strict=True):
                if laws[name] is not None and math.isfinite(bound):
                    laws[name] = clip(parse(bound), laws[name])
        return laws

    def _slope(self, name: str) -> sp.Expr:
        """dH/d(name), flow by flow: each term is a rate's slope times a difference in price."""
        symbol, prices = sp.Symbol(name), self.symbols | {"": sp.S.Zero}
        flowing = {end for flow in self.model.flows for end in flow[:2]}
        parts = [(sp.S.One, self.running_cost)]
        parts += [(prices[f.target] - prices[f.source], f.rate) for f in self.model.flows]
        parts += [(prices[x], rate) for x, rate in self.states.items() if x not in flowing]
        return sp.Add(*(price * rate.diff(symbol) for price, rate in parts if rate.has(symbol)))

    def _repr_latex_(self) -> str:
        prices = {x: latex(symbol) for x, symbol in self.symbols.items()}
        rows = [(rf"\frac{{d{prices[x]}}}{{dt}}", rate) for x, rate in self.adjoints.items()]
        rows += [(f"{prices[x]}(T)", value) for x, value in self.transversality.items()]
        for u, law in self.laws.items():
            rows.append(("0", self.gradients[u]) if law is None else (latex(sp.Symbol(u)), law))
        return aligned(rows)

    def __repr__(self) -> str:
        lines = [f"d{self.symbols[x]}/dt = {rate}" for x, rate in self.adjoints.items()]
        return "\n".join(lines + [f"{u} = {law}" for u, law in self.laws.items()])


def _root(slope: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    curvature = slope.diff(u)
    if not curvature.has(u):
        return None if curvature == 0 else sp.factor_terms(-slope.xreplace({u: 0}) / curvature)
    roots = within_budget(lambda: sp.solve(slope, u, check=False, simplify=False)) or []
    return roots[0] if len(roots) == 1 else None


def optimality_system(
    model: Model,
    controls: Mapping[str, Bounds],
    running_cost: Any,
    terminal_cost: Any = "0",
    *,
    weights: Mapping[str, float] | None = None,
) -> OptimalitySystem:
    """Derive the Hamiltonian, the adjoints and the control laws, without solving them.

    Parameters
    ----------
    model : Model
    controls : mapping
        The parameters to set free, each with its (low, high) bounds. None is no bound.
    running_cost, terminal_cost : formula
        The cost to minimise is the integral of the first plus the second at the end.
    weights : mapping
        The values of any names that only the costs use.

    Examples
    --------
    >>> system = ep.optimality_system(sir, {"u": (0, 1)}, "I + A * u^2", weights={"A": 500})
    >>> system.laws["u"]
    Min(1, Max(0, -S*(p_R - p_S)/(2*A)))
    """
    if not isinstance(controls, Mapping) or not controls:
        raise ValueError("Give the controls with their bounds, as controls={'u': (0, 1)}.")
    require_known(controls, model.parameters, "control (it must be a parameter):")
    model, prefix = model.extend(parameters=weights), "p_"
    while any(prefix + state in model.names for state in model.states):
        prefix = "p" + prefix
    final = parse(terminal_cost, model.names)
    if final.has(*map(sp.Symbol, controls)):
        raise ModelError("The terminal cost may depend on the states, but not on a control.")
    return OptimalitySystem(
        model,
        {name: checked_bounds(bounds, name) for name, bounds in controls.items()},
        parse(running_cost, model.names),
        final,
        {state: sp.Symbol(prefix + state) for state in model.states},
    )
