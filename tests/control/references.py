"""Least costs found without adjoints, and the problems that several test files share."""

import numpy as np
import pytest
from scipy.optimize import minimize

import epilib as ep

STOCK = ep.Model.from_odes({"x": "-u"}, {"u": 0}, {"x": 1})


def least_cost_of_draining(effort_cost, bounds, horizon, pieces=120):
    """For STOCK and the cost x^2 + effort_cost(u), with u constant on each of many pieces."""
    h, nudge = horizon / pieces, 1e-7
    low, high = bounds[0] + 2 * nudge, bounds[1] - 2 * nudge

    def cost_and_gradient(u):
        x = 1 - h * np.concatenate([[0], np.cumsum(u)])
        a, b = x[:-1], x[1:]
        cost = h * np.sum((a * a + a * b + b * b) / 3 + effort_cost(u))
        by_node = h / 3 * (np.append(2 * a + b, 0) + np.append(0, a + 2 * b))[1:]
        slopes = (effort_cost(u + nudge) - effort_cost(u - nudge)) / (2 * nudge)
        return cost, h * (slopes - np.cumsum(by_node[::-1])[::-1])

    return minimize(
        cost_and_gradient,
        np.full(pieces, 0.4),
        jac=True,
        bounds=[(low, high)] * pieces,
        options={"ftol": 1e-13, "gtol": 1e-10},
    ).fun


def refusal(*arguments, **options):
    """The message with which optimal_control refuses a problem."""
    with pytest.raises((ep.ModelError, ep.SolverError)) as caught:
        ep.optimal_control(*arguments, **options)
    return str(caught.value)


def ebola_rates(weight):
    """The Ebola chapter's problem, typed again for a direct transcription."""

    def rates(x, u):  # in units of 100,000 people, which suit IPOPT
        S, E, I, R = (x[i] for i in range(4))
        new, mu = 1.83 / 5.61 / 2 * S * I, 1 / 60 / 365
        return [
            2 * mu - new - (mu + u[0]) * S + 0.01 * R,
            new - (1 / 5.3 + mu) * E,
            E / 5.3 - (1 / 5.61 + mu + u[1]) * I,
            (0.5 / 5.61 + u[1]) * I + u[0] * S - (0.01 + mu) * R,
            S + I + weight * (u[0] ** 2 + u[1] ** 2) / 2,
        ]

    return rates
