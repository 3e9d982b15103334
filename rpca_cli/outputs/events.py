"""objects.csv and events.csv, and the journal from which the events come."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rpca_cli.foreground.events import Event, Findings, Object
from rpca_cli.foreground.journal import Journal
from rpca_cli.foreground.objects import in_source
from rpca_cli.foreground.view import View
from rpca_cli.outputs.tables import write_table
from rpca_cli.solvers.contract import Block


def journal_entries(block: Block) -> list[tuple]:
    """For each frame, the arguments of `Journal.add`."""
    assert block.mask is not None and block.corrupt is not None and block.switch is not None
    flags = block.corrupt.tolist(), block.switch.tolist()
    return [
        (sightings, origin.number, origin.time_s, np.count_nonzero(mask) / mask.size, *rest)
        for sightings, origin, mask, *rest in zip(
            block.objects, block.origins, block.mask, *flags, strict=True
        )
    ]


def object_rows(journal: Journal, view: View) -> Iterator[Object]:
    for chunk in journal.chunks():
        for position, row in zip(chunk["position"].tolist(), in_source(chunk, view), strict=True):
            yield Object(journal.numbers[position], journal.time(position), *row)


def write_tables(folder: Path, findings: Findings, parts: tuple[str, ...]) -> None:
    if "events" in parts:
        write_table(folder / "events.csv", Event._fields, findings.events)
    if "objects" in parts:
        rows = object_rows(findings.journal, findings.rules.view)
        write_table(folder / "objects.csv", Object._fields, rows, numeric=True)


def clock(seconds: float) -> str:
    """As a player shows it, to a tenth of a second."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    hours = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else str(minutes)
    return f"{hours}:{tenths / 10:04.1f}"


def when(event: Event) -> str:
    frames = f"frames {event.start_index}-{event.end_index - 1}"
    if event.start_s is None or event.end_s is None:
        return frames
    return f"{clock(event.start_s)} to {clock(event.end_s)} ({frames})"


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
