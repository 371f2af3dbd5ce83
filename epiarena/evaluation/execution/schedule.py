"""Which fits a backtest needs. A model that several others use is fitted once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import reported
from epiarena.forecasters.tuning import Trial, Tuned, last_review


@dataclass(eq=False)
class Scheduled:
    """One distinct model, whether on the leaderboard or a member of something that is."""

    model: Forecaster
    refit_every: int
    members: dict[str, "Scheduled"] = field(default_factory=dict)
    dates: set[pd.Timestamp] = field(default_factory=set)
    """Every origin that a forecast is needed from."""
    trials: list["Scheduled"] = field(default_factory=list)
    """Of a tuned model's candidates. Their dates are its reviews."""

    @property
    def sources(self) -> list["Scheduled"]:
        """What must run before it."""
        return [*self.members.values(), *self.trials]

    def fits(self, origins: pd.DatetimeIndex) -> Iterator[tuple[pd.Timestamp, ...]]:
        """The origins that share each fit. One that only a combination wants gets its own."""
        origins = origins[origins.isin(self.dates)]
        for at in range(0, len(origins), self.refit_every):
            yield tuple(origins[at : at + self.refit_every])
        yield from ((date,) for date in sorted(self.dates.difference(origins)))

    def within(self) -> set["Scheduled"]:
        """This model and all that it is made from."""
        return {self}.union(*(source.within() for source in self.sources))


def schedule(
    models: Mapping[str, Forecaster],
    refit_every: Mapping[str, int],
    origins: pd.DatetimeIndex,
    panel: Panel,
) -> tuple[dict[str, Scheduled], list[Scheduled]]:
    """The named models, and every distinct model with members before what they are members of."""
    distinct: list[Scheduled] = []

    def scheduled(name: str, model: Forecaster) -> Scheduled:
        every = 1 if isinstance(model, Combination | Trial) else refit_every.get(name, 1)
        for one in distinct:
            if one.model == model and one.refit_every == every:
                return one
        parts = model.parts if isinstance(model, Combination) else {}
        members = {own: scheduled(own, part) for own, part in parts.items()}
        trials = [scheduled(name, own) for own in model.trials] if isinstance(model, Tuned) else []
        distinct.append(Scheduled(model, every, members, trials=trials))
        return distinct[-1]

    named = {name: scheduled(name, reported(model)) for name, model in models.items()}
    for one in reversed(distinct):
        if not isinstance(one.model, Trial):
            one.dates.update(origins)
        for trial in one.trials:
            trial.dates.update(last_review(panel, first) for first, *_ in one.fits(origins))
        if isinstance(one.model, Combination):
            earlier = [one.model.earlier_origins(panel, date) for date in one.dates]
            for member in one.members.values():
                member.dates.update(one.dates, *earlier)
    return named, distinct
