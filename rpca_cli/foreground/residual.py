"""A frame's departure from its background, split into brightness and colour."""

from functools import cache, reduce
from typing import NamedTuple

import cv2
import numpy as np

from rpca_cli.foreground.images import in_groups, like_channels, planes, resize, size_within
from rpca_cli.foreground.light import light_gain

_MOST_PIXELS = 500_000  # larger frames are judged on a smaller copy
_SMALLEST_SMOOTHED = 32  # pixels a side


class Residual(NamedTuple):
    """Differences are in multiples of a unit."""

    frame: np.ndarray
    background: np.ndarray
    scene: np.ndarray  # the background's brightness
    difference: np.ndarray  # of the brightness, as it is
    change: np.ndarray  # that, relit and smoothed
    brightness: np.ndarray  # squared
    colour: np.ndarray  # squared
    energy: np.ndarray  # both together
    shaded: np.ndarray  # where it darkens by under a half, as in a cast shadow
    spread: float  # of the background's brightness
    seen: np.ndarray | None  # None: everywhere


def judged_size(shape: tuple[int, ...]) -> tuple[int, int]:
    return size_within(shape, _MOST_PIXELS)


def shrunk(frame: np.ndarray, low_rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = judged_size(frame.shape)
    if size != frame.shape[1::-1]:
        frame = resize(frame.astype(np.float32), size)
    return frame, resize(low_rank.astype(np.float32, copy=False), size)


@cache
def _opponents(channels: int) -> np.ndarray:
    """Orthogonal rows of equal length: the mean of the channels, then their differences."""
    axes = np.linalg.qr(np.tri(channels))[0].T
    return (axes / axes[0].sum()).astype(np.float32)


def residual_between(
    frame: np.ndarray, background: np.ndarray, unit: float, relit: bool
) -> Residual:
    """If `relit`, the background first takes on the frame's smooth changes of light."""
    shape, seen = frame.shape[:2], None
    difference = np.atleast_3d(frame.astype(np.float32))
    expected = background.reshape(difference.shape)
    difference -= expected
    if frame.dtype.kind == "f" and not (finite := np.isfinite(difference)).all():
        seen = reduce(np.logical_and, np.moveaxis(finite, 2, 0))
        difference[~seen] = 0
    axes = _opponents(difference.shape[2]) / np.float32(unit)
    scene = _mixed(expected, axes[:1])
    raw = _mixed(difference, axes[:1])
    if relit and (gain := light_gain(raw, scene)) is not None:
        lit = like_channels(gain, difference.shape[2])
        difference -= np.multiply(lit, expected, out=lit)
    parts = _mixed(difference, axes)
    if min(shape) >= _SMALLEST_SMOOTHED:
        parts = in_groups(lambda some: cv2.GaussianBlur(some, (3, 3), 0), parts)
    change, *hues = planes(parts)
    colour = np.zeros(shape, np.float32)
    for hue in hues:
        cv2.accumulateSquare(hue, colour)
    shaded = (change < 0) & (change > scene * -0.5)
    squared = change * change
    spread = cv2.meanStdDev(scene, mask=None if seen is None else seen.view(np.uint8))[1].item()
    energy = cv2.scaleAdd(colour, 4, squared)
    return Residual(
        frame, background, scene, raw, change, squared, colour, energy, shaded, spread, seen
    )


def _mixed(image: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A plane for each row of weights; with one row, no channel axis."""
    if image.shape[2] in (2, 3, 4):
        return cv2.transform(image, weights)
    mixed = image * weights[0] if image.shape[2] == 1 else image @ weights.T
    return mixed[..., 0] if len(weights) == 1 else mixed
