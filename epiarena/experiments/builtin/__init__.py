"""The built-in experiments and suites. Nothing heavy is imported to list them."""

import tomllib
from pathlib import Path

SUITES = Path(__file__).parent / "suites"


def suites() -> dict[str, str]:
    """Each built-in suite's name and description."""
    return {
        path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for path in sorted(SUITES.glob("*.toml"))
    }
