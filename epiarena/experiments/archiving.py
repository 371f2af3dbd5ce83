"""`--archive`: keep the forecast that a run issues, and look back on the earlier ones."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena._version import __version__
from epiarena.data.calendar import calendar_of
from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.evaluation import track_record
from epiarena.evaluation.archived import Archived, KeptScore
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import lead_of
from epiarena.evaluation.track_record import CELL, ENOUGH_ORIGINS, values_of
from epiarena.experiments.contest import Contest
from epiarena.experiments.cycle import Progress, carry_out, folder_for
from epiarena.experiments.results import Run
from epiarena.reports.common.text import listed
from epiarena.storage.archive import (
    DAMAGE,
    Issue,
    IssueRecord,
    add_issue,
    add_submission,
    check_writable,
    on_damage,
    read_issues,
)
from epiarena.storage.archived import write_archived
from epiarena.storage.forecast_table import quantile_layout
from epiarena.storage.manifest import Manifest

SEEN_STRIDES = 26
"""How many weeks of the data, or months, are kept with each issue."""
# Most values of a revised copy are this near the old ones. The same file may be revised further.
NEAR, NEAR_IN_SAME_FILE = 1.05, 2.0
NO_PART_OF_SETUP = {
    *("name", "description", "file", "start", "end", "rank_by", "device"),
    *("origins", "step", "first_origin", "scheduler", "time_limit", "paths"),
}
"""Settings that may change from week to week without putting a backtest out of date."""


def issue(
    contest: Contest,
    archive: str | Path | None,
    out: str | Path | None,
    jobs: int,
    tracking_uri: str | None,
    progress: Progress | None,
    replay: bool = False,
) -> Run:
    """Carry out a forecast or a hub's rounds, with or without an archive."""
    if archive is None:
        return carry_out(contest, out, jobs, tracking_uri, progress)
    path, folder = Path(archive), folder_for(contest, out)
    if path.resolve().is_relative_to(folder.resolve()):
        raise EpiarenaError(
            f"The archive {path} is inside the run's folder, {folder}, which each run replaces. "
            "Give --archive a folder outside it."
        )
    work = Archiving(contest, path, replay)
    return carry_out(work, out, jobs, tracking_uri, progress, written=work.keep_submission)


@dataclass(frozen=True, eq=False)
class Archiving:
    """A contest whose forecasts are kept, before anyone is shown them."""

    contest: Contest
    archive: Path
    replay: bool
    """Whether the user chose the rounds, which may then lie before the end of the data."""

    @property
    def name(self) -> str:
        return self.contest.name

    @property
    def panel(self) -> Panel:
        return self.contest.panel

    def manifest(self) -> Manifest:
        manifest = self.contest.manifest()
        check_writable(self.archive)
        if other := _difference(read_issues(self.archive)[0], manifest, self.panel):
            raise EpiarenaError(
                f"The archive {self.archive} holds forecasts of {other}. "
                "Give --archive a new folder for these data."
            )
        return manifest

    def do(self, folder: Path, manifest: Manifest, jobs: int, progress: Progress | None) -> Run:
        contest, setup = self.contest, _setup(manifest)
        origin = contest.origins[-1].date()
        alike = [
            own.record
            for own in read_issues(self.archive)[0]
            if own.record.setup == setup and own.record.origin <= origin
        ]
        tested = next((own for own in reversed(alike) if _is_well_tested(own)), None)
        issued = {own.origin for own in alike if not own.hindsight and own.origin < origin}
        skipped = self._may_skip_backtest() and bool(tested or len(issued) >= ENOUGH_ORIGINS)
        if skipped:
            contest = replace(contest, origins=contest.origins[-1:])
        run = contest.do(folder, manifest, jobs, progress)

        if (kept := self._keep(run, setup)) is None:
            return run
        archived = replace(_look_back(self.archive, run.backtest, kept), backtest_skipped=skipped)
        if skipped and tested:
            archived = replace(
                archived, backtest=tested.backtest, backtest_origin=str(tested.origin)
            )
        write_archived(folder, archived)
        return replace(run, backtest=replace(run.backtest, archived=archived))

    def keep_submission(self, run: Run) -> None:
        if hub := run.record.hub:
            folders = [run.folder / hub.output_folder, run.folder / "model-metadata"]
            add_submission(self.archive, dt.datetime.now(dt.UTC), folders)

    def _may_skip_backtest(self) -> bool:
        plan = self.contest.experiment.backtest
        is_asked_for = plan.origins or plan.step or plan.first_origin
        return self.contest.kind == "forecast" and not is_asked_for

    def _keep(self, run: Run, setup: str) -> Issue | None:
        """Add an issue for each origin that has a forecast to keep, and give the last."""
        result, truth, is_hub = run.backtest, run.backtest.truth, bool(run.record.hub)
        data_end, kept = truth.last_observed(result.targets), None
        reference = run.record.configuration["reference"]
        is_behind = self._is_cut_short() or any(
            own.record.data_end > data_end.date()
            for own in read_issues(self.archive)[0]
            if set(own.record.targets) & set(result.targets)
        )
        for origin in result.origins if is_hub else result.origins[-1:]:
            if not (forecasts := _forecasts(result, origin, reference)):
                continue
            is_replayed = self.replay and origin < data_end
            record = IssueRecord(
                epiarena=__version__,
                origin=origin.date(),
                issued=dt.datetime.now(dt.UTC),
                hindsight=is_behind or is_replayed,
                data_end=data_end.date(),
                data_name=truth.name,
                source=run.record.source,
                period=truth.period,
                targets=result.targets,
                reference=reference,
                scored_levels=dict(result.scored_levels),
                setup=setup,
                backtest=() if is_hub else tuple(_kept_scores(run)),
            )
            seen = truth.until(origin) if is_replayed else truth
            start = truth.calendar.shift(origin, 1 - SEEN_STRIDES * truth.calendar.stride)[0]
            recent = values_of(seen.between(start), result.targets)
            answers = run.answers[run.answers["origin"] == origin]
            kept = add_issue(self.archive, record, forecasts, recent, answers)
        return kept

    def _is_cut_short(self) -> bool:
        """Whether `end` may have hidden later data."""
        end = self.contest.experiment.data.end
        return end is not None and end < self.panel.future_dates(1)[0].date()


def _setup(manifest: Manifest) -> str:
    chosen = manifest.configuration
    settings = chosen | chosen["data"] | chosen["backtest"]
    left_out = {"data", "backtest", *NO_PART_OF_SETUP}
    settings = {key: value for key, value in settings.items() if key not in left_out}
    parts = [settings, manifest.models, sorted(manifest.data.locations), __version__]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _is_well_tested(record: IssueRecord) -> bool:
    return min((own.origins for own in record.backtest), default=0) >= ENOUGH_ORIGINS


def _forecasts(result: Backtest, origin: pd.Timestamp, reference: str) -> dict[str, pd.DataFrame]:
    """Our models' and the reference's, if one of ours made any."""
    at = result.origins.get_loc(origin)
    layout = replace(quantile_layout(result), origins=result.origins[[at]])
    tables = {
        name: table
        for name, entry in result.entries.items()
        if entry.family != "hub" or name == reference
        if len(table := layout.frame({name: entry.values[[at]]}))
    }
    return tables if any(result.entries[name].family != "hub" for name in tables) else {}


def _kept_scores(run: Run) -> Iterator[KeptScore]:
    scores = run.scores
    origins = scores.by_origin.query("n > 0").groupby(["model", "target"]).size()
    for row in scores.leaderboard.query("n > 0").itertuples():
        yield KeptScore(
            row.model,
            row.target,
            scores.reference,
            int(row.n),
            int(origins[row.model, row.target]),
            None if pd.isna(row.relative_wis) else float(row.relative_wis),
            float(row.coverage_95),
            bool(lead_of(scores, row.target, row.model, scores.reference).clear),
        )


def _difference(issues: Sequence[Issue], manifest: Manifest, panel: Panel) -> str | None:
    """What makes the archive one of other data. Revisions, new places and new models do not."""
    if not issues:
        return None
    targets, period = manifest.configuration["targets"], issues[0].record.period
    if period != panel.period:
        return f"{calendar_of(period).name} data"
    if not (shared := [own for own in issues if set(own.record.targets) & set(targets)]):
        return f"{listed(issues[-1].record.targets)}, not of {listed(targets)}"
    now, end, other = values_of(panel, targets), panel.dates[-1].date(), None
    for own in sorted(shared, key=lambda own: abs(own.record.origin - end)):
        try:
            seen = own.seen()
        except DAMAGE:  # which is reported with the results
            continue
        record = own.record
        if not seen["location"].isin(panel.locations).any():
            other = f"other locations ({listed(list(seen['location'].unique()))})"
            continue
        is_same_file = (record.source, record.data_name) == (manifest.source, panel.name)
        agree = _agree(seen.merge(now, on=CELL), is_same_file)
        return None if agree else f"other data ({record.source or record.data_name})"
    return other


def _agree(both: pd.DataFrame, is_same_file: bool) -> bool:
    if both.empty:
        return is_same_file
    values = both[["value_x", "value_y"]].abs().to_numpy()
    values = values[values.any(axis=1)]  # unrelated outbreaks agree on their zeros
    near = values.max(axis=1) <= values.min(axis=1) * (NEAR_IN_SAME_FILE if is_same_file else NEAR)
    return not len(near) or bool(np.mean(near) >= 0.5)


def _look_back(archive: Path, result: Backtest, kept: Issue) -> Archived:
    issues, warnings = read_issues(archive)
    new, truth = kept.record, result.truth
    before = [own for own in issues if own.record.origin < new.origin]
    seen = list(_seen_lately(before, warnings))
    live = [table for own, table in seen if not own.hindsight]
    late = {
        name: max(result.unsettled.get(name, 0), track_record.usually_incomplete(live, truth, name))
        for name in result.targets
    }
    known = track_record.outcomes(truth, result.targets, late, result.unscored)
    tables = [_scored(own, known, warnings) for own in before]
    earlier = track_record.first_issued([table for table in tables if table is not None])
    is_ours = earlier["target"].isin(result.targets) & earlier["location"].isin(truth.locations)
    earlier = earlier[is_ours].reset_index(drop=True)

    now = values_of(truth, result.targets)
    last = track_record.last_forecast(earlier)["issued"].min()
    then = next((table for own, table in seen if own.issued == last), now[:0])
    revisions = then.merge(now, on=CELL).rename(columns={"value_x": "then", "value_y": "now"})

    rivals = [
        own.record.issued.isoformat()
        for own in issues
        if (own.record.origin, own.record.hindsight) == (new.origin, new.hindsight)
        and own.record.issued < new.issued
    ]
    first = min(rivals, default=None)
    return Archived(earlier, revisions, str(kept.folder), new.hindsight, first, warnings=warnings)


def _seen_lately(
    issues: Sequence[Issue], warnings: list[str]
) -> Iterator[tuple[IssueRecord, pd.DataFrame]]:
    """The data of the first issue from each of the latest origins."""
    first = {(own.record.origin, own.record.hindsight): own for own in reversed(issues)}
    for key in sorted(first)[-ENOUGH_ORIGINS:]:
        try:
            yield first[key].record, first[key].seen()
        except DAMAGE as error:
            warnings.append(on_damage(first[key].folder, error))


def _scored(own: Issue, known: pd.DataFrame, warnings: list[str]) -> pd.DataFrame | None:
    record, tables = own.record, {}
    for model in record.models:
        try:
            quantiles = own.forecast(model)
        except DAMAGE as error:
            warnings.append(on_damage(own.folder, error))
        else:
            tables[model] = track_record.scored(quantiles, known, record.scored_levels)
    if not tables:
        return None
    return track_record.beside_reference(tables, record.reference).assign(
        origin=pd.Timestamp(record.origin), issued=record.issued, hindsight=record.hindsight
    )
