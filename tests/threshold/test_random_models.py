"""R0 of random compartment models, against the equations themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")

# So few values that parameters often equal one another, or the population's size.
VALUES = [0.1, 0.2, 0.5, 1.0]


@st.composite
def models(draw):
    """A model, and its infected states."""
    stages = [f"I{i}" for i in range(draw(st.integers(1, 3)))]
    water = ["W"] * draw(st.booleans())
    births = draw(st.sampled_from(["", "L", "d * total", "a * total"]))
    divisor = "total" if "total" in births else draw(st.sampled_from(["1", "total", "N", "K"]))
    saturation = draw(st.sampled_from(["", f"/ (1 + {stages[0]} / H)"]))
    sources = draw(st.lists(st.sampled_from(stages + water), min_size=1, unique=True))
    force = f"({' + '.join(f'b{x} * {x}' for x in sources)}) / {divisor} {saturation}"

    people = ["S", *stages, "R"]
    lines = [f"S -> I0 : S * {force}"]
    lines += [f"{a} -> {b} : k{a} * {a}" for a, b in zip(stages, people[2:], strict=True)]
    optional = [
        "R -> S : w * R",
        f"R -> I0 : e * R * {force}",
        f"{stages[-1]} -> S : r * {stages[-1]}",
    ]
    optional += [f"{stages[-1]} -> I0 : back * {stages[-1]}"] * (len(stages) > 1)
    optional += ["I0 -> D : m * I0", "-> C : kI0 * I0"] + ["S -> R : v * S"] * bool(births)
    lines += [line for line in optional if draw(st.booleans())]
    if water:
        lines += ["-> W : x * I0", "W -> : y * W"]
    if births:
        lines += [f"-> S : {births}", *(f"{x} -> : d * {x}" for x in people)]
    text = "\n".join([*lines, f"total = {' + '.join(people)}"])

    words = text.replace("(", " ").replace(")", " ").split()
    states = people + [x for x in "WDC" if x in words]
    names = {word for word in words if word.isidentifier()} - {*states, "total"}
    parameters = {name: draw(st.sampled_from(VALUES)) for name in sorted(names)}
    initial = dict.fromkeys(states, 0) | {"S": 0.7, "I0": 0.2, "R": 0.1}
    return ep.Model(
        text, parameters, initial | {"C": 0.3} if "C" in states else initial
    ), stages + water


def growth_rate(model, infected, state):
    """Of a trace of infection, from differences of the ODEs. It owes nothing to F and V."""
    rates, rows = model.function(), [model.states.index(name) for name in infected]
    x, values = np.array(list(state.values())), list(model.parameters.values())
    columns = [np.array(rates(0, x + 1e-12 * np.eye(len(x))[j], values))[rows] for j in rows]
    return np.linalg.eigvals(np.transpose(columns) / 1e-12).real.max()


@settings(max_examples=60)
@given(models(), st.integers(0, 99))
def test_formula_indices_and_threshold_hold_at_other_values(drawn, seed):
    model, infected = drawn
    r0 = ep.reproduction_number(model, infected)
    random = np.random.default_rng(seed)
    values = {name: value * random.uniform(0.3, 3) for name, value in model.parameters.items()}
    moved = r0.at(**values)
    assert float(r0.expression.subs(values)) == pytest.approx(moved.value, rel=1e-7)

    for result in (r0, moved):
        growth = growth_rate(result.model, infected, result.disease_free)
        assert abs(result.value - 1) < 1e-7 or (result.value > 1) == (growth > 0)
        name = random.choice(list(values))
        value = result.model.parameters[name]
        above, below = (result.at(**{name: value * k}).value for k in (1.0001, 0.9999))
        index = (above - below) / 0.0002 / result.value
        assert result.sensitivity[name] == pytest.approx(index, abs=1e-5)
