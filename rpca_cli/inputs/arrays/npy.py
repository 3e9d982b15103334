"""NumPy's .npy files, read a frame or a band of frames at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.axes import BAND_BYTES, ArrayReader
from rpca_cli.inputs.reader import Request, decoding

_MAPPED_BYTES = 4 << 20
_TILE_BYTES = 128 << 10  # transposed at a time, to stay in the cache


class NpyReader(ArrayReader):
    def __init__(self, request: Request) -> None:
        path = request.path
        with decoding(path, "a NumPy array"), path.open("rb") as file:
            if npy_format.read_magic(file) == (1, 0):
                shape, self._fortran, self._stored = npy_format.read_array_header_1_0(file)
            else:
                shape, self._fortran, self._stored = npy_format.read_array_header_2_0(file)
            self._offset = file.tell()
            held = path.stat().st_size - self._offset
        super().__init__(request, shape, self._stored, frames_last=False)
        self._values = math.prod(self.shape)
        self._frame_bytes = self._values * self._stored.itemsize
        self._length = math.prod(shape) // self._values
        if held < (needed := self._length * self._frame_bytes):
            raise InputError(
                f"{path} is cut short: it holds {held:,} of {needed:,} bytes; copy or save it again"
            )
        # The frame axis varies fastest in a C-order matrix and in a Fortran-order stack.
        self._interleaved = self._fortran != (self.kind == "matrix")
        self._band = min(max(1, BAND_BYTES // self._frame_bytes), len(self.indices))
        if self._interleaved:
            self.buffer_bytes = self._band * self._frame_bytes + _MAPPED_BYTES

    def slices(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        with self.path.open("rb") as file:
            if not self._interleaved:
                yield from (self._read_frame(file, index) for index in indices)
                return
            for start in range(0, len(indices), self._band):
                # Copies, so that a band is freed before the next is gathered.
                yield from (
                    values.reshape(self.stored_shape, order="F").copy()
                    for values in self._read_band(file, indices[start : start + self._band])
                )

    def _read_frame(self, file: BinaryIO, index: int) -> np.ndarray:
        file.seek(self._offset + index * self._frame_bytes)
        values = np.empty(self.stored_shape, self._stored)
        if file.readinto(values) != values.nbytes:  # type: ignore[attr-defined]
            raise EOFError("it shrank while it was being read")
        return values

    def _read_band(self, file: BinaryIO, indices: Sequence[int]) -> np.ndarray:
        """Gather columns in one sweep, mapping a few rows at a time to keep few pages resident."""
        band = np.empty((len(indices), self._values), self._stored)
        is_run = isinstance(indices, range) and indices.step == 1
        columns = slice(indices[0], indices[-1] + 1) if is_run else np.asarray(indices)
        row_bytes = self._length * self._stored.itemsize
        mapped_rows = max(1, _MAPPED_BYTES // row_bytes)
        tile_rows = max(16, _TILE_BYTES // (len(indices) * self._stored.itemsize))
        for top in range(0, self._values, mapped_rows):
            target = band[:, top : top + mapped_rows]
            shape = target.shape[1], self._length
            rows = np.asarray(
                np.memmap(file, self._stored, "r", self._offset + top * row_bytes, shape)
            )
            for row in range(0, len(rows), tile_rows):
                target[:, row : row + tile_rows] = rows[row : row + tile_rows, columns].T
        return band
