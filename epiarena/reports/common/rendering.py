"""The templates that every page is made from, and how arrays travel in a page."""

import base64
import re
import zlib

import jinja2
import numpy as np
from markupsafe import Markup, escape

from epiarena.data.types import Array


def _whole_dates(text: str) -> Markup:
    """Marks each date, so that a line does not break at its hyphens."""
    return Markup(re.sub(r"\d{4}-\d\d(-\d\d)?\b", r"<time>\g<0></time>", str(escape(text))))


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epiarena.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["whole_dates"] = _whole_dates


def deflated(values: Array) -> str:
    """All first bytes, then all second bytes and so on, which deflates far better.

    `inflate` in templates/chart.js is the reverse.
    """
    planes = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()
