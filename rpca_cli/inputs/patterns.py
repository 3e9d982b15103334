"""Expand a quoted pattern, such as `frames/*.png` or `f%03d.png`, into the files that match."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from rpca_cli.errors import InputError
from rpca_cli.inputs.natural_order import in_natural_order

_COUNTER = re.compile(r"%(0\d{1,2})?d")


def is_pattern(path: Path) -> bool:
    """Return whether a path is a pattern. A file that exists never is, whatever its name."""
    marked = any(mark in str(path) for mark in "*?[") or _COUNTER.search(path.name)
    return bool(marked) and not os.path.lexists(path)


def expand(paths: Sequence[Path]) -> list[Path]:
    """Return the paths in their order, with each pattern replaced by its naturally sorted files."""
    return [file for path in paths for file in (_matches(path) if is_pattern(path) else [path])]


def _matches(pattern: Path) -> list[Path]:
    if counter := _COUNTER.search(pattern.name):
        before, after = pattern.name[: counter.start()], pattern.name[counter.end() :]
        numbered = re.compile(rf"{re.escape(before)}([0-9]+){re.escape(after)}")
        found = [
            file
            for file in pattern.parent.glob("*")
            if (name := numbered.fullmatch(file.name)) and counter[0] % int(name[1]) == name[1]
        ]
    else:
        # A folder that exists is taken literally, even if it is called "camera [1]".
        root = next(folder for folder in pattern.parents if folder.is_dir())
        names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
        found = [root / name for name in names]
    if not found:
        raise InputError(f"{pattern} does not exist, and matches no file; check the name")
    return in_natural_order(found)
