"""A logged model carries epiarena, and nothing asks an index for that name."""

import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import epiarena as ea
from epiarena.storage.mlflow import wheel
from tests.support import ROOT

# With -I -S no .pth file is read, so the libraries are there and the checkout is not.
ALONE = """
import sys
from importlib.util import find_spec
sys.path.append(sys.argv[1])
assert not find_spec("epiarena")
import mlflow, pandas
model = mlflow.pyfunc.load_model("model")
model.predict(None).to_parquet("same.parquet")
model.predict(pandas.read_csv("counts.csv")).to_parquet("refitted.parquet")

from pathlib import Path
from epiarena.storage.mlflow.wheel import write_wheel
write_wheel(Path())
"""


def contents(path):
    """Installed metadata may list the dependencies in another order."""
    with zipfile.ZipFile(path) as file:
        names = [name for name in file.namelist() if not name.endswith("RECORD")]
        return {name: sorted(file.read(name).splitlines()) for name in names}


def test_a_model_opens_with_only_the_dependencies_and_what_was_logged():
    shutil.copy(ROOT / "examples/outbreak.csv", "counts.csv")
    for name in ("uv.lock", "pyproject.toml"):
        Path(name).touch()
    run = ea.forecast("counts.csv", "deaths", models=["naive"], origins=1, horizon=3)
    model = shutil.move(next(Path("mlartifacts").glob("*/artifacts/model")), "model")

    for name in ("requirements.txt", "conda.yaml", "python_env.yaml"):
        assert "epiarena" not in Path(model, name).read_text()
    needed = Path(model, "requirements.txt").read_text().split()
    assert sum(line.startswith(("numpy", "torch", "pandas")) for line in needed) == 3
    assert not Path(model, "uv.lock").exists()

    alone = [sys.executable, "-I", "-S", "-c", ALONE, sysconfig.get_path("purelib")]
    subprocess.run(alone, check=True)
    for name in ("same", "refitted"):
        pd.testing.assert_frame_equal(pd.read_parquet(f"{name}.parquet"), run.forecast)
    (logged,) = Path(model, "code").glob("*.whl")
    assert contents(logged.name) == contents(logged), "an installed copy makes the same wheel"


def test_the_wheel_has_the_packages_files_and_no_others(monkeypatch):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a clone, whose files git lists")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    ours = subprocess.check_output(listing, cwd=wheel.PACKAGE, text=True).split()
    copy = shutil.copytree(wheel.PACKAGE, Path("copy"), ignore=shutil.ignore_patterns("*.pyc"))
    strays = ["patients.csv", "mlflow.db", "errors.py~", "errors copy.py", "__pycache__/a.nbi"]
    for name in [*strays, ".ipynb_checkpoints/a.py", "mechanistic/models/._sir.toml"]:
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).touch()
    monkeypatch.setattr(wheel, "PACKAGE", copy)
    assert wheel.package_files() == sorted(ours)


def test_no_message_or_doc_tells_pip_to_fetch_the_name():
    patterns = ("epiarena/**/*.py", "docs/*.md", "examples/*.ipynb", "README.md")
    by_name = re.compile(r"pip install( -\S+)* ['\"]?epiarena(?![-/\w])")
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        assert not by_name.search(path.read_text(encoding="utf-8")), path
