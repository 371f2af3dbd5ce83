import datetime as dt

import openpyxl
import pandas as pd
import pytest

from epiarena.data.reader import Hints, read

MONTHS = pd.date_range("2030-11-01", periods=5, freq="MS")
COUNTS = [11, 19, 7, 30, 13]


def table(header, cells):
    rows = (f"{cell},{COUNTS[at % 5]}" for at, cell in enumerate(cells))
    return "\n".join([f"{header},cases", *rows])


def assert_is_the_sample(panel):
    assert panel.calendar.name == "monthly"
    assert list(panel.dates) == list(MONTHS)
    assert panel["cases"].tolist() == [COUNTS]


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        *(("when", p) for p in ["%Y-%m", "%YM%m", "%Y/%m", "%m/%Y", "%b %Y", "%Y %B", "%Y年%m月"]),
        *(("date", p) for p in ["%B-%y", "%y-%b", "%b '%y", "%Y-%m-15", "%d/%m/%Y", "%m/%d/%Y"]),
        ("month", "%Y%m"),
        ("time_period", "%Y%m"),
        ("Monat", "%m.%Y"),
        ("year,month", "%Y,%m"),
        ("Month,Year", "%B,%Y"),
        ("year,month", "%Y,%b %Y"),
        ("disease,unit,year,month", "dengue,people,%Y,%b"),
    ],
)
def test_spellings(reads, header, pattern):
    assert_is_the_sample(reads(table(header, MONTHS.strftime(pattern))).panel)


@pytest.mark.parametrize("pattern", ["%d/%m/%y", "%m/%d/%y", "%Y-%m-%d"])
@pytest.mark.parametrize("shift", [pd.offsets.MonthEnd(), pd.Timedelta(days=14), pd.Timedelta(0)])
def test_years_of_months_with_short_years_are_not_days(reads, pattern, shift):
    months = pd.date_range("2011-01-01", periods=60, freq="MS")
    panel = reads(table("date", (months + shift).strftime(pattern))).panel
    assert list(panel.dates) == list(months)


def test_a_year_of_days_sorted_as_text_is_not_months(reads):
    days = pd.date_range("2021-01-01", "2021-12-31")
    assert list(reads(table("date", sorted(days.strftime("%d/%m/%y")))).panel.dates) == list(days)


def test_months_or_days_within_one_year_are_asked_about(reads, refusal):
    cells = ["01/02/2031", "01/03/2031", "01/04/2031"]
    assert "--date-format day-first" in refusal(table("date", cells))
    assert reads(table("date", cells), date_format="day-first").panel.period == 30
    assert reads(table("date", cells), date_format="month-first").panel.period == 1
    assert reads(table("month", cells)).panel.period == 30


def test_a_short_year_that_could_be_a_day_is_asked_about(reads, refusal):
    text = table("date", ["Jan-21", "Feb-21", "Mar-21"])
    assert "--date-format '%b-%y'" in refusal(text)
    assert reads(text, date_format="%b-%y").panel.dates[0] == pd.Timestamp("2021-01-01")
    assert reads(text.replace("-21", "-31")).panel.dates[0] == pd.Timestamp("2031-01-01")


def test_months_without_a_year_take_the_given_one(reads, refusal):
    text = table("month", MONTHS.strftime("%B"))
    assert "--year" in refusal(text)
    assert_is_the_sample(reads(text, year=2030).panel)


def test_a_column_for_each_month(reads):
    text = f"district,{','.join(MONTHS.strftime('%b %Y'))},Total\nA,11,19,7,30,13,80"
    assert_is_the_sample(reads(text, "cases").panel)


def test_a_row_for_each_year(reads):
    names = ",".join(pd.date_range("2030-01", periods=12, freq="MS").strftime("%b"))
    text = f"Year,{names}\n2030{',' * 11}11,19\n2031,7,30,13{',' * 9}"
    assert_is_the_sample(reads(text, "cases").panel.between("2030-11-01"))


@pytest.mark.parametrize("as_cell", [dt.datetime.date, "{:%b %Y}".format])
def test_a_workbook(tmp_path, as_cell):
    book = openpyxl.Workbook()
    for row in [("Month", "cases"), *zip(map(as_cell, MONTHS), COUNTS, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_is_the_sample(read(tmp_path / "a.xlsx", (), Hints()).panel)


def test_months_with_versions(reads):
    rows = ["2031-01,2031-02-05,4", "2031-01,2031-03-05,6", "2031-02,2031-03-05,9"]
    panel = reads("\n".join(["month,as_of,cases", *rows])).panel
    assert panel["cases"].tolist() == [[6, 9]]
    assert panel.until("2031-01-01")["cases"].tolist() == [[4]]


@pytest.mark.parametrize(
    ("header", "cells", "period"),
    [
        ("period,when", ["2031-01,2031-01-31", "2031-02,2031-02-01"], 1),
        ("month,as_of", ["2031-01,2031-01-31", "2031-02,2031-02-01"], 1),
        ("month,year,week", ["Jan 2031,2031,5", "Feb 2031,2031,6"], 7),
        ("week", ["2031-01", "2031-02"], 7),
    ],
)
def test_days_and_weeks_come_before_months(reads, header, cells, period):
    assert reads(table(header, cells)).panel.period == period


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2031-03-02", "2031-03", "2031-03-04"], "'2031-03' is not a date"),
        (["2031-11", "2031-12", "2031-13"], "'2031-13' is not a month"),
        (
            ["2031-01", "2031-02", "2013-03", "2031-04", "2031-05", "2031-06"],
            "'2013-03' is 6,515 days from",
        ),
    ],
)
def test_a_slip_is_refused(refusal, cells, message):
    assert message in refusal(table("date", cells))


def test_the_real_thai_file(real_data):
    path = real_data / "dengue-thailand" / "chap_THA_admin1_monthly.csv"
    if not path.is_file():
        pytest.skip("needs dengue-thailand in EPIARENA_DATA")
    panel = read(path, (), Hints()).panel
    assert (panel.period, panel["disease_cases"].shape) == (30, (77, 360))
    assert panel.select(["TH-10"])["disease_cases"][0, :2].tolist() == [194, 159]
    weather = ["rainfall", "mean_temperature", "mean_relative_humidity"]
    assert panel.kinds == dict.fromkeys(weather, "covariate")
