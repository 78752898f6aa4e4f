"""Equilibria and their stability."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, qr

from epilib.checks import ModelError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.model.structure import conservation_laws, require_autonomous

_STARTS = 150  # for each set of states that can be present together
_MAX_FACES = 256


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium:
    """A state at which nothing changes, as returned by `equilibria`.

    Attributes
    ----------
    state : dict
    eigenvalues : array
        Of the Jacobian, by falling real part, without the zero that each conserved total adds.
    stable : bool
        Whether every eigenvalue has a negative real part.
    """

    state: dict[str, float]
    eigenvalues: np.ndarray
    stable: bool

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        return f"Equilibrium({sizes}; {'stable' if self.stable else 'not stable'})"


def equilibria(model: Model, *, negative: bool = False) -> list[Equilibrium]:
    """The model's non-negative equilibria, those with the fewest states present first.

    Newton's method is run from hundreds of fixed starting points spread over many orders of
    magnitude. That is a search, not a proof that there are no others. Totals that the model
    conserves are held at their initial values.

    Parameters
    ----------
    model : Model
    negative : bool
        Also return equilibria with negative states.

    Examples
    --------
    >>> ep.equilibria(ep.Model.from_odes({"x": "x * (1 - x / 50)"}, initial={"x": 1}))
    [Equilibrium(x = 0; not stable), Equilibrium(x = 50; stable)]
    """
    require_autonomous(model, "Equilibria")
    system = _System(model)
    with np.errstate(all="ignore"):
        roots = system.search(negative)
        points = [system.classify(x) for x in roots]
    if sum(np.abs(p.eigenvalues).min(initial=np.inf) < 1e-12 for p in points) > 10:
        raise ModelError(
            "The equilibria are not isolated: they form a continuum, as in a closed SIR model, "
            "where every split between S and R is at rest. Add births and deaths, or waning."
        )
    return points


class _System:
    """The equations of rest, with one of them swapped for each conserved total."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.states)
        self.values = np.array([*model.parameters.values()])
        self.start = np.array([*model.initial.values()])
        self.function = model.function([*model.odes.values(), *model.jacobian()])
        self.laws = conservation_laws(model)
        self.random = np.random.default_rng(0)

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rates and Jacobians at points given as rows."""
        both = stacked(self.function(0.0, x.T, self.values), (len(x),)).T
        return both[:, : self.size], both[:, self.size :].reshape(-1, self.size, self.size)

    def faces(self) -> list[tuple[bool, ...]]:
        """The sets of states that can be present while all the others stay at zero."""
        typical = self.random.uniform(0.5, 1, self.size)

        def closed(present: np.ndarray) -> tuple[bool, ...]:
            while True:
                rates = self.linearised((typical * present)[None])[0][0]
                if not (filling := ~present & (np.nan_to_num(rates) != 0)).any():
                    return tuple(present)
                present = present | filling

        found = [closed(np.zeros(self.size, dtype=bool))]
        for face in found:
            larger = (closed(np.array(face) | one) for one in np.eye(self.size, dtype=bool))
            found += [other for other in dict.fromkeys(larger) if other not in found]
            if len(found) > _MAX_FACES:
                raise ModelError(
                    f"Over {_MAX_FACES} sets of states can coexist: too many to search."
                )
        return found

    def newton(self, x: np.ndarray, face: np.ndarray, per_capita: bool) -> np.ndarray:
        """Where each row of `x` converges, with the states outside `face` kept at zero.

        Solving rate / size = 0 for the logarithms keeps away from zero, and so finds the
        endemic states that lie close to a disease-free one.
        """
        laws, totals = self.laws[:, face], self.laws @ self.start
        rank = np.linalg.matrix_rank(laws) if laws.size else 0
        swapped = qr(laws, pivoting=True)[2][:rank] if rank else []
        kept = qr(laws.T, pivoting=True)[2][:rank] if rank else []
        identity, done = np.eye(face.sum()), []
        for _ in range(80):
            f, slopes = self.linearised(x)
            y, f, slopes = x[:, face], f[:, face], slopes[:, face][:, :, face]
            units = np.where(y == 0, 1e-30, y)
            slopes = slopes * units[:, None] - per_capita * f[:, None] * identity
            f[:, swapped], slopes[:, swapped] = (
                (y @ laws.T - totals)[:, kept],
                laws[kept] * units[:, None],
            )
            norms = np.abs(slopes).sum(axis=2) + np.abs(f) + 1e-300
            matrices, right = np.nan_to_num(slopes / norms[..., None]), (f / norms)[..., None]
            try:
                step = -np.linalg.solve(matrices + 1e-15 * identity, right)[..., 0]
            except np.linalg.LinAlgError:  # one singular matrix stops the whole batch
                step = -(np.linalg.pinv(matrices) @ right)[..., 0]
            x[:, face] = y * np.exp(np.clip(step, -3, 3)) if per_capita else y + units * step
            longest = np.abs(step).max(axis=1, initial=0)
            done.append(x[longest < 1e-11])
            if not len(x := x[(longest >= 1e-11) & np.isfinite(x).all(axis=1)]):
                break
        return np.concatenate([*done, x])

    def search(self, negative: bool) -> list[np.ndarray]:
        scale, found = np.abs(self.start).max() or 1.0, []
        for face in map(np.array, self.faces()):
            width = self.random.choice([1, 4, 9], (_STARTS, 1))
            spread = 10 ** (width * self.random.uniform(-1, 0.7, (_STARTS, self.size)))
            starts = face * spread * np.where(self.start == 0, scale, np.abs(self.start))
            signs = self.random.choice([-1, 1], starts.shape) if negative else 1
            found += [
                self.newton(starts.copy(), face, True),
                self.newton(signs * starts, face, False),
            ]
        x = np.concatenate(found)
        # A state that rounding alone keeps off zero is zero, if the point is still at rest.
        rounded = x * (
            np.abs(x) > 1e-13 * np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-9 * scale)
        )
        x = np.where(self.at_rest(rounded)[:, None], rounded, x) + 0.0
        x = x[self.at_rest(x) & (negative | (x >= 0).all(axis=1))]
        distinct = []
        while len(x):
            distinct.append(x[0])
            x = x[~np.isclose(x, x[0], rtol=1e-5, atol=0).all(axis=1)]
        return sorted(distinct, key=lambda point: (np.count_nonzero(point), *-point))

    def at_rest(self, x: np.ndarray) -> np.ndarray:
        f, slopes = self.linearised(x)
        gross = np.nansum(np.abs(slopes * x[:, None]), axis=2)
        drift, mass = np.abs((x - self.start) @ self.laws.T), np.abs(x) @ np.abs(self.laws.T)
        balanced = (np.abs(f) <= 1e-12 * gross) & np.isfinite(gross)
        return np.asarray(balanced.all(axis=1) & (drift <= 1e-9 * mass).all(axis=1))

    def classify(self, x: np.ndarray) -> Equilibrium:
        jacobian = self.linearised(x[None])[1][0]
        if len(self.laws):
            free = null_space(self.laws)
            jacobian = free.T @ jacobian @ free
        smooth = np.isfinite(jacobian).all()
        values = np.linalg.eigvals(jacobian) if smooth else np.full(len(jacobian), np.nan)
        values = values[np.argsort(-values.real)]
        stable = (values.real < -1e-13 * np.abs(values).max(initial=0)).all()
        return Equilibrium(
            dict(zip(self.model.states, x.tolist(), strict=True)), values, bool(stable)
        )
