"""The signs that a run of the filter should not be trusted."""

import numpy as np
import pandas as pd

from epilib.checks import SolverError
from epilib.model import Model
from epilib.model.codegen import stacked
from epilib.observations.doubts import warn

_STABILITY_SAMPLES = 40  # times along the run at which the Jacobian is looked at
# A sound filter's median innovation is 0.67 of its expected sd, so this is far out of the way.
_LOST_SDS = 5
_FEWEST_INNOVATIONS = 5  # from which a median says anything
_FAR_BEYOND = 5  # times the largest observation: no counting noise explains such a forecast
_FEW_CASES = 20  # a forecast below this is not far beyond anything


def divergence(t: float) -> SolverError:
    return SolverError(
        f"The ensemble diverged by t = {t:g}. Try a shorter step, less spread or inflation, "
        "or more observation noise."
    )


def require_stable_step(
    model: Model, times: np.ndarray, means: dict[str, np.ndarray], step: float, limit: float
) -> None:
    """Raise if the step times the fastest decay rate along the mean path exceeds the `limit`.

    An unstable step would usually overflow, but clipping at zero can hide it.
    """
    sample = slice(None, None, 1 + len(times) // _STABILITY_SAMPLES)
    times = times[sample]
    values = dict(model.parameters) | {name: path[sample] for name, path in means.items()}
    states = [values[name] for name in model.states]
    parameters = [values[name] for name in model.parameters]
    with np.errstate(all="ignore"):
        entries = stacked(model.function(model.jacobian())(times, states, parameters), times.shape)
    entries = np.nan_to_num(entries, posinf=0, neginf=0)
    jacobians = entries.T.reshape(len(times), len(states), len(states))
    decay_rates = -np.linalg.eigvals(jacobians).real.min(axis=1)
    if step * decay_rates.max() > limit:
        raise SolverError(
            f"The ensemble diverged: a step of {step:g} is unstable at t = "
            f"{times[decay_rates.argmax()]:g}. Try step={1 / decay_rates.max():.2g} or less."
        )


def warn_if_lost(innovations: np.ndarray, expected_sds: np.ndarray) -> None:
    """Warn if the later half of the observations lie far from what the filter predicted."""
    scores = np.abs(innovations / expected_sds)[len(innovations) // 2 :]
    scores = scores[~np.isnan(scores)]
    if len(scores) >= _FEWEST_INNOVATIONS and np.median(scores) > _LOST_SDS:
        warn(
            f"The filter has lost track: observations lie {np.median(scores):.0f} standard "
            "deviations from their forecasts. Try more process noise, drift or inflation.",
            RuntimeWarning,
        )


def warn_if_exploded(
    observed: pd.DataFrame, predicted: np.ndarray, beyond_the_data: np.ndarray
) -> None:
    """Warn if a mean forecast is many times the largest observation of its column.

    The forecasts are by time, repeat and column: `predicted` for the rows of the data, and
    `beyond_the_data` for the times after them.
    """
    for column, name in enumerate(observed):
        largest = observed[name].abs().max()
        limit = max(_FAR_BEYOND * largest, _FEW_CASES)
        for forecasts, which in [(predicted, "one row ahead"), (beyond_the_data, "after the data")]:
            highest = np.nan_to_num(forecasts[..., column]).max(initial=0)
            if highest > limit:
                warn(
                    f"A forecast of {name!r} {which} reaches {highest:.3g}, but no observation is "
                    f"above {largest:g}. If you do not expect that, check the model's values. "
                    "Nothing holds growth back in this filter, so try less drift (it is added at "
                    "every step, not at every row), or use ep.forecast.",
                    RuntimeWarning,
                )
                return
