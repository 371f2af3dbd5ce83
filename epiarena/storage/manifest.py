"""What a run or a suite records about itself."""

import dataclasses
import datetime as dt
import platform
import shlex
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel

from epiarena._version import __version__
from epiarena.data.panel import Panel
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.forecast import STANDARD_LEVELS
from epiarena.forecasters.reporting.layer import Reporting
from epiarena.hubs.config import HubForm
from epiarena.storage.observations import PanelRecord

FORMAT_VERSION = 3
LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "numba", "lmfit"),
    *("statsmodels", "scikit-learn", "torch", "mlflow"),
)


Command: TypeAlias = Literal["run", "compare", "forecast", "hub", "fit"]


class EntryRecord(BaseModel, frozen=True):
    family: str
    seconds: float | None
    refit_every: int
    has_paths: bool = False


class Manifest(BaseModel, frozen=True, extra="allow", ser_json_inf_nan="constants"):
    """manifest.json. It holds only the fields that were set, so each sort of run has its own."""

    format_version: int
    kind: Command
    name: str
    created: str
    command: str | None = None
    seed: int
    source: str | None = None
    data_hash: str
    configuration: dict[str, Any]
    data: PanelRecord
    versions: dict[str, str]
    models: dict[str, Any] = {}
    inferred: tuple[str, ...] = ()
    forecast_models: tuple[str, ...] = ()
    """Those whose forecast past the end of the data was asked for."""
    reloadable: bool = False
    """Whether the models can be made again from the configuration."""
    hub: HubForm | None = None
    definitions: dict[str, Any] = {}
    targets: tuple[str, ...] = ()
    horizon: int = 0
    levels: tuple[float, ...] = STANDARD_LEVELS
    scored_levels: dict[str, tuple[float, ...]] = {}
    unscored: tuple[str, ...] = ()
    unsettled: dict[str, int] = {}
    origins: tuple[dt.date, ...] = ()
    paths: int = 0
    path_origins: tuple[dt.date, ...] = ()
    entries: dict[str, EntryRecord] = {}
    covariates: tuple[str, ...] = ()
    without_covariates: tuple[str, ...] = ()
    """The models that were also fitted without those series."""
    asked: bool = False
    """Whether the folder has answers to questions."""
    reused: int = 0
    complete: bool = False

    @property
    def is_study(self) -> bool:
        return self.kind == "fit"

    def plain(self) -> dict[str, Any]:
        """As it is stored, and as users and the pages' templates get it."""
        return self.model_dump(mode="json", exclude_unset=True)

    def changed(self, **changes: Any) -> "Manifest":
        return Manifest(**self.plain() | changes)


def new_manifest(kind: Command, name: str, configuration: dict[str, Any], panel: Panel) -> Manifest:
    return Manifest(
        format_version=FORMAT_VERSION,
        kind=kind,
        name=name,
        created=timestamp(),
        command=command_line(),
        seed=configuration["seed"],
        source=_source(configuration["data"]),
        data_hash=panel.fingerprint(),
        configuration=configuration,
        data=PanelRecord.of(panel),
        versions={"epiarena": __version__, "python": platform.python_version()}
        | {library: _version(library) for library in LIBRARIES},
    )


def timestamp() -> str:
    return dt.datetime.now(dt.UTC).isoformat(timespec="microseconds")


def _source(data: dict[str, Any]) -> str | None:
    """Where the data came from, if that is known: it tells a rerun from another run."""
    if data.get("file") and Path(data["file"]).exists():
        return str(Path(data["file"]).resolve())
    return data.get("dataset")


def command_line() -> str | None:
    """The command line, if that is how the run began. A tracking address may hold a password."""
    program = Path(sys.argv[0] if sys.argv else "")
    if "epiarena" not in (program.stem, program.parent.name * (program.stem == "__main__")):
        return None
    words = sys.argv[1:]
    pairs = zip(["", *words], words, strict=False)
    kept = [w for before, w in pairs if "--tracking-uri" not in (before, w.partition("=")[0])]
    return shlex.join(["epiarena", *kept])


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def settings(value: Any) -> Any:
    """A model's configuration as plain JSON values."""
    if isinstance(value, Reporting):
        return settings(value.model) | ({} if value.enabled else {"reporting": False})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [field.name for field in dataclasses.fields(value) if field.repr]
        return {"class": type(value).__name__} | {n: settings(getattr(value, n)) for n in fields}
    if isinstance(value, Forecaster):
        return {"class": type(value).__name__}
    if isinstance(value, BaseModel):
        return {"class": type(value).__name__} | value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, dict):
        return {str(key): settings(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [settings(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


class SuiteManifest(BaseModel, frozen=True):
    """suite.json. Settings, data hashes and versions are in the tasks' own manifests."""

    format_version: int
    name: str
    description: str
    created: str
    command: str | None
    reference: str
    baselines: tuple[str, ...]
    notes: tuple[str, ...] = ()
    tasks: dict[str, str] = {}
    """When each task's run was created. It is empty until the suite has first finished."""
    sources: dict[str, str] = {}
    """By task, for those that name one; and so are the routes."""
    routes: dict[str, str] = {}
    unavailable: dict[str, str] = {}
    """The tasks whose data could not be downloaded, each with the cause and the remedy."""


def new_suite_manifest(
    name: str, description: str, reference: str, baselines: Sequence[str], notes: Sequence[str]
) -> SuiteManifest:
    return SuiteManifest(
        format_version=FORMAT_VERSION,
        name=name,
        description=description,
        created=timestamp(),
        command=command_line(),
        reference=reference,
        baselines=tuple(baselines),
        notes=tuple(notes),
    )
