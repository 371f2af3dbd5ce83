"""The compiled solver and its fits, against the usual script: scipy's odeint under lmfit."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import lmfit
import numpy as np
from scipy.integrate import odeint

import epiarena as ea
from benchmarks.timing import Rows, against, race
from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.system import system_of

DAYS, PEOPLE, EXPOSED = 283, 12.5e6, 100.0
VALUES = {name: spec.value for name, spec in load_definition("seapqihrd").parameters.items()}
OUTBREAK = VALUES | {"R0_start": 2.2, "E0": EXPOSED}
TOLERANCES = np.geomspace(1e-4, 1e-11, 29)
FITTED = ("pEP", "pIH", "pHD", "pID", "R0_start", "R0_end", "k", "x0")


def by_odeint(values: Mapping[str, float], people: float, tolerance: float | None) -> np.ndarray:
    """SEAPQIHRD written for speed in plain Python: constants are looked up once, not each call."""
    v = values
    to_p, to_a, onset = v["delta"] * v["pEP"], v["delta"] * (1 - v["pEP"]), v["alpha2"] * v["pPI"]
    a_q, a_r, q_r = v["alpha1"] * v["pAQ"], v["alpha4"] * (1 - v["pAQ"]), v["alpha3"] * v["pQR"]
    i_h, i_d = v["gamma1"] * v["pIH"], v["gamma2"] * v["pID"]
    i_r, h_r = v["gamma3"] * (1 - v["pIH"] - v["pID"]), v["mu"] * (1 - v["pHD"])
    i_out, load, phi, p_hd = i_h + i_d + i_r, v["s"] / people, v["phi_opt"], v["pHD"]
    fall, last, k, x0 = v["R0_start"] - v["R0_end"], v["R0_end"], v["k"], v["x0"]
    contact = i_out / v["pEP"] / people

    def slopes(y: np.ndarray, t: float) -> tuple[float, ...]:
        s, e, a, p, q, i, h, _, _ = y.tolist()
        new = (fall / (1 + math.exp(k * (t - x0))) + last) * contact * s * i
        dying = (load * i + phi) * p_hd * h
        return (
            *(-new, new - (to_p + to_a) * e, to_a * e - (a_q + a_r) * a, to_p * e - onset * p),
            *(a_q * a - q_r * q, onset * p - i_out * i, i_h * i - dying - h_r * h),
            *(a_r * a + i_r * i + h_r * h + q_r * q, i_d * i + dying),
        )

    start = [people - values["E0"], values["E0"], *[0.0] * 7]
    return odeint(slopes, start, np.arange(DAYS + 1.0), rtol=tolerance, atol=tolerance)


def solve(repeats: int) -> Rows:
    yield _against_odeint("solve SEAPQIHRD, 283 days", [OUTBREAK], 50, repeats)


def batch(repeats: int) -> Rows:
    """A swarm's first round: every fitted parameter is drawn from the whole of its range."""
    rng, specs = np.random.default_rng(0), load_definition("seapqihrd").parameters
    sets = [
        OUTBREAK | {name: rng.uniform(specs[name].min, specs[name].max) for name in FITTED}
        for _ in range(64)
    ]
    yield _against_odeint("the same, for each of 64 parameter sets at once", sets, 4, repeats)


def _against_odeint(
    work: str, sets: Sequence[Mapping[str, float]], calls: int, repeats: int
) -> list[str]:
    """The time for one set. Each side gets the loosest tolerance that keeps errors under 1e-6.

    `odeint` may choose one for each set; ours has to serve them all.
    """
    system = system_of(load_definition("seapqihrd"))
    parameters = np.array([system.vector(PEOPLE, values, {"R0": "logistic"}) for values in sets])
    start = np.tile([PEOPLE - EXPOSED, EXPOSED, *[0.0] * 7], (len(sets), 1))
    exact = np.array([by_odeint(values, PEOPLE, 1e-13) for values in sets])
    ours = _loosest(partial(system.solve, start, parameters, DAYS, 0.0), exact)
    each = [_loosest(partial(by_odeint, v, PEOPLE), e) for v, e in zip(sets, exact, strict=True)]

    def theirs() -> list[np.ndarray]:
        return [run() for run in each]

    def repeatedly(run: Callable[[], object]) -> None:
        for _ in range(calls):  # one call is too short for the clock, and starts from a cold cache
            run()

    seconds, _ = race([partial(repeatedly, run) for run in (ours, theirs)], 7 * repeats)
    accuracy = f"error {_error(ours(), exact):.0e} against {_error(np.array(theirs()), exact):.0e}"
    return against(work, "`odeint`", *np.divide(seconds, calls * len(sets)), accuracy)


def _loosest(solver: Callable[[float], np.ndarray], exact: np.ndarray) -> Callable[[], np.ndarray]:
    return partial(solver, next(t for t in TOLERANCES if _error(solver(t), exact) < 1e-6))


def _error(found: np.ndarray, exact: np.ndarray) -> float:
    """The worst in any compartment of any set, relative to that compartment's highest value."""
    return float((np.abs(found[..., :9] - exact) / exact.max(axis=-2, keepdims=True)).max())


def fit(repeats: int) -> Rows:
    """The same start, bounds and loss on both sides, each with its default tolerances."""
    india = ea.load_dataset("jhu").select(["India"]).between("2020-01-30")
    india = india.until(india.dates[DAYS])
    deaths, people = india.total("deaths")[0], float(india.population[0])
    values = VALUES | {"E0": 20_000.0}
    fixed = {name: value for name, value in values.items() if name not in (*FITTED, "R0")}
    model = ea.model(
        "seapqihrd-paper", parameters=fixed, calibration={"starts": 1, "day0": "2020-01-30"}
    )

    def ours() -> float:
        rng = np.random.default_rng(0)
        return model.calibration.fits(model.definition, india, ["deaths"], rng)[0].loss

    def theirs() -> float:
        parameters = lmfit.Parameters()
        for name in FITTED:
            spec = model.definition.parameters[name]
            parameters.add(name, spec.value, min=spec.min, max=spec.max)

        def residuals(current: lmfit.Parameters) -> np.ndarray:
            return by_odeint(values | current.valuesdict(), people, None)[:, 8] - deaths

        return float(lmfit.minimize(residuals, parameters).chisqr)

    ours()  # loads the compiled solver
    seconds, losses = race([ours, theirs], repeats)
    accuracy = "RMSE {:,.1f} against {:,.1f}".format(*np.sqrt(np.divide(losses, DAYS)))
    yield against("fit 8 parameters to India's deaths", "lmfit with `odeint`", *seconds, accuracy)
