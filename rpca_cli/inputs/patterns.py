"""The files that a quoted pattern such as `frames/*.png` or `f%03d.png` stands for."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from rpca_cli.errors import InputError

_COUNTER = re.compile(r"%(0\d{1,2})?d")


def is_pattern(path: Path) -> bool:
    """A file that exists is itself, whatever its name."""
    marked = any(mark in str(path) for mark in "*?[") or _COUNTER.search(path.name)
    return bool(marked) and not os.path.lexists(path)


def expand(paths: Sequence[Path]) -> list[Path]:
    """In the order given, and each pattern's matches in natural order."""
    return [file for path in paths for file in (_matches(path) if is_pattern(path) else [path])]


def _matches(pattern: Path) -> list[Path]:
    from natsort import natsorted, ns

    if counter := _COUNTER.search(pattern.name):
        before, after = pattern.name[: counter.start()], pattern.name[counter.end() :]
        numbered = re.compile(rf"{re.escape(before)}([0-9]+){re.escape(after)}")
        found = [
            file
            for file in pattern.parent.glob("*")
            if (name := numbered.fullmatch(file.name)) and counter[0] % int(name[1]) == name[1]
        ]
    else:
        # A folder that exists is itself too, though it be called "camera [1]".
        root = next(folder for folder in pattern.parents if folder.is_dir())
        names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
        found = [root / name for name in names]
    if not found:
        raise InputError(f"{pattern} does not exist, and matches no file; check the name")
    return natsorted(found, alg=ns.PATH | ns.IGNORECASE)
