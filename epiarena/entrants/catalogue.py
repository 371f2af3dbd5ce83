"""The built-in models and experiments by name. Nothing heavy is imported to list them."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

EXPERIMENTS = Path(__file__).parents[1] / "experiments" / "builtin"


@dataclass(frozen=True)
class Listed:
    family: str
    about: str
    implementation: str
    """The module below epiarena, and the class in it."""
    options: Mapping[str, Any] = field(default_factory=dict)
    reserves: tuple[str, ...] = ()
    """Former default members. One that is given a weight or options joins the rest."""
    outside: str | None = None
    """A member from a library that may not be installed."""


def _compartment(name: str, about: str) -> dict[str, Listed]:
    where = "mechanistic.forecaster:CompartmentModel"
    return {name: Listed("compartment", about, where, {"model": name})}


def _as_published(name: str, about: str) -> dict[str, Listed]:
    options = {"model": name, "calibration": {"method": "paper"}}
    return {f"{name}-paper": replace(_compartment(name, about)[name], options=options)}


_ENSEMBLE: dict[str, Any] = {
    "members": ("pretrained", "pooled-arx", "seird"),
    "weights": {"pretrained": 4, "pooled-arx": 2, "seird": 0.5},
    "warm_up": {"pooled-arx": 104},
    "average": "mean",
    "whole": True,
}
_FOUNDATION = "chronos:amazon/chronos-2"

MODELS = {
    "naive": Listed("baseline", "The last value", "forecasters.baselines:Naive"),
    "seasonal-naive": Listed(
        "baseline", "The same weekday last week", "forecasters.baselines:SeasonalNaive"
    ),
    "recent-mean": Listed(
        "baseline", "The last 7 days' mean; the reference", "forecasters.baselines:RecentMean"
    ),
    "weekday-mean": Listed(
        "baseline", "The last 7 days' mean, by weekday", "forecasters.baselines:WeekdayMean"
    ),
    "damped-trend": Listed(
        "baseline", "The last week's growth, fading", "forecasters.baselines:DampedTrend"
    ),
    "climatology": Listed(
        "baseline", "Past years at this time, scaled to now", "forecasters.baselines:Climatology"
    ),
    **_compartment("sir", "Susceptible, infectious, removed"),
    **_compartment("seir", "SIR with a latent period"),
    **_compartment("seird", "SEIR with delayed deaths"),
    **_compartment("sird", "SIR with deaths"),
    **_compartment("seiqrdp", "SEIR with quarantine and protection"),
    **_compartment("seaihcrd", "Asymptomatic, hospital and intensive-care stages"),
    **_compartment("seapqihrd", "Presymptomatic, quarantine and hospital stages"),
    **_compartment("aseir", "Saturating infection, also from the environment"),
    **_compartment("saiuqr", "Unreported cases and quarantine"),
    **_compartment("sariiqsq", "Contact tracing and isolation"),
    **_as_published("sird", "Lockdown curves, bisquare loss, particle swarm"),
    **_as_published("seiqrdp", "The best of six pairs of outcome curves"),
    **_as_published("seaihcrd", "Logistic R0, fitted to total deaths"),
    **_as_published("seapqihrd", "Logistic R0, fitted to total deaths"),
    **_as_published("aseir", "Saturation and shedding, fitted to total cases"),
    "seaihcrd-fir": Listed(
        "compartment",
        "Daily SEAIHCRD with rates forecast by FIR filters",
        "mechanistic.fir:FIR",
    ),
    "arx": Listed(
        "statistical", "Autoregression with exogenous inputs", "ml.statistical.forecasters:ARX"
    ),
    "arima": Listed(
        "statistical", "ARIMA, orders chosen by AICc", "ml.statistical.forecasters:ARIMA"
    ),
    "sarimax": Listed(
        "statistical", "Seasonal ARIMA with exogenous inputs", "ml.statistical.forecasters:SARIMAX"
    ),
    "endemic-epidemic": Listed(
        "statistical",
        "Negative-binomial counts with season and coupling (hhh4)",
        "ml.endemic_epidemic.forecaster:EndemicEpidemic",
    ),
    "pooled-arx": Listed(
        "statistical", "Ridge regression across locations", "ml.pooled.forecasters:PooledARX"
    ),
    "boosting": Listed(
        "trees", "Gradient-boosted trees across locations", "ml.pooled.forecasters:Boosting"
    ),
    "forest": Listed(
        "trees", "Analogues found by a forest, across locations", "ml.pooled.forest:Forest"
    ),
    "lstm": Listed("neural", "Recursive LSTM across locations", "ml.neural.forecasters:LSTM"),
    "seq2seq": Listed(
        "neural", "Encoder-decoder across locations", "ml.neural.forecasters:Seq2Seq"
    ),
    "pretrained": Listed(
        "neural", "Trained on simulated epidemics", "ml.pretrained.forecaster:Pretrained"
    ),
    "hybrid": Listed(
        "hybrid",
        "A compartment model, corrected by a regression",
        "ml.hybrid:Hybrid",
        {"members": ("seir",)},
    ),
    "ensemble": Listed(
        "ensemble",
        "A weighted average of several models' quantiles",
        "forecasters.ensemble:Ensemble",
        _ENSEMBLE,
        reserves=("forest", "boosting"),
    ),
    "large-ensemble": Listed(
        "ensemble",
        "The ensemble and Chronos-2; it needs the extra chronos",
        "forecasters.ensemble:Ensemble",
        _ENSEMBLE
        | {
            "members": (*_ENSEMBLE["members"], _FOUNDATION),
            "weights": _ENSEMBLE["weights"] | {_FOUNDATION: 3},
            "guarded": (_FOUNDATION,),
        },
        outside=_FOUNDATION,
    ),
}


def experiments() -> dict[str, str]:
    """Each built-in experiment's name and description."""
    return {
        path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for path in sorted(EXPERIMENTS.glob("*.toml"))
    }
