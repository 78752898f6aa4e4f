"""Export a model as SBML, the format that COPASI, Tellurium and libRoadRunner read."""

import re
from typing import Any

import sympy as sp

from epilib.checks import require_known

from .codegen import as_comparisons, floored
from .flows import Flow, states_in
from .model import Model
from .notation import mod
from .parsing import TIME
from .schedule import Scheduled

_DAY = 86_400.0  # seconds
_YEAR = 365.25 * _DAY
_SECONDS_IN = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": _DAY, "week": 7 * _DAY}
_SECONDS_IN |= {"month": _YEAR / 12, "year": _YEAR}

# MathML's names, where they are not SymPy's in lower case.
_OPERATORS = {"Add": "plus", "Mul": "times", "Pow": "power", "log": "ln"}
_OPERATORS |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}


def to_sbml(model: Model, *, name: str = "model", time_unit: str = "day") -> str:
    """The model as SBML Level 3 Version 2 text. It needs the extra ``epilib[sbml]``.

    Flows become reactions between species, and states given by ODEs get rate rules. Species are
    counted in items, not moles, so a stochastic simulator moves one person at a time.
    An initial value that is a formula becomes an initial assignment.
    Each time in a schedule becomes an event, which gives the parameters their new values.
    A name that SBML does not allow as an id, such as ``β``, is kept as the display name.

    Parameters
    ----------
    model : Model
    name : str
        The model's display name.
    time_unit : str
        What the model's time is measured in: ``"second"``, ``"minute"``, ``"hour"``, ``"day"``,
        ``"week"``, ``"month"`` or ``"year"``. It labels the file, and changes no number.

    Examples
    --------
    >>> ep.to_sbml(sir).count("<reaction ")
    3
    """
    try:
        import libsbml
    except ImportError:
        raise ImportError("SBML export needs libSBML: pip install python-libsbml") from None
    require_known([time_unit], _SECONDS_IN, "time_unit")

    writer = _Writer(libsbml, model, name)
    writer.add_units(time_unit)
    writer.add_states()
    writer.add_parameters()
    writer.add_events()
    for number, flow in enumerate(model.flows, start=1):
        writer.add_reaction(number, flow)
    return str(libsbml.writeSBMLToString(writer.document))


class _Writer:
    """Builds the SBML document of one model."""

    def __init__(self, libsbml: Any, model: Model, name: str) -> None:
        self.libsbml, self.model = libsbml, model
        self.ids = _identifiers([*model.states, *model.parameters])
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml = self.set(self.document.createModel(), Name=name)

    def add_units(self, time_unit: str) -> None:
        definition = self.set(self.sbml.createUnitDefinition(), Id="time_unit", Name=time_unit)
        second, multiplier = self.libsbml.UNIT_KIND_SECOND, _SECONDS_IN[time_unit]
        self.set(definition.createUnit(), Kind=second, Exponent=1, Scale=0, Multiplier=multiplier)
        self.set(self.sbml, TimeUnits="time_unit", VolumeUnits="dimensionless")
        self.set(self.sbml, SubstanceUnits="item", ExtentUnits="item")

    def add_states(self) -> None:
        # SBML keeps every species in a vessel, which it calls a compartment.
        vessel = _unused("population", self.ids)
        self.set(
            self.sbml.createCompartment(), Id=vessel, Size=1.0, SpatialDimensions=3, Constant=True
        )
        in_flows, formulas = states_in(self.model.flows), self.model.at_time(0).initial_formulas
        for state, value in self.model.initial.items():
            self.set(
                self.sbml.createSpecies(),
                Id=self.ids[state],
                Name=state,
                Compartment=vessel,
                InitialAmount=value,
                HasOnlySubstanceUnits=True,
                BoundaryCondition=False,
                Constant=False,
            )
            if state in formulas:
                size = self.math(formulas[state])
                self.set(self.sbml.createInitialAssignment(), Symbol=self.ids[state], Math=size)
            if state not in in_flows:
                rate = self.math(self.model.odes[state])
                self.set(self.sbml.createRateRule(), Variable=self.ids[state], Math=rate)

    def add_parameters(self) -> None:
        scheduled = self.model.changes.columns
        at_start = self.model.at_time(0).parameters  # SBML's clock starts at 0
        for name, value in at_start.items():
            parameter, constant = self.sbml.createParameter(), name not in scheduled
            self.set(parameter, Id=self.ids[name], Name=name, Value=value, Constant=constant)

    def add_events(self) -> None:
        changes = self.model.changes
        for time, values in changes[changes.index > 0].iterrows():
            event = self.set(self.sbml.createEvent(), UseValuesFromTriggerTime=True)
            when = self.math(sp.Ge(TIME, time))
            self.set(event.createTrigger(), Math=when, InitialValue=False, Persistent=True)
            for name, value in values.dropna().items():
                assignment = event.createEventAssignment()
                self.set(assignment, Variable=self.ids[name], Math=self.math(sp.Float(value)))

    def add_reaction(self, number: int, flow: Flow) -> None:
        reaction = self.sbml.createReaction()
        self.set(reaction, Id=_unused(f"flow_{number}", self.ids), Name=flow.name, Reversible=False)
        for state in self.model.states:
            species = self.ids[state]
            if state in (flow.source, flow.target):
                create = reaction.createReactant if state == flow.source else reaction.createProduct
                self.set(create(), Species=species, Stoichiometry=1.0, Constant=True)
            elif flow.rate.has(sp.Symbol(state)):
                self.set(reaction.createModifier(), Species=species)
        self.set(reaction.createKineticLaw(), Math=self.math(flow.rate))

    def math(self, formula: sp.Expr) -> Any:
        """The formula as our own solvers compute it, with a floor under fractional powers."""
        content = _mathml(floored(formula, self.model.compartments), self.ids)
        xml = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'
        return self.libsbml.readMathMLFromString(xml)

    def set(self, element: Any, **attributes: Any) -> Any:
        """Call the element's setter for each attribute. libSBML reports failure only by a code."""
        for attribute, value in attributes.items():
            status = getattr(element, f"set{attribute}")(value)
            if status != self.libsbml.LIBSBML_OPERATION_SUCCESS:
                raise ValueError(f"libSBML refused {value!r} as {attribute}.")
        return element


def _identifiers(names: list[str]) -> dict[str, str]:
    """An SBML id for each name: itself, unless it is "time" or has letters beyond ASCII."""
    ids = {name: name for name in names if name.isascii() and name != "time"}
    for name in names:
        if name not in ids:
            spelled = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", name)
            ids[name] = _unused(spelled + "_", ids)
    return ids


def _unused(wanted: str, ids: dict[str, str]) -> str:
    while wanted in ids.values():
        wanted += "_"
    return wanted


def _mathml(node: Any, ids: dict[str, str]) -> str:
    # Written here because libSBML's formula parser takes names like `pi` and `inf` as its own.
    if node.is_Symbol and node.name == "t":
        return '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    if node.is_Symbol:
        return f"<ci>{ids[node.name]}</ci>"
    if isinstance(node, sp.Expr) and node.is_number:
        return f"<cn>{float(node)!r}</cn>"
    if isinstance(node, Scheduled):  # events change the parameter itself
        return _mathml(node.args[0], ids)
    if isinstance(node, mod):  # SBML's own remainder has another sign for negative numbers
        return _mathml(node.by_floor(), ids)
    if isinstance(node, sp.Heaviside | sp.ITE):
        return _mathml(as_comparisons(node), ids)
    if isinstance(node, sp.Piecewise):
        pieces = [
            f"<piece>{_mathml(value, ids)}{_mathml(condition, ids)}</piece>"
            for value, condition in node.args[:-1]
        ]
        otherwise = f"<otherwise>{_mathml(node.args[-1].expr, ids)}</otherwise>"
        return f"<piecewise>{''.join(pieces)}{otherwise}</piecewise>"
    kind = node.rel_op if node.is_Relational else type(node).__name__
    arguments = "".join(_mathml(argument, ids) for argument in node.args)
    return f"<apply><{_OPERATORS.get(kind, kind.lower())}/>{arguments}</apply>"
