import importlib.util
import inspect
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from epiarena import Task, model
from epiarena.evaluation.execution.jobs import Job, run_job
from epiarena.storage import sources
from epiarena.storage.checkpoints import Checkpoints
from epiarena.storage.fingerprints import Fingerprints
from tests.support import MODELS, ROOT

SOURCE = """
from epiarena.forecasters.adapters.local import LocalForecaster

class Mine(LocalForecaster):
    def project(self, history, task, estimate):
        import helper
        return 1
"""


def fingerprint(value):
    return Fingerprints().of(value)


def test_every_built_in_model_has_its_own():
    shared = Fingerprints()
    first, second = ([shared.of(model(name)) for name in MODELS] for _ in range(2))
    assert first == second
    assert len(set(first) - {None}) == len(MODELS)


def test_a_compartment_models_equations_count():
    text = (ROOT / "epiarena/mechanistic/models/sir.toml").read_text()
    built = []
    for version in (text, text.replace('rate = "', 'rate = "2 * ', 1)):
        Path("own.toml").write_text(version)
        built.append(model("own.toml"))
    assert fingerprint(built[0]) != fingerprint(built[1])


def test_an_estimators_class_and_parameters_count():
    steps = [Ridge(), Ridge(alpha=2), Lasso(), FunctionTransformer(np.log1p)]
    assert len({fingerprint(make_pipeline(step)) for step in steps} - {None}) == len(steps)
    assert fingerprint(Ridge()) == fingerprint(Ridge())


def test_a_users_code_counts_as_saved_and_as_loaded(monkeypatch):
    def load():
        spec = importlib.util.spec_from_file_location("mine", Path("mine.py").resolve())
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "mine", module)
        spec.loader.exec_module(module)
        return module.Mine()

    Path("mine.py").write_text(SOURCE)
    Path("helper.py").write_text("RATE = 1")
    seen = [fingerprint(load())]
    old = load()
    assert fingerprint(old) == seen[0]
    Path("helper.py").write_text("RATE = 2")
    seen.append(fingerprint(old))
    Path("mine.py").write_text(SOURCE.replace("return 1", "return 22"))
    seen += [fingerprint(old), fingerprint(load())]
    assert len(set(seen) - {None}) == 4


def local_instance():
    @dataclass
    class Local:
        size: int = 1

    return Local()


@pytest.mark.parametrize(
    "value", [FunctionTransformer(lambda x: x), local_instance(), np.random.default_rng()]
)
def test_there_is_none_for_what_cannot_be_known(value):
    assert fingerprint(value) is None


@pytest.fixture
def edit(monkeypatch):
    """Adds a comment to the package's one file that matches, in a copy of them all."""
    before = sources.installed()

    def edited(pattern):
        (path,) = [path for path in before.files if path.match(pattern)]
        after = sources.Sources({**before.files, path: before.files[path] + b"# edited"})
        after._direct = before._direct  # a comment changes no import, and parsing takes time
        monkeypatch.setattr(sources, "installed", lambda: after)

    return edited


def file_of(thing):
    return Path(inspect.getfile(thing)).relative_to(sources.PACKAGE).as_posix()


SOME = {"naive", "arima", "lstm", "pretrained", "seird"}


@pytest.mark.parametrize(
    ("file", "users"),
    [
        ("arma.py", {"arima"}),
        ("neural/training.py", {"lstm"}),  # imported inside a function
        ("weights.npz", {"pretrained"}),
        ("solver.py.template", {"seird"}),
        ("seird.toml", {"seird"}),
        ("nowcast.py", SOME),
        (file_of(run_job), SOME),
        (file_of(Checkpoints), SOME),
        ("hubs/rounds.py", set()),
        ("cli/main.py", set()),
    ],
)
def test_an_edit_changes_only_the_models_that_use_the_file(file, users, edit):
    before = {name: fingerprint(model(name)) for name in SOME}
    edit(file)
    assert {name for name in SOME if fingerprint(model(name)) != before[name]} == users


def test_a_saved_fit_outlives_an_edit_to_another_model_and_not_to_its_own(edit, simulated):
    job = Job(model("naive"), Task(["deaths"], 2), (simulated.until("2030-06-01"),))
    checkpoints = Checkpoints(Path(), {})
    assert checkpoints.load(job) is None
    checkpoints.save(job, run_job(job))
    edit("neural/training.py")
    assert Checkpoints(Path(), {}).load(job) is not None
    edit("forecasters/baselines.py")
    assert Checkpoints(Path(), {}).load(job) is None


def test_a_users_forecaster_may_use_any_of_our_models(edit):
    Path("mine.py").write_text(SOURCE)
    mine = model("mine.py:Mine")
    before = fingerprint(mine)
    edit("neural/training.py")
    assert len({before, fingerprint(mine)} - {None}) == 2


@pytest.mark.parametrize(
    ("code", "used"),
    [
        ("import os, epiarena.b.c", "b/c.py d.py"),
        ("from epiarena.b import c", "b/c.py d.py e.py"),
        ("def f():\n from ..b.c import x", "b/c.py d.py"),
        ("Path(__file__).with_name(f'{name}.npz')", "a/beside.npz"),
        ("Path(__file__).parents[1] / 'tables'", "a/beside.npz tables/t.csv"),
        ("import_module(f'epiarena.{name}')", "a/beside.npz b/c.py d.py e.py tables/t.csv"),
        ("print('tables')", ""),
    ],
)
def test_each_way_of_using_a_file_is_seen(code, used):
    files = {"a/m.py": code, "b/__init__.py": "import epiarena.e", "b/c.py": "import epiarena.d"}
    files |= {"d.py": "import epiarena.b.c", "e.py": "", "a/beside.npz": "", "tables/t.csv": ""}
    package = sources.Sources({Path(name): text.encode() for name, text in files.items()})
    found = {path.as_posix() for path in package.used_by(Path("a/m.py"))}
    assert found - {"a/m.py", "b/__init__.py"} == set(used.split())
