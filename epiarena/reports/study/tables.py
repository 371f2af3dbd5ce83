"""A study's tables, for the terminal and the page."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
from markupsafe import Markup
from rich.console import RenderableType

from epiarena.data.roles import LEVEL_ROLES
from epiarena.reports.common.table import TextTable, plain
from epiarena.reports.common.text import listed, significant
from epiarena.reports.model.view import symbol
from epiarena.reports.study.answer import misfit, peaking, r0_caveat, r2_quantities
from epiarena.reports.study.labels import daily_name, is_absent, is_assumed, label

MARK = "\N{NO-BREAK SPACE}†"
FINDINGS = (
    r"r0_(start|from_.+|class|end)|r_effective_end|disease_free_.+|peak_[a-z]+(_date)?"
    r"|total_.+|deaths_rare_date|days_to_(death|recovery)"
)
FATALITY = r"(observed_)?fatality_(daily|total|lag_corrected|total_final|age_weighted.*)"
BEDS = r"peak_(beds|icu)(_date)?|.+_over_capacity|.+_largest_shortfall|(beds|icu)_over_observed"
HEADLINE = (
    r"r_effective_end|r2_.+|peak_[a-z]+(_date)?|observed_peak_active_date"
    r"|total_(cases|deaths)|(observed_)?fatality_total|.*_over_observed"
)
SCENARIO_HEADLINE = (
    r"total_(cases|deaths)|peak_(cases|active|deaths|beds|icu)(_date)?|.*_over_capacity"
)
# An optimiser has reached the optimum if its loss is within this share of the lowest found.
REACHED = 0.01


@dataclass(frozen=True, eq=False)
class FitTables:
    """One model at one location."""

    model: str
    location: str
    tables: Mapping[str, pd.DataFrame]
    data: Mapping[str, Any]
    """The manifest's account of the data."""

    @cached_property
    def found(self) -> dict[str, str]:
        summary = self.tables["summary"]
        return dict(zip(summary["quantity"], summary["value"], strict=True))

    @cached_property
    def status(self) -> dict[str, str]:
        parameters = self.tables["parameters"]
        pairs = zip(parameters["parameter"], parameters["status"], strict=True)
        return {name: status for name, status in pairs if name not in self.assumed}

    @cached_property
    def compared(self) -> list[str]:
        """The roles of the series in the loss."""
        names = f", {self.found['fitted_to']}, "
        return [self.role(n) for n in self.data["series"] if f", {n}, " in names]

    @property
    def limited(self) -> list[str]:
        """The kinds of bed whose capacity is known."""
        return [role for role in ("beds", "icu") if f"{role}_days_over_capacity" in self.found]

    @cached_property
    def known(self) -> set[str]:
        """What the data or the study's capacities tell of, by role and by the model's names."""
        return {
            *map(self.role, self.data["series"]),
            *(f"{role}_capacity" for role in self.limited),
            *filter(None, self.found.get("fitted_as", "").split(", ")),
        }

    @cached_property
    def assumed(self) -> list[str]:
        """The parameters that no fitted series depends on."""
        return self.found.get("parameters_assumed", "").split(", ")

    @property
    def fitted(self) -> list[str]:
        return self.compared if self.status else []

    @property
    def last_fitted(self) -> pd.Timestamp:
        return pd.Timestamp(self.found["fitted_until"])

    @property
    def levels(self) -> set[str]:
        names = [name for name, kind in self.data["kinds"].items() if kind == "level"]
        return {*LEVEL_ROLES, *map(self.role, names)}

    def role(self, name: str) -> str:
        return self.data["roles"].get(name, name)

    def label(self, quantity: str) -> str:
        return label(quantity, self.levels) + MARK * is_assumed(quantity, self.fitted)

    def findings(self, pattern: str) -> TextTable:
        summary = self.tables["summary"]
        chosen = summary["quantity"][summary["quantity"].str.fullmatch(pattern)]
        shown = [quantity for quantity in chosen if not is_absent(quantity, self.known)]
        return TextTable(
            ["Quantity", "Value"], [[self.label(q), significant(self.found[q])] for q in shown]
        )

    def published(self) -> TextTable:
        rows = [
            [self.label(row.quantity), significant(row.value), _as_published(row.published)]
            for row in self.tables["summary"].itertuples()
            if row.published != ""
        ]
        return TextTable(["Quantity", "Ours", "Published"], rows)

    def checks(self) -> TextTable:
        rows = [
            [
                self.label(q).removeprefix("Modelled ").capitalize(),
                significant(value),
                significant(self.found[f"observed_{q}"]),
            ]
            for q, value in self.found.items()
            if "_on_" in q and f"observed_{q}" in self.found
        ]
        return TextTable(["Quantity", "Model", "Observed"], rows)

    def parameters(self) -> TextTable:
        if not self.status:
            return TextTable([], [])
        parameters = self.tables["parameters"]
        about = dict(zip(parameters["parameter"], parameters["about"], strict=True))
        rows: list[list[str]] = [
            [
                _over_note(name if " " in name else _named(name), about.get(name, "")),
                value,
                Markup("{}<small class=caution>{}</small>").format(_unbroken(interval), status),
            ]
            for name, value, interval, status in estimate_table(self).rows
        ]
        return TextTable(["Parameter", "Estimate", "95% interval"], rows)

    def further(self) -> dict[str, TextTable]:
        further = further_tables(self)
        if scenarios := further.get("Scenarios"):
            rows = [[self.label(quantity), *cells] for quantity, *cells in scenarios.rows]
            further["Scenarios"] = replace(scenarios, rows=rows)
        return further

    def everything(self) -> TextTable:
        rows: list[list[str]] = [
            [_over_note(self.label(quantity), quantity), significant(value)]
            for quantity, value in self.found.items()
            if not is_absent(quantity, self.known)
            and quantity.removeprefix("parameter_") not in self.assumed
        ]
        return TextTable(["Quantity, and its name in summary.csv", "Value"], rows)

    def overview(self) -> dict[str, str]:
        """Its cells in the table of all fits, by heading."""
        found, role = self.found, peaking(self.found, self.compared)
        scores = r2_quantities(found, sorted(self.compared, key=lambda one: one != role)[:1])
        cells = {label(name, self.levels): significant(found[name]) for name in scores}
        cells |= {
            "R0 on day 0": significant(found["r0_start"]),
            "Last effective R": significant(found["r_effective_end"]),
        }
        if role:
            date = found[f"peak_{role}_date"] + MARK * (role not in self.fitted)
            ends = [found[f"peak_{role}_date_{end}"] for end in ("earliest", "latest")]
            spread = " to ".join(ends) if ends[0] != ends[1] else ""
            cells[f"Peak in {daily_name(role)}"] = _over_note(date, spread)
        vague = sum("not determined" in text for text in self.status.values())
        cells["Parameters not determined"] = (
            f"{vague} of {len(self.status)}" if self.status else "none fitted"
        )
        return cells


def by_fit(tables: Mapping[str, pd.DataFrame], data: Mapping[str, Any]) -> list[FitTables]:
    """Each fit's own rows of every table but the curves, which are large."""
    small = {name: table for name, table in tables.items() if name != "curves"}
    groups = {
        name: dict(list(table.groupby(["model", "location"], sort=False)))
        for name, table in small.items()
    }
    none = {name: table.iloc[:0] for name, table in small.items()}
    return [
        FitTables(model, place, {n: groups[n].get((model, place), none[n]) for n in small}, data)
        for model, place in groups["summary"]
    ]


def _over_note(text: str, note: str) -> Markup:
    return Markup("{}<small>{}</small>").format(text, note)


def _unbroken(interval: str) -> Markup:
    low, to, high = interval.partition(" to")
    return Markup("<span>{}{}</span> <span>{}</span>").format(low, to, high.strip())


def _named(parameter: str) -> Markup:
    """Its symbol in the equations, and its name in the model's file where that reads otherwise."""
    shown = symbol(parameter)
    same = shown.striptags() == parameter
    return shown if same else Markup("{} <code>{}</code>").format(shown, parameter)


def _as_published(text: str) -> str:
    # A paper's own digits are not ours to round.
    return f"{int(text):,}" if text.isdecimal() else text


def estimate_table(fit: FitTables) -> TextTable:
    """R0, then the parameters that the data had a say in, and what follows from them."""
    found, parameters = fit.found, fit.tables["parameters"]

    def derived(name: str, key: str) -> list[Any]:
        return [name, found[key], found[f"{key}_low"], found[f"{key}_high"], ""]

    changes = "r0_end_low" in found and found["r0_end"] != found["r0_start"]
    rows = (
        [derived("R0 on day 0" if changes else "R0", "r0_start")] if "r0_start_low" in found else []
    )
    rows += [derived("R0 at the end", "r0_end")] if changes else []
    rows += [
        derived(key.removeprefix("defined_"), key)
        for key in found
        if key.startswith("defined_") and f"{key}_low" in found
    ]
    for row in parameters[["parameter", "value", "low", "high", "status"]].to_numpy().tolist():
        if row[0] == "R0" and significant(row[1]) == significant(found["r0_start"]) and rows:
            rows[0][-1] = row[-1]
        elif row[0] not in fit.assumed:
            rows.append(row)
    cells = [
        [name, significant(value), _interval(low, high), status]
        for name, value, low, high, status in rows
    ]
    return TextTable(["Parameter", "Estimate", "95% interval", ""], cells, words=(0, 2, 3))


def _interval(low: object, high: object) -> str:
    return "as given" if low == high else f"{significant(low)} to {significant(high)}"


def summary_table(fit: FitTables) -> TextTable:
    """The main quantities about the known series, and any that were published."""
    summary, known = fit.tables["summary"], fit.known
    quantities, published = summary["quantity"], summary["published"] != ""
    main = quantities.str.fullmatch(HEADLINE) & ~quantities.map(lambda q: is_assumed(q, known))
    shown = summary[main | quantities.str.endswith("_days_over_capacity") | published]
    columns = ["value", "published"] if published.any() else ["value"]
    rows = [
        [label(row["quantity"], fit.levels), *(significant(row[c]) for c in columns)]
        for _, row in shown.iterrows()
    ]
    return TextTable(["Quantity", *map(str.capitalize, columns)], rows)


def scenario_table(scenarios: pd.DataFrame, known: Collection[str]) -> TextTable:
    quantities = scenarios["quantity"]
    absent = quantities.map(lambda quantity: is_absent(quantity, known))
    shown = scenarios[quantities.str.fullmatch(SCENARIO_HEADLINE) & ~absent]
    wide = shown.pivot(index="quantity", columns="scenario", values="value")
    wide = wide.loc[shown["quantity"].unique(), shown["scenario"].unique()]
    return TextTable(
        ["Quantity", *wide.columns], [[q, *map(significant, row)] for q, row in wide.iterrows()]
    )


def optimiser_table(trials: pd.DataFrame, fitted_loss: float) -> TextTable:
    lowest = min(trials["loss"].min(), fitted_loss)
    rows = [
        [
            str(chain),
            *map(significant, own["loss"].agg(["min", "median", "max"])),
            f"{(own['loss'] <= (1 + REACHED) * lowest).sum()} of {len(own)}",
            significant(own["evaluations"].median()),
        ]
        for chain, own in trials.groupby("optimiser", sort=False)
    ]
    losses = ["Lowest loss", "Median loss", "Highest loss"]
    return TextTable(["Optimiser", *losses, "Within 1% of best", "Median evaluations"], rows)


def cautions(found: Mapping[str, str]) -> list[str]:
    """What a reader must know before quoting a number from this fit."""
    names = found["fitted_to"].split(", ")
    series = found.get("fitted_as", found["fitted_to"]).split(", ")
    fitted = [
        name if own in name else f"{name} (as {own})"
        for name, own in zip(names, series, strict=False)
    ]
    how = f", by {found['fitted_by']}" if "fitted_by" in found else ""
    notes = [f"Fitted to {', '.join(fitted)} until {found['fitted_until']}{how}."]
    notes.append(f"Day 0 is {found['day_0']}.")
    for key, form in found.items():
        if key.startswith("curve_"):
            shape = "is constant" if form == "constant" else f"follows the {form} curve"
            notes.append(f"{key.removeprefix('curve_')} {shape}.")
    if given := found.get("parameters_given"):
        notes.append(f"Given: {listed(given.split(', '), 6)}.")
    if "intervals" in found:
        notes.append(f"Intervals ({found['intervals']}) take the model as right.")
    return [*notes, *filter(None, [r0_caveat(found)])]


def further_tables(fit: FitTables) -> dict[str, TextTable]:
    """The tables that only some fits have, by title."""
    own, further = fit.tables, {}
    if own["scenarios"]["scenario"].nunique() > 1:
        further["Scenarios"] = scenario_table(own["scenarios"], fit.known)
    if len(own["optimisers"]):
        further["Optimisers"] = optimiser_table(own["optimisers"], float(fit.found["loss"]))
    return further


def fit_terminal(
    manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Iterator[RenderableType]:
    yield plain(f"{manifest['data']['label']}: whole-history fits. summary.csv has every quantity.")
    for fit in by_fit(tables, manifest["data"]):
        yield plain(f"\n{fit.model}, {fit.location}", "bold")
        yield estimate_table(fit).terminal()
        yield plain(" ".join(cautions(fit.found)) + "\n", "dim")
        if warning := misfit(fit.found):
            yield plain(f"Warning: {warning}\n", "yellow")
        yield summary_table(fit).terminal()
        yield plain("R² is in-sample.", "dim")
        for shown in further_tables(fit).values():
            yield ""
            yield shown.terminal()
