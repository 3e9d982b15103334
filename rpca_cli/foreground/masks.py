"""The mask stage that every method shares."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np


def _distance(frame: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
    residual = np.nan_to_num(np.abs(np.subtract(frame, low_rank, dtype=np.float32)))
    return residual if residual.ndim == 2 else np.maximum.reduce(list(np.moveaxis(residual, 2, 0)))


@dataclass(frozen=True)
class Masker:
    """Marks where a frame departs from its low-rank part."""

    threshold: float

    @classmethod
    def fit(cls, data: np.ndarray, low_rank: np.ndarray, sensitivity: float = 1.0) -> Self:
        """Learn the threshold from a sample of frames, `(k, height, width[, channels])`."""
        noise = np.median([_distance(*pair) for pair in zip(data, low_rank, strict=True)])
        return cls(float(max(4 * noise, 0.4 * np.std(low_rank))) / sensitivity)

    def __call__(self, frame: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        marked = _distance(frame, low_rank) > self.threshold
        return cv2.medianBlur(marked.view(np.uint8), 5).view(bool)
