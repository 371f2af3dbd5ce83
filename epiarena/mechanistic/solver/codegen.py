"""From a model definition to the source of its solver, which is compiled once and kept on disk.

Only our own indexed names reach the source; no text from a model file does.
"""

import ast
import atexit
import hashlib
import importlib.util
import math
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from pathlib import Path
from types import ModuleType

from epiarena.data.cache import cache_folder
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.expressions import translate

TEMPLATE = Path(__file__).with_name("solver.py.template")
INLINED = [TEMPLATE.with_name(name) for name in ("kernel.py", "lanes.py")]
SWITCHES = {"form": 0.0, "times": 1.0, "plus": 0.0}
"""For a parameter with curves: the one in use (0 is none), and a scenario's change to it.

They are numbers in the parameter vector, so one compiled solver serves every choice.
"""


def constants(model: Definition) -> list[str]:
    """The order of the solver's parameter vector. The last entry multiplies every infection."""
    curves = [text for forms in model.curves.values() for text in forms.values()]
    used = model.in_dynamics() | model.mentioned(*curves, *model.curves)
    used |= set(model.groups().values())
    switches = [f"{name}*{switch}" for name in model.curves for switch in SWITCHES]
    return [*(name for name in model.parameters if name in used), *switches, "N", "*transmission"]


def counters(model: Definition) -> dict[str, tuple[list[int], str]]:
    """The flows that are added up over each day: their positions, and the share counted."""
    infections = [at for at, flow in enumerate(model.flows) if flow.infection]
    return {"infections": (infections, "1")} | {
        name: ([at for at, flow in enumerate(model.flows) if flow.name in spec.flows], spec.share)
        for name, spec in model.series.items()
        if spec.flows
    }


def columns(model: Definition) -> list[str]:
    """The order of the solver's output."""
    levels = [name for name, spec in model.series.items() if spec.level]
    return [*model.compartments, *counters(model), *levels]


def solver_source(model: Definition) -> str:
    order = constants(model)
    names = {name: f"y[{at}]" for at, name in enumerate(model.compartments)}
    names |= {name: f"p[{at}]" for at, name in enumerate(order)} | {"t": "t", "pi": repr(math.pi)}
    used, curves, defined = model.in_dynamics(), [], []
    for at, (name, forms) in enumerate(model.curves.items()):
        form, times, plus = (names[f"{name}*{switch}"] for switch in SWITCHES)
        curves.append(f"c{at} = {names[name]}")
        for number, text in enumerate(forms.values(), 1):
            chosen = f"{form} == {number}.0"
            curves.append(f"if anywhere({chosen}):")
            curves.append(f"    c{at} = where({chosen}, {_code(text, names)}, c{at})")
        curves.append(f"c{at} = c{at} * {times} + {plus}")
        names[name] = f"c[{at}]"
    for at, (name, text) in enumerate(model.define.items()):
        if name in used:
            defined.append(f"d{at} = {_code(text, names)}")
            names[name] = f"d{at}"

    rates = [
        _code(flow.rate, names) + (f" * p[{len(order) - 1}]" if flow.infection else "")
        for flow in model.flows
    ]
    counted = [
        f"{_code(share, names)} * ({_sum(flows)})" for flows, share in counters(model).values()
    ]
    levels = [_code(spec.level, names) for spec in model.series.values() if spec.level]
    people = range(len(model.compartments))
    state = range(len(people) + len(counted))
    exits = [[at for at, f in enumerate(model.flows) if f.source == c] for c in model.compartments]
    entries = [[at for at, f in enumerate(model.flows) if f.to == c] for c in model.compartments]
    net = [f"{_sum(entries[c])} - ({_sum(exits[c])})" for c in people]
    limited = [
        f"f[{at}] * s{model.compartments.index(flow.source)}" if flow.source else f"f[{at}]"
        for at, flow in enumerate(model.flows)
    ]
    outputs = [*(f"y[{at}]" for at in state), *levels]
    return TEMPLATE.read_text(encoding="utf-8").format(
        # Numba's cache does not notice a change in code that it inlined from another file.
        kernel=hashlib.sha256(b"".join(path.read_bytes() for path in INLINED)).hexdigest(),
        curves=_lines(curves),
        curve_values=_tuple(f"c{at}" for at in range(len(model.curves))),
        definitions=_lines(defined),
        rates=_tuple(f"spread({rate})" for rate in rates),
        changes=_tuple(f"spread({change})" for change in [*net, *counted]),
        zeros=_tuple(["0.0"] * len(state)),
        stages=_lines(_stages(model)),
        error=" + ".join(f"(e[{at}] / (abs(z[{at}]) + 1e-2)) ** 2.0" for at in people),
        lowest=reduce("min({}, {})".format, (f"z[{at}]" for at in people)),
        forward=_tuple(f"max(f[{at}], 0.0)" for at in range(len(rates))),
        all_flows=_sum(range(len(rates))),
        shares=_lines(f"s{c} = affordable(y[{c}], h * ({_sum(exits[c])}))" for c in people),
        limited=_tuple(limited),
        floored=_tuple(f"max(z[{at}], 0.0) + undefined" for at in state),
        outputs=_tuple(f"{value} + undefined" for value in outputs),
        reset=_tuple([*(f"y[{at}]" for at in people), *["zero"] * len(counted)]),
        compartment_count=len(people),
        parameter_count=len(order),
        daily=model.step == "daily",
    )


class _Branchless(ast.NodeTransformer):
    """Runs that share a register may disagree on a condition, so both sides are worked out."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.Call:
        parts = [self.visit(part) for part in (node.test, node.body, node.orelse)]
        return ast.Call(ast.Name("where"), parts, [])


def _code(text: str, names: Mapping[str, str]) -> str:
    return f"({ast.unparse(_Branchless().visit(ast.parse(translate(text, names))))})"


def _stages(model: Definition) -> Iterable[str]:
    from epiarena.mechanistic.solver import kernel  # numba is slow to load

    def combined(start: str, weights: Sequence[float]) -> str:
        terms = {f"k{stage}": f"h * {w!r}" for stage, w in enumerate(weights, 1) if w}
        return f"add({start}, {_tuple(terms.values())}, {_tuple(terms)})"

    shares = [round(sum(weights), 14) for weights in kernel.STAGES]
    texts = [text for forms in model.curves.values() for text in forms.values()]
    follow_state = model.mentioned(*texts) & set(model.compartments)
    # Curves of time alone come first, once for each time, so that no stage waits for them.
    for at, share in enumerate(dict.fromkeys(shares)):
        yield f"t{at} = t + h * {share!r}"
        if not follow_state:
            yield f"c{at} = curves(t{at}, y, p)"
    for stage, (share, weights) in enumerate(zip(shares, kernel.STAGES, strict=True), 2):
        at = shares.index(share)
        yield f"z = {combined('y', weights)}"
        if follow_state:
            yield f"c{at} = curves(t{at}, z, p)"
        yield f"k{stage} = derivative(t{at}, z, p, c{at})"
    yield f"e = {combined('ZEROS', kernel.ERROR_WEIGHTS)}"


def _sum(flows: Iterable[int]) -> str:
    return " + ".join(f"f[{at}]" for at in flows) or "0.0"


def _tuple(items: Iterable[str]) -> str:
    return f"({''.join(f'{item}, ' for item in items)})"


def _lines(lines: Iterable[str]) -> str:
    return "\n    ".join(lines)


@cache
def compile_solver(source: str) -> ModuleType:
    try:
        return _compile_in(cache_folder() / "solvers", source)
    except OSError:
        # The cache is read-only, full or someone else's: slower to start, but no reason to stop.
        return _compile_in(_scratch_folder(), source)


@cache
def _scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="epiarena-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _compile_in(folder: Path, source: str) -> ModuleType:
    from filelock import FileLock  # slow to load

    name = "epiarena_solver_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    path = folder / f"{name}.py"
    folder.mkdir(parents=True, exist_ok=True)
    # The first worker compiles; the others wait, then load what it saved.
    with FileLock(path.with_suffix(".lock")):
        if not path.exists() or path.read_bytes() != source.encode():
            path.write_bytes(source.encode())
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(source, path, "exec"), module.__dict__)
    return module
