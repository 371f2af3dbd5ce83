"""Copied into each logged model, beside a wheel of epiarena. MLflow calls it to open the model.

MLflow puts a model's code first on the import path. The package itself would there hide an
installed release from the rest of the program, so it is unpacked only where none is installed.
"""

import atexit
import shutil
import sys
import tempfile
import zipfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def _load_pyfunc(path: str) -> object:
    found = find_spec("epiarena")
    if found is None or found.origin is None:  # a mere folder of that name has no origin
        folder = tempfile.mkdtemp(prefix="epiarena-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with zipfile.ZipFile(next(Path(__file__).parent.glob("epiarena-*.whl"))) as wheel:
            wheel.extractall(folder)
        sys.path.append(folder)
    return import_module("epiarena")._load_pyfunc(path)
