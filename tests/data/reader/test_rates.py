import pandas as pd
import pytest

RISING = [10.5, 20.5, 31.5, 45.5, 60.5, 80.5]
SHARES = [0.02, 0.03, 0.01, 0.04, 0.02, 0.03]
PROVINCES = "country,province,date,{}\n" + "\n".join(
    f"A,{province},2031-01-0{day},{value}"
    for day in (1, 2)
    for province, value in (("x", 1.5), ("y", 2.25))
)


def table(name, values):
    dates = pd.date_range("2031-01-04", periods=len(values), freq="7D")
    return pd.DataFrame({"date": dates, name: values}).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "values", "kind", "measure"),
    [
        ("percent_positive", RISING, "new", "percent"),
        ("percent_of_total", RISING, "new", "percent"),
        ("positivity", RISING, "new", "percent"),
        ("share_of_visits", SHARES, "new", "proportion"),
        ("cases_per_100k", RISING, "new", "rate"),
        ("ILIconsultationrate", RISING, "new", "rate"),
        ("pct_beds_occupied", RISING, "level", "percent"),
        ("flu", [f"{value}%" for value in RISING], "new", "percent"),
    ],
)
def test_a_rate_can_be_the_only_series(reads, name, values, kind, measure):
    reading = reads(table(name, values))
    panel = reading.panel
    assert (panel.kind(name), panel.measures) == (kind, {name: measure})
    assert panel[name][0].tolist() == [float(str(value).rstrip("%")) for value in values]
    assert any(f"a {measure}" in line and "--kind new" in line for line in reading.inferred)


@pytest.mark.parametrize("name", ["cumulative_rate", "total_cases_per_million"])
@pytest.mark.parametrize("kind", [None, "rate"])
def test_a_rate_is_a_running_total_by_name(reads, name, kind):
    panel = reads(table(name, RISING), kind=kind).panel
    assert (panel[name][0, 1], panel.measure(name)) == (10, "rate")


def test_a_given_kind_decides(reads, refusal):
    text = table("percent", RISING)
    assert reads(text, kind="new").panel.measure("percent") == "count"
    assert reads(text, kind="cumulative").panel["percent"][0, 1] == 10
    assert reads(text, kind="rate").panel.upper_bound("percent") > 100
    assert reads(table("flu", RISING), kind="percent").panel["flu"][0, 1] == 20.5
    assert "give its kind as percent" in refusal(text, kind="proportion")


@pytest.mark.parametrize("name", ["flu", "cases", "cases per 7 days"])
def test_fractions_alone_give_a_rate_that_is_not_declared(reads, name):
    reading = reads(table(name, SHARES))
    assert (reading.panel.measure(name), reading.panel.measures) == ("rate", {})
    assert any("treated as a rate" in line for line in reading.inferred)


def test_counts_stay_the_default_beside_a_rate(reads):
    text = "date,cases,rate,death change\n2031-01-01,5,0.5,3%\n2031-01-02,3,0.3,4%"
    assert list(reads(text).panel.series) == list(reads(text, "cases").panel.series) == ["cases"]


def test_a_percent_with_three_decimals_is_not_thousands(reads):
    assert reads(table("pct", ["99.125", "100", "98.250"])).panel["pct"][0, 0] == 99.125


def test_one_percent_sign_among_counts_is_refused(refusal):
    assert "'12%' is not a number" in refusal(table("cases", [3, "12%", 5]))


@pytest.mark.parametrize("name", ["rate", "flu"])
def test_rates_are_never_summed(reads, refusal, name):
    text = PROVINCES.format(name)
    assert "--location country,province" in refusal(text, location="country")
    assert reads(text, location="country,province").panel[name][:, 0].tolist() == [1.5, 2.25]
    assert reads(text, location="country", kind="new").panel[name][0, 0] == 3.75


def test_a_published_rate_for_the_whole_is_used(reads):
    text = PROVINCES.format("rate").replace(",y,", ",Total,")
    assert reads(text, location="country").panel["rate"].tolist() == [[2.25, 2.25]]
