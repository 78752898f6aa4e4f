"""Keep the import paths of earlier releases alive, for users' programs and pickles.

Nothing in epilib uses these paths. A module that became a folder of the same name, such as
`epilib.fitting`, needs no row: the folder's ``__init__.py`` offers its names.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# Each old module, or old module.name, and where it is now.
MOVED = {
    "adaptive": "control",
    "batch": "simulation.batch",
    "bifurcations": "threshold.bifurcations",
    "cases_files": "cases.files",
    "cases_values": "cases.cells",
    "claims_html": "claims.markup",
    "codegen": "model.codegen",
    "diagram": "model.diagram",
    "disease_free": "threshold.disease_free",
    "ensemble": "filtering.ensemble",
    "ensemble.normals": "filtering.noise.normal_draws",
    "expressions": "model.expressions",
    "likelihoods": "fitting.likelihoods",
    "observations": "cases.observations",
    "patience": "model.budget",
    "patience.attempt": "model.budget.within_budget",
    "pontryagin": "control.pontryagin",
    "sbml": "model.sbml",
    "steady_states": "threshold.steady_states",
    "structure": "model.structure",
    "sweep": "control.sweep",
    "switches": "simulation.switches",
}


def install() -> None:
    """Make each old module importable, and an attribute of the package as it used to be."""
    for old in MOVED:
        if "." not in old:
            _add_forwarding_module(old)


def _add_forwarding_module(old: str) -> None:
    # The new module is imported only when a name is asked for: the diagram loads Matplotlib.
    def forward(name: str) -> Any:
        if name == "__all__":  # for `from epilib.old import *`
            return [name for name in dir(import_module(f"epilib.{MOVED[old]}")) if name[0] != "_"]
        if name.startswith("__"):
            raise AttributeError(name)
        path = MOVED.get(f"{old}.{name}", f"{MOVED[old]}.{name}")
        home, _, new_name = path.rpartition(".")
        return getattr(import_module(f"epilib.{home}"), new_name)

    module = module_from_spec(ModuleSpec(f"epilib.{old}", loader=None))
    vars(module)["__getattr__"] = forward
    sys.modules[module.__name__] = module
    setattr(sys.modules["epilib"], old, module)
