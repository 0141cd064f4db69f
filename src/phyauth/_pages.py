"""What the report and the gateway's live page are both rendered with."""

import jinja2


def templates_of(package: str) -> jinja2.Environment:
    """Everything is escaped, since sensors' names come from outside."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = "{:,}".format
    return environment
