"""Run the uninfected part of a model until it rests."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from epilib.checks import TINY, ModelError, SolverError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import conservation_laws
from epilib.simulation.lsoda import solve

ADVICE = "Give the state at which you want R0 yourself, as disease_free={'S': ...}."

# A trace in every empty class lets a vector that can persist do so. It is this share of the
# largest class, and the solver follows it to six digits.
_TRACE = 1e-15
_TRACE_ERROR = 1e-6
_DYING_OUT = 100  # a class of fewer traces than this, and not growing, counts as empty
_DURATIONS = np.geomspace(1, 1e15, 16)  # each run is ten times the last, whatever the unit of time
_MOST_STEPS = 30_000  # in one run; a population that needs more is cycling, and will never rest
AT_REST = 1e-8  # the net rate of change, as a share of the gross flows in and out
_NEWTON_STEPS = 5  # each doubles the correct digits
_SINGULAR = 1e-12  # directions this weakly determined are left as they are


class Settling:
    """The model of the uninfected states, as functions of numbers.

    The total of each group in `held` stays as it starts, as do the totals that the model conserves.
    """

    def __init__(self, model: Model, held: Sequence[Sequence[str]]) -> None:
        self.model = model
        self.start = np.array(list(model.initial.values()))
        self.values = list(model.parameters.values())
        self.held = np.array([np.isin(model.states, g) for g in held]).reshape(-1, len(self.start))
        self._rates = model.function()
        self._jacobian = model.function(model.jacobian())
        self._gross_flows = model.function(
            sp.Add(*(sp.Max(term, -term, evaluate=False) for term in sp.Add.make_args(ode)))
            for ode in model.odes.values()
        )

    def rest(self, near: Mapping[str, float] | None = None) -> dict[str, float]:
        """Where the model comes to rest. A state known to be `near` it saves the run."""
        with np.errstate(all="ignore"):
            x = (
                None
                if near is None
                else self.polish(np.array([near[x] for x in self.model.states]))
            )
            if x is None or not self.is_at_rest(x):
                x = self.polish(self.run_to_rest())
        return dict(zip(self.model.states, x.tolist(), strict=True))

    def rates(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._rates(0, x, self.values))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return stacked(self._jacobian(0, x, self.values)).reshape(len(x), len(x))

    def gross_flows(self, x: np.ndarray) -> np.ndarray:
        """The size of each state's gains and losses. Its slopes show those inside a bracket."""
        return stacked(self._gross_flows(0, x, self.values)) + np.abs(self.jacobian(x)) @ np.abs(x)

    def is_at_rest(self, x: np.ndarray) -> bool:
        return bool((np.abs(self.rates(x)) <= AT_REST * self.gross_flows(x)).all())

    def run_to_rest(self) -> np.ndarray:
        trace = _TRACE * (np.abs(self.start).max() or 1.0)
        x = np.where((self.start == 0) & ~self.held.any(axis=0), trace, self.start)
        for duration in _DURATIONS:
            dying_out = (np.abs(x) < _DYING_OUT * trace) & (self.rates(x) * x <= 0)
            survivors = np.where(dying_out, 0.0, x)
            if self.is_at_rest(survivors):
                return survivors
            try:
                times, atol = np.array([duration]), _TRACE_ERROR * trace
                x = solve(self.model, x, self.values, times, atol=atol, max_steps=_MOST_STEPS)[0]
            except SolverError:
                break
        if not np.isfinite(self.rates(survivors)).all():
            raise ModelError(f"Without the disease the population dies out. {ADVICE}")
        raise ModelError(f"Without the disease the population grows or cycles for ever. {ADVICE}")

    def polish(self, x: np.ndarray) -> np.ndarray:
        """Make the rates zero and the conserved totals exact, by Newton's method.

        The unknowns are relative changes, so that empty classes stay empty.
        """
        laws = np.vstack([conservation_laws(self.model), self.held])
        for _ in range(_NEWTON_STEPS):
            matrix = np.vstack([self.jacobian(x), laws]) * x
            residual = np.append(self.rates(x), laws @ (x - self.start))
            if not np.isfinite(matrix).all():
                raise ModelError(f"Without the disease the population dies out. {ADVICE}")
            norms = np.append(self.gross_flows(x), np.abs(laws) @ np.abs(x))
            norms = np.maximum(norms, TINY)
            change, *_ = np.linalg.lstsq(matrix / norms[:, None], residual / norms, rcond=_SINGULAR)
            x = x - x * change
        return x
