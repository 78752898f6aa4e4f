"""A counter must agree with the classes in every run, and not only on average."""

import re

import pytest

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")
FLOWS = "S -> I : b * S * I / 100 \n I -> R : I / 5 \n I -> D : I / 20 \n"


def runs(counter, b=0.6):
    model = ep.Model(FLOWS + counter, {"b": b}, {"S": 95, "I": 5, "R": 0, "D": 0, "C": 0})
    return ep.gillespie(model, [5, 20, 90], runs=50, seed=1)


def test_an_ode_with_the_rate_of_a_flow_counts_its_events():
    table = runs("dC/dt = b * S * I / 100")
    assert table.C.max() > 50 and (table.C == 95 - table.S).all()


def test_a_counter_of_two_flows_may_have_brackets():
    text = "A -> : k * A \n B -> : k * B \n dC/dt = k * (A + B)"
    model = ep.Model(text, {"k": 0.1}, {"A": 20, "B": 30, "C": 0})
    table = ep.gillespie(model, [3, 9], runs=20, seed=1)
    assert (table.sum(axis=1) == 50).all()


def test_a_counter_follows_a_schedule(sir):
    counted = sir.extend(odes={"C": sir.flow("S -> I").rate}, initial={"C": 0})
    table = ep.gillespie(counted.schedule({15: {"beta": 0.3}}), [60], runs=20, seed=1)
    assert (table.C == 999 - table.S).all()


def test_a_flow_that_copies_another_warns_and_its_advice_works():
    with pytest.warns(UserWarning, match="does not count those of 'S -> I'") as caught:
        runs("-> C : b * S * I / 100")
    assert [warning.filename for warning in caught] == [__file__]
    table = runs(re.search("'(dC/dt.*)'", str(caught[0].message))[1])
    assert (table.C == 95 - table.S).all()


def test_a_share_of_a_flow_is_refused_and_its_advice_works():
    with pytest.raises(ep.ModelError, match="split the flow in two"):
        runs("dC/dt = b * S * I / 200")
    text = "S -> I : p * S \n S -> I : (1 - p) * S \n dC/dt = p * S"
    model = ep.Model(text, {"p": 0.3}, {"S": 100, "I": 0, "C": 0})
    table = ep.gillespie(model, [50], runs=400, seed=1)
    assert [table.C.mean(), table.C.var()] == pytest.approx([30, 21], rel=0.2)  # binomial


@pytest.mark.parametrize(
    "text", ["-> S : S + I \n S -> : S \n I -> : I", "-> S : 1 \n -> I : 1", "-> S : I\nI -> : I^2"]
)
def test_births_and_arrivals_are_not_taken_for_counters(text):
    ep.gillespie(ep.Model(text, initial={"S": 5, "I": 5}), [1], seed=1)
