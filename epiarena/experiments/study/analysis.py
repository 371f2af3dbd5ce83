"""One model at one location: from its fit to the rows of a study's tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from epiarena.data.datasets import load_ages
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.experiments.config import FitPlan, Study
from epiarena.experiments.study import agreement
from epiarena.mechanistic import analysis
from epiarena.mechanistic.analysis import Epidemic, Findings, days_from_case, epidemic_of, fatality
from epiarena.mechanistic.forecaster import CompartmentModel
from epiarena.mechanistic.optimisers import optimise, scattered
from epiarena.mechanistic.paper.intervals import assess
from epiarena.mechanistic.paper.objective import CourseFit
from epiarena.mechanistic.scenarios import CAPACITIES

AS_FITTED = "as fitted"
DAYS_AHEAD = 180

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class FitCase:
    """`panel` holds one location, with any data after the study's end too."""

    label: str
    model: CompartmentModel
    plan: FitPlan
    study: Study
    panel: Panel
    seed: int
    dataset: str | None

    @property
    def history(self) -> Panel:
        history = self.panel.between(self.study.start, self.study.end)
        if self.plan.population:
            return replace(history, population=np.array([self.plan.population]))
        return history


def analyse(case: FitCase) -> Tables:
    model, history, rng = case.model, case.history, np.random.default_rng(case.seed)
    starts = model.calibration.fits(model.definition, history, case.study.targets, rng)
    assessed = assess(starts)
    fits, best = assessed.fits, assessed.fits[0]
    until = case.study.until or history.dates[-1] + pd.Timedelta(days=DAYS_AHEAD)
    days = max(best.course.day(pd.Timestamp(until)), best.objective.days)
    capacity = _capacity(case, pd.date_range(best.course.day0, periods=days + 1))
    epidemics = {AS_FITTED: epidemic_of(best, days, capacity)}
    for scenario in case.plan.scenarios:
        scenario.check(model.definition, best.course.curves)
        epidemics[scenario.name] = epidemic_of(best, days, capacity, scenario)
    expected = epidemics[AS_FITTED]
    compared = list(agreement.comparisons(best, case.panel, days))
    delays = _delays(best)
    lag = round(max(np.nan_to_num(delays["days_to_death"]), 0))
    ratios = fatality(expected, lag)

    summary: Findings = {
        "day_0": f"{best.course.day0:%Y-%m-%d}",
        "fitted_until": f"{history.dates[-1]:%Y-%m-%d}",
        "projected_until": f"{expected.dates[-1]:%Y-%m-%d}",
        **{f"curve_{name}": form for name, form in best.course.curves.items()},
        **agreement.agreement(best, compared),
        **analysis.assumptions(best),
        **analysis.reproduction(best, expected),
        **analysis.with_intervals(assessed.derived),
        **analysis.peaks(expected),
        **analysis.peak_ranges(fits, expected.dates),
        **agreement.observed_peaks(compared, case.panel),
        **analysis.toll(expected),
        **{f"fatality_{name}": values[best.objective.days] for name, values in ratios.items()},
        **({"fatality_total_final": ratios["total"][-1]} if ratios else {}),
        **_by_age(case),
        **delays,
        **analysis.overflow(expected),
        **agreement.on_dates(compared, case.study.checks, case.panel),
        **{f"parameter_{name}": value for name, value in best.parameters.items()},
    }
    outcomes = [
        (name, *pair)
        for name, own in epidemics.items()
        for pair in (analysis.toll(own) | analysis.peaks(own) | analysis.overflow(own)).items()
    ]
    return {
        "summary": pd.DataFrame(summary.items(), columns=["quantity", "value"], dtype=object),
        "parameters": pd.DataFrame(map(asdict, assessed.parameters)),
        "scenarios": pd.DataFrame(
            outcomes, columns=["scenario", "quantity", "value"], dtype=object
        ),
        "curves": pd.concat(_curves(compared, epidemics, ratios), ignore_index=True),
    }


def race(case: FitCase, number: int) -> Tables:
    """Each of the plan's optimisers, from the same random start."""
    model, rows = case.model, []
    objective = next(
        model.calibration.objectives(model.definition, case.history, case.study.targets)
    )
    if objective.noises:
        # Losses can be compared only under one noise, so all use that of the fit reported.
        rng = np.random.default_rng(case.seed)
        fits = model.calibration.fits(model.definition, case.history, case.study.targets, rng)
        objective = assess(fits).fits[0].objective
    problem = objective.searched()
    start = scattered(problem, 1, np.random.default_rng([case.seed, number]))[0]
    for chain in case.plan.optimisers:
        before = problem.evaluations
        found = optimise(problem, chain, start, np.random.default_rng([case.seed, number, 1]))
        fit = objective.fit_at(found, problem.evaluations - before)
        rows.append((chain, number, fit.loss, fit.evaluations))
    return {"optimisers": pd.DataFrame(rows, columns=["optimiser", "seed", "loss", "evaluations"])}


def _capacity(case: FitCase, dates: pd.DatetimeIndex) -> dict[str, Array]:
    """Beds by day: the study's number, or else the data's, held before and after their dates."""
    capacity, history = {}, case.history
    for role in CAPACITIES:
        if beds := getattr(case.study, role):
            capacity[role] = np.full(len(dates), beds)
        elif (name := history.with_role(role)) and not np.isnan(history[name]).all():
            reported = pd.Series(history[name][0], history.dates).dropna()
            held = reported.reindex(dates, method="ffill")
            capacity[role] = held.fillna(reported.iloc[0]).to_numpy()
    return capacity


def _delays(fit: CourseFit) -> dict[str, float]:
    first, last = days_from_case(fit, 0), days_from_case(fit, fit.objective.days)
    return {
        "days_to_recovery": last["recoveries"],
        "days_to_death": last["deaths"],
        "days_to_recovery_at_start": first["recoveries"],
        "days_to_death_at_start": first["deaths"],
    }


def _by_age(case: FitCase) -> Findings:
    if ages := case.study.ages:
        location = case.panel.locations[0]
        share = ages.share.get(location) if isinstance(ages.share, dict) else ages.share
        added = None if ages.comorbidity is None else np.array(ages.comorbidity)
        return (
            analysis.age_weighted(np.array(share), np.array(ages.fatality), added) if share else {}
        )
    table = load_ages(case.dataset, case.history.dates[-1]) if case.dataset else None
    if table is None:
        return {}
    percent = 100 * table["deaths"] / table["cases"]
    found = {f"fatality_age_{age}": value for age, value in zip(table["age"], percent, strict=True)}
    return found | analysis.age_weighted(table["cases"], percent, None)


def _curves(
    compared: Sequence[agreement.Comparison],
    epidemics: Mapping[str, Epidemic],
    ratios: Mapping[str, Array],
) -> Iterator[pd.DataFrame]:
    def rows(scenario: str, group: str, name: str, date: object, **values: object) -> pd.DataFrame:
        key = {"scenario": scenario, "group": group, "name": name, "date": date}
        return pd.DataFrame(key | values)

    for series in compared:
        columns = {key: getattr(series, key) for key in ("value", "low", "high", "observed")}
        yield rows(AS_FITTED, series.form, series.name, series.dates, **columns)
    for scenario, own in epidemics.items():
        groups: dict[str, Mapping[str, Array]] = {
            "series": {name: np.append(np.nan, values[1:]) for name, values in own.series.items()},
            "capacity": own.capacity,
            "reproduction": {"R0": own.r0, "effective R": own.r_effective},
        }
        if scenario == AS_FITTED:
            groups |= {"compartment": own.compartments, "fatality": ratios}
        for group, curves in groups.items():
            for name, values in curves.items():
                yield rows(scenario, group, name, own.dates, value=values)
