import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from epiarena import model
from epiarena.entrants.catalogue import MODELS
from epiarena.storage import fingerprints
from epiarena.storage.fingerprints import Fingerprints
from tests.support import ROOT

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


@pytest.mark.parametrize("name", ["solver.py.template", "weights.npz", "seir.toml"])
def test_the_packages_other_files_count_as_its_code(name, monkeypatch, tmp_path):
    assert any(fingerprints.PACKAGE.rglob(name))
    monkeypatch.setattr(fingerprints, "PACKAGE", tmp_path)
    hashes = set()
    for content in (b"before", b"after"):
        (tmp_path / name).write_bytes(content)
        hashes.add(fingerprints._package_source.__wrapped__())
    assert len(hashes) == 2
