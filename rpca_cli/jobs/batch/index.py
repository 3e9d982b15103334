"""This module writes OUT/index.html, a static page that links to each result of a batch."""

import os
import time
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rpca_cli._version import __version__
from rpca_cli.jobs.batch.row import Row
from rpca_cli.outputs.events.tables import time_of_day
from rpca_cli.outputs.report.templates import write_page
from rpca_cli.settings.text import printable


def write_index(path: Path, out: Path, name: str, rows: list[Row]) -> None:
    write_page(
        path,
        "index.html.j2",
        name=name,
        rows=[_entry(out, row) for row in rows],
        eventful=sum(bool(row.events) for row in rows),
        others=Counter(row.status for row in rows if row.status != "done"),
        written=time.strftime("%Y-%m-%d %H:%M %Z"),
        version=__version__,
    )


def _entry(out: Path, row: Row) -> dict[str, Any]:
    def link(*names: str) -> str | None:
        """Return a relative URL to the first of these files that the result has."""
        found = (f"{row.output}/{name}" for name in names if (out / row.output / name).exists())
        return next((f"./{quote(os.fsencode(one))}" for one in found), None)

    shown = ("input", "status", "events", "frames", "seconds", "message")
    entry = {column: getattr(row, column) for column in shown}
    entry |= {"input": printable(row.input), "message": printable(row.message)}
    dates = dict.fromkeys(map(time_of_day, filter(None, (row.first_event, row.last_event))))
    entry["when"] = "\nto ".join(dates)
    if row.output:
        entry["link"] = link("report.html", "")
        entry["picture"] = link("peak.jpg", "background.png")
    return entry
