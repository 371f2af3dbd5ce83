"""A hub's fits: those of its horizons, and in each round one more that runs to the season's end.

A model's horizon changes what it learns, so the long fit is apart and the filed quantiles are the
same with or without a peak. Paths are drawn a round at a time, and only the answers are kept.
"""

from dataclasses import astuple, replace
from typing import Any

import pandas as pd
from pandas.api.types import union_categoricals

from epiarena.evaluation.backtest import Backtest, Backtesting
from epiarena.evaluation.covariate_tests import WithAndWithout
from epiarena.evaluation.execution.jobs import Job, Outcome
from epiarena.evaluation.execution.schedule import Scheduled
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.forecast import Forecast
from epiarena.hubs.answers import ANSWER_COLUMNS
from epiarena.hubs.config import HubForm
from epiarena.hubs.one_round import LeftOut, Round
from epiarena.hubs.rounds import Rounds

OWN_PATHS = 300
"""How many a model that simulates is asked for. They are saved with each of its fits."""
LEFT_OUT_COLUMNS = ["model", "round", "target", "what", "reason"]
NAMES = ("model", "target", "location", "output_type", "output_type_id")


def simulates(model: Forecaster) -> bool:
    """Whether it is asked for paths of its own. The others get the copula's."""
    return model.family in ("compartment", "custom")


class HubFits:
    def __init__(self, fits: Backtesting | WithAndWithout, form: HubForm) -> None:
        self.fits = fits
        self.near = near = fits.full if isinstance(fits, WithAndWithout) else fits
        panel, models = near.panel, {name: one.model for name, one in near.named.items()}
        dates = Rounds.of(form, panel.calendar).after(near.origins).date
        self.form, self.dates = form, dict(zip(near.origins, dates, strict=True))
        self.far: dict[pd.Timestamp, Backtesting] = {}
        self.wants_paths = form.rules or any("sample" in own.outputs for own in form.config.groups)
        for origin in near.origins:
            if task := self._round(origin).season_task:
                self.far[origin] = Backtesting(panel, models, task, [origin], near.window, {})
        self.made: dict[tuple[Scheduled, pd.Timestamp], Forecast] = {}

    def _round(self, origin: pd.Timestamp) -> Round:
        history = self.near.panel.until(origin, self.near.window)
        return Round(self.form, history, self.near.task, self.dates[origin])

    @property
    def left(self) -> int:
        return self.fits.left + sum(own.left for own in self.far.values())

    def take(self) -> tuple[tuple[Any, Any], Job] | None:
        for fits in (self.fits, *self.far.values()):
            if taken := fits.take():
                fit, job = taken
                own = self._named(fits, fit)
                if own and self.wants_paths and simulates(own.model) and not job.task.paths:
                    job = replace(job, task=replace(job.task, paths=OWN_PATHS))
                return (fits, fit), job
        return None

    def record(self, taken: tuple[Any, Any], outcome: Outcome) -> None:
        fits, fit = taken
        if own := self._named(fits, fit):
            for forecast in outcome.forecasts:
                paths = forecast.paths if simulates(own.model) else None
                self.made[own, forecast.origin] = replace(forecast, paths=paths)
        fits.record(fit, outcome)

    def _named(self, fits: Any, fit: Any) -> Scheduled | None:
        """The model of a fit, if it is one whose forecasts are filed."""
        if isinstance(fits, WithAndWithout):
            return self._named(*fit) if fit[0] is self.near else None
        return fit[0] if fit[0] in fits.named.values() else None

    def result(self) -> Backtest:
        result, parts, left_out = self.fits.result(), [], []
        for origin, date in self.dates.items():
            this, far = self._round(origin), self.far.get(origin)
            left_out += [("", str(date), *astuple(own)) for own in this.not_asked_of_models()]
            for name, one in self.near.named.items():
                season = self.made[far.named[name], origin] if far else None
                for part in this.answered(self.made[one, origin], season):
                    if isinstance(part, LeftOut):
                        left_out.append((name, str(date), *astuple(part)))
                    elif len(part):
                        parts.append(_compact(part.assign(model=name, origin=origin)))
        tables = {
            "answers": _joined(parts),
            "left_out": pd.DataFrame(left_out, columns=LEFT_OUT_COLUMNS),
        }
        return replace(result, hub_tables=tables)


def _compact(answers: pd.DataFrame) -> pd.DataFrame:
    """A season has millions of rows, and few distinct names."""
    return answers.astype(dict.fromkeys(NAMES, "category"))


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame(columns=ANSWER_COLUMNS)
    # Categories that differ would be joined as text.
    named = {name: union_categoricals([part.pop(name) for part in parts]) for name in NAMES}
    return pd.concat(parts, ignore_index=True).assign(**named)[ANSWER_COLUMNS]
