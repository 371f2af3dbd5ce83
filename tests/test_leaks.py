"""From the file to the forecast: neither the future nor what is beside the point moves it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.data.reader import Hints, read
from tests.support import MODELS, panel_of
from tests.test_contract import with_a_year_before

DATES = pd.date_range("2031-01-04", periods=50, freq="7D")
ORIGIN = DATES[39]
# One of each way to share between places: none, a filter's constants, and learned growth.
SOME = ("naive", "arima", "seird", "pooled-arx")


def wave(size, seed):
    return np.random.default_rng(seed).poisson(size * (1.3 + np.sin(np.arange(50) / 5)))


def table(**columns):
    """Each column is made from one place's counts."""
    parts = []
    for seed, place in enumerate("BD"):
        own = {name: make(wave(100 + 60 * seed, seed)) for name, make in columns.items()}
        parts.append(pd.DataFrame({"date": DATES, "location": place, **own}))
    return pd.concat(parts, ignore_index=True)


def later(rows, **changes):
    is_later = rows["date"] > ORIGIN
    return rows.assign(**{n: rows[n].mask(is_later, f(rows[n])) for n, f in changes.items()})


def with_late_places(rows):
    late = rows[(rows["date"] > ORIGIN) & (rows["location"] == "B")]
    return pd.concat([rows, late.assign(location="A"), late.assign(location="C")])


def in_versions(rows):
    first = rows.assign(as_of=rows["date"], cases=rows["cases"] * 3 // 4)
    second = rows.assign(as_of=rows["date"] + pd.Timedelta(days=7))
    last = rows.assign(as_of=DATES[-1] + pd.Timedelta(days=14), cases=rows["cases"] * 9.37)
    return pd.concat([first, second, last])


def backtest_of(path, rows, models, **hints):
    rows.to_csv(path, index=False)
    target = rows.columns[2]
    panel = read(path, [target], Hints(**hints)).panel
    panel = replace(panel, population=np.nan_to_num(panel.population, nan=1e6))
    task = ea.Task([target], 3, paths=20)
    return ea.backtest(panel, {name: ea.model(name) for name in models}, task, [ORIGIN])


def assert_blind(folder, rows, models=SOME, **hints):
    known = rows[rows.get("as_of", rows["date"]) <= ORIGIN]
    short, long = (backtest_of(folder / "a.csv", own, models, **hints) for own in (known, rows))
    places = np.isin(long.truth.locations, short.truth.locations)
    assert short.failures.empty
    assert set(long.failures["location"]) == set(np.array(long.truth.locations)[~places])
    for name in models:
        then, now = short.entries[name], long.entries[name]
        np.testing.assert_allclose(now.values[:, places], then.values, rtol=1e-9, err_msg=name)
        np.testing.assert_allclose(now.paths[:, places], then.paths, rtol=1e-9, err_msg=name)


CASES = table(cases=lambda y: y)
FUTURES = {
    "other values": later(CASES, cases=lambda y: y[::-1].to_numpy() * 40),
    "a share passes 1": later(table(share=lambda y: y / 450), share=lambda y: y + 1),
    "a share passes 100": later(table(positivity=lambda y: y / 4.5), positivity=lambda y: y + 99),
    "a percent passes 100": later(table(percent=lambda y: y / 4.5), percent=lambda y: y + 99),
    "fractions follow": pd.concat(
        [
            table(incidence=lambda y: y).query("date <= @ORIGIN"),
            *(
                table(incidence=lambda y: y + 0.5).assign(date=lambda t, n=n: t["date"] + n)
                for n in pd.to_timedelta([280, 630], unit="D")
            ),
        ]
    ),
    "new places": with_late_places(CASES),
    "new places with rates": with_late_places(table(rate=lambda y: y / 70)),
    "a new series": table(
        deaths=lambda y: y // 9, cases=lambda y: np.where(DATES > ORIGIN, y, np.nan)
    ),
    "a total is corrected": later(table(total_cases=np.cumsum), total_cases=lambda y: y - 900),
    "the population changes": later(CASES.assign(population=9000), population=lambda n: n * 70),
    "later versions": in_versions(CASES),
}


@pytest.mark.parametrize("future", FUTURES)
def test_a_forecast_is_the_same_whether_the_file_ends_or_goes_on(tmp_path, future):
    hints = {"as_of": "as_of"} if "as_of" in FUTURES[future] else {}
    assert_blind(tmp_path, FUTURES[future], **hints)


def test_nor_does_a_new_place_move_a_combination(tmp_path):
    assert_blind(tmp_path, FUTURES["new places with rates"], ["ensemble"])


@pytest.mark.parametrize("name", ["cases", "total_cases"])
def test_a_kind_that_only_later_rows_show_is_refused_until_it_is_given(tmp_path, name):
    rows = later(table(**{name: np.cumsum}), **{name: lambda y: 20_000 - y * 1.5 // 1})
    refused = backtest_of(tmp_path / "a.csv", rows, ["naive"])
    assert np.isnan(refused.entries["naive"].values).all()
    assert refused.failures["reason"].str.contains("--kind new or --kind cumulative").all()
    for kind in ("new", "cumulative"):
        assert_blind(tmp_path, rows, ["naive"], kind=kind)


def test_no_history_carries_the_file(tmp_path):
    panel = backtest_of(tmp_path / "a.csv", CASES, ["naive"]).truth
    history = replace(panel, related=(panel,)).until(ORIGIN)
    assert panel.guessed.hindsight
    assert history.guessed.hindsight is history.related[0].guessed.hindsight is None


@pytest.mark.parametrize("name", MODELS)
def test_the_year_and_the_size_of_another_places_rates_move_nothing(name):
    rates = np.array([wave(100, 0), wave(160, 1)]) / 7000
    rates = np.tile(rates, 2)[:, : 56 if name == "seasonal-naive" else 24]
    # The calendar comes round again after 28 years.
    plain, changed = (
        with_a_year_before(name, panel_of(7, start=start, y=y, measures={"y": "rate"}))
        for start, y in (("2021-01-02", rates), ("2049-01-02", rates * [[1], [4096]]))
    )
    task = ea.Task(["y"], 2, paths=20)
    first, second = (ea.model(name).fit(own, task).predict() for own in (plain, changed))
    assert not first.failures
    np.testing.assert_allclose(second.values[0], first.values[0], rtol=1e-6)
    np.testing.assert_allclose(second.paths[0], first.paths[0], rtol=1e-6)
