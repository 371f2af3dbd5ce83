"""Layouts and spellings of dates, each against the counts and dates that it was made from."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from epiarena.data.reader.cells import archives
from epiarena.data.reader.sheet import Limits

COUNTS = np.random.default_rng(5).poisson(40, 120).tolist()


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=False))])


def assert_holds(panel, dates, counts=COUNTS):
    assert list(panel.dates) == list(pd.DatetimeIndex(dates))
    assert panel["cases"].tolist() == [counts[: len(dates)]]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


DAYS = pd.date_range("2033-03-15", periods=40)
DAILY = table("date,cases", DAYS.date, COUNTS)
SUNDAYS = pd.date_range("2033-01-09", periods=70, freq="7D")
MONTHS = pd.date_range("2033-01-01", periods=24, freq="MS")


def test_a_zip_gives_its_one_table(reads):
    files = {"README.txt": "About", "__MACOSX/._a.csv": "x", "../out/a.CSV": DAILY}
    assert_holds(reads(zipped(files), name="counts.zip").panel, DAYS)


def test_a_zip_of_several_tables_asks_which(advice):
    files = {"a.csv": DAILY, "b c.csv": table("date,cases", DAYS.date, COUNTS[1:])}
    _, panels = advice(zipped(files), name="counts.zip")
    assert_holds(panels["To read 'a.csv'"], DAYS)
    assert_holds(panels["To read 'b c.csv'"], DAYS, COUNTS[1:])


def test_bad_zips_are_refused(refusal, monkeypatch):
    assert "empty zip" in refusal(zipped({}))
    assert "cannot be opened" in refusal(zipped({"a.csv": DAILY})[:-30])
    assert "Unpack it first" in refusal(zipped({"a.csv": DAILY}, zipfile.ZIP_BZIP2))
    monkeypatch.setattr(archives, "LIMITS", Limits(size=100))
    assert "limit of 100 bytes unpacked" in refusal(zipped({"a.csv": DAILY}))


@pytest.mark.parametrize("spell", [lambda day: day.date(), lambda day: day.toordinal() - 693594])
def test_a_case_with_several_dates_is_no_header(reads, spell):
    rows = [f"{n},{spell(DAYS[n])},,," for n in range(1, 12)]
    first = "0," + ",".join(str(spell(day)) for day in DAYS[:4])
    text = "\n".join(["case_id,onset_date,seen_date,tested_date,left_date", first, *rows])
    assert_holds(reads(text).panel, DAYS[:12], [1] * 12)


def test_a_row_among_its_like_is_no_header(refusal):
    text = table("name,people,how", ["DK", "SE", "NO", "FI"], COUNTS, ["census"] * 4)
    assert "no column of dates among name, people, how" in refusal(text)


@pytest.mark.parametrize("heading", ["Semana {:02}", "Sem. {}", "Semaine {}", "第{}週"])
def test_weeks_across_with_totals(advice, reads, heading):
    header = ",".join(["place", *map(heading.format, range(1, 21)), "Total"])
    rows = [",".join(map(str, [name, *COUNTS[:20], sum(COUNTS[:20])])) for name in ("A", "Total")]
    text = "\n".join(["Cases by week", header, *rows, "Source: invented"])
    assert advice(text)[0].endswith("Give the first row's with --year.")
    assert_holds(reads(text, "cases", year=2033).panel, SUNDAYS[:20])
    assert len(reads(text, year=2033).panel.series) == 1


@pytest.mark.parametrize("header", ["年,週", "Ano,Semana", "έτος,εβδομάδα", "έτος,week"])
def test_year_and_week_under_any_name_beside_ages(reads, header):
    weeks = SUNDAYS.isocalendar()
    rows = [
        f"{year},{week},{band},{count if band == '5-9' else 0}"
        for year, week, count in zip(weeks.year, weeks.week, COUNTS, strict=False)
        for band in ("1-4", "5-9", "10-14")
    ]
    text = "\n".join([f"{header},ηλικία,cases", *rows])
    assert_holds(reads(text, sum_over="ηλικία").panel, SUNDAYS)


def test_the_columns_of_a_date_can_be_named(advice):
    text = table("a,b,cases", [2033] * 9, range(1, 10), COUNTS)
    _, panels = advice(text, date="a,b")
    assert_holds(panels["If they are ISO weeks"], SUNDAYS[:9])
    assert_holds(panels["If they are months"], MONTHS[:9])


@pytest.mark.parametrize("pattern", ["%G-%V", "%G%V"])
def test_weeks_across_are_not_cut_to_twelve_months(reads, pattern):
    header = ",".join(["place", *SUNDAYS.strftime(pattern)])
    assert_holds(reads(table(header, *zip(["A", *COUNTS[:70]])), "cases").panel, SUNDAYS)


def test_small_counts_are_no_months(refusal):
    counts = np.random.default_rng(0).integers(1, 13, 120)
    assert "no column of dates" in refusal(table("έτος,cases", [2033] * 60 + [2034] * 60, counts))


@pytest.mark.parametrize(
    ("header", "cells", "dates"),
    [
        ("datum", SUNDAYS.strftime("%G%V"), SUNDAYS),
        ("period", SUNDAYS.strftime("%G-%V")[:16], SUNDAYS[:16]),
        ("date", SUNDAYS.strftime("%G%V.0"), SUNDAYS),
        ("Ano epidemiológico,Semana", ["2033,1", "2033,2"], ["2033-01-08", "2033-01-15"]),
        ("date", MONTHS.strftime("%Y%m"), MONTHS),
        ("year,week", SUNDAYS.strftime("%g,%V"), SUNDAYS),
        ("έτος,μήνας", MONTHS.strftime("%Y,%m"), MONTHS),
        ("time", [f"{2033 + n / 12:.7g}" for n in range(24)], MONTHS),
        ("year", [f"{2033 + (n + 0.5) / 12:.4f}" for n in range(24)], MONTHS),
        ("year,doy", DAYS.strftime("%Y,%j"), DAYS),
        ("from,to", [f"{d - pd.Timedelta(days=6):%F},{d:%F}" for d in SUNDAYS], SUNDAYS),
        # 4 January 2033 is a Tuesday, and is always in the first week.
        ("time_period", ["2032SunW52", "2033SunW1"], ["2033-01-01", "2033-01-08"]),
        ("period", ["2033SunW1", "2033SunW2"], ["2033-01-08", "2033-01-15"]),
        ("period", ["2033WedW1", "2033WedW2"], ["2033-01-04", "2033-01-11"]),
    ],
)
def test_spellings_that_a_whole_column_settles(reads, header, cells, dates):
    assert_holds(reads(table(f"{header},cases", cells, COUNTS)).panel, dates)


def test_a_total_that_adds_up_the_weeks_too(reads):
    weeks = range(203301, 203321)
    text = table("place,date,cases", "A" * 20, weeks, COUNTS) + f"\nTotal,{sum(weeks)},800"
    assert_holds(reads(text).panel, SUNDAYS[:20])


def test_a_week_that_its_year_lacks_is_refused(refusal):
    text = table("period,cases", ["2032SunW51", "2032SunW52", "2032SunW53"], COUNTS)
    assert "'2032SunW53' is not a date" in refusal(text)


def test_six_digits_that_settle_nothing_ask(advice):
    _, panels = advice(table("date,cases", range(203301, 203310), COUNTS))
    assert_holds(panels["If they are a year and an ISO week"], SUNDAYS[:9])
    assert_holds(panels["If they are a year and a month"], MONTHS[:9])
    days = pd.date_range("2020-03-10", periods=40)
    _, panels = advice(table("date,cases", days.strftime("%y%m%d"), COUNTS))
    assert_holds(panels["If they are a year, a month and a day"], days)


def test_numbered_steps(reads, advice):
    panel = reads(table("day,cases", range(1, 61), COUNTS)).panel
    assert_holds(panel, pd.date_range("2001-01-01", periods=60))
    assert "stand-ins" in panel.notes[0]
    panel = reads(table("week,cases", range(1, 81), COUNTS), year=2033).panel
    assert_holds(panel, pd.date_range("2033-01-07", periods=80, freq="7D"))
    _, panels = advice(table("t,cases", range(30), COUNTS))
    assert [panel.period for panel in panels.values()] == [1, 7, 30]
    assert all(panel["cases"].tolist() == [COUNTS[:30]] for panel in panels.values())


def in_utc(dates, zone):
    return table("date,cases", dates.tz_localize(zone).tz_convert("UTC").strftime("%FT%TZ"), COUNTS)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Paris", "America/Chicago", "UTC"])
@pytest.mark.parametrize("dates", [DAYS, SUNDAYS, MONTHS])
def test_local_midnights_in_utc(reads, dates, zone):
    assert_holds(reads(in_utc(dates, zone)).panel, dates)


def test_a_zone_without_summer_time_must_be_given(reads, advice, refusal):
    text = in_utc(DAYS, "Asia/Kolkata")
    assert any("--time-zone" in line for line in reads(text).inferred)
    assert_holds(reads(text, time_zone="Asia/Kolkata").panel, DAYS)
    assert "Unknown --time-zone" in refusal(text, time_zone="India")
    _, panels = advice(in_utc(MONTHS, "Asia/Kolkata"))
    assert_holds(panels["If each is the start of the next"], MONTHS)


def test_years_among_months_are_set_aside(reads, refusal):
    months = table("period,cases", MONTHS.strftime("%Y-%m"), COUNTS)
    years = "".join(f"\n{year},500" for year in range(1990, 2035))
    panel = reads(months + years + "\n2033-Q1,120").panel
    assert_holds(panel, MONTHS)
    assert "set aside" in panel.notes[0]
    assert_holds(reads(f"{months}\n2033,{sum(COUNTS[:12])}").panel, MONTHS)
    assert "'2035' is not a month" in refusal(f"{months}\n2035,41")


def test_years_among_the_headings_are_not_used(reads):
    header = ["place", "2032", *MONTHS[:12].strftime("%Y-%m"), "2033", "2034-01"]
    row = ["A", 480, *COUNTS[:12], sum(COUNTS[:12]), COUNTS[12]]
    panel = reads(table(",".join(header), *zip(row)), name="cases.csv").panel
    assert_holds(panel, MONTHS[:13])
    assert list(panel.series) == ["cases"]


@pytest.mark.parametrize("labels", [("Week", "Month", "Year"), ("S", "M", "A")])
def test_mixed_lengths_ask_which(advice, labels):
    spans = [(labels[0], day - pd.Timedelta(days=6), day) for day in SUNDAYS[:20]]
    spans += [(labels[1], day, day + pd.offsets.MonthEnd()) for day in MONTHS[6:]]
    spans += [(labels[2], pd.Timestamp("2032-01-01"), pd.Timestamp("2032-12-31"))]
    cells = [f"{label},{first:%F},{last:%F}" for label, first, last in spans]
    _, panels = advice(table("res,start,end,cases", cells, COUNTS))
    assert len(panels) == 2
    assert_holds(panels["To read the weeks"], SUNDAYS[:20])
    assert_holds(panels["To read the months"], MONTHS[6:], COUNTS[20:])


def test_a_week_that_changes_its_last_day(reads):
    shifted = SUNDAYS + pd.to_timedelta([0] * 20 + [1] * 5 + [0] * 35 + [-2] * 10, unit="D")
    panel = reads(table("date,cases", shifted.date, COUNTS)).panel
    assert_holds(panel, SUNDAYS)
    assert "15 dates" in panel.notes[0]


def test_places_with_weeks_of_their_own(reads):
    dates = [*SUNDAYS[:30].date, *(SUNDAYS[:20] - pd.Timedelta(days=1)).date]
    panel = reads(table("place,date,cases", "A" * 30 + "B" * 20, dates, COUNTS)).panel
    assert list(panel.dates) == list(SUNDAYS[:30])
    assert panel["cases"][1, :20].tolist() == COUNTS[30:50]


def test_a_first_outbreak_long_before_the_next_is_no_slip(reads):
    dates = [pd.Timestamp("2032-08-01"), *DAYS[:10], *(DAYS[:10] + pd.Timedelta(days=200))]
    panel = reads(table("date,cases", pd.DatetimeIndex(dates).date, COUNTS)).panel
    assert np.nansum(panel["cases"]) == sum(COUNTS[:21])
