"""The model: written once, as flows or as ODEs. Everything else is derived from it."""

import copy
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd
import sympy as sp

from epilib.checks import (
    ModelError,
    as_spelled_in,
    finite,
    known_name,
    quote,
    require_known,
    respelled,
)
from epilib.display import aligned, latex, latex_table, text_table

from .codegen import Function, compile_function, floored
from .derivatives import jacobian
from .flows import Flow, infer_flows
from .initial import in_order, ordered, value_of
from .parsing import ARROW, MAX_TEXT, NAME, TIME, SumLine, names_in, parse, split_lines
from .schedule import Changes, Scheduled, as_table, read_schedule, unscheduled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model:
    """A compartment model. It cannot be changed: methods such as `with_values` make copies.

    Parameters
    ----------
    text : str
        One flow a line, as ``S -> I : beta * S * I / N``. An empty side is a source or a
        sink. ``N = S + I + R`` names a sum, ``t`` is time and ``#`` starts a comment.
        A state that is in no flow can have a line such as ``dC/dt = k * E``.
    parameters : mapping
        The value of each parameter.
    initial : mapping
        The size of each compartment at time 0. Its order is the order of the states.
        A size may be a formula of the parameters and the other initial values, as in
        ``{"S": "N - I", "I": 5}``. It then follows them wherever they change.

    Attributes
    ----------
    states, compartments : tuple of str
        All the states, and those that are populations and so cannot be negative.
    parameters, initial, odes : mapping
        The values, and each state's rate of change as a SymPy expression.
    initial_formulas : mapping
        Those initial values that were given as formulas. `initial` holds their present values.
    flows : tuple
        Each flow's ``source``, ``target`` and ``rate``; empty for a model given as ODEs.
    changes : DataFrame
        The schedule, with a row for each time. It is empty unless `schedule` made the model.

    Examples
    --------
    >>> decay = ep.Model("I -> R : gamma * I", parameters={"gamma": 0.2}, initial={"I": 9, "R": 0})
    >>> decay.odes["I"]
    -I*gamma
    """

    # Formulas are stored with each parameter as a plain symbol. Its changes are put in when a
    # formula is read, so that they also reach those that are added later.
    _schedule: Mapping[str, Changes] = MappingProxyType({})
    _initial_formulas: Mapping[str, sp.Expr] = MappingProxyType({})

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, Any] | None = None,
    ) -> None:
        flow_lines, odes, sums = split_lines(text)
        initial = dict(initial if initial is not None else {})
        odes = respelled(odes, initial)
        ends = {end for flow in flow_lines for end in (flow.source, flow.target)}
        spelled = {end: as_spelled_in(initial, end) for end in ends}
        compartments = set(spelled.values()) - {""}
        if both := compartments & set(odes):
            raise ModelError(f"{min(both)!r} has flows and an equation too. Keep one or the other.")
        self._start_empty(compartments)
        self._declare(compartments | set(odes), parameters or {}, initial, sums)
        self._add_sums(sums)
        self._set_values({}, initial)
        names = self.names
        self._flows = tuple(
            Flow(spelled[source], spelled[target], _read(rate, names, line))
            for source, target, rate, line in flow_lines
        )
        self._add_odes(odes)
        self._warn_of_unused()

    @classmethod
    def from_odes(
        cls,
        odes: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        compartments: Iterable[str] = (),
    ) -> "Model":
        """A model from each state's rate of change, as text or as a SymPy expression.

        States may be negative, except for those listed as `compartments`.

        >>> ep.Model.from_odes({"x": "v", "v": "-x"}, initial={"x": 1, "v": 0}).states
        ('x', 'v')
        """
        characters = sum(len(ode) for ode in (odes or {}).values() if isinstance(ode, str))
        if not odes or characters > MAX_TEXT:
            raise ModelError(f"A model needs an equation, and at most {MAX_TEXT:,} characters.")
        compartments = {known_name(name, odes, "state") for name in compartments}
        model = cls.__new__(cls)  # there is no text for __init__ to read
        model._start_empty(compartments)
        initial = respelled(initial or {}, odes)
        model._declare(set(odes), parameters or {}, initial)
        model._set_values({}, initial)
        model._initial = {state: model._initial[state] for state in odes}
        # Formulas that were taken from a scheduled model bring their schedule with them.
        formulas = sp.Tuple(*(ode for ode in odes.values() if isinstance(ode, sp.Expr)))
        if changes := sorted(formulas.atoms(Changes), key=str):
            model._schedule = {own.label: own for own in changes}
        model._add_odes(odes)
        model._warn_of_unused()
        return model

    def _start_empty(self, compartments: Iterable[str]) -> None:
        # Users' pickles hold these attributes by name. Copies share them, so a change to a
        # copy must replace a dictionary and never write into it.
        self._compartments = frozenset(compartments)
        self._parameters: dict[str, float] = {}
        self._initial: dict[str, float] = {}
        self._definitions: dict[str, sp.Expr] = {}
        self._flows = ()
        self._odes: dict[str, sp.Expr] = {}

    def _declare(
        self,
        states: set[str],
        parameters: Mapping[str, float],
        initial: Mapping[str, Any],
        definitions: Iterable[str] = (),
    ) -> None:
        """Check the names of new states, parameters and named sums, and make room for them."""
        seen = {*self._initial, *self._parameters, *self._definitions}
        for name in [*states, *parameters.keys(), *definitions]:
            if not (isinstance(name, str) and re.fullmatch(NAME, name)) or name == "t":
                raise ModelError(
                    f"{name!r} cannot be a name: use letters, digits and _; t is time. "
                    "Spell out a mark over a letter, as in beta_tilde."
                )
            if name in seen:
                raise ModelError(f"{name!r} is given twice, as a state, parameter or named sum.")
            seen.add(name)
        if lacking := states - set(initial.keys()):
            spare = [name for name in dict(initial) if name not in states]
            hint = f"The values of {spare} belong to no state." if spare else ""
            raise ModelError(f"The state {min(lacking)!r} has no initial value. Add one. {hint}")
        require_known(initial.keys(), sorted(states), "state among the initial values:")
        self._set_values(dict(parameters), dict.fromkeys(initial.keys(), 0.0))

    def _set_values(self, parameters: Mapping[str, float], initial: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            if isinstance(value, str):
                raise ModelError(
                    f"The parameter {name} must be a finite number, not {quote(value)!r}. If it "
                    "is a number or a fraction, take away the quotation marks. If it uses other "
                    f"names, leave it out, and add the line '{name} = {quote(value)}' to the text."
                )
        self._parameters = self._parameters | {
            name: finite(value, f"The parameter {name}") for name, value in parameters.items()
        }
        given = {state: self._read_initial(state, value) for state, value in initial.items()}
        formulas = {**self._initial_formulas, **given}
        formulas = {x: formula for x, formula in formulas.items() if isinstance(formula, sp.Expr)}
        vars(self).pop("_initial_formulas", None)  # equal models must have the same attributes
        if formulas:
            self._initial_formulas = ordered(formulas)

        self._initial = self._initial | {x: given[x] for x in given if x not in formulas}
        self._initial = {state: float(size) for state, size in self.initial_at({}).items()}
        for state, size in self._initial.items():
            if not math.isfinite(size) or (size < 0 and state in self._compartments):
                cause = "A population cannot be negative" if size < 0 else "It has no initial value"
                formula = f"{quote(str(formulas[state]))} = " if state in formulas else ""
                raise ModelError(f"{cause}: {state} = {formula}{size:g}.")

    def _read_initial(self, state: str, value: Any) -> Any:
        """A number, or else a formula in which each scheduled parameter has its base value."""
        if isinstance(value, str | sp.Expr):
            line = f"the initial value {state} = {value}"
            value = unscheduled(_read(value, self.names, line))
            if value.has(TIME):
                raise ModelError(f"An initial value cannot depend on t.\n    in: {quote(line)}")
            if value.free_symbols:
                return value
        return finite(value, f"The initial value of {state}")

    def _add_sums(self, sums: Mapping[str, SumLine]) -> None:
        """Parse named sums, each after those that it uses, in whatever order they were typed."""
        known = [*self.names, *sums]
        uses = {
            name: sorted(as_spelled_in(known, word) for word in names_in(line.formula))
            for name, line in sums.items()
        }
        for name in in_order(uses):
            self._definitions[name] = parse(sums[name].formula, self.names, line=sums[name].line)

    def _add_odes(self, odes: Mapping[str, Any]) -> None:
        names, added = self.names, {}
        for state, ode in odes.items():
            line = f"d{state}/dt = {ode}" if isinstance(ode, str) else ""
            added[state] = unscheduled(_read(ode, names, line))
        self._odes = self._odes | added

    def _scheduled(self, formula: sp.Expr) -> sp.Expr:
        """The formula with beta(t) in place of each scheduled parameter beta."""
        symbols = {sp.Symbol(name): changes for name, changes in self._schedule.items()}
        return formula.xreplace({s: Scheduled(s, TIME, own) for s, own in symbols.items()})

    def _warn_of_unused(self) -> None:
        rates = [flow.rate for flow in self._flows]
        formulas = [*rates, *self._odes.values(), *self._definitions.values()]
        formulas += self._initial_formulas.values()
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
    def initial_formulas(self) -> Mapping[str, sp.Expr]:
        return MappingProxyType(self._initial_formulas)

    def initial_at(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The initial values, if some parameters or states had these `values`, numbers or arrays.

        >>> float(sir.with_values(S="N - I").initial_at({"N": 50, "I": 2})["S"])
        48.0
        """
        known = {**self._parameters, **self._initial, **values}
        for state, formula in self._initial_formulas.items():
            if state not in values:
                known[state] = value_of(formula, known)
        return {state: known[state] for state in self._initial}

    @property
    def flows(self) -> tuple[Flow, ...]:
        return tuple(flow._replace(rate=self._scheduled(flow.rate)) for flow in self._flows)

    @property
    def changes(self) -> pd.DataFrame:
        return as_table(self._schedule)

    @property
    def odes(self) -> Mapping[str, sp.Expr]:
        terms = {state: [self._odes.get(state, sp.S.Zero)] for state in self._initial}
        for source, target, rate in self._flows:
            if source:
                terms[source].append(-rate)
            if target:
                terms[target].append(rate)
        odes = {state: self._scheduled(sp.Add(*parts)) for state, parts in terms.items()}
        return MappingProxyType(odes)

    @property
    def names(self) -> dict[str, sp.Expr]:
        """What each name means in a formula. ``pi`` is 3.14... unless the model defines it."""
        own = {name: sp.Symbol(name) for name in (*self._initial, *self._parameters)}
        meanings = {"t": TIME, "pi": sp.pi, "π": sp.pi} | own | self._definitions
        return {name: self._scheduled(meaning) for name, meaning in meanings.items()}

    @property
    def divisors(self) -> tuple[sp.Expr, ...]:
        """What a feedback law divides by, for solvers to watch. Only a closed loop has any."""
        return ()

    def flow(self, name: str) -> Flow:
        """The flow called `name`, such as ``"S -> I"``, with parallel flows added together."""
        if not self._flows:
            raise ModelError(
                f"A model that is typed as ODEs has no flows, so it has no {name!r}. Type it as "
                "flows. Or, to count new cases, add a line such as '-> C : beta * S * I / N' to "
                "its text, start C at 0, and use the flow '-> C'."
            )
        tidy = " -> ".join(side.strip() for side in ARROW.split(name)).strip()
        tidy = known_name(tidy, dict.fromkeys(flow.name for flow in self._flows), "flow")
        same = [flow for flow in self.flows if flow.name == tidy]
        return same[0]._replace(rate=sp.Add(*(flow.rate for flow in same)))

    def jacobian(self) -> sp.Matrix:
        """The derivative of each rate of change (rows) by each state (columns)."""
        return sp.Matrix(jacobian(tuple(self.odes.values()), self.states))

    def function(self, formulas: Iterable[Any] | None = None, *, scalar: bool = False) -> Function:
        """Fast code ``f(t, states, parameters)`` for the ODEs, or for other `formulas`.

        It works on arrays, or with `scalar` on plain floats only, several times faster.
        """
        if formulas is None:
            expressions = list(self.odes.values())
        else:
            names = self.names
            expressions = [parse(formula, names) for formula in formulas]
        guarded = [floored(expression, self.compartments) for expression in expressions]
        return compile_function(guarded, self._initial, self._parameters, scalar=scalar)

    def with_values(self, /, **values: Any) -> "Model":
        """A copy with other values for some parameters or initial states.

        Initial values that are formulas follow. A new value for such a state replaces its formula.

        >>> sir.with_values(beta=0.7, I=5).parameters["beta"]
        0.7
        """
        known = [*self._parameters, *self._initial]
        values = respelled(values, known)
        require_known(values, known, "parameter or state")
        for name, changes in self._schedule.items():
            if name in values and changes.times[0] <= 0:
                warnings.warn(
                    f"The schedule sets {name} from t = {changes.times[0]:g} on, so this value "
                    "holds only before then. Leave out that first change, or change the schedule.",
                    stacklevel=2,
                )
        changed = copy.copy(self)
        changed._set_values(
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
        initial: Mapping[str, Any] | None = None,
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
        model = copy.copy(self)
        initial = respelled(initial or {}, odes or {})
        model._declare(set(odes or {}), parameters or {}, initial)
        model._set_values({}, initial)
        model._add_odes(odes or {})
        model._replace_parameters(respelled(replace or {}, model._parameters))
        return model

    def _replace_parameters(self, formulas: Mapping[str, Any]) -> None:
        require_known(formulas, self._parameters, "parameter")
        swaps = {
            sp.Symbol(name): unscheduled(_read(formula, self.names))
            for name, formula in formulas.items()
        }
        self._rewrite(lambda formula: formula.xreplace(swaps))
        # A parameter stays if a new formula uses it, as in beta * (t < 10).
        still_used = {symbol.name for formula in swaps.values() for symbol in formula.free_symbols}
        # An initial value follows a constant formula, but not one that varies.
        varying = {TIME, *map(sp.Symbol, self._initial)}
        self._rewrite_initial({old: new for old, new in swaps.items() if not new.has(*varying)})
        self._fix_in_initial(set(formulas) - still_used)
        self._parameters = {
            name: value
            for name, value in self._parameters.items()
            if name not in formulas or name in still_used
        }
        if self._schedule:
            self._schedule = {n: own for n, own in self._schedule.items() if n in self._parameters}

    def _rewrite(self, change: Callable[[sp.Expr], sp.Expr]) -> None:
        """Apply `change` to every formula of the model."""
        self._flows = tuple(flow._replace(rate=change(flow.rate)) for flow in self._flows)
        self._odes = {state: change(ode) for state, ode in self._odes.items()}
        self._definitions = {name: change(formula) for name, formula in self._definitions.items()}

    def _rewrite_initial(self, swaps: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._set_values({}, {x: old.xreplace(swaps) for x, old in self._initial_formulas.items()})

    def _fix_in_initial(self, names: Iterable[str]) -> None:
        """Stop the initial values from following these parameters."""
        self._rewrite_initial({sp.Symbol(name): parse(self._parameters[name]) for name in names})

    def schedule(
        self, changes: Mapping[Any, Mapping[str, float]] | pd.DataFrame, *, start: Any = None
    ) -> "Model":
        """A copy in which some parameters take new values from given times on.

        Each new value holds until that parameter's next change. Before its first change a
        parameter has its base value, which is the one in `parameters`. That is the value which
        `with_values` and `scan` change, and which `fit` and `enkf` estimate.

        Parameters
        ----------
        changes : mapping or DataFrame
            The new values by time. A table has a row for each time and a column for each
            parameter, and NaN is no change. They are added to any schedule that the model has.
        start : date, optional
            If the times are dates, the date of time 0. The model's time is then in days.

        Examples
        --------
        >>> lockdown = sir.schedule({10: {"beta": 0.2}, 40: {"beta": 0.4}})
        >>> lockdown.odes["I"]
        -I*gamma + I*S*beta(t)/N
        >>> lockdown.changes
              beta
        time
        10.0   0.2
        40.0   0.4
        """
        model = copy.copy(self)
        if schedule := read_schedule(changes, start, self._parameters, self._schedule):
            model._schedule = schedule
        return model

    def at_time(self, time: float) -> "Model":
        """A copy whose rates stay for ever as they stand at `time`.

        >>> sir.schedule({10: {"beta": 0.2}}).at_time(20).parameters["beta"]
        0.2
        """
        time = finite(time, "time")
        model = copy.copy(self)
        vars(model).pop("_schedule", None)
        current = {n: own.value_at(time, self._parameters[n]) for n, own in self._schedule.items()}
        model._fix_in_initial(name for name in current if current[name] != self._parameters[name])
        model._set_values(current, {})
        model._rewrite(lambda formula: formula.xreplace({TIME: parse(time)}))
        return model

    def diagram(self) -> "Figure":
        """Draw the compartments as boxes and the flows as arrows.

        >>> figure = sir.diagram()  # a Matplotlib figure, which a notebook shows
        """
        from .diagram import draw  # here, so that importing epilib does not load Matplotlib

        return draw(self.states, self.flows or infer_flows(self.odes))

    def _repr_latex_(self) -> str:
        odes = self.odes.items()
        rows = [(rf"\frac{{d{latex(sp.Symbol(state))}}}{{dt}}", ode) for state, ode in odes]
        return aligned(rows, below=[latex_table(self._values_in_turn())] if self._schedule else [])

    def __repr__(self) -> str:
        equations = "".join(f"  d{state}/dt = {ode}\n" for state, ode in self.odes.items())
        initial = self._initial | {x: str(formula) for x, formula in self._initial_formulas.items()}
        text = f"Model(\n{equations}  parameters={self._parameters},\n  initial={initial})"
        return f"{text}\n{text_table(self._values_in_turn())}" if self._schedule else text

    def _values_in_turn(self) -> pd.DataFrame:
        """The scheduled parameters' base values, and then their values from each change on."""
        base = pd.DataFrame({name: self._parameters[name] for name in self._schedule}, ["base"])
        later = self.changes.rename(index="{:g}".format)
        return pd.concat([base, later]).ffill().rename_axis("from t")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(frozenset([*self._parameters.items(), *self._initial.items()]))


def _read(formula: Any, names: Mapping[str, sp.Expr], line: str = "") -> sp.Expr:
    """As `parse`, but it warns of a π that is more likely a forgotten rate of recruitment."""
    value = parse(formula, names, line=line)
    if isinstance(formula, str) and value.has(sp.pi):
        usual_places = [*value.atoms(sp.sin, sp.cos), sp.sqrt(sp.pi), 1 / sp.sqrt(sp.pi)]
        if value.xreplace(dict.fromkeys(usual_places, sp.Dummy())).has(sp.pi):
            warnings.warn(
                "pi (π) is taken to be 3.14. If it is a rate, add it to the parameters."
                f"\n    in: {quote(line or formula)}",
                stacklevel=4,
            )
    return value
