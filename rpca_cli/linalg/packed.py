"""A long factor in half the memory."""

from typing import Any

import numpy as np

from rpca_cli.linalg.workspace import Workspace

_LARGEST = 32767


class PackedRows:
    """Float32 rows of which all but the first are held in 16 bits. Index it as `[rows, columns]`.

    `sizes` says how much each row weighs in the product that it is a factor of. A column is rounded
    to 1/65,000 of its heaviest entry below the first row, which holds a video's level.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, sizes: np.ndarray, length: int, space: Workspace) -> None:
        self.shape = len(sizes), length
        self._sizes = np.append(1, sizes[1:])[:, None].astype(np.float32)
        self._first, self._steps = np.zeros((2, length), np.float32)
        self._rest = space.zeros((len(sizes) - 1, length), np.int16)

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, index: tuple[slice, Any], values: np.ndarray) -> None:
        """Whole columns only."""
        columns, rest = index[1], values[1:] * self._sizes[1:]
        steps = np.abs(rest).max(axis=0, initial=1e-30) / _LARGEST
        rest /= steps
        self._first[columns], self._steps[columns] = values[0], steps
        self._rest[:, columns] = np.rint(rest, out=rest)

    def __getitem__(self, index: tuple[slice, Any]) -> np.ndarray:
        """The first so many rows, in any columns."""
        values = self._weighted(len(range(len(self))[index[0]]), index[1])
        return np.divide(values, self._sizes[: len(values)], out=values)

    def product(self, coordinates: np.ndarray, columns: slice, out: np.ndarray) -> None:
        """`coordinates @ self[:, columns]`, with one pass less."""
        np.matmul(coordinates / self._sizes.T, self._weighted(len(self), columns), out=out)

    def _weighted(self, count: int, columns: Any) -> np.ndarray:
        first = self._first[columns]
        values = np.empty((count, len(first)), np.float32)
        values[0], values[1:] = first, self._rest[: count - 1, columns]
        values[1:] *= self._steps[columns]
        return values
