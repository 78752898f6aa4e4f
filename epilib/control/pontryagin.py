"""Derive the conditions of Pontryagin's principle in symbols.

With a running cost L, rates f and adjoints p, the Hamiltonian is H = L + p . f. At a minimum,
p' = -dH/dx, p ends at the slope of the terminal cost, and u makes H least at every moment.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from epilib.checks import Bounds, ModelError, checked_bounds, require_known, respelled
from epilib.display import aligned, latex
from epilib.model import Model
from epilib.model.expressions import parse
from epilib.model.flows import states_in

from .jumps import refuse_bounds_on_states, refuse_jumps
from .laws import Law, control_law
from .problem import Problem, constants, natural_bounds


@dataclass(frozen=True, repr=False)
class OptimalitySystem(Problem):
    """The necessary conditions, from `optimality_system`. The adjoint of S is ``p_S``.

    Attributes
    ----------
    hamiltonian : SymPy expression
    states, adjoints, transversality : dict
        By state: its rate of change, its adjoint's rate of change, and its adjoint's last value.
    gradients, stationary, laws : dict
        By control: dH/du, the u at which that is zero, and the best u within its bounds.
        The last two are None where there is no single formula.
    """

    symbols: dict[str, sp.Symbol]

    @cached_property
    def hamiltonian(self) -> sp.Expr:
        return self.running_cost + sum(self.symbols[x] * rate for x, rate in self.states.items())

    @cached_property
    def adjoints(self) -> dict[str, sp.Expr]:
        return {x: -self._derivative(x) for x in self.states}

    @cached_property
    def transversality(self) -> dict[str, sp.Expr]:
        return {x: self.terminal_cost.diff(sp.Symbol(x)) for x in self.states}

    @cached_property
    def gradients(self) -> dict[str, sp.Expr]:
        return {u: self._derivative(u) for u in self.bounds}

    @cached_property
    def stationary(self) -> dict[str, sp.Expr | None]:
        return {name: self._law(name).stationary for name in self.bounds}

    @cached_property
    def laws(self) -> dict[str, sp.Expr | None]:
        return {name: self._law(name).bounded for name in self.bounds}

    def _law(self, name: str) -> Law:
        low, high = natural_bounds(self, name)
        return control_law(self.gradients[name], sp.Symbol(name), low, high, constants(self))

    def _derivative(self, name: str) -> sp.Expr:
        """dH/d(name), flow by flow: each term is a rate's slope times a difference in price."""
        symbol = sp.Symbol(name)
        prices = self.symbols | {"": sp.S.Zero}  # the outside world costs nothing
        priced_rates = [(sp.S.One, self.running_cost)]
        for flow in self.model.flows:
            priced_rates.append((prices[flow.target] - prices[flow.source], flow.rate))
        in_flows = states_in(self.model.flows)
        priced_rates += [(prices[x], rate) for x, rate in self.states.items() if x not in in_flows]
        return sp.Add(
            *(
                price * _tidied(rate.diff(symbol))
                for price, rate in priced_rates
                if rate.has(symbol)
            )
        )

    def _repr_latex_(self) -> str:
        prices = {x: latex(symbol) for x, symbol in self.symbols.items()}
        rows = [(rf"\frac{{d{prices[x]}}}{{dt}}", rate) for x, rate in self.adjoints.items()]
        rows += [(f"{prices[x]}(T)", value) for x, value in self.transversality.items()]
        for u, law in self.laws.items():
            rows.append(("0", self.gradients[u]) if law is None else (latex(sp.Symbol(u)), law))
        return aligned(rows)

    def __repr__(self) -> str:
        lines = [f"d{self.symbols[x]}/dt = {rate}" for x, rate in self.adjoints.items()]
        for u, law in self.laws.items():
            lines.append(f"0 = {self.gradients[u]}" if law is None else f"{u} = {law}")
        return "\n".join(lines)


def _tidied(slope: sp.Expr) -> sp.Expr:
    """Join the two halves of the quotient rule: b/(K + P) - b P/(K + P)^2 is b K/(K + P)^2."""

    def is_sum_of_quotients(part: sp.Basic) -> bool:
        return part.is_Add and all(sp.denom(term).has(sp.Add) for term in part.args)

    def shortest(part: sp.Expr) -> sp.Expr:
        return min(part, sp.factor_terms(sp.together(part)), key=sp.count_ops)

    return slope.replace(is_sum_of_quotients, shortest)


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
        Negate a payoff. A cost may step in time, but may not jump with a state or a control.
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
    controls = respelled(controls, model.names)
    refuse_bounds_on_states(model, controls)
    require_known(controls, model.parameters, "control (it must be a parameter):")
    if scheduled := [name for name in controls if name in model.changes]:
        raise ModelError(
            f"{scheduled[0]} follows a schedule, so it cannot be a control too. "
            "Leave it out of the schedule."
        )
    model = model.extend(parameters=weights)
    prefix = "p_"
    while any(prefix + state in model.names for state in model.states):
        prefix = "p" + prefix
    terminal = parse(terminal_cost, model.names)
    if terminal.has(*map(sp.Symbol, controls)):
        raise ModelError("The terminal cost may depend on the states, but not on a control.")
    system = OptimalitySystem(
        model=model,
        bounds={name: checked_bounds(bounds, name) for name, bounds in controls.items()},
        running_cost=parse(running_cost, model.names),
        terminal_cost=terminal,
        symbols={state: sp.Symbol(prefix + state) for state in model.states},
    )
    refuse_jumps(system)
    return system
