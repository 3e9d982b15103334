"""The mask stage that every method shares.

A residual is split into brightness and colour, and each is measured against a tolerance

    tolerance² = (3 · this pixel's noise)² + (a share of the clip's contrast)²

so water and leaves tolerate more than a wall, and no constant has a unit. A pixel is likely
foreground above one tolerance and sure above two; `regions` turns those into objects.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple, Self

import cv2
import numpy as np

from rpca_cli.foreground.images import brightness, disc, peak, resize, size_within
from rpca_cli.foreground.regions import objects

_MOST_PIXELS = 500_000  # larger frames are judged on a smaller copy
_DEVIATIONS = 3.0
_BRIGHTNESS_SHARE = 0.2
_COLOUR_SHARE = 0.15
_SHADOW_SHARE = 0.4  # for a darkening by under a half, which may be a cast shadow
_SURE = 2.0
_SUSPECT = 1.5  # enough to be kept out of the noise, where a missed object would hide itself
_HALO = 0.4  # of the largest residual nearby: less is that residual's blur
_PRECISION = 1e-5  # of the largest value: less is a solver's rounding
_SMALLEST_SMOOTHED = 32  # pixels a side
_FEW_FRAMES = 8  # too few to tell a restless pixel from one that an object covers


class _Residual(NamedTuple):
    """A frame's departure from its background. Squares are in multiples of the unit's."""

    frame: np.ndarray
    background: np.ndarray
    brightness: np.ndarray  # squared
    colour: np.ndarray  # squared
    shaded: np.ndarray
    seen: np.ndarray | None  # None: everywhere


@dataclass(frozen=True)
class Masker:
    """Marks the objects by which a frame departs from its low-rank part."""

    unit: float
    # One over the squared tolerance of each pixel.
    brightness: np.ndarray
    shadow: np.ndarray
    colour: np.ndarray

    @classmethod
    def fit(
        cls,
        data: Iterable[np.ndarray],
        low_rank: Iterable[np.ndarray],
        sensitivity: float = 1.0,
        clean: bool = True,
    ) -> Self:
        """Learn noise and contrast from a sample of frames, each `(height, width[, channels])`.

        `clean` says that the backgrounds hold no objects and fit the frames. Only then is a pixel
        that is never quiet taken for water or leaves, and not for something that lingers.
        """
        pairs = [_shrunk(*pair) for pair in zip(data, low_rank, strict=True)]
        unit = max(peak(image) for pair in pairs for image in pair) or 1.0
        residuals = [_residual(*pair, unit) for pair in pairs]
        scene = float(np.median([_spread(residual, unit) for residual in residuals]))
        noise, contrast = _quiet_noise(residuals, clean and len(pairs) >= _FEW_FRAMES), scene
        for _ in range(2):
            masker = cls._tolerating(unit, noise, contrast, 1.0)
            masks = [masker._mark(residual, _SUSPECT) for residual in residuals]
            noise = _noise_outside(masks, residuals, noise)
            contrast = _contrast(masks, residuals, scene)
        return cls._tolerating(unit, noise, contrast, sensitivity)

    @classmethod
    def _tolerating(
        cls, unit: float, noise: np.ndarray, contrast: float, sensitivity: float
    ) -> Self:
        def weight(variance: np.ndarray, share: float) -> np.ndarray:
            allowed = _DEVIATIONS**2 * variance + (share * contrast) ** 2 + _PRECISION**2
            return sensitivity**2 / allowed

        return cls(
            unit,
            brightness=weight(noise[0], _BRIGHTNESS_SHARE),
            shadow=weight(noise[0], _SHADOW_SHARE),
            colour=weight(noise[1], _COLOUR_SHARE),
        )

    def __call__(self, frame: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        """The foreground of one frame, as bool `(height, width)`."""
        mask = self._mark(_residual(*_shrunk(frame, low_rank), self.unit), _SURE)
        return resize(mask * 255, (frame.shape[1], frame.shape[0])) > 127

    def _mark(self, residual: _Residual, sure: float) -> np.ndarray:
        score = cv2.copyTo(self.shadow, residual.shaded.view(np.uint8), self.brightness.copy())
        score *= residual.brightness
        score += residual.colour * self.colour
        energy = cv2.scaleAdd(residual.colour, 4, residual.brightness)
        scale = _scale(score)
        nearby = cv2.dilate(energy, np.ones((2 * math.ceil(scale) + 1,) * 2, np.uint8))
        likely = (score > 1) & (energy > _HALO**2 * nearby)
        mask = objects(likely, score > sure**2, residual.frame, residual.background, scale)
        return mask if residual.seen is None else mask & residual.seen


def _scale(image: np.ndarray) -> float:
    return math.sqrt(image.shape[0] * image.shape[1] / (320 * 240))


def _shrunk(frame: np.ndarray, low_rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = size_within(frame.shape, _MOST_PIXELS)
    if size != frame.shape[1::-1]:
        frame = resize(frame.astype(np.float32), size)
    return frame, resize(low_rank.astype(np.float32, copy=False), size)


@cache
def _opponents(channels: int) -> np.ndarray:
    """Orthogonal rows of equal length: the mean of the channels, then their differences."""
    axes = np.linalg.qr(np.tri(channels))[0].T
    return (axes / axes[0].sum()).astype(np.float32)


def _residual(frame: np.ndarray, background: np.ndarray, unit: float) -> _Residual:
    shape = frame.shape[:2]
    difference = frame.astype(np.float32).reshape(math.prod(shape), -1)
    difference -= background.reshape(difference.shape)
    seen = None
    if frame.dtype.kind == "f" and not (finite := np.isfinite(difference)).all():
        seen = reduce(np.logical_and, finite.T).reshape(shape)
        difference[~seen.ravel()] = 0
    parts = np.dot(_opponents(difference.shape[1]) / unit, difference.T).reshape(-1, *shape)
    if min(shape) >= _SMALLEST_SMOOTHED:
        parts = [cv2.GaussianBlur(part, (3, 3), 0) for part in parts]
    change, colour = parts[0], np.zeros(shape, np.float32)
    for part in parts[1:]:
        cv2.accumulateSquare(part, colour)
    shaded = (change < 0) & (change > brightness(background) * (-0.5 / unit))
    return _Residual(frame, background, change * change, colour, shaded, seen)


def _pooled(image: np.ndarray) -> np.ndarray:
    return np.maximum(cv2.blur(image, (5, 5)), 0)


def _spread(residual: _Residual, unit: float) -> float:
    """Of the background's brightness where the frame was observed."""
    values = brightness(residual.background) / unit
    values = values if residual.seen is None else values[residual.seen]
    return float(values.std()) if values.size else 0.0


def _quiet_noise(residuals: list[_Residual], local: bool) -> np.ndarray:
    """Variances of brightness and colour `(2, height, width)` from each pixel's quietest frames."""
    noise = []
    for part in ("brightness", "colour"):
        levels = np.stack([_pooled(getattr(residual, part)) for residual in residuals])
        for level, residual in zip(levels, residuals, strict=True):
            if residual.seen is not None:
                share = _pooled(residual.seen.astype(np.float32))
                level[:] = np.where(share > 0.01, level / np.maximum(share, 0.01), np.inf)
        levels.sort(axis=0)
        quiet = levels[len(levels) // 5]
        known = np.isfinite(quiet)
        quiet[~known | (not local)] = np.median(quiet[known]) if known.any() else 0
        noise.append(1.6 * _pooled(quiet))  # the quietest fifth is about that far under the mean
    return np.stack(noise)


def _noise_outside(
    masks: list[np.ndarray], residuals: list[_Residual], guess: np.ndarray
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


def _contrast(masks: list[np.ndarray], residuals: list[_Residual], scene: float) -> float:
    """The geometric mean of the scene's contrast and the foreground's."""
    energies = np.concatenate(
        [r.brightness[m > 0] + r.colour[m > 0] for m, r in zip(masks, residuals, strict=True)]
    )
    if not energies.size:
        return scene
    foreground = math.sqrt(np.quantile(energies, 0.75))
    return math.sqrt(foreground * max(scene, 0.1 * foreground))
