"""Invented tables in the shapes that health agencies publish."""

import datetime as dt

import numpy as np
import pytest

DAYS = [dt.date(2031, 1, 1) + dt.timedelta(n) for n in range(12)]
COUNTS = [3, 1, 4, 1, 5, 2, 2, 6, 5, 3, 5, 4]
CASES = [day for day, count in zip(DAYS, COUNTS, strict=True) for _ in range(count)]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def test_a_year_in_merged_cells(reads):
    panel = reads("Year,Week,Cases\n2030,51,7\n,52,3\n2031,1,9\n,2,4\n,3,6\n,Total,29").panel
    assert panel.dates[0].date() == dt.date.fromisocalendar(2030, 51, 7)
    assert panel["Cases"].tolist() == [[7, 3, 9, 4, 6]]


def test_a_column_for_each_year(reads):
    rows = [(week, week, 100 + week if week < 4 else "", 2.5) for week in range(1, 53)]
    text = table("Week,2030,2031,mean", [*rows, (53, "-", "", ""), ("Total", 1378, 306, "")])
    panel = reads(text, "cases", kind="new").panel
    assert panel.dates[-1].date() == dt.date.fromisocalendar(2031, 3, 7)
    assert panel["cases"].tolist() == [[*range(1, 53), 101, 102, 103]]


def test_a_column_for_each_week_and_a_row_for_each_year(reads):
    header = "Year," + ",".join(f"Week {week}" for week in range(1, 54))
    rows = [(2031, *range(52, 104), ""), (2030, *range(52), "")]
    panel = reads(table(header, rows), "cases", kind="new").panel
    assert panel.dates[0].date() == dt.date.fromisocalendar(2030, 1, 7)
    assert panel["cases"].tolist() == [list(range(104))]


def test_places_in_a_row_above_the_header(reads):
    rows = [(day, n, 0, 10 * n, 1) for day, n in zip(DAYS, COUNTS, strict=True)]
    panel = reads(table(",East,,West,\ndate,cases,deaths,cases,deaths", rows)).panel
    assert panel.locations == ("East", "West")
    assert panel["cases"].tolist() == [COUNTS, [10 * n for n in COUNTS]]


def test_stamps_ages_and_codes_are_neither_dates_nor_series(reads):
    rows = [("2031-02-01", "5-9", day, 17, n) for day, n in zip(DAYS, COUNTS, strict=True)]
    panel = reads(table("date_of_report,age_group,date_of_test,zone,visits", rows)).panel
    assert {name: panel[name].tolist() for name in panel.series} == {"visits": [COUNTS]}


@pytest.mark.parametrize("unknown", ["NA", "2031-W99"])
def test_counts_of_unknown_date(advice, unknown):
    rows = [(f"2031-W{week:02}", n) for week, n in enumerate(COUNTS, 1)]
    _, panels = advice(table("week,cases", [*rows[:5], (unknown, 9), *rows[5:]]))
    assert [panel["cases"].tolist() for panel in panels.values()] == [[COUNTS]]


def test_strata_that_leave_out_their_zeros(advice):
    rows = [(day, "East", "young", n) for day, n in zip(DAYS, COUNTS, strict=True)]
    rows += [(day, "East", "old", 7) for day in DAYS[::2]]
    _, panels = advice(table("date,region,age,cases", rows))
    summed = panels["To add them up, if the file also leaves out its zeros"]
    np.testing.assert_array_equal(summed["cases"][0], np.add(COUNTS, [7, 0] * 6))


def test_no_advice_adds_cases_to_deaths(refusal):
    rows = [(day, "East", *pair) for day in DAYS for pair in (("cases", day.day), ("deaths", 0))]
    assert "--sum-over" not in refusal(table("date,region,what,weekly_n", rows))


@pytest.mark.parametrize(
    ("column", "targets"), [("cases", ()), ("cases", ("cases",)), ("form", ())]
)
def test_people_with_the_same_number_are_not_one_row(advice, column, targets):
    rows = [(day, 20 + at, 1 if column == "cases" else 2) for at, day in enumerate(CASES)]
    _, panels = advice(table(f"date,age,{column}", rows), *targets)
    assert [panel["cases"].tolist() for panel in panels.values()] == [[COUNTS]]


def test_a_places_code_does_not_hide_a_line_list(reads):
    rows = [(day, "East", 160101, "MF"[at % 2]) for at, day in enumerate(CASES)]
    assert reads(table("date,district,ubigeo,sex", rows)).panel["cases"].tolist() == [COUNTS]


def test_an_onset_that_few_rows_have_is_not_the_date(reads):
    rows = [(at, day if at % 5 == 0 else "Asymptomatic", day) for at, day in enumerate(CASES)]
    text = table("case_id,date_onset,date_confirmed", rows)
    assert reads(text).panel["cases"].tolist() == [COUNTS]
    by_onset = reads(text, date="date_onset").panel
    assert by_onset["cases"].sum() == len(CASES[::5])
    assert "32 of 41 rows" in by_onset.notes[0]


@pytest.mark.parametrize(("name", "kind"), [("Current week", "new"), ("occupiedMVBeds", "level")])
def test_levels_by_name(reads, name, kind):
    assert reads(table(f"date,{name}", zip(DAYS, COUNTS, strict=True))).panel.kind(name) == kind


@pytest.mark.parametrize(("step", "overlaps"), [(1, True), (7, False)])
def test_a_sum_over_seven_days_is_flagged(reads, step, overlaps):
    rows = [(DAYS[0] + dt.timedelta(step * at), n) for at, n in enumerate(COUNTS)]
    notes = reads(table("date,cases_7d", rows)).panel.notes
    assert any("overlap" in note for note in notes) == overlaps


@pytest.mark.parametrize("header", ["date,who,weight", "date,location,weight"])
def test_people_and_addresses_are_never_taken_for_places(advice, header):
    rows = [(day, f"Quillfeather {at}", 50 + at % 7) for at, day in enumerate(CASES)]
    message, panels = advice(table(header, rows))
    (panel,) = panels.values()
    assert (panel.locations, panel["cases"].tolist()) == (("all",), [COUNTS])
    assert "Quillfeather" not in message


def test_years_and_weeks_saved_with_a_point_above_a_total(reads):
    text = "place,year,week,cases\nA,2031.0,40.0,4\nA,2031.0,41.0,2\nTotal,,81.0,6"
    panel = reads(text).panel
    assert panel.dates[0].date() == dt.date.fromisocalendar(2031, 40, 7)
    assert panel["cases"].tolist() == [[4, 2]]


def test_a_place_may_lack_a_measure(reads):
    panel = reads("date,Cases_A,Cases_B,Deaths_B\n2031-01-01,4,9,1\n2031-01-02,3,7,0").panel
    np.testing.assert_array_equal(panel["Deaths"], [[np.nan, np.nan], [1, 0]])
