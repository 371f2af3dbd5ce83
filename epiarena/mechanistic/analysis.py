"""What a whole-history fit says about the epidemic: day by day, and as named quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.mechanistic.paper.intervals import IntervalEstimate
from epiarena.mechanistic.paper.objective import CourseFit, NegativeBinomial, inflation
from epiarena.mechanistic.scenarios import CAPACITIES, Scenario
from epiarena.mechanistic.solver.reproduction import linearise, susceptibility
from epiarena.mechanistic.solver.system import TRANSMISSION, System

COHORT_DAYS = 1500
Findings: TypeAlias = dict[str, float | str]
PEAKING = ("active", "cases", "deaths", "admissions", "beds", "icu")
RARE_DEATHS = 1.0


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Every array has a value for day 0 and for each day after it."""

    dates: pd.DatetimeIndex
    compartments: dict[str, Array]
    series: dict[str, Array]
    """Flows a day and levels, by the model's names for them."""
    totals: dict[str, Array]
    capacity: dict[str, Array]
    """For `beds` and `icu`, where it is known."""
    r0: Array
    r_effective: Array


def epidemic_of(
    fit: CourseFit, days: int, capacity: Mapping[str, Array], scenario: Scenario | None = None
) -> Epidemic:
    """`capacity` gives beds by day, for a model that has no limit of its own."""
    course, system = fit.course, fit.course.system
    initial, parameters = course.inputs(fit.variables[None])
    by_day = np.repeat(parameters, days + 1, axis=0)
    # A change holds for the whole of its date, which begins at the end of the day before.
    first = course.day(pd.Timestamp(scenario.start)) if scenario else 0
    if scenario:
        by_day = scenario.applied(system, by_day, first)
    daily = system.solve(initial, by_day[None, 1:], days)[0]
    named = {name: daily[:, at] for name, at in system.columns.items()}

    times = np.arange(days + 1.0)
    linear = linearise(system, by_day, times)
    share = susceptibility(system, linear, daily[:, : system.size], by_day, times)
    series = {name: named[name] for name in course.definition.series if name not in CAPACITIES}
    limits = {}
    for name in CAPACITIES:
        unknown = np.full(days + 1, np.inf)
        own = named.get(name, unknown)
        beds = np.where(own < course.population, own, capacity.get(name, unknown))
        beds = scenario.capacity(name, beds, first) if scenario else beds
        if (need := name.removesuffix("_capacity")) in series and np.isfinite(beds).any():
            limits[need] = beds
    return Epidemic(
        dates=pd.date_range(course.day0, periods=days + 1, unit="us"),
        compartments={name: named[name] for name in course.definition.compartments},
        series=series,
        totals={
            name: _opening(fit, name) + values.cumsum()
            for name, values in series.items()
            if course.definition.series[name].flows
        },
        capacity=limits,
        r0=linear.r0,
        r_effective=linear.r0 * share,
    )


def _opening(fit: CourseFit, column: str) -> float:
    fitted = {measured: name for name, measured in fit.objective.columns.items()}
    name = fitted.get(column) or fit.course.history.with_role(column)
    return fit.course.opening(name) if name and fit.course.history.is_count(name) else 0.0


def days_from_case(fit: CourseFit, day: int) -> dict[str, float]:
    """Mean days from being counted as a case to each outcome, for someone infected on `day`."""
    system = fit.course.system
    parameters = fit.course.inputs(fit.variables[None])[1]
    entries = linearise(system, parameters[0], day).new_infections.sum(axis=1)
    state = system.disease_free(parameters)
    # Where nobody is being infected any more, a new case would still enter the first stage.
    entries = entries if entries.sum() > 0 else np.eye(len(entries))[0]
    state[:, system.infected] = entries / entries.sum()
    parameters[:, TRANSMISSION] = 0.0
    daily = system.solve(state, parameters, COHORT_DAYS, float(day))[0, 1:]

    def mean_day(name: str) -> float:
        flow = daily[:, system.columns[name]] if name in system.columns else np.zeros(1)
        return np.average(np.arange(len(flow)) + 0.5, weights=flow) if flow.sum() > 0 else np.nan

    counted = np.nan_to_num(mean_day("cases"))
    return {name: float(mean_day(name) - counted) for name in ("recoveries", "deaths")}


def fatality(epidemic: Epidemic, lag: int) -> dict[str, Array]:
    """Deaths per 100 cases: of the day, in total, and in total against the cases `lag` days ago."""
    if not {"cases", "deaths"} <= set(epidemic.totals):
        return {}
    cases, deaths = epidemic.totals["cases"], epidemic.totals["deaths"]

    def percent(part: Array, whole: Array) -> Array:
        # Below one case, a ratio is a property of the equations and not of any epidemic.
        return np.divide(100 * part, whole, out=np.full(len(part), np.nan), where=whole >= 1)

    return {
        "daily": percent(epidemic.series["deaths"], epidemic.series["cases"]),
        "total": percent(deaths, cases),
        "lag_corrected": percent(deaths, np.concatenate([np.zeros(lag), cases])[: len(cases)]),
    }


def assumptions(fit: CourseFit) -> Findings:
    """How it was fitted, and what the data had no say in."""
    objective = fit.objective
    found: Findings = {
        "fitted_as": ", ".join(objective.columns.values()),
        "fitted_by": objective.loss_name,
        "intervals": "profile likelihood" if objective.noises else "first order",
    }
    if objective.noises:
        found["errors_per_run"] = inflation(fit)
    for term, noise in zip(objective.terms, objective.noises, strict=False):
        if isinstance(noise, NegativeBinomial):
            found[f"dispersion_{term.column}"] = noise.dispersion
    model = fit.course.definition.with_curves(fit.course.curves)
    used = model.mentioned(*(flow.rate for flow in model.flows)) - set(fit.course.names)
    if given := [f"{n} = {spec.value:g}" for n, spec in model.parameters.items() if n in used]:
        found["parameters_given"] = ", ".join(given)
    if idle := list(compress(fit.course.names, ~objective.free)):
        found["parameters_assumed"] = ", ".join(idle)
    return found


def with_intervals(estimates: Sequence[IntervalEstimate]) -> Findings:
    found: Findings = {}
    for one in estimates:
        name = one.parameter
        found |= {name: one.value, f"{name}_low": one.low, f"{name}_high": one.high}
    return found


def equilibria(system: System, parameters: Array) -> str:
    """How many disease-free equilibria have susceptibles: "one", "none" or "several".

    States that differ only in how many people are left immune by infection count as one.
    """
    rows = parameters[None]
    reached = system.equilibrium(rows)
    if np.isnan(reached).any():
        return "none"
    healthy = ~np.isin(np.arange(system.size), system.infected)
    other = system.uninfected_start(rows)
    people, vectors = healthy & system.people, healthy & ~system.people
    other[:, people] = 0.7 * other[:, people] + 0.3 * parameters[-2] / people.sum()
    other[:, vectors] = 2 * other[:, vectors] + 1
    if people.sum() > 1:  # an even split would be left as it was
        other[:, people] += np.linspace(-0.1, 0.1, people.sum()) * parameters[-2] / people.sum()
    apart = np.abs(system.equilibrium(rows, other) - reached)[:, system.susceptible]
    return "several" if (apart > 1e-4 * parameters[-2]).any() else "one"


def reproduction(fit: CourseFit, epidemic: Epidemic) -> Findings:
    """R0 on day 0 by route, and how it stood by the last date fitted."""
    system, last = fit.course.system, fit.objective.days
    parameters = fit.course.inputs(fit.variables[None])[1][0]
    at_start, at_end = (linearise(system, parameters, day) for day in (0, last))
    r0 = float(epidemic.r0[0])
    found: Findings = {"r0_start": r0}
    for position, part in zip(system.infected, at_start.r0_by_route(), strict=True):
        if part > 0:
            found[f"r0_from_{system.definition.compartments[position]}"] = part
    return found | {
        "r0_class": "normal" if r0 <= 1 else "epidemic" if r0 <= 1.5 else "pandemic",
        "r0_highest": epidemic.r0[: last + 1].max(),
        "r0_mean": epidemic.r0[: last + 1].mean(),
        "r0_end": epidemic.r0[last],
        "r_effective_end": epidemic.r_effective[last],
        "r_effective_start": epidemic.r_effective[0],
        "disease_free_states": equilibria(system, parameters),
        "disease_free_start": "stable" if at_start.growth_rate() < 0 else "unstable",
        "disease_free_end": "stable" if at_end.growth_rate() < 0 else "unstable",
    }


def peaks(epidemic: Epidemic) -> Findings:
    found: Findings = {}
    for name in PEAKING:
        if name in epidemic.series:
            values = epidemic.series[name]
            found[f"peak_{name}_date"] = _peak_date(epidemic.dates, int(values.argmax()))
            found[f"peak_{name}"] = values.max()
    return found


def peak_ranges(fits: Sequence[CourseFit], dates: pd.DatetimeIndex) -> Findings:
    """How far each peak moves among fits that are about as good."""
    course, days_ahead = fits[0].course, len(dates) - 1
    starts = (fit.course.inputs(fit.variables[None]) for fit in fits)
    runs = np.stack([course.system.solve(*start, days_ahead)[0] for start in starts])
    found: Findings = {"fits_about_as_good": len(fits)}
    for name in PEAKING:
        if name in course.definition.series:
            values = runs[..., course.system.columns[name]]
            days, sizes = values.argmax(axis=1), values.max(axis=1)
            found[f"peak_{name}_date_earliest"] = _peak_date(dates, days.min())
            found[f"peak_{name}_date_latest"] = _peak_date(dates, days.max())
            found |= {f"peak_{name}_lowest": sizes.min(), f"peak_{name}_highest": sizes.max()}
    return found


def _peak_date(dates: pd.DatetimeIndex, day: int) -> str:
    # A series still rising on the last day has not peaked there.
    return f"{'after ' if day == len(dates) - 1 else ''}{dates[day]:%Y-%m-%d}"


def toll(epidemic: Epidemic) -> Findings:
    """Totals by the last day, and the day from which deaths stay below one a day."""
    found: Findings = {
        f"total_{name}": epidemic.totals[name][-1]
        for name in ("cases", "deaths")
        if name in epidemic.totals
    }
    if "deaths" in epidemic.series:
        common = np.flatnonzero(epidemic.series["deaths"] >= RARE_DEATHS)
        day = common[-1] + 1 if len(common) else 0
        ended = day < len(epidemic.dates)
        found["deaths_rare_date"] = (
            f"{epidemic.dates[day]:%Y-%m-%d}" if ended else f"after {epidemic.dates[-1]:%Y-%m-%d}"
        )
    return found


def overflow(epidemic: Epidemic) -> Findings:
    """Need against capacity."""
    found: Findings = {}
    for name, beds in epidemic.capacity.items():
        short = np.maximum(epidemic.series[name] - beds, 0)
        found[f"{name}_days_over_capacity"] = int(np.sum(short > 0))
        found[f"{name}_largest_shortfall"] = short.max()
        if "deaths" in epidemic.series:
            found[f"{name}_deaths_while_over_capacity"] = epidemic.series["deaths"][short > 0].sum()
    if epidemic.capacity and "deaths_over_capacity" in epidemic.totals:
        found["deaths_over_capacity"] = epidemic.totals["deaths_over_capacity"][-1]
    return found


def age_weighted(share: Array, fatality: Array, comorbidity: Array | None) -> Findings:
    """The mean fatality, in percent, of a population with these shares in its age groups."""
    found: Findings = {"fatality_age_weighted": float(np.average(fatality, weights=share))}
    if comorbidity is not None:
        both = np.average(fatality + comorbidity, weights=share)
        found["fatality_age_weighted_with_comorbidity"] = float(both)
    return found
