"""Regressions and trees, trained across locations."""

from dataclasses import dataclass

from epiarena.ml.growth import GrowthSettings


@dataclass(frozen=True)
class PooledSettings:
    # The offset keeps 0 to 1 from being explosive growth. A model that has seen one wave learns
    # that a turn follows a rise, and would mirror that, so a rebound needs a precedent.
    growth: GrowthSettings = GrowthSettings(
        summed=True, offset=2.0, filled=True, needs_precedent=True
    )

    # Inputs
    lags: int = 4
    long_run_years: int = 6
    # With this much history, the time of year is an input.
    season_days: int = 546
    # A last week further than this from its trend is more often an artefact than a turn.
    surprise: float = 0.25

    # Learning
    # Large counts decide scores, and rough series teach little.
    weight_power: float = 0.4
    rough: float = 0.3
    folds: int = 2
    block_weeks: int = 8
    fewest_rows: int = 3
    most_rows: int = 6000
    most_draws: int = 8000
    # Growth beyond this in a week, or its equal over several, is more often an artefact than real.
    wildest: float = 1.5
    small_error: float = 0.1

    # Mean errors, in logs
    # A history with few errors is not believed to be more predictable than this.
    prior_error: float = 0.2
    prior_rows: int = 3
    least_error: float = 0.02
    # In a week. Only errors learned from a single spike come to more.
    widest: float = 0.8
    # Past errors say too little of counts higher than any before, so intervals widen by up to this.
    novelty: float = 0.25
    recent_days: int = 56

    # The powers of the counts in which a rise is linear: the median's, and the upper tail's.
    damping: float = 0.5
    tail_damping: float = 0.25

    # The seed matters less with more trees. There are as many as keep rows times trees to this.
    forest_work: int = 300_000
    forest_trees: tuple[int, int] = (50, 300)
    forest_power: float = 0.25
    # Analogues share trees, and often dates, so they agree more than the future will with them.
    forest_widening: float = 1.15


POOLED = PooledSettings()
