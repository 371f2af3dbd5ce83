"""The templates that every page is made from."""

import jinja2

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epiarena.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
