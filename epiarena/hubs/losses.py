"""Scores of what a hub asks beyond quantiles: ours and its teams', by the same code."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation import answer_scores
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.hubs.config import HubForm, groups_of
from epiarena.hubs.derived import Derived, derived_in
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.teams import Filed, read_answers

LOSS_COLUMNS = ["model", "round", "target", "measure", "location", "step", "loss"]
SCORE_COLUMNS = ["target", "measure", "model", "n", "score", "reference", "relative", "made"]
RPS, LOG_WIS, ENERGY, VARIOGRAM = "RPS", "log WIS", "energy", "variogram"
COVER = "90% cover of totals"
PMF_TOLERANCE = 0.01

Losses = Iterator[tuple[str, Array, Array | None]]
"""A measure, its values by location and step, and those steps if it has any."""


def hub_losses(result: Backtest, form: HubForm, filed: Sequence[Filed]) -> pd.DataFrame:
    """A row for each forecast that can be scored. Teams' files are read one at a time."""
    ours = result.hub_tables["answers"]
    parts: list[pd.DataFrame] = []
    dates = Rounds.of(form, result.truth.calendar).after(result.origins).date
    for origin, date in zip(result.origins, dates, strict=True):
        if not (form.derived or any("sample" in own.outputs for own in form.config.groups)):
            break
        asked = derived_in(form, result.truth, result.targets, origin, date)
        derived = {target: own for target, own in asked if isinstance(own, Derived)}
        files = {name: path for name, day, path in filed if day == date}
        for model, answers in _everyone(
            result, form, ours[ours["origin"] == origin], files, origin
        ):
            parts += _round_losses(result, form, derived, answers, origin, date, model)
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=LOSS_COLUMNS)


def _everyone(
    result: Backtest,
    form: HubForm,
    ours: pd.DataFrame,
    files: Mapping[str, Path],
    origin: pd.Timestamp,
) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, rows in ours.groupby("model", observed=True):
        yield str(name), rows.astype({"location": str, "output_type_id": str})
    for name, path in files.items():
        if (rows := read_answers(path, form, result.truth.calendar, origin)) is not None:
            yield name, rows


def _round_losses(
    result: Backtest,
    form: HubForm,
    derived: Mapping[str, Derived],
    answers: pd.DataFrame,
    origin: pd.Timestamp,
    date: dt.date,
    model: str,
) -> Iterator[pd.DataFrame]:
    locations = np.array(result.truth.locations, dtype=object)
    for (target, kind), rows in answers.groupby(["target", "output_type"], observed=True):
        if (own := derived.get(target)) and kind == own.output_type:
            found = (_peak if own.is_peak else _trend)(result, origin, own, rows)
        elif target in result.targets and kind == "sample":
            found = _samples(result, origin, target, _steps(form, target, result.horizon), rows)
        else:
            continue
        for measure, losses, steps in found:
            row, step = np.nonzero(~np.isnan(losses))
            if len(row):
                cells = (
                    locations[row],
                    np.nan if steps is None else steps[step],
                    losses[row, step],
                )
                columns = (model, str(date), target, measure, *cells)
                yield pd.DataFrame(dict(zip(LOSS_COLUMNS, columns, strict=True)))


def _steps(form: HubForm, target: str, horizon: int) -> Array:
    """Those after the origin that the hub asks for."""
    groups = groups_of(form.config.groups, target)
    asked = {form.step(own) for group in groups for own in group.allowed.get("horizon") or ()}
    return np.array([step for step in range(1, horizon + 1) if step in asked or not asked])


def _final(result: Backtest, origin: pd.Timestamp, series: str, steps: Array) -> Array:
    """By location and step. NaN where a value is not known, not settled or not to be scored."""
    truth = result.truth
    positions = truth.positions(origin)[0] + steps
    inside = (positions >= 0) & (positions < len(truth) - result.unsettled.get(series, 0))
    values = truth.without_incomplete().counts(series)[:, np.where(inside, positions, 0)]
    return np.where(inside & ~np.isin(truth.locations, result.unscored)[:, None], values, np.nan)


def _laid_out(result: Backtest, rows: pd.DataFrame, steps: Array | None, ids: Array) -> Array:
    """By location, step and the position in `ids`. What is given twice does not count."""
    places = pd.Index(result.truth.locations).get_indexer(rows["location"])
    at = 0 * places if steps is None else pd.Index(steps.astype(float)).get_indexer(rows["step"])
    kept = (places >= 0) & (at >= 0) & (ids >= 0)
    shape = (
        len(result.truth.locations),
        1 if steps is None else len(steps),
        ids.max(initial=0) + 1,
    )
    values, counts, cells = (
        np.full(shape, np.nan),
        np.zeros(shape),
        (places[kept], at[kept], ids[kept]),
    )
    values[cells] = rows["value"].to_numpy()[kept]
    np.add.at(counts, cells, 1)
    return np.where((counts == 1) & (values >= 0) & np.isfinite(values), values, np.nan)


def _given(result: Backtest, derived: Derived, rows: pd.DataFrame) -> Array:
    """NaN for a forecast that lacks an id, whose chances miss 1, or whose quantiles fall."""
    given, wanted = rows["output_type_id"], pd.Index(derived.ids)
    if derived.output_type == "quantile":
        given, wanted = (
            pd.to_numeric(given, errors="coerce").round(6),
            wanted.astype(float).round(6),
        )
    steps = None if derived.is_peak else derived.steps
    values = _laid_out(result, rows, steps, wanted.get_indexer(given))
    lacking = ((0, 0), (0, 0), (0, len(wanted) - values.shape[-1]))
    values = np.pad(values, lacking, constant_values=np.nan)
    is_sound = np.abs(values.sum(axis=-1) - 1) <= PMF_TOLERANCE
    if derived.output_type == "quantile":
        is_sound = (np.diff(values) >= 0).all(axis=-1)
    return np.where(is_sound[..., None], values, np.nan)


def _ranked_probability(chances: Array, happened: Array) -> Array:
    rows = chances.reshape(-1, chances.shape[-1])
    return answer_scores.losses("category", rows, happened.ravel()).reshape(happened.shape)


def _trend(result: Backtest, origin: pd.Timestamp, derived: Derived, rows: pd.DataFrame) -> Losses:
    final = _final(result, origin, derived.rule.of, np.append(derived.steps, derived.base_step))
    change = (final[:, :-1] - final[:, -1:])[..., None]
    happened = derived.categories(change, result.truth.population)[..., 0]
    losses = _ranked_probability(_given(result, derived, rows), happened)
    yield RPS, losses / (len(derived.ids) - 1), derived.steps


def _peak(result: Backtest, origin: pd.Timestamp, derived: Derived, rows: pd.DataFrame) -> Losses:
    """Only once the season is over. A date that is one of two equal peaks is not scored."""
    steps = np.arange(derived.steps[0], derived.steps[-1] + 1)
    season, given = _final(result, origin, derived.rule.of, steps), _given(result, derived, rows)
    highest = np.where(np.isnan(season[:, -1]), np.nan, np.fmax.reduce(season, axis=1))[:, None]
    if derived.output_type == "quantile":
        levels = np.array(derived.ids, dtype=float)
        yield LOG_WIS, metrics.wis(np.log1p(highest), np.log1p(given), levels), None
        return
    is_peak = season == highest
    listed = derived.steps.searchsorted(steps[is_peak.argmax(axis=1)])
    happened = np.where(is_peak.sum(axis=1) == 1, listed, np.nan)
    yield RPS, _ranked_probability(given, happened[:, None]), None


def _samples(
    result: Backtest, origin: pd.Timestamp, target: str, steps: Array, rows: pd.DataFrame
) -> Losses:
    """A location's samples count if each has every horizon, and every horizon has passed."""
    rows = rows[rows["step"].isin(steps)]
    numbers = pd.Series(pd.factorize(rows["output_type_id"])[0], rows.index)
    ids = numbers.groupby(rows["location"]).rank(method="dense").to_numpy(int) - 1
    # Independent draws have an id for each horizon, and are no paths.
    paths, final = _laid_out(result, rows, steps, ids), _final(result, origin, target, steps)
    losses = np.full((3, len(paths), 1), np.nan)
    counts = np.sum(~np.isnan(paths).all(axis=1), axis=-1)
    for count in np.unique(counts[counts > 0]):
        own = (counts == count) & ~np.isnan(paths[..., :count].sum(axis=(1, 2)) + final.sum(axis=1))
        drawn, seen = paths[own, :, :count], final[own]
        logs = (np.log1p(seen), np.log1p(drawn))
        cover = metrics.total_covered_by_paths(seen, drawn)
        losses[:, own, 0] = metrics.energy(*logs), metrics.variogram(*logs), cover
    yield from zip((ENERGY, VARIOGRAM, COVER), losses, [None] * 3, strict=True)


def hub_scores(result: Backtest, reference: str) -> pd.DataFrame:
    """Each model's mean loss, and its ratio to a reference's on the forecasts that both made."""
    losses, rows = result.hub_tables.get("losses", pd.DataFrame(columns=LOSS_COLUMNS)), []
    for (target, measure), own in losses.groupby(["target", "measure"]):
        table = own.pivot(index=["round", "location", "step"], columns="model", values="loss")
        against = _reference(table.count(), reference, result)
        for model in table:
            both = table[model].notna() & table[against].notna()
            totals = table.loc[both, model].sum(), table.loc[both, against].sum()
            relative = np.nan if measure == COVER else float(metrics.ratio(*map(np.array, totals)))
            scored = (table[model].count(), table[model].mean())
            made = both.sum() / table[against].count()
            rows.append((target, measure, model, *scored, against, relative, made))
    order = ["target", "measure", "relative"]
    return pd.DataFrame(rows, columns=SCORE_COLUMNS).sort_values(order, ignore_index=True)


def _reference(counts: pd.Series, reference: str, result: Backtest) -> str:
    """The run's, if it gave this output. Else the hub's ensemble, or the most complete team."""
    if reference in counts:
        return reference
    hub = reference.rpartition("-")[0]

    def standing(name: str) -> tuple[bool, bool, int]:
        is_team = name not in result.entries or result.entries[name].family == "hub"
        return name.lower() == f"{hub}-ensemble".lower(), is_team, counts[name]

    return max(counts.index, key=standing)
