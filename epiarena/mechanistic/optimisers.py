"""Ways to minimise a Problem."""

import lmfit
import numpy as np

from epiarena.data.panel import Array
from epiarena.mechanistic.problem import Problem

MAX_ITERATIONS = 400


def levenberg_marquardt(problem: Problem, start: Array) -> Array:
    """lmfit's bounded Levenberg-Marquardt, with the Jacobian from one compiled call."""
    # lmfit's transform of a bounded variable is flat at the bound, so start just inside.
    margin = 1e-4 * np.where(np.isfinite(problem.lower), problem.upper - problem.lower, 0.0)
    start = np.clip(start, problem.lower + margin, problem.upper - margin)
    parameters = lmfit.Parameters()
    for at, bounded in enumerate(zip(start, problem.lower, problem.upper, strict=True)):
        parameters.add(f"x{at}", value=bounded[0], min=bounded[1], max=bounded[2])
    best = [np.inf, start]

    def values(current: lmfit.Parameters) -> Array:
        return np.array([parameter.value for parameter in current.values()])

    def residuals(current: lmfit.Parameters) -> Array:
        variables = values(current)
        found = problem.residuals(variables[None])[0]
        # When lmfit runs out of evaluations it reports the last point tried, not the best.
        if (loss := found @ found) < best[0]:
            best[:] = loss, variables
        return found

    lmfit.minimize(
        residuals,
        parameters,
        method="leastsq",
        Dfun=lambda current: problem.linearised(values(current))[1],
        ftol=problem.precision,
        max_nfev=MAX_ITERATIONS,
    )
    return np.asarray(best[1])
