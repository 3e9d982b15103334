"""`rpca inspect` shows how an input would be read."""

import math
from pathlib import Path
from typing import Any

import click

from rpca_cli.cli import flags
from rpca_cli.cli.terminal import Terminal
from rpca_cli.settings.text import counted


@click.command()
@flags.inputs
@flags.method
@flags.solving
@flags.reading
@flags.watching
@flags.writing
@flags.running
def command(sources: tuple[Path, ...], **given: Any) -> None:
    """Show how INPUT would be read, and what a run needs.

    This lists the reader's guesses, such as which axis is time, and the memory and disk that
    `rpca decompose` would need with the same flags. Nothing is solved or written.
    """
    from rpca_cli.jobs.inspect import run

    terminal = Terminal(given)
    settings = flags.settings_from(given, terminal.warn_of_settings)
    found = run(sources, settings, terminal, given["strict"])
    terminal.conclude(found, _in_words(found))


def _in_words(found: dict[str, Any]) -> list[str]:
    from rpca_cli.resources.budget import amount

    inputs, shape, count = found["inputs"], found["shape"], found["frames"]
    if found["kind"] == "matrix":
        content = f"{counted(count, 'sample')} of {counted(shape[0], 'value')}"
    else:
        content = f"{counted(count, 'frame')} of {shape[1]}x{shape[0]}"
        content += f" with {shape[2]} channels" if shape[2:] else ""
    least, ample, usable = (found[f"{key}memory_bytes"] for key in ("least_", "", "usable_"))
    memory = amount(ample, math.ceil)
    if (lowest := amount(least, math.ceil)) != memory:
        memory += f", or {lowest} with a scratch file"
    pixel, period = found["pixel_size"], found["period"]
    rows = [
        ("input", inputs[0] + f" and {len(inputs) - 1} more" * (len(inputs) > 1)),
        ("reads", f"{content}, {found['dtype']}"),
        ("axes", found["axes"]),
        ("folded", period and f"into {round(count / period, 1):g} periods of {period} samples"),
        ("rate", found["fps"] and f"{found['fps']:.5g} frames a second"),
        ("pixel", pixel and f"{pixel[1]:.4g} x {pixel[0]:.4g} {found['unit']}"),
        ("channels", ", ".join(filter(None, found["channels"]))),
        ("skipped", found["skipped_files"] and f"{found['skipped_files']} of the folder's files"),
        *(("assumed", sentence) for sentence in found["assumed"]),
        ("method", found["method"]),
        ("memory", f"{memory}; {'only ' * (usable < least)}{amount(usable)} may be used"),
        ("disk", f"at least {amount(found['least_disk_bytes'])}"),
    ]
    return [f"{name:<9}{text}" for name, text in rows if text]
