"""The unit of work in a backtest: one fit, and the forecasts made from it."""

import re
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

from threadpoolctl import threadpool_limits

from epiarena.data.panel import Panel
from epiarena.errors import describe
from epiarena.forecasters.base import Forecaster, Task, no_forecast
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.returned import checked_fit, checked_forecast, parameters_by_location

# Errors that tell of the machine, such as a full disk, and may not happen again.
_PASSING = re.compile(
    r"(OS|\w*Memory|Import|ModuleNotFound|FileNotFound|Permission|Connection\w*|Timeout)Error:"
    r"|CUDA was asked for"  # by a worker that joined a cluster after the others were checked
)


@dataclass(frozen=True, eq=False)
class Job:
    """Fit on the first history, then forecast from each. Every history is already cut."""

    model: Forecaster
    task: Task
    histories: tuple[Panel, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    forecasts: tuple[Forecast, ...]
    """One for each of the job's histories, with the reasons for any failure."""
    parameters: Mapping[str, Mapping[str, float]]
    seconds: float
    final: bool = True
    """False if another try could go better, as after a time-out."""


def run_job(job: Job) -> Outcome:
    """Never raises for a model's fault: that becomes a failure in the outcome."""
    started = time.perf_counter()
    forecasts: list[Forecast] = []
    # One thread, so that sums add up in the same order whatever the number of workers.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fitted = checked_fit(job.model.fit(job.histories[0], job.task))
            parameters = parameters_by_location(fitted)
        except (Exception, SystemExit) as error:
            return failed(job, describe(error), time.perf_counter() - started)
        for position, history in enumerate(job.histories):
            try:
                forecast = fitted.predict(history) if position else fitted.predict()
                forecasts.append(_checked(forecast, history, job.task))
            except (Exception, SystemExit) as error:
                forecasts.append(_refused(history, job.task, describe(error)))
    return _outcome(forecasts, parameters, time.perf_counter() - started)


def failed(job: Job, reason: str, seconds: float) -> Outcome:
    """The outcome of a job that gave no forecast at all."""
    return _outcome([_refused(history, job.task, reason) for history in job.histories], {}, seconds)


def interrupted(job: Job, reason: str, seconds: float = 0.0) -> Outcome:
    """A failure that another try might not repeat."""
    return replace(failed(job, reason, seconds), final=False)


def _checked(forecast: Forecast, history: Panel, task: Task) -> Forecast:
    """Made again, since a model outside the reporting layer may have built it by hand."""
    own = checked_forecast(forecast, history, task)
    failures = {key: str(reason) for key, reason in own.failures.items()}
    paths = own.paths if task.paths else None
    return Forecast.after(history, task.targets, own.values, failures, own.levels, paths=paths)


def _refused(history: Panel, task: Task, reason: str) -> Forecast:
    failures = dict.fromkeys(product(history.locations, task.targets), reason)
    return Forecast.after(history, task.targets, no_forecast(history, task), failures)


def _outcome(
    forecasts: list[Forecast], parameters: Mapping[str, Mapping[str, float]], seconds: float
) -> Outcome:
    reasons = {reason for forecast in forecasts for reason in forecast.failures.values()}
    return Outcome(tuple(forecasts), parameters, seconds, not any(map(_PASSING.match, reasons)))
