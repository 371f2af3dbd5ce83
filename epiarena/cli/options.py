"""Options that mean the same wherever they apply."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **settings)


Out = Annotated[Path | None, _option("DIR", "Folder for the results; by default under runs/.")]
Models = Annotated[str | None, _option("A,B", "Model names or files; see 'epiarena list'.")]
Locations = Annotated[str | None, _option("A,B", "Only these locations.")]
Jobs = Annotated[int | None, _option("N", "Worker processes; by default one per core.", min=1)]
Seed = Annotated[int | None, _option("N", "Seed for everything random.")]
Device = Annotated[str | None, _option("auto|cpu|cuda", "Where neural models train.")]
TrackingUri = Annotated[str | None, _option("URI", "MLflow store; by default ./mlflow.db.")]
RankBy = Annotated[str | None, _option("METRIC", "Rank by this; by default relative_wis.")]
Targets = Annotated[str | None, _option("A,B", "What to forecast.", "--target")]
From = Annotated[
    datetime | None, _option("DATE", "The first round.", "--from", formats=["%Y-%m-%d"])
]
To = Annotated[datetime | None, _option("DATE", "The last round.", "--to", formats=["%Y-%m-%d"])]
Config = Annotated[Path | None, _option("FILE.toml", "An experiment file with models and options.")]
Population = Annotated[float | None, _option("N", "People in each location.")]
Scenarios = Annotated[
    list[str] | None,
    _option("'DATE: CHANGES'", "Change parameters from a date; may be repeated.", "--scenario"),
]


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]
