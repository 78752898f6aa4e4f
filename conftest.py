"""Settings and models shared by the doctests, the unit tests and the notebooks."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import matplotlib
import numpy as np
import pytest

import epilib as ep

matplotlib.use("Agg")
os.environ["EPILIB_QUIET"] = "1"
if find_spec("hypothesis"):  # a reader's environment lacks it
    from hypothesis import settings

    settings.register_profile(
        "quick", max_examples=40, derandomize=True, deadline=None, database=None
    )
    settings.load_profile("quick")

SIR = ep.Model(
    """
    S -> I : beta * S * I / N     # one flow a line; an empty side is a source or a sink
    I -> R : gamma * I
    S -> R : u * S
    """,
    parameters={"beta": 0.5, "gamma": 0.2, "N": 1000, "u": 0},
    initial={"S": 999, "I": 1, "R": 0},
)
ENDEMIC = ep.Model(
    """
    -> S : mu * N
    S -> I : beta * S * I / N
    S -> : mu * S
    I -> : (gamma + mu) * I
    """,
    parameters={"beta": 0.5, "gamma": 0.2, "mu": 0.01, "N": 1000},
    initial={"S": 999, "I": 1},
)


@pytest.fixture(scope="session")
def sir() -> ep.Model:
    return SIR


@pytest.fixture(scope="session")
def endemic() -> ep.Model:
    return ENDEMIC


@pytest.fixture(autouse=True)
def example_names(doctest_namespace: dict[str, Any]) -> Iterator[None]:
    import matplotlib.pyplot as plt

    doctest_namespace.update(ep=ep, np=np, sir=SIR, endemic=ENDEMIC)
    yield
    plt.close("all")
