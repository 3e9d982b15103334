"""This module writes objects.csv, events.csv and zones.csv, and puts events' times into words."""

from dataclasses import astuple, fields
from pathlib import Path

import numpy as np

from rpca_cli.foreground.events.detector import EventDetector
from rpca_cli.foreground.events.rows import Event, Object
from rpca_cli.foreground.events.zones import Stay
from rpca_cli.outputs.formats.tables import write_table
from rpca_cli.solvers.contract import Block


def log_entries(block: Block) -> list[tuple]:
    """Return the arguments of `DetectionLog.add` for each frame."""
    assert block.mask is not None and block.corrupt is not None and block.switch is not None
    flags = block.corrupt.tolist(), block.switch.tolist()
    return [
        (detections, *origin[1:], np.count_nonzero(mask) / mask.size, *rest)
        for detections, origin, mask, *rest in zip(
            block.objects, block.origins, block.mask, *flags, strict=True
        )
    ]


def write_tables(folder: Path, findings: EventDetector, parts: tuple[str, ...]) -> None:
    if "events" in parts:
        write_table(folder / "events.csv", Event.columns(), map(Event.cells, findings.events))
    if "objects" in parts:  # A zone's name cannot start a formula, so it needs no care.
        rows = map(Object.cells, findings.objects())
        write_table(folder / "objects.csv", Object.columns(), rows, numeric=True)
    if findings.rules.zones:
        header = [column.name for column in fields(Stay)]
        write_table(folder / "zones.csv", header, map(astuple, findings.stays()))


def clock(seconds: float) -> str:
    """Return a time as a video player shows it, to a tenth of a second."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    hours = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else str(minutes)
    return f"{hours}:{tenths / 10:04.1f}"


def time_of_day(date: str) -> str:
    """Return a date in ISO 8601 as people write it, to the second."""
    return date[:19].replace("T", " ") + " UTC" * date.endswith("+00:00")


def when(event: Event) -> str:
    text = f"frames {event.start_index}-{event.end_index - 1}"
    if event.start_s is not None and event.end_s is not None:
        text = f"{clock(event.start_s)} to {clock(event.end_s)} ({text})"
    return f"{time_of_day(event.start_time)}, {text}" if event.start_time else text
