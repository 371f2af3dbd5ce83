"""What tasks.json does not say: which series a target follows from, and by what rule."""

import datetime as dt
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from epiarena.data.toml import Table, read_toml, validate
from epiarena.errors import EpiarenaError, suggest
from epiarena.questions.trend import CATEGORIES

SHIPPED = Path(__file__).with_name("rules.toml")


class Rule(Table):
    """The keys are explained in rules.toml."""

    target: str
    question: Literal["trend", "peak date", "peak size"]
    of: str
    first_round: dt.date = dt.date.min
    last_round: dt.date = dt.date.max
    base_horizon: int = -1
    per: PositiveFloat | None = None
    limits: dict[int, tuple[NonNegativeFloat, NonNegativeFloat]] = {}
    least_change: NonNegativeFloat = 0
    categories: tuple[str, str, str, str, str] = CATEGORIES
    season: tuple[dt.date, dt.date] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> "Rule":
        if self.question == "trend" and not self.limits:
            raise ValueError("A trend needs limits, as in limits = { 0 = [0.3, 1.7] }")
        if any(stable > large for stable, large in self.limits.values()):
            raise ValueError("Give the smaller limit first")
        if self.season and self.season[0] > self.season[1]:
            raise ValueError("Give the season's earlier date first")
        return self


class _File(Table):
    rules: tuple[Rule, ...]


def read_rules(file: Path | None, targets: Collection[str]) -> tuple[Rule, ...]:
    """Those for a hub's `targets`. The user's come first, and the first that fits a round holds."""
    own = _read(file) if file else ()
    if own and not any(rule.target in targets for rule in own):
        raise EpiarenaError(
            f"{file} has no rule for a target of this hub. {suggest(own[0].target, targets)}"
        )
    return tuple(rule for rule in (*own, *_read(SHIPPED)) if rule.target in targets)


def _read(file: Path) -> tuple[Rule, ...]:
    return validate(_File, read_toml(file), str(file)).rules
