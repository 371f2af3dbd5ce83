"""The `list` command's tables."""

from rich.table import Table

from epiarena.cli.output import console
from epiarena.data.datasets import DATASETS, definition_of
from epiarena.data.diseases import DISEASES
from epiarena.entrants.catalogue import MODELS, experiments
from epiarena.entrants.prefixes import PREFIXES, is_installed
from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation.scoring.registry import METRICS
from epiarena.experiments.builtin import suites


def show_lists(only: str | None) -> None:
    lists: dict[str, list[tuple[str, ...]]] = {
        "models": [
            *((name, model.family, model.about) for name, model in MODELS.items()),
            *map(_prefix_row, PREFIXES),
            ("tuned:NAME", "", "Any model, with its options chosen inside each origin"),
        ],
        "datasets": [(name, definition_of(name).summary) for name in DATASETS],
        "diseases": [
            (name, f"Days latent {d.latent_days:g}, infectious {d.infectious_days:g}", d.source)
            for name, d in DISEASES.items()
        ],
        "experiments": list(experiments().items()),
        "suites": list(suites().items()),
        "metrics": [(name, metric.meaning) for name, metric in METRICS.items()],
    }
    if only is not None and only not in lists:
        raise EpiarenaError(f"There is no list of '{only}'. {suggest(only, lists)}")
    for title in [only] if only else lists:
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        table.add_column(style="bold", no_wrap=True)
        for row in lists[title]:
            table.add_row(*row)
        console.print(title.capitalize(), table, "")


def _prefix_row(name: str) -> tuple[str, str, str]:
    """The family is left blank, since it depends on the model that is named."""
    prefix = PREFIXES[name]
    missing = "" if is_installed(name) else f". Needs the extra '{name}'"
    return f"{name}:{prefix.takes}", "", prefix.about + missing
