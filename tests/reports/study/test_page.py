from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markupsafe import Markup

from epiarena import SEIRD, Task
from epiarena.entrants.definitions import model_definitions
from epiarena.evaluation.backtest import backtest
from epiarena.forecasters.ensemble import Ensemble
from epiarena.mechanistic.definition import BUILT_IN, Definition, load_definition
from epiarena.reports.forecast.page import estimate_table, latest, mechanisms, r_now
from epiarena.reports.model import view as equations
from epiarena.reports.model.diagram import HEIGHT, flow_diagram, layout
from epiarena.reports.study import page as fit_page
from epiarena.reports.study.answer import answer
from epiarena.reports.study.figures import fit_figures
from epiarena.reports.study.labels import is_assumed, label
from epiarena.reports.study.tables import FitTables
from tests.support import panel_of

WANING = {
    "name": "waning",
    "description": "<script>alert(1)</script>",
    "compartments": ["S", "I", "R", "Water", "Unconnected"],
    "not_people": ["Water"],
    "parameters": {"R0": 2.0, "gamma": 0.1, "omega_1": 0.01, "mu": 0.001, "k": 0.1},
    "curves": {"R0": {"falling": "3 * exp(-k * t)"}},
    "define": {"beta": "R0 * gamma"},
    "flows": [
        {"to": "S", "rate": "mu * N"},
        {"from": "S", "to": "I", "rate": "beta * S * (I + Water) / N", "infection": True},
        {"from": "I", "to": "R", "rate": "gamma * I"},
        {"from": "R", "to": "S", "rate": "omega_1 * R"},
        {"from": "R", "rate": "mu * R + k"},
        {"to": "Water", "rate": "I"},
    ],
    "series": {"cases": {"flows": ["S->I"]}},
}
MODELS = [load_definition(path.stem) for path in sorted(BUILT_IN.glob("*.toml"))]
MODELS.append(Definition.model_validate(WANING))
FOUND = {
    "day_0": "2020-03-01",
    "fitted_until": "2020-06-01",
    "fitted_to": "deaths",
    "r2_deaths": "0.993",
    "r2_daily_deaths": "0.55",
    "r0_start": "2.5",
    "r_effective_end": "0.9",
    "fits_about_as_good": "4",
    "peak_active_date": "2020-07-01",
    "peak_active": "1200",
    "peak_active_date_earliest": "2020-06-10",
    "peak_active_date_latest": "2020-09-01",
    "peak_active_lowest": "800",
    "peak_active_highest": "9000",
}


def read(markup):
    return Markup(markup).striptags().replace("\N{MINUS SIGN}", "-")


def said(changes=None, fitted=("deaths",), status=None):
    return " ".join(
        answer(FOUND | (changes or {}), fitted, {"k": ""} if status is None else status)
    )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_diagram_joins_separate_boxes_by_the_flows(model):
    picture, placed = ElementTree.fromstring(flow_diagram(model)), layout(model)
    assert [text.text for text in picture.iter("text")] == list(model.compartments)
    kinds = [group.get("class") for group in picture]
    assert kinds.count("arrow infection") == sum(flow.infection for flow in model.flows)
    assert kinds.count("arrow flow") == sum(not flow.infection for flow in model.flows)
    for a, b in combinations(placed.boxes.values(), 2):
        assert abs(a.x - b.x) > (a.width + b.width) / 2 or abs(a.y - b.y) > HEIGHT

    def box_at(x, y):
        for name, box in placed.boxes.items():
            if abs(x - box.x) < box.width / 2 + 0.01 and abs(y - box.y) < HEIGHT / 2 + 0.01:
                return name
        return None

    for link, path in placed.arrows:
        assert (box_at(*path[0]), box_at(*path[-1])) == (link.source, link.to)
        assert not any(box_at((a[0] + b[0]) / 2, (a[1] + b[1]) / 2) for a, b in pairwise(path))
        assert all(0 <= x <= placed.width and 0 <= y <= placed.height for x, y in path)


def test_equations_of_a_small_model():
    model = Definition.model_validate(WANING).with_curves({"R0": "falling"})
    rows = [*equations.balances(model), *equations.definitions(model)]
    assert [f"{read(left)} = {read(right)}" for left, right in rows] == [
        "dS/dt = μ · N + ω1 · R - β · S · (I + Water) / N",
        "dI/dt = β · S · (I + Water) / N - \N{GREEK SMALL LETTER GAMMA} · I",
        "dR/dt = \N{GREEK SMALL LETTER GAMMA} · I - ω1 · R - (μ · R + k)",
        "dWater/dt = I",
        "dUnconnected/dt = 0",
        "R0 = 3 · exp((-k) · t)",
        "β = R0 · \N{GREEK SMALL LETTER GAMMA}",
    ]


@pytest.mark.parametrize(
    "text", ["a - (b - c)", "a / (b * c)", "(a / b) * c", "(a if b < c else d) + e"]
)
def test_brackets_that_matter_are_kept(text):
    assert read(equations.expression(text)) == text.replace("*", "·").replace(" else", ", else")


def test_a_peak_comes_with_its_range_and_is_marked_unless_its_series_was_fitted():
    text = said()
    assert "in-sample R² is 0.993 on total deaths and 0.55 on daily deaths" in text
    assert "projected to peak on 2020-07-01, at 1,200. They were not fitted" in text
    assert "from 2020-06-10 to 2020-09-01, at 800 to 9,000" in text
    assert "assumptions alone" not in said(fitted=("deaths", "active"))


def test_a_series_still_rising_has_no_peak():
    assert "still rising on 2020-12-01" in said({"peak_active_date": "after 2020-12-01"})


def test_a_model_with_every_value_given_is_not_called_fitted():
    text = said({"r2_deaths": "-3"}, ("deaths", "active"), status={})
    assert text.startswith("Nothing was fitted")
    assert "further from the data than their mean" in text
    assert "assumptions alone" in text


def test_beds_and_undetermined_parameters():
    beds = {"beds_days_over_capacity": "0", "beds_over_observed": "0.016"}
    icu = {"icu_days_over_capacity": "12", "icu_largest_shortfall": "340"}
    text = said(beds | icu, status={"a": "not determined", "b": "on its lower bound", "c": ""})
    assert "stays within capacity. Beds were not fitted" in text
    assert "1.6% of the beds really in use" in text
    assert "exceeds capacity on 12 days, by up to 340" in text
    assert "1 of its 3 fitted parameters (a)" in text
    assert "bound for b." in text


@pytest.mark.parametrize(
    ("quantity", "words", "assumed"),
    [
        ("peak_deaths_date", "Date of the peak in daily deaths", False),
        ("peak_icu", "Peak in intensive-care beds", True),
        ("observed_peak_active", "Observed peak in active cases", False),
        ("fatality_total", "Deaths per 100 cases, to the last date fitted", True),
        ("parameter_peak_day", "Parameter peak_day", False),
    ],
)
def test_labels_of_a_fit_to_deaths(quantity, words, assumed):
    assert (label(quantity), is_assumed(quantity, ["deaths"])) == (words, assumed)


def test_a_large_study_details_its_largest_locations_and_keeps_text_as_text(monkeypatch):
    monkeypatch.setattr(fit_page, "MOST_FITS", 1)
    places = ["small", "<b>big</b>"]

    def table(rows, columns):
        body = [("m", place, *row) for place in places for row in rows]
        return pd.DataFrame(body, columns=["model", "location", *columns.split()])

    groups, days = ("compartment", "reproduction"), pd.date_range("2020-03-01", periods=9)
    tables = {
        "summary": table([(*pair, "") for pair in FOUND.items()], "quantity value published"),
        "parameters": table(
            [("k", 1, 0, 2, "", "<b>k</b>")], "parameter value low high status about"
        ),
        "scenarios": table([], "scenario quantity value"),
        "optimisers": table([], "optimiser seed loss evaluations"),
        "failures": table([("<b>no data</b>",)], "reason"),
        "curves": table(
            [("as fitted", g, "S", day, 2.0) for g in groups for day in days],
            "scenario group name date value",
        ),
    }
    data = {"label": "d", "locations": places, "population": [1, 2], "series": ["deaths"]}
    manifest = dict.fromkeys(["name", "kind", "seed", "data_hash", "created"], "x") | {
        "versions": {},
        "data": data | {"roles": {}, "kinds": {}, "notes": [], "simulated": False, "versions": 0},
        "configuration": {"study": {"claim": "<b>claim</b>"}},
        "definitions": {"m": WANING},
    }
    page, figures = fit_page.fit_report(manifest, tables)
    assert [one.name for one in figures] == [
        f"m <b>big</b> {name}" for name in ("compartments", "reproduction")
    ]
    assert ">small</td>" in page
    assert "peak on <time>2020-07-01</time>" in page
    for text in ("<b>big</b>", "<b>k</b>", "<b>no data</b>", "<b>claim</b>", WANING["description"]):
        assert text not in page
        assert Markup.escape(text) in page


@pytest.mark.parametrize(("last", "cut"), [(2.0, False), (900.0, True)])
def test_a_caption_says_when_the_axis_cuts_something_off(last, cut):
    tables = {
        "summary": pd.DataFrame(FOUND.items(), columns=["quantity", "value"]),
        "parameters": pd.DataFrame({"parameter": ["k"], "status": [""]}),
    }
    fit = FitTables("m", "A", tables, {"roles": {}, "series": ["deaths"]})
    days, rising = pd.date_range("2020-05-30", periods=3), [2.0, 2.0, last]
    flat = pd.DataFrame({"scenario": "as fitted", "date": days, "value": 2.0})
    curves = [
        flat.assign(group="new", name="deaths", observed=2.0, low=1.0, high=rising),
        flat.assign(group="fatality", name="total"),
        flat.assign(group="fatality", name="daily", value=rising),
    ]
    charts = fit_figures(pd.concat(curves, ignore_index=True), fit)
    assert ("band goes on up to 900" in next(charts["curves"]).caption) == cut
    assert ("above the axis" in next(charts["fatality"]).caption) == cut


def test_a_forecast_finds_its_members_estimates_at_the_last_origin():
    old, new = pd.to_datetime(["2020-05-01", "2020-06-01"])
    values = {"w.R": 1.2, "w.R.low": 0.9, "w.R.high": 1.5, "other.R": 7.0}
    rows = [("mix", "A", new, *pair) for pair in values.items()] + [("mix", "A", old, "w.R", 3.0)]
    parameters = pd.DataFrame(rows, columns=["model", "location", "origin", "parameter", "value"])
    manifest = {"models": {"mix": {}}, "definitions": {"mix.w": WANING}}
    (member,) = mechanisms(manifest, parameters, "mix")
    now = latest(member, new)
    assert [row[1:] for row in estimate_table(member.definition, now["A"]).rows] == [
        ["1.2", "0.9 to 1.5"]
    ]
    assert "R is 1.20 (95% interval 0.90 to 1.50)" in r_now("A", now["A"])
    assert "not clearly" in r_now("A", now["A"])
    assert r_now("A", now["A"] + 0.2).endswith("are growing.")


def test_a_combination_reports_its_members_parameters():
    history = panel_of(population=5e7, cases=np.round(200 * np.exp(0.03 * np.arange(70))))
    models = {"mix": Ensemble({"s": SEIRD(), "again": SEIRD()}), "alone": SEIRD()}
    found = backtest(history, models, Task(["cases"], 7), history.dates[-1:]).parameters
    values = found.set_index(["model", "parameter"])["value"]
    assert values["mix", "s.R"] == values["alone", "R"] > 1
    assert set(model_definitions(models)) == {"mix.s", "mix.again", "alone"}
