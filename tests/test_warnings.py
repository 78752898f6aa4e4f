"""A warning points at the user's line, however deep in the library it is noticed."""

import io

import pandas as pd
import pytest

import epilib as ep

LEAKY = ep.Model("S -> : k", {"k": 1}, {"S": 1})
STILL = ep.Model.from_odes({"x": "0"}, initial={"x": 0})
FAR_OFF = pd.DataFrame({"x": 50.0}, range(1, 21))
FALLING = pd.DataFrame({"S": [-1.0, -2.1, -2.9]}, [2, 3, 4])

CALLS = {
    "never uses": lambda: ep.Model("S -> : S", {"spare": 1}, {"S": 1}),
    "S is negative at t = 2": lambda: ep.simulate(LEAKY, [2]),
    "S is negative at t = 3": lambda: ep.scan(LEAKY, [3], k=[1, 2]),
    "falls to -[23]": lambda: ep.fit(LEAKY, FALLING, free={"k": (0.1, 5)}, likelihood="normal"),
    "sits on its upper": lambda: ep.fit(STILL, FAR_OFF, free={"x": (1, 45)}),
    "lost track": lambda: ep.enkf(
        STILL, FAR_OFF, observation_sd={"x": 1}, initial_sd={"x": 0.01}, seed=0
    ),
    "is negative in row": lambda: ep.read_cases(io.StringIO("day,cases\n1,2\n2,-3")),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_warning_names_the_callers_file(message):
    with pytest.warns(Warning, match=message) as caught:
        CALLS[message]()
    assert {warning.filename for warning in caught} == {__file__}
