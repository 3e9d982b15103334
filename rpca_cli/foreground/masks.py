"""The mask stage that every method shares.

A residual is split into brightness and colour, and each is measured against a tolerance

    tolerance² = (3 · this pixel's noise)² + (a share of the clip's contrast)²

so water and leaves tolerate more than a wall, and no constant has a unit. A pixel is likely
foreground above one tolerance and sure above two; `regions` turns those into objects. Against a
clean background, `spots` adds what is fainter or smaller but stands clear of the noise.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from rpca_cli.foreground.doubts import Doubt, doubt_about
from rpca_cli.foreground.images import least_step, peak, resize, square
from rpca_cli.foreground.noise import (
    PRECISION,
    least_variance,
    noise_outside,
    quiet_noise,
    spot_variances,
)
from rpca_cli.foreground.regions import MARKED, objects
from rpca_cli.foreground.residual import Residual, residual_between, shrunk
from rpca_cli.foreground.shadows import in_shadow, shadow_ratio
from rpca_cli.foreground.spots import Spot, enlarged, find_spots

_DEVIATIONS = 3.0
_BRIGHTNESS_SHARE = 0.2
_COLOUR_SHARE = 0.15
_SHADOW_SHARE = 0.4  # for a darkening by under a half, which may be a cast shadow
_SURE = 2.0
_SUSPECT = 1.5  # enough to be kept out of the noise, where a missed object would hide itself
_HALO = 0.4  # of the largest residual nearby: less is that residual's blur
_FEW_FRAMES = 8  # too few to tell a restless pixel from one that an object covers
_RARE = 5.0  # deviations of a usual place, which a codec reaches now and then
_SPECK = 8  # pixels inside its outline: a smaller region is left to `spots`
_LOUD = 50  # times a usual frame's `_quietness`: hardly any of such a frame is the scene
_OUT_OF_NOISE = 10.0  # deviations from which a spot is kept out of the noise


class Marks(NamedTuple):
    mask: np.ndarray  # bool (height, width)
    spots: list[Spot]  # not in the mask, for `spots.confirmed`
    kinds: np.ndarray  # the flags of `regions`, perhaps at a smaller size
    doubt: Doubt | None


@dataclass(frozen=True)
class Masker:
    """Marks the objects by which a frame departs from its low-rank part."""

    unit: float
    noise: np.ndarray  # (2, height, width): the variances of brightness and colour
    least: np.ndarray  # (height, width): the variance that a spot is measured against, on top
    step: float  # between the data's values
    contrast: float
    spread: float  # of a usual frame's background
    quiet: float  # a usual frame's `_quietness`
    sensitivity: float = 1.0
    clean: bool = True
    shadow: float = 0.0  # the ratio by which hard shadows darken; 0 if there are none

    @classmethod
    def fit(
        cls,
        data: Iterable[np.ndarray],
        low_rank: Iterable[np.ndarray],
        sensitivity: float = 1.0,
        clean: bool = True,
        shows: Sequence[np.ndarray] | None = None,
    ) -> Self:
        """Learn noise and contrast from a sample of frames, each `(height, width[, channels])`.

        `clean` says that the backgrounds hold no objects and fit the frames. Only then is a pixel
        that is never quiet taken for water or leaves, and not for something that lingers. `shows`
        has, at any size, where each frame is already known to be free of objects.
        """
        pairs = [shrunk(*pair) for pair in zip(data, low_rank, strict=True)]
        unit = max(peak(image) for pair in pairs for image in pair) or 1.0
        residuals = [residual_between(*pair, unit, clean) for pair in pairs]
        scene = float(np.median([residual.spread for residual in residuals]))
        step = least_step(pairs[len(pairs) // 2][0]) / unit * clean
        least = least_variance(residuals[len(residuals) // 2], step, scene)
        noise = quiet_noise(residuals, least, scene, clean and len(pairs) >= _FEW_FRAMES, shows)
        masker = cls(unit, noise, least, step, scene, scene, 0.0, 1.0, clean)
        for _ in range(2):
            found = [masker._judge(residual, _SUSPECT) for residual in residuals]
            masks = [kinds & MARKED for kinds, _ in found]
            contrast = _contrast(masks, residuals, scene)
            for mask, (kinds, spots) in zip(masks, found, strict=True):
                mask |= (kinds > 0) & clean
                for spot in spots:
                    mask[spot.box] |= spot.pixels & (spot.strength > _OUT_OF_NOISE)
            noise = noise_outside(masks, residuals, masker.noise)
            masker = replace(masker, noise=noise, contrast=contrast)
        quiet = float(np.median([masker._quietness(residual) for residual in residuals]))
        return replace(
            masker,
            quiet=quiet,
            shadow=shadow_ratio(masks, residuals) if clean else 0,
            sensitivity=sensitivity,
        )

    def __call__(self, frame: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        """The foreground of one frame, as bool `(height, width)`, without any spots."""
        return self.marks(frame, low_rank).mask

    def marks(self, frame: np.ndarray, low_rank: np.ndarray) -> Marks:
        residual = residual_between(*shrunk(frame, low_rank), self.unit, self.clean)
        kinds, spots = self._judge(residual, _SURE)
        if kinds.shape != frame.shape[:2]:
            spots = [enlarged(spot, kinds.shape, frame.shape) for spot in spots]
        mask = resize((kinds & MARKED) * 255, (frame.shape[1], frame.shape[0])) > 127
        spread = max(residual.spread, 0.2 * self.spread, 4 * self.step, PRECISION)
        # On a plain road under strong cars, the cars set the scale.
        spread *= np.clip(self.contrast / (self.spread or 1), 1, 2)
        is_loud = self._quietness(residual) > _LOUD * self.quiet
        return Marks(mask, spots, kinds, doubt_about(residual.change, spread, kinds, is_loud))

    def _judge(self, residual: Residual, sure: float) -> tuple[np.ndarray, list[Spot]]:
        # In dim light everything has less contrast, and a camera may answer with more noise.
        exposure = louder = 1.0
        if self.clean and self.spread:
            exposure = float(np.clip(residual.spread / self.spread, 0.1, 10))
        if self.clean and self.quiet:
            louder = float(
                np.clip(self._quietness(residual) / self.quiet, 1, 4 * max(exposure, 1) ** 2)
            )

        def allowed(part: int, share: float) -> np.ndarray:
            floor = (share * self.contrast * exposure) ** 2
            floor += min(floor, self._tails[part]) + self.step**2 + PRECISION**2
            return cv2.addWeighted(self.noise[part], _DEVIATIONS**2 * louder, self.least, 0, floor)

        usual, shadow = allowed(0, _BRIGHTNESS_SHARE), allowed(0, _SHADOW_SHARE)
        score = residual.brightness / cv2.copyTo(shadow, residual.shaded.view(np.uint8), usual)
        if residual.frame.ndim == 3:
            score += residual.colour / allowed(1, _COLOUR_SHARE)
        scale, bar = _scale(score), self.sensitivity**-2
        nearby = cv2.dilate(residual.energy, square(math.ceil(scale)))
        own = residual.energy > _HALO**2 * nearby
        likely = (score > bar) & own
        if self.shadow:
            shadows = in_shadow(residual, likely, self.shadow)
            residual.change[shadows] = 0  # They are explained.
            own &= ~shadows
            likely &= own
        speck = _SPECK if self.clean and sure == _SURE else 0  # A suspect may have any size.
        # In a restless place, a small difference is no sign that the scene shows.
        floor = (_BRIGHTNESS_SHARE * self.contrast * exposure) ** 2
        shows = residual.energy + self.noise[0] < floor if self.clean else None
        kinds = objects(likely, score > sure**2 * bar, residual, shows, scale, speck)
        if residual.seen is not None:
            kinds *= residual.seen
        if not self.clean:
            return kinds, []
        significance = residual.brightness * self._weights[0]
        significance += residual.colour * self._weights[1]
        significance *= own
        significance *= 1 / (bar * louder)
        return kinds, find_spots(
            residual,
            significance,
            kinds & MARKED,
            (self.contrast * exposure) ** 2,
            self.least * (6 * exposure) ** 2 * bar,
        )

    @cached_property
    def _tails(self) -> list[float]:
        """A codec errs far and seldom, which a place's own few frames may not show."""
        return (self.clean * _RARE**2 * np.median(self.noise[:, ::4, ::4], axis=(1, 2))).tolist()

    @cached_property
    def _weights(self) -> np.ndarray:
        return 1 / spot_variances(self.noise, self.least)

    def _quietness(self, residual: Residual) -> float:
        """How loud a frame's quietest third is, in variances."""
        levels = np.sort(residual.brightness[::7, ::7] * self._weights[0, ::7, ::7], axis=None)
        return float(levels[len(levels) // 3]) + 0.02


def _scale(image: np.ndarray) -> float:
    return math.sqrt(image.shape[0] * image.shape[1] / (320 * 240))


def _contrast(masks: list[np.ndarray], residuals: list[Residual], scene: float) -> float:
    """The geometric mean of the scene's contrast and the foreground's."""
    energies = np.concatenate(
        [r.brightness[m > 0] + r.colour[m > 0] for m, r in zip(masks, residuals, strict=True)]
    )
    if not energies.size:
        return scene
    foreground = math.sqrt(np.quantile(energies, 0.75))
    return math.sqrt(foreground * max(scene, 0.1 * foreground))
