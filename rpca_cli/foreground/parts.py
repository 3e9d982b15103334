"""The connected parts of a picture of marks. Only the labelling looks at unmarked pixels twice."""

from functools import cached_property

import cv2
import numpy as np


class Parts:
    """They are numbered from 1 in `labels`. Each table has a row a part, from the first."""

    def __init__(self, marks: np.ndarray) -> None:
        marks = np.ascontiguousarray(marks).view(np.uint8)
        few = np.count_nonzero(marks) < 1 << 16
        count, self.labels = cv2.connectedComponents(marks, ltype=cv2.CV_16U if few else cv2.CV_32S)
        self.count = count - 1
        starts, lengths = _runs(marks)
        owners = self.labels.ravel()[starts]
        order = np.argsort(owners, kind="stable")
        self._starts, self._lengths = starts[order], lengths[order]
        self._firsts = np.searchsorted(owners[order], np.arange(1, count))
        self._rows, self._lefts = np.divmod(self._starts, marks.shape[1])

    @cached_property
    def areas(self) -> np.ndarray:
        return np.add.reduceat(self._lengths, self._firsts)

    @property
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
        return operation.reduceat(values, np.cumsum(self.areas) - self.areas)


def _runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index and the length of each run of marks along a row."""
    height, width = marks.shape
    padded = np.zeros(1 + height * (width + 1), np.uint8)
    padded[1:].reshape(height, -1)[:, :width] = marks
    starts, stops = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    return starts - starts // (width + 1), stops - starts
