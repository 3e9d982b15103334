"""What a user put inside a result, and how it moves to the result that replaces that one."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from rpca_cli.errors import RpcaError
from rpca_cli.outputs.durable import sync
from rpca_cli.outputs.plan import STACK_PARTS
from rpca_cli.outputs.stored import StoredResult
from rpca_cli.outputs.summary import read_summary

# What the releases wrote, besides their stacks, whose run.json has no `files`.
_UNLISTED = re.compile(
    r"run\.json|config\.yaml|(frames|convergence|events|objects)\.csv|(lcurve|compare)\.(csv|png)"
    r"|model\.npz|report\.html|peak\.jpg|preview\.mp4|background(-\d+)?\.png"
    r"|basis|basis/\d{3}\.png|clips|clips/event-\d+\.(mp4|mkv|mov|avi)"
)


def carry_over(old: Path, new: Path) -> None:
    """Move all that rpca did not write. If this is cut short, a second call finishes it."""
    targets = []
    for path in list(_foreign(old, old, _written(old))):
        target = new
        for name in path.relative_to(old).parent.parts:
            target = target / name if (target / name).is_dir() else _unused(target / name)
            target.mkdir(exist_ok=True)
        targets.append(path.rename(_unused(target / path.name)))
    for folder in {target.parent for target in targets} | ({new} if targets else set()):
        sync(folder)


def _written(result: Path) -> set[str]:
    """The paths in a result that are known to be rpca's."""
    listed = (read_summary(result) or {}).get("files")
    if isinstance(listed, list):
        names = set(map(str, listed))
    else:
        found = (*result.glob("*"), *result.glob("basis/*"), *result.glob("clips/*"))
        names = set(filter(_UNLISTED.fullmatch, (p.relative_to(result).as_posix() for p in found)))
    for part in STACK_PARTS:
        with suppress(RpcaError):  # It was not written, or what it holds can no longer be told.
            stored = StoredResult(result)
            names.update(p.relative_to(stored.folder).as_posix() for p in stored.files_of(part))
    return names


def _foreign(folder: Path, result: Path, written: set[str]) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.is_symlink() or path.relative_to(result).as_posix() not in written:
            yield path
        elif path.is_dir():
            yield from _foreign(path, result, written)


def _unused(path: Path) -> Path:
    """`mask.tif`, or if that is taken `mask.kept.tif`, `mask.kept2.tif` and so on."""
    others = (path.with_stem(f"{path.stem}.kept{k if k > 1 else ''}") for k in count(1))
    return next(one for one in others if not os.path.lexists(one)) if path.exists() else path
