"""The connected parts of a picture of marks, as runs along its rows."""

from functools import cached_property
from types import ModuleType

import numpy as np


class Parts:
    """They are numbered from 0, in the order of their first pixels. A table has a row for each."""

    def __init__(self, marks: np.ndarray, passes: ModuleType) -> None:
        starts, lengths, owners = passes.labelled_runs(np.ascontiguousarray(marks).view(np.uint8))
        order, self._width = np.argsort(owners, kind="stable"), marks.shape[1]
        self._starts, self._lengths = starts[order], lengths[order]
        self._firsts = np.flatnonzero(owners[order] == order)
        self._rows, self._lefts = np.divmod(self._starts, self._width)
        self.areas = np.add.reduceat(self._lengths, self._firsts)
        self._ends = np.cumsum(self.areas)

    @cached_property
    def boxes(self) -> np.ndarray:
        """Left, top, right and bottom; the last two exclusive."""
        lows = np.minimum.reduceat([self._lefts, self._rows], self._firsts, axis=1)
        highs = np.maximum.reduceat([self._lefts + self._lengths, self._rows + 1], self._firsts, 1)
        return np.vstack([lows, highs]).T

    @property
    def centres(self) -> np.ndarray:
        middles = np.array([self._lefts + (self._lengths - 1) / 2, self._rows])
        return (np.add.reduceat(middles * self._lengths, self._firsts, axis=1) / self.areas).T

    @cached_property
    def pixels(self) -> np.ndarray:
        """The flat indices of the marks, part after part."""
        before = np.cumsum(self._lengths) - self._lengths
        return np.repeat(self._starts - before, self._lengths) + np.arange(self._lengths.sum())

    def reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Over each part, of values that are in the order of `pixels`."""
        return operation.reduceat(values, self._ends - self.areas)

    def picture(self, part: int, box: tuple[slice, slice]) -> np.ndarray:
        """One part alone, in a box that holds it."""
        (rows, columns), end = box, self._ends[part]
        strip = np.zeros((rows.stop - rows.start, self._width), bool)
        strip.put(self.pixels[end - self.areas[part] : end] - rows.start * self._width, True)
        return np.ascontiguousarray(strip[:, columns])
