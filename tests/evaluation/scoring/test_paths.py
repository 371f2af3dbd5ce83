from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules

from epiarena import LEVELS, EpiarenaError
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.evaluation.scoring import cells, metrics
from epiarena.evaluation.scoring.registry import LOSSES, METRICS
from epiarena.reports.leaderboard.tables import leaderboard_markdown
from tests.evaluation.test_ranking import printed
from tests.support import panel_of

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = "recent-mean"
OF_PATHS = [name for name, metric in METRICS.items() if metric.form == "paths"]
ERRORS = {"good": 0.1, REFERENCE: 0.3, "poor": 0.9}


def contest(errors=ERRORS, origins=16, count=40, gaps=(), **panel):
    """Three places, three weeks ahead, and paths that miss by the given log-normal errors."""
    rng = np.random.default_rng(0)
    counts = np.outer([1, 5, 30], 200 + 100 * np.sin(np.arange(origins + 3) / 3)).round()
    whole = panel_of(period=7, cases=counts, **panel)
    result = Backtest(whole, whole.dates[:origins], ("cases",), 3, {})
    observed, entries = result.observed("cases")[:, :, None, :, None], {}
    for name, sd in errors.items():
        miss = rng.normal(size=observed.shape) + rng.normal(size=(*observed.shape[:-1], count))
        paths = observed * np.exp(sd * miss)
        entries[name] = Entry("trees", np.moveaxis(np.quantile(paths, LEVELS, axis=-1), 0, -1))
        entries[name] = replace(entries[name], paths=paths)
    for gap in gaps:
        counts[gap] = np.nan
    truth = panel_of(period=7, cases=counts, **panel)
    return replace(result, truth=truth, entries=entries, path_origins=result.origins)


def with_paths(result, model, paths):
    entry = replace(result.entries[model], paths=paths)
    return replace(result, entries={**result.entries, model: entry})


def board_of(result, **options):
    return score(result, **options).leaderboard.set_index("model")


def one_by_one(result, model):
    """Each set of paths on its observed dates, scored by scoringrules."""
    observed, rows = result.observed("cases"), []
    for origin, place in np.ndindex(observed.shape[:2]):
        if (seen := ~np.isnan(observed[origin, place])).any():
            y, x = (
                observed[origin, place, seen],
                result.entries[model].paths[origin, place, 0, seen],
            )
            logs = np.log1p(y), np.log1p(x.T)
            row = {"energy": float(scoringrules.es_ensemble(*logs, backend="numpy"))}
            if len(y) > 1:
                low, high = np.quantile(x.sum(axis=0), [0.05, 0.95])
                row["variogram"] = float(scoringrules.vs_ensemble(*logs, p=0.5, backend="numpy"))
                row["coverage_90_horizon"] = float(low <= y.sum() <= high)
            rows.append(row)
    return pd.DataFrame(rows)


@pytest.mark.parametrize("gaps", [(), [(0, slice(5, 8)), (2, 10)]])
def test_scores_agree_with_scoringrules_on_the_observed_dates(gaps):
    result = contest(gaps=gaps)
    own, reference = (one_by_one(result, name) for name in ("good", REFERENCE))
    row = board_of(result).loc["good"]
    assert row["n_paths"] == len(own) == 48 - bool(gaps)
    for name, expected in own.mean().items():
        assert row[name] == pytest.approx(expected)
    for name in ("energy", "variogram"):
        assert row[f"relative_{name}"] == pytest.approx(own[name].mean() / reference[name].mean())


def test_totals_over_places_add_what_is_observed_and_scored(monkeypatch):
    monkeypatch.setattr(cells, "BLOCK", 1)
    result = contest(gaps=[(0, slice(5, 8))])
    result = replace(result, unscored=result.truth.locations[2:])
    observed, paths = result.observed("cases")[:, :2], result.entries["poor"].paths[:, :2, 0]
    total, (low, high) = observed.sum(axis=1), np.quantile(paths.sum(axis=1), [0.05, 0.95], axis=-1)
    held = ((low <= total) & (total <= high))[~np.isnan(total)]
    scores = score(result)
    assert 0 < held.mean() < 1
    assert board_of(result)["coverage_90_places"]["poor"] == pytest.approx(held.mean())
    assert list(scores.by_location.query("model == 'poor'")["n_paths"]) == [15, 16, 0]
    assert "coverage_90_places" not in scores.by_location
    assert set(OF_PATHS) <= set(scores.by_origin)
    assert not set(OF_PATHS) & set(scores.by_horizon)


@pytest.mark.parametrize(
    ("panel", "blank"),
    [
        ({}, []),
        ({"kinds": {"cases": "level"}}, ["coverage_90_horizon"]),
        ({"measures": {"cases": "rate"}}, ["coverage_90_places"]),
    ],
)
def test_totals_are_scored_only_where_a_sum_means_something(panel, blank):
    row = board_of(contest(origins=3, **panel)).loc["good"]
    assert [name for name in OF_PATHS if pd.isna(row[name])] == blank


@pytest.mark.parametrize("order", ["drawn", "sorted", "side by side", "in blocks"])
def test_a_subset_of_pairs_is_not_misled_by_the_order_of_paths(order):
    rng = np.random.default_rng(1)
    paths, observed = rng.normal(size=(8, 4, 400)).cumsum(axis=1), rng.normal(size=(8, 4))
    paths = {
        "drawn": paths,
        "sorted": np.sort(paths),
        "side by side": np.repeat(paths[..., :10], 40, axis=-1),
        "in blocks": np.tile(paths[..., :10], 40),
    }[order]
    exact = scoringrules.es_ensemble(observed, paths.swapaxes(1, 2), backend="numpy")
    assert metrics.energy(observed, paths).mean() == pytest.approx(exact.mean(), rel=0.01)


def test_a_single_path_scores_its_distance():
    assert metrics.energy(np.zeros((1, 2)), np.array([[[3.0], [4.0]]])) == [5]


def test_a_gap_in_one_model_takes_the_whole_set_from_all():
    result = contest()
    paths = result.entries["poor"].paths.copy()
    paths[4, 1, 0, 2, 7] = np.nan
    board = board_of(with_paths(result, "poor", paths))
    assert set(board["n_paths"]) == {47}
    assert board["energy"]["good"] == pytest.approx(
        one_by_one(result, "good").drop(13)["energy"].mean()
    )


def test_paths_change_no_other_score_and_add_no_column_without_them():
    result = contest(origins=17)
    entries = {name: replace(entry, paths=None) for name, entry in result.entries.items()}
    plain = score(replace(result, entries=entries)).leaderboard
    assert not {"n_paths", *OF_PATHS} & set(plain)
    pd.testing.assert_frame_equal(score(result).leaderboard[list(plain)], plain, check_exact=True)
    # As `forecast` has them: from the end of the data alone.
    entries = {name: replace(e, paths=e.paths[-1:]) for name, e in result.entries.items()}
    last = result.origins[-1:]
    ahead = replace(result, truth=result.truth.until(last[0]), entries=entries, path_origins=last)
    assert list(score(ahead).leaderboard) == list(plain)
    with pytest.raises(EpiarenaError, match="--paths"):
        score(ahead, rank_by="energy")


@pytest.mark.parametrize("rank_by", [name for name in OF_PATHS if name in LOSSES])
def test_ranking_tests_the_score_and_passes_over_models_without_paths(rank_by):
    result = with_paths(
        contest(ERRORS | {"EuroCOVIDhub-ensemble": 0.01}), "EuroCOVIDhub-ensemble", None
    )
    scores = score(result, rank_by=rank_by)
    board = scores.leaderboard.set_index("model")
    assert list(board["rank"].dropna().index) == list(ERRORS)
    assert board.loc["EuroCOVIDhub-ensemble", OF_PATHS].isna().all()
    test = scores.comparisons.set_index(["model", "rival"]).loc["good", REFERENCE]
    relative = f"relative_{rank_by.removeprefix('relative_')}"
    assert test["ratio"] == pytest.approx(board[relative]["good"])
    assert test["p_value"] < 0.05
    assert board[f"{relative}_high"]["good"] < 1
    for text in (printed(result, scores), leaderboard_markdown("run", result, scores)):
        assert "48 sets of paths" in text
        assert "No paths to score: EuroCOVIDhub-ensemble." in text
        assert "…" not in text


def test_a_reference_without_paths_leaves_the_plain_scores():
    result = with_paths(contest(), REFERENCE, None)
    scores = score(result, rank_by="energy")
    assert list(scores.leaderboard.dropna(subset="rank")["model"]) == ["good", "poor"]
    assert scores.leaderboard["relative_energy"].isna().all()
    assert (scores.comparisons["p_value"] < 0.05).all()
    assert "Variogram" in printed(result, scores)
    with pytest.raises(EpiarenaError, match="Rank by energy"):
        score(result, rank_by="relative_energy")


@pytest.mark.parametrize("name", ["spread", "coverage_90_places"])
def test_some_metrics_cannot_rank(name):
    with pytest.raises(EpiarenaError, match="cannot be ranked"):
        score(contest(origins=1), rank_by=name)
