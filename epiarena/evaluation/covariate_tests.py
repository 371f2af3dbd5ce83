"""Whether the other series helped: each model is fitted without them too, and the two compared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation import significance
from epiarena.evaluation.backtest import Backtest, Backtesting, Fit
from epiarena.evaluation.execution.jobs import Job, Outcome
from epiarena.evaluation.scores import Lead
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.cells import HORIZON, LOCATION, cells_of
from epiarena.evaluation.scoring.registry import LOG_LOSS

COLUMNS = [
    *("target", "model", "covariates", "n", "origins"),
    *("wis_with", "wis_without", "ratio", "ratio_log_wis", "ratio_log_wis_low"),
    *("ratio_log_wis_high", "p_value", "p_adjusted", "verdict"),
]
HELPED, HURT, UNCLEAR, SAME, UNTESTED = "helped", "hurt", "unclear", "no effect", "too few origins"


class WithAndWithout:
    """The fits of a backtest, and then those of its models without the `covariates`."""

    def __init__(
        self, full: Backtesting, covariates: Sequence[str], refit_every: Mapping[str, int]
    ) -> None:
        panel, self.full, self.covariates = full.panel, full, tuple(covariates)
        # A baseline uses no covariates, but a second measure can reach it through the nowcast.
        measured = any(n in panel.series and panel.kind(n) != "covariate" for n in covariates)
        models = {
            name: one.model
            for name, one in full.named.items()
            if measured or one.model.family != "baseline"
        }
        kept = [name for name in (*panel.series, *panel.known_ahead) if name not in covariates]
        task = replace(full.task, paths=0)
        self.bare = Backtesting(
            panel.only(kept), models, task, full.origins, full.window, refit_every
        )

    @property
    def left(self) -> int:
        return self.full.left + self.bare.left

    def take(self) -> tuple[tuple[Backtesting, Fit], Job] | None:
        for fits in (self.full, self.bare):
            if taken := fits.take():
                return (fits, taken[0]), taken[1]
        return None

    def record(self, fit: tuple[Backtesting, Fit], outcome: Outcome) -> None:
        fit[0].record(fit[1], outcome)

    def result(self) -> Backtest:
        full = self.full.result()
        entries = {**full.entries, **self.bare.result().entries}
        without = {name: entry.values for name, entry in entries.items()}
        return replace(full, covariates=self.covariates, without_covariates=without)


def covariate_tests(result: Backtest) -> pd.DataFrame:
    """A row for each target and model. A ratio is the score with them over that without."""
    entries = {
        name: replace(result.entries[name], values=values, paths=None)
        for name, values in result.without_covariates.items()
    }
    bare = replace(result, entries=entries)
    rows = [row for target in result.targets for row in _rows(result, bare, target)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _rows(result: Backtest, bare: Backtest, target: str) -> list[dict[str, Any]]:
    full, gaps = cells_of(result, target), {}
    rows: dict[str, dict[str, Any]] = {}
    scored = ~np.isnan(result.observed(target)).all(axis=(LOCATION, HORIZON))
    positions = result.truth.positions(result.origins[scored])
    overlap = significance.overlap_of(positions, result.horizon)
    for name, without in cells_of(bare, target).items():
        sides = full[name], without
        both = sides[0].made("quantiles") & without.made("quantiles")
        if not both.any():
            continue
        wis = [float(side.wis[both].mean()) for side in sides]
        ours, theirs = (_by_origin(side.each(LOG_LOSS.quantity), both)[scored] for side in sides)
        origins = int(both.any(axis=(LOCATION, HORIZON)).sum())
        rows[name] = {
            "target": target,
            "model": name,
            "covariates": ", ".join(result.covariates),
            "n": int(both.sum()),
            "origins": origins,
            "wis_with": wis[0],
            "wis_without": wis[1],
            "ratio": float(metrics.ratio(*map(np.array, wis))),
            "ratio_log_wis": float(metrics.ratio(ours.sum(), theirs.sum())),
            "verdict": UNTESTED,
        }
        if not (gap := significance.difference(ours, theirs)[:, 0]).any():
            rows[name]["verdict"] = SAME
        elif significance.enough(origins, overlap):
            low, high = significance.relative_interval(ours, theirs, overlap)
            rows[name] |= {"ratio_log_wis_low": low, "ratio_log_wis_high": high}
            gaps[name] = gap
    if gaps:
        parts = significance.components(np.array(list(gaps.values())), overlap)
        tests = zip(gaps, significance.p_values(parts), significance.step_down(parts), strict=True)
        for name, alone, adjusted in tests:
            lead = Lead(rows[name]["ratio"], rows[name]["ratio_log_wis"], adjusted)
            verdict = (HELPED if lead.log_wis < 1 else HURT) if lead.clear else UNCLEAR
            rows[name] |= {"p_value": alone, "p_adjusted": adjusted, "verdict": verdict}
    return list(rows.values())


def _by_origin(losses: Array, mask: Array) -> Array:
    """Totals, as one group."""
    return np.sum(losses, axis=(LOCATION, HORIZON), where=mask)[:, None]
