"""This module prints a job's progress, its warnings and its closing summary."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from rpca_cli.errors import UsageError
from rpca_cli.pipeline.monitor import Bars
from rpca_cli.settings.text import counted, printable

if TYPE_CHECKING:
    from rpca_cli.planning.job import Job


def say(*lines: str, err: bool = False) -> None:
    """Print lines with control characters escaped, since file names may contain them."""
    click.echo("\n".join(map(printable, lines)), err=err)


def complain(first: str = "", *rest: str) -> None:
    say(f"error: {first}", *rest, err=True)


class Terminal(Bars):
    """This monitor prints warnings on stderr, and progress bars if stderr is a terminal."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self._quiet, self._strict = flags["quiet"], flags["strict"]
        self._json = flags["as_json"]
        self._events: Sequence[Any] | None = None
        super().__init__(not self._quiet and sys.stderr.isatty())

    def warn(self, message: str) -> None:
        self._tell(f"warning: {message}")

    def note(self, message: str) -> None:
        self._tell(f"note: {message}")

    def _tell(self, line: str) -> None:
        if self._bars:
            self._bars["reading"].write(printable(line), file=sys.stderr)
        elif not self._quiet:
            say(line, err=True)

    def found(self, events: Sequence[Any]) -> None:
        self._events = events

    def warn_of_settings(self, message: str) -> None:
        if self._strict:
            raise UsageError(message)
        self.warn(message)

    def conclude(self, summary: Any, lines: Sequence[str]) -> None:
        if self._json:
            click.echo(json.dumps(summary, indent=2))
        elif not self._quiet:
            say(*lines)

    def run(self, job: "Job") -> None:
        from rpca_cli.jobs.decompose import run

        with self:
            summary = run(job, self)
        self.conclude(summary, _in_words(summary, self._events))


def _in_words(summary: dict[str, Any], events: Sequence[Any] | None) -> list[str]:
    from rpca_cli.outputs.events.tables import when

    frames, skipped = summary["frames"], summary["skipped_files"]
    lines = [
        f"{summary['method']}: {counted(frames, 'frame')}, rank {summary['rank']}, "
        f"{summary['seconds']['total']:.1f} s"
        + (f" (skipped {counted(skipped, 'other file')})" if skipped else "")
    ]
    if "candidates" in summary:
        lines.append(f"alpha {summary['alpha']:.6g}, dimension {summary['dimension']}")
    if events is not None:
        lines.append(counted(len(events), "event"))
        lines += [f"{one.event:>4}  {when(one)}, {counted(one.tracks, 'track')}" for one in events]
    return [*lines, f"wrote {summary['output']}"]
