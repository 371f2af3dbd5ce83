"""How well the data pin down a whole-history fit: its parameters, and what follows from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.forecasters.reporting.noise import COUNTING_NOISE, with_counting_noise
from epiarena.forecasters.transforms import mean_or_zero
from epiarena.mechanistic.expressions import evaluate
from epiarena.mechanistic.optimisers import LeastSquares, gauss_newton, levenberg_marquardt
from epiarena.mechanistic.paper.objective import (
    CourseFit,
    inflation,
    maximised,
    nudges_for,
    persistence,
    run_length,
    with_nudges,
)
from epiarena.mechanistic.paper.settings import INTERVALS
from epiarena.mechanistic.paths import drawn_like
from epiarena.mechanistic.solver.reproduction import linearise

Z_95 = 1.959964

Estimand = Callable[[Array], Array]
"""From a row of variables for each candidate to a number for each."""


def covariance(fit: CourseFit) -> Array:
    """Of the variables, to first order, allowing for errors that come in runs."""
    residuals, jacobian = fit.objective.problem.linearised(fit.variables)
    freedom = 1 - fit.objective.free.sum() / len(residuals)
    # Each series has noise of its own size.
    noise = np.concatenate(
        [np.full(len(own), _noise(own)) for own in fit.objective.by_series(residuals)]
    )
    if fit.objective.noises:
        noise = np.maximum(noise, 1)
    _, scales, axes = np.linalg.svd(jacobian / noise[:, None], full_matrices=False)
    return axes.T / (freedom * scales**2 + INTERVALS.prior_precision) @ axes


def _noise(residuals: Array) -> float:
    """The size of independent errors that would say as little as these do."""
    # Errors in a running total are nearly all one error; counting them apart would flatter.
    variance = max(float(residuals @ residuals), 1e-100) / len(residuals)
    return (variance * run_length(residuals)) ** 0.5


class Prediction:
    """What a series' reports may be on each date, around `curves[0]`.

    The other curves come from `fit.nudged`. On the square-root scale, the parameters' uncertainty
    is added to the misfit on the `scored` dates.
    """

    def __init__(
        self, fit: CourseFit, curves: Array, observed: Array, scored: slice, counted: bool
    ) -> None:
        self.fit, self.counted = fit, counted
        roots, nudges = np.sqrt(np.maximum(curves, 0)), nudges_for(fit.variables)
        self.roots, self.slopes = roots[0], (roots[1:] - roots[0]) / nudges[:, None]
        self.covariance = covariance(fit)
        variance = np.maximum(np.sum(self.slopes * (self.covariance @ self.slopes), axis=0), 0)
        # A first-order slope says nothing this far out, and would only blow the interval up.
        self.from_parameters = np.minimum(variance, ((self.roots + counted) / 2) ** 2)
        self.misses = (np.sqrt(observed) - self.roots)[scored]
        self.misfit = mean_or_zero(self.misses**2)

    def quantiles(self) -> Array:
        """By date and level."""
        spread = np.sqrt(self.from_parameters + self.misfit)
        found = np.maximum(self.roots[:, None] + spread[:, None] * NORMAL_SCORES, 0) ** 2
        if self.counted:
            return np.minimum(with_counting_noise(found), self.fit.course.population)
        return found

    def errors(self, history: Panel, task: Task, target: str) -> Array:
        """Draws of the roots' errors, by path, on the last dates: those after `history`."""
        ahead = slice(-task.horizon, None)
        # The location's seed gives a path the same parameters for every date and target.
        variances, axes = np.linalg.eigh(self.covariance)
        draws = np.random.default_rng(task.seed).standard_normal((len(variances), task.paths))
        effects = self.slopes[:, ahead].T @ axes * np.sqrt(np.maximum(variances, 0))
        sizes = np.maximum(np.linalg.norm(effects, axis=1), 1e-100)
        effects *= (np.sqrt(self.from_parameters[ahead]) / sizes)[:, None]
        # The share of a miss that has lasted from one date to the next lasts to the horizon.
        lasting = persistence(self.misses[~np.isnan(self.misses)])
        misses = drawn_like(self.misses, history, (1 + task.horizon, task.paths))
        errors = effects @ draws + np.sqrt(lasting) * misses[0] + np.sqrt(1 - lasting) * misses[1:]
        if self.counted:
            # Where the fit is closer than chance allows, chance makes up the difference.
            short = np.maximum(COUNTING_NOISE**2 - self.from_parameters[ahead] - self.misfit, 0)
            rng = np.random.default_rng(task.seeded(target).seed)
            errors += np.sqrt(short)[:, None] * rng.standard_normal(errors.shape)
        return errors


def about_as_good(fits: Sequence[CourseFit]) -> list[CourseFit]:
    """Those of `fits` near the best, and more found by pushing each of its parameters both ways."""
    found = [*fits, *_profiled(min(fits, key=lambda fit: fit.loss))]
    found.sort(key=lambda fit: fit.loss)
    return [fit for fit in found if fit.loss <= INTERVALS.as_good * found[0].loss]


def _profiled(best: CourseFit) -> Iterator[CourseFit]:
    whole = replace(best.objective.problem, precision=1e-3)
    for pushed in np.flatnonzero(best.objective.free):
        others = best.objective.free & (np.arange(len(best.variables)) != pushed)
        for direction in (-1, 1):
            variables = best.variables
            for step in INTERVALS.profile_steps:
                place = np.clip(best.variables[pushed] + direction * step, 0, 1)
                if place == variables[pushed]:
                    break
                variables = variables.copy()
                variables[pushed] = place
                if others.any():
                    rest = whole.varying(others, variables)
                    variables[others] = levenberg_marquardt(rest, rest.start)
                loss = whole.loss(variables)
                if loss > INTERVALS.as_good * best.loss:
                    break
                yield CourseFit(best.objective, variables, loss)


@dataclass(frozen=True)
class IntervalEstimate:
    parameter: str
    value: float
    low: float
    high: float
    """The ends of the 95% interval, cut at the bounds."""
    status: str = ""
    about: str = ""


@dataclass(frozen=True, eq=False)
class Assessment:
    fits: list[CourseFit]
    """The best, then others that are about as good."""
    parameters: list[IntervalEstimate]
    derived: list[IntervalEstimate]
    """R0 on day 0 and on the last day, and the model's constant definitions."""


def assess(fits: Sequence[CourseFit]) -> Assessment:
    """By profile for a likelihood, and otherwise to first order. The best of `fits` is first."""
    if not fits[0].objective.noises:
        near = about_as_good(fits)
        return Assessment(near, *_estimates(near[0], lambda q: _first_order(near[0], q)))
    best = fits[0]
    found = _by_profile(best, _limit(best))
    if (lowest := min(found.fits, key=lambda fit: fit.loss)).loss < best.loss - INTERVALS.missed:
        best = maximised(lowest)
        found = _by_profile(best, _limit(best))
    # The data seldom settle how the epidemic began, so the intervals allow for the other way.
    for rival in fits[1:]:
        alike = rival.objective.loss_name == best.objective.loss_name
        if alike and rival.course.curves == best.course.curves and rival.objective.free.any():
            objective = rival.objective.with_noises(best.objective.noises)
            refined = gauss_newton(objective.searched(), rival.variables[objective.free])
            other = objective.fit_at(refined, 0)
            if (room := best.loss + _limit(best) ** 2 - other.loss) > 0:
                found = _joined(found, _by_profile(other, room**0.5))
    return replace(found, parameters=[_cut_marked(one, best) for one in found.parameters])


def _cut_marked(one: IntervalEstimate, fit: CourseFit) -> IntervalEstimate:
    """The data may allow more than the model's file does."""
    spec, own = fit.course.specs[one.parameter], one.parameter not in fit.course.seed_names
    is_cut = np.isclose([one.low, one.high], [spec.min, spec.max], rtol=1e-4, atol=0).any()
    return replace(one, status="interval cut short") if is_cut and own and not one.status else one


def _limit(best: CourseFit) -> float:
    """The root of the rise in deviance at the ends of an interval."""
    freedom = best.objective.count - best.objective.free.sum()
    return float(stdtrit(freedom, 0.975)) * inflation(best) ** 0.5


def _joined(first: Assessment, second: Assessment) -> Assessment:
    others = {one.parameter: one for one in (*second.parameters, *second.derived)}

    def widened(one: IntervalEstimate) -> IntervalEstimate:
        other = others.get(one.parameter, one)
        return replace(one, low=min(one.low, other.low), high=max(one.high, other.high))

    return Assessment(
        first.fits + second.fits, [*map(widened, first.parameters)], [*map(widened, first.derived)]
    )


def _by_profile(best: CourseFit, limit: float) -> Assessment:
    near = [best]

    def interval(quantity: Estimand) -> tuple[float, float]:
        low, high = _first_order(best, quantity)
        if not high > low:
            return low, high
        reach = (high - low) / 2
        return _end(best, quantity, -reach, limit, near), _end(best, quantity, reach, limit, near)

    return Assessment(near, *_estimates(best, interval))


def _first_order(fit: CourseFit, quantity: Estimand) -> tuple[float, float]:
    values = quantity(with_nudges(fit.variables))
    slopes = (values[1:] - values[0]) / nudges_for(fit.variables)
    reach = Z_95 * np.sqrt(max(slopes @ covariance(fit) @ slopes, 0))
    return values[0] - reach, values[0] + reach


def _end(
    best: CourseFit, quantity: Estimand, reach: float, limit: float, near: list[CourseFit]
) -> float:
    """How far a quantity goes, with all else refitted, until the root deviance rises by `limit`.

    `reach` is a first guess, with the direction. The fits met within the limit join `near`.
    """
    centre = float(quantity(best.variables[None])[0])
    # Each is a push: the distance asked for, the distance gone, and the rise.
    inside, outside = np.zeros(3), None
    start, asked, gone = best, 1.0, 0.0
    for _ in range(INTERVALS.most_pushes):
        fit = _held(start, quantity, centre + asked * reach, INTERVALS.give * asked * reach)
        gone = (float(quantity(fit.variables[None])[0]) - centre) / reach
        rise = np.sqrt(max(fit.loss - best.loss, 0))
        if rise < 1.01 * limit:
            near.append(fit)
        if abs(rise - limit) < 0.01 * limit:
            return centre + gone * limit / rise * reach
        if rise > limit:
            outside = np.array([asked, gone, rise])
        elif gone < 0.8 * asked:  # a parameter's bound is in the way
            return centre + max(gone, inside[1]) * reach
        else:
            inside, start = np.array([asked, gone, rise]), fit
        if outside is None:
            asked *= limit / max(rise, limit / 3)
        else:
            share = np.clip((limit - inside[2]) / (outside[2] - inside[2]), 0.05, 0.95)
            asked, gone, _ = inside + share * (outside - inside)
    return centre + gone * reach


def _held(start: CourseFit, quantity: Estimand, target: float, give: float) -> CourseFit:
    """The best fit with the quantity near a target. Wherever it rests is on the profile."""
    objective, whole = start.objective, start.objective.problem

    def residuals(variables: Array) -> Array:
        return np.column_stack([whole.function(variables), (quantity(variables) - target) / give])

    held = LeastSquares(residuals, start.variables, whole.lower, whole.upper)
    held = held.varying(objective.free, start.variables)
    return objective.fit_at(gauss_newton(held, held.start, enough=0.01), 0)


def _estimates(
    fit: CourseFit, interval: Callable[[Estimand], tuple[float, float]]
) -> tuple[list[IntervalEstimate], list[IntervalEstimate]]:
    course, variables = fit.course, fit.variables
    ends = np.reshape(
        [interval(_variable(at)) if free else (0, 1) for at, free in enumerate(fit.objective.free)],
        (-1, 2),
    ).T
    values, lows, highs = course.values(np.clip(np.vstack([variables, ends]), 0, 1))
    rows = []
    for at, name in enumerate(course.names):
        is_low, is_high = variables[at] < INTERVALS.on_bound, variables[at] > 1 - INTERVALS.on_bound
        bound = "lower" if is_low else "upper" if is_high else ""
        # The interval covers half of all that is allowed, or dwarfs the value itself.
        dwarfs = not bound and highs[at] - lows[at] > 2 * abs(values[at])
        vague = ends[1, at] - ends[0, at] > 0.5 or (dwarfs and name not in course.seed_names)
        flags = ["not determined"] * bool(vague) + [f"on its {bound} bound"] * bool(bound)
        about = course.specs[name].about
        rows.append(
            IntervalEstimate(name, values[at], lows[at], highs[at], ", ".join(flags), about)
        )

    derived = []
    for name, quantity in _derived(fit).items():
        value = float(quantity(variables[None])[0])
        low, high = interval(quantity) if np.isfinite(value) else (np.nan, np.nan)
        derived.append(
            IntervalEstimate(name, value, max(low, 0.0) if name.startswith("r0") else low, high)
        )
    return rows, derived


def _variable(at: int) -> Estimand:
    return lambda variables: variables[:, at]


def _derived(fit: CourseFit) -> dict[str, Estimand]:
    """By their names in a study's summary."""
    course = fit.course
    model = course.definition.with_curves(course.curves)
    varying = {"t", *model.compartments}
    fitted = {name for name, free in zip(course.names, fit.objective.free, strict=True) if free}

    def r0_on(day: int) -> Estimand:
        return lambda variables: linearise(course.system, course.parameters(variables), day).r0

    def defined(name: str) -> Estimand:
        def quantity(variables: Array) -> Array:
            known = course.named(variables)
            for part, text in model.define.items():
                if part in needed:
                    known[part] = evaluate(text, known)
            return known[name]

        needed = model.mentioned(name)
        return quantity

    found = {"r0_start": r0_on(0)}
    if "t" in model.in_dynamics():
        found["r0_end"] = r0_on(fit.objective.days)
    for name in model.define:
        if (used := model.mentioned(name)) & fitted and not used & varying:
            found[f"defined_{name}"] = defined(name)
    return found
