import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import epiarena as ea
from epiarena.errors import EpiarenaError
from epiarena.experiments.outputs import write_figures
from epiarena.experiments.results import Run, SuiteRun
from epiarena.reports.common.drawing import canvas, drawn
from epiarena.reports.common.table import latex
from epiarena.storage.manifest import new_manifest, new_suite_manifest, settings
from tests.evaluation.scoring.test_pairwise import ERRORS, losses, with_gaps
from tests.evaluation.test_ranking import contest


def run_of(result, plan=None, **about):
    configuration = {"seed": 3, "data": {}, "reference": "recent-mean", "rank_by": "relative_wis"}
    record = new_manifest("run", "My run_1", configuration | {"backtest": plan or {}}, result.truth)
    return Run(Path(), record.changed(**about), result)


def cells(table):
    lines = [line.removesuffix(r" \\") for line in table.splitlines() if line.endswith(r"\\")]
    return [line.split(" & ") for line in lines]


def test_the_table_has_the_chosen_columns_and_absolute_scores():
    result = with_gaps({"good": np.s_[:7]})
    table = run_of(result).latex(["log_wis", "n"], caption="95% of a_b", label="tab:mine")
    heading, *rows = cells(table)
    assert heading == [r"\#", "Model", "Log WIS", "Forecasts"]
    wanted, found = losses(result, "relative_log_wis").mean(), {row[1]: row[2:] for row in rows}
    assert found["poor"] == [f"{wanted['poor']:#.3g}", "168"]
    assert found["good"] == [rf"{wanted['good']:#.3g}\textsuperscript{{\dag}}", "126"]
    assert "\\caption{95\\% of a\\_b}\n\\label{tab:mine}" in table


@pytest.mark.parametrize("rank_by", ["relative_wis", "rmse"])
def test_the_table_gives_no_advice_about_flags(rank_by):
    run = run_of(contest(errors={"a": 0.3, "recent-mean": 0.3}))
    run = replace(
        run,
        record=run.record.changed(configuration=run.record.configuration | {"rank_by": rank_by}),
    )
    table = run.latex()
    assert r"\label{tab:my-run-1}" in table
    assert not re.search(r"rank-by|relative\\_", table)
    assert "WIS" in cells(table)[0]


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("chronos:amazon/chronos-2", "chronos:amazon/chronos-2"),
        ("program:my_model--v2.toml", r"program:my\_model-{}-v2.toml"),
        ("top 5% #1 ~$", r"top 5\% \#1 \textasciitilde{}\$"),
    ],
)
def test_names_are_escaped(name, escaped):
    assert latex(name) == escaped


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({"columns": ["wiss"]}, "Unknown column 'wiss'"),
        ({"columns": ["energy"]}, "Unknown column 'energy'"),
        ({"columns": "wis,mae"}, "as a list"),
        ({"label": "a}b"}, "cannot use the label"),
    ],
)
def test_a_bad_choice_is_refused(choices, said):
    with pytest.raises(EpiarenaError, match=said):
        run_of(contest(6)).latex(**choices)


def test_the_methods_say_what_this_run_did():
    result = contest(28, ERRORS)
    result = replace(result, truth=replace(result.truth, notes=("Source: The Ministry.",)))
    models = settings({"good": ea.model("tuned:arima"), "fair": ea.model("arx", reporting=False)})
    models["poor"] = {"checkpoint": "amazon/chronos-2", "revision": "abc", "version": "2.1"}
    said = run_of(result, {"window": 9}, models=models).methods
    for part in (
        *("cases in 3 locations", "weekly data", "(source: The Ministry)", "2 weeks ahead"),
        *("28 origins", "only the 9 weeks", "as later revised", "For good, settings were chosen"),
        *("except fair, shared one reporting layer", "23 quantiles", "that all ranked models made"),
        *("chronos-2 at revision abc", "of recent-mean and rare were read from files"),
        *("paired t-tests", "seed 3", f"numpy {np.__version__}"),
    ):
        assert part in said
    plain = run_of(
        contest(3), {"as_reported": True}, models=settings({"a": ea.model("arx")})
    ).methods
    for part in ("No model was tuned", "no repairs and no nowcast", "too few origins"):
        assert part in plain
    assert not re.search("reporting layer|t-tests|source:", plain)


def test_released_formats_keep_their_ranking_and_say_so():
    result = with_gaps({"good": np.s_[:7]})
    new, old = run_of(result), run_of(result, format_version=2)
    assert (set(new.leaderboard["n"]), set(old.leaderboard["n"])) == ({126, 168}, {126})
    assert "pairwise relative skill" in new.methods
    assert "pairwise" not in old.methods


def test_a_suite_has_absolute_scores_by_task_and_credits_each():
    results = {f"task_{at}": contest(6, ERRORS, decades=at / 10) for at in range(7)}
    truth = replace(results["task_6"].truth, notes=("Source: The Ministry.",))
    results["task_6"] = replace(results["task_6"], truth=truth)
    record = new_suite_manifest("mine", "", "recent-mean", ["recent-mean"], [])
    suite = SuiteRun(Path(), record, {task: run_of(own) for task, own in results.items()})
    text = suite.latex(["relative_wis", "log_wis"], label="tab:s")
    assert re.findall(r"label{(.*)}", text) == ["tab:s", "tab:s-log_wis-1", "tab:s-log_wis-2"]
    overall, _, last = map(cells, text.split(r"\begin{table}")[1:])
    assert overall[0] == [r"\#", "Model", "Rel. WIS"]
    wanted = losses(results["task_6"], "relative_log_wis").mean()
    assert dict(last) == {"Model": r"task\_6"} | {m: f"{v:#.3g}" for m, v in wanted.items()}
    assert "7 tasks of the suite mine (7 weekly), with 42 origins" in suite.methods
    assert "each of the 7 sources of data as one observation" in suite.methods
    assert suite.methods.endswith("up to 2 weeks ahead. Source: The Ministry.")


def test_a_pdf_waits_to_be_asked_for_and_is_then_kept_up_to_date(tmp_path):
    path = tmp_path / "figures/a.pdf"

    def saved(height, as_pdf):
        write_figures(tmp_path, [drawn("a", "Title", "Read so.", canvas(height)[0])], as_pdf)
        return path.read_bytes() if path.exists() else None

    assert saved(1, as_pdf=False) is None
    first = saved(1, as_pdf=True)
    assert first.startswith(b"%PDF")
    assert b"/Type3" not in first
    assert saved(2, as_pdf=False) != first
