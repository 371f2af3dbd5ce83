"""The models that an experiment runs, by the names on its leaderboard."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import validate
from epiarena.entrants.catalogue import MODELS
from epiarena.entrants.external import is_forecast_file, rival_label
from epiarena.entrants.foundation.record import found_beside, pretraining_notes, same_weights
from epiarena.entrants.model_files import file_of, found_from, program_label
from epiarena.entrants.named import configured
from epiarena.entrants.prefixes import is_prefixed
from epiarena.entrants.time_scales import PERIODS, disease_name, for_disease
from epiarena.entrants.tuned import TUNED, is_tuned
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Entry
from epiarena.experiments.config import BacktestTable, Experiment
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.reporting.layer import changed_within, unwrapped
from epiarena.forecasters.tuning import Tuned
from epiarena.mechanistic.forecaster import CompartmentModel


@dataclass(frozen=True)
class Lineup:
    """Each mapping is keyed by the name shown on the leaderboard."""

    models: dict[str, Forecaster]
    refit_every: dict[str, int]
    rivals: dict[str, Entry]
    """Forecasts made elsewhere. They are ranked, and no model ever sees them."""
    reference: str
    notes: tuple[str, ...] = ()
    pinned: dict[str, dict[str, str]] = field(default_factory=dict)
    """By its name in the experiment, the options that hold a foundation model to its weights."""


def located(source: str, home: Path) -> str:
    """A model's name, or the path of its file: beside the experiment file if it is there."""
    if checkpoint := found_beside(source, home):
        return checkpoint
    file = file_of(source)
    return found_from(home, source) if file and (home / file).exists() else source


def label_of(model: Any) -> str:
    """The short name of a model that is given as a file or an object."""
    if not isinstance(model, str):
        return (model if isinstance(model, type) else type(unwrapped(model))).__name__
    if is_tuned(model):
        return TUNED + label_of(model.removeprefix(TUNED))
    if is_prefixed(model):  # Both libraries have an ARIMA, and so have we.
        return program_label(model) or model
    return Path(model).stem if has_suffix(model, ".toml") else model.rpartition(":")[2]


def line_up(
    experiment: Experiment,
    home: Path,
    rivals: Mapping[str, Entry] | None = None,
    objects: Mapping[str, Any] | None = None,
) -> Lineup:
    """The experiment's models and its reference.

    Model files are found from `home`. `objects` says what some of the names stand for.
    """
    reference = experiment.reference
    if is_forecast_file(reference, home):
        reference = rival_label(home / reference)
    lineup = Lineup({}, {}, dict(rivals or {}), reference)
    shared = {key: value for key, value in experiment.disease.items() if key != "name"}
    shared = shared if disease_name(experiment.disease) else experiment.disease
    used = set(PERIODS if disease_name(experiment.disease) else ())

    def build(name: str, within: tuple[str, ...] = ()) -> Forecaster:
        if name in within:
            raise EpiarenaError(f"'{name}' is a member of itself. Take it out of 'members'.")
        options = dict(experiment.options.get(name, {}))
        source = options.pop("use", (objects or {}).get(name, name))
        source = located(source, home) if isinstance(source, str) else source
        every = {"refit_every": options.pop("refit_every", experiment.backtest.refit_every)}
        lineup.refit_every[name] = validate(BacktestTable, every, f"Options of {name}").refit_every
        unlisted = experiment.options.keys() - set(experiment.models)
        built = configured(source, options, lambda member: build(member, (*within, name)), unlisted)
        if weights := same_weights(source, built):
            lineup.pinned[name] = weights
        return with_shared(built)

    def with_shared(built: Forecaster) -> Forecaster:
        if isinstance(built, Tuned):
            return built.with_each(with_shared)
        if isinstance(bare := unwrapped(built), CompartmentModel) and shared:
            own = {k: v for k, v in shared.items() if k in bare.definition.parameters}
            used.update(own)
            return changed_within(built, partial(replace, parameters=own | dict(bare.parameters)))
        return built

    for name in dict.fromkeys([*experiment.models, experiment.reference]):
        if name in lineup.rivals or is_forecast_file(name, home):
            continue
        source = experiment.options.get(name, {}).get("use", (objects or {}).get(name, name))
        is_file = file_of(name) is not None
        # A name that stands for something else is the user's own label, colons and all.
        label = label_of(name) if is_file or (isinstance(source, str) and source == name) else name
        # A user's model never takes a built-in one's name, or another's.
        taken = label in (*lineup.models, *lineup.rivals, *experiment.models)
        if label != name and (taken or label.removeprefix(TUNED) in MODELS):
            label = name
        lineup.models[label] = build(name)
        lineup.refit_every[label] = lineup.refit_every[name]
        if name == experiment.reference:
            reference = label
    for name in shared.keys() - used:
        if any(model.family == "compartment" for model in lineup.models.values()):
            raise EpiarenaError(f"[disease] sets '{name}', which no model has. Check its spelling.")
    models, notes = for_disease(lineup.models, experiment.disease)
    notes = (*notes, *pretraining_notes(models.values()))
    return replace(lineup, models=models, reference=reference, notes=notes)
