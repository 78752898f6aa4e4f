"""Feedback: close the loop, so that the states set some of a model's parameters."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import Bounds, ModelError, checked_bounds, require_known, respelled
from epilib.model import Model
from epilib.model.parsing import TIME, parse
from epilib.model.schedule import unscheduled
from epilib.simulation import simulate
from epilib.simulation.lsoda import values_along

from .problem import clipped


class ClosedLoop(Model):
    """A `Model` with feedback, as returned by `close_loop` and `adaptive_control`."""

    _signals: tuple[str, ...] = ()  # the named sums that `run` reports

    @classmethod
    def _reporting(cls, model: Model, signals: dict[str, sp.Expr]) -> "ClosedLoop":
        """A copy of `model` that reports these signals, after any that it reports already."""
        loop = cls.__new__(cls)
        vars(loop).update(vars(model))
        # As named sums, the signals can be used in formulas, and follow any later `extend`.
        loop._declare(set(), {}, {}, signals)
        loop._definitions = loop._definitions | {x: unscheduled(signals[x]) for x in signals}
        loop._signals = (*loop._signals, *signals)
        return loop

    @property
    def divisors(self) -> tuple[sp.Expr, ...]:
        """What the laws divide by. Solvers warn when one changes sign or falls a millionfold."""
        powers = sp.Tuple(*(self.names[name] for name in self._signals)).atoms(sp.Pow)
        variables = [TIME, *map(sp.Symbol, self.states)]
        found = {p.base for p in powers if p.exp.is_negative and p.base.has(*variables)}
        return tuple(sorted(found, key=str))

    def run(
        self, times: ArrayLike, *, rtol: float = 1e-10, atol: float | None = None
    ) -> pd.DataFrame:
        """As `simulate`, with a column for each signal, such as ``u`` and ``u_asked``."""
        table = simulate(self, times, rtol=rtol, atol=atol)
        t, values = table.index.to_numpy(float), list(self.parameters.values())
        table[list(self._signals)] = values_along(
            self, self._signals, t, table.to_numpy(), values
        ).T
        return table


def close_loop(
    model: Model,
    laws: Mapping[str, Any],
    *,
    odes: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    bounds: Mapping[str, Bounds] | None = None,
) -> ClosedLoop:
    """Let feedback laws, which may have states of their own, set some parameters.

    The result is a `Model`, whose ``run(times)`` also reports the controls.

    Parameters
    ----------
    model : Model
    laws : mapping
        A formula for each parameter under control.
    odes, initial, parameters : mapping
        The controller's own states and parameters, as for `Model.extend`. For a control ``u``,
        the `odes` may use ``u``, which is applied, and ``u_asked``, which the law asks for.
    bounds : mapping
        The least and the greatest value of some controls. None is no bound.

    Examples
    --------
    >>> loop = ep.close_loop(sir, {"u": "I / 100"}, bounds={"u": (0, 0.005)})
    >>> loop.run([0]).loc[0, ["u_asked", "u"]].tolist()
    [0.01, 0.005]
    """
    laws, bounds = respelled(laws, model.parameters), respelled(bounds or {}, model.parameters)
    require_known(laws, model.parameters, "parameter")
    require_known(bounds, laws, "control")
    # Until the laws replace them, the names like u_asked stand as parameters.
    placeholders = {f"{name}_asked": 0.0 for name in laws}
    parameters = {**(parameters or {}), **placeholders}
    open_loop = model.extend(odes=odes, initial=initial, parameters=parameters)
    signals: dict[str, sp.Expr] = {}
    for name, law in laws.items():
        asked = parse(law, open_loop.names)
        if asked.has(*map(sp.Symbol, [*laws, *placeholders])):
            raise ModelError(f"The law for {name} uses a control. Write that control's law out.")
        signals[f"{name}_asked"] = asked
        # Unevaluated, because SymPy would spend long trying to prove which side is the larger.
        signals[name] = clipped(asked, *checked_bounds(bounds.get(name), name), evaluate=False)
    return ClosedLoop._reporting(open_loop.extend(replace=signals), signals)
