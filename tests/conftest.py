import os
import re
from pathlib import Path

import pytest

from epiarena.data.datasets import load_dataset

# Test processes share the cores, and OpenMP threads that wait on each other then crawl.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# For the same reason, a command that is given no --jobs starts one worker.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

SLOW = "^tests/(test_|cli|experiments|released|storage|hubs|pinned)"

# Tests change folder, so a relative path has to be settled first.
if os.environ.get("EPIARENA_DATA"):
    os.environ["EPIARENA_DATA"] = str(Path(os.environ["EPIARENA_DATA"]).resolve())


def pytest_collection_modifyitems(items):
    """Tests of whole commands take longest. Begun last, they would leave a core idle."""
    items.sort(key=lambda item: not re.search(SLOW, item.nodeid))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture(scope="session")
def simulated():
    return load_dataset("simulated")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EPIARENA_DATA")
    if not folder or not (Path(folder) / "jhu").is_dir():
        pytest.skip("needs the real data: set EPIARENA_DATA to a folder of copies")
    return Path(folder)


@pytest.fixture(scope="session")
def tracking_uri(tmp_path_factory):
    """One store for many tests, because making its tables takes seconds."""
    return f"sqlite:///{tmp_path_factory.mktemp('mlflow')}/mlflow.db"
