"""A known truth is published in reports of several dates, and must come back."""

import pickle
import shlex

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.data.calendar import WEEKLY
from epiarena.data.spans import Reports
from epiarena.errors import EpiarenaError
from epiarena.storage.observations import PanelRecord, read_observations, write_observations

SCHEDULES = {"weekly": [7], "twice weekly": [3, 4], "fortnightly": [14]}
FORMS = ("absent", "blank", "zeros", "totals", "repeated totals")


def draw(rng, length, level, swing=0.3):
    """Counts about a slow wave, and their means."""
    means = level * np.exp(swing * np.sin(np.arange(length) / 25 + rng.uniform(0, 6)))
    return rng.poisson(means * rng.gamma(200, 1 / 200, length)), means


def publish(truth, at, form, step="D", **columns):
    """The table of a publisher who reports only at the positions `at`."""
    dates = pd.date_range("2031-01-04", periods=at[-1] + 1, freq=step)
    totals = pd.Series(np.cumsum(truth)[at], dates[at])
    new = totals.diff().fillna(totals)
    column = {
        "absent": new,
        "blank": new.reindex(dates),
        "zeros": new.reindex(dates, fill_value=0),
        "totals": totals,
        "repeated totals": totals.reindex(dates).ffill(),
    }[form]
    name = "cumulative_cases" if "totals" in form else "cases"
    return column.rename(name).rename_axis("date").reset_index().assign(**columns)


def switching(start, waits, count, then=0):
    at = np.r_[np.arange(start), start - 1 + np.cumsum(np.resize(waits, count))]
    return np.r_[at, at[-1] + 1 + np.arange(then)]


def bulletins(rng, length=170, level=25):
    """Totals at irregular dates. A few are too low, and lie below the one before."""
    truth, _ = draw(rng, length, level)
    at = np.cumsum(rng.integers(1, 8, length))
    at = at[at < length]
    table = publish(truth, at, "totals").rename(columns={"cumulative_cases": "Cases"})
    for row in rng.choice(np.arange(3, len(at) - 2, 3), 4, replace=False):
        table.loc[row, "Cases"] = table["Cases"][row - 1] - rng.integers(1, 4)
    return table, truth[at[0] + 1 : at[-1] + 1]


def only(panel):
    (values,) = panel.series.values()
    return values


@pytest.mark.parametrize("seed", range(30))
def test_any_switch_of_schedule_gives_the_truth(seed):
    rng = np.random.default_rng(seed)
    form, habit = FORMS[seed % 5], list(SCHEDULES)[seed % 3]
    at = switching(rng.integers(20, 60), SCHEDULES[habit], rng.integers(4, 12), rng.choice([0, 20]))
    truth, means = draw(rng, at[-1] + 1, rng.choice([8, 100, 5000]))
    panel = ea.inspect(publish(truth, at, form)).panel
    (values,) = only(panel)
    assert values[1:].sum() == truth[1:].sum()
    weekly = pd.Series(values / means)[1:].rolling(14).mean().dropna()
    assert weekly.between(0.65, 1.4).all()
    assert any(f"became {habit}" in note for note in panel.notes)
    assert not any("missing, not" in note or "never 0" in note for note in panel.notes)


@pytest.mark.parametrize("form", FORMS)
def test_weeks_that_turn_into_fortnights_in_one_place(form):
    truth, _ = draw(np.random.default_rng(0), 46, 400)
    table = pd.concat(
        [
            publish(truth, switching(30, [2], 8), form, "7D", location="Avaria"),
            publish(truth, np.arange(46), form, "7D", location="Borland"),
        ]
    )
    panel = ea.inspect(table).panel
    slow, steady = only(panel)[:, 1:]
    assert (steady == truth[1:]).all()
    assert slow.sum() == steady.sum()
    assert np.allclose(slow, steady, rtol=0.25)
    assert any("in Avaria became fortnightly" in note for note in panel.notes)


@pytest.mark.parametrize("seed", range(8))
def test_irregular_totals_with_corrections_give_the_truth(seed):
    table, truth = bulletins(np.random.default_rng(seed))
    reading = ea.inspect(table[::-1])
    values = reading.panel["Cases"][0, 1:]
    assert values.sum() == truth.sum()
    assert values.min() >= 0
    assert np.abs(np.cumsum(values - truth)).max() < 3 * truth.mean()
    assert any(f"comes to {table['Cases'].iloc[-1]:,}" in line for line in reading.inferred)


@pytest.mark.parametrize("form", ["bulletins", *FORMS])
def test_an_origin_sees_what_a_file_that_ends_there_gives(form):
    rng = np.random.default_rng(1)
    if form == "bulletins":
        table, options = bulletins(rng, 110)[0], {"kind": "cumulative"}
    else:
        table, options = publish(draw(rng, 100, 90)[0], switching(30, [7], 5, 9), form), {}
    panel = ea.inspect(table, **options).panel
    for origin in panel.dates[28::5]:
        then = ea.inspect(table[table["date"] <= origin], **options).panel.extended(origin)
        np.testing.assert_array_equal(only(panel.until(origin)), only(then))


@pytest.mark.parametrize("seed", range(12))
def test_gaps_and_zeros_that_are_real_stay(seed):
    rng = np.random.default_rng(seed)
    truth, _ = draw(rng, 200, [0.2, 1, 10, 1000][seed % 4], swing=1)
    table = publish(truth, np.arange(200), "absent")
    # Days are lost at random, and for a time only one day a week is given.
    lost = (rng.random(200) < 0.15) | ((np.arange(200) > 150) & (np.arange(200) % 7 != 3))
    lost[[0, -1]] = False
    np.testing.assert_array_equal(ea.inspect(table, kind="new").panel["cases"][0], truth)
    panel = ea.inspect(table[~lost], kind="new").panel
    np.testing.assert_array_equal(panel["cases"][0], np.where(lost, np.nan, truth))


@pytest.mark.parametrize("form", ["absent", "zeros"])
def test_closed_weekends_are_left_to_the_reporting_layer(form):
    at = np.flatnonzero(np.arange(70) % 7 < 5)
    table = publish(draw(np.random.default_rng(0), 70, 100)[0], at, form)
    panel = ea.inspect(table).panel
    assert panel["cases"][0, panel.positions(table["date"])].tolist() == table["cases"].tolist()
    assert panel.fingerprint() == ea.inspect(table, absent="missing").panel.fingerprint()


def test_a_small_outbreak_is_a_total_too():
    at = np.cumsum(np.resize([2, 5, 3, 4], 12))
    table = publish(np.isin(np.arange(50), [0, 12]), at, "totals").set_axis(
        ["date", "Cases"], axis=1
    )
    assert np.nansum(ea.inspect(table).panel["Cases"]) == 1


def test_a_total_grows_between_its_reports():
    panel = ea.inspect(publish(np.full(58, 10), switching(30, [7], 4), "totals")).panel
    assert panel.total("cumulative_cases")[0].tolist() == list(range(10, 590, 10))


def test_a_weekly_total_may_come_a_day_late():
    at = np.arange(0, 140, 7) + (np.arange(20) == 9)
    (values,) = only(ea.inspect(publish(np.full(140, 10), at, "totals")).panel)
    assert (values[1:] == 10).all()


def test_a_skipped_weekly_report_is_missing():
    table = publish(np.full(86, 100), switching(30, [7], 8), "absent").drop(index=34)
    (values,) = ea.inspect(table).panel["cases"]
    assert np.isnan(values).sum() == 7
    assert np.nanmin(values) == np.nanmax(values) == 100


def test_each_reading_has_an_option():
    table = publish(np.full(58, 100), switching(30, [7], 4), "absent")
    last = {
        one: ea.inspect(table, absent=one).panel["cases"][0, -2:]
        for one in ("missing", "zero", "later")
    }
    np.testing.assert_array_equal(list(last.values()), [[np.nan, 700], [0, 700], [100, 100]])


def test_the_advice_for_sparse_new_counts_gives_the_truth(tmp_path):
    at = np.cumsum(np.resize([5, 6, 9, 4], 20))
    publish(np.full(200, 10), at, "absent").to_csv(file := tmp_path / "new.csv", index=False)
    with pytest.raises(EpiarenaError) as refusal:
        ea.inspect(file)
    option, value = shlex.split(str(refusal.value).splitlines()[2])[-2:]
    assert (ea.inspect(file, **{option[2:]: value}).panel["cases"][0, 1:] == 10).all()


@pytest.mark.parametrize(
    ("first", "level"), [("2029-01-06", 5), ("2029-01-06", 0.3), ("2028-07-08", 40)]
)
def test_totals_that_restart_each_year(first, level):
    ends = pd.date_range(first, periods=156, freq="7D")
    truth = np.random.default_rng(0).poisson(level, (3, 52))
    starts = ends[::52].repeat(52) - pd.Timedelta(days=6)
    table = pd.DataFrame(
        {"period_start": starts, "period_end": ends, "count": truth.cumsum(axis=1).ravel()}
    )
    np.testing.assert_array_equal(ea.inspect(table).panel["count"][0], truth.ravel())


def test_reports_survive_cuts_and_storage(tmp_path):
    truth, at = np.full(72, 100), switching(30, [7], 6)
    table = pd.concat(publish(k * truth, at, "absent", location=f"P{k}") for k in (1, 2))
    whole = ea.inspect(table).panel
    panel = pickle.loads(pickle.dumps(whole.between(whole.dates[40]).select(["P2"])))
    write_observations(tmp_path, panel)
    stored = read_observations(tmp_path, PanelRecord.of(panel))
    assert stored.fingerprint() == panel.fingerprint()
    history = stored.extended("2031-06-01").until(whole.dates[60], window=6)
    np.testing.assert_array_equal(history["cases"][0], [200] * 3 + [np.nan] * 3)


@pytest.mark.parametrize("form", FORMS)
def test_the_forecast_and_its_scores_are_per_day(form):
    truth, _ = draw(np.random.default_rng(0), 140, 100, swing=0)
    panel = ea.inspect(publish(truth, switching(84, [7], 8), form)).panel
    (name,) = panel.series
    models = {"arx": ea.model("arx"), "naive": ea.model("naive")}
    result = ea.backtest(panel, models, ea.Task(name, 7), panel.dates[[121, -1]])
    for model in models:
        assert np.allclose(result.quantiles(model, name)[..., 11], 100, rtol=0.15)
    assert np.allclose(result.observed(name)[0], 100, rtol=0.15)
    rows = result.adjustments.query("reason == 'spread' and origin == origin.max()")
    assert rows["used"].sum() == rows["reported"].sum() > 0


def test_blanks_where_no_zero_is_ever_written_are_not_taken_for_a_wait():
    gap = np.nan
    counts = [2, 1, gap, 1, 3, 1, gap, 1, *[gap] * 7, 12, 8, 2, 5, 1]
    dates = pd.date_range("2031-01-04", periods=len(counts), freq="7D")
    panel = ea.inspect(pd.DataFrame({"date": dates, "cases": counts})).panel
    np.testing.assert_array_equal(panel["cases"][0], counts)


def test_gaps_at_random_in_a_steep_epidemic_are_seldom_taken_for_waits():
    rng, weeks, changed = np.random.default_rng(0), np.arange(40), 0
    for _ in range(200):
        means = 10 ** rng.uniform(1.5, 5) / np.cosh((weeks - 20) / rng.uniform(2, 8)) ** 2 + 2
        counts = rng.poisson(means * rng.gamma(50, 1 / 50, (1, 40)))
        reports = Reports(np.where(rng.random(40) < 0.15, np.nan, counts), np.zeros((1, 40)))
        changed += (reports.spread(WEEKLY).covers > 1).any()
    assert changed <= 2
