"""Solve many sets of values side by side, each with steps of its own.

The method is Dormand and Prince's Runge-Kutta pair of order 8, with the coefficients and the
error estimate of SciPy's `DOP853`. SciPy takes one set at a time. Here every array has a column
for each set, so one NumPy operation advances them all.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epilib.checks import TINY
from epilib.model import Model
from epilib.model.codegen import compile_function, floored
from epilib.model.parsing import TIME
from epilib.model.structure import depends_on_time

from .butcher_tableau import ERROR_3, ERROR_5, STAGES, A, B, C
from .lsoda import BARELY_FOLLOWED, NEGLIGIBLE
from .state_switches import steps_on_states
from .time_switches import FEWEST_FORCED_STEPS, just_inside, switch_parameters, switch_times

# For each stage, the weights of the state and of the earlier stages.
_STAGE_WEIGHTS = [np.concatenate([[1], row[:stage]]) for stage, row in enumerate(A)]
# The step, and its error estimates of orders 5 and 3, as weights of the stages.
_RESULT_WEIGHTS = np.array([B, ERROR_5, ERROR_3])
_THIRD_ORDER_WEIGHT = 0.01  # in DOP853's blend of the two estimates

_FIRST_STEPS = 1000  # the first step is the whole run over this; the error control corrects it
_SAFETY = 0.9  # aim below the tolerance, so that few steps are rejected
_LEAST_FACTOR, _GREATEST_FACTOR = 0.1, 10  # by which one step may differ from the last
_REGROWTH = 1e20  # from a state's lowest size, which is more than the solver's own errors make

# A stiff set needs very many explicit steps, and is cheaper by LSODA. The more sets share each
# step, the more steps are worth taking.
_MAX_STEPS = 20_000
_MAX_STEPS_PER_STOP = 3  # in addition
_STEPS_BETWEEN_REVIEWS = 100
_WORTHWHILE_STEPS_PER_SET = 20
_RESTARTS_PER_STEP = 3  # LSODA starts afresh at each switch of each set: so many cost one step
_WORTHWHILE_STEPS = (200, 10_000)  # at least, and at most


@dataclass
class _Running:
    """The sets that have not yet finished. The last axis of each array runs over them."""

    numbers: np.ndarray  # each one's position among all the sets
    x: np.ndarray
    t: np.ndarray
    step: np.ndarray  # the length to try next
    stops_reached: np.ndarray
    lowest: np.ndarray  # the least size to which each state has fallen

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            for name, array in vars(self).items():
                setattr(self, name, array.compress(wanted, axis=-1))


def solve_together(
    model: Model,
    initial: np.ndarray,
    parameters: np.ndarray,
    times: np.ndarray,
    rtol: float,
    atol: float | None,
) -> np.ndarray:
    """Paths by set, time and state, for sets in columns. A set that was given up ends in NaN."""
    size, count = initial.shape
    end = times[-1]
    paths = np.full((count, len(times), size), np.nan)
    paths[:, times == 0] = initial.T[:, None]
    if end == 0:
        return paths
    stepper = _Stepper(model, parameters, rtol, atol or NEGLIGIBLE)
    stops = _stops(model, parameters, times)
    switches = len(switch_times(model, parameters[:, 0], 0, end))
    longest_step = end / FEWEST_FORCED_STEPS if stepper.forced else np.inf
    has_thresholds = bool(steps_on_states(model))
    sets = _Running(
        numbers=np.arange(count),
        x=initial,
        t=np.zeros(count),
        step=np.full(count, end / _FIRST_STEPS),
        stops_reached=np.zeros(count, dtype=int),
        lowest=np.where(initial == 0, np.inf, np.abs(initial)),
    )

    for steps_taken in range(1, _MAX_STEPS + _MAX_STEPS_PER_STOP * stops.shape[1] + 1):
        # Try a step, which may not pass the next stop.
        stop = stops[sets.numbers, sets.stops_reached]
        h = np.minimum(np.minimum(sets.step, longest_step), stop - sets.t)
        trial, error = stepper.try_step(sets, h, stop)

        # Accept it where the error is within the tolerance, and choose the next length.
        accepted = error <= 1
        # A step that overshoots a threshold at 0 is left to LSODA, which finds it exactly.
        overshot = has_thresholds and accepted & (trial * sets.x < 0).any(axis=0)
        lost = overshot | _move(sets, np.where(accepted, trial, sets.x), stepper.atol)
        landed = accepted & ~lost & (h == stop - sets.t)
        sets.t = np.where(landed, stop, sets.t + h * accepted)
        proposal = h * _step_factor(error)
        # A step that was cut short by a stop is no reason for the next to be short.
        sets.step = np.where(landed, np.maximum(sets.step, proposal), proposal)

        if landed.any():
            _record(paths, times, sets, landed)
            sets.stops_reached += landed
        sets.keep((sets.t < end) & ~lost)
        if steps_taken % _STEPS_BETWEEN_REVIEWS == 0:
            sets.keep(~_seem_stiff(sets, end, switches))
        if len(sets.numbers) == 0:
            break
    return paths


def _move(sets: _Running, x: np.ndarray, atol: float) -> np.ndarray:
    """Move to `x`, and say which sets have a state that grows from a size too small to follow."""
    sizes, floor = np.abs(x), BARELY_FOLLOWED * atol
    np.minimum(sets.lowest, sizes, out=sets.lowest, where=sizes < np.abs(sets.x))
    sets.x = x
    if sets.lowest.min() >= floor:
        return np.zeros(len(sets.t), dtype=bool)
    x[(sizes > 0) & (sizes < TINY)] = TINY  # from 0, its growth could not be seen
    grown = (sizes > 10 * floor) | (sizes > _REGROWTH * (sets.lowest + TINY))
    return np.asarray((grown & (sets.lowest < floor)).any(axis=0))


def _stops(model: Model, parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The times on which each set (a row) must land: outputs and switches, padded with the end."""
    outputs = times[times > 0]
    moving = np.isin(list(model.parameters), list(switch_parameters(model)))
    if not np.ptp(parameters[moving], axis=1).any():  # so all the sets can share one row
        row = np.union1d(outputs, switch_times(model, parameters[:, 0], 0, times[-1]))
        return np.broadcast_to(row, (parameters.shape[1], len(row)))
    rows = [np.union1d(outputs, switch_times(model, own, 0, times[-1])) for own in parameters.T]
    width = max(len(row) for row in rows)
    return np.array([np.pad(row, (0, width - len(row)), "edge") for row in rows])


def _step_factor(error: np.ndarray) -> np.ndarray:
    """The error grows as the 8th power of the step, so its 8th root says how to scale the step."""
    eighth_root = np.sqrt(np.sqrt(np.sqrt(error)))  # much faster than error ** (1 / 8)
    return np.asarray(
        np.minimum(np.maximum(_SAFETY / eighth_root, _LEAST_FACTOR), _GREATEST_FACTOR)
    )


def _record(paths: np.ndarray, times: np.ndarray, sets: _Running, landed: np.ndarray) -> None:
    """Store the sets that have landed on an output time, rather than on a switch."""
    rows = np.searchsorted(times, sets.t)
    wanted = landed & (times[rows] == sets.t)
    paths[sets.numbers[wanted], rows[wanted]] = sets.x[:, wanted].T


def _seem_stiff(sets: _Running, end: float, switches: int) -> np.ndarray:
    worthwhile = np.clip(_WORTHWHILE_STEPS_PER_SET * len(sets.numbers), *_WORTHWHILE_STEPS)
    worthwhile += switches * len(sets.numbers) // _RESTARTS_PER_STEP
    steps_left = (end - sets.t) * np.maximum(1 / sets.step, switches / end)
    return np.asarray(steps_left >= worthwhile)


class _Stepper:
    """One Runge-Kutta step of a model, with an estimate of its error."""

    def __init__(self, model: Model, parameters: np.ndarray, rtol: float, atol: float) -> None:
        self.rtol, self.atol = rtol, atol
        self.forced = depends_on_time(model)
        odes, factors = _without_constant_factors(model)
        names = [*model.parameters, *(symbol.name for symbol in factors.values())]
        guarded = [floored(ode, model.compartments) for ode in odes]
        self.rates = compile_function(guarded, model.states, names)
        # A parameter that is the same in every set is kept as one number.
        given = [row if np.ptp(row) > 0 else row[0] for row in parameters]
        worked_out = compile_function(factors, (), model.parameters)(0, (), given)
        self.constants = [np.asarray(value) for value in (*given, *worked_out)]

    def try_step(
        self, sets: _Running, h: np.ndarray, stop: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states after a step of `h`, and its error as a share of the error allowed."""
        x = sets.x
        results = (_RESULT_WEIGHTS @ self.stages(sets, h, stop)).reshape(-1, *x.shape)
        change, estimates = results[0], results[1:]
        trial = x + change
        scaled = estimates / (self.atol + self.rtol * np.maximum(np.abs(x), np.abs(trial)))
        fifth, third = np.einsum("kij,kij->kj", scaled, scaled)  # sums of squares over the states
        error = fifth / np.sqrt(len(x) * (fifth + _THIRD_ORDER_WEIGHT * third) + TINY)
        overflowed = ~np.isfinite(error + third + trial.sum(axis=0))
        error[overflowed] = np.inf
        return trial, error

    def stages(self, sets: _Running, h: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """A row for each stage, which holds h times the slope of every state of every set.

        This is the inner loop of a scan, so it writes into arrays that it already has.
        """
        constants = [value[sets.numbers] if value.ndim else value for value in self.constants]
        # With the state as row 0, one matrix product gives each stage's point.
        rows = np.empty((1 + STAGES, sets.x.size))
        rows[0] = sets.x.ravel()
        slots = iter(rows[1:].reshape(-1, len(h)))  # for each stage in turn, one for each state
        point = np.empty(sets.x.size)
        point_by_state = list(point.reshape(sets.x.shape))  # views, which change with `point`
        t = sets.t
        for stage, weights in enumerate(_STAGE_WEIGHTS):
            weights.dot(rows[: stage + 1], out=point)
            if self.forced:
                t = np.clip(sets.t + C[stage] * h, *just_inside(sets.t, stop))
            for slope in self.rates(t, point_by_state, constants):
                np.multiply(slope, h, out=next(slots))
        return rows[1:]


def _without_constant_factors(model: Model) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Symbol]]:
    """The ODEs with a new symbol for each factor that holds only parameters, and those symbols.

    A factor such as gamma + mu is then worked out once, and not at every stage of every step.
    """
    variables = [TIME, *map(sp.Symbol, model.states)]
    factors: dict[sp.Expr, sp.Symbol] = {}

    def shortened(term: sp.Expr) -> sp.Expr:
        sign = -1 if term.could_extract_minus_sign() else 1  # a flow and its negative share one
        factor, rest = (sign * term).as_independent(*variables, as_Add=False)
        if factor == 1:
            return term
        if factor not in factors:
            factors[factor] = sp.Symbol(f"({len(factors)})")  # no user's name has brackets
        return sign * factors[factor] * rest

    odes = [sp.Add(*map(shortened, sp.Add.make_args(ode))) for ode in model.odes.values()]
    return odes, factors
