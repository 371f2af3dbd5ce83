"""A model file gives a model or one of our own errors, and cannot run code."""

import json
import math
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from epiarena import EpiarenaError
from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.expressions import translate
from epiarena.mechanistic.solver.codegen import solver_source

MODEL = """
compartments = ["S", "I"]
flows = [
  { from = "S", to = "I", rate = "beta * S * I / N", infection = true },
  { from = "I", to = "S", rate = "gamma * I" },
]
parameters = { beta = 0.3, gamma = { value = 0.1, min = 0, max = 1 } }
series.cases.flows = ["S->I"]
"""
PIECES = [
    *"xy()+-*/,.[]{}:'\"\\#@=<>^ \n\0",
    *("**", "1", "2.5", "1e999", "1j", "9" * 400, "exp", "min", " if ", " else ", "lambda", "True"),
    *("__import__", "__class__", "open", " for ", " in ", ":=", "f'", "é"),
]
ALLOWED = re.compile(
    r"(?:math\.(?:exp|log|sqrt|sin|cos|tanh)|abs|min|max|if|else|p\[[01]\]|[-+*/(),.<>=\de ])*"
)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=400,
    suppress_health_check=list(HealthCheck),
)
arithmetic = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("-({})".format, inner)
        | st.builds("max({}, {})".format, inner, inner)
        | st.builds("({} if x < y else {})".format, inner, inner)
    ),
    max_leaves=8,
)


def load(text):
    Path("m.toml").write_text(text, encoding="utf-8")
    return load_definition("m.toml")


@seeded
@given(
    st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | arithmetic
)
def test_any_text_gives_harmless_code_or_our_own_error(text):
    try:
        code = translate(text, {"x": "p[0]", "y": "p[1]"})
    except EpiarenaError:
        return
    assert ALLOWED.fullmatch(code)


@seeded
@given(arithmetic)
def test_translation_keeps_the_value(text):
    code = translate(text, {"x": "p[0]", "y": "p[1]"})
    assert eval(code, {"p": (1.5, -2.0), "math": math}) == eval(text, {"x": 1.5, "y": -2.0})


@seeded
@given(st.integers(0, len(MODEL)), st.integers(0, 12), st.sampled_from([*PIECES, "", "nan", "[]"]))
def test_any_damaged_file_gives_a_solver_or_our_own_error(at, length, piece):
    try:
        source = solver_source(load(MODEL[:at] + piece + MODEL[at + length :]))
    except EpiarenaError:
        return
    compile(source, "solver", "exec")
    assert "beta" not in source, "no text from the file reaches the code"


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("gama * I", r"flow 2 \(I->S\): Unknown symbol 'gama'. Did you mean 'gamma'"),
        ("gamma I", "flow 2.*write every product with"),
        ("I ^ 2", r"Write \*\*"),
        ("open('ran', 'w')", "Unknown function 'open'"),
        ("__import__('pathlib').Path('ran').touch()", "not allowed"),
        ("I.__class__", "not allowed"),
        ("-" * 100 + "I", "nested over 60"),
        ("I + " * 600 + "I", "over 2000 characters"),
        ("I" + " " * 200_000, "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_rate_is_refused_and_never_run(rate, message):
    with pytest.raises(EpiarenaError, match=message):
        load(MODEL.replace('"gamma * I"', json.dumps(rate)))
    assert not Path("ran").exists()
