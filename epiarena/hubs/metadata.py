"""The description of a model that a hub wants beside its forecasts."""

import json
from collections.abc import Mapping
from typing import Any

from epiarena._version import __version__

TEAM = "epiarena"
BLANK = "TO BE FILLED IN"
USUAL = ("team_name", "team_abbr", "model_name", "model_abbr", "model_contributors", "methods")
# What only the person who submits can decide starts with the value that most teams give.
TO_CHECK = {"license": "CC-BY-4.0", "designated_model": False, "team_model_designation": "other"}


def metadata_text(name: str, short_name: str, family: str, schema: Mapping[str, Any]) -> str:
    """YAML with the fields that the hub's schema requires. JSON values are valid YAML."""
    methods = f"The {name} model of epiarena {__version__}, from its {family} family."
    inputs = "The hub's target data."
    known = {
        "team_name": TEAM,
        "team_abbr": TEAM,
        "model_name": name,
        "model_abbr": short_name,
        "model_version": __version__,
        "model_id": f"{TEAM}-{short_name}",
        "model_contributors": [{"name": BLANK, "affiliation": BLANK}],
        "methods": methods,
        "methods_long": methods,
        "data_inputs": inputs,
        "data_sources": inputs,
        "ensemble_of_models": family == "ensemble",
        "ensemble_of_hub_models": False,
    }
    lines = [f"# Before you submit, replace each '{BLANK}', and check the marked lines."]
    for field in schema.get("required") or USUAL:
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
