"""Names keep their letters: in look-alike spellings, in mathematics and in figures."""

import math

import pytest
import sympy as sp

import epilib as ep
from epilib.display import latex

# The first of each pair is the micro sign, or another stand-in for the Greek letter.
ALIKE = [("\u00b5", "μ"), ("ϵ", "ε"), ("ϕ", "φ"), ("ϑ", "θ"), ("𝛽", "β"), ("ɣ", "γ"), ("β₁", "β1")]


@pytest.mark.parametrize(("typed", "declared"), ALIKE + [pair[::-1] for pair in ALIKE])
def test_look_alike_letters_are_one_name(typed, declared):
    text = f"k = 2 * {typed}\nS -> I{typed} : S * I{declared}\nI{declared} -> : k * I{typed} / 2"
    model = ep.Model(text, {declared: 0.1}, {"S": 0, f"I{declared}": 1})
    assert list(model.parameters) == [declared]
    for changed in (model.with_values(**{typed: 2}), model.schedule({0: {typed: 2}})):
        assert ep.simulate(changed, [1]).iloc[0, -1] == pytest.approx(math.exp(-2))
    assert ep.scan(model, [1], **{typed: [2]}).iloc[0, -1] == pytest.approx(math.exp(-2))
    r0 = ep.reproduction_number(model, [f"I{typed}"])
    assert r0.critical(typed) == pytest.approx(1)
    ep.Ledger("x").equation("r0", "eq. 1", f"1 / {typed}", r0.expression, expect="reproduced")
    seen = ep.simulate(model.with_values(**{typed: 0.3}), [1, 2, 3]).iloc[:, 1:]
    options = {"likelihood": "normal", "observation_sd": {f"I{declared}": 0.01}, "starts": 1}
    fitted = ep.fit(model, seen, free={typed: (0.01, 1)}, intervals=[typed], **options)
    assert fitted.model.parameters[declared] == pytest.approx(0.3, rel=1e-4)


def test_two_look_alikes_that_are_both_declared_stay_apart():
    model = ep.Model("I -> : (ϕ - φ) * I", {"ϕ": 3, "φ": 2}, {"I": 1})
    assert ep.simulate(model, [1]).I[1] == pytest.approx(math.exp(-1))
    ep.Ledger("x").equation("a", "eq. 1", "ϕ / φ", "φ / ϕ", note="No.", expect="not reproduced")


def test_a_raised_digit_is_a_power_unless_the_name_is_declared():
    model = ep.Model("I -> : σ² * I² + I2\nI2 -> : 0", {"σ²": 3}, {"I": 1, "I2": 0})
    I, I2, variance = sp.symbols("I I2 σ²")
    assert model.odes["I"] == -(variance * I**2 + I2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta_10", r"\beta_{10}"),
        ("u1", "u_{1}"),
        ("p_Lambda", r"p_{\Lambda}"),
        ("Beta", r"\mathrm{Beta}"),
        ("Critical", r"\mathrm{Critical}"),
        ("I_clinical", "I_{clinical}"),
        ("kabs", r"\mathrm{kabs}"),
        ("Inorm", r"\mathrm{Inorm}"),
        ("in_the_farm", r"in_{the\,farm}"),
        ("x__y", r"\mathrm{x\_\_y}"),
    ],
)
def test_a_name_keeps_all_its_letters(name, expected):
    assert latex(sp.Symbol(name)) == expected
    assert ep.Model(f"{name} -> : 1", initial={name: 1}).diagram().axes[0].texts[0].get_text() == (
        f"${expected}$"
    )


@pytest.mark.parametrize(
    ("name", "label"),
    [
        (0.3, "0.3"),
        ((1, 2), "(1, 2)"),
        ("_base", " _base"),
        ("$5 to $10", r"\$5 to \$10"),
        ("$5 (50% of $10)", r"\$5 (50% of \$10)"),
        (r"$\nonsense$", r"\$\nonsense\$"),
        (r"$\beta$ halved", r"$\beta$ halved"),
    ],
)
def test_a_run_may_have_any_name(sir, name, label):
    run = ep.simulate(sir, [0, 1])
    (ax,) = ep.plots.compare({name: run, "other": run}, {"I": name})
    ax.figure.canvas.draw()
    assert ax.figure.legends[0].texts[0].get_text() == label
    assert ax.get_ylabel() == label.strip()
