"""Rows by region, age or sex: choosing, keeping apart and summing, and each error's advice."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.data.reader import read
from epiarena.errors import EpiarenaError
from epiarena.experiments.config import Data

DATES = pd.date_range("2031-01-04", periods=6, freq="7D").strftime("%Y-%m-%d")
# By region, age group and date.
CASES = np.random.default_rng(1).integers(5, 60, (3, 2, 6))
REGIONS = dict(zip(("East", "North", "West"), CASES, strict=True))
ALL = CASES.sum(axis=(0, 1)).tolist()
SUM = "To add them up, if they are parts of one whole"


def table(series, header="date,region,cases"):
    rows = (
        f"{d},{key},{v}" for key, own in series.items() for d, v in zip(DATES, own, strict=True)
    )
    return "\n".join([header, *rows])


def by_age(regions, total=None, ages=("young", "old"), header="date,region,age,cases"):
    series = {}
    for region, cases in regions.items():
        series |= {f"{region},{total}": cases.sum(axis=0)} if total else {}
        series |= {f"{region},{age}": own for age, own in zip(ages, cases, strict=True)}
    return table(series, header)


def test_each_choice_for_age_groups_gives_its_numbers(advice):
    message, panels = advice(by_age(REGIONS))
    assert "'age' (young, old)" in message
    one, apart, added = (panel["cases"].tolist() for panel in panels.values())
    assert one == CASES[:, 0].tolist()
    assert apart == CASES[:, ::-1].reshape(6, 6).tolist()
    assert added == CASES.sum(axis=1).tolist()


@pytest.mark.parametrize("targets", [(), ("hosp",)])
def test_sex_coded_as_zero_is_the_total(advice, reads, targets):
    text = by_age(REGIONS, "0", ("1", "2"), "jour,dep,sexe,hosp")
    message, panels = advice(text, *targets, location="dep")
    assert "'sexe' (0, 1, 2; '0' is the total)" in message
    assert list(panels) == ["To keep only the total", "To keep each as a series of its own"]
    for panel in (panels["To keep only the total"], reads(text, sum_over="sexe").panel):
        assert list(panel.series) == ["hosp"]
        assert panel["hosp"].tolist() == CASES.sum(axis=1).tolist()


def test_a_nation_among_its_regions_is_counted_once(reads, advice):
    text = by_age({"Wholeland": CASES.sum(axis=0)} | REGIONS, "All ages")
    assert reads(text, location="age").panel.select(["All ages"])["cases"].tolist() == [ALL]
    assert reads(text, sum_over="region,age").panel["cases"].tolist() == [ALL]
    assert advice(text)[1]["To keep only the total"]["cases"][-1].tolist() == ALL
    assert any("'Wholeland' is the total" in s for s in reads(text, where="age=old").inferred)


def test_two_strata_are_named_at_once(advice):
    series = {f"{r},{a}": CASES[i, j] for i, r in enumerate("abc") for j, a in enumerate("mf")}
    message, panels = advice(
        table({f"X,{k}": v for k, v in series.items()}, "date,state,age,sex,n")
    )
    assert "'age' (a, b, c) and 'sex' (m, f)" in message
    assert panels[SUM]["n"].tolist() == [ALL]


PARTS = dict(zip("abcdef", CASES.reshape(6, 6), strict=True))


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"Total": ALL},
        {"Subtotal East": CASES[0].sum(axis=0)},
        {"Total East": CASES[0].sum(axis=0), "Total": ALL},
        {"XX": ALL} | {region: cases.sum(axis=0) for region, cases in REGIONS.items()},
    ],
    ids=["none", "named", "subtotal", "both", "three tiers"],
)
def test_no_total_is_added_to_its_parts(reads, extra):
    assert reads(table(PARTS | extra), sum_over="region").panel["cases"].tolist() == [ALL]


@pytest.mark.parametrize(("label", "factor"), [("XX", 1.08), ("00", 1.5)])
def test_a_total_with_unassigned_cases_is_asked_about(advice, label, factor):
    whole = np.round(factor * np.array(ALL))
    panels = advice(table(PARTS | {label: whole}), sum_over="region")[1]
    assert {purpose: panel["cases"][0].tolist() for purpose, panel in panels.items()} == {
        "If it is a part, to add it to the others": (whole + ALL).tolist(),
        "If it is their total, to use it alone": whole.tolist(),
    }


def test_a_part_larger_than_all_others_is_flagged(reads):
    panel = reads(table(PARTS | {"XX": 2 * np.array(ALL)}), sum_over="region").panel
    assert "--total 'region=XX'" in panel.notes[0]


def test_a_total_is_found_though_some_parts_are_masked(reads):
    text = table(PARTS | {"a": ["", "", *PARTS["a"][2:]], "XX": ALL})
    assert reads(text, sum_over="region").panel["cases"].tolist() == [ALL]


def test_a_band_within_another_is_left_out(reads):
    a, b, c, *_ = PARTS.values()
    panel = reads(table({"<1": a, "<5": a + b, "5+": c}, "date,age,cases"), sum_over="age").panel
    assert panel["cases"].tolist() == [(a + b + c).tolist()]
    assert "'<1' lies within '<5'" in panel.notes[0]


def test_bands_that_cross_are_refused(advice):
    a, b, c, *_ = PARTS.values()
    bands = {"0-14": a, "0-17": a + b, "15+": b + c, "18+": c}
    panels = advice(table(bands, "date,age,cases"), sum_over="age")[1]
    once, forced, apart = panels.values()
    assert once["cases"].tolist() == [(a + b + c).tolist()]
    assert forced["cases"].tolist() == [(2 * (a + b + c)).tolist()]
    assert len(apart.locations) == 4


def test_a_sum_over_names_is_also_over_their_codes(reads):
    text = table({f"{k},{k.upper()}1": v for k, v in PARTS.items()}, "date,region,code,cases")
    assert reads(text, sum_over="region").panel["cases"].tolist() == [ALL]


def test_counties_of_one_name_are_not_summed(advice):
    text = table({"A,Lake": PARTS["a"], "B,Lake": PARTS["b"]}, "date,state,county,cases")
    panel = advice(text, location="county")[1]["To keep each as a series of its own"]
    assert panel.locations == ("Lake / A", "Lake / B")


def test_no_advice_sums_a_rate(advice):
    text = by_age({r: c / 10 for r, c in REGIONS.items()}, header="date,country,age,rate_per_100k")
    assert SUM not in advice(text)[1]
    for hints in ({"location": "age"}, {"sum_over": "age"}):
        (panel,) = advice(text, **hints)[1].values()
        assert sorted(panel["rate_per_100k"].ravel()) == sorted(CASES.ravel() / 10)


@pytest.mark.parametrize(
    "where",
    [["region=east", "Region=West"], ["region!=North"], {"region": ["East", "West"]}],
)
def test_where(reads, where):
    panel = reads(by_age(REGIONS), where=where, sum_over="age").panel
    assert panel["cases"].tolist() == CASES[::2].sum(axis=1).tolist()


def test_a_bad_where_is_explained(refusal):
    assert "Did you mean 'young'?" in refusal(by_age(REGIONS), where="age=yung")
    assert "--where sex=female" in refusal(by_age(REGIONS), where="age")


def test_advice_keeps_the_options_given(advice):
    panels = advice(by_age(REGIONS), "cases", where="region=West", population=900)[1]
    assert panels[SUM]["cases"].tolist() == [CASES[2].sum(axis=0).tolist()]
    assert panels[SUM].population.tolist() == [900]


def test_advice_for_a_dataframe_is_python():
    rows = [row.split(",") for row in by_age(REGIONS).split("\n")]
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    with pytest.raises(EpiarenaError) as caught:
        ea.inspect(frame)
    call = str(caught.value).splitlines()[-2]
    assert eval(call).panel["cases"].tolist() == CASES.sum(axis=1).tolist()


@pytest.mark.parametrize(("people", "expected"), [((100, 50, 150), 150), ((150, 150, 150), 150)])
def test_a_population_is_counted_once(reads, people, expected):
    a, b, *_ = PARTS.values()
    keys = (f"{age},{size}" for age, size in zip(("young", "old", "any"), people, strict=True))
    text = table(dict(zip(keys, (a, b, a + b), strict=True)), "date,age,population,cases")
    assert reads(text, sum_over="age").panel.population.tolist() == [expected]


def test_a_release_may_revise_one_part(reads):
    rows = ["01,01,a,1", "01,01,b,2", "02,02,a,4", "02,02,b,9", "01,03,b,5"]
    text = "date,as_of,age,cases\n" + "\n".join(f"2031-03-{r[:3]}2031-03-{r[3:]}" for r in rows)
    panel = reads(text, sum_over="age").panel
    assert panel["cases"].tolist() == [[6, 13]]
    assert panel.until("2031-03-02")["cases"].tolist() == [[3, 13]]


def test_marks_for_missing_values(advice, reads):
    text = table({"A": [8, "X", "<5", 9, 77, 7]})
    (panel,) = advice(text)[1].values()
    assert np.isnan(panel["cases"][0]).tolist() == [False, True, True, False, False, False]
    assert np.isnan(reads(text, missing=["x", "<5", 77.0]).panel["cases"]).sum() == 3


SPARSE = """date,country,province,cases
2031-01-04,A,x,3\n2031-01-04,A,y,2\n2031-01-11,A,x,8\n2031-01-11,A,y,
2031-01-25,A,x,6\n2031-01-25,A,y,1\n2031-02-01,A,x,4"""


def test_absent_rows_are_zero_only_by_option(reads):
    notes = " ".join(reads(SPARSE, location="country").panel.notes)
    assert "--absent zero" in notes
    assert "The rows run to 2031-02-01, but the values end on 2031-01-25" in notes
    panel = reads(SPARSE, location="country", absent="zero").panel
    np.testing.assert_equal(panel["cases"], [[5, np.nan, 0, 7, 4]])


def test_a_running_total_gets_no_zeros(reads):
    panel = reads(SPARSE, location="province", kind="cumulative", absent="zero").panel
    assert "stay missing" in panel.notes[0]


def test_absent_months_and_stacked_rows(reads):
    rows = ["01-31,cases,4", "01-31,deaths,1", "02-28,cases,", "04-30,cases,2", "04-30,deaths,3"]
    panel = reads("date,series,value\n2031-" + "\n2031-".join(rows), absent="zero").panel
    np.testing.assert_equal(panel["cases"], [[4, np.nan, 0, 2]])
    assert panel["deaths"].tolist() == [[1, 0, 0, 3]]


def long_table(series, header="date,region,cases"):
    dates = pd.date_range("2031-01-04", periods=40, freq="7D").date
    rows = (f"{d},{k},{v}" for k, own in series.items() for d, v in zip(dates, own, strict=True))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "means",
    [{"female": 7e4, "male": 6.97e4, "unknown": 300}, {"City": 8400, "A": 4500, "B": 3500}],
)
def test_about_half_is_no_total(reads, means):
    rng = np.random.default_rng(3)
    parts = {label: rng.poisson(mean, 40) for label, mean in means.items()}
    text, first = long_table(parts), next(iter(parts))
    assert (reads(text, sum_over="region").panel["cases"] == sum(parts.values())).all()
    forced = reads(text, sum_over="region", total={"region": first.upper()}).panel
    assert (forced["cases"] == parts[first]).all()


def test_one_part_the_same_as_the_other_is_asked_about(advice):
    added, alone = advice(table({"A": ALL, "B": ALL}), sum_over="region")[1].values()
    assert (added["cases"] / 2).tolist() == alone["cases"].tolist() == [ALL]


def test_a_name_that_the_values_contradict_is_not_offered_as_the_total(advice):
    text = table({"National": PARTS["a"], "General": ALL}, "date,hospital,cases")
    added, without = advice(text, sum_over="hospital")[1].values()
    assert added["cases"].tolist() == [(PARTS["a"] + ALL).tolist()]
    assert without["cases"].tolist() == [ALL]


def test_an_absent_total_is_no_zero_beside_its_parts(reads):
    text = table(PARTS | {"Total": ALL}).replace(f"{DATES[2]},Total,{ALL[2]}\n", "")
    (cases,) = reads(text, sum_over="region", absent="zero").panel["cases"]
    np.testing.assert_equal(cases, [*ALL[:2], np.nan, *ALL[3:]])


def test_a_total_is_named_only_in_a_sum(refusal):
    assert "Give --sum-over 'region'" in refusal(table(PARTS), total="region=a")
    assert "--part region=US" in refusal(table(PARTS), sum_over="region", part="a")


def test_a_rare_place_that_matches_by_chance_is_no_total(reads):
    days = pd.date_range("2031-01-01", periods=60).date
    rows = [f"{day},P{(at + n) % 9},1" for at, day in enumerate(days) for n in (0, 4)]
    text = "\n".join(["date,county,cases", *rows, *(f"{day},Odd,2" for day in days[::6])])
    assert not any("total of" in line for line in reads(text).inferred)


@pytest.mark.parametrize("code", [-9, -999999, -4, 9999])
def test_a_code_or_a_negative_count_is_not_added_in(reads, code):
    panel = reads(table(PARTS | {"b": [code, *PARTS["b"][1:]]}), sum_over="region").panel
    np.testing.assert_equal(panel["cases"], [[np.nan, *ALL[1:]]])
    assert str(code) in panel.notes[0]


def test_a_population_is_that_of_the_parts_counted(reads):
    keys = ("A,1000", "B,600", "C,400", "Unknown,")
    text = table(dict(zip(keys, PARTS.values(), strict=False)), "date,region,population,cases")
    assert reads(text, sum_over="region").panel.population.tolist() == [2000]


@pytest.mark.parametrize(("people", "warns"), [(sum(ALL) - 1, True), (sum(ALL), False)])
def test_more_cases_than_people(reads, people, warns):
    notes = reads(table({"A": ALL}), population=people).panel.notes
    assert any("outnumbers the population" in note for note in notes) == warns


def reports(column, shares):
    rows = (
        f"{date},{(pd.Timestamp(date) + pd.Timedelta(weeks=at + 1)).date()},{share * count}"
        for date, count in zip(DATES, ALL, strict=True)
        for at, share in enumerate(shares)
    )
    return "\n".join([f"date,{column},cases", *rows])


@pytest.mark.parametrize("column", ["issue", "seen"])
@pytest.mark.parametrize("shares", [(7, 9, 10), (7, 2, 1)])
def test_reports_are_offered_only_as_their_values_allow(advice, column, shares):
    (panel,) = advice(reports(column, shares))[1].values()
    assert (panel["cases"] / 10).tolist() == [ALL]


@pytest.mark.parametrize("hints", [{}, {"sum_over": "version"}])
@pytest.mark.parametrize("labels", [("9", "10"), ("Provisional", "Final")])
def test_versions_are_never_summed(advice, labels, hints):
    keys = (f"A,{label}" for label in labels)
    text = table(dict(zip(keys, (PARTS["a"], ALL), strict=True)), "date,region,version,cases")
    (panel,) = advice(text, **hints)[1].values()
    assert panel["cases"].tolist() == [ALL]


@pytest.mark.parametrize(
    ("unit", "measure"), [("%", "percent"), ("per 100,000", "rate"), ("ICU", "count")]
)
def test_a_column_of_units_says_what_is_measured(reads, unit, measure):
    panel = reads(table({f'"{unit}"': PARTS["a"]}, "date,unit,value")).panel
    assert panel.measure("value") == measure


@pytest.mark.parametrize("hints", [{}, {"sum_over": "unit"}])
def test_units_are_never_mixed(advice, hints):
    text = table({"Number": ALL, "Percent": PARTS["a"]}, "date,unit,value")
    count, percent = advice(text, **hints)[1].values()
    assert (count["value"].tolist(), count.measure("value")) == ([ALL], "count")
    assert (percent["value"][0].tolist(), percent.measure("value")) == (list(PARTS["a"]), "percent")


def test_codes_for_dates_and_places_are_passed_over(reads):
    rows = (
        f"2031-0{month},20310{month},{key},{count}"
        for key in ("k3Lx9,Avaria", "p7Qw2,Borland")
        for month, count in enumerate(ALL, 1)
    )
    panel = reads("\n".join(["month,periodcode,orgunitid,orgunitname,malaria", *rows])).panel
    assert (list(panel.series), panel.locations) == (["malaria"], ("Avaria", "Borland"))


@pytest.mark.parametrize("bands", [("0-4", "5-14", "15+"), ("1-4", "5-9", "10-14")])
def test_bands_are_no_dates_whatever_their_column_is_called(reads, advice, bands):
    rows = (
        f"2031,{week + 1},{band},A,{count}"
        for band, own in zip(bands, CASES[:, 0], strict=True)
        for week, count in enumerate(own)
    )
    text = "\n".join(["year,week,cohort,district,cases", *rows])
    for panel in (reads(text, sum_over="cohort").panel, advice(text)[1][SUM]):
        assert panel["cases"].tolist() == [CASES[:, 0].sum(axis=0).tolist()]


def test_each_decimal_mark_is_offered(advice):
    panels = advice(table({"A": [f"1.{count}" for count in ALL]}))[1]
    assert panels[f"If it is 1{ALL[0]}"]["cases"][0, 0] == 1000 + ALL[0]
    assert panels[f"If it is {1 + ALL[0] / 1000:g}"]["cases"][0, 0] < 2


def test_a_total_is_found_though_a_part_has_corrections(reads):
    corrected = PARTS["a"] * [1, -1, 1, -1, -1, 1]
    whole = ALL + corrected - PARTS["a"]
    panel = reads(table(PARTS | {"a": corrected, "IN": whole}), sum_over="region").panel
    assert panel["cases"].tolist() == [whole.tolist()]


def test_a_sum_that_is_mostly_missing_names_the_part(reads):
    panel = reads(table(PARTS | {"g": [1, "", "", "", "", 2]}), sum_over="region").panel
    assert "--where 'region!=g'" in panel.notes[0]


def test_an_experiment_file_names_a_total(tmp_path):
    whole = [count + 20 for count in ALL]
    (tmp_path / "counts.csv").write_text(table(PARTS | {"XX": whole}))
    text = f'file = "{(tmp_path / "counts.csv").as_posix()}"\nsum_over = "region"\n'
    data = Data(**tomllib.loads(text + 'total = { region = "XX" }'))
    assert read(Path(data.file), [], data).panel["cases"].tolist() == [whole]


def test_a_count_is_not_added_to_its_rate(advice):
    text = table({"casos": ALL, "incidência": np.array(ALL) / 7.3}, "date,escala,casos")
    assert advice(text, sum_over="escala")[1]["To keep 'casos'"]["casos"].tolist() == [ALL]


def test_rows_that_nothing_tells_apart_are_added_by_option(advice):
    (panel,) = advice(table({"A": ALL}) + f"\n{DATES[0]},A,5")[1].values()
    assert panel["cases"].tolist() == [[ALL[0] + 5, *ALL[1:]]]
