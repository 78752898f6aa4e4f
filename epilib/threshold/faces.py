"""Which states can be present at an equilibrium, while all the others are exactly zero.

Such a set is a face of the state space. With n states there are 2^n, but signs rule out nearly
all: a state that only gains, or only loses, cannot be at rest. The search decides one state at a
time, and after each decision works out what follows from it.
"""

from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import islice

import numpy as np
import sympy as sp

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import as_floats

_MAX_FACES = 256
_FEW_STATES = 6
_MAX_DECISIONS = 10 * _MAX_FACES

# The lowest and the highest sign that a formula can have, in each of several cases. NaN means
# that it divides by zero.
Signs = tuple[np.ndarray, np.ndarray]


def faces(model: Model, laws: np.ndarray, negative: bool) -> Iterator[np.ndarray]:
    """Each face that may hold an equilibrium, as a mask of the states.

    The fullest comes at once, since it may show a continuum and so end the search. The others
    are counted first, so that no time is spent on them if they are too many.
    """
    found = _faces(model, laws, negative)
    yield from islice(found, 1)
    yield from list(found)


def _faces(model: Model, laws: np.ndarray, negative: bool) -> Iterator[np.ndarray]:
    rules = _Rules(model, laws, negative)
    size = len(model.states)
    # A case says which states are surely present, and which are possibly so.
    cases = [(np.zeros(size, dtype=bool), np.ones(size, dtype=bool))]
    found = 0
    for _ in range(_MAX_DECISIONS):
        if not cases:
            return
        case = rules.consequences(*cases.pop())
        if case is None:
            continue
        surely, possibly = case
        if (surely == possibly).all():
            if (found := found + 1) > _MAX_FACES:
                break
            yield surely
        else:
            state = np.arange(size) == (possibly & ~surely).argmax()
            cases += [(surely, possibly & ~state), (surely | state, possibly)]
    raise ModelError(
        f"Over {_MAX_FACES} sets of states may coexist, which is too many to search. If the "
        "groups or strains do not affect one another, study each in a model of its own."
    )


class _Rules:
    """What must hold at rest: every rate is zero, and each conserved total has its value."""

    def __init__(self, model: Model, laws: np.ndarray, negative: bool) -> None:
        # In general equations a state may be zero because its terms cancel. The signs would rule
        # out the larger face on which such a point is found, so a small system does without them.
        small_and_general = not model.compartments and len(model.states) <= _FEW_STATES
        self.uses_signs = not negative and not small_and_general
        self.symbols = [sp.Symbol(state) for state in model.states]
        self.values = np.array(list(model.parameters.values()))
        self.rates = model.function()
        numbers = as_floats(model.parameters)
        self.formulas = [ode.xreplace(numbers) for ode in model.odes.values()]
        if self.uses_signs:
            totals = laws @ np.array(list(model.initial.values()))
            self.formulas += [sp.S(x) for x in laws @ np.array(self.symbols) - totals]
        # Random, so that no rate is 0 by chance.
        self.typical = np.random.default_rng(0).uniform(0.5, 1, (len(self.symbols), 1))

    def consequences(
        self, surely: np.ndarray, possibly: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The case with every state decided that can be only one way; None if it is impossible."""
        while True:
            # Try the case itself, then each open state as present, and then each as absent.
            trials = np.eye(len(surely), dtype=bool)[:, possibly & ~surely]
            same = np.zeros_like(trials)
            first = np.zeros((len(surely), 1), dtype=bool)
            allowed = self.allow(
                surely[:, None] | np.hstack([first, trials, same]),
                possibly[:, None] & ~np.hstack([first, same, trials]),
            )
            may_be_present, may_be_absent = np.split(allowed[1:], 2)
            if not allowed[0] or not (may_be_present | may_be_absent).all():
                return None
            if allowed.all():
                return surely, possibly
            surely = surely | trials[:, ~may_be_absent].any(axis=1)
            possibly = possibly & ~trials[:, ~may_be_present].any(axis=1)

    def allow(self, surely: np.ndarray, possibly: np.ndarray) -> np.ndarray:
        """Whether each case, a column, may hold an equilibrium."""
        count = surely.shape[1]
        with np.errstate(all="ignore"):
            rates = stacked(self.rates(0.0, self.typical * surely, self.values), (count,))
        absent_state_fills = (~possibly & (np.nan_to_num(rates) != 0)).any(axis=0)
        if not self.uses_signs:
            return ~absent_state_fills
        known = {x: (1.0 * surely[i], 1.0 * possibly[i]) for i, x in enumerate(self.symbols)}
        signs = [_signs(formula, known, count) for formula in self.formulas]
        may_be_zero = [(low <= 0) & (high >= 0) for low, high in signs]
        return np.all(may_be_zero, axis=0) & ~absent_state_fills


def _signs(formula: sp.Expr, known: dict[sp.Expr, Signs], count: int) -> Signs:
    """The range of the formula's sign. `known` starts with the states, and remembers the rest."""
    if formula in known:
        return known[formula]
    if formula.is_Mul and formula.args[0].is_Float and formula.args[0].is_positive:
        return _signs(_without_number(formula), known, count)  # which many groups may share
    ones = np.ones(count)
    signs = -ones, ones
    if formula.is_number:
        signs = (ones * float(sp.sign(formula) if formula.is_extended_real else np.nan),) * 2
    elif isinstance(formula, sp.exp):
        signs = ones, ones
    elif formula.is_Add:
        lows, highs = np.array([_signs(term, known, count) for term in formula.args]).swapaxes(0, 1)
        signs = (
            np.where(lows.min(axis=0) < 0, -1, lows.max(axis=0)),
            np.where(highs.max(axis=0) > 0, 1, highs.min(axis=0)),
        )
    elif formula.is_Mul:
        signs = reduce(_signs_of_product, [_signs(part, known, count) for part in formula.args])
    elif formula.is_Pow and formula.exp.is_number:
        signs = _signs_of_power(_signs(formula.base, known, count), float(formula.exp))
    elif isinstance(formula, sp.Min | sp.Max):
        extreme = np.min if isinstance(formula, sp.Min) else np.max
        low, high = extreme([_signs(part, known, count) for part in formula.args], axis=0)
        signs = low, high
    elif isinstance(formula, sp.Piecewise):
        pieces = np.array([_signs(piece.expr, known, count) for piece in formula.args])
        signs = pieces[:, 0].min(axis=0), pieces[:, 1].max(axis=0)
    known[formula] = signs
    return signs


@lru_cache(maxsize=4096)
def _without_number(product: sp.Expr) -> sp.Expr:
    return product.as_coeff_Mul()[1]


def _signs_of_product(first: Signs, second: Signs) -> Signs:
    products = np.array([a * b for a in first for b in second])
    return products.min(axis=0), products.max(axis=0)


def _signs_of_power(base: Signs, exponent: float) -> Signs:
    low, high = base
    if exponent < 0:  # a divisor cannot be zero
        low = np.where(low == 0, np.where(high == 0, np.nan, 1), low)
        high = np.where(np.isnan(low), np.nan, high)
    return low, np.where(low < 0, 1, high)  # an even power of a negative base is positive
