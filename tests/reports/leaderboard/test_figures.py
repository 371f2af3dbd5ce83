import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.experiments.outputs import write_figures
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.reports.common.drawing import Drawn, styled
from epiarena.reports.leaderboard.figures import backtest_figures
from epiarena.reports.leaderboard.figures.charts import (
    accuracy_against_time,
    coverage,
    error_by_horizon,
    skill_over_time,
)
from epiarena.reports.leaderboard.figures.layout import subject_of
from epiarena.reports.leaderboard.figures.locations import models_by_locations
from epiarena.reports.leaderboard.figures.taylor import taylor, taylor_diagram
from epiarena.reports.leaderboard.latex import leaderboard_latex
from tests.support import panel_of

NOMINAL = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)

pytestmark = pytest.mark.filterwarnings("error")
REFERENCE = "recent-mean"
ODD = '_$x^$ <b id="a">&流感\x07'


def contest(errors, locations=3, origins=6, horizon=3, size=100, family=lambda name: "trees"):
    """Each model misses by noise of the given size; the reference's is 10."""
    rng = np.random.default_rng(0)
    counts = size * rng.uniform(1, 2, (locations, origins + horizon))
    truth = replace(
        panel_of(cases=counts[0]),
        series={"cases": counts},
        locations=tuple(f"place {at}" for at in range(locations)),
        population=np.ones(locations),
    )
    result = Backtest(truth, truth.dates[:origins], ("cases",), horizon, {})
    observed = result.observed("cases")[:, :, None, :, None]
    entries = {}
    for name, error in ({REFERENCE: 10} | errors).items():
        values = observed + error * size / 100 * (rng.normal(size=observed.shape) + NORMAL_SCORES)
        entries[name] = Entry(family(name), np.maximum(values, 0), seconds=100 / error)
    return replace(result, entries=entries)


def figures_of(result):
    return {figure.name: figure for figure in backtest_figures(result, score(result))["cases"]}


def subject(result):
    return subject_of(result, score(result), "cases")


def alone(draw, result):
    with styled():
        return draw(subject(result))


def words(figure):
    return [text.text for text in ElementTree.fromstring(figure.svg).findall(".//{*}text")]


@pytest.mark.parametrize("slope", [0.6, -1.5])
def test_taylor_statistics_obey_their_identity_and_agree_with_numpy(slope):
    rng = np.random.default_rng(1)
    observed = rng.normal(5, 1, (3, 80)) * [[1], [30], [900]]
    predicted = slope * observed + rng.normal(9, 1, (3, 80)) * [[1], [10], [2000]]
    predicted[0, :7] = observed[1, 5:9] = np.nan
    found = taylor(observed, predicted)
    identity = found.deviation**2 + 1 - 2 * found.deviation * found.correlation
    assert found.centred_rms**2 == pytest.approx(identity)

    pairs = [pair[:, ~np.isnan(pair).any(axis=0)] for pair in np.stack([observed, predicted], 1)]
    seen, said = np.hstack([(p - p.mean(axis=1, keepdims=True)) / p[0].std() for p in pairs])
    assert found.deviation == pytest.approx(said.std())
    assert found.correlation == pytest.approx(np.corrcoef(seen, said)[0, 1])
    assert found.centred_rms == pytest.approx((said - seen).std())
    assert np.sign(found.correlation) == np.sign(slope)


def test_knowing_which_places_are_large_earns_no_correlation():
    observed, predicted = np.random.default_rng(2).normal(20, 1, (2, 3, 500)) * [[1], [50], [900]]
    assert np.corrcoef(observed.ravel(), predicted.ravel())[0, 1] > 0.99
    assert abs(taylor(observed, predicted).correlation) < 0.1


def test_constant_series_in_taylor_statistics():
    rising, flat = np.arange(7.0), np.full(7, 0.1)
    assert taylor(np.array([rising, flat]), np.array([rising, rising])).deviation == pytest.approx(
        1
    )
    still = taylor(rising[None], flat[None])
    assert (still.deviation, still.centred_rms) == pytest.approx((0, 1))
    assert np.isnan(still.correlation)


def test_a_negative_correlation_opens_the_other_half_of_the_diagram():
    result = contest({"contrary": 1})
    assert "-0.9" not in words(alone(taylor_diagram, result))
    result.entries["contrary"].values[:] = np.sort(300 - result.entries["contrary"].values)
    assert "-0.9" in words(alone(taylor_diagram, result))


def test_figures_use_the_forecasts_that_the_leaderboard_does():
    result = contest({"gappy": 3, "whole": 5, "sparse": 1})
    result.entries["gappy"].values[0] = result.entries["sparse"].values[1:] = np.nan
    shown, board = subject(result), score(result).leaderboard.set_index("model")
    assert shown.models == ["gappy", "whole", REFERENCE]
    for model in shown.models:
        assert shown.overall(model) == pytest.approx(board.loc[model, "relative_wis"])
        covered = dict(zip(NOMINAL, coverage(shown, model) / 100, strict=True))
        assert covered[50] == pytest.approx(board.loc[model, "coverage_50"])
        assert covered[95] == pytest.approx(board.loc[model, "coverage_95"])


def test_svgs_with_odd_names_can_share_a_page():
    result = contest({ODD: 5})
    result = replace(result, truth=replace(result.truth, locations=(ODD, "$", "$\\b$")))
    figures = figures_of(result)
    assert len(figures) == 7
    everywhere = []
    for figure in figures.values():
        root = ElementTree.fromstring(figure.svg)
        ids = [element.get("id") for element in root.iter() if element.get("id")]
        assert set(re.findall(r'(?:href="|url\()([^")]+)', figure.svg)) <= {f"#{i}" for i in ids}
        assert root.get("viewBox") and "<style" not in figure.svg
        assert any(text.startswith("_$x^$ <b") for text in words(figure))
        assert figure.png.startswith(b"\x89PNG")
        everywhere += ids
    assert len(set(everywhere)) == len(everywhere) > 0


@pytest.mark.parametrize("draw", [error_by_horizon, skill_over_time, accuracy_against_time])
def test_an_exploding_forecast_does_not_flatten_an_axis(draw):
    result = contest({"good": 5, "wild": 7})
    result.entries["wild"].values[2, 0, 0, 1] = 1e15
    figure = alone(draw, result)
    assert "off the scale" in figure.caption
    assert not any(text.endswith("bn") for text in words(figure))
    assert draw is error_by_horizon or "0.7" in words(figure)


def test_an_exploding_reference_does_not_flatten_the_horizon_axis():
    result = contest({"good": 5})
    result.entries[REFERENCE].values[2, 0] = 1e15
    figure = alone(error_by_horizon, result)
    assert "off the scale" in figure.caption
    assert not any(text.endswith("bn") for text in words(figure))


def test_many_models_and_places_are_thinned_and_the_caption_says_so():
    errors = {f"trees {at}": 1.1**at for at in range(27)} | {"neural 0": 40}
    result = contest(errors, locations=195, origins=2, family=lambda name: name.split()[0])
    lines = alone(error_by_horizon, result)
    assert {"trees 0", "neural 0", REFERENCE} <= set(words(lines))
    assert "trees 20" not in words(lines) and "8 of the 29" in lines.caption
    assert "56 largest of 195" in alone(models_by_locations, result).caption


def test_figures_with_nothing_to_show_are_left_out():
    least = contest({"untimed": 5}, locations=1, origins=1, horizon=1)
    least.entries["untimed"] = replace(least.entries["untimed"], seconds=np.nan)
    assert list(figures_of(least)) == ["calibration", "forecasts"]
    assert list(figures_of(contest({"other": 5}, size=0))) == ["calibration", "forecasts"]
    least.entries[REFERENCE].values[:] = np.nan
    assert figures_of(least) == {}


def test_figure_files_stay_apart_and_in_their_folder(tmp_path):
    names = ["a/b", "A b", "a-b-2", "../..", "流" * 300, "流" * 301]
    write_figures(tmp_path, [Drawn(name, "Title", "Read so.", name, b"png") for name in names])
    assert {path.read_text("utf-8") for path in tmp_path.glob("figures/*.svg")} == set(names)
    assert len(list(tmp_path.glob("figures/*.png"))) == len(names)
    assert "- `a-b`: Title. Read so." in (tmp_path / "figures/captions.md").read_text("utf-8")


def test_latex_escapes_names_and_keeps_its_columns():
    result = contest({"a_b & 5% \\input{x}": 2})
    lines = leaderboard_latex("run", result, score(result)).splitlines()
    heading, best, _ = table = [line for line in lines if line.endswith(r"\\")]
    assert best.startswith(r"{*}1 & a\_b \& 5\% \textbackslash{}input\{x\} & trees & ")
    assert heading.startswith(r"\# & Model")
    columns = re.search(r"tabular}{(\w+)}", "".join(lines))[1]
    assert {row.count(" & ") + 1 for row in table} == {len(columns)}


def test_matplotlib_is_not_loaded_until_something_is_drawn():
    modules = "sys, epiarena.evaluation.execution.worker_process, epiarena.reports.common.drawing"
    code = f"import {modules}; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
