"""R0 of textbook models, typed as students type them. Each value was worked out on paper."""

import warnings

import pytest
import sympy as sp

import epilib as ep

pytestmark = pytest.mark.filterwarnings("error")

SIR = "S -> I : b * S * I\nI -> R : g * I\n"
DEATHS = "S -> : d * S\nI -> : d * I\nR -> : d * R\n"
VITAL = "N = S + I + R\n-> S : a * N\nI -> R : g * I\n" + DEATHS
RATES = {"b": 0.5, "g": 0.2}
SHARES = {"S": 0.5, "I": 0.1, "R": 0.4}
TOWN = {"S": 990, "I": 10, "R": 0}
MOSQUITOES = """
    Sh -> Ih : b * Sh * Iv / {0}
    Ih -> Sh : g * Ih
    Sv -> Iv : b * Sv * Ih / {0}
    Iv -> Sv : m * Iv
"""


def r0_of(text, parameters, initial, infected=("I",), **options):
    return ep.reproduction_number(ep.Model(text, parameters, initial), infected, **options)


def check(r0, formula):
    """The formula is the expected one, and the number follows it when any parameter moves."""
    expected = ep.parse(formula)
    assert sp.simplify(r0.expression**2 - expected**2) == 0
    for name, value in r0.model.parameters.items():
        moved = dict(r0.model.parameters) | {name: 1.1 * value}
        assert r0.at(**{name: 1.1 * value}).value == pytest.approx(float(expected.subs(moved)))


@pytest.mark.parametrize(
    ("rate", "values", "initial", "formula"),
    [
        ("b * S * I / (1 + I / K)", {"K": 1}, SHARES, "b / g"),
        ("b * S * I / (1 + I / K)", {"K": 1000}, TOWN, "1000 * b / g"),
        ("b * S * I / (K + I)", {"K": 1000}, TOWN, "1000 * b / (K * g)"),
        ("b * S * I / D", {"D": 1}, SHARES, "b / (D * g)"),
        ("b * S * I / area", {"area": 1000}, TOWN, "1000 * b / (area * g)"),
        ("b * S * I / N / (1 + I / K)", {"N": 1000, "K": 1000}, TOWN, "b / g"),
        ("b * S * I / N / D", {"N": 1000, "D": 1000}, TOWN, "b / (D * g)"),
        ("b * S * I / H / D", {"H": 1000, "D": 5}, TOWN, "b / (D * g)"),
        ("b * S * I / pop", {"pop": 1000}, TOWN, "b / g"),
        ("b * S * I / N", {"N": 999}, TOWN, "1000 * b / (N * g)"),
        ("b * S * I", {}, {"S": 0.7, "I": 0.2, "R": 0.1}, "b / g"),
        ("b * S * I", {}, {"S": 1 / 3, "I": 1 / 3, "R": 1 / 3}, "b / g"),
        ("b * S * I", {}, {"S": 1 - 0.3 - 0.6, "I": 0.3, "R": 0.6}, "b / g"),
        ("b * S * I", {}, {"S": 1 / 7, "I": 1 / 7, "R": 0}, "2 * b / (7 * g)"),
        ("b * S * max(I, 0)", {}, SHARES, "b / g"),
        ("b * S * abs(I) * (I > 0)", {}, SHARES, "b / g"),
        ("S * (1 - exp(-b * I))", {}, SHARES, "b / g"),
    ],
)
def test_a_symbol_enters_by_structure_alone(rate, values, initial, formula):
    check(r0_of(f"S -> I : {rate}\nI -> R : g * I", RATES | values, initial), formula)


def test_the_result_says_whether_n_is_the_population(sir):
    assert "N is taken to be the size" in repr(ep.reproduction_number(sir, "I"))
    short = ep.reproduction_number(sir.with_values(S=1000), "I")
    assert "N is 1000, but its population adds up to 1001." in short.assumptions
    text = "S -> I : S * I / N\nI -> R : I\nS -> V : v * S"
    partly_immune = r0_of(text, {"N": 1000, "v": 0}, TOWN | {"S": 690, "V": 300})
    assert partly_immune.value == pytest.approx(0.7) and "adds up" not in repr(partly_immune)


@pytest.mark.parametrize(
    ("name", "hosts", "formula"),
    [
        ("Nh", 1000, "b * sqrt(1000 / (Nh * g * m))"),
        ("H", 1000, "b * sqrt(1000 / (H * g * m))"),
        ("Nh", 1001, "b * sqrt(1001000 / (g * m)) / Nh"),
        ("N", 1000, "1000 * b / (N * sqrt(g * m))"),
    ],
)
def test_a_size_is_not_taken_for_that_of_another_population(name, hosts, formula):
    initial = {"Sh": hosts - 1, "Ih": 1, "Sv": 1000, "Iv": 0}
    values = RATES | {"m": 0.1, name: 1000}
    check(r0_of(MOSQUITOES.format(name), values, initial, ["Ih", "Iv"]), formula)


def test_equal_contact_rates_do_not_shorten_the_formula():
    text = """S -> I : S * (a * I + c * J)
              T -> J : T * (c * I + e * J)
              I -> S : I \n J -> T : J"""
    for c in (2, 0):
        r0 = r0_of(text, {"a": 2, "c": c, "e": 2}, {"S": 1, "I": 0, "T": 1, "J": 0}, ["I", "J"])
        assert float(r0.expression.subs({"a": 1, "c": 2, "e": 4})) == pytest.approx(5)


@pytest.mark.parametrize("births", [0.0099, 0.01, 0.05])
def test_frequency_dependence_ignores_the_populations_trend(births):
    r0 = r0_of(VITAL + "S -> I : b * S * I / N", RATES | {"a": births, "d": 0.01}, TOWN)
    check(r0, "b / (g + d)")
    assert r0.critical("d") == pytest.approx(0.3)
    assert "present size" in repr(r0)


def test_a_changing_population_settles_in_its_shares():
    text = VITAL + "S -> I : b * S * I / N\nS -> R : v * S"
    r0 = r0_of(text, RATES | {"a": 0.02, "d": 0.01, "v": 0.03}, TOWN)
    check(r0, "b / (g + d) * a / (a + v)")


def test_mass_action_in_a_changing_population_warns():
    model = ep.Model(VITAL + "S -> I : b * S * I", RATES | {"a": 0.01, "d": 0.01}, TOWN)
    check(ep.reproduction_number(model, ["I"]), "1000 * b / (g + d)")
    with pytest.warns(UserWarning, match="present size.*disease_free"):
        ep.reproduction_number(model.with_values(a=0.02), ["I"])
    given = ep.reproduction_number(model.with_values(a=0.02), ["I"], disease_free={"S": 1000})
    assert given.value == pytest.approx(500 / 0.21)


def test_a_class_that_nobody_enters_dies_out():
    text = SIR + DEATHS + "-> S : L\nV -> I : b * V * I / 2\nV -> : d * V"
    check(r0_of(text, RATES | {"d": 0.01, "L": 1}, TOWN | {"V": 500}), "b * L / d / (g + d)")


@pytest.mark.parametrize("healthy", ["1 + S / 10", "S * (1 - P)"])
def test_a_population_that_never_rests_is_refused_with_a_remedy(healthy):
    odes = {"S": f"{healthy} - S * I", "I": "S * I - I", "P": "P * (S - 1)"}
    model = ep.Model.from_odes(odes, initial={"S": 2, "I": 0, "P": 0 if "10" in healthy else 1})
    options = {"infected": ["I"], "new_infections": {"I": "S * I"}}
    with pytest.raises(ep.ModelError, match="for ever.*disease_free"):
        ep.reproduction_number(model, **options)
    assert ep.reproduction_number(model, **options, disease_free={"S": 3}).value == pytest.approx(3)


@pytest.mark.parametrize(
    ("more", "initial", "size"),
    [
        ("R -> I : e * b * R * I", SHARES, "1"),
        ("R -> I : 9 * e * b * R * I\nI -> S : 0 * I", SHARES, "1"),
        ("V -> I : e * b * V * I", {"S": 0.6, "I": 0, "R": 0, "V": 0.4}, "(0.6 + 0.4 * e)"),
        ("V -> I : e * b * V * I\nR -> S : R", SHARES | {"I": 0, "R": 0, "V": 1}, "(0.5 + e)"),
    ],
)
def test_the_recovered_become_susceptible_but_the_vaccinated_do_not(more, initial, size):
    check(r0_of(SIR + more, RATES | {"e": 0.1}, initial), f"{size} * b / g")


def test_those_whose_immunity_has_waned_are_guessed_to_have_recovered():
    text, initial = SIR + "R -> W : R\nW -> I : e * b * W * I", SHARES | {"R": 0.1, "W": 0.3}
    with pytest.warns(UserWarning, match="guess that those in W have recovered"):
        check(r0_of(text, RATES | {"e": 0.1}, initial), "b / g")


def test_those_immune_to_one_strain_become_susceptible():
    text = """S -> A : a * S * (A + C) \n A -> P : A \n P -> D : b * P * (B + D) \n D -> R : D
              S -> B : b * S * (B + D) \n B -> Q : B \n Q -> C : a * Q * (A + C) \n C -> R : C"""
    initial = dict.fromkeys("ABCD", 0) | {"S": 0.4, "P": 0.3, "Q": 0.2, "R": 0.1}
    with pytest.warns(UserWarning, match="It is a guess"):
        r0 = r0_of(text, {"a": 2, "b": 3}, initial, list("ABCD"))
    assert r0.disease_free["S"] == pytest.approx(1)
    check(r0, "max(a, b)")


@pytest.mark.parametrize("counted", ["k * E", "b * S * I / N", "g * I", "0.3 * k * E", "R"])
def test_a_counter_is_not_people(counted):
    odes = {"C": counted, "S": "-b*S*I/N", "E": "b*S*I/N - k*E", "I": "k*E - g*I", "R": "g*I"}
    initial = {"C": 150, "S": 850, "E": 20, "I": 30, "R": 100}
    model = ep.Model.from_odes(odes, RATES | {"k": 0.3, "N": 1000}, initial)
    r0 = ep.reproduction_number(model, ["E", "I"], new_infections={"E": "b*S*I/N"})
    check(r0, "b / g")
    assert r0.disease_free["C"] == 0 and "not people: C." in repr(r0)


def test_the_dead_are_not_people_if_births_replace_them():
    text = "S -> I : b * S * I\nI -> D : g * I\n-> S : g * I"
    check(r0_of(text, RATES, {"S": 0.9, "I": 0.1, "D": 0.5}), "b / g")


def test_vaccination_with_no_births_has_no_critical_rate(sir):
    with pytest.raises(ep.ModelError, match="jumps over 1 between u = 0 and.*births"):
        ep.reproduction_number(sir, ["I"]).critical("u")


def test_a_tally_of_all_deaths_does_not_stop_the_search_for_rest():
    text = SIR + DEATHS.replace("-> :", "-> D :") + "-> S : L"
    check(r0_of(text, RATES | {"d": 0.01, "L": 1}, TOWN | {"D": 70}), "b * L / d / (g + d)")


ODES = ep.Model.from_odes(
    {
        "S": "-b * S * (I + e * A) / N",
        "I": "(1 - p) * b * S * (I + e * A) / N - g * I",
        "A": "p * b * S * (I + e * A) / N - g * A",
    },
    RATES | {"N": 1000, "e": 0.5, "p": 0.4},
    {"S": 999, "I": 1, "A": 0},
)
FORCE = "b * S * (I + e * A) / N"


def with_terms(into_I, into_A=f"p * {FORCE}"):
    return ep.reproduction_number(ODES, ["I", "A"], new_infections={"I": into_I, "A": into_A})


@pytest.mark.parametrize("typed", [f"(1 - p) * {FORCE}", f"{FORCE} - p * {FORCE}"])
def test_terms_of_the_equation_are_accepted_in_any_form(typed):
    check(with_terms(typed), "b * (1 - p + p * e) / g")


@pytest.mark.parametrize("typed", ["(1 - p) * b * S * (I + e * A)", f"2 * {FORCE}", "b * I"])
def test_a_term_that_the_equation_lacks_is_refused(typed):
    with pytest.raises(ep.ModelError, match="no part of dI/dt"):
        with_terms(typed)


@pytest.mark.parametrize(
    ("typed", "doubt"),
    [
        ((FORCE,), "leaves out"),
        ((f"(1 - p) * {FORCE}", "0"), "leaves out .* from dA/dt"),
        (("(1 - p) * b * (I + e * A)",), "right at these values"),
    ],
)
def test_a_doubtful_term_is_never_taken_in_silence(typed, doubt):
    with pytest.raises(
        (UserWarning, ep.ModelError), match=f"{doubt}|R0 is (no threshold|infinite)"
    ):
        with_terms(*typed)


def test_the_suggested_new_infections_work():
    with pytest.raises(ep.ModelError, match="new_infections") as refusal:
        ep.reproduction_number(ODES, ["I", "A"])
    quoted = str(refusal.value).split("'")[1::2]
    new = dict(zip(quoted[::2], quoted[1::2], strict=True))
    check(ep.reproduction_number(ODES, ["I", "A"], new_infections=new), "b * (1 - p + p * e) / g")


@pytest.mark.parametrize("form", [list, iter])
def test_a_stage_counted_as_infection_warns(form):
    text = "S -> E : b * S * I\nE -> I : E\nI -> R : g * I"
    with pytest.warns(UserWarning, match="E -> I, which only moves cases"):
        r0_of(text, RATES, SHARES | {"E": 0}, ["E", "I"], new_infections=form(["S -> E", "E -> I"]))


def test_infected_births_are_pointed_out_and_both_remedies_work():
    text = SIR + DEATHS + "-> S : d * (1 - q * I)\n-> I : q * d * I"
    model = ep.Model(text, RATES | {"d": 0.1, "q": 0.6}, SHARES)
    with pytest.warns(UserWarning, match=r"new_infections=\['S -> I', '-> I'\].*=\['S -> I'\]"):
        ep.reproduction_number(model, ["I"])
    both = ep.reproduction_number(model, ["I"], new_infections=["S -> I", "-> I"])
    check(both, "(b + q * d) / (g + d)")
    check(ep.reproduction_number(model, ["I"], new_infections=["S -> I"]), "b / (g + d - q * d)")


@pytest.mark.parametrize(
    ("rate", "cause"),
    [("g * I + (I > 0)", r"min\(k \* I, r\)"), ("min(g * I, S * I)", "one slope")],
)
def test_a_rate_with_no_slope_at_zero_is_refused(rate, cause):
    with pytest.raises(ep.ModelError, match=cause):
        r0_of(f"S -> I : b * S * I\nI -> R : {rate}", RATES, SHARES)


@pytest.mark.parametrize("rate", ["min(g * I, 3)", "min(g, S) * I"])
def test_the_remedies_for_such_rates_work(rate):
    assert r0_of(f"S -> I : b * S * I\nI -> R : {rate}", RATES, SHARES).value == pytest.approx(2.5)


def test_a_disease_free_state_may_be_given_as_formulas(endemic):
    check(ep.reproduction_number(endemic, ["I"], disease_free={"S": "N"}), "beta / (gamma + mu)")


def test_the_result_shows_what_it_used(sir):
    r0 = ep.reproduction_number(sir.with_values(S=599, R=400), ["I"])
    assert repr(r0).splitlines()[0] == "R0 = beta/gamma = 2.5"
    assert r0.new_infections == {"I": ep.parse("beta * S * I / N")}
    assert "I*S*beta/N" in repr(r0) and r"\frac{\beta S I}{N}" in r0._repr_latex_()
    for shown in (repr(r0), r0._repr_latex_()):
        assert "S = 1000" in shown and "start in R" in shown and "are 0: u" in shown
    with warnings.catch_warnings(action="ignore"):
        assert r0.at(u=0.1).value == 0
