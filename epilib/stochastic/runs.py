"""Keep the clock and the counts of many runs, and record them at the times asked for."""

from itertools import compress

import numpy as np

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.flows import states_in, terms

_NOT_RECORDED = -1  # no count is negative


def stoichiometry(model: Model) -> np.ndarray:
    """What each event (columns) adds to each state (rows). The last column is for no event."""
    flows = model.flows
    changes = np.zeros((len(model.states), len(flows) + 1))
    for row, state in enumerate(model.states):
        changes[row, :-1] = [(flow.target == state) - (flow.source == state) for flow in flows]
        if state not in states_in(flows):
            changes[row, :-1] = _counted_flows(model, state)
    return changes


def flows_within(model: Model, state: str) -> list[bool]:
    """For each flow, whether its rate is a part of this state's ODE."""
    parts = terms(model.odes[state]).items()
    return [terms(flow.rate).items() <= parts for flow in model.flows]


def _counted_flows(model: Model, state: str) -> list[bool]:
    """A counter rises at the very events of the flows whose rates add up to its own."""
    flows, counted = model.flows, flows_within(model, state)
    if terms(model.odes[state] - sum(flow.rate for flow in compress(flows, counted))):
        raise ModelError(
            f"{state} is given by an ODE, which does not say what its events are. To count the "
            f"events of a flow, give {state} exactly the rate of that flow, and of no other, as in "
            f"'d{state}/dt = {flows[0].rate}' for '{flows[0].name}'. To count only a share of "
            "them, split the flow in two and count one part."
        )
    return counted


class Runs:
    """The unfinished runs of a batch: the time `t` of each, and its counts, a column of `x`.

    They are recorded in `counts`, whose axes are state, run and time.
    """

    def __init__(self, model: Model, start: float, times: np.ndarray, counts: np.ndarray) -> None:
        self.size = counts.shape[1]
        self.start, self.end = float(start), float(times[-1])
        self.t = np.full(self.size, self.start)
        self.x = np.tile(np.array([*model.initial.values()])[:, None], self.size)
        self.number = np.arange(self.size)  # of each unfinished run, within the batch

        self._model = model
        self._changes = stoichiometry(model)
        self._times = np.append(times, np.inf)
        self._next = np.zeros(self.size, dtype=np.intp)  # the first time still to be recorded
        self._next_time = self._times[self._next]
        self._any_finished = False
        self._counts = counts
        counts[0] = _NOT_RECORDED

    @property
    def unfinished(self) -> int:
        return len(self.t)

    @property
    def time_left(self) -> float:
        """Added up over the runs."""
        return float((self.end - self.t).sum())

    def record_until(self, t: np.ndarray) -> None:
        """Move each clock on to `t`, and record the counts if it passes a time asked for.

        Only the first time passed is written. `fill_in` copies it to the others.
        """
        self.t = t
        (due,) = (t >= self._next_time).nonzero()
        if due.size:
            self._counts[:, self.number[due], self._next[due]] = self.x.take(due, axis=1)
            reached = t[due]
            following = self._times[:-1].searchsorted(reached, side="right")
            self._next[due] = following
            self._next_time[due] = self._times[following]
            self._any_finished = reached.max() >= self.end

    def update(self, event: np.ndarray) -> None:
        """Make each run's event happen, unless it comes after the end."""
        if self._any_finished:
            event = event[self._drop_finished()]
        self.x += self._changes.take(event, axis=1)
        if self.x.min(initial=0) < 0:
            raise self._empty_class(event)

    def fill_in(self) -> None:
        """Repeat the counts for the times before which nothing more had happened."""
        recorded = np.flatnonzero(self._counts[0] != _NOT_RECORDED)
        repeats = np.diff(recorded, append=self._counts[0].size)
        for table in self._counts:
            table[:] = table.take(recorded).repeat(repeats).reshape(table.shape)

    def _drop_finished(self) -> np.ndarray:
        """Keep only the unfinished runs, and say which those were."""
        (kept,) = (self.t < self.end).nonzero()
        self.t, self.x, self.number = self.t[kept], self.x.take(kept, axis=1), self.number[kept]
        self._next, self._next_time = self._next[kept], self._next_time[kept]
        self._any_finished = False
        return kept

    def _empty_class(self, event: np.ndarray) -> ModelError:
        # This is not refused beforehand, since S -> V : 5 is sound for as long as S lasts.
        run = self.x.min(axis=0).argmin()
        flow = self._model.flows[event[run]]
        return ModelError(
            f"The flow '{flow.name}' takes an individual from {flow.source} at t = "
            f"{self.t[run]:g}, when {flow.source} is empty. Make its rate zero then: multiply "
            f"it by ({flow.source} > 0)."
        )
