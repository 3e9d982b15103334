"""`rpca decompose`."""

from pathlib import Path
from typing import Any

import click

from rpca_cli.cli import flags
from rpca_cli.cli.terminal import Terminal


@click.command()
@click.argument("source", metavar="INPUT", type=flags.PATH)
@flags.destination("INPUT-METHOD")
@flags.method
@flags.solving
@flags.reading
@flags.writing
@flags.running
def command(source: Path, output: Path | None, force: bool, **given: Any) -> None:
    """Split INPUT into low-rank and sparse parts.

    INPUT is a video, a folder of images, a TIFF stack, an animated GIF, a .npy or .mat array, or
    one image, which is then itself the matrix.
    """
    from rpca_cli.jobs.job import Job

    terminal = Terminal(given)
    settings = flags.settings_from(given, terminal.warn_of_settings)
    terminal.run(Job(source, output, settings, force=force, strict=given["strict"]))
