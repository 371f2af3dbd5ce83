"""The targets of a round that follow from a series, such as its trend or its season's peak."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.hubs.config import HubForm, Output, TaskGroup
from epiarena.hubs.rules import Rule
from epiarena.questions.trend import category_of

OUTPUT_OF = {"trend": "pmf", "peak date": "pmf", "peak size": "quantile"}


@dataclass(frozen=True, eq=False)
class Derived:
    """Steps count from the round's origin, which is step 0."""

    rule: Rule
    output: Output
    ids: tuple[str, ...]
    """The categories, dates or levels, in order."""
    steps: Array
    """The season's; or for a trend, those of the horizons that have limits."""
    base_step: int = 0

    @property
    def output_type(self) -> str:
        return OUTPUT_OF[self.rule.question]

    @property
    def is_peak(self) -> bool:
        return self.rule.question != "trend"

    def categories(self, change: Array, population: Array) -> Array:
        """From 0 to 4, of changes by location, step and path. NaN where either is not known."""
        rule = self.rule
        limits = np.array([rule.limits[self.horizon(step)] for step in self.steps])
        people = population / rule.per if rule.per else np.ones(len(population))
        rises = np.maximum(people[:, None, None] * limits, rule.least_change)
        return category_of(change, np.concatenate([-rises[..., ::-1], rises], axis=-1))

    def horizon(self, step: int) -> int:
        return int(step - self.base_step + self.rule.base_horizon)


def derived_in(
    form: HubForm, panel: Panel, forecast: Collection[str], origin: pd.Timestamp, date: dt.date
) -> Iterator[tuple[str, Derived | str]]:
    """Each such target that the round asks for, with how to answer it or why that cannot be."""
    groups = [group for group in form.config.groups if group.is_open(date)]
    rules = [rule for rule in form.rules if rule.first_round <= date <= rule.last_round]
    for group in groups:
        for target in (name for name in group.every_target if name in form.derived):
            rule = next((rule for rule in rules if rule.target == target), None)
            if rule is None:
                yield target, "no rule says how it follows from a series; give one with --rules"
            elif rule.of not in forecast:
                yield target, f"it follows from '{rule.of}', which this run does not forecast"
            elif (output := group.outputs.get(OUTPUT_OF[rule.question])) is None:
                yield target, f"its rule gives a {OUTPUT_OF[rule.question]}, which is not asked for"
            elif rule.question == "trend":
                yield target, _trend(rule, output, form, panel)
            else:
                season = _season(rule, rules, groups)
                yield target, _peak(rule, output, season, panel.calendar, origin)


def _trend(rule: Rule, output: Output, form: HubForm, panel: Panel) -> Derived | str:
    if set(output.ids) != set(rule.categories):
        return f"its categories are not those of its rule, {', '.join(rule.categories)}"
    if rule.per and np.isnan(panel.population).all():
        return "it needs populations, in auxiliary-data/locations.csv"
    steps = np.array([form.step(horizon) for horizon in sorted(rule.limits)])
    return Derived(rule, output, rule.categories, steps, form.step(rule.base_horizon))


def _season(rule: Rule, rules: list[Rule], groups: list[TaskGroup]) -> pd.DatetimeIndex:
    """Its first and last day, if they are known."""
    if rule.season:
        return pd.DatetimeIndex(rule.season)
    dated = {own.target for own in rules if own.question == "peak date" and own.of == rule.of}
    for group in groups:
        if dated & set(group.every_target) and "pmf" in group.outputs:
            dates = _dates(group.outputs["pmf"]).dropna()
            return dates[[0, -1]] if len(dates) else dates
    return pd.DatetimeIndex([])


def _dates(output: Output) -> pd.DatetimeIndex:
    return pd.to_datetime(sorted(output.ids), format="%Y-%m-%d", errors="coerce")


def _peak(
    rule: Rule, output: Output, season: pd.DatetimeIndex, calendar: Calendar, origin: pd.Timestamp
) -> Derived | str:
    if season.empty:
        return "tasks.json lists no dates of its season; give its rule a season with --rules"
    first, last = calendar.offsets(origin, season)
    if not 0 <= last < calendar.year:
        return f"its season, {season[0]:%Y-%m-%d} to {season[1]:%Y-%m-%d}, is not the round's"
    if rule.question == "peak size":
        return Derived(rule, output, tuple(sorted(output.ids, key=float)), np.r_[first : last + 1])
    if _dates(output).hasnans:
        return "its outcomes are not dates"
    steps = np.asarray(calendar.offsets(origin, _dates(output)))
    return Derived(rule, output, tuple(sorted(output.ids)), steps)
