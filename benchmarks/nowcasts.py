"""What each part of the nowcast gives: none of it, the target's own versions, and a second signal.

The hubs' folders must be in EPIARENA_DATA. Nothing is timed.
"""

import datetime as dt
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import epiarena as ea
from epiarena.experiments.config import Experiment
from epiarena.experiments.covariates import with_files
from epiarena.experiments.hub import hub_contest
from epiarena.forecasters.reporting import signals
from epiarena.forecasters.reporting.layer import reported
from epiarena.forecasters.reporting.nowcast import nowcast
from epiarena.forecasters.reporting.second_signal import informed_nowcast

FLU_VISITS = "flusight-2024/auxiliary-data/visits-as-later-revised.csv"
HUBS = {
    "COVID-19 2025-26": ("covid-hub-2025", "2025-11-22", "2026-06-30", "wk inc covid hosp"),
    "flu 2024-25": ("flusight", "2024-11-23", "2025-05-31", "wk inc flu hosp"),
    "Europe, deaths": ("euro-covid", "2021-03-13", "2022-03-12", "wk inc death"),
}
# What completes the target, and what completes the other series.
PARTS = {
    "none": (lambda *_: None, lambda *_: None),
    "versions": (lambda history, name, _: nowcast(history, name), nowcast),
    "and second signal": (informed_nowcast, nowcast),
}


def _contest(folder: str, first: str, last: str):
    hub, plain = Path(os.environ["EPIARENA_DATA"]) / folder, Experiment(name=folder)
    dates = dt.date.fromisoformat(first), dt.date.fromisoformat(last)
    return hub_contest(hub, plain.changed(models=["naive"]), *dates, Path())


def _relative_wis(values, reference, observed, scale=np.asarray) -> float:
    observed = np.where(np.isnan(values + reference)[..., 0], np.nan, observed)
    errors = [scale(observed)[..., None] - scale(own) for own in (values, reference)]
    ours, theirs = (np.nansum(own * (ea.LEVELS - (own < 0))) for own in errors)
    return ours / theirs


def nowcasts(repeats: int) -> Iterator[list[str]]:
    """The newest date's bias and mean error in logs; WIS and log WIS over the hub's baseline's."""
    model = reported(ea.model("pretrained", tune=False))
    for name, (folder, first, last, target) in HUBS.items():
        contest = _contest(folder, first, last)
        files = [FLU_VISITS] if name == "flu 2024-25" else None
        panel = with_files(contest.panel, files, Path(os.environ["EPIARENA_DATA"]))
        task, lineup = contest.experiment.task(panel.calendar), contest.lineup
        reference = lineup.rivals[lineup.reference].values[:, :, task.targets.index(target)]
        task = replace(task, targets=(target,))
        histories = [panel.until(origin) for origin in contest.origins]
        truth = np.pad(panel.counts(target), ((0, 0), (0, task.horizon)), constant_values=np.nan)
        truth[np.isin(panel.locations, contest.unscored)] = np.nan
        later = np.array([truth[:, len(own) - 1 :][:, : task.horizon + 1] for own in histories])
        given = np.array([own.counts(target)[:, -1] for own in histories])
        for part, (complete, others) in PARTS.items():
            with patch.multiple(signals, informed_nowcast=complete, nowcast=others):
                used = [signals.Signal(own, target, is_target=True).cases for own in histories]
                values = [model.fit(own, task).predict().values[:, 0] for own in histories]
            newest = np.array([own[:, -1] for own in used])
            known = ~np.isnan(given + newest + later[..., 0])
            newest, final = newest[known], later[..., 0][known]
            scored = np.array(values), reference, later[..., 1:]
            yield [
                name,
                part,
                f"{newest.sum() / final.sum() - 1:+.1%}",
                f"{np.abs(np.log1p(newest) - np.log1p(final)).mean():.3f}",
                f"{_relative_wis(*scored):.3f}",
                f"{_relative_wis(*scored, np.log1p):.3f}",
            ]
