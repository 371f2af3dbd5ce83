"""One round's answers: samples, past horizons, trends and peaks, and what has to be left out."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.sums import adding_up
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import Forecast, normal_scores
from epiarena.forecasters.reporting.layer import answering
from epiarena.hubs import answers
from epiarena.hubs.config import HubForm, TaskGroup
from epiarena.hubs.derived import Derived, derived_in
from epiarena.hubs.past import Past

PATHS = 2000
"""How many the copula draws. They are read and then dropped."""
NO_NOWCAST = "a report of that date is missing, or cannot be completed"
FROM_QUANTILES = ("quantile", "median", "mean", "cdf")


@dataclass(frozen=True)
class LeftOut:
    target: str
    what: str
    reason: str


@dataclass(frozen=True, eq=False)
class Round:
    form: HubForm
    history: Panel
    task: Task
    date: dt.date

    @cached_property
    def _groups(self) -> list[TaskGroup]:
        return [group for group in self.form.config.groups if group.is_open(self.date)]

    @cached_property
    def _asked(self) -> dict[str, Derived | str]:
        origin = self.history.dates[-1]
        return dict(derived_in(self.form, self.history, self.task.targets, origin, self.date))

    @cached_property
    def derived(self) -> dict[str, Derived]:
        return {name: own for name, own in self._asked.items() if isinstance(own, Derived)}

    @cached_property
    def season_task(self) -> Task | None:
        """The series whose peaks are wanted, to the season's end, if that is past the horizon."""
        peaks = [own for own in self.derived.values() if own.is_peak]
        horizon = max((int(own.steps[-1]) for own in peaks), default=0)
        if horizon <= self.task.horizon:
            return None
        targets = [own.rule.of for own in peaks]
        return replace(self.task.at_standard_levels(), targets=targets, horizon=horizon, paths=0)

    @cached_property
    def _past(self) -> dict[str, Past]:
        return {t: Past.of(self.history, t, self.task.as_reported) for t in self.task.targets}

    def not_asked_of_models(self) -> Iterator[LeftOut]:
        """What the round lists and no model can give."""
        for group in self._groups:
            for target in group.every_target:
                asked = self._asked.get(target)
                if isinstance(asked, str):
                    yield LeftOut(target, "all", asked)
                    continue
                if asked is None and target not in self.task.targets:
                    yield LeftOut(target, "all", "it is not among this run's targets")
                    continue
                given = (asked.output_type,) if asked else (*FROM_QUANTILES, "sample")
                for kind in group.outputs:
                    if kind not in given:
                        yield LeftOut(target, kind, "no rule says how to give it")
                for horizon in group.allowed.get("horizon") or ():
                    if reason := self._obstacle(target, self.form.step(horizon)):
                        yield LeftOut(target, f"horizon {horizon}", reason)

    def _obstacle(self, target: str, step: int) -> str | None:
        if step > self.task.horizon:
            return "it lies beyond the horizon that was set"
        if derived := self.derived.get(target):
            return None if step in derived.steps else "its rule has no limits for that horizon"
        if step <= 0 and not self._past[target].errors[:, step - 1 :].any():
            return "its date is past, and no versions of the data show how reports are revised"
        return None

    def answered(self, near: Forecast, far: Forecast | None) -> Iterator[pd.DataFrame | LeftOut]:
        """`far` runs to the season's end. Either has paths only if the model made them itself."""
        rng = np.random.default_rng(self.task.seeded("revisions", len(self.history)).seed)
        samples = [own.outputs["sample"].samples for own in self._groups if "sample" in own.outputs]
        paths = {}
        if samples or self.derived:
            paths = self._paths(near, self.task, max(samples, default=0))
        sampled: set[str] = set()
        for group in self._groups:
            # Groups may part one target's locations between them.
            targets = [t for t in self.task.targets if t in group.targets and t not in sampled]
            sampled.update(targets if "sample" in group.outputs else ())
            yield from self._series(group, targets, near, paths, rng)

        season = paths
        if far is not None and self.season_task:
            season = self._paths(_joined(near, far, self.history), self.season_task)
        courses: dict[tuple[str, bool], tuple[Array, int]] = {}
        places, longest = self.history.locations, len(self.history) - 1
        for target, derived in self.derived.items():
            series = derived.rule.of
            if (key := (series, derived.is_peak)) not in courses:
                # A trend looks far enough back to bridge a gap in the reports.
                first = derived.steps[0] if derived.is_peak else derived.base_step - 8
                seen = int(np.clip(1 - first, 0, longest))
                own = (season if derived.is_peak else paths)[series]
                courses[key] = self._past[series].before(own, seen, rng), seen
            if derived.is_peak:
                values, steps = answers.peak(derived, *courses[key], self.history), None
            else:
                values = answers.trend(derived, *courses[key], self.history.population)
                steps = derived.steps
            is_made = ~np.isnan(near.values[:, near.targets.index(series), 0, 0])
            is_lost = is_made & np.isnan(values).reshape(len(places), -1).all(axis=1)
            for place in np.array(places)[is_lost].tolist():
                reason = "it has no population, or no recent report to compare with"
                if derived.is_peak:
                    cause = far.failures.get((place, series), "") if far else ""
                    reason = f"it has no forecast to the season's end. {cause}".strip(". ")
                yield LeftOut(target, f"location {place}", reason)
            values[~is_made] = np.nan
            if derived.output_type == "quantile" and target in self.form.counts:
                values = values.round()
            yield answers.answer_rows(
                places, steps, target, derived.output_type, derived.ids, values
            )

    def _paths(self, forecast: Forecast, task: Task, least: int = 0) -> dict[str, Array]:
        count = PATHS if forecast.paths is None else forecast.paths.shape[-1]
        if forecast.paths is None or count < least:
            forecast = answering(forecast, self.history, replace(task, paths=max(count, least)))
        assert forecast.paths is not None
        return dict(zip(forecast.targets, forecast.paths.swapaxes(0, 1), strict=True))

    def _series(
        self,
        group: TaskGroup,
        targets: list[str],
        near: Forecast,
        paths: dict[str, Array],
        rng: np.random.Generator,
    ) -> Iterator[pd.DataFrame | LeftOut]:
        """A group's quantiles of past horizons, and its samples of all horizons."""
        places, levels, past_steps = self.history.locations, self.task.levels, {}
        for target in targets:
            is_made = ~np.isnan(near.values[:, near.targets.index(target), 0, 0])
            kept = []
            for horizon in group.allowed.get("horizon") or ():
                if (step := self.form.step(horizon)) > 0 or self._obstacle(target, step):
                    continue
                values = self._past[target].at(np.array([step]), normal_scores(levels))
                is_lost = is_made & np.isnan(values).any(axis=(1, 2))
                # A hub wants every sample to have the same horizons.
                if is_lost.any() and ("sample" in group.outputs or is_lost[is_made].all()):
                    yield LeftOut(target, f"horizon {horizon}", NO_NOWCAST)
                    continue
                for place in np.array(places)[is_lost].tolist():
                    yield LeftOut(target, f"horizon {horizon} in {place}", NO_NOWCAST)
                values[~is_made] = np.nan
                ids = [*map(str, levels)]
                yield answers.answer_rows(places, np.array([step]), target, "quantile", ids, values)
                kept.append(step)
            past_steps[target] = sorted(kept)
        if not targets or not (rules := group.outputs.get("sample")):
            return
        count = max(rules.samples, 1)
        apart = rules.compound is None or set(self.form.strata) <= set(rules.compound)
        stacked = np.stack([paths[t] for t in targets], 1)
        if wholes := [row for t in targets for row in adding_up(self.history, t, paths[t])]:
            chosen = answers.spread_together(stacked, count, wholes[-1])
        else:
            chosen = answers.spread_evenly(stacked, count, apart)
        for target in targets:
            own = np.take_along_axis(paths[target], chosen[:, None], axis=-1)
            steps = np.array([*past_steps[target], *range(1, self.task.horizon + 1)])
            values = self._past[target].before(own, 1 - steps[0], rng)[:, steps - steps[0]]
            values[np.isnan(own).any(axis=(1, 2))] = np.nan
            ids = [*map(str, range(count))]
            yield answers.answer_rows(places, steps, target, "sample", ids, values)


def _joined(near: Forecast, far: Forecast, history: Panel) -> Forecast:
    """The season's forecast, which begins with the very quantiles that are filed."""
    values = far.values.copy()
    filed = near.completed(far.levels, history)[:, [*map(near.targets.index, far.targets)]]
    values[:, :, : filed.shape[2]] = filed
    return Forecast.after(history, far.targets, values, far.failures, far.levels, paths=far.paths)
