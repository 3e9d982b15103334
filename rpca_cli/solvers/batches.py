"""Frames a few at a time, for the methods that stream."""

from collections.abc import Iterator
from itertools import islice

import numpy as np


def batches(frames: Iterator[np.ndarray], count: int) -> Iterator[np.ndarray]:
    while batch := list(islice(frames, count)):
        yield np.stack(batch)
