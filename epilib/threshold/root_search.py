"""Search for the points at which a model is at rest, by Newton's method from many starts.

Equilibria often lie on a face of the state space, where some states are exactly zero. So each
face is searched by itself. Points are the rows of an array, and all take their steps together.

With n states there are 2^n faces, but signs rule out nearly all: a state that only gains, or only
loses, cannot be at rest. `faces` decides one state at a time, and works out what follows from it.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp
from scipy.linalg import qr

from epilib.checks import ROUNDING, TINY, ModelError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.intervals import Interval, as_interval, compile_bounds
from epilib.model.structure import as_floats, conservation_laws

_STARTS = 150  # on each face
# Each start lies up to 1, 4 or 9 powers of ten below the initial values, or 0.7 as many above.
_DECADES = [1, 4, 9]
_BELOW_AND_ABOVE = (-1, 0.7)

_MANY_STATES = 12  # on a face; some of its starts are then relaxed first
_RELAXED_STARTS, _RELAXATIONS = 10, 60
_LARGE = 40  # states; each of Newton's steps is then costly, so fewer are taken
_STARTS_IF_LARGE, _STEPS_IF_LARGE = 50, 40

_MAX_STEPS = 80
_CONVERGED = 1e-11  # a relative step this small is the last
_LONGEST_LOG_STEP = 3  # a factor of 20
_UNIT_OF_ZERO = 1e-30  # steps are relative to each state's size, so a state at 0 needs another unit
_RIDGE = 1e-15  # added to the diagonal, to keep most singular matrices solvable

_BALANCED = 1e-12  # the net rate of change at rest, as a share of the gross flows
_CONSERVED = 1e-9  # the relative error allowed in a conserved total
_EMPTY_POINT = 1e-9  # of the initial size: the least that "the largest" is taken to be
_SAME_POINT = 1e-5  # relative; Newton's method is this inexact at a double root
_FAR = 1e7  # times a state's initial size, which is beyond every start
_SINGULAR = 1e-9  # the least singular value of equations that were scaled to size 1

_MAX_FACES = 256
_FEW_STATES = 6
_MAX_DECISIONS = 10 * _MAX_FACES
# The range of a state that is present. A product of several such sizes is still above zero.
_LEAST_SIZE, _GREATEST_SIZE = 1e-50, 1e50


class RootSearch:
    """The equations of rest, with each conserved total held at its initial value."""

    def __init__(self, model: Model) -> None:
        self.model = model
        is_large = len(model.states) >= _LARGE
        self.starts = _STARTS_IF_LARGE if is_large else _STARTS
        self.most_steps = _STEPS_IF_LARGE if is_large else _MAX_STEPS
        self.size = len(model.states)
        self.values = np.array(list(model.parameters.values()))
        self.initial = np.array(list(model.initial.values()))
        self.scale = np.abs(self.initial).max() or 1.0
        self.sizes = np.where(self.initial == 0, self.scale, np.abs(self.initial))
        self.function = model.function([*model.odes.values(), *model.jacobian()])
        self.laws = conservation_laws(model)
        self.random = np.random.default_rng(0)  # the same model always gives the same answer

    def roots_by_face(self, negative: bool) -> Iterator[list[np.ndarray]]:
        """For each face in turn, the points at rest that no earlier face has given."""
        found = np.empty((0, self.size))
        for face in faces(self.model, self.laws, negative):
            starts = self.random_starts(face)
            if face.sum() >= _MANY_STATES:
                starts[:_RELAXED_STARTS] = self.relax(starts[:_RELAXED_STARTS], face)
            signs = self.random.choice([-1, 1], starts.shape) if negative else 1
            candidates = [
                self.newton(starts, face, logarithmic=True),
                self.newton(signs * starts, face, logarithmic=False),
            ]
            points = self.without_rounding_errors(np.concatenate(candidates))
            points = points[self.at_rest(points)]
            points = points[[not self.ran_to_infinity(point) for point in points]]
            if not negative:
                points = points[(points >= 0).all(axis=1)]
            known, found = len(found), _distinct(np.concatenate([found, points]))
            yield list(found[known:])

    def rates_and_jacobians(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = stacked(self.function(0.0, points.T, self.values), (len(points),)).T
        return both[:, : self.size], both[:, self.size :].reshape(-1, self.size, self.size)

    def random_starts(self, face: np.ndarray) -> np.ndarray:
        decades = self.random.choice(_DECADES, (self.starts, 1))
        factors = 10 ** (decades * self.random.uniform(*_BELOW_AND_ABOVE, (self.starts, self.size)))
        return self.with_right_totals(face * factors * self.sizes, face)

    def relax(self, starts: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Move each state about halfway toward the size at which its gains equal its losses.

        Among many states, few of Newton's starts succeed. This is slower, but seldom goes astray.
        """
        points = starts.copy()
        for _ in range(_RELAXATIONS):
            rates, jacobians = self.rates_and_jacobians(points)
            turnover = np.abs(np.diagonal(jacobians, axis1=1, axis2=2)) * points
            change = rates / (turnover + np.maximum(rates, 0) + TINY)
            points = points * np.exp(np.clip(np.nan_to_num(change), -1, 1) / 2)
            points = self.with_right_totals(points, face)
        return points

    def with_right_totals(self, starts: np.ndarray, face: np.ndarray) -> np.ndarray:
        """With many groups, hardly any start would lie near all the conserved totals by chance."""
        for law in self.laws:
            total = law @ self.initial
            if (law >= 0).all() and total > 0 and law[face].any():
                starts[:, law > 0] *= total / (starts @ law)[:, None]
        return starts

    def newton(self, starts: np.ndarray, face: np.ndarray, logarithmic: bool) -> np.ndarray:
        """Where each start leads, with the states outside `face` kept at zero.

        Solving rate / size = 0 for the logarithms keeps away from zero, and so finds the
        endemic states that lie close to a disease-free one.
        """
        # Each conserved total makes one equation redundant, and takes its place.
        independent_laws, redundant = independent_rows_and_columns(self.laws[:, face])
        laws = self.laws[independent_laws][:, face]
        totals = (self.laws @ self.initial)[independent_laws]

        points, finished = starts.copy(), []
        for _ in range(self.most_steps):
            rates, jacobians = self.rates_and_jacobians(points)
            x, residuals = points[:, face], rates[:, face]
            units = np.where(x == 0, _UNIT_OF_ZERO, x)
            matrices = jacobians[:, face][:, :, face] * units[:, None]
            if logarithmic:
                matrices -= residuals[:, None] * np.eye(face.sum())
            residuals[:, redundant] = x @ laws.T - totals
            matrices[:, redundant] = laws * units[:, None]

            steps = _newton_steps(matrices, residuals)
            if logarithmic:
                points[:, face] = x * np.exp(np.clip(steps, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
            else:
                points[:, face] = x + units * steps
            lengths = np.abs(steps).max(axis=1, initial=0)
            finished.append(points[lengths < _CONVERGED])
            points = points[(lengths >= _CONVERGED) & np.isfinite(points).all(axis=1)]
            if len(points) == 0:
                break
        return np.concatenate([*finished, points])

    def without_rounding_errors(self, points: np.ndarray) -> np.ndarray:
        """A state that rounding alone keeps off zero is zero, if the point is then at rest."""
        largest = np.maximum(np.abs(points).max(axis=1, keepdims=True), _EMPTY_POINT * self.scale)
        rounded = points * (np.abs(points) > ROUNDING * largest)
        points = np.where(self.at_rest(rounded)[:, None], rounded, points)
        return np.where(points == 0, 0.0, points)  # never -0.0

    def at_rest(self, points: np.ndarray) -> np.ndarray:
        rates, jacobians = self.rates_and_jacobians(points)
        gross_flows = np.nansum(np.abs(jacobians * points[:, None]), axis=2)
        balanced = (np.abs(rates) <= _BALANCED * gross_flows) & np.isfinite(gross_flows)
        drift = np.abs((points - self.initial) @ self.laws.T)
        conserved = drift <= _CONSERVED * (np.abs(points) @ np.abs(self.laws.T))
        return balanced.all(axis=1) & conserved.all(axis=1)

    def ran_to_infinity(self, point: np.ndarray) -> bool:
        """Whether Newton's method ran off until rounding hid the terms that forbid a rest.

        Such a point is far away, and the terms that are left do not fix its place.
        """
        if (np.abs(point) <= _FAR * self.sizes).all():
            return False
        _, (jacobian,) = self.rates_and_jacobians(point[None])
        present = point != 0
        equations = np.vstack([jacobian[present], self.laws])[:, present] * point[present]
        equations /= np.abs(equations).sum(axis=1, keepdims=True) + TINY
        return bool(np.linalg.svd(np.nan_to_num(equations), compute_uv=False)[-1] < _SINGULAR)


def independent_rows_and_columns(matrix: np.ndarray) -> tuple[list[int], list[int]]:
    """As many of each as the matrix's rank, chosen by QR factorisation with pivoting."""
    rank = np.linalg.matrix_rank(matrix) if matrix.size > 0 else 0
    if rank == 0:
        return [], []
    *_, rows = qr(matrix.T, pivoting=True)
    *_, columns = qr(matrix, pivoting=True)
    return rows[:rank].tolist(), columns[:rank].tolist()


def _newton_steps(matrices: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Solve matrix @ step = -residual for each point, with every equation scaled to size 1."""
    norms = np.abs(matrices).sum(axis=2) + np.abs(residuals) + TINY
    matrices = np.nan_to_num(matrices / norms[..., None])
    right = (residuals / norms)[..., None]
    try:
        return -np.linalg.solve(matrices + _RIDGE * np.eye(residuals.shape[1]), right)[..., 0]
    except np.linalg.LinAlgError:  # one singular matrix stops the whole batch
        return -(np.linalg.pinv(matrices) @ right)[..., 0]


def _distinct(points: np.ndarray) -> np.ndarray:
    size, distinct = points.shape[1], []
    while len(points) > 0:
        distinct.append(points[0])
        points = points[~np.isclose(points, points[0], rtol=_SAME_POINT, atol=0).all(axis=1)]
    return np.array(distinct).reshape(-1, size)


def faces(model: Model, laws: np.ndarray, negative: bool) -> Iterator[np.ndarray]:
    """Each face that may hold an equilibrium, as a mask of the states.

    The fullest comes at once, since it may show a continuum and so end the search. The others
    are counted first, so that no time is spent on them if they are too many.
    """
    found = _faces_by_backtracking(model, laws, negative)
    yield from islice(found, 1)
    yield from list(found)


def _faces_by_backtracking(model: Model, laws: np.ndarray, negative: bool) -> Iterator[np.ndarray]:
    rules = _SignRules(model, laws, negative)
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


class _SignRules:
    """What must hold at rest: every rate is zero, and each conserved total has its value."""

    def __init__(self, model: Model, laws: np.ndarray, negative: bool) -> None:
        # In general equations a state may be zero because its terms cancel. The signs would rule
        # out the larger face on which such a point is found, so a small system does without them.
        small_and_general = not model.compartments and len(model.states) <= _FEW_STATES
        self.uses_signs = not negative and not small_and_general
        self.values = np.array(list(model.parameters.values()))
        self.rates = model.function()
        # Random, so that no rate is 0 by chance.
        self.typical = np.random.default_rng(0).uniform(0.5, 1, (len(model.states), 1))
        if not self.uses_signs:
            return

        numbers = as_floats(model.parameters)
        odes = [ode.xreplace(numbers) for ode in model.odes.values()]
        odes = [ode for ode in odes if not ode.has(sp.zoo, sp.nan, sp.I)]  # these have no sign
        symbols, initial = list(map(sp.Symbol, model.states)), list(model.initial.values())
        changes_in_totals = laws @ symbols - laws @ initial
        divisors = {power.base for power in sp.Tuple(*odes).atoms(sp.Pow) if power.exp.is_negative}
        self.must_be_zero = compile_bounds((*odes, *changes_in_totals), model.states, ())
        self.divisors = compile_bounds(tuple(divisors), model.states, ())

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
        rates = stacked(self.rates(0.0, self.typical * surely, self.values), surely.shape[1:])
        ruled_out = (~possibly & (np.nan_to_num(rates) != 0)).any(axis=0)  # an absent state fills
        if not self.uses_signs:
            return ~ruled_out

        sizes = list(map(Interval, _LEAST_SIZE * surely, _GREATEST_SIZE * possibly))
        for rate in map(as_interval, self.must_be_zero(0.0, sizes, ())):
            ruled_out |= (rate.low > 0) | (rate.high < 0)
        has_no_value = ~np.isfinite(rates).all(axis=0)
        for divisor in map(as_interval, self.divisors(0.0, sizes, ())):
            ruled_out |= (divisor.low == 0) & (divisor.high == 0) & has_no_value
        return ~ruled_out
