"""What a hub calls our team and our models, and the file that describes each model."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from epiarena._version import __version__
from epiarena.errors import EpiarenaError
from epiarena.hubs.config import HubConfig, HubForm

BLANK = "TO BE FILLED IN"
USUAL = ("team_name", "team_abbr", "model_name", "model_abbr", "model_contributors", "methods")
# What only the person who submits can decide starts with the value that most teams give.
TO_CHECK = {"license": "CC-BY-4.0", "designated_model": False, "team_model_designation": "other"}
ON_PATHS = (
    "Samples are whole trajectories, chosen evenly by their total and their slope from {source}. "
    "A total of other locations is modelled directly. Where they make it up, its samples are the "
    "sums of theirs at future horizons, in the order filed. "
    "Categories and peaks are read from such trajectories, with the dates already seen drawn "
    "from a nowcast of their revisions."
)
OWN_PATHS = "the model's own simulations"
COPULA_PATHS = (
    "draws of a normal copula that joins the model's quantiles over dates and locations, with "
    "correlations estimated from past forecast errors"
)


def safe(name: str, also: str = "") -> str:
    """The hubs' schemas allow a plus sign, but their check of a file's name does not."""
    return re.sub(rf"[^A-Za-z0-9_{also}]", "_", name)


def check_team(team: str, config: HubConfig) -> None:
    longest = _longest("team_abbr", config)
    if not team or safe(team)[:longest] != team:
        raise EpiarenaError(
            f"The hub would refuse the team's name '{team}'. Give --team 1 to {longest} letters, "
            f"digits or underscores, such as {safe(team)[:longest] or 'MyTeam'}."
        )


def short_names(names: Sequence[str], config: HubConfig) -> dict[str, str]:
    """Hubverse allows one hyphen in a model's id, between the team and the model."""
    limit = _longest("model_abbr", config)
    short: dict[str, str] = {}
    for number, name in enumerate(names):
        cut, mark = safe(name)[:limit], f"_{number}"
        short[name] = cut[: limit - len(mark)] + mark if cut in short.values() else cut
    return short


def _longest(field: str, config: HubConfig) -> int:
    return config.metadata_schema.get("properties", {}).get(field, {}).get("maxLength", 99)


def metadata(name: str, short_name: str, family: str, hub: HubForm, paths: str | None) -> str:
    """YAML with the fields that the hub's schema requires. JSON values are valid YAML.

    `paths` says where the model's came from, if it has any.
    """
    schema, team = hub.config.metadata_schema, hub.team
    methods = f"The {name} model of epiarena {__version__}, from its {family} family."
    inputs = "The hub's target data."
    known = {
        "team_name": team,
        "team_abbr": team,
        "model_name": name,
        "model_abbr": short_name,
        "model_version": __version__,
        "model_id": f"{team}-{short_name}",
        "model_contributors": [{"name": BLANK, "affiliation": BLANK}],
        "methods": methods,
        "methods_long": f"{methods} {ON_PATHS.format(source=paths)}" if paths else methods,
        "data_inputs": inputs,
        "data_sources": inputs,
        "ensemble_of_models": family == "ensemble",
        "ensemble_of_hub_models": False,
    }
    lines = [f"# Before you submit, replace each '{BLANK}', and check the marked lines."]
    fields = [*(schema.get("required") or USUAL)]
    if paths and "methods_long" in schema.get("properties", {}):
        fields.append("methods_long")
    for field in dict.fromkeys(fields):
        rules = schema.get("properties", {}).get(field, {})
        value = _conforming(known.get(field, TO_CHECK.get(field)), rules)
        is_certain = field in known and not field.startswith("data_")
        lines.append(f"{field}: {json.dumps(value)}{'' if is_certain else '  # check'}")
    return "\n".join(lines) + "\n"


def _conforming(value: Any, rules: Mapping[str, Any]) -> Any:
    """The value, or a blank one, in the shape that a field's schema gives."""
    kind = rules.get("type")
    if "enum" in rules:
        return value if value in rules["enum"] else rules["enum"][0]
    if kind == "object":
        given = value if isinstance(value, dict) else {}
        fields = rules.get("properties", {})
        names = dict.fromkeys(
            [*(name for name in given if name in fields), *rules.get("required", ())]
        )
        return {name: _conforming(given.get(name), fields.get(name, {})) for name in names}
    if kind == "array":
        items = value if isinstance(value, list) else [value]
        return [_conforming(item, rules.get("items", {})) for item in items]
    if kind in ("boolean", "integer", "number"):
        return bool(value) if kind == "boolean" else rules.get("minimum", 0)
    if kind == "string" or value is None:
        return (value if isinstance(value, str) else BLANK)[: rules.get("maxLength")]
    return value
