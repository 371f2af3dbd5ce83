"""Ways to solve a `LeastSquares` problem. They know nothing of epidemics.

Each evaluates its candidates together, in one compiled call.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from epiarena.data.types import Array
from epiarena.errors import CannotForecast, check_among

# Stands in for a residual that the model could not compute, so that optimisers steer away.
UNDEFINED = 1e30

_LIMIT = ContextVar("limit", default=(0.0, np.inf))
MAX_ITERATIONS = 400
# The same for every search but lmfit's, so that comparing them is fair.
MAX_EVALUATIONS = 16_000
STEP_LENGTHS = 0.5 ** np.arange(1, 24, 2)
SMALLEST_MESH = 1e-6
PARTICLES = 40
# Clerc and Kennedy's constriction coefficients, under which a swarm settles.
INERTIA, ATTRACTION = 0.7298, 1.4962
PATIENCE = 30
SCREENED_PER_START = 40
SPARE_SLOPE = 1e-100
MOST_REFINEMENTS = 60
DAMPINGS = np.linspace(0, 1, 8)[:, None]


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Past the limit, the next evaluation of any problem fails. No single one takes long."""
    token = _LIMIT.set((time.monotonic(), seconds))
    try:
        yield
    finally:
        _LIMIT.reset(token)


@dataclass(eq=False)
class LeastSquares:
    """Minimise the sum of squared residuals. A robust loss is folded into the residuals."""

    function: Callable[[Array], Array]
    """From a row of variables for each candidate to a row of residuals, in one compiled call."""
    start: Array
    lower: Array
    upper: Array
    precision: float = 1e-8
    """The relative fall in the loss below which a search has converged."""
    evaluations: int = field(default=0, init=False)

    def residuals(self, candidates: Array) -> Array:
        since, seconds = _LIMIT.get()
        if time.monotonic() - since > seconds:
            raise CannotForecast(
                f"The fit passed the time limit of {seconds:g} s. Raise --time-limit."
            )
        self.evaluations += len(candidates)
        values = self.function(candidates)
        return np.where(np.abs(values) < UNDEFINED, values, UNDEFINED)

    def losses(self, candidates: Array) -> Array:
        return np.sum(self.residuals(candidates) ** 2, axis=1)

    def loss(self, variables: Array) -> float:
        return float(self.losses(variables[None])[0])

    def varying(self, free: Array, others: Array) -> "LeastSquares":
        """The problem in the `free` variables alone, with the rest held as in `others`."""

        def function(candidates: Array) -> Array:
            whole = np.repeat(others[None], len(candidates), axis=0)
            whole[:, free] = candidates
            return self.function(whole)

        lower, upper = self.lower[free], self.upper[free]
        return LeastSquares(function, others[free], lower, upper, self.precision)

    def linearised(self, variables: Array, known: Array | None = None) -> tuple[Array, Array]:
        """The residuals, which may be `known`, and their Jacobian by differences within bounds."""
        span = np.minimum(self.upper - self.lower, 1e3)
        steps = 1e-6 * np.maximum(np.abs(variables), 1e-3 * span)
        steps = np.where(variables + steps > self.upper, -steps, steps)
        nudged = variables + np.diag(steps)
        values = self.residuals(np.vstack([variables, nudged]) if known is None else nudged)
        base = values[0] if known is None else known
        return base, ((values[-len(steps) :] - base) / steps[:, None]).T


def levenberg_marquardt(problem: LeastSquares, start: Array, rng: Generator | None = None) -> Array:
    """lmfit's bounded Levenberg-Marquardt, with the Jacobian from one compiled call."""
    import lmfit  # it loads matplotlib and most of scipy

    # lmfit's transform of a bounded variable is flat at the bound, so start just inside.
    margin = 1e-4 * np.where(np.isfinite(problem.lower), problem.upper - problem.lower, 0.0)
    start = np.clip(start, problem.lower + margin, problem.upper - margin)
    parameters = lmfit.Parameters()
    for at, bounded in enumerate(zip(start, problem.lower, problem.upper, strict=True)):
        parameters.add(f"x{at}", value=bounded[0], min=bounded[1], max=bounded[2])
    # When columns are nearly dependent, scipy 1.17's MINPACK reads one number past the last, so a
    # fit could depend on stray memory. A spare variable, with a residual of its own that is always
    # zero and the smallest slope, stays in that last place and changes no step.
    parameters.add("spare", value=0.0)
    lowest, best, at_best = np.inf, start, None

    def values(current: lmfit.Parameters) -> Array:
        return np.array([parameter.value for parameter in current.values()][:-1])

    def residuals(current: lmfit.Parameters) -> Array:
        nonlocal lowest, best, at_best
        variables = values(current)
        found = problem.residuals(variables[None])[0]
        # When lmfit runs out of evaluations it reports the last point tried, not the best.
        if (loss := found @ found) < lowest:
            lowest, best, at_best = loss, variables, found
        return np.append(found, 0.0)

    def jacobian(current: lmfit.Parameters) -> Array:
        variables = values(current)
        _, slopes = problem.linearised(variables, at_best if (variables == best).all() else None)
        padded = np.zeros((len(slopes) + 1, len(parameters)))
        padded[:-1, :-1], padded[-1, -1] = slopes, SPARE_SLOPE
        return padded

    # Bounds give every variable the same scale. MINPACK's own guess at scales, from a Jacobian
    # that vanishes at a bound, takes several times the iterations and often stalls.
    scaling = {"diag": np.ones(len(parameters)), "factor": 0.3} if margin.all() else {}
    lmfit.minimize(
        residuals,
        parameters,
        method="leastsq",
        Dfun=jacobian,
        nan_policy="propagate",  # a problem gives no NaN, so lmfit need not look
        ftol=problem.precision,
        max_nfev=MAX_ITERATIONS,
        **scaling,
    )
    return best


def gauss_newton(problem: LeastSquares, start: Array, enough: float = 1e-3) -> Array:
    """Refine a start that is near a minimum, for residuals of about unit size.

    It tries several dampings at once, and unlike lmfit's it can rest on a bound and leave it.
    """
    best = start
    for _ in range(MOST_REFINEMENTS):
        residuals, jacobian = problem.linearised(best)
        stuck = np.where(residuals @ jacobian > 0, best <= problem.lower, best >= problem.upper)
        left, scales, right = np.linalg.svd(jacobian * ~stuck, full_matrices=False)
        dampings = 0.01 * (1 + 100 * scales[0] ** 2) ** DAMPINGS
        steps = -(residuals @ left * scales / (scales**2 + dampings)) @ right
        found, loss = _best_of(problem, best + np.vstack([steps, steps[:1] / 2, steps[:1] / 6]))
        gain = residuals @ residuals - loss
        best = found if gain > 0 else best
        if gain < enough:
            break
    return best


def gradient_descent(problem: LeastSquares, start: Array, rng: Generator | None = None) -> Array:
    """Steepest descent within the bounds, taking the best of a range of step lengths."""
    best, span = start, problem.upper - problem.lower
    for _ in _within_budget(problem):
        residuals, jacobian = problem.linearised(best)
        downhill = -(residuals @ jacobian) * span
        downhill[np.where(downhill < 0, best <= problem.lower, best >= problem.upper)] = 0.0
        if not downhill.any():
            break
        steps = STEP_LENGTHS[:, None] * span * downhill / np.linalg.norm(downhill)
        found, loss = _best_of(problem, best + steps)
        if loss >= (1 - problem.precision) * (residuals @ residuals):
            break
        best = found
    return best


def pattern_search(problem: LeastSquares, start: Array, rng: Generator | None = None) -> Array:
    """Poll both ways along each axis; widen the mesh after a success and halve it otherwise."""
    best, lowest, mesh = start, problem.loss(start), 0.25
    axes = np.diag(problem.upper - problem.lower)
    for _ in _within_budget(problem):
        found, loss = _best_of(problem, best + mesh * np.vstack([axes, -axes]))
        if loss < lowest:
            best, lowest, mesh = found, loss, min(2 * mesh, 0.5)
        elif (mesh := mesh / 2) < SMALLEST_MESH:
            break
    return best


def particle_swarm(problem: LeastSquares, start: Array, rng: Generator) -> Array:
    """A global-best swarm that has `start` among its particles."""
    places = np.vstack([start, scattered(problem, PARTICLES - 1, rng)])
    speeds = (scattered(problem, PARTICLES, rng) - places) / 2
    own_best, own_losses = places.copy(), problem.losses(places)
    record = [own_losses.min()]
    for _ in _within_budget(problem):
        pull, push = ATTRACTION * rng.random((2, *places.shape))
        leader = own_best[own_losses.argmin()]
        speeds = INERTIA * speeds + pull * (own_best - places) + push * (leader - places)
        wanted = places + speeds
        places = np.clip(wanted, problem.lower, problem.upper)
        # Without a bounce, the whole swarm can stick to a bound that it met early.
        speeds = np.where(places == wanted, speeds, -speeds / 2)
        losses = problem.losses(places)
        better = losses < own_losses
        own_best[better], own_losses[better] = places[better], losses[better]
        record.append(own_losses.min())
        if len(record) > PATIENCE and record[-1] >= (1 - 1e-3) * record[-PATIENCE]:
            break
    return own_best[own_losses.argmin()]


OPTIMISERS: dict[str, Callable[[LeastSquares, Array, Generator], Array]] = {
    "lm": levenberg_marquardt,
    "g": gradient_descent,
    "ps": pattern_search,
    "pso": particle_swarm,
}


def links(chain: str) -> list[str]:
    """The optimisers in a chain such as "g+ps+g"."""
    names = [name.strip().lower() for name in chain.split("+")]
    for name in names:
        check_among(name, OPTIMISERS, "Unknown optimiser")
    return names


def optimise(problem: LeastSquares, chain: str, start: Array, rng: Generator) -> Array:
    """Run each optimiser of the chain from where the one before it stopped."""
    for name in links(chain):
        start = OPTIMISERS[name](problem, start, rng)
    return start


def starting_points(problem: LeastSquares, count: int, rng: Generator) -> Array:
    """The problem's own start, then the most promising of many random ones."""
    if count == 1:
        return problem.start[None]
    screened = scattered(problem, SCREENED_PER_START * (count - 1), rng)
    return np.vstack([problem.start, screened[problem.losses(screened).argsort()[: count - 1]]])


def scattered(problem: LeastSquares, count: int, rng: Generator) -> Array:
    return rng.uniform(problem.lower, problem.upper, (count, len(problem.start)))


def _within_budget(problem: LeastSquares) -> Iterator[None]:
    limit = problem.evaluations + MAX_EVALUATIONS
    while problem.evaluations < limit:
        yield


def _best_of(problem: LeastSquares, candidates: Array) -> tuple[Array, float]:
    candidates = np.clip(candidates, problem.lower, problem.upper)
    losses = problem.losses(candidates)
    return candidates[losses.argmin()], float(losses.min())
