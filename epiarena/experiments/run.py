"""`run` and `hub`: an experiment on its own data, or on a forecast hub's rounds."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.types import DateLike
from epiarena.errors import EpiarenaError
from epiarena.experiments.archiving import issue
from epiarena.experiments.config import Experiment, load_experiment
from epiarena.experiments.contest import contest_for, without_scoring_totals
from epiarena.experiments.cycle import Progress, carry_out
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.panels import prepared, read_data
from epiarena.experiments.results import Run
from epiarena.hubs.config import TEAM


def run(
    experiment: str | Path = "demo",
    *,
    out: str | Path | None = None,
    models: Sequence[str] | None = None,
    locations: Sequence[str] | None = None,
    seed: int | None = None,
    device: str | None = None,
    rank_by: str | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    incomplete: int | None = None,
    as_reported: bool | None = None,
    disease: str | None = None,
    related: Sequence[str] | None = None,
    covariates: str | Sequence[str | Path] | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Run a built-in experiment or an experiment file, as `epiarena run` does.

    `settings` are the command's other options, such as `paths=1000`.
    """
    settings |= {"models": models, "locations": locations, "seed": seed, "device": device}
    settings |= {"rank_by": rank_by, "time_limit": time_limit, "scheduler": scheduler}
    settings |= {"incomplete": incomplete, "as_reported": as_reported}
    settings |= {"disease": disease, "related": related, "covariates": covariates}
    chosen, home = load_experiment(experiment).changed(**settings), Path(experiment).parent
    reading = read_data(chosen.data, home, chosen.targets)
    chosen = chosen.changed(targets=reading.targets if chosen.targets else ())
    contest = contest_for(chosen, prepared(reading, chosen.data), home)
    contest = without_scoring_totals(contest, reading.panel)
    return carry_out(contest, out, jobs, tracking_uri, progress)


def hub(
    folder: str | Path,
    first: DateLike | None = None,
    last: DateLike | None = None,
    *,
    target: str | Sequence[str] | None = None,
    target_data: str | Path | Sequence[str | Path] = (),
    config: str | Path | None = None,
    team: str = TEAM,
    rules: str | Path | None = None,
    out: str | Path | None = None,
    archive: str | Path | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Replay a hub's rounds from `first` to `last`, as `epiarena hub` does.

    With neither date, forecast the coming round. `settings` are the command's other options, such
    as `models=["ensemble"]`.
    """
    path, start, end = Path(folder), _day(first), _day(last)
    name = "-".join(str(part) for part in (path.resolve().name, start, end) if part)
    experiment = load_experiment(config) if config else Experiment(name=name)
    if target:
        settings["targets"] = [target] if isinstance(target, str) else target
    files = [target_data] if isinstance(target_data, str | Path) else target_data
    home = Path(config).parent if config else Path()
    observations, own_rules = [Path(file) for file in files], Path(rules) if rules else None
    contest = hub_contest(
        path, experiment.changed(**settings), start, end, home, observations, team, own_rules
    )
    return issue(contest, archive, out, jobs, tracking_uri, progress, replay=bool(start or end))


def _day(given: DateLike | None) -> dt.date | None:
    if given is None:
        return None
    try:
        # Only the ISO form is taken as text, since 02/03/2025 has two meanings.
        return dt.date.fromisoformat(
            given if isinstance(given, str) else f"{pd.Timestamp(given):%Y-%m-%d}"
        )
    except (TypeError, ValueError):
        raise EpiarenaError(f"Cannot read the date {given!r}. Write it as 2025-01-31.") from None
