"""A long factor in about a quarter of the memory."""

from typing import Any

import numpy as np

from rpca_cli.linalg.compiled import compiled
from rpca_cli.linalg.strips import gather, product, strip
from rpca_cli.linalg.workspace import Workspace

SIGNATURE = "void(f4[:,::1], f4[:,::1], i1[:,::1], f4[:,::1], i8, i8, f4[:,::1])"
_LARGEST = 127
_ROUNDING = 0.007  # of a packed row's norm, if a column's largest entry is three times the usual
_WIDTH = 256


def multiply_strips(
    coordinates: np.ndarray,
    strong: np.ndarray,
    weak: np.ndarray,
    steps: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """The columns from `start` to `stop` of `out = coordinates @ [strong; weak * steps]`."""
    Xs, Ss = strip((len(strong) + len(weak), _WIDTH)), strip((1, _WIDTH))
    Ls = strip((len(out), _WIDTH))
    for first in range(start, stop, _WIDTH):
        gather(strong, first, Xs)
        gather(steps, first, Ss)
        count, step = min(_WIDTH, stop - first), Ss[0]
        for k in range(len(weak)):
            whole, x = weak[k, first:], Xs[len(strong) + k]
            for j in range(count):
                x[j] = whole[j] * step[j]
        product(coordinates, Xs, Ls)
        for i in range(len(out)):
            target, source = out[i, first:], Ls[i]
            for j in range(count):
                target[j] = source[j]


class PackedRows:
    """Float32 rows of norm 1, the weak ones held in 8 bits. Index it as `[rows, columns]`.

    `sizes` says how much each row weighs in the product that it is a factor of, in falling order.
    As many are packed as change that product by a norm of about `error`.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, sizes: np.ndarray, length: int, error: float, space: Workspace) -> None:
        self.shape = len(sizes), length
        weak = int(np.sum(_ROUNDING * np.sqrt(np.cumsum(sizes[::-1] ** 2)) <= error))
        self._strong = space.zeros((len(sizes) - weak, length), np.float32)
        self._weak = space.zeros((weak, length), np.int8)
        self._steps = np.zeros((1, length), np.float32)

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, index: tuple[slice, Any], values: np.ndarray) -> None:
        """Whole columns only."""
        columns, (strong, weak) = index[1], np.split(values, [len(self._strong)])
        steps = np.abs(weak).max(axis=0, initial=1e-30) / _LARGEST
        self._strong[:, columns], self._steps[:, columns] = strong, steps
        self._weak[:, columns] = np.rint(weak * (1 / steps))

    def __getitem__(self, index: tuple[slice, Any]) -> np.ndarray:
        """The first so many rows, in any columns."""
        count, columns = len(range(len(self))[index[0]]), index[1]
        weak = self._weak[: max(count - len(self._strong), 0), columns] * self._steps[:, columns]
        return np.vstack([self._strong[:count, columns], weak])

    def product(self, coordinates: np.ndarray, columns: slice, out: np.ndarray) -> None:
        """Those columns of `out = coordinates @ self`."""
        parts = np.ascontiguousarray(coordinates), self._strong, self._weak, self._steps
        compiled(multiply_strips, SIGNATURE)(*parts, columns.start, columns.stop, out)
