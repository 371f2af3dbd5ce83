import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError, load_dataset
from epiarena.data.datasets import definition_of, download, load_ages


@pytest.fixture(scope="module")
def panel(real_data):
    return load_dataset("mumbai")


def by_date(panel, name, total=False):
    return pd.Series((panel.total(name) if total else panel[name])[0], panel.dates)


def test_it_is_one_city_to_august_2021(panel):
    assert (panel.locations, panel.population[0], panel.period) == (("Mumbai",), 12.5e6, 1)
    assert panel.dates[-1] == pd.Timestamp("2021-08-05")
    assert "IDFC Institute" in panel.notes[0]


@pytest.mark.parametrize(
    ("name", "kind", "start"),
    [
        ("cases", "new", "2020-04-30"),
        ("deaths", "new", "2020-06-13"),
        ("active", "level", "2020-06-08"),
        ("beds", "level", "2020-06-07"),
        ("icu", "level", "2020-06-07"),
        ("beds_capacity", "covariate", "2020-06-07"),
        ("icu_capacity", "covariate", "2020-06-07"),
    ],
)
def test_each_series_has_its_kind_and_start(panel, name, kind, start):
    assert panel.kind(name) == kind
    assert by_date(panel, name, total=name == "deaths").first_valid_index() == pd.Timestamp(start)


def test_beds_are_those_of_the_paper(panel):
    day = panel.between("2020-10-13", "2020-10-13")
    assert (day["beds"].item(), day["beds_capacity"].item()) == (9827, 15_057)
    assert (day["icu"].item(), day["icu_capacity"].item()) == (1725, 1998)


def test_cases_are_positive_tests_and_active_cases_take_in_every_severity(panel):
    assert by_date(panel, "cases")["2020-04-30"] == 409
    assert by_date(panel, "active")["2020-06-08"] == 26_125


def test_the_backlog_of_deaths_stays_in_the_total(panel):
    total = by_date(panel, "deaths", total=True)
    assert total["2020-11-30"] == 10_810
    assert total["2020-06-17"] - total["2020-06-15"] == 966
    assert by_date(panel, "deaths")["2020-06-16":"2020-06-17"].isna().all()


def test_empty_absent_and_stale_days_are_missing(panel):
    for name in ("deaths", "active", "beds", "icu_capacity"):
        assert by_date(panel, name)[["2020-08-17", "2021-07-14", "2021-06-10"]].isna().all()
    cases = by_date(panel, "cases")
    assert cases["2021-08-01":"2021-08-03"].notna().tolist() == [True, False, False]


def test_a_date_given_twice_counts_once(panel):
    assert by_date(panel, "active")["2021-05-30"] == 27_322


@pytest.mark.parametrize("origin", ["2020-06-16", "2020-08-17", "2021-06-09", "2021-08-01"])
def test_no_rule_uses_later_rows(panel, real_data, tmp_path, monkeypatch, origin):
    for file in (file.name for file in definition_of("mumbai").every_file):
        rows = pd.read_csv(real_data / "mumbai" / file)
        rows[rows["Date"] <= origin].to_csv(tmp_path / file, index=False)
    monkeypatch.setattr(download, "fetch", lambda _, file: tmp_path / file.name)
    assert load_dataset("mumbai").fingerprint() == panel.until(origin).fingerprint()


def test_deaths_by_age_line_up_with_cases(real_data):
    table = load_ages("mumbai", "2020-11-30")
    assert list(table) == ["age", "cases", "deaths"]
    assert table["age"].tolist()[::3] == ["0-9", "30-39", "60-69", "90+"]
    assert (table["cases"].sum(), table["deaths"].sum()) == (270_351, 10_810)
    assert (np.diff((table["deaths"] / table["cases"])[2:]) > 0).all()


def test_deaths_by_age_go_back_to_a_day_that_reports_both(real_data):
    # Deaths are stale on the 16th, and cases on the 17th.
    table = load_ages("mumbai", "2020-06-17")
    assert table.equals(load_ages("mumbai", "2020-06-15"))
    assert not table.equals(load_ages("mumbai", "2020-06-14"))
    with pytest.raises(EpiarenaError, match="Choose 2020-06-13 or later"):
        load_ages("mumbai", "2020-06-12")
