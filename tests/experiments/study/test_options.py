"""`fit` on a user's own counts, with no study file."""

import re

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from benchmarks.coverage import solved
from tests.support import ROOT, epiarena

SCHOOL = ROOT / "examples" / "school.csv"


@pytest.fixture
def fit(tracking_uri, monkeypatch):
    monkeypatch.setattr("epiarena.experiments.cycle.publish", lambda *_: None)

    def summary(*arguments, **options):
        return ea.fit(*arguments, **options).summary.set_index("quantity")["value"]

    return summary


def table(**columns):
    days = len(next(iter(columns.values())))
    return pd.DataFrame({"date": pd.date_range("2030-01-01", periods=days), **columns})


def test_the_boarding_school_gives_the_textbook_answer_and_no_deaths(tracking_uri):
    done = epiarena(
        *("fit", SCHOOL, "--models", "sir", "--population", 763, "--tracking-uri", tracking_uri)
    )
    assert (done.returncode, done.stderr) == (0, "")
    rows = re.findall(r"^(\w+) +([\d.]+) ([\d.]+) to ([\d.]+)", done.stdout, re.MULTILINE)
    assert [row[0] for row in rows[:3]] == ["R0", "beta", "gamma"]
    for (_, value, low, high), textbook in zip(rows, (3.8, 1.67, 0.44), strict=False):
        assert float(value) == pytest.approx(textbook, rel=0.012)
        assert float(low) < textbook < float(high)
    assert re.search("^infectious_days .* 2 to .* interval cut short", done.stdout, re.MULTILINE)
    assert not re.search("death|fatal", done.stdout, re.IGNORECASE)


def test_a_dataframe_with_a_column_named_for_a_series_and_a_parameter_given(fit):
    ill = np.round(solved(5000, 4, 110, latent=True)[1])
    found = fit(
        table(off_work=ill),
        models=["seird"],
        population=5000,
        series={"active": "off_work"},
        parameters={"latent_days": 4, "infectious_days": "1:20", "fatality": 0},
    )
    assert (found["fitted_to"], found["fitted_as"]) == ("off_work", "active")
    assert float(found["r0_start"]) == pytest.approx(2.5, rel=0.02)
    assert float(found["parameter_infectious_days"]) == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize("column", ["new_cases", "n"])
def test_an_outbreak_that_ends_in_zeros_needs_no_target(fit, column):
    table(**{column: np.round(solved(5000, 4, 120)[0])}).to_csv("ended.csv", index=False)
    found = fit("ended.csv", models=["sir"], population=5000, day0="2029-12-31")
    assert float(found["r0_start_low"]) < 2.5 < float(found["r0_start_high"]) < 2.9
    assert (found["day_0"], found["fitted_by"]) == ("2029-12-31", "negative-binomial")


def test_a_scenario_that_changes_a_curve_keeps_the_curve(fit):
    counts = table(cases=np.round(solved(5000, 4, 60)[0]))
    found = fit(counts, models=["sir"], population=5000, scenarios=["2030-01-05: x0 -= 7"])
    assert found["curve_R0"] == "logistic"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limit": 1e-4}, "passed the time limit of 0.0001 s"),
        ({"series": {"activ": "in_bed"}}, "Did you mean 'active'"),
        ({"series": {"active": "in_bde"}}, "in_bed"),
        ({"parameters": {"infectous_days": 2}}, "Did you mean 'infectious_days'"),
        ({"parameters": {"R0": "1:x"}}, "LOW:HIGH"),
        ({"day0": "1979-01-01"}, "Put it before 1978-02-04"),
        ({"loss": "poison"}, "negative-binomial"),
        ({"dayo": 1}, "Unknown option 'dayo'"),
    ],
)
def test_a_mistaken_option_names_the_remedy(fit, options, message):
    with pytest.raises(ea.EpiarenaError, match=message):
        fit(SCHOOL, models=["sir"], population=763, **options)
