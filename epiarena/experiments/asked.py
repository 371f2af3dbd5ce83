"""What `--ask` takes beyond the backtest: columns of limits, and answers from given paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.joining import join
from epiarena.data.panel import Panel
from epiarena.data.reader import read
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.evaluation.asking import Answers, Asking
from epiarena.evaluation.backtest import Entry
from epiarena.experiments.config import Experiment
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.reporting.layer import answering
from epiarena.questions.above import Above, Column
from epiarena.questions.sheets import answers_table


def ask(
    forecast: Forecast,
    history: Panel,
    questions: str | Sequence[str],
    *,
    disease: str | None = None,
) -> pd.DataFrame:
    """Answer questions, written as for `--ask`, from a forecast's paths and the data before it."""
    if forecast.paths is None:
        raise EpiarenaError("This forecast has no paths. Make it with Task(..., paths=1000).")
    if forecast.origin not in history.dates or forecast.locations != history.locations:
        raise EpiarenaError("This forecast is not of these data. Give the panel it was fitted to.")
    experiment = Experiment(name="asked").changed(ask=questions, disease=disease)
    asking = Asking(history, Task(forecast.targets, len(forecast.dates)), experiment.questions())
    asking.check(forecast.origin)
    sheets = asking.sheets({"": {forecast.origin: asking.answer(forecast.origin, forecast.paths)}})
    return answers_table(sheets, history.locations).drop(columns="model")


def limits_in(
    source: Path | pd.DataFrame, experiment: Experiment, panel: Panel
) -> tuple[Panel, ...]:
    """The columns that are named as limits and that the panel lacks. Models do not get them."""
    found = []
    for text, question in experiment.questions().items():
        if isinstance(question, Above) and isinstance(question.limit, Column):
            name = question.limit.name
            if name not in (*panel.series, *panel.known_ahead):
                hints = experiment.data.model_copy(update={"covariates": (f"{name}=level",)})
                try:
                    whole = read(source, experiment.targets, hints).panel
                    whole.counts(name)
                except EpiarenaError as error:
                    raise EpiarenaError(
                        f"Cannot answer '{text}': a limit is a number, a column or channel. {error}"
                    ) from None
                found.append(whole.only([name]))
    return tuple(found)


def with_limits(panel: Panel, limits: Sequence[Panel]) -> Panel:
    for other in limits:
        panel = join(panel, other)
    return panel


def rivals_answers(
    asking: Asking, rivals: Mapping[str, Entry], origins: pd.DatetimeIndex, reference: str
) -> dict[str, Answers]:
    """Of those that gave paths. The reference must answer, and gets the copula's if it has none."""
    answers: dict[str, Answers] = {}
    for name, entry in rivals.items():
        if entry.paths is not None or name == reference:
            each = _drawn(asking, entry, origins) if entry.paths is None else entry.paths
            pairs = zip(origins, each, strict=True)
            answers[name] = {origin: asking.answer(origin, paths) for origin, paths in pairs}
    return answers


def _drawn(asking: Asking, entry: Entry, origins: pd.DatetimeIndex) -> Iterator[Array]:
    task = replace(asking.task, paths=asking.passing_paths)
    for origin, values in zip(origins, entry.values, strict=True):
        history = asking.posed(origin, task.targets[0])[0].history
        forecast = Forecast.after(history, task.targets, values, levels=task.levels)
        yield np.asarray(answering(forecast, history, task).paths)
