"""Read NumPy's .npy files."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from rpca_cli.inputs.arrays import flat
from rpca_cli.inputs.arrays.lazy import LazyArray, c_chunks, reversed_axes
from rpca_cli.inputs.reader import Request, usable_dtype


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    start: int  # the byte offset of the first value


def read_header(file: IO[bytes]) -> NpyHeader:
    if npy_format.read_magic(file) == (1, 0):
        return NpyHeader(*npy_format.read_array_header_1_0(file), file.tell())
    return NpyHeader(*npy_format.read_array_header_2_0(file), file.tell())


def npy_array(path: Path, header: NpyHeader, size: int, fetch: flat.Fetch) -> LazyArray:
    """Return the array of a .npy file or archive member that is `size` bytes long, with header."""
    shape, fortran, dtype, start = header
    usable_dtype(path, dtype)
    held, needed = size - start, math.prod(shape) * dtype.itemsize
    stored = shape[::-1] if fortran else shape
    read, chunks = partial(flat.read_block, fetch, stored, dtype), c_chunks(stored, dtype.itemsize)
    return LazyArray(
        shape,
        dtype,
        reversed_axes(read) if fortran else read,
        frame_axis="first",
        chunks=chunks[::-1] if fortran else chunks,
        held_bytes=min(needed, flat.PIECE_BYTES),
        missing_bytes=max(0, needed - held),
    )


def open_array(request: Request) -> LazyArray:
    path = request.path
    with path.open("rb") as file:
        header = read_header(file)
    array = npy_array(path, header, path.stat().st_size, flat.from_file(path, header.start))
    return replace(array, written=1.0)  # Recorders reserve frames with `open_memmap`.
