"""The running package as a wheel, for a logged model to carry.

The name epiarena is not ours on any package index, so no list of requirements may hold it.
The wheel is zipped here, as an installed package has no project for a build tool to work on.
"""

import base64
import hashlib
import re
import tomllib
import zipfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from epiarena._version import __version__

NAME = "epiarena"
PACKAGE = Path(__file__).parents[2]
# Named, so that what a user leaves in a checkout is never uploaded. A test checks the list.
DATA = (
    "py.typed",
    "data/datasets/builtin/*.csv",
    "data/datasets/builtin/*.toml",
    "entrants/spaces.toml",
    "experiments/builtin/**/*.toml",
    "experiments/builtin/programs/*.R",
    "experiments/pretraining/seirs.toml",
    "hubs/rules.toml",
    "mechanistic/models/*.toml",
    "mechanistic/solver/*.template",
    "ml/pretrained/weights.npz",
    "reports/templates/*.css",
    "reports/templates/*.html",
    "reports/templates/*.js",
)


def requirements(own: Sequence[str]) -> list[str]:
    """A model's `own`, and epiarena's dependencies on any other library."""
    return list({_library(line): line for line in (*_dependencies(), *own)}.values())


def write_wheel(folder: Path) -> Path:
    about = [f"Name: {NAME}", f"Version: {__version__}"]
    about += [f"Requires-Dist: {line}" for line in _dependencies()]
    texts = {
        "METADATA": ["Metadata-Version: 2.1", *about],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", f"{NAME} = {NAME}.cli.main:main"],
    }
    info = f"{NAME}-{__version__}.dist-info"
    files = {f"{NAME}/{name}": (PACKAGE / name).read_bytes() for name in package_files()}
    files |= {f"{info}/{name}": "\n".join([*lines, ""]).encode() for name, lines in texts.items()}
    record = [f"{name},sha256={_hash(content)},{len(content)}" for name, content in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*record, f"{info}/RECORD,,", ""]).encode()

    path = folder / f"{NAME}-{__version__}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return path


def package_files() -> list[str]:
    """Modules and their data, without caches, hidden files or editors' copies."""
    modules = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    modules = [path for path in modules if all(map(str.isidentifier, path.with_suffix("").parts))]
    data = [path.relative_to(PACKAGE) for pattern in DATA for path in PACKAGE.glob(pattern)]
    data = [path for path in data if not any(part.startswith(".") for part in path.parts)]
    return sorted(path.as_posix() for path in (*modules, *data))


def _dependencies() -> list[str]:
    """A checkout's own list may be newer than the one recorded when it was installed."""
    if (file := PACKAGE.with_name("pyproject.toml")).is_file():
        project = tomllib.loads(file.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == NAME:
            return project["dependencies"]
    return [line for line in metadata.requires(NAME) or () if "extra ==" not in line]


def _library(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower()


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
