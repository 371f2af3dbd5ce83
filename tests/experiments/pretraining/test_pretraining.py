from dataclasses import replace

import numpy as np
import pytest
from mlflow import MlflowClient

from epiarena import EpiarenaError, Task, model
from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY
from epiarena.experiments.pretraining import PRETRAINING, epidemics, examples, publishing, runner
from epiarena.experiments.pretraining.draws import WEEK, YEAR, Draws
from epiarena.experiments.pretraining.runner import Schedule, make_weights
from epiarena.ml.pretrained.inputs import INPUTS, SUMMARIES
from tests.support import panel_of


def draws_of(ticks, panels=200, locations=2):
    return Draws(np.random.default_rng(0), ticks, panels, locations)


@pytest.mark.parametrize("name", examples.FAMILIES)
def test_every_family_gives_counts_and_examples(name):
    rng = np.random.default_rng(1)
    histories = examples.simulate(examples.FAMILIES[name], rng, ticks=20_000)
    counts = histories.target.counts[~np.isnan(histories.target.counts)]
    assert counts.min() >= 0
    assert (counts == counts.round()).all()
    inputs, outcomes = examples.examples(histories, rng)
    assert inputs.shape == (len(outcomes), INPUTS)
    assert len(inputs) > 100
    assert np.isfinite(inputs[:, :SUMMARIES]).all()
    assert np.isfinite(outcomes[:, 0]).all()


def test_a_renewal_process_grows_at_the_rate_that_it_is_given():
    draws, sizes = draws_of(80), np.ones((200, 2))
    infections = epidemics._renewed(
        draws, lambda tick, last: 0.2 * sizes, np.zeros(draws.shape), sizes, 1e4 * sizes
    )
    np.testing.assert_allclose(np.log(infections[-1] / infections[-1 - 10 * WEEK]), 2, atol=0.05)


def test_a_wandering_path_has_unit_variance_and_its_memory():
    path = draws_of(300, 500).wander(np.full((500, 1), 5.0))
    assert path.var() == pytest.approx(1, rel=0.15)
    assert np.mean(path[5 * WEEK :] * path[: -5 * WEEK]) == pytest.approx(np.exp(-1), abs=0.08)


@pytest.mark.parametrize(("calendar", "steps"), [(DAILY, 104), (WEEKLY, 104), (MONTHLY, 24)])
def test_reports_add_up_to_about_the_infections(calendar, steps):
    draws = draws_of(int(2 * YEAR) + 1)
    counts = publishing.reported(draws, np.full(draws.shape, 100.0), calendar).counts
    assert counts.shape == (200, 2, steps)
    assert np.nanmedian(counts) * steps == pytest.approx(100 * draws.ticks, rel=0.05)


def test_a_tiny_network_learns_repeatably_and_is_tracked(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "PRETRAINING", replace(PRETRAINING, batch=128, warm_up=5))
    schedule, uri = Schedule(2, 3, 15, 8000), f"sqlite:///{tmp_path}/runs.db"
    paths = [tmp_path / "one.npz", tmp_path / "two.npz"]
    for path in paths:
        make_weights(path, schedule, 5, "cpu", uri, lambda done, total: None)
    with np.load(paths[0]) as one, np.load(paths[1]) as two:
        assert all(np.array_equal(one[name], two[name]) for name in one)

    client = MlflowClient(uri)
    run = client.search_runs([client.get_experiment_by_name("pretrain").experiment_id])[0]
    first, second = client.get_metric_history(run.info.run_id, "loss")
    assert second.value < first.value
    assert run.data.params["seed"] == "5"

    history = panel_of(7, y=np.full(20, 100))
    median = model("pretrained", weights=paths[0]).fit(history, Task(["y"], 1)).predict().median
    assert 50 < median.item() < 200
    with pytest.raises(EpiarenaError, match="Give a new file"):
        make_weights(paths[0], schedule, 5, "cpu", uri, print)
