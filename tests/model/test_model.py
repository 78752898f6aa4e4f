import pickle

import numpy as np
import pytest
import sympy as sp

import epilib as ep


def test_odes_follow_from_flows(sir):
    assert sir.states == ("S", "I", "R")
    assert sir.odes["I"] == ep.parse("beta * S * I / N - gamma * I")
    assert sp.expand(sum(sir.odes.values())) == 0
    assert r"\frac{dS}{dt}" in sir._repr_latex_()


def test_models_are_immutable_and_pickle(sir):
    faster = sir.with_values(beta=0.7, I=5)
    assert (faster.parameters["beta"], faster.initial["I"]) == (0.7, 5)
    assert (sir.parameters["beta"], sir.initial["I"]) == (0.5, 1)
    assert pickle.loads(pickle.dumps(faster)) == faster != sir
    with pytest.raises(TypeError):
        sir.parameters["beta"] = 1
    with pytest.raises(AttributeError):
        sir.states = ()


def test_named_sums_in_any_order_and_windows_text():
    text = "\ufeffS → I : force * S\r\nforce = β * I / N\r\nN = S + I\r\n"
    model = ep.Model(text, {"β": 1}, {"S": 9, "I": 1})
    assert model.odes["I"] == ep.parse("β * S * I / (S + I)")


def test_pi_is_a_constant_unless_it_is_given_a_value():
    with pytest.warns(UserWarning, match="3.14"):
        assert ep.Model("-> S : pi", initial={"S": 0}).odes["S"] == sp.pi
    assert ep.Model("-> S : pi", {"pi": 2}, {"S": 0}).odes["S"] == sp.Symbol("pi")


def test_extend_replaces_a_parameter_and_adds_a_state(sir):
    model = sir.extend(replace={"u": "z"}, odes={"z": "I - u"}, initial={"z": -1})
    assert "u" not in model.parameters
    assert model.odes["R"] == ep.parse("gamma * I + z * S")
    assert model.odes["z"] == ep.parse("I - z")
    assert model.compartments == sir.states


@pytest.mark.parametrize(
    ("text", "parameters", "initial", "cause"),
    [
        ("S -> : gama * S", {"gamma": 1}, {"S": 1}, "Did you mean 'gamma'.*\n.*S -> : gama"),
        ("S -> I : S", {}, {"S": 1}, "'I' has no initial value"),
        ("S -> : S", {}, {"S": 1, "X": 1}, "'X'"),
        ("S -> : S", {}, {"S": -1}, "cannot be negative"),
        ("S -> : k * S", {"k": np.nan}, {"S": 1}, "k must be a finite"),
        ("S -> : k * S", {"k": "1"}, {"S": 1}, "k must be a finite"),
        ("S => I : S", {}, {"S": 1}, "Write a flow as"),
        ("S -> S : S", {}, {"S": 1}, "two different ends"),
        ("S -> : S", {"S": 1}, {"S": 1}, "given twice"),
        ("S -> : t", {"t": 1}, {"S": 1}, "t is time"),
        ("a = b\nb = a\nS -> : a", {}, {"S": 1}, "one another"),
        ("# nothing", {}, {}, "no flows"),
        ({"S": "-S"}, {}, {"S": 1}, "from_odes"),
    ],
)
def test_bad_models(text, parameters, initial, cause):
    with pytest.raises(ep.ModelError, match=cause):
        ep.Model(text, parameters, initial)


def test_named_sums_cannot_double_without_limit():
    lines = ["a0 = S", *(f"a{i + 1} = sin(a{i}) + cos(a{i})" for i in range(60)), "S -> : a60"]
    with pytest.raises(ep.ModelError, match="5,000 parts|too involved"):
        ep.Model("\n".join(lines), initial={"S": 1})


def test_unknown_and_unused_names_are_pointed_out(sir):
    with pytest.raises(ep.ModelError, match="Did you mean 'beta'"):
        sir.with_values(bta=1)
    with pytest.warns(UserWarning, match="never uses: spare"):
        ep.Model("S -> : S", {"spare": 1}, {"S": 1})


@pytest.mark.parametrize("left", ["d{}/dt", "d {} / dt", "{}'"])
def test_equations_may_be_typed_as_lines(left):
    odes = {"S": "-b * S * I / (S + I)", "I": "b * S * I / (S + I)"}
    lines = [f"{left.format(x)} = {ode.replace('(S + I)', 'N')}" for x, ode in odes.items()]
    values = {"b": 1}, {"S": 9, "I": 1}
    typed = ep.Model("\n".join(["N = S + I", *lines]), *values)
    assert typed.odes == ep.Model.from_odes(odes, *values).odes


def test_an_equation_may_stand_beside_flows_but_not_for_their_states():
    counted = ep.Model("I -> : I\ndC/dt = 2 * I", initial={"I": 1, "C": 0})
    assert ep.simulate(counted, [50]).C[50] == pytest.approx(2)
    with pytest.raises(ep.ModelError, match="flows and an equation"):
        ep.Model("I -> : I\ndI/dt = 2", initial={"I": 1})
    with pytest.raises(ep.ModelError, match="two equations"):
        ep.Model("dI/dt = 2\nI' = 1", initial={"I": 1})


def test_the_jacobian_is_sympys():
    odes = {"x": "x * y^2 * (1 + x) / (x + y) - exp(x * y)", "y": "tanh(x) * max(y, 1) * y"}
    model = ep.Model.from_odes(odes, initial={"x": 1, "y": 1})
    assert model.jacobian() == sp.Matrix(list(model.odes.values())).jacobian(sp.symbols("x y"))
