"""Export a model as SBML, the format that COPASI, Tellurium and libRoadRunner read."""

import re
from typing import Any

import sympy as sp

from .model import Model

_OPERATORS = {"Add": "plus", "Mul": "times", "Pow": "power", "log": "ln"}
_OPERATORS |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}


def to_sbml(model: Model, *, name: str = "model") -> str:
    """The model as SBML Level 3 Version 2 text. It needs the extra ``epilib[sbml]``.

    Flows become reactions between species, and states given by ODEs get rate rules.
    A name that SBML does not allow as an id, such as ``β``, is kept as the display name.

    Parameters
    ----------
    model : Model
    name : str
        The model's display name.

    Examples
    --------
    >>> ep.to_sbml(sir).count("<reaction ")
    3
    """
    try:
        import libsbml
    except ImportError:
        raise ImportError("SBML export needs libSBML: pip install python-libsbml") from None

    def add(element: Any, **attributes: Any) -> Any:
        for attribute, value in attributes.items():
            if getattr(element, f"set{attribute}")(value) != libsbml.LIBSBML_OPERATION_SUCCESS:
                raise ValueError(f"libSBML refused {value!r} as {attribute}.")
        return element

    def formula(expression: sp.Expr) -> Any:
        xml = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_mathml(expression, ids)}</math>'
        return libsbml.readMathMLFromString(xml)

    ids = _identifiers([*model.states, *model.parameters])
    document = libsbml.SBMLDocument(3, 2)
    target = add(document.createModel(), Name=name)
    place = _fresh("population", ids)
    add(target.createCompartment(), Id=place, Size=1.0, SpatialDimensions=3, Constant=True)
    for state, value in model.initial.items():
        species = add(target.createSpecies(), Id=ids[state], Name=state, Compartment=place)
        add(species, InitialAmount=value, HasOnlySubstanceUnits=True)
        add(species, BoundaryCondition=False, Constant=False)
        if not any(state in (flow.source, flow.target) for flow in model.flows):
            add(target.createRateRule(), Variable=ids[state], Math=formula(model.odes[state]))
    for parameter, value in model.parameters.items():
        add(target.createParameter(), Id=ids[parameter], Name=parameter, Value=value, Constant=True)
    for number, flow in enumerate(model.flows, 1):
        reaction = add(target.createReaction(), Id=_fresh(f"flow_{number}", ids), Name=flow.name)
        add(reaction, Reversible=False)
        for state in model.states:
            if state in (flow.source, flow.target):
                end = (
                    reaction.createReactant() if state == flow.source else reaction.createProduct()
                )
                add(end, Species=ids[state], Stoichiometry=1.0, Constant=True)
            elif flow.rate.has(sp.Symbol(state)):
                add(reaction.createModifier(), Species=ids[state])
        add(reaction.createKineticLaw(), Math=formula(flow.rate))
    return str(libsbml.writeSBMLToString(document))


def _fresh(wanted: str, ids: dict[str, str]) -> str:
    while wanted in ids.values():
        wanted += "_"
    return wanted


def _identifiers(names: list[str]) -> dict[str, str]:
    ids = {name: name for name in names if name.isascii() and name != "time"}
    for name in (name for name in names if name not in ids):
        spelled = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", name)
        ids[name] = _fresh(spelled + "_", ids)
    return ids


def _mathml(node: Any, ids: dict[str, str]) -> str:
    # Written by hand because libSBML's formula parser takes names like `pi` and `inf` as its own.
    if node.is_Symbol and node.name == "t":
        return '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    if node.is_Symbol:
        return f"<ci>{ids[node.name]}</ci>"
    if isinstance(node, sp.Expr) and node.is_number:
        return f"<cn>{float(node)!r}</cn>"
    if isinstance(node, sp.Heaviside | sp.ITE):
        return _mathml(
            node.to_nnf() if isinstance(node, sp.ITE) else node.rewrite(sp.Piecewise), ids
        )
    if isinstance(node, sp.Piecewise):
        pieces = [
            f"<piece>{_mathml(v, ids)}{_mathml(test, ids)}</piece>" for v, test in node.args[:-1]
        ]
        otherwise = f"<otherwise>{_mathml(node.args[-1].expr, ids)}</otherwise>"
        return f"<piecewise>{''.join(pieces)}{otherwise}</piecewise>"
    kind = node.rel_op if node.is_Relational else type(node).__name__
    arguments = "".join(_mathml(argument, ids) for argument in node.args)
    return f"<apply><{_OPERATORS.get(kind, kind.lower())}/>{arguments}</apply>"
