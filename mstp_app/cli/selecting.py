"""The options that choose people and dates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from mstp_app.cli.common import together

if TYPE_CHECKING:
    from mstp_app.pipeline.selection import Selection

_DAY = click.DateTime(["%Y-%m-%d"])

selection_options = together(
    click.option("--person", "people", multiple=True, metavar="NAME", help="Use only this person. Repeat for more."),
    click.option("--from", "first_day", type=_DAY, metavar="YYYY-MM-DD", help="The first day to use."),
    click.option("--to", "last_day", type=_DAY, metavar="YYYY-MM-DD", help="The last day to use."),
    click.option(
        "--days",
        "--last",
        "n_days",
        type=click.IntRange(1),
        metavar="N",
        help="Use the last N days of each record, such as 14, 30 or 90; or N days from --from, or up to --to.",
    ),
)


def selection(options: dict[str, Any]) -> Selection:
    """Take the selection options out of `options`, and check them before any file is read."""
    from data_prep.metrics import describe_dates
    from mstp_app.pipeline.selection import Selection

    start, end = (day and day.date().isoformat() for day in (options.pop("first_day"), options.pop("last_day")))
    days = options.pop("n_days")
    describe_dates(start, end, days)
    return Selection(options.pop("people") or None, start, end, days)
