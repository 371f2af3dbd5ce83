"""An experiment with its data, origins and models all settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.entrants.external import read_rivals, rival_entries, rival_notes
from epiarena.errors import EpiarenaError
from epiarena.evaluation.origins import rolling_origins, sensible_horizon, spread_origins
from epiarena.experiments.config import Experiment
from epiarena.experiments.lineup import Lineup, line_up
from epiarena.experiments.plans.panels import with_every_release, without_population_note
from epiarena.experiments.plans.related import with_related
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.storage.manifest import Command


@dataclass(frozen=True, eq=False)
class Contest:
    """A backtest that is ready to run."""

    experiment: Experiment
    panel: Panel
    origins: pd.DatetimeIndex
    lineup: Lineup
    kind: Command = "run"
    """The command that asked for it."""
    unscored: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the `Manifest`."""
    scored_levels: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    unasked: frozenset[tuple[str, str]] = frozenset()
    """Locations and targets that do not go together. To have no forecast of one is no failure."""


def contest_for(
    experiment: Experiment,
    panel: Panel,
    home: Path,
    objects: Mapping[str, Any] | None = None,
    kind: Command = "run",
) -> Contest:
    """Every default filled in. Files of forecasts made elsewhere bring their own origins."""
    if not experiment.models:
        raise EpiarenaError(f"{experiment.name} has no models. List some under 'models'.")
    panel = with_related(panel, experiment.data.related, home)
    plan, calendar, ahead = experiment.backtest, panel.calendar, kind == "forecast"
    tables = read_rivals(experiment.models, home, calendar)
    filed = pd.concat([table[["origin", "date"]] for table in tables.values()]) if tables else None
    horizon = calendar.horizon if ahead else sensible_horizon(panel)
    if filed is not None and len(filed):
        horizon = max(1, int(calendar.offsets(filed["origin"], filed["date"]).max()))
    horizon = plan.horizon or horizon

    planned = plan.origins or plan.step or plan.first_origin
    if not planned and filed is not None and filed["origin"].isin(panel.dates[:-1]).any():
        origins = panel.dates[:-1].intersection(filed["origin"].unique()).sort_values()
    elif not planned and ahead:  # data too short to backtest can still be forecast
        origins = spread_origins(panel, horizon)
    else:
        origins = rolling_origins(
            panel, horizon, count=plan.origins, step=plan.step, first=plan.first_origin
        )
    if ahead:
        origins = origins.union(panel.dates[-1:])
        panel = with_every_release(panel)
    resolved = experiment.changed(horizon=horizon)
    rivals = rival_entries(tables, panel, origins, resolved.task(calendar))
    lineup = line_up(resolved, home, rivals, objects)
    panel = replace(panel, notes=(*panel.notes, *rival_notes(tables), *lineup.notes))
    if not any(map(_may_use_population, lineup.models.values())):
        panel = without_population_note(panel)
    about = {"source": str((home / file).resolve())} if (file := experiment.data.file) else {}
    return Contest(resolved, panel, origins, lineup, kind, about=about)


def _may_use_population(model: Forecaster) -> bool:
    """Compartment models do, and nothing shows that a user's own does not."""
    if isinstance(model, Combination):
        return any(map(_may_use_population, model.parts.values()))
    return model.family in ("compartment", "custom")
