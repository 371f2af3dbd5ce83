"""The course after an origin: R returns toward 1, and answers to immunity.

How fast, and how wide the intervals are, is learned from the errors from earlier origins. The
likelihood sees one step ahead, which says little of either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES
from epiarena.forecasters.reporting.noise import COUNTING_NOISE, HEAVY_TAILED
from epiarena.mechanistic.adaptive.response import Response
from epiarena.mechanistic.adaptive.settings import ADAPTIVE
from epiarena.mechanistic.adaptive.tracking import Track

# Keeps a runaway projection finite.
LARGEST = 1e30
STRETCHES = np.geomspace(0.4, 2.5, 13)


@dataclass(frozen=True)
class Continuation:
    """How transmission goes on from the filter's last estimate."""

    damping_above: float
    """The daily rate at which a log R above 0 falls back."""
    damping_below: float
    coupling: float
    """The weight of all places' mean log R beside a place's own."""
    depletion: float
    """The people made immune by each infection that is reported: 1 if all are."""
    turning: float
    """The fall in log R when immunity rises by the most that the place has had so far."""
    waning: float
    """The daily rate at which births and lost immunity replace the immune."""

    def fall(self, added: Array | float, population: Array, most_immune: Array) -> Array:
        """The fall in log R when so many more are immune."""
        left = np.maximum(1 - self.depletion * added / population, ADAPTIVE.fewest_left)
        return self.turning * added / (most_immune + ADAPTIVE.half_say) - np.log(left)


@dataclass(frozen=True, eq=False)
class Origins:
    """The filter's estimates at some locations and steps, a row for each."""

    infected: Array
    log_r: Array
    """Without its seasonal part."""
    mean_log_r: Array
    ratios: Array
    imports: Array
    """In the filter's step."""
    population: Array
    infections: Array
    """For every location and step."""
    rows: Array
    steps: Array
    step_days: int

    @classmethod
    def of(cls, track: Track, population: Array, rows: Array, steps: Array) -> "Origins":
        size, (locations, length) = track.size, track.means.shape[:2]
        infected, log_r = np.exp(track.means[..., :size]), track.means[..., size]
        now = (log_r + track.season[:, :length]).ravel()
        infections = track.response.step(infected.reshape(-1, size), now)[1][:, -1]
        begun = np.arange(length) >= track.reports.first[:, None]
        infections = infections.reshape(locations, length) * begun
        say = infections / (infections + ADAPTIVE.half_say) + 1e-12
        return cls(
            infected[rows, steps],
            log_r[rows, steps],
            np.average(log_r, axis=0, weights=say)[steps],
            np.exp(track.means[rows, steps, size + 1 :]),
            track.imports[rows, steps],
            population[rows],
            infections,
            rows,
            steps,
            track.response.days,
        )

    def immune(self, waning: float) -> tuple[Array, Array]:
        """Those infected so far who are still immune, and the most that there have been."""
        immune = scipy.signal.lfilter(
            [1.0], [1.0, -np.exp(-waning * self.step_days)], self.infections, axis=1
        )
        most = np.maximum.accumulate(immune, axis=1)
        return immune[self.rows, self.steps], most[self.rows, self.steps]


def project(
    response: Response, origins: Origins, continuation: Continuation, season: Array, steady: Array
) -> tuple[Array, Array]:
    """Each series' expected reports by row and step, and log R. `season` sets the steps' number.

    `steady` is in the filter's steps, as the imports are.
    """
    start = origins.log_r + continuation.coupling * (origins.mean_log_r - origins.log_r)
    damping = np.where(start > 0, continuation.damping_above, continuation.damping_below)
    # From the middle of the filter's last step to the middle of each one ahead.
    days = (origins.step_days + response.days * (2 * np.arange(season.shape[1]) + 1)) / 2
    log_r = start[:, None] * np.exp(-damping[:, None] * days) + season
    before, most = origins.immune(continuation.waning)
    imported = origins.imports[:, None] * steady * response.days / origins.step_days

    infected, immune, expected = origins.infected, before, []
    for step in range(season.shape[1]):
        log_r[:, step] -= continuation.fall(immune - before, origins.population, most)
        infected, reports = response.step(infected, log_r[:, step])
        infected = np.minimum(infected + imported, LARGEST)
        immune = immune * np.exp(-continuation.waning * response.days) + reports[:, -1]
        expected.append(reports[:, :-1] * origins.ratios)
    return np.stack(expected, axis=1), log_r


def quantiles(expected: Array, sds: Array, levels: slice = slice(None)) -> Array:
    """With `LEVELS` along a new last axis. Counting noise is added on the square-root scale."""
    errors = np.minimum(sds, ADAPTIVE.widest)[..., None] * HEAVY_TAILED[levels]
    errors = np.where(errors > 0, ADAPTIVE.root * np.log1p(np.abs(errors) / ADAPTIVE.root), errors)
    roots, scores = np.sqrt(expected)[..., None], NORMAL_SCORES[levels]
    offsets = np.hypot(roots * np.expm1(errors / 2), COUNTING_NOISE * scores)
    return np.maximum(roots + np.sign(scores) * offsets, 0) ** 2


@dataclass(frozen=True, eq=False)
class Trial:
    """Earlier origins, and what followed them by row, step and target."""

    track: Track
    targets: Sequence[int]
    origins: Origins
    season: Array
    outcomes: Array
    evidence: float
    """About how many independent forecasts they amount to."""

    def expected(self, continuation: Continuation) -> Array:
        response = self.track.response
        found = project(response, self.origins, continuation, self.season, response.steady)[0]
        return found[..., self.targets]


def trial_of(track: Track, population: Array, targets: Sequence[int], steps: int) -> Trial:
    """Origins are drawn more often where counts are high, as errors there matter more."""
    counts, steps = track.reports.counts, min(steps, ADAPTIVE.most_steps)
    length = counts.shape[1]
    levels = np.nan_to_num(counts[..., 0]) + ADAPTIVE.offset
    sizes = levels.mean(axis=1, keepdims=True)
    weights = (levels / sizes) ** ADAPTIVE.level_power * sizes**ADAPTIVE.size_power
    weights *= np.arange(length) >= track.reports.first[:, None] + ADAPTIVE.settling_steps
    edges = np.cumsum(weights[:, :-1])
    count = min(ADAPTIVE.most_origins, 4 * int(np.count_nonzero(weights[:, :-1])))
    drawn = np.searchsorted(edges, (np.arange(count) + 0.5) / max(count, 1) * edges[-1:].sum())
    rows, at = np.divmod(drawn, max(length - 1, 1))
    ahead = at[:, None] + np.arange(1, steps + 1)
    padded = np.pad(counts[..., targets], ((0, 0), (0, steps), (0, 0)), constant_values=np.nan)
    # Places move together, so each further one adds less than the last.
    evidence = ADAPTIVE.evidence * _distinct(at) * np.sqrt(_distinct(rows)) if count else 0.0
    origins = Origins.of(track, population, rows, at)
    season = track.season[rows[:, None], ahead]
    return Trial(track, targets, origins, season, padded[rows[:, None], ahead], evidence)


def _distinct(draws: Array) -> float:
    """The effective number of different values."""
    return float(1 / np.sum((np.bincount(draws) / len(draws)) ** 2))


def best_continuation(trial: Trial, fixed: Mapping[str, float]) -> Continuation:
    """The least absolute error in logs, under priors that expect no turn until one is seen."""
    origins, known = trial.origins, ~np.isnan(trial.outcomes)
    logs = np.log(trial.outcomes[known] + ADAPTIVE.offset)
    # An error grows with the steps ahead, and no one step should decide.
    weights = np.broadcast_to(np.arange(1, known.shape[1] + 1)[:, None] ** -0.5, known.shape)[known]

    def most_immune(waning: float) -> float:
        return np.max(origins.immune(waning)[1] / origins.population, initial=1e-300)

    def continuation(variables: Array) -> Continuation:
        damping, asymmetry, coupling, depletion, turning, waning = variables.tolist()
        rate = ADAPTIVE.waning.centre * np.exp(ADAPTIVE.waning.sd * waning)
        shift, apart = ADAPTIVE.damping.sd * damping, ADAPTIVE.asymmetry_sd * asymmetry
        free = Continuation(
            ADAPTIVE.damping.centre * np.exp(shift + apart),
            ADAPTIVE.damping.centre * np.exp(shift - apart),
            ADAPTIVE.coupling.centre + ADAPTIVE.coupling.sd * coupling,
            max(1 + ADAPTIVE.feedback_sd * depletion / most_immune(rate), 0),
            ADAPTIVE.feedback_sd * turning,
            rate,
        )
        return replace(free, **fixed)

    def loss(variables: Array) -> float:
        errors = np.log(trial.expected(continuation(variables))[known] + ADAPTIVE.offset) - logs
        # Rounded off near zero, so that it has a gradient.
        size = np.average(np.hypot(errors, 0.02), weights=weights)
        return trial.evidence * np.log(size) + variables @ variables / 2

    start = np.zeros(6)
    if not known.any():
        return continuation(start)
    within = (np.array([0, 1]) - ADAPTIVE.coupling.centre) / ADAPTIVE.coupling.sd
    least = -min(most_immune(ADAPTIVE.waning.centre) / ADAPTIVE.feedback_sd, 10)
    bounds = [(-6, 4), (-4, 4), within, (least, 10), (0, 10), (-4, 3)]
    options = {"maxiter": 8, "ftol": 1e-4, "eps": 1e-3}
    return continuation(
        scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x
    )


def best_stretches(trial: Trial, continuation: Continuation) -> Array:
    """By step and target, the factor on the filter's standard deviation that scored best."""
    origins, steps = trial.origins, trial.outcomes.shape[1]
    variances = trial.track.variances_ahead(origins.rows, origins.steps, steps)[..., trial.targets]
    expected, known = trial.expected(continuation), ~np.isnan(trial.outcomes)
    # Every fourth level is enough to tell the best.
    levels = LEVELS[1::4]
    logs, losses = np.log(trial.outcomes + ADAPTIVE.offset)[..., None], []
    for stretch in STRETCHES:
        made = quantiles(expected, stretch * np.sqrt(variances), slice(1, None, 4))
        errors = np.nan_to_num(logs - np.log(made + ADAPTIVE.offset))
        losses.append(np.sum(errors * (levels - (errors < 0)), axis=(0, -1)))
    evidence = 4 * trial.evidence * known.sum(axis=0) / max(len(known), 1)
    distances = np.log(STRETCHES / ADAPTIVE.stretch.centre)[:, None, None] / ADAPTIVE.stretch.sd
    posterior = -evidence * np.log(np.array(losses) + 1e-12) - distances**2 / 2
    weights = np.exp(posterior - posterior.max(axis=0))
    return np.exp(np.tensordot(np.log(STRETCHES), weights, 1) / weights.sum(axis=0))
