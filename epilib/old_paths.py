"""Keep the import paths of earlier releases alive, for users' programs and pickles.

Nothing in epilib uses these paths. A module that became a folder of the same name, such as
`epilib.fitting`, needs no row: the folder's ``__init__.py`` offers its public names.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# Each module or folder that is gone, and where it is now. Either may be inside a folder.
MOVED = {
    "adaptive": "control",
    "batch": "simulation.batch",
    "bifurcations": "threshold.bifurcations",
    "cases_files": "cases.layout.files",
    "cases_values": "cases.cells",
    "claims_html": "claims.markup",
    "codegen": "model.codegen",
    "diagram": "model.diagram",
    "disease_free": "threshold.disease_free",
    "ensemble": "filtering.ensemble",
    "expressions": "model.parsing",
    "likelihoods": "fitting.likelihoods",
    "patience": "model.budget",
    "pontryagin": "control.pontryagin",
    "sbml": "model.sbml",
    "steady_states": "threshold.steady_states",
    "structure": "model.structure",
    "sweep": "control.sweep",
    "switches": "simulation.time_switches",
    "cases.column_kinds": "cases.layout.time_columns",
    "cases.dates": "cases.times.dates",
    "cases.files": "cases.layout.files",
    "cases.gaps": "observations.spacing",
    "cases.header": "cases.layout.header",
    "cases.headings": "cases.layout.wide",
    "cases.numbered": "cases.times.axis",
    "cases.observation_warnings": "observations.doubts",
    "cases.observations": "observations.matching",
    "cases.order": "cases.times.weeks",
    "cases.patients": "cases.counts.line_lists",
    "cases.periods": "cases.times.periods",
    "cases.repeats": "cases.counts.repeats",
    "cases.running_totals": "observations.doubts",
    "cases.seasons": "cases.times.weeks",
    "cases.tables": "cases.reader",
    "cases.time_axis": "cases.times.axis",
    "cases.time_columns": "cases.layout.time_columns",
    "cases.totals": "cases.counts.new_cases",
    "cases.weeks": "cases.times.weeks",
    "cases.wide": "cases.layout.wide",
    "cases.workbook": "cases.layout.files",
    "claims.cells": "claims.printed_tables",
    "claims.html_parts": "claims.markup",
    "claims.judging": "claims.claim",
    "claims.sampling": "claims.equations",
    "claims.table_markup": "claims.markup",
    "control.advice": "control.diagnostics",
    "control.bisection": "control.sweep",
    "control.convexity": "control.diagnostics",
    "control.laws": "control.pontryagin",
    "control.linearisation": "control.newton",
    "control.plan": "control.optimal",
    "filtering.forecast_step": "filtering.ensemble",
    "filtering.noise": "filtering.ensemble",
    "filtering.recorder": "filtering.estimate",
    "filtering.update_step": "filtering.kalman",
    "fitting.posterior": "fitting.prediction",
    "fitting.problem": "fitting.objective",
    "fitting.quantities": "fitting.profile",
    "fitting.search_space": "fitting.objective",
    "forecasting.filters": "forecasting.filter_bank",
    "forecasting.infected": "forecasting.steady_value",
    "forecasting.noise": "forecasting.filter_bank",
    "forecasting.rows": "forecasting.series",
    "forecasting.scores": "forecasting.result",
    "forecasting.settings": "forecasting.filter_bank",
    "forecasting.supply": "forecasting.series",
    "forecasting.weights": "forecasting.forecaster",
    "model.advice": "model.notation",
    "model.expressions": "model.parsing",
    "model.lines": "model.parsing",
    "model.links": "model.structure",
    "model.placement": "model.diagram",
    "model.routing": "model.diagram",
    "model.steps": "model.notation",
    "model.tallies": "model.flows",
    "simulation.safeguards": "simulation.single",
    "simulation.samples": "simulation.batch",
    "simulation.switches": "simulation.time_switches",
    "simulation.thresholds": "simulation.state_switches",
    "stochastic.arguments": "stochastic.direct",
    "stochastic.intervals": "model.intervals",
    "stochastic.mean_field": "stochastic.workload",
    "stochastic.thinning": "stochastic.direct",
    "threshold.assumptions": "threshold.report",
    "threshold.faces": "threshold.root_search",
    "threshold.precise": "precise",
    "threshold.rest_equations": "threshold.sensitivity",
    "threshold.settling": "threshold.disease_free",
    "threshold.slopes": "threshold.linearised",
}

# The names of those modules that were renamed, or that went elsewhere than the rest.
MOVED_NAMES = {
    "ensemble.normals": "filtering.ensemble.normal_draws",
    "model.steps.Changes": "model.schedule.Changes",
    "model.steps.Scheduled": "model.schedule.Scheduled",
    "patience.attempt": "model.budget.within_budget",
}


def install() -> None:
    """Make each old module importable, and an attribute of its folder as it used to be."""
    for old in sorted(MOVED):  # so that a folder which has moved comes before its modules
        if f"epilib.{old}" not in sys.modules:
            _add_forwarding_module(old)


def _add_forwarding_module(old: str) -> None:
    # The new module is imported only when a name is asked for: the diagram loads Matplotlib.
    def names() -> list[str]:
        return dir(import_module(f"epilib.{MOVED[old]}"))

    def forward(name: str) -> Any:
        if name == "__all__":  # for `from epilib.old import *`
            return [name for name in names() if not name.startswith("_")]
        if name.startswith("__"):
            raise AttributeError(name)
        path = MOVED_NAMES.get(f"{old}.{name}", f"{MOVED[old]}.{name}")
        home, _, new_name = path.rpartition(".")
        return getattr(import_module(f"epilib.{home}"), new_name)

    module = module_from_spec(ModuleSpec(f"epilib.{old}", loader=None))
    vars(module).update(__getattr__=forward, __dir__=names)
    sys.modules[module.__name__] = module
    folder, _, own_name = module.__name__.rpartition(".")
    # A function of the same name, such as `threshold.equilibria`, must keep its place.
    vars(import_module(folder)).setdefault(own_name, module)
