"""Stability must not depend on units, and must not be claimed where eigenvalues cannot tell."""

import numpy as np
import pytest

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")


def treated(rate, r=9):
    text = f"-> S : 50 \n S -> : S / 10 \n S -> I : S * I / 200 \n I -> : I / 4 + r * {rate}"
    return ep.Model(text, {"r": r}, {"S": 500, "I": 2})


@pytest.mark.parametrize("test", ["(I > 0)", "(I / (S + I) > 0)", "I * (I > 0)"])
def test_a_switch_at_an_equilibrium_warns(test):
    with pytest.warns(UserWarning, match="switches exactly at an equilibrium") as caught:
        ep.equilibria(treated(test))
    assert caught[0].filename == __file__


def test_the_rate_that_the_warning_suggests_shows_the_stability():
    free = ep.equilibria(treated("min(100 * I, 1)"))[0]
    assert free.stable and free.state == pytest.approx({"S": 500, "I": 0})


@pytest.mark.parametrize("model", [treated("(I > 0)", r=0), treated("(I > 7)")])
def test_a_switch_that_is_off_or_elsewhere_does_not_warn(model):
    ep.equilibria(model)


def water_borne(shed, closed):
    """Each case sheds so many units of bacteria. The unit cancels from all that is checked."""
    turnover = "I -> R : I / 5 \n R -> S : R / 1e4" if closed else "I -> : I / 5 \n -> S : 1 - S"
    text = f"-> B : shed * I \n B -> : B / 2 \n S -> I : b * S * B / shed \n {turnover}"
    start = {"B": 0, "S": 1, "I": 0} | ({"R": 0} if closed else {})
    return ep.Model(text, {"b": 0.05, "shed": shed}, start)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("shed", [1e-12, 1, 1e7, 1e12])
def test_the_centre_manifold_does_not_depend_on_units(shed, closed):
    new = {"I": "b * S * B / shed"}
    r0 = ep.reproduction_number(water_borne(shed, closed), ["I", "B"], new_infections=new)
    found = ep.centre_manifold(r0, "b")
    # By hand: w_I = 1, w_B = 2 shed, v_I = 1 / 1.4, and w_S is minus what I = 1 takes from S.
    w_S = -2001 if closed else -0.2
    assert [found.critical, found.a, found.b] == pytest.approx([0.1, 0.4 * w_S / 1.4, 2 / 1.4])


@pytest.mark.parametrize("shed", [1e-12, 1, 1e12])
def test_eigenvalues_within_a_conserved_total_do_not_depend_on_units(shed):
    free = ep.equilibria(water_borne(shed, closed=True))[0]
    by_hand = sorted([-1e-4, *np.roots([1, 0.7, 0.05])], reverse=True)
    np.testing.assert_allclose(free.eigenvalues, by_hand, rtol=1e-9)


@pytest.mark.parametrize(("start", "index"), [("N - I", 1), (995, -0.4 / 0.6)])
def test_a_conserved_total_follows_only_a_formula(start, index):
    """At rest I = total - 0.4 N."""
    text = "S -> I : S * I / N / 2 \n I -> S : I / 5"
    endemic = ep.equilibria(ep.Model(text, {"N": 1000}, {"S": start, "I": 5}))[-1]
    assert endemic.sensitivity.loc["N", "I"] == pytest.approx(index)
