"""What a page shows of a compartment model, for templates/fit_parts.html.

The equations are HTML, which unlike MathML breaks lines on a phone.
"""

import ast
import re
import unicodedata
from typing import Any

from markupsafe import Markup, escape

from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.expressions import parsed
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import significant
from epiarena.reports.model.diagram import flow_diagram

# The built-in models' stand-in for beds without limit.
UNLIMITED = 1e12
LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi "
    "psi omega"
)
GREEK = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name}") for name in LETTERS.split()}
GREEK |= dict.fromkeys(["lam", "lambda"], "λ")
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
SUBSCRIPTED = re.compile(rf"({'|'.join(GREEK)}|[A-Za-z])(\d*|(?<=[a-z])[A-Z]+)(?:_(\w+))?")
MINUS = "\N{MINUS SIGN}"
CHOICE, SUM, PRODUCT, POWER, ATOM = range(5)
SIGNS = {ast.Add: "+", ast.Sub: MINUS, ast.Mult: "·", ast.Div: "/"}
TESTS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"}

Equation = tuple[Markup, Markup]


def model_view(model: Definition, estimated: set[str]) -> dict[str, Any]:
    """Parameters that are not among the `estimated` are listed as assumptions."""
    used = model.in_dynamics() | model.mentioned(*model.initial.values())
    assumed = [
        (symbol(name), "unlimited" if own.value == UNLIMITED else significant(own.value), own.about)
        for name, own in model.parameters.items()
        if name in used and name not in estimated
    ]
    key = ["Orange arrows are infection, and shaded boxes come after it."]
    if any(not (flow.source and flow.to) for flow in model.flows):
        key.append("Short arrows at the sides enter or leave the model.")
    if model.not_people:
        key.append("A dashed box holds no people; dotted arrows show what feeds it.")
    return {
        "description": model.description,
        "diagram": flow_diagram(model),
        "key": " ".join(key),
        "balances": balances(model),
        "definitions": definitions(model),
        "measures": measures(model),
        "assumed": TextTable(["Parameter", "Value", "Meaning"], assumed, words=(0, 2)),
    }


def symbol(name: str) -> Markup:
    if not (parts := SUBSCRIPTED.fullmatch(name)):
        return Markup("<var>{}</var>").format(name)
    letter = Markup("<var>{}</var>").format(GREEK.get(parts[1], parts[1]))
    below = ",".join(GREEK.get(part, part) for part in parts.groups()[1:] if part)
    return letter + (Markup("<sub>{}</sub>").format(below) if below else "")


def expression(text: str, least: int = CHOICE) -> Markup:
    """In brackets if it binds less tightly than `least`."""
    return _set(parsed(text), least)


def _set(node: ast.expr, least: int = CHOICE) -> Markup:
    text, binding = _bare(node)
    return text if binding >= least else Markup("({})").format(text)


def _bare(node: ast.expr) -> tuple[Markup, int]:
    match node:
        case ast.Name(id=name):
            return symbol(name), ATOM
        case ast.Constant(value=int() | float() as number):
            return escape(f"{number:.10g}"), ATOM
        case ast.UnaryOp(op=op, operand=operand):
            return MINUS * isinstance(op, ast.USub) + _set(operand, PRODUCT), SUM
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return Markup("{}<sup>{}</sup>").format(_set(left, ATOM), _set(right)), POWER
        case ast.BinOp(left=left, op=op, right=right):
            binding = SUM if isinstance(op, ast.Add | ast.Sub) else PRODUCT
            first = _set(left, binding)
            # a / b · c could be read as a / (b · c).
            if isinstance(op, ast.Mult) and isinstance(getattr(left, "op", None), ast.Div):
                first = _set(left, ATOM)
            return first + f" {SIGNS[type(op)]} " + _set(right, binding + 1), binding
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return Markup("{}({})").format(name, Markup(", ").join(map(_set, arguments))), ATOM
        case ast.IfExp(test=ast.Compare(left=left, ops=[test], comparators=[right])):
            parts = _set(node.body, SUM), _set(left, SUM), TESTS[type(test)], _set(right, SUM)
            return Markup("{} if {} {} {}, else {}").format(*parts, _set(node.orelse)), CHOICE
    return escape(ast.unparse(node)), CHOICE


def balances(model: Definition) -> list[Equation]:
    """Each compartment's change: what flows in, less what flows out."""
    form = Markup("Δ{}" if model.step == "daily" else "d{}/d<var>t</var>")
    equations = []
    for name in model.compartments:
        terms = [("+", flow.rate) for flow in model.flows if flow.to == name]
        terms += [(MINUS, flow.rate) for flow in model.flows if flow.source == name]
        set_terms = [
            Markup('<span class="term">{}{}</span>').format(
                "" if (at, sign) == (0, "+") else f"{sign} ", expression(rate, PRODUCT)
            )
            for at, (sign, rate) in enumerate(terms)
        ]
        equations.append((form.format(symbol(name)), Markup(" ").join(set_terms) or Markup("0")))
    return equations


def definitions(model: Definition) -> list[Equation]:
    used = model.in_dynamics()
    return [(symbol(n), expression(text)) for n, text in model.define.items() if n in used]


def measures(model: Definition) -> list[Equation]:
    """What each observed series is, in the model."""
    found = []
    for name, series in model.series.items():
        flows = Markup(" + ").join(
            Markup("[{}]").format(
                Markup(" → ").join(symbol(end) if end else "outside" for end in flow.split("->"))
            )
            for flow in series.flows
        )
        if series.share != "1":
            form = Markup("{} · ({})" if len(series.flows) > 1 else "{} · {}")
            flows = form.format(expression(series.share, PRODUCT), flows)
        found.append(
            (escape(name.replace("_", " ")), expression(series.level) if series.level else flows)
        )
    return found
