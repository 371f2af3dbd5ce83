from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.forecasters.adding_up import added_up
from epiarena.forecasters.reporting.layer import reported

DATES = pd.date_range("2030-01-05", periods=60, freq="7D")
TASK = ea.Task(["cases"], 3, paths=400)


def districts(count=4):
    rng = np.random.default_rng(0)
    wave = np.exp(np.sin(np.arange(len(DATES)) / 5))
    return {f"d{at}": rng.poisson(20 * (at + 1) * wave).astype(float) for at in range(count)}


def panel_of(columns, **options):
    wide = pd.DataFrame(columns, index=DATES.rename("date")).reset_index()
    return ea.Panel.from_frame(
        wide.melt("date", var_name="location", value_name="cases"), **options
    )


def with_total(own):
    return own | {"whole": sum(own.values())}


def predicted(panel, task=TASK, name="recent-mean"):
    return reported(ea.model(name)).fit(panel, task).predict()


def adds_up(paths):
    return np.array_equal(paths[-1], np.nansum(paths[:-1], axis=0))


@pytest.mark.parametrize("is_ensemble", [False, True])
def test_each_path_of_a_whole_is_its_parts_sum_and_no_quantile_moves(is_ensemble):
    members = {name: ea.model(name) for name in ("naive", "recent-mean")}
    model = ea.model("ensemble", members=members) if is_ensemble else members["naive"]
    panel = panel_of(with_total(districts()))
    drawn, plain = (
        reported(model).fit(panel, task).predict() for task in (TASK, replace(TASK, paths=0))
    )
    assert adds_up(drawn.paths)
    assert (drawn.paths == drawn.paths.round()).all() and (drawn.paths >= 0).all()
    np.testing.assert_array_equal(drawn.values, plain.values)
    quartiles = np.moveaxis(np.quantile(drawn.paths, [0.25, 0.5, 0.75], axis=-1), 0, -1)
    stated = drawn.quantiles([0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles[-1], stated[-1], atol=2)
    np.testing.assert_allclose(quartiles, stated, rtol=0.15, atol=1)


def test_a_difference_is_shared_in_proportion_and_the_whole_keeps_its_values():
    history = panel_of(with_total(districts(3)))
    paths = np.array([[10, 10], [30, 30], [0, 0], [80, 4]], float)[:, None, None]
    shared = added_up(paths, history, ["cases"], 0)[:, 0, 0]
    assert sorted(shared.T.tolist()) == [[1, 3, 0, 4], [20, 60, 0, 80]]


def test_parts_that_are_zero_on_every_path_still_make_up_their_whole():
    paths = np.array([[0, 0], [0, 0], [0, 0], [3, 0]], float)[:, None, None]
    shared = added_up(paths, panel_of(with_total(districts(3))), ["cases"], 0)[:, 0, 0]
    assert sorted(shared.T.tolist()) == [[0, 0, 0, 0], [1, 1, 1, 3]]


def test_regions_and_their_nation_are_found_and_all_add_up():
    own = districts(5)
    north, south = own["d0"] + own["d1"] + own["d4"], own["d2"] + own["d3"]
    paths = predicted(panel_of(own | {"n": north, "s": south, "whole": north + south})).paths
    np.testing.assert_array_equal(paths[5], paths[[0, 1, 4]].sum(axis=0))
    np.testing.assert_array_equal(paths[6], paths[[2, 3]].sum(axis=0))
    np.testing.assert_array_equal(paths[7], paths[5] + paths[6])


def test_places_and_ages_add_up_both_ways():
    cells = np.reshape(list(districts().values()), (2, 2, -1))
    cells = np.concatenate([cells, cells.sum(axis=0, keepdims=True)])
    cells = np.concatenate([cells, cells.sum(axis=1, keepdims=True)], axis=1)
    rows = pd.MultiIndex.from_product([[*"abz"], [*"xyz"], DATES], names=["place", "age", "date"])
    frame = pd.DataFrame({"cases": cells.ravel()}, rows).reset_index()
    paths = predicted(ea.Panel.from_frame(frame, location=["place", "age"])).paths.reshape(3, 3, -1)
    assert adds_up(paths) and adds_up(paths.swapaxes(0, 1))


def test_a_total_with_a_few_cases_of_no_known_place_adds_up():
    own = with_total(districts())
    own["whole"] += np.random.default_rng(1).poisson(0.02 * own["whole"])
    assert adds_up(predicted(panel_of(own)).paths)


@pytest.mark.parametrize(("share", "is_shared"), [(0.01, True), (1, False)])
def test_a_part_with_no_forecast_gives_its_cases_to_no_other(share, is_shared):
    own = districts()
    own["d3"] = (share * own["d3"]).round()
    own = with_total(own)
    own["d3"][-10:] = np.nan
    panel = replace(panel_of(own), parents=dict.fromkeys(districts(), "whole"))
    paths = predicted(panel).paths
    assert np.isnan(paths[3]).all() and not np.isnan(paths[-1]).any()
    assert adds_up(paths) == is_shared


def test_some_of_the_parts_are_not_made_to_fill_the_whole():
    panel = replace(panel_of(with_total(districts())), parents=dict.fromkeys(districts(), "whole"))
    chosen = panel.select(["d0", "d1", "whole"])
    np.testing.assert_array_equal(
        predicted(chosen).paths, predicted(replace(chosen, parents={})).paths
    )


@pytest.mark.parametrize(("kind", "adds"), [("level", True), ("rate", False)])
def test_beds_add_up_and_rates_do_not(kind, adds):
    panel = panel_of(with_total(districts()), kinds={"cases": kind})
    assert adds_up(predicted(panel).paths) == adds


def test_later_rows_neither_make_nor_break_a_sum():
    own = with_total(districts())
    broken = own | {"whole": own["whole"] * np.where(np.arange(60) < 30, 1, 3)}
    models = {"naive": ea.model("naive")}
    kept, changed = (
        ea.backtest(panel_of(one), models, TASK, DATES[[29, 55]]).paths["naive"]
        for one in (own, broken)
    )
    np.testing.assert_array_equal(kept[0], changed[0])
    assert adds_up(changed[0]) and not adds_up(changed[1])
