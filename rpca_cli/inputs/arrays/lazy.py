"""An array that stays in its file: all that a format has to provide."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, Literal

import numpy as np

from rpca_cli.inputs.calibration import Calibration
from rpca_cli.inputs.labels import Labels

Block = tuple[slice, ...]  # a start and a stop for every axis

_RUN_BYTES = 64 << 10  # Fewer neighbouring bytes are read no faster.


@dataclass(frozen=True)
class LazyArray:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Block], np.ndarray]  # may be called from any thread
    axes: str = ""  # a letter each, where the file says; S is the samples of a colour
    # Where it does not: whether the format has frames first or last, or has no rule.
    custom: Literal["first", "last", "none"] = "none"
    chunks: tuple[int, ...] | None = None  # a block that costs no more than any part of it
    by_plane: bool = False  # whether each chunk is decoded by itself, on any thread
    held_bytes: int = 0  # in memory while it is read
    lacking_bytes: int = 0  # of a file that is cut short
    calibration: Calibration = field(default_factory=Calibration)
    sources: np.ndarray | None = None  # each plane's file, over the leading axes
    labels: Labels | None = None


def from_planes(
    outer: Sequence[int],
    plane: Sequence[int],
    dtype: np.dtype,
    load: Callable[[tuple[int, ...]], np.ndarray],
    axes: str,
    thread_safe: bool = True,
    **more: Any,
) -> LazyArray:
    """For a library that gives one plane at a time: `load` takes an index along `outer`."""
    lock = nullcontext() if thread_safe else Lock()

    def read(block: Block) -> np.ndarray:
        parts, within = block[: len(outer)], block[len(outer) :]
        sides, planes = [part.stop - part.start for part in parts], []
        for at in np.ndindex(*sides):
            index = tuple(part.start + step for part, step in zip(parts, at, strict=True))
            with lock:
                planes.append(load(index).reshape(plane)[within])
        values = np.stack(planes) if planes[1:] else planes[0]
        return values.reshape(*sides, *planes[0].shape)

    chunks = (*[1] * len(outer), *plane)
    return LazyArray((*outer, *plane), dtype, read, axes, chunks=chunks, by_plane=True, **more)


def one_at_a_time(read: Callable[[Block], Any]) -> Callable[[Block], np.ndarray]:
    """For a library that reads through one file position."""
    lock = Lock()

    def locked(block: Block) -> np.ndarray:
        with lock:
            return np.asarray(read(block))

    return locked


def runs(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """What stands in for the chunks of an array that is stored in C order."""
    strides = (math.prod(shape[axis + 1 :]) * itemsize or 1 for axis in range(len(shape)))
    return tuple(
        max(1, min(side, _RUN_BYTES // stride)) for side, stride in zip(shape, strides, strict=True)
    )


def reversed_axes(read: Callable[[Block], np.ndarray]) -> Callable[[Block], np.ndarray]:
    """For an array in Fortran order, whose transpose `read` reads."""
    return lambda block: read(block[::-1]).T


def corner(shape: Sequence[int]) -> Block:
    """The first value, which shows the type that a library delivers."""
    return tuple(slice(0, min(1, side)) for side in shape)
