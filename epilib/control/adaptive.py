"""Feedback: close the loop on a model, and track a curve while learning the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import Bounds, ModelError, checked_bounds, finite, require_known
from epilib.model import Model
from epilib.model.expressions import TIME, parse
from epilib.simulation import simulate
from epilib.simulation.lsoda import along


class ClosedLoop(Model):
    """A `Model` with feedback, as returned by `close_loop` and `adaptive_control`."""

    _signals: tuple[str, ...] = ()

    @property
    def divisors(self) -> tuple[sp.Expr, ...]:
        """What the laws divide by. Solvers warn when one changes sign or falls a millionfold."""
        powers = sp.Tuple(*(self.names[name] for name in self._signals)).atoms(sp.Pow)
        moving = [TIME, *map(sp.Symbol, self.states)]
        found = {p.base for p in powers if p.exp.is_negative and p.base.has(*moving)}
        return tuple(sorted(found, key=str))

    def run(
        self, times: ArrayLike, *, rtol: float = 1e-10, atol: float | None = None
    ) -> pd.DataFrame:
        """As `simulate`, with a column for each signal, such as ``u`` and ``u_asked``."""
        table = simulate(self, times, rtol=rtol, atol=atol)
        t, values = table.index.to_numpy(float), [*self.parameters.values()]
        table[[*self._signals]] = along(self, self._signals, t, table.to_numpy(), values).T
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
    require_known(laws, model.parameters, "parameter")
    require_known(bounds or {}, laws, "control")
    spare = {f"{name}_asked": 0.0 for name in laws}
    opened = model.extend(odes=odes, initial=initial, parameters={**(parameters or {}), **spare})
    signals: dict[str, sp.Expr] = {}
    for name, law in laws.items():
        asked = parse(law, opened.names)
        if asked.has(*map(sp.Symbol, [*laws, *spare])):
            raise ModelError(f"The law for {name} uses a control. Write that control's law out.")
        low, high = checked_bounds((bounds or {}).get(name), name)
        applied = asked if low == -np.inf else sp.Max(parse(low), asked, evaluate=False)
        applied = applied if high == np.inf else sp.Min(parse(high), applied, evaluate=False)
        signals |= {f"{name}_asked": asked, name: applied}
    loop = ClosedLoop.__new__(ClosedLoop)
    vars(loop).update(vars(opened.extend(replace=signals)))
    return _report(loop, signals)


def _report(loop: ClosedLoop, signals: dict[str, sp.Expr]) -> ClosedLoop:
    # As named sums, the signals can be used in formulas, and follow any later `extend`.
    loop._declare(set(), {}, {}, signals)
    loop._definitions = loop._definitions | signals
    loop._signals = (*loop._signals, *signals)
    return loop


def adaptive_control(
    model: Model,
    control: str,
    *,
    track: str,
    reference: Any,
    regressor: Mapping[str, Any],
    estimates: Mapping[str, float],
    gain: float,
    adaptation: ArrayLike,
    bounds: Bounds = None,
) -> ClosedLoop:
    """Make a state follow a curve, with a control that is linear in unknown constants.

    The control is ``regressor . estimates``. The estimates move at ``-adaptation * regressor *
    g * error``, where g is ``-S`` for a term ``-alpha * u * S``: constants count only by sign.
    The result is as from `close_loop`, with the estimates as states, ``gain`` and ``adaptation``
    (for a matrix, a multiplier) as parameters, and ``reference`` and ``error`` as signals.

    Parameters
    ----------
    model : Model
    control, track : str
        The parameter to set, and the state to steer, whose rate must be linear in it.
    reference : formula
        The curve to follow: smooth, in ``t`` and the parameters.
    regressor, estimates : mapping
        For each unknown, its formula and its first guess. With true values, the control must give
        the state the rate ``wanted``: the formulas' name for ``d(reference)/dt - gain * error``.
    gain, adaptation : float
        How fast the error decays, and the estimates move. The latter may be 0, or a matrix.
    bounds : (low, high), optional
        Limits on the control.

    Examples
    --------
    >>> plant = ep.Model.from_odes({"x": "a * x + u"}, {"a": 2, "u": 0}, {"x": 0})
    >>> loop = ep.adaptive_control(plant, "u", track="x", reference=1, gain=2, adaptation=1,
    ...     regressor={"p": "wanted", "q": "-x"}, estimates={"p": 1, "q": 0})
    >>> loop.run([40]).loc[40, ["x", "q"]].round(3).tolist()
    [1.0, 2.0]
    """
    require_known([control], model.parameters, "parameter")
    require_known([track], model.states, "state")
    if not regressor or set(regressor) != set(estimates):
        raise ModelError("Give the regressor and the estimates the same names, at least one.")
    if taken := {"gain", "adaptation", "wanted", "reference", "error"} & {*model.names, *regressor}:
        raise ModelError(f"The controller needs the name {min(taken)!r}. Rename yours.")
    rates, states = np.asarray(adaptation, dtype=float), [*map(sp.Symbol, model.states)]
    scale, matrix = (1.0, rates) if rates.ndim else (float(rates), np.eye(len(regressor)))
    square = matrix.shape == (len(regressor),) * 2 and np.allclose(matrix, matrix.T, atol=0)
    if not (square and scale >= 0 and np.linalg.eigvalsh(matrix).min() > 0):
        raise ModelError("adaptation must be at least 0, or a symmetric positive definite matrix.")
    if finite(gain, "gain") <= 0:
        raise ModelError(f"The gain must be positive, not {gain}.")
    curve = parse(reference, model.names)
    if curve.has(*states, sp.Symbol(control)):
        raise ModelError("The reference may use only t and parameters, not states or the control.")
    effect = sp.factor_terms(model.odes[track].diff(sp.Symbol(control)))
    constant, shape = effect.as_independent(TIME, *states, as_Add=False)
    size = constant.subs({sp.Symbol(name): value for name, value in model.parameters.items()})
    if size.is_zero or effect.has(sp.Symbol(control)):
        raise ModelError(f"d{track}/dt must depend on {control}, and linearly: it has {effect}.")

    error = sp.Symbol(track) - curve
    names = model.names | {"reference": curve, "error": error}
    names["wanted"] = curve.diff(TIME) - sp.Symbol("gain") * error
    row = sp.Matrix([parse(formula, names) for formula in regressor.values()])
    push = -sp.Symbol("adaptation") * sp.sign(size) * shape * error
    learning = sp.Matrix(matrix).applyfunc(lambda x: parse(float(x))) * (row * push)
    law = {control: row.dot([*map(sp.Symbol, regressor)])}
    odes, gains = dict(zip(regressor, learning, strict=True)), {"gain": gain, "adaptation": scale}
    limits = {control: bounds}
    loop = close_loop(model, law, odes=odes, initial=estimates, parameters=gains, bounds=limits)
    return _report(loop, {"reference": curve, "error": error})
