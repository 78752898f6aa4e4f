"""Record what a release promises: python -m tests.release.record FOLDER

Run it once, in a checkout of the release, on Python 3.11: the pins for later Pythons may write
pickles that the older NumPy cannot read. A folder that has been written is never changed,
because it stands for the programs and the files that users already have.
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

import epilib as ep

from ..small_books import build_one_page, readers_chapter

NO_DEFAULT = "(required)"
RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))


def resolve(path):
    """The object at a dotted path, reached as `from module import name` would reach it."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [p.name, p.kind.name, NO_DEFAULT if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def interface(thing):
    """The arguments of a function, or the bases, methods and properties of a class."""
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    members = {name: getattr(thing, name) for name in public_names(thing)}
    return {
        "arguments": arguments(thing),
        "members": {
            name: arguments(member) if callable(member) else None
            for name, member in members.items()
        },
    }


def api(checkout):
    """Every public name, under its documented path and under that of its own module."""
    page = (checkout / "book" / "api.md").read_text("utf-8")
    paths = re.findall(r"\.\. auto\w+:: ([\w.]+)", page)
    paths += [f"epilib.{name}" for name in ep.__all__]
    paths += [f"{resolve(path).__module__}.{resolve(path).__name__}" for path in paths]
    makefile = (checkout / "Makefile").read_text("utf-8")
    return {
        "version": ep.__version__,
        "all": ep.__all__,
        "modules": [module.name for module in pkgutil.walk_packages(ep.__path__, "epilib.")],
        "names": {path: interface(resolve(path)) for path in sorted(set(paths))},
        "make targets": re.search(r"\.PHONY: (.*)", makefile)[1].split(),
    }


def contents(value):
    """All that a user can read from an object, as plain data."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv(float_format="%.10g", lineterminator="\n")
    if isinstance(value, np.ndarray):
        return [f"{number:.10g}" for number in value.ravel()]
    if isinstance(value, Mapping):
        return {str(key): contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if isinstance(value, float):
        return f"{value:.10g}"
    if type(value).__module__.startswith("epilib") and not isinstance(value, sp.Basic):
        attributes = {name: getattr(value, name) for name in public_names(value)}
        return {name: contents(item) for name, item in attributes.items() if not callable(item)}
    return str(value)


def a_ledger():
    ledger = ep.Ledger("mine", title="A paper", method="SIR", finding="It mostly holds.")
    ledger.number("r0", "table 1", "2.5", 2.5, what="R0", expect="reproduced")
    ledger.equation(
        "formula", "eq. 3", "a * b", "a / b", corrected="a / b", note="Divide.", expect="corrected"
    )
    ledger.statement("peak", "figure 1", "I peaks.", True, evidence="day 24", expect="reproduced")
    ledger.untestable("cost", "section 4", "It is cheap.", note="No prices are given.")
    return ledger


def tables():
    ledger = a_ledger()
    paper = pd.DataFrame({"R0": ["2.5", "5.0"], "share": ["89%", "99%"]}, ["low", "high"])
    ours = pd.DataFrame({"R0": [2.5, 4.5], "share": [89.3, 98.8]}, paper.index)
    table = ledger.table(
        "table3",
        "table 3",
        paper,
        ours,
        corrected={("high", "R0"): 5.0},
        note={("high", "R0"): "It needs beta = 1."},
        expect={("high", "R0"): "corrected"},
    )
    return {"ledger_with_table": ledger, "table": table, "excerpt": ledger.show("r0", "formula")}


def schedules(model):
    scheduled = model.schedule({10: {"beta": 0.105}, 40: {"beta": 0.42, "u": 0.01}})
    return {
        "scheduled": scheduled,
        "scheduled_by_date": model.schedule({"2020-03-11": {"beta": 0.105}}, start="2020-03-01"),
        "weekly_pulses": model.extend(replace={"u": "(mod(t, 7) < 1) * floor(t / 7) / 100"}),
        "r0_in_time": ep.reproduction_number(scheduled, ["I"], time=20),
    }


def predictions(model):
    """From a growth of about a half each week, of which half is reported."""
    town = model.with_values(S=1e6, beta=0.27)
    weeks = pd.date_range("2020-03-08", periods=6, freq="7D")
    cases = pd.DataFrame({"cases": [20, 31, 44, 70, 96, 150]}, weeks)
    seen = {"observe": {"cases": "S -> I"}, "reporting": {"cases": 0.5}}
    free = {"beta": (0.1, 1), "I": (1, 100)}
    fitted = ep.fit(town, cases, free=free, intervals=["beta", "beta / gamma"], **seen)
    fitted.predict(["2020-04-19"])
    return {
        "fit_that_predicts": fitted,
        "forecast": ep.forecast(town, cases, vary="beta", ahead=2, seed=1, **seen),
    }


def examples():
    """One of each kind of thing that a user might have pickled."""
    flows = """
        N = S + I + R
          -> S : mu * N
        S -> I : beta * S * I / N
        I -> R : gamma * I
        S -> R : u * S
        S ->   : mu * S
        I ->   : mu * I
        R ->   : mu * R
    """
    values = {"beta": 0.5, "gamma": 0.2, "mu": 0.01, "u": 0}
    model = ep.Model(flows, values, {"S": 990, "I": 10, "R": 0})
    plant = ep.Model.from_odes({"x": "a * x + u"}, {"a": 2, "u": 0}, {"x": 0})
    seen = ep.simulate(model, range(1, 13))[["I"]].round()
    dated = seen.set_axis(pd.date_range("2020-03-01", periods=len(seen)))
    used_r0 = ep.reproduction_number(model, ["I"])
    used_system = ep.optimality_system(model, {"u": (0, 1)}, "I + A * u^2", weights={"A": 500})
    contents([used_r0, used_system])  # fills their caches, which are then pickled too
    return {
        "model": model,
        "odes": plant,
        "extended": model.extend(
            replace={"beta": "beta * (t < 10)"}, odes={"sick_days": "I"}, initial={"sick_days": 0}
        ),
        "closed_loop": ep.close_loop(model, {"u": "I / S"}, bounds={"u": (0, 0.005)}),
        "adaptive_loop": ep.adaptive_control(
            plant,
            "u",
            track="x",
            reference=1,
            gain=2,
            adaptation=1,
            regressor={"p": "wanted", "q": "-x"},
            estimates={"p": 1, "q": 0},
        ),
        "r0": ep.reproduction_number(model, ["I"]),
        "r0_used": used_r0,
        "r0_given": ep.reproduction_number(model, ["I"], disease_free={"S": 1000}),
        "equilibria": ep.equilibria(model),
        "centre_manifold": ep.centre_manifold(used_r0, "beta"),
        "bifurcation": ep.bifurcation(model, "beta", [0.1, 0.42]),
        "fit": ep.fit(model, seen, free={"beta": (0.1, 2)}, likelihood="normal"),
        "estimate": ep.enkf(
            model,
            dated,
            observation_sd={"I": 2},
            estimate={"beta": 0.3},
            members=5,
            keep_members=True,
            seed=1,
        ),
        "system": used_system,
        "plan": ep.optimal_control(model, {"u": (0, 0.1)}, "I + 500 * u^2", horizon=10, steps=20),
        "ledger": a_ledger(),
        "errors": [ep.ModelError("a"), ep.SolverError("b"), ep.ClaimError("c")],
        **tables(),
        **schedules(model),
        **predictions(model),
    }


def record(folder):
    folder.mkdir()
    stored = examples()
    for name, example in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(example))
    checkout = Path(ep.__file__).parent.parent
    for name, data in {"api": api(checkout), "contents": contents(stored)}.items():
        text = json.dumps(data, indent=1, ensure_ascii=False) + "\n"
        (folder / f"{name}.json").write_text(text, "utf-8")
    (folder / "my-paper.md").write_text(readers_chapter(), "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        site = build_one_page(Path(scratch), "my-paper", readers_chapter())
        shutil.copy(site / "claims.json", folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
