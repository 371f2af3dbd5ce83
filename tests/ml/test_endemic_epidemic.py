"""`endemic-epidemic` against R's hhh4, closed forms and simulations whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln

from epiarena import LEVELS, CannotForecast, Task, model
from epiarena.forecasters.transforms import lagged
from epiarena.ml.endemic_epidemic import selection
from epiarena.ml.endemic_epidemic.model import (
    DISPERSION,
    ENDEMIC,
    OTHERS,
    OWN,
    Predictor,
    maximise,
    score_and_information,
)
from tests.support import panel_of


def simulated(weeks=312, season=0.6, coupling=0.25, rain=0.25, decay=0.0, seed=0):
    """Five places. numpy never changes what a `RandomState` draws, so R's figures stay true."""
    rng, sizes = np.random.RandomState(seed), np.array([4.0, 8, 12, 20, 30])
    wet, cases, level = rng.normal(size=(5, weeks)), np.zeros((5, weeks)), sizes
    for week in range(weeks):
        others = sizes * (level.sum() - level) / (sizes.sum() - sizes)
        own = 0.45 * np.exp(rain * wet[:, week - 2])
        endemic = 0.25 * sizes * np.exp(season * np.sin(2 * np.pi * week / 52.18))
        mean = endemic + own * level + coupling * others
        cases[:, week] = rng.negative_binomial(10, 10 / (10 + mean))
        level = decay * level + (1 - decay) * cases[:, week]
    return panel_of(7, cases=cases, rain=wet, kinds={"rain": "covariate"})


def wetness(panel):
    """Rain two weeks before each date but the first, as hhh4.R has it."""
    days = (panel.dates - pd.Timestamp("2000-01-01")).days.to_numpy()
    angles = 2 * np.pi * days[:, None] / 365.25 * [1, 2]
    waves = np.column_stack([np.ones(len(days)), np.sin(angles), np.cos(angles)])
    wet = panel["rain"] - (waves @ np.linalg.lstsq(waves, panel["rain"].T)[0]).T
    return lagged(wet / wet.std(), 2)[:, 1:]


def fitted(panel, horizon=1, paths=0, **options):
    return model("endemic-epidemic", **options).fit(
        panel, Task(["cases"], horizon, as_reported=True, paths=paths)
    )


def estimates(panel, **options):
    found = fitted(panel, **options).parameters[""]
    return {name.removeprefix("cases."): value for name, value in found.items()}


# From hhh4.R, with surveillance 1.20.3: each estimate and its standard error.
RAIN = Predictor(OWN, "trend")  # Its row of the design is replaced by rain.
HHH4 = {
    Predictor(ENDEMIC): (-1.19098071, 0.112067052),
    Predictor(ENDEMIC, "sin", 1): (0.60885815, 0.045509523),
    Predictor(ENDEMIC, "cos", 1): (-0.08650598, 0.048393911),
    Predictor(OWN): (-0.77733371, 0.051600622),
    RAIN: (0.25388922, 0.025631698),
    Predictor(OTHERS): (-1.65375397, 0.187456575),
    Predictor(DISPERSION): (np.log(0.09748672), 0.006509088 / 0.09748672),
}
HHH4_LOG_LIKELIHOOD = -4553.042985


def test_the_maximum_likelihood_is_that_of_hhh4():
    panel, (expected, errors) = simulated(), np.array(list(HHH4.values())).T
    assert panel.counts("cases").sum() == 23379, "these are not the data that R was given"
    sample = selection._sample(panel, "cases")
    sample.rows[RAIN] = wetness(panel).ravel()
    likelihood = replace(sample.likelihood(list(HHH4), 0.0), precision=0.0)
    best = maximise(likelihood, np.zeros(len(HHH4)), tolerance=1e-10)
    np.testing.assert_allclose(best.coefficients, expected, atol=1e-4)
    constant = gammaln(likelihood.counts + 1).sum()
    assert best.objective - constant == pytest.approx(HHH4_LOG_LIKELIHOOD, abs=1e-5)
    # R's errors come from the observed information, and ours from the expected.
    covariance = np.linalg.inv(score_and_information(likelihood, best)[1])
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), errors, rtol=0.06)


def test_with_no_options_it_finds_the_true_terms_and_their_maximum_likelihood():
    panel, terms = simulated(rain=0), [term for term in HHH4 if term != RAIN]
    found = estimates(panel)
    assert found.pop("lag_decay") == 0
    assert found.keys() == {term.name for term in terms}
    likelihood = replace(selection._sample(panel, "cases").likelihood(terms, 0.0), precision=0.0)
    best = maximise(likelihood, np.zeros(len(terms)), tolerance=1e-10)
    for term, expected in zip(terms, best.coefficients, strict=True):
        assert found[term.name] == pytest.approx(expected, abs=HHH4[term][1] / 4)


def test_the_rain_that_drives_its_own_part_is_found():
    assert estimates(simulated())["rain.lag2"] > 0


def test_it_adds_no_term_that_the_data_lack():
    found = estimates(simulated(season=0, coupling=0, rain=0))
    assert found.keys() == {"endemic.constant", "own.constant", "dispersion.constant", "lag_decay"}


def test_it_finds_longer_lags():
    assert estimates(simulated(decay=0.6))["lag_decay"] == pytest.approx(0.6, abs=0.16)


def test_options_fix_the_season_and_forbid_coupling():
    found = estimates(simulated(), harmonics=2, coupling=False)
    assert {"own.cos2", "endemic.sin2"} <= found.keys()
    assert "others.constant" not in found


def test_one_step_ahead_is_the_negative_binomial():
    panel = simulated(season=0, coupling=0, rain=0)
    found, cases = estimates(panel), panel.counts("cases")
    mean = np.exp(found["endemic.constant"]) * cases.mean(axis=1)
    mean += np.exp(found["own.constant"]) * cases[:, -1]
    size = np.exp(-found["dispersion.constant"])
    expected = stats.nbinom.ppf(LEVELS, size, size / (size + mean[:, None]))
    np.testing.assert_allclose(fitted(panel).predict().values[:, 0, 0], expected, atol=1, rtol=0.06)


def test_intervals_four_weeks_ahead_cover_the_simulation():
    panel = simulated(weeks=420, rain=0, seed=1)
    fit, inside = fitted(panel.until(panel.dates[259]), horizon=4), []
    for at in range(260, 416, 2):
        bounds = fit.predict(panel.until(panel.dates[at])).quantiles([0.1, 0.9])[:, 0, -1]
        observed = panel.counts("cases")[:, at + 4]
        inside.append((bounds[:, 0] <= observed) & (observed <= bounds[:, 1]))
    # Whole numbers put a little more than 80% inside.
    assert 0.77 < np.mean(inside) < 0.9


def test_a_new_place_borrows_from_the_others_but_alone_is_refused():
    cases = simulated(weeks=30).counts("cases").copy()
    cases[4, :-2] = np.nan
    forecast = fitted(panel_of(7, cases=cases)).predict()
    assert forecast.median[4, 0, 0] == pytest.approx(cases[4, -2:].mean(), rel=0.5)
    with pytest.raises(CannotForecast, match="needs 4 reports"):
        fitted(panel_of(7, cases=cases[4]))


def test_its_paths_agree_with_its_quantiles_and_leave_them_alone():
    cases = 20 * simulated(weeks=80).counts("cases")
    cases[1, -2:], cases[2] = np.nan, np.nan
    plain, made = (fitted(panel_of(7, cases=cases), 4, paths).predict() for paths in (0, 1000))
    assert plain.paths is None
    assert made.failures == plain.failures
    np.testing.assert_array_equal(made.values, plain.values)
    assert np.isnan(made.paths[2]).all()
    below = (made.paths[..., None] <= made.quantiles([0.1, 0.5, 0.9])[..., None, :]).mean(axis=-2)
    assert np.abs(below[[0, 1, 3, 4]] - [0.1, 0.5, 0.9]).max() < 0.05


@pytest.mark.parametrize("coupling", [0.0, 0.4])
def test_a_path_follows_the_fitted_rates_from_its_own_last_week(coupling):
    panel = simulated(season=0, coupling=coupling, rain=0)
    found, sizes = estimates(panel), panel.counts("cases").mean(axis=1)
    paths = fitted(panel, 2, 2000).predict().paths[:, 0]
    # The largest place's second week, on its own first week and on the others'.
    others = sizes[4] * paths[:4, 0].sum(axis=0) / sizes[:4].sum()
    inputs = np.column_stack([paths[4, 0], others, np.ones(2000)])
    expected = np.exp([found["own.constant"], found.get("others.constant", -np.inf)])
    np.testing.assert_allclose(np.linalg.lstsq(inputs, paths[4, 1])[0][:2], expected, atol=0.1)
