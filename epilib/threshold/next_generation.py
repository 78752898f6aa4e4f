"""The basic reproduction number, by the next-generation matrix of van den Driessche and Watmough.

Near the disease-free state the infected states obey x' = (F - V) x, where F holds the new
infections and V every other movement. V^-1 gives the time that one case spends in each state, so
F V^-1 counts the cases that it causes. R0 is the largest eigenvalue of that matrix.
"""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from epilib.checks import ModelError, finite, first_few, known_name, require_known, respelled
from epilib.display import progress
from epilib.model import Model, parse
from epilib.model.codegen import stacked
from epilib.model.derivatives import derivative
from epilib.model.flows import tallies
from epilib.model.structure import as_floats, depends_on_time, warn_if_left_behind

from .critical_value import critical_value
from .disease_free import GIVE_THE_STATE
from .effective import effective_numbers, largest_eigenvalues
from .formula import NoFormula, spectral_radius
from .linearised import Linearised
from .new_infections import doubts, new_infection_rates
from .report import Report, assumed_of, decisive_guesses

# The relative step of a central difference, at which its truncation and rounding errors are alike.
DIFFERENCE_STEP = 1e-5
_AGREEMENT = 1e-7  # between a formula and the number that it should give
_DIGITS = 30  # with which a formula is worked out, so that its terms may cancel
_CLEARLY, _SLIGHTLY = 0.05, 0.0005  # how far the parameters move, for a trial of the formula
_TRIAL_FOR_ZERO = 1e-3  # and where one that is 0 moves to
_QUICK = 500  # operations in a formula that is quick to differentiate
_MOST_FORMULAS = 3  # for the disease-free state, in different parts of a grid of values

Arrays = Mapping[str, np.ndarray]


def reproduction_number(
    model: Model,
    infected: Sequence[str],
    *,
    new_infections: Iterable[str] | Mapping[str, Any] | None = None,
    disease_free: Mapping[str, Any] | None = None,
    time: float | None = None,
) -> "ReproductionNumber":
    """R0: the spectral radius of F V^-1 at the disease-free state.

    Parameters
    ----------
    model : Model
    infected : list of str
        Every state that carries the infection, latent classes and reservoirs included.
    new_infections : list of flows, or mapping, optional
        What counts as a new infection: flows such as ``["S -> I"]``, or terms of each state's
        equation such as ``{"I": "beta * S * I"}``. By default, each flow from an uninfected to
        an infected compartment. A model given as ODEs needs the mapping.
    disease_free : mapping, optional
        The sizes of the uninfected states, as numbers or as formulas in the parameters; those
        left out are 0. By default, where the model comes to rest after the infected and the
        recovered are made susceptible again. It warns if a guess about that state decides R0.
    time : float, optional
        Use the rates as they stand at this time. A model that depends on time needs it.

    Examples
    --------
    >>> r0 = ep.reproduction_number(sir, infected=["I"])
    >>> r0.expression, round(r0.value, 6), round(r0.critical("beta"), 6)
    (beta/gamma, 2.5, 0.2)
    >>> lockdown = sir.schedule({10: {"beta": 0.1}})
    >>> ep.reproduction_number(lockdown, ["I"], time=20).value
    0.5
    """
    infected = _checked_infected(model, infected)
    if time is None and depends_on_time(model):
        raise ModelError(
            "The model depends on the time t, so it has no single R0. Give time=0, or any other "
            "time, for R0 with the rates as they stand then; the result's effective(run) gives "
            "R(t). For a seasonal model neither is the true threshold, which is another quantity "
            "that epilib does not compute."
        )
    if isinstance(new_infections, Iterator):
        new_infections = list(new_infections)  # it is read twice
    new = new_infection_rates(model, infected, new_infections)
    given = _checked_state(model, infected, disease_free)
    linearised = cache(lambda: Linearised(model, new, given, time))  # only a doubt needs it
    found = doubts(model, new, new_infections, lambda rate: linearised()._slopes_of(rate))
    result = ReproductionNumber(model, new, given, time)
    for doubt in found + result._doubts():
        warnings.warn(doubt, stacklevel=2)
    return result


def _checked_infected(model: Model, infected: Sequence[str]) -> list[str]:
    typed = [infected] if isinstance(infected, str) else infected
    infected = [known_name(state, model.states, "state") for state in typed]
    if not infected or len(set(infected)) < len(infected):
        raise ModelError("List each infected state once, such as infected=['E', 'I'].")
    if (counters := set(infected) & set(tallies(model.odes))) and counters != set(infected):
        raise ModelError(
            f"No rate depends on {first_few(sorted(counters))}, so it only keeps a tally. "
            "Leave it out of `infected`."
        )
    return infected


def _checked_state(
    model: Model, infected: Sequence[str], given: Mapping[str, Any] | None
) -> dict[str, Any] | None:
    """The user's disease-free state, with each formula parsed."""
    if given is None:
        return None
    given = respelled(given, model.states)
    require_known(
        given, [state for state in model.states if state not in infected], "healthy state"
    )
    parameters = {name: sp.Symbol(name) for name in model.parameters}
    return {
        state: parse(size, parameters)
        if isinstance(size, str | sp.Expr)
        else finite(size, f"The disease-free size of {state}")
        for state, size in given.items()
    }


class ReproductionNumber(Linearised):
    """R0 and what follows from it, as returned by `reproduction_number`.

    Attributes
    ----------
    value : float
    expression : SymPy expression, or None
        There is one if F V^-1 has rank one or two, for up to about ten infected states.
    why_no_formula : str
        The reason, if `expression` is None.
    F, V : SymPy matrices
        New infections, and all other movements, linearised at the disease-free state.
    disease_free, disease_free_expression : dict
        That state in numbers and in symbols. A state with no formula stands for itself.
    new_infections : dict
        The rate at which new infections enter each state that has any.
    assumptions : tuple of str
        Each choice that the model's equations did not settle.
    model, time
        If a time was given, the model's rates are those of that time.
    """

    def __init__(
        self,
        model: Model,
        new: Mapping[str, sp.Expr],
        given: Mapping[str, Any] | None,
        time: float | None = None,
    ) -> None:
        super().__init__(model, new, given, time)
        self.value = self._matrices().r0(self.disease_free, self.model.parameters)

    def _doubts(self) -> list[str]:
        matrices, empty = self._matrices(), dict.fromkeys(self.model.states, 0.0)

        def r0_at(state: dict[str, float]) -> float:
            return matrices.r0(empty | state, self.model.parameters)

        if self._given is None and (guess := decisive_guesses(self._rest, self._new, r0_at)):
            return guess
        if self.value == 0:
            return [f"R0 is 0: nobody is infected at {self.disease_free}. {GIVE_THE_STATE}"]
        return []

    def at(self, /, **values: Any) -> Any:
        """The same calculation with other values.

        Initial values that are formulas follow, as does a population whose size N was guessed.
        A scheduled parameter gets the new value at `time`; in `effective` it is the base value.

        Arrays are broadcast together, as for a contour plot. The result then has only `value`,
        an array of that shape. Where there is no R0 it is NaN, and a warning says why.

        >>> r0 = ep.reproduction_number(sir, ["I"])
        >>> r0.at(beta=np.array([[0.2], [0.4]]), gamma=[0.1, 0.2, 0.4]).value
        array([[2. , 1. , 0.5],
               [4. , 2. , 1. ]])
        """
        values = respelled(values, [*self.model.parameters, *self.model.states])
        if any(np.ndim(value) for value in values.values()):
            if self._given is None and values.keys().isdisjoint(self.model.states):
                # An array of values has no assumptions to say this in.
                warn_if_left_behind(self.model, self._rest.unfollowed.keys() & values.keys())
            return self._at_arrays(values)
        model = self.model.with_values(**values)
        sizes = self._rest.sizes if self._given is None else {}
        for name in sizes.keys() & values.keys():
            members = self._rest.population.members_with(sizes[name])
            if values.keys().isdisjoint(members):
                factor = values[name] / self.model.parameters[name]
                model = model.with_values(**{x: factor * self.model.initial[x] for x in members})
        result = ReproductionNumber(model, self._new, self._given)
        if self.time is not None:
            varying, new, parameters = self._in_time
            result.time, result._in_time = self.time, (varying, new, parameters | values)
        return result

    def _at_arrays(self, values: Mapping[str, Any]) -> "ManyValues":
        shape, given = _flat_arrays(self.model, values)
        size = math.prod(shape)
        parameters = {x: given.get(x, np.full(size, p)) for x, p in self.model.parameters.items()}
        matrices = self._matrices()
        with np.errstate(all="ignore"):
            states = self._states_at(given, parameters)
            entries = stacked(matrices.function(0.0, states, parameters.values()), (size,))
        F, V = entries.T.reshape(size, 2, *matrices.shape).swapaxes(0, 1)
        numbers = largest_eigenvalues(F, V)

        # Look at each unusual point by itself. It may have a share above 1, say.
        off_diagonal = V * (1 - np.eye(len(self.infected)))
        unusual = ((F < 0) | (off_diagonal > 0)).any(axis=(1, 2)) | ~np.isfinite(numbers)
        for i in np.flatnonzero(unusual):
            numbers[i] = math.nan
            with contextlib.suppress(ModelError):
                state = dict(zip(self.model.states, states[:, i], strict=True))
                numbers[i] = matrices.r0(state, {x: p[i] for x, p in parameters.items()})
        numbers[~(states >= 0).all(axis=0) & bool(self.model.compartments)] = math.nan

        if len(lacking := np.flatnonzero(np.isnan(numbers))):
            point = {name: float(array[lacking[0]]) for name, array in given.items()}
            try:
                self.at(**point)
            except ModelError as error:
                where = f"R0 is NaN at {len(lacking):,} of {size:,} points, first at {point}"
                warnings.warn(f"{where}. {error}", stacklevel=3)
        return ManyValues(numbers.reshape(shape))

    def _states_at(self, given: Arrays, parameters: Arrays) -> np.ndarray:
        """The disease-free state (rows) at each point (columns), or NaN where there is none."""
        names, size = self.model.states, len(next(iter(given.values())))

        def table(state: Mapping[str, Any]) -> np.ndarray:
            return stacked([state.get(name, 0.0) for name in names], (size,))

        if self._given is not None:
            return table(self._given_at(parameters))
        moving = [name for name in given if name in self._rest.parameters or name in names]
        if not moving:
            return table(self.disease_free)

        # Formulas give most points. Another point's may give more, as where a vector dies out.
        trials = _MOST_FORMULAS if set(moving).isdisjoint(names) else 0
        states = table(
            self._rest.by_formula(parameters) if trials else dict.fromkeys(names, np.nan)
        )
        points = np.array([given[name] for name in moving]).T
        unknown = np.unique(points[np.isnan(states).any(axis=0)], axis=0)
        for point in progress(
            len(unknown), "points", np.random.default_rng(0).permutation(unknown)
        ):
            here = (points == point).all(axis=1)
            if np.isnan(states[:, here]).any():
                with contextlib.suppress(ModelError):
                    other = self.at(**dict(zip(moving, point, strict=True)))
                    if (trials := trials - 1) > 0:
                        found = table(other._rest.by_formula(parameters))
                        states = np.where(np.isnan(states).any(axis=0), found, states)
                    states[:, here] = table(other.disease_free)[:, here]
        return states

    def effective(self, run: pd.DataFrame) -> pd.Series:
        """R(t): the cases that one case would cause, with each row's states and time held fixed.

        The run may also come from `scan` or `enkf`. A column named for a parameter is its value.

        >>> lockdown = sir.schedule({10: {"beta": 0.1}})
        >>> r0 = ep.reproduction_number(lockdown, ["I"], time=0)
        >>> r0.effective(ep.simulate(lockdown, [0, 9, 10])).round(2).tolist()
        [2.5, 2.44, 0.48]
        """
        if self.time is None:
            return effective_numbers(self.model, self._new, self.model.parameters, run)
        model, new, values = self._in_time
        return effective_numbers(model, new, {x: values[x] for x in model.parameters}, run)

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        sentences = assumed_of(self._rest) if self._given is None else []
        if zeros := self._zeros_that_the_formula_needs():
            sentences.append(f"The formula holds only while these are 0: {first_few(zeros)}.")
        if self.time is not None and depends_on_time(self._in_time[0]):
            sentences.append(
                f"The rates are held as they are at t = {self.time:g}. Where they keep changing, "
                "as with the seasons, the true threshold is another quantity."
            )
        return tuple(sentences)

    @cached_property
    def expression(self) -> sp.Expr | None:
        return self._formula_or_reason[0]

    @property
    def why_no_formula(self) -> str:
        return self._formula_or_reason[1] if self.expression is None else ""

    @cached_property
    def _formula_or_reason(self) -> tuple[sp.Expr | None, str]:
        try:
            return self._find_formula(), ""
        except NoFormula as reason:
            return None, f"There is no formula, because {reason}."

    def _find_formula(self) -> sp.Expr:
        matrices, own = self._matrices(), self.model.parameters
        # Two roots may tie at the model's own values, so values next to them choose the larger.
        values = as_floats(_lowered(own, _SLIGHTLY) | self.disease_free, _DIGITS)
        F, V = self._at_rest(self._F.applyfunc(sp.factor_terms)), self._at_rest(self._V)
        formula = spectral_radius(F, V, values)
        if states := [x for x in self.model.states if formula.has(sp.Symbol(x))]:
            raise NoFormula(
                f"none was found for {first_few(states)} at the disease-free state. If you know "
                "one, give it in disease_free="
            )

        # A formula that fails at other values owed something to a coincidence. But a large move
        # may end a population, and so leave the formula's range. Then a slight one must do.
        for other in (_lowered(own, _CLEARLY), _lowered(own, _SLIGHTLY)):
            with contextlib.suppress(ModelError):
                r0 = matrices.r0(self._state_at(other), other)
                if _gives(formula, other, r0) and _gives(formula, own, self.value):
                    return formula
        raise NoFormula("the one that was found fails when the parameters change slightly")

    def _zeros_that_the_formula_needs(self) -> list[str]:
        """With a rate of vaccination of 0, say, the state of rest may be of another kind."""
        if self._given is not None or self.expression is None:
            return []
        needed = []
        for name in self._rest.parameters:
            if self.model.parameters[name] != 0:
                continue
            try:
                other = self.at(**{name: _TRIAL_FOR_ZERO})
                if not _gives(self.expression, other.model.parameters, other.value):
                    needed.append(name)
            except ModelError:
                needed.append(name)
        return needed

    @cached_property
    def sensitivity(self) -> pd.Series:
        """Each parameter's normalised index, which is the % change in R0 for a 1% rise in it."""
        if self.value == 0:
            raise ModelError("R0 is 0, so it has no relative sensitivity.")
        own, matrices = dict(self.model.parameters), self._matrices()
        is_usable = self.expression is not None and sp.count_ops(self.expression) < _QUICK

        def change_by_formula(name: str) -> float:
            if not is_usable:
                return math.nan
            return own[name] * _value_of(derivative(self.expression, sp.Symbol(name)), own)

        def change_by_difference(name: str) -> float:
            moved = [own | {name: own[name] * (1 + sign * DIFFERENCE_STEP)} for sign in (1, -1)]
            above, below = (matrices.r0(self._state_at(values), values) for values in moved)
            return (above - below) / (2 * DIFFERENCE_STEP)

        indices = {}
        for name in progress(len(own), "parameters", own):
            change = change_by_formula(name)
            indices[name] = change if math.isfinite(change) else change_by_difference(name)
        return pd.Series(indices, name="sensitivity index", dtype=float) / self.value

    def critical(self, parameter: str) -> float:
        """The value of `parameter`, nearest its present one and of its sign, at which R0 = 1."""
        name = known_name(parameter, self.model.parameters, "parameter")
        with progress(None, "values") as bar:

            def r0_at(value: float) -> float:
                bar.update()
                return self.at(**{name: value}).value

            return critical_value(r0_at, name, self.model.parameters[name], self.value)

    def _report(self) -> Report:
        parts = self.value, self.expression, self.disease_free, self.new_infections
        return Report(*parts, [*self.assumptions, *filter(None, [self.why_no_formula])])

    def _repr_latex_(self) -> str:
        return self._report().latex()

    def __repr__(self) -> str:
        return self._report().text()


class ManyValues(NamedTuple):
    """What `ReproductionNumber.at` returns for arrays."""

    value: np.ndarray


def _flat_arrays(model: Model, values: Mapping[str, Any]) -> tuple[tuple[int, ...], Arrays]:
    """The shape to which the values broadcast, and each of them in that shape, flattened."""
    require_known(values, [*model.parameters, *model.states], "parameter or state")
    arrays = {name: np.asarray(value) for name, value in values.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
            raise ModelError(f"The values of {name} must be finite numbers, and at least one.")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = {name: array.shape for name, array in arrays.items()}
        raise ModelError(
            f"The shapes {shapes} do not fit together. For every pair, use np.meshgrid first."
        ) from None
    return shape, {x: np.broadcast_to(arrays[x], shape).astype(float).ravel() for x in arrays}


def _lowered(values: Mapping[str, float], most: float) -> dict[str, float]:
    """Each value less a random share of it. A fraction such as p = 1 could not be raised."""
    shares = np.random.default_rng(0).uniform(most / 5, most, len(values))
    return {name: (1 - share) * values[name] for name, share in zip(values, shares, strict=True)}


def _value_of(formula: sp.Expr, values: Mapping[str, float]) -> float:
    return complex(formula.xreplace(as_floats(values, _DIGITS))).real


def _gives(formula: sp.Expr, values: Mapping[str, float], r0: float) -> bool:
    return bool(np.isclose(_value_of(formula, values), r0, rtol=_AGREEMENT, atol=0))
