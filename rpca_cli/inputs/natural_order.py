"""Sort the names of files as a person would, by the numbers in them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from rpca_cli.inputs.kinds import format_of_name, kind_of_name

Name = TypeVar("Name", str, Path)

_DOTTED = re.compile(r"\d*(?:\.\d+)+")


def in_natural_order(names: Sequence[Name]) -> list[Name]:
    """Return the names with f2 before f10, t0.25 before t0.5, and shot.png before shot_1.png."""
    from natsort import natsorted, ns

    parts = {name: _parts(Path(name)) for name in names}
    decimals = ns.FLOAT | ns.NOEXP if _has_decimals(one[-1] for one in parts.values()) else ns.INT
    return natsorted(sorted(names), parts.__getitem__, alg=ns.IGNORECASE | decimals)


def _parts(path: Path) -> tuple[str, ...]:
    """Return a path's folders and its name, without a suffix that only says the format."""
    has_suffix = kind_of_name(path.name) or format_of_name(path.name)
    return *path.parts[:-1], path.stem if has_suffix else path.name


def _has_decimals(names: Iterable[str]) -> bool:
    """Return whether the dots in the names are decimal points, and do not set off a counter.

    A counter passes through 10, or follows one fixed number, as in cam1.7 and cam1.14.
    """
    numbers = [one.split(".") for name in names for one in _DOTTED.findall(name)]
    if any(not whole or more or re.fullmatch(r"\d+0", part) for whole, part, *more in numbers):
        return False
    wholes = {whole for whole, _ in numbers}
    return len(wholes) > 1 or wholes == {"0"}
