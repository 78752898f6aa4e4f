"""The ensemble: many copies of the model, whose spread stands for what is not known.

Between observations, the forecast step moves every member by the model, and adds process noise.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from epilib.checks import finite, require_known, respelled, whole
from epilib.model import Model
from epilib.model.codegen import compile_function, floored
from epilib.model.flows import terms
from epilib.simulation.time_switches import INSIDE_STEP, switch_times

from .timeline import Timeline

RateFunction = Callable[[float, np.ndarray], np.ndarray]

# In floating point 0.4 - 0.3 is not quite 0.1, yet it is one whole step of 0.1.
_NO_EXTRA_STEP = 1 - 1e-9
_WHOLE_STEP = 1 - 1e-6

BLOCK = 60_000  # numbers drawn or summarised at once: few calls, yet little memory
_BITS = 24  # in the digits of a float32


class Ensemble:
    """The members of one filter, or of several independent repeats of it.

    Attributes
    ----------
    x : array
        By variable, repeat and member. The variables are the states, then a counter for each
        observed flow, then each observed formula, then the logarithm of each estimated
        parameter, which keeps it positive. The filter's steps change this array in place.
    t : float
    names : list of str
        The variables.
    model : Model
        The user's model with the counters and formulas added.
    estimated : list of str
        The parameters among the variables.
    """

    def __init__(
        self, model: Model, timeline: Timeline, estimated: list[str], members: int, clip: bool
    ) -> None:
        """Every member starts at the model's own values, until `scatter` is called."""
        require_known(estimated, model.parameters, "parameter")
        if any(model.parameters[name] <= 0 for name in estimated):
            raise ValueError("A parameter to estimate needs a positive value to start from.")
        data = timeline.data
        self.t = data.start
        self.model = data.model
        self.estimated = estimated
        taken = [*model.states, *estimated]
        added = [f"reported {x}" if x in taken else x for x in (*data.counters, *data.formulas)]
        self.names = [*model.states, *added, *estimated]
        self.state_rows = slice(0, len(model.states))
        self.counter_rows = slice(len(model.states), len(model.states) + len(data.counters))
        self.parameter_rows = slice(len(data.model.states), None)
        self._data = data

        logarithms = [math.log(model.parameters[name]) for name in estimated]
        centre = np.array([*data.model.initial.values(), *logarithms])
        copies = (timeline.repeats, whole(members, "members", 2))
        self.x = np.tile(centre[:, None, None], copies)

        self._floor = np.full(self.x.shape, -np.inf)
        if clip:
            self._floor[[model.states.index(name) for name in model.compartments]] = 0
            self._floor[self.counter_rows] = 0

    def sds(
        self,
        of_states: Mapping[str, float] | None,
        of_parameters: Mapping[str, float] | None,
        arguments: tuple[str, str],
    ) -> np.ndarray:
        """A standard deviation for each variable, shaped to multiply an array like `x`.

        An error calls the two mappings by the names in `arguments`.
        """
        first, second = arguments
        sds = np.zeros(len(self.names))
        sds[self.state_rows] = standard_deviations(of_states, self.names[self.state_rows], first)
        sds[self.parameter_rows] = standard_deviations(of_parameters, self.estimated, second)
        return sds[:, None, None]

    def scatter(self, sds: np.ndarray, random: np.random.Generator) -> None:
        """Add independent normal noise to every member.

        An initial value that is a formula, such as N - I, is spread about the member's own N - I.
        """
        noise = sds * random.standard_normal(self.x.shape)
        self.x += noise
        self.clip()
        for state in self.model.initial_formulas:
            row = self.model.states.index(state)
            others = dict(zip(self.model.states, self.x, strict=False)) | self.parameters()
            del others[state]
            self.x[row] = self.model.initial_at(others)[state] + noise[row]
            self.clip()

    def parameters(self) -> dict[str, Any]:
        """Every parameter. One that is estimated has a value for each repeat and member."""
        estimates = zip(self.estimated, np.exp(self.x[self.parameter_rows]), strict=True)
        return {**self.model.parameters, **dict(estimates)}

    def clip(self) -> None:
        """Set negative compartments and counts to zero, if the user asked for that."""
        np.maximum(self.x, self._floor, out=self.x)

    def fill_formulas(self) -> None:
        """Work out each observed formula from every member's own states and parameters."""
        if self._data.formulas:
            states = self.x[: self.parameter_rows.start]
            self._data.fill_formulas(self.t, states, self.parameters().values())

    def restart_counts(self) -> None:
        """A flow is reported as the count since the row before."""
        if self._data.counters:
            self.x[self.counter_rows] = 0


def euler(rates: RateFunction, t: float, x: np.ndarray, h: float) -> None:
    """One step of Euler's method, in place."""
    change = rates(t + INSIDE_STEP * h, x)
    change *= h
    x += change


def rk4(rates: RateFunction, t: float, x: np.ndarray, h: float) -> None:
    """One step of the classical Runge-Kutta method, in place."""
    k1 = rates(t + INSIDE_STEP * h, x)
    k2 = rates(t + h / 2, x + h / 2 * k1)
    k3 = rates(t + h / 2, x + h / 2 * k2)
    k4 = rates(t + h - INSIDE_STEP * h, x + h * k3)
    x += h / 6 * (k1 + 2 * (k2 + k3) + k4)


# Each method, and the largest product of step and decay rate at which it is stable.
_METHODS = {"rk4": (rk4, 2.78), "euler": (euler, 2.0)}


class ForecastStep:
    """Advances an ensemble in steps of at most `step`, none of which crosses a switch."""

    def __init__(
        self,
        ensemble: Ensemble,
        last_time: float,
        process_sds: np.ndarray,
        method: str,
        step: float,
        random: np.random.Generator,
    ) -> None:
        require_known([method], _METHODS, "method")
        if finite(step, "step") <= 0:
            raise ValueError(f"step must be positive, not {step}.")
        self.ensemble = ensemble
        self.take_step, self.stability_limit = _METHODS[method]
        self.step = step
        self.longest_step_taken = 0.0
        self.rates = _ensemble_rates(ensemble)
        self.process_noise = None
        if process_sds.any():
            self.process_noise = normal_draws(random, ensemble.x.shape, process_sds)
        values = list(ensemble.model.parameters.values())
        switches = switch_times(ensemble.model, values, ensemble.t, last_time)
        self.switches = switches.tolist()

    def advance_to(self, t: float) -> None:
        on_the_way = slice(
            bisect_right(self.switches, self.ensemble.t), bisect_left(self.switches, t)
        )
        for end in [*self.switches[on_the_way], t]:
            self._advance_smoothly(end)
        self.ensemble.fill_formulas()

    def _advance_smoothly(self, end: float) -> None:
        ensemble, begin = self.ensemble, self.ensemble.t
        steps = math.ceil((end - begin) / self.step * _NO_EXTRA_STEP)
        if steps == 0:
            return
        h = (end - begin) / steps
        for i in range(steps):
            self.take_step(self.rates, begin + i * h, ensemble.x, h)
            if self.process_noise is not None:
                noise = next(self.process_noise)
                if h <= _WHOLE_STEP * self.step:
                    noise *= math.sqrt(h / self.step)  # the variance is in proportion to the time
                ensemble.x += noise
            ensemble.clip()
        ensemble.t = end
        self.longest_step_taken = max(self.longest_step_taken, h)


def _ensemble_rates(ensemble: Ensemble) -> RateFunction:
    """A function for the rates of change of every variable of every member.

    Each ODE is a weighted sum of terms, and most terms are just a state. So only the others,
    such as S * I, are computed one by one, and one matrix product forms all the sums.
    """
    model, estimated, shape = ensemble.model, ensemble.estimated, ensemble.x.shape
    known = {
        sp.Symbol(name): sp.Float(value)
        for name, value in model.parameters.items()
        if name not in estimated
    }
    sums = [terms(ode.xreplace(known)) for ode in model.odes.values()]
    states = [sp.Symbol(state) for state in model.states]
    nonlinear = list(dict.fromkeys(term for ode in sums for term in ode if term not in states))

    weights = np.zeros((len(ensemble.x), len(states) + len(nonlinear)))  # a parameter's row stays 0
    for row, ode in enumerate(sums):
        weights[row] = [float(ode.get(term, 0)) for term in states + nonlinear]
    guarded = [floored(term, model.compartments) for term in nonlinear]
    nonlinear_terms = compile_function(guarded, model.states, estimated)

    size = len(states)
    all_terms = np.empty((size + len(nonlinear), shape[1] * shape[2]))  # reused at every call
    state_rows = list(all_terms[:size])

    def rates(t: float, x: np.ndarray) -> np.ndarray:
        members = x.reshape(len(x), -1)
        all_terms[:size] = members[:size]
        parameters = np.exp(members[size:]) if estimated else ()
        for row, value in enumerate(nonlinear_terms(t, state_rows, parameters), start=size):
            all_terms[row] = value
        return weights.dot(all_terms).reshape(shape)

    return rates


def standard_deviations(
    given: Mapping[str, float] | None, names: Iterable[str], argument: str
) -> np.ndarray:
    """The `argument`'s value for each of the `names`, or 0 where it gives none."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument} must be a dictionary of standard deviations by name.")
    names = list(names)
    given = respelled(given, names)
    require_known(given, names, f"name in {argument}:")
    for name, sd in given.items():
        if finite(sd, f"{argument} of {name}") < 0:
            raise ValueError(
                f"A standard deviation cannot be negative: {argument} of {name} is {sd}."
            )
    return np.array([given.get(name, 0) for name in names], dtype=float)


def normal_draws(
    random: np.random.Generator, shape: tuple[int, ...], sd: Any = 1.0
) -> Iterator[np.ndarray]:
    """An endless supply of arrays of normal draws, by the Box-Muller transform.

    If U and V are uniform, a point at radius sqrt(-2 log U) and angle 2 pi V has two independent
    normal coordinates. In single precision this is several times faster than NumPy's own sampler,
    which would otherwise be the slowest part of the filter.
    """
    arrays = max(1, BLOCK // (2 * math.prod(shape)))
    while True:
        u, v = _random_integers(random, (arrays, *shape))
        radius = np.sqrt(-2 * np.log((u + 1) * np.float32(2**-_BITS)))  # + 1 avoids log(0)
        angle = v * np.float32(2 * np.pi * 2**-_BITS)
        for coordinate in (np.cos, np.sin):
            draws = (radius * coordinate(angle)).astype(float)
            draws *= sd
            yield from draws


def _random_integers(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Two arrays of uniform whole numbers below 2^24, held as float32."""
    halves = random.bit_generator.random_raw(math.prod(shape)).view(np.uint32)  # of 64 bits each
    integers = (halves >> (32 - _BITS)).view(np.int32)  # a signed integer converts faster
    return np.asarray(integers.astype(np.float32).reshape(2, *shape))
