"""A paragraph for a paper's methods. It says only what the run's own records show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from epiarena._version import __version__
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.pairwise import LEAST_SHARE
from epiarena.evaluation.scoring.registry import LOSSES, METRICS
from epiarena.reports.common.text import counted, dated, listed
from epiarena.reports.leaderboard.text import metric_name

Record: TypeAlias = Mapping[str, Any]
"""The content of manifest.json."""

FREQUENCIES = {"day": "daily", "week": "weekly", "month": "monthly"}
NOT_LISTED = ("epiarena", "python", "pandas", "pyarrow", "mlflow")
"""Among the libraries: they are named apart, or make no forecast."""
REVISED = "the data as later revised, which may flatter them"
WIS = "the weighted interval score (WIS)"
LOG_WIS = "on the natural scale and on log(1 + x)"


def methods(manifest: Record, result: Backtest, scores: Scores) -> str:
    sentences = [
        *_data(manifest, result),
        *_origins(manifest, result),
        *model_sentences([manifest], [result]),
        *_scoring(result, scores),
        software([manifest]),
    ]
    return " ".join(sentences)


def credits_of(result: Backtest) -> list[str]:
    notes = (note for note in result.truth.notes if note.startswith("Source: "))
    return [note.removeprefix("Source: ").rstrip(".") for note in notes]


def model_sentences(manifests: Sequence[Record], results: Sequence[Backtest]) -> Iterator[str]:
    """The models, their tuning and the reporting layer, in one run or in the tasks of a suite."""
    entries = {name: own for result in results for name, own in result.entries.items()}
    families: dict[str, list[str]] = {}
    for name, entry in entries.items():
        families.setdefault(entry.family, []).append(name)
    groups = [f"{listed(names, None)} ({family})" for family, names in families.items()]
    yield f"The models, by family, were: {'; '.join(groups)}."
    if "hub" in families:
        yield "The hub's teams forecast in real time, whereas the others were run in hindsight."
    settings = {name: own for one in manifests for name, own in one.get("models", {}).items()}
    if filed := [name for name in entries if name not in (*settings, *families.get("hub", ()))]:
        yield (
            f"The forecasts of {listed(filed, None)} were read from files; what data they used "
            "was not checked."
        )
    yield from _foundation(settings)
    for every in sorted({entry.refit_every for entry in entries.values()} - {1}):
        names = sorted(name for name, entry in entries.items() if entry.refit_every == every)
        yield f"We refitted {listed(names, None)} only every {every} origins."
    if settings:
        yield from _tuning(manifests, settings)
        yield from _reporting(manifests, results, settings)


def software(manifests: Sequence[Record]) -> str:
    def used(name: str) -> str:
        found = {one["versions"].get(name, "not installed") for one in manifests}
        return " or ".join(sorted(found - {"not installed"}))

    names = dict.fromkeys(name for one in manifests for name in one["versions"])
    libraries = [f"{name} {used(name)}" for name in names if name not in NOT_LISTED and used(name)]
    seeds = listed(sorted({str(one["seed"]) for one in manifests}), None)
    rescored = f" It was scored with epiarena {__version__}." * (used("epiarena") != __version__)
    stack = listed([f"Python {used('python')}", *libraries], None)
    return f"The backtest used epiarena {used('epiarena')} with seed {seeds}, on {stack}.{rescored}"


def _data(manifest: Record, result: Backtest) -> Iterator[str]:
    truth, calendar = result.truth, result.truth.calendar
    first, last = (dated(date, calendar) for date in truth.dates[[0, -1]])
    credit = "".join(f" (source: {text})" for text in credits_of(result))
    origin = f"the forecast hub {truth.label}" if manifest.get("hub") else truth.label
    yield (
        f"We forecast {listed(result.targets, None)} in {counted(len(truth.locations), 'location')}"
        f", using {'simulated ' * truth.simulated}{FREQUENCIES[calendar.unit]} data for {first} to "
        f"{last} from {origin}{credit}."
    )
    if result.unscored:
        yield f"Forecasts of {listed([truth.place(at) for at in result.unscored])} were not scored."
    if related := manifest["configuration"].get("data", {}).get("related"):
        yield f"Models could also learn from {counted(len(related), 'related dataset')}."


def _origins(manifest: Record, result: Backtest) -> Iterator[str]:
    calendar, plan = result.truth.calendar, manifest["configuration"].get("backtest", {})
    first, last = (dated(origin, calendar) for origin in result.origins[[0, -1]])
    span = f"from {first} to {last}" if first != last else f"({first})"
    yield (
        f"Forecasts were made up to {counted(result.horizon, calendar.unit)} ahead, at "
        f"{counted(len(result.origins), 'origin')} {span}."
    )
    window = plan.get("window")
    history = f"the {counted(window, calendar.unit)}" if window else "the history"
    seen = f"The models that we ran saw only {history} up to each origin"
    if manifest["data"].get("versions"):
        yield f"{seen}, in the version of the data that had been released by then."
    else:
        yield f"{seen}." if result.truth.simulated else f"{seen}, but in {REVISED}."
    # Such as a hub's round in which our models saw a later version than the teams.
    yield from (note for note in result.truth.notes if "after the deadline" in note)


def _within(settings: Any) -> Iterator[Record]:
    """A model's settings, and those of every model that it wraps."""
    if isinstance(settings, Mapping):
        yield settings
        settings = list(settings.values())
    if isinstance(settings, list):
        for part in settings:
            yield from _within(part)


def _foundation(settings: Record) -> Iterator[str]:
    pinned = {
        f"{part['checkpoint']} at revision {str(part['revision'])[:12]}, "
        f"with version {part['version']} of its library"
        for part in _within(settings)
        if {"checkpoint", "revision", "version"} <= part.keys()
    }
    if pinned:
        yield (
            f"Foundation models ({'; '.join(sorted(pinned))}) were not trained here, and may "
            "have seen public data, including these."
        )


def _tuning(manifests: Sequence[Record], settings: Record) -> Iterator[str]:
    searches = {
        name: found
        for name, own in settings.items()
        if (found := [part for part in _within(own) if part.get("class") == "Tuned"])
    }
    if searches:
        parts = [part for found in searches.values() for part in found]
        yield (
            f"For {listed(list(searches), None)}, settings were chosen among up to "
            f"{max(len(part['candidates']) for part in parts)} candidates, by their errors at up "
            f"to {max(part['validation_origins'] for part in parts)} earlier origins."
        )
    changed = {name for one in manifests for name in one["configuration"].get("options", {})}
    changed &= {key for part in _within(settings) for key in part}  # models and their members
    options = f" We set options of {listed(sorted(changed), None)}." if changed else ""
    yield (
        f"No {'other ' * bool(searches)}model was tuned beyond what its own fit does.{options} "
        "The built-in models' defaults were chosen on public epidemic data, and scores on those "
        "data are optimistic."
    )


def _reporting(
    manifests: Sequence[Record], results: Sequence[Backtest], settings: Record
) -> Iterator[str]:
    version = min(one["format_version"] for one in manifests)
    if version == 1:  # it had no reporting layer
        return
    plans = [one["configuration"].get("backtest", {}) for one in manifests]
    as_reported = sum(bool(plan.get("as_reported")) for plan in plans)
    if as_reported == len(plans):
        yield "Reports were used as published, with no repairs and no nowcast."
    else:
        outside = [
            name
            for name, own in settings.items()
            if own.get("reporting") is False or own.get("class") == "Flat"
        ]
        nowcast = " and nowcast the latest values of versioned data" * any(
            one["data"].get("versions") for one in manifests
        )
        rules = sorted(settings.keys() & {"naive", "seasonal-naive", "recent-mean"} - set(outside))
        yield (
            f"The {'models that we ran' if version > 2 else 'built-in models'}"
            f"{f', except {listed(outside, None)},' * bool(outside)} shared one reporting layer, "
            f"which repaired missed and late reports of new counts{nowcast}, from the data up to "
            f"the origin{f'; {listed(rules)} got no repairs' * bool(rules)}."
        )
        if any((result.adjustments["reason"] == "second-signal").any() for result in results):
            yield "A second measure of the disease corrected the target's latest values."
        if as_reported:
            yield f"Repairs and the nowcast were off in {counted(as_reported, 'task')}."
    if hidden := max(result.truth.incomplete for result in results):
        where = " in at least one task" * (len(results) > 1)
        yield f"The last {counted(hidden, 'date')} at each origin counted as incomplete{where}."


def _scoring(result: Backtest, scores: Scores) -> Iterator[str]:
    board = scores.leaderboard
    if result.archived and result.archived.backtest_skipped:
        yield "No backtest was run; the track record is from the archive of issued forecasts."
        return
    if not board["n"].any():
        yield "No forecast could be scored."
        return
    counts = {np.array(result.levels)[result.scored(target)].size for target in result.targets}
    yield (
        f"Forecasts were scored against the newest data by {WIS} over "
        f"{' or '.join(map(str, sorted(counts)))} quantiles, {LOG_WIS}."
    )
    ranking = f"Models were ranked by {metric_name(scores.rank_by)}"
    if scores.pairwise:
        yield (
            f"{ranking}, as pairwise relative skill: the geometric mean, over all ranked models, "
            f"of the ratio of mean scores on the forecasts that both made, over that of "
            f"{scores.reference}. A rank needed {LEAST_SHARE:.0%} of its forecasts."
        )
    else:
        shared = "sets of paths" if METRICS[scores.rank_by].form == "paths" else "forecasts"
        yield (
            f"{ranking}, on the {shared} that all ranked models made, with {scores.reference} as "
            "the reference."
        )
    if unranked := list(board.loc[board["rank"].isna(), "model"].unique()):
        where = " for at least one target" * (len(result.targets) > 1)
        yield f"Too few forecasts or an undefined score left {listed(unranked)} unranked{where}."
    if failed := len(result.failures):
        yield f"No forecast stood in for a failed one, of which there were {failed:,}."
    yield from _tests(scores)


def _tests(scores: Scores) -> Iterator[str]:
    if scores.comparisons["p_value"].isna().all():
        yield "There were too few origins or models to test any difference."
        return
    yield (
        "Differences were tested by paired t-tests with each origin as one observation, allowing "
        "for correlation between origins, and adjusted by Westfall and Young's method; the 95% "
        "intervals are not adjusted."
    )
    if (loss := LOSSES[scores.rank_by]).level:
        yield (
            f"The models that cannot be told from the best are the model confidence set for "
            f"{loss.label} at {loss.level:.0%}, and any ranked above one of its members."
        )
