"""The mask stage's passes over whole frames, in their plain form. `kernels` has each compiled."""

import cv2
import numpy as np

from rpca_cli.foreground.images import binned, disc, in_groups, like_channels, planes, square

__all__ = ["binned", "brightnesses", "closed", "labelled_runs", "majority", "smooth_parts", "weigh"]

SMALLEST_SMOOTHED = 32  # pixels a side
SPAN = 64  # pixels of a row that may be passed over together


def brightnesses(frame: np.ndarray, background: np.ndarray, axes: np.ndarray) -> tuple:
    """Of the background, and of the frame less it. Both have a channel axis."""
    return _mixed(background, axes[:1]), _mixed(frame - background, axes[:1])


def smooth_parts(
    frame: np.ndarray, background: np.ndarray, gain: np.ndarray | None, axes: np.ndarray
) -> tuple:
    """The smoothed difference from the background under that gain of light.

    That is its brightness, its squared colour, and the energy of both.
    """
    difference = frame - background
    if gain is not None:
        lit = like_channels(gain, frame.shape[2])
        difference -= np.multiply(lit, background, out=lit)
    parts = _mixed(difference, axes)
    if min(frame.shape[:2]) >= SMALLEST_SMOOTHED:
        parts = in_groups(lambda some: cv2.GaussianBlur(some, (3, 3), 0), parts)
    change, *hues = planes(parts)
    colour = np.zeros_like(change)
    for hue in hues:
        cv2.accumulateSquare(hue, colour)
    return change, colour, cv2.scaleAdd(colour, 4, change * change)


def _mixed(image: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A plane for each row of weights; with one row, no channel axis."""
    if image.shape[2] in (2, 3, 4):
        return cv2.transform(image, weights)
    mixed = image * weights[0] if image.shape[2] == 1 else image @ weights.T
    return mixed[..., 0] if len(weights) == 1 else mixed


def weigh(
    pictures: tuple[np.ndarray, ...], numbers: tuple[float, ...], reach: int
) -> tuple[np.ndarray, ...]:
    """Which pixels are likely foreground, which are sure, and each one's significance as a spot.

    A variance counts `deviations` times, on top of a floor: the usual one, that for a darkening by
    under a half, and that of colour. Energy under `halo` times the largest within `reach` is blur.
    The last picture, the `heaviest` weights, lets a significance under the last number come as 0.
    """
    change, colour, scene, energy, noise, colour_noise, weights, colour_weights, _ = pictures
    singles = np.array(numbers, np.float32)
    deviations, usual, in_shade, of_colour, bar, sure_bar, halo, worth, _ = singles
    squared = change * change
    shaded = (change < 0) & (change > scene * -0.5)
    score = squared / (deviations * noise + usual + shaded * (in_shade - usual))
    score += colour / (deviations * colour_noise + of_colour)
    own = energy > halo * cv2.dilate(energy, square(reach))
    significance = squared * weights + colour * colour_weights
    significance *= own * worth
    return (score > bar) & own, score > sure_bar, significance


def heaviest(weights: np.ndarray) -> np.ndarray:
    """For each span of a row, the most significance that a unit of energy can have."""
    firsts = np.arange(0, weights.shape[2], SPAN)
    return np.maximum.reduceat(np.maximum(weights[0], weights[1] / 4), firsts, axis=1)


def closed(marks: np.ndarray, radius: int) -> np.ndarray:
    """A picture of 0 and 1, with the gaps filled that a disc does not fit."""
    return cv2.morphologyEx(marks, cv2.MORPH_CLOSE, disc(radius))


def majority(marks: np.ndarray, radius: int) -> np.ndarray:
    """The median filter of a picture of 0 and 1, by counting, which is faster."""
    side = 2 * radius + 1
    counts = cv2.boxFilter(
        marks, cv2.CV_16U, (side, side), normalize=False, borderType=cv2.BORDER_REPLICATE
    )
    return (counts > side**2 // 2).view(np.uint8)


def labelled_runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `runs`, and for each the number of the first that it is connected with."""
    starts, lengths = runs(marks)
    labels = cv2.connectedComponents(marks)[1].take(starts)
    _, firsts, parts = np.unique(labels, return_index=True, return_inverse=True)
    return starts, lengths, firsts[parts]


def runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index and the length of each run of marks along a row."""
    height, width = marks.shape
    padded = np.zeros(1 + height * (width + 1), np.uint8)
    padded[1:].reshape(height, -1)[:, :width] = marks
    starts, stops = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    return starts - starts // (width + 1), stops - starts
