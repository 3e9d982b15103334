"""Sort the names of files as a person would, by the numbers in them."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from rpca_cli.inputs.kinds import format_of_name, kind_of_name

Name = TypeVar("Name", str, Path)

_DOTTED = re.compile(r"\d*(?:\.\d+)+")
_SIGNED = re.compile(r"[-+]?\d+(?:\.\d+)?")
_WRAP_SLACK = 10  # A counter that wraps may lack this many numbers at either end of its range.


def in_natural_order(names: Sequence[Name]) -> list[Name]:
    """Return the names with f2 before f10, t0.25 before t0.5, and shot.png before shot_1.png."""
    from natsort import natsorted, ns

    parts = {name: _parts(Path(name)) for name in names}
    decimals = ns.FLOAT | ns.NOEXP if _has_decimals(one[-1] for one in parts.values()) else ns.INT
    return natsorted(sorted(names), parts.__getitem__, alg=ns.IGNORECASE | decimals)


def doubt_of_order(names: Sequence[str]) -> str | None:
    """Return why numbered names argue against the order that they are in, or None."""
    if len({_SIGNED.sub("0", name) for name in names}) != 1:
        return None
    if list(names) != (natural := in_natural_order(names)):
        if list(names) != sorted(names):  # The user chose this order.
            return None
        early, late = next(pair for pair in zip(names, natural, strict=True) if len(set(pair)) > 1)
        return f"{early} comes before {late}; put the pattern in quotes to have them counted"
    fields = zip(*map(_SIGNED.findall, names), strict=True)
    numbers = next((field for field in fields if len(set(field)) > 1), ())
    # A dash that only some of the numbers have is a minus sign, and not punctuation.
    has_signs = len({number.startswith("-") for number in numbers}) > 1
    if has_signs and list(numbers) != sorted(numbers, key=float):
        return "some of their numbers are negative; list the files in order, or renumber them"
    if _wraps([number.lstrip("-+") for number in numbers]):
        return "their counter seems to have started again; list the files in order, or rename them"
    return None


def _wraps(numbers: list[str]) -> bool:
    """Return whether a counter holds both ends of its range, such as 0001 and 9999, and a gap."""
    if len(set(map(len, numbers))) != 1 or len(numbers[0]) < 3 or "." in "".join(numbers):
        return False
    counts, end = list(map(int, numbers)), 10 ** len(numbers[0])
    has_ends = counts[0] < _WRAP_SLACK and counts[-1] >= end - _WRAP_SLACK
    gaps = sorted(later - earlier for earlier, later in pairwise(counts))
    return has_ends and len(gaps) > 1 and gaps[-1] > _WRAP_SLACK * gaps[-2]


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
