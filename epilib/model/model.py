"""The model: written once, as flows or as ODEs. Everything else is derived from it."""

import copy
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from epilib.checks import ModelError, finite, require_known
from epilib.display import aligned, latex

from .codegen import Function, compile_function, floored
from .expressions import NAME, TIME, parse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_TEXT = 200_000  # characters in one model
_ARROW = re.compile(r"->|→")


class Flow(NamedTuple):
    """Movement at `rate` from `source` to `target`. An empty name is the outside world."""

    source: str
    target: str
    rate: sp.Expr

    @property
    def name(self) -> str:
        return f"{self.source} -> {self.target}".strip()


class Model:
    """A compartment model. It cannot be changed; `with_values` and `extend` make copies.

    Parameters
    ----------
    text : str
        One flow a line, as ``S -> I : beta * S * I / N``. An empty side is a source or a
        sink. ``N = S + I + R`` names a sum, ``t`` is time and ``#`` starts a comment.
    parameters : mapping
        The value of each parameter.
    initial : mapping
        The size of each compartment at time 0. Its order is the order of the states.

    Attributes
    ----------
    states, compartments : tuple of str
        All the states, and those that are populations and so cannot be negative.
    parameters, initial, odes : mapping
        The values, and each state's rate of change as a SymPy expression.
    flows : tuple
        Each flow's ``source``, ``target`` and ``rate``; empty for a model given as ODEs.

    Examples
    --------
    >>> decay = ep.Model("I -> R : gamma * I", parameters={"gamma": 0.2}, initial={"I": 9, "R": 0})
    >>> decay.odes["I"]
    -I*gamma
    """

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
    ) -> None:
        flow_lines, definitions = _split_lines(text)
        used = {name for source, target, *_ in flow_lines for name in (source, target) if name}
        self._begin(used, used, parameters or {}, initial or {}, definitions)
        names = self.names
        self._flows = tuple(
            Flow(source, target, parse(rate, names, line=line))
            for source, target, rate, line in flow_lines
        )
        self._warn_of_unused()

    @classmethod
    def from_odes(
        cls,
        odes: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
        *,
        compartments: Iterable[str] = (),
    ) -> "Model":
        """A model from each state's rate of change, as text or as a SymPy expression.

        States may be negative, except for those listed as `compartments`.

        >>> ep.Model.from_odes({"x": "v", "v": "-x"}, initial={"x": 1, "v": 0}).states
        ('x', 'v')
        """
        if not odes or sum(len(ode) for ode in odes.values() if isinstance(ode, str)) > MAX_TEXT:
            raise ModelError(f"A model needs an equation, and at most {MAX_TEXT:,} characters.")
        model, compartments = cls.__new__(cls), set(compartments)
        require_known(compartments, odes, "state")
        model._begin(set(odes), compartments, parameters or {}, initial or {}, {})
        model._initial = {state: model._initial[state] for state in odes}
        model._add_odes(odes)
        model._warn_of_unused()
        return model

    def _begin(
        self,
        states: set[str],
        compartments: set[str],
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        definitions: Mapping[str, tuple[str, str]],
    ) -> None:
        self._compartments = frozenset(compartments)
        self._parameters: dict[str, float] = {}
        self._initial: dict[str, float] = {}
        self._definitions: dict[str, sp.Expr] = {}
        self._flows, self._odes = (), dict[str, sp.Expr]()
        self._declare(states, parameters, initial, definitions)
        pending = dict(definitions)
        while pending:  # named sums may use one another, in any order
            ready = [n for n in pending if not set(re.findall(NAME, pending[n][0])) & set(pending)]
            if not ready:
                raise ModelError(f"These names are defined by one another: {', '.join(pending)}.")
            for name in ready:
                formula, line = pending.pop(name)
                self._definitions[name] = parse(formula, self.names, line=line)

    def _declare(
        self,
        states: set[str],
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        definitions: Iterable[str] = (),
    ) -> None:
        seen = {*self._initial, *self._parameters, *self._definitions}
        for name in [*states, *parameters.keys(), *definitions]:
            if not (isinstance(name, str) and re.fullmatch(NAME, name)) or name == "t":
                raise ModelError(
                    f"{name!r} cannot be a name: use letters, digits and _; t is time."
                )
            if name in seen:
                raise ModelError(f"{name!r} is given twice, as a state, parameter or named sum.")
            seen.add(name)
        for state in sorted(states - set(initial.keys())):
            spare = [name for name in dict(initial) if name not in states]
            hint = f"The values of {spare} belong to no state." if spare else ""
            raise ModelError(f"The state {state!r} has no initial value. Add one. {hint}")
        require_known(initial.keys(), sorted(states), "state among the initial values:")
        self._set(dict(parameters), dict(initial))

    def _set(self, parameters: Mapping[str, float], initial: Mapping[str, float]) -> None:
        self._parameters = self._parameters | {
            name: finite(value, f"The parameter {name}") for name, value in parameters.items()
        }
        self._initial = self._initial | {
            name: finite(value, f"The initial value of {name}") for name, value in initial.items()
        }
        for name in initial:
            if name in self._compartments and self._initial[name] < 0:
                raise ModelError(f"A population cannot be negative: {name} = {initial[name]}.")

    def _add_odes(self, odes: Mapping[str, Any]) -> None:
        names = self.names
        self._odes = self._odes | {
            state: parse(ode, names, line=f"d{state}/dt = {ode}" if isinstance(ode, str) else "")
            for state, ode in odes.items()
        }

    def _warn_of_unused(self) -> None:
        formulas = [
            *(f.rate for f in self._flows),
            *self._odes.values(),
            *self._definitions.values(),
        ]
        used = {str(symbol) for formula in formulas for symbol in formula.free_symbols}
        if unused := [name for name in self._parameters if name not in used]:
            warnings.warn(f"The model never uses: {', '.join(unused)}.", stacklevel=3)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._initial)

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(state for state in self._initial if state in self._compartments)

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def initial(self) -> Mapping[str, float]:
        return MappingProxyType(self._initial)

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self._flows

    @property
    def odes(self) -> Mapping[str, sp.Expr]:
        terms = {state: [self._odes.get(state, sp.S.Zero)] for state in self._initial}
        for source, target, rate in self._flows:
            terms.get(source, []).append(-rate)
            terms.get(target, []).append(rate)
        return MappingProxyType({state: sp.Add(*parts) for state, parts in terms.items()})

    @property
    def names(self) -> dict[str, sp.Expr]:
        """What each name means in a formula. ``pi`` is 3.14... unless the model defines it."""
        own = {name: sp.Symbol(name) for name in (*self._initial, *self._parameters)}
        return {"t": TIME, "pi": sp.pi, "π": sp.pi} | own | self._definitions

    @property
    def divisors(self) -> tuple[sp.Expr, ...]:
        """What a feedback law divides by, for solvers to watch. Only a closed loop has any."""
        return ()

    def flow(self, name: str) -> Flow:
        """The flow called `name`, such as ``"S -> I"``, with parallel flows added together."""
        tidy = " -> ".join(side.strip() for side in _ARROW.split(name)).strip()
        require_known([tidy], [flow.name for flow in self._flows], "flow")
        same = [flow for flow in self._flows if flow.name == tidy]
        return same[0]._replace(rate=sp.Add(*(flow.rate for flow in same)))

    def jacobian(self) -> sp.Matrix:
        """The derivative of each rate of change (rows) by each state (columns)."""
        return sp.Matrix(_jacobian(tuple(self.odes.values()), self.states))

    def function(self, formulas: Iterable[Any] | None = None, *, scalar: bool = False) -> Function:
        """Fast code ``f(t, states, parameters)`` for the ODEs, or for other `formulas`.

        It works on arrays, or with `scalar` on plain floats only, several times faster.
        """
        names = self.names
        results = self.odes.values() if formulas is None else [parse(f, names) for f in formulas]
        guarded = [floored(result, self.compartments) for result in results]
        return compile_function(guarded, self._initial, self._parameters, scalar=scalar)

    def with_values(self, /, **values: float) -> "Model":
        """A copy with other values for some parameters or initial states.

        >>> sir.with_values(beta=0.7, I=5).parameters["beta"]
        0.7
        """
        require_known(values, [*self._parameters, *self._initial], "parameter or state")
        changed = copy.copy(self)
        changed._set(
            {name: value for name, value in values.items() if name in self._parameters},
            {name: value for name, value in values.items() if name in self._initial},
        )
        return changed

    def extend(
        self,
        *,
        replace: Mapping[str, Any] | None = None,
        odes: Mapping[str, Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
    ) -> "Model":
        """A copy that has more states or parameters, or formulas in place of parameters.

        Parameters
        ----------
        replace : mapping
            A formula for each parameter that should vary with time or with the states.
        odes, initial : mapping
            The rate of change and the initial value of each new state.
        parameters : mapping
            The value of each new parameter.

        Examples
        --------
        >>> lockdown = sir.extend(replace={"beta": "beta * (1 - 0.6 * (t >= 10))"})
        >>> counted = sir.extend(odes={"cases": sir.flow("S -> I").rate}, initial={"cases": 0})
        >>> counted.states
        ('S', 'I', 'R', 'cases')
        """
        model, replace = copy.copy(self), replace or {}
        model._declare(set(odes or {}), parameters or {}, initial or {})
        model._add_odes(odes or {})
        require_known(replace, model._parameters, "parameter")
        swaps = {sp.Symbol(name): parse(formula, model.names) for name, formula in replace.items()}
        model._flows = tuple(f._replace(rate=f.rate.xreplace(swaps)) for f in model._flows)
        model._odes = {name: ode.xreplace(swaps) for name, ode in model._odes.items()}
        model._definitions = {name: d.xreplace(swaps) for name, d in model._definitions.items()}
        gone = {str(old) for old in swaps if not any(new.has(old) for new in swaps.values())}
        model._parameters = {name: v for name, v in model._parameters.items() if name not in gone}
        return model

    def diagram(self) -> "Figure":
        """Draw the compartments as boxes and the flows as arrows.

        >>> figure = sir.diagram()  # a Matplotlib figure, which a notebook shows
        """
        from .diagram import draw

        return draw(self)

    def _repr_latex_(self) -> str:
        odes = self.odes.items()
        return aligned((rf"\frac{{d{latex(sp.Symbol(state))}}}{{dt}}", ode) for state, ode in odes)

    def __repr__(self) -> str:
        equations = "".join(f"  d{state}/dt = {ode}\n" for state, ode in self.odes.items())
        return f"Model(\n{equations}  parameters={self._parameters},\n  initial={self._initial})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(frozenset([*self._parameters.items(), *self._initial.items()]))


@lru_cache(maxsize=64)
def _jacobian(odes: tuple[sp.Expr, ...], states: tuple[str, ...]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(odes).jacobian([*map(sp.Symbol, states)])


def _split_lines(text: str) -> tuple[list[tuple[str, str, str, str]], dict[str, tuple[str, str]]]:
    """The flows as (source, target, rate, line), and the named sums as name: (formula, line)."""
    if not isinstance(text, str):
        raise ModelError("A model's flows are text. For a dictionary of ODEs use Model.from_odes.")
    if len(text) > MAX_TEXT:
        raise ModelError(f"A model may have at most {MAX_TEXT:,} characters.")
    flows, definitions = [], dict[str, tuple[str, str]]()
    for line in text.lstrip("\ufeff").splitlines():
        line = line.partition("#")[0].strip()
        ends, colon, rate = line.partition(":")
        sides = [side.strip() for side in _ARROW.split(ends)]
        if colon and len(sides) == 2 and all(re.fullmatch(f"({NAME})?", side) for side in sides):
            if sides[0] == sides[1]:
                raise ModelError(f"A flow needs two different ends.\n    in: {line[:200]}")
            flows.append((sides[0], sides[1], rate, line))
        elif named := re.fullmatch(rf"({NAME})\s*=(?!>)(.*)", line):
            if named[1] in definitions:
                raise ModelError(f"{named[1]!r} is defined twice.\n    in: {line[:200]}")
            definitions[named[1]] = (named[2], line)
        elif line:
            raise ModelError(
                "Write a flow as 'S -> I : rate', and a named sum as 'N = S + I'."
                f"\n    in: {line[:200]}"
            )
    if not flows:
        raise ModelError("The model has no flows. Write one a line, as 'S -> I : rate'.")
    return flows, definitions
