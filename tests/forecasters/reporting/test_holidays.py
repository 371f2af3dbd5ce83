"""Holidays in simulated series whose effects are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from holidays import country_holidays

from epiarena.data.panel import Panel
from epiarena.forecasters.base import ReportingSteps, Task
from epiarena.forecasters.forecast import LEVELS, Forecast
from epiarena.forecasters.reporting.adjustments import ADJUSTMENT_COLUMNS, adjustments
from epiarena.forecasters.reporting.nowcast import Nowcast
from epiarena.forecasters.reporting.signals import Prepared, Signal

DAYS = pd.date_range("2011-01-03", "2022-07-03")
GERMAN = DAYS.isin(pd.to_datetime(list(country_holidays("DE", years=range(2011, 2023)))))
DAYS_OFF = np.where(GERMAN & (DAYS.day_of_week < 5), 0.2, 1.0)
YEAR_END = np.where((DAYS.month == 12) & (DAYS.day >= 24), 0.5, 1.0)


def simulated(effect=1.0, period=7, places=6, seed=0, level=40.0):
    """Counts about a wandering level, times each day's effect. Weeks end on Sunday."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, 0.01, (places, len(DAYS))) + rng.normal(0, 0.005, len(DAYS))
    season = 0.5 * np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365)
    counts = rng.poisson(level * effect * np.exp(season + shocks.cumsum(axis=1)))
    counts = counts.reshape(places, -1, period).sum(axis=2).astype(float)
    names = tuple(map(str, range(places)))
    return Panel(DAYS[period - 1 :: period], names, {"y": counts}, np.full(places, 1e7), period)


def ahead(panel, origin, horizon=4):
    return Signal(panel.until(origin), "y").factors_ahead(horizon).mean(axis=0)


@pytest.mark.parametrize("days_early", [0, 6])
def test_a_moving_holiday_is_found_in_its_week_however_weeks_are_dated(days_early):
    panel = simulated(DAYS_OFF).in_country("DE")
    panel = replace(panel, dates=panel.dates - pd.Timedelta(days=days_early))
    for year in (2018, 2019):  # Easter is three weeks later in the second
        origin = pd.Timestamp(easter(year)) - pd.Timedelta(days=14 + days_early)
        assert ahead(panel, origin, 3) == pytest.approx([1, 6.2 / 7, 6.2 / 7], abs=0.04)


def test_the_same_dates_teach_without_a_country():
    found = ahead(simulated(YEAR_END), "2018-12-16")
    assert found == pytest.approx([1, 0.5, 6.5 / 7, 1], abs=0.1)


def test_a_step_lasts():
    since = (DAYS.day_of_year.to_numpy() - 10) % 365
    found = ahead(simulated(np.exp(0.4 * since / 365)), "2021-12-26", 6)
    assert found[0] == pytest.approx(1, abs=0.05)
    assert found[3] == pytest.approx(np.exp(-0.4), abs=0.1)
    assert found[5] < 0.85  # its smooth part passes for the season, which is left to the model


def test_a_day_off_and_its_rebound():
    effect = DAYS_OFF * np.where((np.roll(DAYS_OFF, 1) < 1) & (DAYS_OFF == 1), 1.5, 1)
    panel = simulated(effect, period=1).in_country("DE").between("2019-06-01")
    # Ascension Day is the second day ahead.
    assert ahead(panel, "2022-05-24") == pytest.approx([1, 0.2, 1.5, 1], rel=0.2)


def test_each_country_keeps_its_own():
    effect = np.where(np.arange(6)[:, None] < 3, DAYS_OFF, 1.0)
    panel = replace(
        simulated(effect), countries=dict(zip("012345", ["DE"] * 3 + ["JP"] * 3, strict=True))
    )
    holy_week = Signal(panel.until("2019-04-14"), "y").factors_ahead(1)[:, 0]
    assert holy_week == pytest.approx([6.2 / 7] * 3 + [1] * 3, abs=0.05)


def test_related_data_teach_a_series_in_its_first_year():
    young = simulated(YEAR_END, seed=1).between("2018-03-01")
    assert ahead(young, "2018-12-16")[1] == 1
    assert ahead(replace(young, related=(simulated(YEAR_END),)), "2018-12-16")[1] < 0.85


def test_a_series_own_past_overrules_related_data():
    steady = replace(simulated(seed=1), related=(simulated(YEAR_END),))
    assert ahead(steady, "2018-12-16")[1] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("years", [2, 8])
def test_next_to_nothing_is_done_where_holidays_do_nothing(years):
    start = f"{2022 - years}-01-01"
    added = []
    for seed in range(6):
        signal = Signal(simulated(seed=seed).between(start).in_country("DE"), "y")
        made_up, own = (np.diff(np.log(one)) for one in (signal.holidays.factors(), signal.cases))
        added.append(np.sqrt(1 + made_up.var() / own.var()) - 1)
    assert np.mean(added) < 0.01  # of a flat forecast's error


def test_one_odd_week_teaches_nothing():
    once = np.where(DAYS.year == 2016, YEAR_END, 1.0)
    assert ahead(simulated(once), "2018-12-16") == pytest.approx(1, abs=0.03)


def test_a_low_holiday_week_is_neither_a_fault_nor_a_fall():
    holy_week = pd.to_datetime([easter(year) for year in range(2011, 2023)])
    low = DAYS.isin([day - pd.Timedelta(days=n) for day in holy_week for n in range(7)])
    history = simulated(np.where(low, 0.3, 1.0)).in_country("DE").until("2019-04-21")
    unaware = Signal(history, "y", ReportingSteps(holidays=False))
    assert not np.isnan(unaware.readings).all()
    signal = Signal(history, "y")
    assert np.isnan(signal.readings).all()
    assert np.array_equal(signal.repaired.values[:, -1], history["y"][:, -1])
    assert signal.values[:, -1].sum() == pytest.approx(signal.values[:, -2].sum(), rel=0.15)


def test_quantiles_paths_and_adjustments_carry_the_effect():
    history, task = simulated(YEAR_END).until("2018-12-16"), Task(["y"], 2, paths=200)
    flat = np.full((6, 1, 2, 1), 1000.0)
    paths = flat + np.linspace(-1, 1, 200)
    given = Forecast.after(history, ("y",), flat + LEVELS - 0.5, {}, paths=paths)
    forecast = Prepared(history, task, ReportingSteps()).restored(given)
    rows = pd.DataFrame(adjustments(history, task), columns=ADJUSTMENT_COLUMNS)
    told = rows[(rows["reason"] == "holiday-ahead") & (rows["date"] == "2018-12-30")]["used"]
    assert told.mean() == pytest.approx(0.5, abs=0.1)
    assert forecast.values[:, 0, 1, 11] == pytest.approx(1000 * told.to_numpy())
    assert np.median(forecast.paths[:, 0, 1], axis=1) == pytest.approx(1000 * told, rel=0.05)


def test_a_holiday_s_row_holds_no_part_of_the_nowcast(monkeypatch):
    history, task = simulated(YEAR_END).until("2018-12-30"), Task(["y"], 2)

    def told():
        rows = pd.DataFrame(adjustments(history, task), columns=ADJUSTMENT_COLUMNS)
        rows = rows[(rows["reason"] == "holiday") & (rows["date"] == "2018-12-30")]
        return (rows["reported"] / rows["used"]).mean()

    plain = told()
    doubled = replace(Nowcast.of_reports(history, "y"), values=2 * history["y"])
    monkeypatch.setattr(Signal, "nowcast", doubled)
    assert plain < 0.8
    assert told() == pytest.approx(plain, rel=0.05)


def test_nothing_after_the_origin_moves_the_effects():
    def factors(later):
        effect = YEAR_END * np.where(DAYS > "2018-12-16", later, 1)
        own, other = (simulated(effect, places=1, seed=seed) for seed in (0, 1))
        return ahead(replace(own, related=(other,)).in_country("DE"), "2018-12-16")

    assert np.array_equal(factors(1.0), factors(1 / YEAR_END))
