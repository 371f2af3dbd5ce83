"""Finding an experiment by its name or path, and checking the models that it names."""

from pathlib import Path

from epiarena.data.toml import read_toml, validate
from epiarena.entrants.catalogue import EXPERIMENTS, MODELS, experiments
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.config import Data, Experiment


def load_experiment(source: str | Path) -> Experiment:
    """A built-in experiment by name, or a user's by the path of its file."""
    path = Path(source)
    if path.suffix != ".toml":
        if str(source) not in experiments():
            remedy = suggest(str(source), experiments())
            raise EpiarenaError(f"'{source}' is no built-in experiment or .toml file. {remedy}")
        path = EXPERIMENTS / f"{source}.toml"
    experiment = validate(Experiment, {"name": path.stem} | read_toml(path), str(path))
    check_options(experiment, path)
    return experiment


def check_options(experiment: Experiment, path: Path) -> None:
    used = {*experiment.models, experiment.reference}
    for name, own in experiment.options.items():
        members = own.get("members", [])
        if not isinstance(members, list) or not all(isinstance(m, str) for m in members):
            raise EpiarenaError(
                f"{path}: 'members' of {name} is {members!r:.60}. Give a list of model names."
            )
        used.update(members)
    for name in experiment.models:
        source = str(experiment.options.get(name, {}).get("use", name))
        if source in MODELS:
            used.update(MODELS[source].options.get("members", ()), MODELS[source].reserves)
    for name in experiment.options:
        if name not in used:
            raise EpiarenaError(
                f"{path}: [options.{name}] is for a model that is not in 'models'. "
                f"{suggest(name, experiment.models)}"
            )


def experiment_for(source: str) -> tuple[Experiment, Path]:
    """As `load_experiment`, or a bare one on a file of counts and the folder for its paths."""
    path = Path(source)
    if path.suffix in ("", ".toml"):
        return load_experiment(source), path.parent
    return Experiment(name=path.stem, data=Data(file=source)), Path()
