"""What one fit says, in a few sentences that claim no more than the data support."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from epiarena.data.roles import LEVEL_ROLES
from epiarena.reports.common.text import counted, listed, number, significant
from epiarena.reports.study.labels import daily_name, label, series_name

PEAKS = ("active", "deaths", "cases", "admissions", "beds", "icu")
ASSUMED = "follows from the model's assumptions alone"
NAMES_LISTED = 6
LONG_RUNS = 5

Found = Mapping[str, str]
"""A fit's summary: values by quantity."""


def answer(
    found: Found,
    fitted: Sequence[str],
    status: Mapping[str, str],
    levels: Collection[str] = LEVEL_ROLES,
) -> list[str]:
    """`fitted` holds the series' roles, and `status` each fitted parameter's warning."""
    # With every parameter given, no series was fitted: the model was only compared with them.
    informed = fitted if status else ()
    sentences = [
        _agreement(found, fitted, bool(status), levels),
        misfit(found),
        _reproduction(found),
        r0_caveat(found),
        _peak(found, fitted, informed),
        *_beds(found, informed),
        _undetermined(status),
    ]
    return [sentence for sentence in sentences if sentence]


def peaking(found: Found, fitted: Collection[str]) -> str | None:
    """The series whose peak to quote: one that was fitted, if possible."""
    roles = [role for role in PEAKS if f"peak_{role}_date" in found]
    return min(roles, key=lambda role: role not in fitted, default=None)


def r2_quantities(found: Found, fitted: Sequence[str]) -> list[str]:
    names = (
        f"r2_{form}{role}" for role in fitted for form in ("", "daily_", "weekly_", "monthly_")
    )
    return [name for name in names if name in found]


def _agreement(found: Found, fitted: Sequence[str], free: bool, levels: Collection[str]) -> str:
    values = {name: float(found[name]) for name in r2_quantities(found, fitted)}
    scores = [
        significant(value).replace("NaN", "undefined") + label(name, levels).removeprefix("R²")
        for name, value in values.items()
    ]
    series, until = listed([series_name(role) for role in fitted], None), found["fitted_until"]
    r2 = listed(scores, None)
    if free:
        text = f"Fitted to {series} until {until}, its in-sample R² is {r2}."
    else:
        text = f"Nothing was fitted: every parameter is given. Until {until}, R² is {r2}."
    if any(value < 0 for value in values.values()):
        return f"{text} Below 0, the curve is further from the data than their mean is."
    return f"{text} That does not show how well it forecasts."


def misfit(found: Found) -> str:
    if not float(found.get("errors_per_run", 1)) > LONG_RUNS:
        return ""
    return (
        "The model misses the data in long runs, so its estimates may be far off. Check its time "
        "scales and the population, or fit one wave at a time."
    )


def _reproduction(found: Found) -> str:
    start, end = float(found["r0_start"]), float(found["r_effective_end"])
    if not (math.isfinite(start) and math.isfinite(end)):
        return "R0 could not be computed for this fit."
    highest = float(found.get("r0_highest", start))
    rise = f" and {number(highest)} at its highest" if highest > 1.1 * start else ""
    interval = ""
    if "r0_start_low" in found:
        low, high = (number(float(found[f"r0_start_{end}"])) for end in ("low", "high"))
        interval = f" (95% interval {low} to {high})" if low != high else ""
    return (
        f"In the model, R0 is {number(start)}{interval} on day 0 ({found['day_0']}){rise}. "
        f"The effective R is {number(end)} by {found['fitted_until']}."
    )


def r0_caveat(found: Found) -> str:
    """What R0 refers to, where that is not plain."""
    count = found.get("disease_free_states")
    if count == "none":
        return (
            "Without infection the model has no equilibrium with susceptibles, so R0 is for the "
            "uninfected population of day 0."
        )
    if count == "several":
        return (
            "The model has several disease-free equilibria; R0 is for the one that the group "
            "sizes of day 0 lead to."
        )
    if float(found.get("r_effective_start", 0)) > 1.05 * float(found["r0_start"]):
        return (
            "R0 is for the disease-free equilibrium, which has fewer susceptibles than day 0; "
            f"the effective R on day 0 is {number(float(found['r_effective_start']))}."
        )
    return ""


def _peak(found: Found, fitted: Sequence[str], informed: Collection[str]) -> str:
    if not (role := peaking(found, fitted)):
        return ""
    name, key = daily_name(role), f"peak_{role}"
    date, size = found[f"{key}_date"], number(float(found[key]))
    if date.startswith("after "):
        text = f"Its {name} are still rising on {date.split()[1]}, the last date projected."
    else:
        verb = "are projected to peak" if date > found["fitted_until"] else "peak"
        text = f"Its {name} {verb} on {date}, at {size}."
    if role not in informed:
        text += f" They were not fitted, so this {ASSUMED}."
    if float(found.get("fits_about_as_good", 1)) > 1:
        first, last = found[f"{key}_date_earliest"], found[f"{key}_date_latest"]
        low, high = (number(float(found[f"{key}_{end}"])) for end in ("lowest", "highest"))
        when = first if "after" in first else f"on {first}"
        if first != last:
            when = f"from {first} to {last}"
        sizes = low if low == high else f"{low} to {high}"
        reach = "reaching" if "after" in last else "at"
        text += f" Fits about as good peak {when}, {reach} {sizes}; the true range may be wider."
    elif informed:
        text += " No other fit about as good was found, which does not make this certain."
    if seen := found.get(f"observed_{key}_date"):
        # The data may end before the real peak, so this is only their highest point.
        what = "the 7-day mean is" if f"r2_daily_{role}" in found else "they are"
        top = number(float(found[f"observed_{key}"]))
        text += f" In the data, {what} highest on {seen}, at {top}."
    return text


def _beds(found: Found, fitted: Collection[str]) -> Iterator[str]:
    for role in ("beds", "icu"):
        if (days := found.get(f"{role}_days_over_capacity")) is None:
            continue
        text = f"The need for {series_name(role)} "
        if count := int(float(days)):
            most = number(float(found[f"{role}_largest_shortfall"]))
            text += f"exceeds capacity on {counted(count, 'day')}, by up to {most}."
        else:
            text += "stays within capacity."
        if role not in fitted:
            text += f" Beds were not fitted, so this {ASSUMED}"
            ratio = float(found.get(f"{role}_over_observed", "nan"))
            if not math.isnan(ratio):
                text += f": its need is {100 * ratio:,.1f}% of the beds really in use"
            text += "."
        yield text


def _undetermined(status: Mapping[str, str]) -> str:
    def some(warning: str) -> tuple[int, str]:
        names = [name for name, text in status.items() if warning in text]
        more = [f"{len(names) - NAMES_LISTED} more"] * (len(names) > NAMES_LISTED)
        return len(names), listed(names[:NAMES_LISTED] + more, None)

    (vague, which), (bounded, those) = some("not determined"), some("bound")
    parts = []
    if vague:
        parts.append(
            f"The data do not determine {vague} of its {counted(len(status), 'fitted parameter')} "
            f"({which}), so the figures above may be far off."
        )
    if bounded:
        parts.append(f"The fit stopped at a bound for {those}.")
    return " ".join(parts)
