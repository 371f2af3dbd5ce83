"""Replaying a forecast hub's rounds beside its own entrants."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data import hub as files
from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Entry
from epiarena.evaluation.submitted import laid_out
from epiarena.experiments.config import Experiment
from epiarena.experiments.contest import Contest
from epiarena.experiments.files import write_text
from epiarena.experiments.folder import Run
from epiarena.experiments.lineup import line_up
from epiarena.experiments.panels import narrowed
from epiarena.experiments.rivals import is_forecast_file
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.forecast import LEVELS

USUAL_HORIZON = 4
MODELS = ("ensemble", "pooled-arx", "boosting", "forest", "seird")


def hub_contest(
    folder: Path, experiment: Experiment, first: dt.date | None, last: dt.date | None, home: Path
) -> Contest:
    """The rounds from `first` to `last`; with neither, the round after the newest data."""
    series, filed = files.read_time_series(folder), list(files.submissions(folder))
    span = (first or dt.date.min, last or dt.date.max) if first or last else None
    teams = _read_teams([entry for entry in filed if span and span[0] <= entry[1] <= span[1]])
    # The newest round shows how the hub asks its questions, even if it is not to be replayed.
    newest = max((date for _, date, _ in filed), default=None)
    examples = teams or _read_teams([entry for entry in filed if entry[1] == newest])
    reference = _baseline(examples)
    asked = (
        pd.concat([examples[reference]] if reference else examples.values()) if examples else None
    )

    offered = list(series["target"].unique())
    forecast = [t for t in offered if asked is None or t in set(asked["target"])]
    targets = experiment.targets or tuple(forecast or offered)
    whole = files.hub_panel(folder, series[series["target"].isin([*forecast, *targets])])
    period = pd.Timedelta(days=whole.period)
    lag = (
        (pd.Timestamp(newest) - whole.dates[0] - pd.Timedelta(days=1)) % period
        + pd.Timedelta(days=1)
        if newest
        else period
    )
    rounds = _rounds(whole, [date for _, date, _ in filed], span, lag)
    origins = rounds - lag
    totals = files.totals_of_the_rest(whole)
    panel = replace(narrowed(whole, experiment.data).extended(origins[-1]), release_lag=lag.days)

    reach = (
        USUAL_HORIZON if asked is None else ((asked["date"] - asked["round"] + lag) // period).max()
    )
    horizon = experiment.backtest.horizon or int(reach)
    rivals = {}
    for name, table in teams.items():
        values = laid_out(
            table.assign(origin=table["round"] - lag), panel, origins, targets, horizon
        )
        if not np.isnan(values).all():
            rivals[name] = Entry("hub", values)
    if experiment.reference != "recent-mean" or reference not in rivals:
        reference = experiment.reference
    resolved = experiment.changed(
        targets=targets, horizon=horizon, reference=reference, models=experiment.models or MODELS
    )
    if any(map(is_forecast_file, resolved.models)):
        raise EpiarenaError("A hub's rivals come from its model-output folder. Put the file there.")
    lineup = line_up(resolved, home, rivals)
    left_out = _needing_population(lineup.models, panel, Task(targets, horizon))
    unscored = tuple(
        name for name in totals if name in panel.locations and len(panel.locations) > 1
    )
    notes = [
        f"{name} is the total of the other locations: forecast, not scored." for name in unscored
    ]
    notes += ["Our forecasts were made in hindsight; the hub's were made in real time."] * bool(
        rivals
    )
    if left_out:
        notes.append(
            f"Left out for want of populations: {', '.join(left_out)}. Add "
            "auxiliary-data/locations.csv, with the columns location and population."
        )
    models = {name: model for name, model in lineup.models.items() if name not in left_out}
    return Contest(
        resolved,
        replace(panel, notes=tuple(notes)),
        origins,
        replace(lineup, models=models),
        kind="hub",
        unscored=unscored,
        about={"hub": {"round_lag": lag.days, "first_horizon": _first_horizon(asked, lag, period)}},
    )


def _read_teams(filed: Sequence[tuple[str, dt.date, Path]]) -> dict[str, pd.DataFrame]:
    tables: dict[str, list[pd.DataFrame]] = {}
    for name, date, path in filed:
        if len(table := files.read_submission(path)):
            tables.setdefault(name, []).append(table.assign(round=pd.Timestamp(date)))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _baseline(teams: Mapping[str, object]) -> str | None:
    return min((name for name in teams if "baseline" in name.lower()), key=len, default=None)


def _rounds(
    panel: Panel, filed: Sequence[dt.date], span: tuple[dt.date, dt.date] | None, lag: pd.Timedelta
) -> pd.DatetimeIndex:
    """The rounds that teams filed for, then weekly ones up to the one that is coming."""
    week = pd.Timedelta(weeks=1)
    after = (
        pd.Timestamp(max(filed)) + week
        if filed
        else panel.dates[(len(panel) - 1) % panel.steps(7)] + lag
    )
    ready = panel.dates[-1] + lag
    if panel.versions:
        ready = max(ready, panel.versions[-1][0] + pd.Timedelta(days=1))
    coming = after + week * int(np.ceil((ready - after) / week))
    if span is None:
        return pd.DatetimeIndex([coming]).as_unit("us")
    known = pd.DatetimeIndex(sorted(set(filed))).union(pd.date_range(after, coming, freq="7D"))
    known = known[(known - lag).isin(panel.extended(coming).dates)]
    chosen = known[(known.date >= span[0]) & (known.date <= span[1])]
    if chosen.empty:
        raise EpiarenaError(
            "The hub has no round between those dates. Choose --from and --to between "
            f"{min([*known, coming]):%Y-%m-%d} and {coming:%Y-%m-%d}, the coming round."
        )
    return chosen.as_unit("us")


def _first_horizon(asked: pd.DataFrame | None, lag: pd.Timedelta, period: pd.Timedelta) -> int:
    """What the hub calls the first date after an origin."""
    if asked is not None and asked["horizon"].notna().any():
        steps = (asked["date"] - asked["round"] + lag) // period
        return int((asked["horizon"] - steps).mode()[0]) + 1
    return 0 if lag == period else 1


def _needing_population(models: Mapping[str, Forecaster], panel: Panel, task: Task) -> list[str]:
    if not np.isnan(panel.population).all():
        return []
    return [name for name, model in models.items() if model.needs(panel, task).population]


def write_submissions(run: Run) -> None:
    """Our forecasts as hubverse files, one for each model and round."""
    result, hub = run.backtest, run.manifest["hub"]
    columns = ["location", "target", "horizon", "output_type_id"]
    axes = [result.truth.locations, result.targets, range(result.horizon), LEVELS]
    grid = pd.MultiIndex.from_product(axes, names=columns).to_frame(index=False)
    ahead = pd.to_timedelta((grid["horizon"] + 1) * result.truth.period, unit="D")
    for name, entry in result.entries.items():
        if entry.family == "hub":
            continue
        # Hubverse allows one hyphen in a model's id, between the team and the model.
        model_id = "epiarena-" + re.sub(r"[^A-Za-z0-9_+]", "_", name)
        for origin, values in zip(result.origins, entry.values, strict=True):
            date = f"{origin + pd.Timedelta(days=hub['round_lag']):%Y-%m-%d}"
            table = pd.DataFrame(
                {
                    "reference_date": date,
                    "target": grid["target"],
                    "horizon": grid["horizon"] + hub["first_horizon"],
                    "target_end_date": (origin + ahead)
                    .to_numpy()
                    .astype("datetime64[D]")
                    .astype(str),
                    "location": grid["location"],
                    "output_type": "quantile",
                    "output_type_id": grid["output_type_id"],
                    "value": values.ravel(),
                }
            ).dropna()
            if len(table):
                path = run.folder / "model-output" / model_id / f"{date}-{model_id}.csv"
                write_text(
                    path, table.to_csv(index=False, lineterminator="\n", float_format="%.8g")
                )
