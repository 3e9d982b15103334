"""A `LazyArray` reads blocks of its file on demand, and is all that a format has to provide."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any, Literal

import numpy as np

from rpca_cli.inputs.calibration import Calibration
from rpca_cli.inputs.labels import Labels

Block = tuple[slice, ...]  # one slice, with a start and a stop, for every axis

_RUN_BYTES = 64 << 10  # A contiguous read of fewer bytes than this is no faster.


@dataclass(frozen=True)
class LazyArray:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Block], np.ndarray]  # returns a block; any thread may call it
    axes: str = ""  # a letter for each axis, if the file names any; "?" is an unnamed one
    # This is where the format conventionally puts the frames, if the file names no axes.
    frame_axis: Literal["first", "last", "none"] = "none"
    chunks: tuple[int, ...] | None = None  # the shape of the smallest unit of reading
    by_plane: bool = False  # whether each chunk is one picture, which any thread can decode
    held_bytes: int = 0  # the memory that the format needs while it is read
    missing_bytes: int = 0  # the number of bytes by which the file is cut short
    # Some formats let a recorder reserve frames, which read as 0 until it writes them. For those,
    # this is the largest share of the array that can have been written.
    written: float | None = None
    calibration: Calibration = field(default_factory=Calibration)
    times: np.ndarray | None = None  # the seconds of each index along T, from any origin
    sources: np.ndarray | None = None  # each plane's file name, indexed by the leading axes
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
    """Return an array shaped (*outer, *plane). `load` gives the plane at an index along `outer`."""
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


def with_lock(read: Callable[[Block], Any]) -> Callable[[Block], np.ndarray]:
    """Wrap `read` in a lock, for a library that reads through one shared file position."""
    lock = Lock()

    def locked(block: Block) -> np.ndarray:
        with lock:
            return np.asarray(read(block))

    return locked


def c_chunks(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Return the shape of about 64 kB of adjacent values, as chunks for an unchunked array."""
    strides = (math.prod(shape[axis + 1 :]) * itemsize or 1 for axis in range(len(shape)))
    return tuple(
        max(1, min(side, _RUN_BYTES // stride)) for side, stride in zip(shape, strides, strict=True)
    )


def reversed_axes(read: Callable[[Block], np.ndarray]) -> Callable[[Block], np.ndarray]:
    """Turn a reader of a C-order array into a reader of its Fortran-order transpose."""
    return lambda block: read(block[::-1]).T


def as_column(array: LazyArray) -> LazyArray:
    """Return a series of one dimension as a table of one column."""
    return replace(
        array,
        shape=(*array.shape, 1),
        read=lambda block: array.read(block[:1])[:, None],
        chunks=array.chunks and (*array.chunks, 1),
        axes="",
    )


def first_value(shape: Sequence[int]) -> Block:
    """Return the block of the first value, which is read to learn the type that a library gives."""
    return tuple(slice(0, min(1, side)) for side in shape)
