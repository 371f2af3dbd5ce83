"""The real Chronos-Bolt, and tiny random networks of the other two kinds."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import boxcox1p, inv_boxcox1p, ndtri

import epiarena as ea
from epiarena import LEVELS, EpiarenaError, Task, backtest, model
from epiarena.experiments.config import Experiment
from epiarena.experiments.lineup import line_up
from epiarena.storage.fingerprints import Fingerprints
from tests.support import corrupted_after, panel_of

chronos = pytest.importorskip("chronos")
timesfm = pytest.importorskip("timesfm")
hub = pytest.importorskip("huggingface_hub")

BOLT = "chronos:amazon/chronos-bolt-small"
DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
TASK = Task(["y"], 4)
WAVES = (
    np.random.default_rng(0)
    .poisson(np.outer([1, 3, 9], 200 + 150 * np.sin(np.arange(90) / 8)))
    .astype(float)
)


def save_chronos2(folder, seed=0, levels=DECILES):
    from chronos.chronos2.config import Chronos2CoreConfig

    own = {"context_length": 128, "quantiles": levels, "max_output_patches": 1}
    own |= {"input_patch_size": 8, "input_patch_stride": 8, "output_patch_size": 8}
    config = Chronos2CoreConfig(d_model=16, d_kv=8, d_ff=16, num_layers=1, num_heads=2)
    config.chronos_config = own | {"use_reg_token": True, "use_arcsinh": True}
    config.chronos_pipeline_class, config.initializer_factor = "Chronos2Pipeline", 0.3
    torch.manual_seed(seed)
    chronos.Chronos2Model(config).save_pretrained(folder)
    return f"chronos:{folder}"


@pytest.fixture(scope="module")
def chronos2(tmp_path_factory):
    return save_chronos2(tmp_path_factory.mktemp("chronos2"))


@pytest.fixture(scope="module")
def small_timesfm(tmp_path_factory):
    """The library has one size of network, so its definition is shrunk."""
    module = timesfm.timesfm_2p5.timesfm_2p5_torch.TimesFM_2p5_200M_torch_module
    full, folder = module.config, tmp_path_factory.mktemp("timesfm")
    layer = replace(full.stacked_transformers.transformer, model_dims=32, hidden_dims=8)
    heads = ("output_projection_point", "output_projection_quantiles")
    small = replace(
        full,
        tokenizer=replace(full.tokenizer, hidden_dims=8, output_dims=32),
        stacked_transformers=replace(full.stacked_transformers, num_layers=1, transformer=layer),
        **{head: replace(getattr(full, head), input_dims=32, hidden_dims=8) for head in heads},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "config", small)
        torch.manual_seed(0)
        timesfm.TimesFM_2p5_200M_torch(torch_compile=False).save_pretrained(folder)
        yield f"timesfm:{folder}"


@pytest.fixture(params=["bolt", "chronos2", "small_timesfm"])
def name(request):
    return BOLT if request.param == "bolt" else request.getfixturevalue(request.param)


def bare(name, history, task=TASK, **options):
    options = {"reporting": False, "restrained": False} | options
    return model(name, **options).fit(history, task).predict()


def assert_deciles(forecast, transformed):
    expected = inv_boxcox1p(np.maximum(np.sort(transformed), 0), 0.25)
    np.testing.assert_allclose(forecast.quantiles(DECILES)[:, 0], expected, rtol=1e-4)


def test_bolt_gives_the_librarys_deciles_and_tails_on_its_own_scale():
    forecast = bare(BOLT, panel_of(7, y=WAVES), context=64)
    pipeline = chronos.BaseChronosPipeline.from_pretrained(
        BOLT.partition(":")[2], local_files_only=True
    )
    theirs, _ = pipeline.predict_quantiles(torch.tensor(boxcox1p(WAVES[:, -64:], 0.25)), 4)
    assert_deciles(forecast, theirs.numpy())
    slopes = np.diff(boxcox1p(forecast.quantiles([0.8, 0.9, 0.99]), 0.25)) / np.diff(
        ndtri([0.8, 0.9, 0.99])
    )
    np.testing.assert_allclose(slopes[..., 0], slopes[..., 1])


def test_chronos2_gives_the_librarys_forecast_with_covariates(chronos2):
    rain, holiday = WAVES[::-1] - 500, np.tile(np.arange(94.0) % 5 == 0, (3, 1)).astype(float)
    history = panel_of(7, y=WAVES, deaths=WAVES // 9, rain=rain, kinds={"rain": "covariate"})
    history = replace(history, known_ahead={"holiday": holiday})
    inputs = [
        {
            "target": boxcox1p(WAVES[row], 0.25),
            "past_covariates": {
                "deaths": boxcox1p(WAVES[row] // 9, 0.25),
                "rain": rain[row],
                "holiday": holiday[row, :90],
            },
            "future_covariates": {"holiday": holiday[row, 90:]},
        }
        for row in range(3)
    ]
    pipeline = chronos.BaseChronosPipeline.from_pretrained(chronos2.partition(":")[2])
    theirs, _ = pipeline.predict_quantiles(inputs, 4, cross_learning=True)
    forecast, without = bare(chronos2, history), bare(chronos2, history, covariates=False)
    assert_deciles(forecast, torch.cat(theirs).numpy())
    assert not np.allclose(forecast.values, without.values, rtol=1e-3)
    np.testing.assert_array_equal(without.values, bare(chronos2, panel_of(7, y=WAVES)).values)


def test_timesfm_gives_the_forecast_of_the_librarys_padded_call(small_timesfm):
    theirs = timesfm.TimesFM_2p5_200M_torch(torch_compile=False)
    theirs.load_checkpoint(small_timesfm.partition(":")[2])
    switches = ("normalize_inputs", "use_continuous_quantile_head", "fix_quantile_crossing")
    theirs.compile(timesfm.ForecastConfig(256, 256, **dict.fromkeys(switches, True)))
    _, quantiles = theirs.forecast(4, list(boxcox1p(WAVES, 0.25)))
    assert_deciles(bare(small_timesfm, panel_of(7, y=WAVES)), quantiles[..., 1:])


def test_later_origins_and_a_corrupted_future_change_nothing(name):
    panel = panel_of(7, y=WAVES, deaths=WAVES // 9)
    first, later = panel.dates[[60, 80]]
    alone = backtest(corrupted_after(panel, first), {"m": model(name)}, TASK, [first])
    both = backtest(panel, {"m": model(name)}, TASK, [first, later], refit_every={"m": 2})
    assert both.failures.empty
    np.testing.assert_array_equal(alone.entries["m"].values[0], both.entries["m"].values[0])


def test_places_inform_each_other_only_with_cross_learning(chronos2):
    def first_place(rows, **options):
        return bare(chronos2, panel_of(7, y=rows), **options).values[0]

    alone = first_place(WAVES[:1])
    np.testing.assert_allclose(first_place(WAVES, cross_learning=False), alone, rtol=1e-4)
    assert not np.allclose(first_place(WAVES), alone, rtol=1e-3)


def test_dates_missing_at_the_end_are_forecast_through(name):
    late = np.where(np.arange(90) < 88, WAVES, np.nan)
    longer = bare(name, panel_of(7, y=WAVES[:, :88]), Task(["y"], 6))
    np.testing.assert_array_equal(bare(name, panel_of(7, y=late)).values, longer.values[:, :, 2:])


def test_gaps_are_crossed_and_a_silent_place_is_refused(name):
    rows = WAVES.copy()
    rows[0, :50] = rows[1, 30:45] = rows[1, -1] = rows[2, 60:] = np.nan
    forecast = bare(name, panel_of(7, y=rows))
    assert list(forecast.failures) == [("C", "y")]
    np.testing.assert_array_equal(forecast.values[:2], bare(name, panel_of(7, y=rows[:2])).values)


def test_horizons_past_the_networks_own_are_forecast(name):
    history = panel_of(y=WAVES[:1, :32])
    forecast = bare(name, history, Task(["y"], 66 if name == BOLT else 130))
    assert not forecast.failures
    np.testing.assert_allclose(forecast.values[:, :, :4], bare(name, history).values, rtol=1e-4)


def test_unusual_levels_of_a_checkpoint_are_kept(tmp_path):
    name = save_chronos2(tmp_path, levels=[0.001, *DECILES, 0.999])
    forecast = model(name).fit(panel_of(7, y=WAVES), TASK).predict()
    assert forecast.levels == (0.001, *LEVELS, 0.999)


@pytest.mark.parametrize(
    ("restrained", "expected"),
    [(False, [15, 80, 255, 624, 4050]), (True, [15, 80, 188, 296, 4050])],
)
def test_growth_past_the_record_is_held(chronos2, monkeypatch, restrained, expected):
    """The record is 80, or 3 ** 4 - 1. There a fourth power's slope is 4 * 3 ** 3 = 108."""
    roots, levels = np.array([2, 3, 4, 5, 100]), [0.01, 0.25, 0.5, 0.75, 0.99]
    given = np.broadcast_to(4 * (roots - 1), (1, 4, 5)), levels
    monkeypatch.setattr(type(model(chronos2).model), "_quantiles", lambda *args: given)
    forecast = bare(chronos2, panel_of(7, y=np.arange(81)), restrained=restrained)
    np.testing.assert_allclose(forecast.quantiles(levels)[0, 0, 0], expected)


def test_weights_are_loaded_once(tmp_path, monkeypatch):
    name, loads, load = save_chronos2(tmp_path), [], chronos.Chronos2Model.from_pretrained
    monkeypatch.setattr(
        chronos.Chronos2Model, "from_pretrained", lambda *a, **k: loads.append(a) or load(*a, **k)
    )
    for context in (32, 64):
        bare(name, panel_of(7, y=WAVES), context=context)
    assert len(loads) == 1


def test_changed_weights_are_another_model(tmp_path):
    before = model(name := save_chronos2(tmp_path))
    assert Fingerprints().of(before) == Fingerprints().of(model(name)) is not None
    after = model(save_chronos2(tmp_path, seed=1))
    assert Fingerprints().of(after) != Fingerprints().of(before)
    with pytest.raises(OSError, match="changed during the run"):
        before.fit(panel_of(7, y=WAVES), TASK).predict()
    with pytest.raises(EpiarenaError, match="not those of revision"):
        model(name, revision=before.revision)


def test_missing_weights_are_not_left_random(chronos2, tmp_path):
    from safetensors.torch import load_file, save_file

    file = shutil.copytree(chronos2.partition(":")[2], tmp_path / "part") / "model.safetensors"
    save_file({k: v.clone() for k, v in load_file(file).items() if "output_patch" not in k}, file)
    with pytest.raises(EpiarenaError, match="lacks weights"):
        bare("chronos:part", panel_of(7, y=WAVES))


@pytest.fixture
def offline(monkeypatch):
    model(BOLT)
    monkeypatch.setattr(hub.constants, "HF_HUB_OFFLINE", True)


def test_a_cached_checkpoint_needs_no_network(offline):
    revision = model(BOLT).revision
    assert len(revision) == 40
    assert model(BOLT, revision=revision) == model(BOLT)


def test_no_network_is_one_clear_line(offline, tmp_path, monkeypatch):
    monkeypatch.setattr(hub.constants, "HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(EpiarenaError, match=r"^Cannot download amazon/.*the network.*\.$"):
        model(BOLT)


@pytest.mark.parametrize(
    ("error", "said"),
    [("RepositoryNotFoundError", "not on Hugging Face"), ("RevisionNotFoundError", "no revision")],
)
def test_what_the_hub_lacks_is_named(error, said, monkeypatch):
    def refuse(*args, **kwargs):
        kind = getattr(hub.errors, error)
        raise kind.__new__(kind)

    monkeypatch.setattr(hub, "hf_hub_download", refuse)
    with pytest.raises(EpiarenaError, match=said):
        model(BOLT, revision="v9")


def test_a_download_shows_its_progress(chronos2, tmp_path, monkeypatch, capsys):
    def download(checkpoint, file, revision, tqdm_class):
        with tqdm_class(total=50_000_000, initial=0, unit="B") as bar:
            bar.update(50_000_000)
        return Path(chronos2.partition(":")[2], file)

    monkeypatch.setattr(hub.constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(hub, "hf_hub_download", download)
    capsys.readouterr()
    model("chronos:amazon/chronos-2")
    assert capsys.readouterr().err.splitlines() == [
        f"Downloading amazon/chronos-2: {share} of 50 MB" for share in ("0%", "100%")
    ]


def test_mistakes_are_named(chronos2, offline, monkeypatch):
    folder = chronos2.partition(":")[2]
    (shutil.copytree(folder, Path("cut")) / "model.safetensors").write_text("a pointer")
    Path("empty").mkdir()
    for name, options, said in [
        ("chronos:", {}, "as in chronos:amazon/chronos-2"),
        ("timesfm:./absent", {}, "names no folder"),
        ("chronos:empty", {}, "holds config.json and model.safetensors"),
        ("chronos:cut", {}, "damaged"),
        (f"timesfm:{folder}", {}, "not a checkpoint of TimesFM 2.5"),
        (chronos2, {"contxt": 9}, "Did you mean 'context'"),
        (chronos2, {"context": 0}, "'context' is 0"),
        (BOLT, {"covariates": True}, "unknown key 'covariates'"),
    ]:
        with pytest.raises(EpiarenaError, match=said):
            model(name, **options)
    monkeypatch.setattr("epiarena.entrants.prefixes.find_spec", lambda name: None)
    with pytest.raises(EpiarenaError, match=r"needs chronos.*\[chronos\]"):
        model(BOLT)


def test_a_folder_is_found_beside_the_experiment_and_a_member_is_noted(chronos2, tmp_path):
    shutil.copytree(chronos2.partition(":")[2], tmp_path / "home" / "mine")
    options = {"ensemble": {"members": ["arx", "tuned:chronos:mine"]}}
    lineup = line_up(Experiment(name="x", models=["ensemble"], options=options), tmp_path / "home")
    assert "home/mine) were trained on public data" in lineup.notes[0]
    assert not line_up(Experiment(name="x", models=["ensemble"]), tmp_path).notes


def test_a_run_and_its_logged_model_keep_the_revision(tracking_uri):
    import mlflow

    table = pd.DataFrame({"date": pd.date_range("2021-01-02", periods=90, freq="7D")})
    table["cases"] = WAVES[0]
    run = ea.forecast(table, "cases", models=[BOLT], origins=1, tracking_uri=tracking_uri)
    revision = model(BOLT).revision
    assert run.record.models[BOLT]["revision"] == revision
    assert any("may have seen" in note for note in run.record.data.notes)

    client = mlflow.MlflowClient(tracking_uri)
    query = f"tags.`epiarena.created` = '{run.record.created}'"
    (logged,) = client.search_runs([e.experiment_id for e in client.search_experiments()], query)
    folder = Path(client.download_artifacts(logged.info.run_id, "model"))
    assert "chronos-forecasting" in (folder / "requirements.txt").read_text().split()
    saved = json.loads(next(folder.rglob("forecaster.json")).read_text())
    assert saved["experiment"]["options"][BOLT]["revision"] == revision
    loaded = mlflow.pyfunc.load_model(str(folder))
    pd.testing.assert_frame_equal(loaded.predict(table), run.forecast)


def test_the_default_line_up_loads_neither_library():
    program = (
        "import sys, epiarena.cli.main, epiarena.experiments.compare, epiarena as ea;"
        "ea.model('ensemble');"
        "sys.exit(bool({'chronos', 'timesfm', 'transformers', 'huggingface_hub'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_large_ensemble_is_the_default_and_a_guarded_foundation_model(tmp_path):
    save_chronos2(tmp_path / "tiny")
    name = "chronos:amazon/chronos-2"
    options = {name: {"use": f"chronos:{tmp_path / 'tiny'}"}}
    experiment = Experiment(name="test", models=["large-ensemble"], options=options)
    large = line_up(experiment, tmp_path).models["large-ensemble"]
    assert list(large.members) == [*model("ensemble").members, name]
    history = panel_of(7, y=WAVES)
    theirs, ours = (one.fit(history, TASK).predict().values for one in (large, model("ensemble")))
    assert (theirs != ours).any()
    assert (theirs <= 2 * ours + 2).all()
