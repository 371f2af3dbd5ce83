"""How each of the peers' models is set up, or why it is refused.

A library's defaults are for long series of sales or demand. Many would lose here for a reason
that says nothing of the method, such as an ARIMA with no terms.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epiarena.errors import EpiarenaError
from epiarena.ml.neural.forecasters import LSTM


@dataclass(frozen=True)
class SetUp:
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """For the constructor. The other fields concern only models of one series."""
    longest_season: int = 1
    """Up to this length, it estimates the calendar's season itself."""
    fewest_seasons: int = 3
    """How many the window must hold for that."""
    is_rule: bool = False
    """A fixed rule counts as a baseline, and keeps its meaning only with the season left in."""


@dataclass(frozen=True)
class Refusal:
    reason: str
    unless: str | None = None
    """An argument with which the user takes over the set-up."""


ANY_SEASON = 52
RULE = SetUp(is_rule=True)
LAST_SEASON = SetUp(longest_season=ANY_SEASON, fewest_seasons=1, is_rule=True)
# Here and below, the scale has made errors and seasons additive already, and needs no Box-Cox.
THETA = SetUp({"decomposition_type": "additive"})
FROM_MEMBERS = "is made of other models of Darts. Use ensemble, with those as its members."
PRETRAINED = Refusal(
    "is pretrained on whole series, and Darts' global models get a few weeks of growth here. "
    "Use chronos:amazon/chronos-2 or timesfm:google/timesfm-2.5-200m-pytorch."
)

# Darts wraps these, under the same names.
SHARED = {
    "AutoETS": SetUp({"model": "AZZ"}),
    # Up to our own orders: the full search takes several times as long.
    "AutoARIMA": SetUp(
        {"max_p": 2, "max_d": 1, "max_q": 2, "start_p": 1, "start_q": 1, "nmodels": 6}
        | {"allowdrift": False, "approximation": True}
    ),
    "AutoCES": SetUp(),
    "AutoTheta": THETA,
    "AutoTBATS": SetUp({"use_boxcox": False}, ANY_SEASON),
    "TBATS": SetUp({"use_boxcox": False, "use_damped_trend": True}, ANY_SEASON),
    "AutoMFLES": SetUp({"test_size": 4, "metric": "mae"}),
}

STATSFORECAST: dict[str, SetUp | Refusal] = {
    **SHARED,
    "ARIMA": SetUp({"order": (1, 1, 1)}),
    "AutoRegressive": SetUp({"lags": 3}),
    "Holt": SetUp(),
    "HoltWinters": SetUp(longest_season=24),  # as long a season as its ETS can hold
    "MFLES": SetUp({"multiplicative": False}),
    "MSTL": SetUp(longest_season=ANY_SEASON),
    "SimpleExponentialSmoothing": SetUp({"alpha": 0.8}),
    "SimpleExponentialSmoothingOptimized": SetUp(),
    **dict.fromkeys(["Theta", "OptimizedTheta", "DynamicTheta", "DynamicOptimizedTheta"], THETA),
    **dict.fromkeys(["Naive", "RandomWalkWithDrift", "HistoricAverage"], RULE),
    "WindowAverage": SetUp({"window_size": 3}, is_rule=True),
    # These look only at the same date of earlier seasons.
    "SeasonalNaive": LAST_SEASON,
    "SeasonalWindowAverage": SetUp({"window_size": 2}, ANY_SEASON, 2, is_rule=True),
    "SeasonalExponentialSmoothing": SetUp({"alpha": 0.5}, ANY_SEASON, 2, is_rule=True),
    "SeasonalExponentialSmoothingOptimized": SetUp({}, ANY_SEASON, 2, is_rule=True),
    # These are for series that are mostly zero, and would lose their zeros with the season.
    **dict.fromkeys(["ADIDA", "IMAPA", "CrostonClassic", "CrostonOptimized", "CrostonSBA"], RULE),
    "TSB": SetUp({"alpha_d": 0.3, "alpha_p": 0.3}, is_rule=True),
    **dict.fromkeys(
        ["ARCH", "GARCH"],
        Refusal("forecasts the variance of a series around zero. Use statsforecast:AutoARIMA."),
    ),
    **dict.fromkeys(
        ["ConstantModel", "ZeroModel", "NaNModel"],
        Refusal("ignores the data. Use statsforecast:Naive.", unless="constant"),
    ),
    "SklearnModel": Refusal(
        "regresses on covariates alone. Use pooled-arx, or give your regressor to ea.model."
    ),
}

# The libraries' networks are many times the size of ours, and would hardly move in as few updates.
WIDTH = 2 * LSTM.hidden
RECURRENT = SetUp({"model": "LSTM", "hidden_dim": LSTM.hidden})

DARTS: dict[str, SetUp | Refusal] = {
    **SHARED,
    "ARIMA": SetUp({"p": 1, "q": 1}),
    "ExponentialSmoothing": SetUp({"damped": True}),
    **dict.fromkeys(["Theta", "FourTheta"], SetUp()),
    "KalmanForecaster": SetUp(),
    **dict.fromkeys(["NaiveDrift", "NaiveMean", "Croston"], RULE),
    "NaiveMovingAverage": SetUp({"input_chunk_length": 3}, is_rule=True),
    "NaiveSeasonal": LAST_SEASON,
    **dict.fromkeys(["LinearRegressionModel", "RegressionModel", "SKLearnModel"], SetUp()),
    **dict.fromkeys(["RandomForest", "RandomForestModel"], SetUp({"min_samples_leaf": 10})),
    **dict.fromkeys(["CatBoostModel", "LightGBMModel", "XGBModel"], SetUp()),
    **dict.fromkeys(["RNNModel", "BlockRNNModel"], RECURRENT),
    "DLinearModel": SetUp({"kernel_size": 3}),
    "NLinearModel": SetUp({"normalize": False}),  # which a likelihood rules out
    "NBEATSModel": SetUp({"num_stacks": 2, "num_layers": 2, "layer_widths": WIDTH}),
    "NHiTSModel": SetUp({"layer_widths": WIDTH}),
    "TCNModel": SetUp({"num_filters": LSTM.hidden, "dropout": 0.0}),
    "TFTModel": SetUp({"add_relative_index": True}),  # it needs something known ahead
    "TiDEModel": SetUp({"hidden_size": WIDTH}),
    "TSMixerModel": SetUp({"hidden_size": LSTM.hidden, "ff_size": WIDTH}),
    "TransformerModel": SetUp(
        {"d_model": LSTM.hidden, "dim_feedforward": WIDTH}
        | {"num_encoder_layers": 1, "num_decoder_layers": 1}
    ),
    **dict.fromkeys(["Chronos2Model", "TimesFM2p5Model", "TimesFM3Model", "T0Model"], PRETRAINED),
    **dict.fromkeys(["PatchTSTFMModel", "TiRexModel", "TiRex2Model"], PRETRAINED),
    **dict.fromkeys(
        ["GlobalNaiveAggregate", "GlobalNaiveDrift", "GlobalNaiveSeasonal"],
        Refusal(
            "would repeat growth rates, which global models get here in place of counts. "
            "Use darts:NaiveMovingAverage, darts:NaiveDrift or darts:NaiveSeasonal."
        ),
    ),
    **dict.fromkeys(
        ["EnsembleModel", "NaiveEnsembleModel", "RegressionEnsembleModel"],
        Refusal(FROM_MEMBERS, unless="forecasting_models"),
    ),
    **dict.fromkeys(
        ["ConformalNaiveModel", "ConformalQRModel"],
        Refusal("needs a model that is fitted already. Use ensemble, with recalibrate = true."),
    ),
    **dict.fromkeys(
        ["MultivariateModel", "StatsForecastModel", "NeuralForecastModel"],
        Refusal("only wraps another model. Use that one, as in darts:AutoARIMA.", unless="model"),
    ),
    "FFT": Refusal(
        "repeats the window's waves, wherever the series stands. Use darts:TBATS.",
        unless="nr_freqs_to_keep",
    ),
    "Prophet": Refusal("needs dates, which peers are not given. Use darts:AutoETS."),
    "VARIMA": Refusal("needs several series, and a peer gets one at a time. Use darts:ARIMA."),
}

STATSMODELS: dict[str, SetUp | Refusal] = {
    **dict.fromkeys(["ETS", "ARIMA", "Theta"], SetUp()),
    "SARIMAX": SetUp(longest_season=7, fewest_seasons=4),  # the weekdays, as for our sarimax
}

SET_UPS = {"statsforecast": STATSFORECAST, "darts": DARTS, "statsmodels": STATSMODELS}


def set_up_of(name: str, arguments: Mapping[str, Any]) -> SetUp:
    """A model that a later version of a library adds has that library's defaults."""
    library, _, model = name.partition(":")
    found = SET_UPS[library].get(model, SetUp())
    if isinstance(found, SetUp):
        return found
    if found.unless in arguments:
        return SetUp()
    raise EpiarenaError(f"{name} cannot be entered fairly: it {found.reason}")
