"""Adaptive control: track a curve while learning the constants that the control law needs.

If the control is Y . theta_hat, the tracking error obeys e' = -gain e + c g Y . (theta_hat - theta)
for some c > 0. Moving the estimates at -Gamma Y g e cancels the last term in the rate of change
of the Lyapunov function e^2 / 2 + c (theta_hat - theta)' Gamma^-1 (theta_hat - theta) / 2,
which therefore cannot rise.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epilib.checks import Bounds, ModelError, finite, require_known
from epilib.model import Model, parse
from epilib.model.parsing import TIME

from .feedback import ClosedLoop, close_loop

_CONTROLLERS_NAMES = {"gain", "adaptation", "wanted", "reference", "error"}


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
    if taken := _CONTROLLERS_NAMES & {*model.names, *regressor}:
        raise ModelError(f"The controller needs the name {min(taken)!r}. Rename yours.")
    multiplier, Gamma = _adaptation_matrix(adaptation, len(regressor))
    if finite(gain, "gain") <= 0:
        raise ModelError(f"The gain must be positive, not {gain}.")
    curve = parse(reference, model.names)
    if curve.has(*map(sp.Symbol, [*model.states, control])):
        raise ModelError("The reference may use only t and parameters, not states or the control.")
    g = _control_effect(model, control, track)

    error = sp.Symbol(track) - curve
    wanted = curve.diff(TIME) - sp.Symbol("gain") * error
    names = model.names | {"reference": curve, "error": error, "wanted": wanted}
    Y = sp.Matrix([parse(formula, names) for formula in regressor.values()])
    law = Y.dot([sp.Symbol(name) for name in regressor])
    estimate_rates = Gamma * (Y * (-sp.Symbol("adaptation") * g * error))

    loop = close_loop(
        model,
        {control: law},
        odes=dict(zip(regressor, estimate_rates, strict=True)),
        initial=estimates,
        parameters={"gain": gain, "adaptation": multiplier},
        bounds={control: bounds},
    )
    return ClosedLoop._reporting(loop, {"reference": curve, "error": error})


def _adaptation_matrix(adaptation: ArrayLike, size: int) -> tuple[float, sp.Matrix]:
    """Gamma as a number, which becomes a parameter of the loop, times a fixed matrix."""
    given = np.asarray(adaptation, dtype=float)
    multiplier, matrix = (float(given), np.eye(size)) if given.ndim == 0 else (1.0, given)
    symmetric = matrix.shape == (size, size) and np.allclose(matrix, matrix.T, atol=0)
    if not (multiplier >= 0 and symmetric and np.linalg.eigvalsh(matrix).min() > 0):
        raise ModelError("adaptation must be at least 0, or a symmetric positive definite matrix.")
    return multiplier, sp.Matrix(matrix).applyfunc(lambda entry: parse(float(entry)))


def _control_effect(model: Model, control: str, track: str) -> sp.Expr:
    """What multiplies the control in the tracked state's rate, with constants cut to their sign."""
    effect = sp.factor_terms(model.odes[track].diff(sp.Symbol(control)))
    constant, varying = effect.as_independent(TIME, *map(sp.Symbol, model.states), as_Add=False)
    size = constant.subs({sp.Symbol(name): value for name, value in model.parameters.items()})
    if size.is_zero or effect.has(sp.Symbol(control)):
        raise ModelError(f"d{track}/dt must depend on {control}, and linearly: it has {effect}.")
    return sp.sign(size) * varying
