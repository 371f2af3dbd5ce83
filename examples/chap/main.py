"""epiarena's ensemble behind CHAP's two commands.

It is fitted to the latest history at every prediction, so training only keeps the options.
"""

import json
import sys
from pathlib import Path

import pandas as pd
import yaml

import epiarena as ea

TARGET = "disease_cases"
DEFAULTS = {"model": "ensemble", "samples": 1000}


def train(config: str, model: str) -> None:
    given = yaml.safe_load(Path(config).read_text(encoding="utf-8")) or {}
    Path(model).write_text(json.dumps(DEFAULTS | (given.get("user_option_values") or {})))


def predict(model: str, historic_data: str, future_data: str, out_file: str) -> None:
    options = json.loads(Path(model).read_text())
    past, future = read(historic_data), read(future_data)
    numeric = past.select_dtypes("number").columns
    covariates = [name for name in numeric if name not in (TARGET, "population")]
    covariates = [name for name in covariates if not name.startswith("Unnamed")]
    population = None
    if "population" in past:
        population = past.groupby("location")["population"].last().dropna().to_dict()
    history = ea.Panel.from_frame(
        past[["date", "location", TARGET, *covariates]],
        population=population,
        kinds=dict.fromkeys(covariates, "covariate"),
    )

    # The future file's weather is left unread: CHAP's own backtest puts what was observed there.
    steps = history.positions(future["date"]) - len(history)
    task = ea.Task([TARGET], horizon=int(steps.max()) + 1, paths=options["samples"])
    forecast = ea.model(options["model"]).fit(history, task).predict()
    for (location, _), reason in forecast.failures.items():
        print(f"{location}: {reason}", file=sys.stderr)

    rows = [history.locations.index(location) for location in future["location"]]
    samples = pd.DataFrame(forecast.paths[rows, 0, steps]).add_prefix("sample_")
    pd.concat([future[["time_period", "location"]], samples], axis=1).to_csv(out_file, index=False)


def read(file: str) -> pd.DataFrame:
    """epiarena dates a month by its first day, and a week, written start/end, by its last."""
    table = pd.read_csv(file, converters={"location": str, "time_period": str})
    return table.assign(date=pd.to_datetime(table["time_period"].str[-10:]))


if __name__ == "__main__":
    {"train": train, "predict": predict}[sys.argv[1]](*sys.argv[2:])
