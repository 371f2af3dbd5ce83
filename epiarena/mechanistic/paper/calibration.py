"""The paper calibration: one set of parameters and rate curves for the whole history."""

import datetime as dt
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError, check_among
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import Forecast
from epiarena.mechanistic.definition import CONSTANT, Definition, Recipe
from epiarena.mechanistic.observation import informative, measured_by, target_series
from epiarena.mechanistic.optimisers import links, optimise, starting_points
from epiarena.mechanistic.paper.course import Course, Seeding, can_wait, is_seeded
from epiarena.mechanistic.paper.intervals import Prediction
from epiarena.mechanistic.paper.objective import (
    CourseFit,
    NegativeBinomial,
    Noise,
    Objective,
    best_supported_first,
    maximised,
    normal_for,
)
from epiarena.mechanistic.paper.settings import PAPER
from epiarena.mechanistic.paths import with_paths


class WholeHistory(Recipe):
    """Whatever is not set here comes from the model file's [fit] table."""

    day0: dt.date | None = None
    """By default the eve of the data for a likelihood, and otherwise the date of the 50th case."""

    def least_history(self, history: Panel) -> int:
        return max(8, history.calendar.steps(21))

    def recipe(self, definition: Definition) -> Recipe:
        own = self.model_dump(exclude_unset=True, exclude={"day0"})
        recipe = definition.fit.model_copy(update=own)
        links(recipe.optimiser)
        if recipe.loss == "negative-binomial":
            # Asked for outright, it sets aside the totals and weights of the model's own recipe.
            plain = {"on": "new", "series": dict.fromkeys(recipe.series, 1.0)}
            recipe = recipe.model_copy(update=plain | own)
            if not recipe.is_likelihood:
                raise EpiarenaError(
                    "The negative binomial is for new counts, each with the same weight. "
                    "Remove on = 'totals' and the weights, or choose least-squares."
                )
        lacks = f"{definition.name} has no"
        for name in recipe.series:
            check_among(name, definition.series, f"{lacks} series")
        for name, form in recipe.curves.items():
            check_among(name, definition.curves, f"{lacks} curve")
            forms = [*definition.curves[name], CONSTANT]
            check_among(form, forms, f"{lacks} form of {name} called")
        return recipe

    def objectives(
        self, definition: Definition, history: Panel, targets: Sequence[str]
    ) -> Iterator[Objective]:
        """What there is to minimise, for each choice of curves, start and noise."""
        recipe = self.recipe(definition)
        columns = _series_to_fit(definition, recipe, history, targets)
        day0 = self._day0(history, columns, recipe)
        rival = [CONSTANT] * recipe.is_likelihood
        forms = {
            name: [recipe.curves[name]]
            if name in recipe.curves
            else [*dict.fromkeys([*own, *rival])]
            for name, own in definition.curves.items()
        }
        if np.prod([float(len(choices)) for choices in forms.values()]) > PAPER.most_curve_choices:
            raise CannotForecast(
                f"{definition.name} has over {PAPER.most_curve_choices} combinations of curves. "
                "Choose some under [fit.curves]."
            )
        scaled = {n: column for n, column in columns.items() if not history.is_count(n)}
        seedings = self._seedings(definition, recipe, history, columns, day0)
        sizes = []
        for choice, seeding in itertools.product(itertools.product(*forms.values()), seedings):
            curves = dict(zip(forms, choice, strict=True))
            course = Course(definition, curves, history, day0, scaled, seeding)
            objective = Objective(course, columns, recipe)
            sizes.append(objective.free.sum() if objective.count else len(course.start))
            if objective.count <= sizes[-1]:
                continue
            if recipe.is_likelihood:
                yield from map(objective.with_noises, _noises(objective, recipe))
            else:
                yield objective
        if objective.count <= min(sizes):
            raise CannotForecast(
                f"There are {objective.count} values after day 0 to fit {min(sizes)} parameters. "
                "Give more data, or fix some parameters."
            )

    def fits(
        self,
        definition: Definition,
        history: Panel,
        targets: Sequence[str],
        rng: Generator,
        precision: float = 1e-6,
    ) -> list[CourseFit]:
        """The fits found for each of the `objectives`, the best first."""
        recipe, fits = self.recipe(definition), []
        for objective in self.objectives(definition, history, targets):
            found = sorted(_searched(objective, recipe, rng, precision), key=lambda fit: fit.loss)
            fits += [maximised(found[0])] if objective.noises else found
        fits.sort(key=lambda fit: fit.loss)
        if recipe.is_likelihood and fits[0].is_defined:
            fits = best_supported_first(fits)
        if not fits[0].is_defined:
            raise CannotForecast(
                f"{definition.name} gives undefined values wherever it was tried. "
                "Check its rates for a division by zero or the log of a negative number."
            )
        return fits

    def estimate(self, definition: Definition, history: Panel, task: Task) -> CourseFit:
        rng = np.random.default_rng(task.seed)
        return self.fits(definition, history, task.targets, rng, precision=1e-4)[0]

    def project(
        self, definition: Definition, history: Panel, task: Task, fit: CourseFit
    ) -> Mapping[str, Array] | Forecast:
        course, predictions = fit.course, {}
        known = len(course.dates(course.end_of(history.dates[-1])))
        days = course.end_of(history.future_dates(task.horizon)[-1])
        recent = slice(max(0, known - max(4, history.calendar.steps(PAPER.recent_days))), known)
        for target in task.targets:
            column = target_series(definition, history, target)
            curves = course.reported(fit.nudged(days), column)
            observed = course.aligned(history.counts(target), history, curves.shape[1])
            if target not in fit.objective.columns:
                curves *= _reporting_ratio(observed[recent], curves[0, recent])
            last = slice(max(0, known - max(history.calendar.stride, 2)), known)
            if (observed[last] == 0).all():
                # The curve may not fall as fast as an outbreak that has ended.
                curves /= max(1.0, 2 * curves[0, last].sum(), curves[0, known:].max())
            counted = history.is_count(target)
            predictions[target] = Prediction(fit, curves, observed, recent, counted)
        quantiles = {target: own.quantiles()[known:] for target, own in predictions.items()}
        if not task.paths:
            return quantiles
        errors = [own.errors(history, task, target) for target, own in predictions.items()]
        return with_paths(history, task, list(quantiles.values()), errors)

    def _seedings(
        self,
        definition: Definition,
        recipe: Recipe,
        history: Panel,
        columns: Mapping[str, str],
        day0: pd.Timestamp,
    ) -> list[Seeding]:
        if not recipe.is_likelihood or is_seeded(definition):
            return ["day 0"]
        if self.day0 is not None:
            return ["by day 0"]
        # A report on the first date shows that somebody was infected by then.
        first = history.positions(day0) + 1
        begun = any(history.is_count(name) and history[name][0, first] >= 1 for name in columns)
        if can_wait(definition, float(history.population[0])):
            return ["by day 0" if begun else "day 0", "any day"]
        return ["by day 0", "later"] if begun else ["day 0"]

    def _day0(self, history: Panel, columns: Mapping[str, str], recipe: Recipe) -> pd.Timestamp:
        if self.day0 is not None:
            day0 = pd.Timestamp(self.day0)
            if not 0 < (history.dates[-1] - day0).days <= len(history) * history.period + 3650:
                raise CannotForecast(
                    f"Day 0 is {self.day0}. Put it before {history.dates[-1]:%Y-%m-%d}, "
                    "and at most ten years before the data begin."
                )
            return history.calendar.shift(history.dates[0], history.positions(day0))[0]
        if recipe.is_likelihood:
            # The zeros before the first report say that the epidemic was small, so some are kept.
            reported = np.any([history.counts(name)[0] > 0 for name in columns], axis=0)
            first = max(reported.argmax() - history.calendar.steps(PAPER.quiet_days), 0)
            return history.calendar.shift(history.dates[0], first - 1)[0]
        name = history.with_role("cases") or next(iter(columns))
        cases = np.clip(PAPER.first_share * history.population[0], 1, PAPER.first_cases)
        values = history.total(name) if history.kind(name) == "new" else history[name]
        enough = values[0] >= (1 if history.role(name) == "deaths" else cases)
        if not history.is_count(name):
            enough = values[0] > 0
        return history.dates[min(enough.argmax(), max(0, len(history) - 8))]


def _searched(
    objective: Objective, recipe: Recipe, rng: Generator, precision: float
) -> Iterator[CourseFit]:
    """A fit from each start."""
    # A likelihood is maximised afterwards, so its search need only find the right valley.
    problem = replace(
        objective.searched(), precision=PAPER.rough if objective.noises else precision
    )
    if not len(problem.start):
        yield objective.fit_at(problem.start, 0)
        return
    usual = max(len(problem.start), 3) if objective.noises else 2
    for start in starting_points(problem, recipe.starts or usual, rng):
        before = problem.evaluations
        found = optimise(problem, recipe.optimiser, start, rng)
        yield objective.fit_at(found, problem.evaluations - before)


def _noises(objective: Objective, recipe: Recipe) -> list[list[Noise]]:
    """The choices of noise for the terms. A level is no sum of chance events, so it has two."""
    history, terms = objective.course.history, objective.terms
    counted = [history.is_count(term.name) for term in terms]
    levels = [history.kind(term.name) == "level" for term in terms]
    choices = [[count and recipe.loss != "least-squares" for count in counted]]
    if recipe.loss is None and any(map(min, counted, levels)):
        choices.append([count and not level for count, level in zip(counted, levels, strict=True)])
    return [
        [
            NegativeBinomial() if binomial else normal_for(term.observed, count)
            for term, count, binomial in zip(terms, counted, choice, strict=True)
        ]
        for choice in choices
    ]


def _has_faded(history: Panel, name: str) -> bool:
    """Whether a series dwindled to its final zeros, rather than ceasing to be reported."""
    values = history.counts(name)[0]
    reports = values[values > 0]
    if not len(reports):
        return False
    few = PAPER.faded_count * history.is_count(name)
    return bool(reports[-1] <= max(PAPER.faded_share * reports.max(), few))


def _series_to_fit(
    definition: Definition, recipe: Recipe, history: Panel, targets: Sequence[str]
) -> dict[str, str]:
    """The recipe's series. If one is absent or no longer reported, all the others that remain."""
    measured = {n: own for n in history.series if (own := measured_by(definition, history, n))}
    subjects = [name for name in history.series if history.kind(name) != "covariate"]
    if not targets and not measured and len(subjects) == 1:
        targets = subjects
    remaining = informative(definition, history, targets)
    for name in targets:
        # A role that was given outranks a column's name.
        if (role := history.role(name)) != name and {role, name} <= set(definition.series):
            remaining[name] = role
    for name, own in measured.items():
        ended = recipe.is_likelihood and _has_faded(history, name)
        if own not in remaining.values() and ended:
            remaining[name] = own
    remaining = remaining or {n: own for n, own in measured.items() if (history[n] > 0).any()}
    wanted = {
        name: column
        for name in history.series
        if (column := remaining.get(name) or measured_by(definition, history, name))
        and column in recipe.series
        and not np.isnan(history.counts(name)).all()
    }
    if recipe.series and set(recipe.series) <= set(remaining.values()):
        return wanted
    if not (columns := wanted | remaining):
        raise CannotForecast(
            f"No series with a report above zero is one that {definition.name} has "
            f"({', '.join(definition.series)}). Say which is, with --series SERIES=COLUMN."
        )
    return columns


def _reporting_ratio(observed: Array, expected: Array) -> float:
    """A series that was not fitted has no scale of its own, so it takes that of recent reports."""
    seen = ~np.isnan(observed)
    return float(min((observed[seen].sum() + 1e-9) / (expected[seen].sum() + 1e-9), 1e4))
