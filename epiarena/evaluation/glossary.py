"""Each metric in a line, and which end of it is best. Kept free of heavy imports."""

from dataclasses import dataclass

from epiarena.errors import EpiarenaError, suggest


@dataclass(frozen=True)
class Metric:
    label: str
    meaning: str
    ideal: float = 0.0
    """Models are ranked by their distance from this value."""


METRICS = {
    "relative_wis": Metric("Rel. WIS", "WIS over the reference model's; below 1 beats it"),
    "relative_mae": Metric(
        "Rel. MAE", "MAE over the reference model's, geometric mean over locations"
    ),
    "wis": Metric("WIS", "Weighted interval score: the error of the whole forecast, in counts"),
    "log_wis": Metric("Log WIS", "WIS on log(1 + x), which weighs large and small places alike"),
    "mae": Metric("MAE", "Mean absolute error of the median"),
    "rmse": Metric("RMSE", "Root mean squared error of the median; large misses dominate"),
    "mape": Metric("MAPE", "Mean absolute error in percent, zeros left out; median location"),
    "nmse": Metric(
        "NMSE", "Mean squared error over mean observed × mean forecast; median location"
    ),
    "nmse_sum": Metric(
        "NMSE (sum)", "NMSE with sums for means, which is NMSE / n; median location"
    ),
    "r2": Metric("R²", "Variance explained, negative if worse than the mean; median location", 1.0),
    "coverage_50": Metric("50% cover", "Share of outcomes in the 50% interval; ideally 0.50", 0.5),
    "coverage_95": Metric("95% cover", "Share of outcomes in the 95% interval; ideally 0.95", 0.95),
}


def check_metric(name: str) -> str:
    if name not in METRICS:
        raise EpiarenaError(f"Unknown metric '{name}'. {suggest(name, METRICS)}")
    return name
