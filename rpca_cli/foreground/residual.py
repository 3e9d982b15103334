"""A frame's departure from its background, split into brightness and colour."""

from functools import cache, reduce
from types import ModuleType
from typing import NamedTuple

import cv2
import numpy as np

from rpca_cli.foreground.images import binned, deviation, size_within
from rpca_cli.foreground.light import light_gain

_MOST_PIXELS = 500_000  # larger frames are judged on a smaller copy


class Residual(NamedTuple):
    """Differences are in multiples of a unit."""

    frame: np.ndarray
    background: np.ndarray
    scene: np.ndarray  # the background's brightness
    difference: np.ndarray  # of the brightness, as it is
    change: np.ndarray  # that, relit and smoothed
    colour: np.ndarray  # squared
    energy: np.ndarray  # both together
    spread: float  # of the background's brightness
    seen: np.ndarray | None  # None: everywhere
    passes: ModuleType  # `passes`, or `kernels`

    @property
    def brightness(self) -> np.ndarray:
        return self.change * self.change


def judged_size(shape: tuple[int, ...]) -> tuple[int, int]:
    return size_within(shape, _MOST_PIXELS)


def shrunk(frame: np.ndarray, low_rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = judged_size(frame.shape)
    if size != frame.shape[1::-1]:
        frame = binned(frame.astype(np.float32), size)
    return frame, binned(low_rank.astype(np.float32, copy=False), size)


@cache
def _opponents(channels: int) -> np.ndarray:
    """Orthogonal rows of equal length: the mean of the channels, then their differences."""
    axes = np.linalg.qr(np.tri(channels))[0].T
    return (axes / axes[0].sum()).astype(np.float32)


def residual_between(
    frame: np.ndarray, background: np.ndarray, unit: float, relit: bool, passes: ModuleType
) -> Residual:
    """If `relit`, the background first takes on the frame's smooth changes of light."""
    values = np.atleast_3d(
        frame if frame.dtype == np.uint8 else frame.astype(np.float32, copy=False)
    )
    seen = None
    expected = background.reshape(values.shape)
    if frame.dtype.kind == "f" and not np.isfinite(cv2.sumElems(values.reshape(1, -1))[0]):
        seen = reduce(np.logical_and, np.moveaxis(np.isfinite(values), 2, 0))
        values = np.where(seen[..., None], values, expected)
    axes = _opponents(values.shape[2]) / np.float32(unit)
    scene, raw = passes.brightnesses(values, expected, axes)
    gain = light_gain(raw, scene, passes.binned) if relit else None
    parts = passes.smooth_parts(values, expected, gain, axes)
    spread = deviation(scene, seen)
    return Residual(
        frame, background, scene, raw, parts[0], parts[1], parts[2], spread, seen, passes
    )
