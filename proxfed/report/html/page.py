"""The HTML page of a report. It has no script, and refers to nothing outside itself."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from proxfed.report import coefficients
from proxfed.report.comparison import wording
from proxfed.report.comparison.results import Results
from proxfed.report.html.figures import MOST_SERIES, Picture
from proxfed.report.html.sites import site_tables
from proxfed.report.tables import parameters_text, privacy_text
from proxfed.report.terminal import printable

# How a page of ours is told from a file that must not be replaced.
SIGNATURE = '<meta name="generator" content="proxfed report">'


@dataclass(frozen=True)
class PageSection:
    title: str
    results: Results
    pictures: list[Picture]


def page_html(sections: Sequence[PageSection]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "parameters": parameters_text}
    environment.filters["privacy"] = lambda spent: privacy_text(dict(spent))
    template = environment.get_template("page.html.jinja")
    return template.render(
        sections=sections, wording=wording, coefficients=coefficients, most_series=MOST_SERIES, site_tables=site_tables
    )


def _shown(value: object) -> object:
    """A folder's name need not even be valid Unicode."""
    return printable(value) if type(value) is str else value
