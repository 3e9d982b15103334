"""How much each place varies by itself, from the residuals of a sample of frames."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from rpca_cli.foreground.images import disc, resize, size_within
from rpca_cli.foreground.residual import Residual

PRECISION = 1e-5  # of the largest value: less is a solver's rounding
_BAND = 32  # rows, of all frames, in hand at a time
_LEAP = 16  # a frame with this many times a place's variance holds an object there
_LOUDEST = 0.1  # of the scene's standard deviation: the most that a usual place's noise grows to
_TAIL = 10.0  # the most that any place's variance grows to, over that
# What a spot is measured against:
_STEP_SHARE = 0.4  # of the step between the data's values
_SCENE_SHARE = 0.01  # of the scene's standard deviation
_JITTER = 0.2  # pixels by which an edge may tremble
_CELLS = 2000  # of the map of surrounding noise
_RESTLESS = 8.0  # times the variance of the calmest places
_OWN = 16  # a place's own variance counts for this many times less


def _pooled(image: np.ndarray) -> np.ndarray:
    return np.maximum(cv2.blur(image, (5, 5)), 0)


def least_variance(residual: Residual, step: float, scene: float) -> np.ndarray:
    """What is not noise but no object either: rounding, and edges that tremble."""
    edges = cv2.morphologyEx(residual.scene, cv2.MORPH_GRADIENT, disc(1))
    flat = (_STEP_SHARE * step) ** 2 + (_SCENE_SHARE * scene) ** 2 + PRECISION**2
    return np.square(_JITTER / 2 * edges) + np.float32(flat)


def quiet_noise(
    residuals: list[Residual],
    least: np.ndarray,
    scene: float,
    local: bool,
    shows: Sequence[np.ndarray] | None,
    each: Callable,
) -> np.ndarray:
    """Variances of brightness and colour `(2, height, width)` from each pixel's quietest frames."""
    levels = np.empty((len(residuals), 2, *least.shape), np.float32)
    hiding = np.zeros_like(levels[:, :1], bool)

    def measure(k: int) -> None:
        level, residual = levels[k], residuals[k]
        level[0], level[1] = _pooled(residual.brightness), _pooled(residual.colour)
        if residual.seen is not None:
            share = _pooled(residual.seen.astype(np.float32))
            level[:] = np.where(share > 0.01, level / np.maximum(share, 0.01), np.inf)
        if shows is not None:
            hiding[k] = resize(shows[k] * np.uint8(255), least.shape[::-1]) < 128

    def fifth(rows: slice) -> np.ndarray:
        ranked = np.sort(np.where(hiding[:, :, rows], np.inf, levels[:, :, rows]), axis=0)
        usable = np.isfinite(ranked[:, 0]).sum(axis=0)
        return np.take_along_axis(ranked, (usable // 5)[None, None], axis=0)[0]

    def near_total(rows: slice) -> np.ndarray:
        """The sums of the levels that lead on from `loud`, and their count."""
        some = levels[:, :, rows]
        near = (some <= _LEAP * (loud[:, rows] + least[rows])).all(axis=1, keepdims=True)
        return np.vstack([np.sum(some, axis=0, where=near), near.sum(axis=0, dtype=np.float32)])

    list(each(measure, range(len(levels))))
    bands = [slice(top, top + _BAND) for top in range(0, len(least), _BAND)]
    noise = np.hstack(list(each(fifth, bands)))
    for quiet in noise:
        known = np.isfinite(quiet)
        quiet[~known | (not local)] = np.median(quiet[known]) if known.any() else 0
        quiet[:] = 1.6 * _pooled(quiet)  # the quietest fifth is about that far under the mean
    if not local:
        return noise
    # A codec repeats itself until the next key frame, so the quietest frames may show no noise.
    # The louder ones lead on from them, whereas an object is a leap.
    loud = noise
    for _ in range(3):
        totals = np.hstack(list(each(near_total, bands)))
        loud = np.stack([_pooled(part) for part in loud + totals[:2]]) / _pooled(1 + totals[2])
    usual = np.minimum(
        np.median(loud[:, ::3, ::3], axis=(1, 2), keepdims=True), (_LOUDEST * scene) ** 2
    )
    return np.maximum(noise, np.minimum(loud, _TAIL * usual))


def noise_outside(
    masks: list[np.ndarray], residuals: list[Residual], guess: np.ndarray
) -> np.ndarray:
    """The variances away from the masks. The guess counts as one frame."""
    total, count = guess.copy(), np.ones_like(guess[0])
    for mask, residual in zip(masks, residuals, strict=True):
        clear = cv2.dilate(mask, disc(2)) == 0
        if residual.seen is not None:
            clear &= residual.seen
        total[0] += residual.brightness * clear
        total[1] += residual.colour * clear
        count += clear
    return np.stack([_pooled(part) for part in total]) / _pooled(count)


def spot_variances(noise: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The variances that spots are measured against.

    Slow objects leave a narrow trail in the noise, and would hide in it. Water and leaves are
    wide. So a place is taken to be about as restless as its surroundings.
    """
    size = size_within(least.shape, _CELLS)
    cells = [cv2.dilate(cv2.medianBlur(resize(part, size), 5), disc(1)) for part in noise]
    around = np.stack([resize(part, least.shape[::-1]) for part in cells])
    # Waves and leaves, unlike a sensor's noise, have far tails and last from frame to frame.
    calm = np.quantile(cells[0], 0.1) + np.median(least[::4, ::4])
    around *= np.clip(around[0] / (_RESTLESS * calm), 1, 3)
    return np.maximum(noise / _OWN, around) + least
