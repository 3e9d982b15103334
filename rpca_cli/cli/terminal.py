"""What a person sees while a job runs, and when it is done."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

from rpca_cli.errors import UsageError
from rpca_cli.pipeline.monitor import Bars

if TYPE_CHECKING:
    from rpca_cli.jobs.job import Job


class Terminal(Bars):
    """Warnings on stderr, and bars too if that is a terminal."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self._quiet, self._strict = flags["quiet"], flags["strict"]
        self._json = flags["as_json"]
        super().__init__(not self._quiet and sys.stderr.isatty())

    def warn(self, message: str) -> None:
        if self._bars:
            self._bars["reading"].write(f"warning: {message}", file=sys.stderr)
        elif not self._quiet:
            click.echo(f"warning: {message}", err=True)

    def warn_of_settings(self, message: str) -> None:
        if self._strict:
            raise UsageError(message)
        self.warn(message)

    def conclude(self, summary: Any, text: str) -> None:
        if self._json:
            click.echo(json.dumps(summary, indent=2))
        elif not self._quiet:
            click.echo(text)

    def run(self, job: "Job") -> None:
        from rpca_cli.jobs.decompose import run

        with self:
            summary = run(job, self)
        self.conclude(summary, _in_words(summary))


def _in_words(summary: dict[str, Any]) -> str:
    frames, skipped = summary["frames"], summary["skipped_files"]
    lines = [
        f"{summary['method']}: {frames} frame{'s' * (frames != 1)}, rank {summary['rank']}, "
        f"{summary['seconds']['total']:.1f} s"
        + (f" (skipped {skipped} other file{'s' * (skipped != 1)})" if skipped else "")
    ]
    if "candidates" in summary:
        lines.append(f"alpha {summary['alpha']:.6g}, dimension {summary['dimension']}")
    return "\n".join([*lines, f"wrote {summary['output']}"])
