"""What a run learns from an archive of issued forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

BOUNDS = {"median": 0.5, "lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
EARLIER_TYPES = {
    **dict.fromkeys(["model", "location", "target"], "str"),
    **dict.fromkeys(["origin", "date"], "datetime64[us]"),
    **{"horizon": "int64", "issued": "datetime64[us, UTC]", "hindsight": "bool"},
    **dict.fromkeys([*BOUNDS, "observed", "wis"], "float64"),
    **{"reference": "str", "reference_wis": "float64"},
}


@dataclass(frozen=True)
class KeptScore:
    """One row of the leaderboard of the backtest that came with an issue."""

    model: str
    target: str
    reference: str
    n: int
    origins: int
    relative_wis: float | None
    coverage_95: float
    beyond_chance: bool


@dataclass(frozen=True, eq=False)
class Archived:
    """What a run learnt from the archive. Dates and times are ISO text."""

    earlier: pd.DataFrame
    """The earlier forecasts that count. `wis` is NaN where one is not scored."""
    revisions: pd.DataFrame
    """By location, target and date: the value `then`, at the last forecast, and `now`."""
    issue: str
    """The folder in which this run's forecast is kept."""
    hindsight: bool = False
    first_issued: str | None = None
    """If this run is a rerun: when the forecast that counts was issued."""
    backtest_skipped: bool = False
    backtest: Sequence[KeptScore] = ()
    """The one that stands in for a skipped one, and the origin that it came with."""
    backtest_origin: str | None = None
    warnings: Sequence[str] = ()


def no_forecasts() -> pd.DataFrame:
    return pd.DataFrame(columns=list(EARLIER_TYPES)).astype(EARLIER_TYPES)
