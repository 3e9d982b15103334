"""A result is built beside its destination and renamed into place: it is whole or absent.

The work folder `.NAME.rpca-partial` holds a lock, the `new` result and, for an instant, the
`old` one that it replaces. Whatever a killed run leaves there, the next one tidies up.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rpca_cli.errors import DestinationError, ResourceError

WORK_SUFFIX = ".rpca-partial"


def read_summary(folder: Path) -> dict | None:
    """The folder's run.json, or None if the folder is not a result."""
    try:
        summary = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError):
        return None
    keys = {"format_version", "version", "command", "input"}
    return summary if isinstance(summary, dict) and keys <= summary.keys() else None


def check_destination(destination: Path, force: bool, inputs: list[Path]) -> None:
    """Refuse a destination that cannot be written without losing something."""
    if not destination.exists():
        return
    if not destination.is_dir():
        raise DestinationError(f"{destination} is a file; give -o a folder")
    if any(destination.iterdir()):
        if read_summary(destination) is None:
            raise DestinationError(
                f"{destination} is not empty and is not an rpca result, so it is never replaced; "
                "move it away, or give -o a new folder"
            )
        if not force:
            raise DestinationError(f"{destination} already exists; add --force to replace it")
    for path in inputs:
        if path.resolve().is_relative_to(destination):
            raise DestinationError(f"{destination} holds the input {path}; give -o another folder")
    if os.path.ismount(destination) or Path.cwd().is_relative_to(destination):
        raise DestinationError(
            f"{destination} is in use as a mount point or the current folder, and a result "
            f"takes its folder's place; give -o a new folder, such as {destination / 'result'}"
        )


def work_folder(destination: Path) -> Path:
    name = destination.name
    if len(os.fsencode(name)) > 200:  # A file's name may have 255 bytes.
        name = hashlib.sha256(os.fsencode(name)).hexdigest()
    return destination.with_name(f".{name}{WORK_SUFFIX}")


@contextmanager
def staged(destination: Path, force: bool) -> Iterator[Path]:
    """A folder to fill, which becomes `destination` if the block ends without an error."""
    work = work_folder(destination)
    work.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(work / "lock").acquire(timeout=2)  # A killed run may be on its way out.
    except Timeout:
        raise ResourceError(f"{destination} is being written by another run of rpca") from None
    with lock:
        try:
            _clear(work)
            (work / "new").mkdir()
            yield work / "new"
            check_destination(destination, force, [])
            if destination.exists():
                (work / "old").mkdir()
                destination.rename(work / "old" / destination.name)
            (work / "new").rename(destination)
        finally:
            _clear(work)
            shutil.rmtree(work, ignore_errors=True)


def tidy(work: Path) -> None:
    """Remove a work folder, unless a living run holds it."""
    if not work.is_dir():
        return
    try:
        with FileLock(work / "lock").acquire(blocking=False):
            _clear(work)
            shutil.rmtree(work, ignore_errors=True)
    except Timeout:
        pass


def _clear(work: Path) -> None:
    """Put back an earlier result whose replacement never arrived, and delete the rest."""
    for summary in list(work.glob("old/*/run.json")):
        if (destination := work.with_name(summary.parent.name)).exists():
            summary.unlink()  # First, so that no remnant looks whole.
        else:
            summary.parent.rename(destination)
    (work / "new" / "run.json").unlink(missing_ok=True)
    for folder in (work / "old", work / "new"):
        if folder.is_dir():
            shutil.rmtree(folder)
