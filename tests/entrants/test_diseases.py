"""`--disease`: published time scales for the compartment models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epiarena as ea
from epiarena.data.diseases import DISEASES
from epiarena.entrants.catalogue import MODELS
from epiarena.experiments.config import Experiment, load_experiment
from epiarena.experiments.lineup import line_up
from tests.support import ROOT, epiarena

OWN = """
compartments = ["S", "E", "I", "R"]
flows = [
  { from = "S", to = "E", rate = "beta * S * I / N", infection = true },
  { from = "E", to = "I", rate = "sigma * E" },
  { from = "I", to = "R", rate = "I / DAYS" },
]
parameters = { beta = 0.5, sigma = 0.2, DAYS = 6 }
series.cases.flows = ["E->I"]
"""


def lined_up(*models, disease="ebola", objects=None, **options):
    experiment = Experiment(name="test", models=models, disease=disease, options=options)
    return line_up(experiment, Path(), objects=objects)


def values(model, *names):
    return [model.definition.parameters[name].value for name in names]


def test_periods_and_rates_are_set_and_said():
    lineup = lined_up("seir", "sir", "seiqrdp", "seaihcrd-fir")
    seir, sir, seiqrdp = (lineup.models[name] for name in ("seir", "sir", "seiqrdp"))
    assert values(seir, "latent_days", "infectious_days") == [11.4, 3.9]
    assert not seir.definition.parameters["infectious_days"].fitted
    assert values(sir, "infectious_days") == [15.3]
    assert values(seiqrdp, "gamma", "delta") == [1 / 11.4, 1 / 3.9]
    assert lineup.notes == (
        "Time scales of ebola, in days: latent 11.4, infectious 3.9 "
        "(WHO Ebola Response Team 2014).",
        "seir has latent_days = 11.4, infectious_days = 3.9.",
        "sir has infectious_days = 15.3.",
        "seiqrdp has gamma = 0.0877, delta = 0.256.",
        "seaihcrd-fir keeps its own time scales.",
    )
    assert "none uses them" in lined_up("naive").notes[-1]


def test_every_built_in_definition_takes_a_disease_and_is_unchanged_without():
    names = [name for name, listed in MODELS.items() if "model" in listed.options]
    plain, changed = lined_up(*names, disease={}), lined_up(*names)
    assert not plain.notes
    for name in names:
        assert plain.models[name] == ea.model(name)
        assert changed.models[name].definition != plain.models[name].definition


def test_members_take_it_and_still_equal_the_model_alone():
    models = lined_up("seir", "mine", objects={"mine": ea.model("hybrid")}).models
    assert models["mine"].parts["seir"] == models["seir"] != ea.model("seir")


def test_what_the_user_sets_wins():
    fitted = {"infectious_days": {"value": 8, "min": 2, "max": 20}}
    lineup = lined_up(
        *("seir", "seiqrdp", "sird"),
        disease={"name": "Ebola", "latent_days": 10},
        seir={"parameters": fitted},
        sird={"parameters": {"alpha0": 0.02}},
    )
    assert values(lineup.models["seir"], "latent_days", "infectious_days") == [10, 8]
    assert lineup.models["seir"].definition.parameters["infectious_days"].fitted
    assert values(lineup.models["seiqrdp"], "gamma") == [0.1]
    assert "alpha" in lineup.models["sird"].definition.curves
    assert "sird has alpha as given." in lineup.notes


def test_the_option_replaces_a_files_name_and_keeps_its_numbers():
    Path("a.toml").write_text('disease = "influenza"')
    assert load_experiment("a.toml").disease == {"name": "flu"}
    Path("a.toml").write_text('[disease]\nname = "flu"\nfatality = 0.1')
    assert load_experiment("a.toml").changed(disease="RSV").disease == {
        "name": "rsv",
        "fatality": 0.1,
    }


@pytest.mark.parametrize(
    ("days", "marks", "expected"),
    [
        ("D", "", [0.2, 6]),
        ("infectious_days", "", [0.2, 3.9]),
        ("D", 'sigma = "latent_rate"\nD = "infectious_days"', [1 / 11.4, 3.9]),
    ],
)
def test_a_users_file_takes_it_by_name_or_by_mark(days, marks, expected):
    Path("own.toml").write_text(OWN.replace("DAYS", days) + f"[time_scales]\n{marks}")
    lineup = lined_up("own.toml")
    assert values(lineup.models["own"], "sigma", days) == expected
    assert ("Mark them under [time_scales]" in lineup.notes[-1]) == (expected == [0.2, 6])


@pytest.mark.parametrize(
    ("marks", "disease", "message"),
    [
        ('sigm = "latent_rate"', "flu", "unknown parameter 'sigm'"),
        ('sigma = "latent"', "flu", "should be 'latent_days'"),
        ("", "plague", f"Choose from: {', '.join(DISEASES)}"),
        ("", {"name": "flu", "latent_days": 0}, "above 0"),
        ("", {"name": "flu", "latent_day": 2}, "which no model has"),
    ],
)
def test_mistakes_are_refused(marks, disease, message):
    Path("own.toml").write_text(OWN.replace("DAYS", "D") + f"[time_scales]\n{marks}")
    with pytest.raises(ea.EpiarenaError, match=message):
        lined_up("own.toml", disease=disease)


def test_the_docs_have_the_same_figures():
    page = (ROOT / "docs/diseases.md").read_text(encoding="utf-8")
    for name, own in DISEASES.items():
        days = (own.latent_days, own.infectious_days, own.generation_days)
        assert f"| `{name}` | {' | '.join(f'{d:g}' for d in days)} |" in page


def test_fit_finds_the_r0_of_an_epidemic_with_those_time_scales(tracking_uri):
    def slopes(_, y):
        infections, onsets = 2.2 / 3.9 * y[0] * y[2] / 1e6, y[1] / 11.4
        return [-infections, infections - onsets, onsets - y[2] / 3.9, onsets]

    total = solve_ivp(slopes, (0, 200), [1e6, 30, 8, 0], t_eval=range(201), rtol=1e-8).y[3]
    dates = pd.date_range("2031-01-01", periods=200)
    pd.DataFrame({"date": dates, "cases": np.diff(total).round()}).to_csv("a.csv", index=False)
    done = epiarena(
        *("fit", "a.csv", "--population", 10**6, "--models", "seir", "--disease", "ebola"),
        *("--out", "out", "--jobs", 1, "--tracking-uri", tracking_uri),
    )
    assert "seir has latent_days = 11.4" in done.stdout, done.stderr
    summary = pd.read_csv("out/summary.csv").set_index("quantity")["value"]
    assert float(summary["r0_mean"]) == pytest.approx(2.2, rel=0.03)
