"""The mask stage that every method shares.

A residual is split into brightness and colour, and each is measured against a tolerance

    tolerance² = (3 · this pixel's noise)² + (a share of the clip's contrast)²

so water and leaves tolerate more than a wall, and no constant has a unit. A pixel is likely
foreground above one tolerance and sure above two; `regions` turns those into objects. Against a
clean background, `spots` adds what is fainter or smaller but stands clear of the noise.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from rpca_cli.foreground.compiling import chosen
from rpca_cli.foreground.doubts import Doubt, doubt_about
from rpca_cli.foreground.images import least_step, lower_third, peak, resize
from rpca_cli.foreground.noise import (
    PRECISION,
    least_variance,
    noise_outside,
    quiet_noise,
    spot_variances,
)
from rpca_cli.foreground.passes import heaviest
from rpca_cli.foreground.regions import MARKED, objects
from rpca_cli.foreground.residual import Residual, residual_between, shrunk
from rpca_cli.foreground.shadows import in_shadow, shadow_ratio
from rpca_cli.foreground.spots import CANDIDATE, Spot, enlarged, find_spots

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
    compiled: bool = False  # whether the clip is large enough to wait for the kernels

    @classmethod
    def fit(
        cls,
        pairs: Iterable[tuple[np.ndarray, np.ndarray]],
        sensitivity: float = 1.0,
        clean: bool = True,
        shows: Sequence[np.ndarray] | None = None,
        compiled: bool = False,
        each: Callable = map,
    ) -> Self:
        """Learn noise and contrast from some frames and their low-rank parts. `each` maps.

        `clean` says that the backgrounds hold no objects and fit the frames. Only then is a pixel
        that is never quiet taken for water or leaves, and not for something that lingers. `shows`
        has, at any size, where each frame is already known to be free of objects.
        """
        pairs = [shrunk(*pair) for pair in pairs]
        unit = max(peak(image) for pair in pairs for image in pair) or 1.0
        passes = chosen(compiled)
        residuals = list(
            each(lambda two: residual_between(two[0], two[1], unit, clean, passes), pairs)
        )
        scene = float(np.median([residual.spread for residual in residuals]))
        step = least_step(pairs[len(pairs) // 2][0]) / unit * clean
        least = least_variance(residuals[len(residuals) // 2], step, scene)
        local = clean and len(pairs) >= _FEW_FRAMES
        noise = quiet_noise(residuals, least, scene, local, shows, each)
        masker = cls(unit, noise, least, step, scene, scene, 0.0, 1.0, clean, 0.0, compiled)
        for _ in range(2):
            found = list(each(partial(masker._judge, sure=_SUSPECT), residuals))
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

    def marks(self, frame: np.ndarray, low_rank: np.ndarray, shape: Sequence[int] = ()) -> Marks:
        """If both are already `shrunk`, `shape` is the one that they had."""
        height, width = (shape or frame.shape)[:2]
        passes = chosen(self.compiled)
        residual = residual_between(*shrunk(frame, low_rank), self.unit, self.clean, passes)
        quietness = self._quietness(residual)
        kinds, spots = self._judge(residual, _SURE, quietness)
        mask = (kinds & MARKED).view(bool)
        if kinds.shape != (height, width):
            spots = [enlarged(spot, kinds.shape, (height, width)) for spot in spots]
            mask = _enlarged(mask, (height, width))
        spread = max(residual.spread, 0.2 * self.spread, 4 * self.step, PRECISION)
        # On a plain road under strong cars, the cars set the scale.
        spread *= np.clip(self.contrast / (self.spread or 1), 1, 2)
        is_loud = quietness > _LOUD * self.quiet
        return Marks(mask, spots, kinds, doubt_about(residual.change, spread, kinds, is_loud))

    def _judge(
        self, residual: Residual, sure: float, quietness: float = 0
    ) -> tuple[np.ndarray, list[Spot]]:
        # In dim light everything has less contrast, and a camera may answer with more noise.
        exposure = louder = 1.0
        if self.clean and self.spread:
            exposure = float(np.clip(residual.spread / self.spread, 0.1, 10))
        if self.clean and self.quiet:
            louder = min(max(quietness / self.quiet, 1), 4 * max(exposure, 1) ** 2)

        def floor(part: int, share: float) -> float:
            least = (share * self.contrast * exposure) ** 2
            return least + min(least, self._tails[part]) + self.step**2 + PRECISION**2

        scale, bar = _scale(residual.change), self.sensitivity**-2
        floors = floor(0, _BRIGHTNESS_SHARE), floor(0, _SHADOW_SHARE), floor(1, _COLOUR_SHARE)
        bars = bar, sure**2 * bar, _HALO**2, 1 / (bar * louder), CANDIDATE**2
        pictures = residual.change, residual.colour, residual.scene, residual.energy
        likely, surely, significance = residual.passes.weigh(
            (*pictures, *self.noise, *self._weights, self._heaviest),
            (_DEVIATIONS**2 * louder, *floors, *bars),
            math.ceil(scale),
        )
        if self.shadow:
            shadows = in_shadow(residual, likely, self.shadow)
            residual.change[shadows] = significance[shadows] = 0  # They are explained.
            likely &= ~shadows

        def shows(box: tuple[slice, slice]) -> np.ndarray:
            """In a restless place, a small difference is no sign that the scene shows."""
            most = (_BRIGHTNESS_SHARE * self.contrast * exposure) ** 2
            return residual.energy[box] + self.noise[0][box] < most

        speck = _SPECK if self.clean and sure == _SURE else 0  # A suspect may have any size.
        kinds = objects(likely, surely, residual, shows if self.clean else None, scale, speck)
        if residual.seen is not None:
            kinds *= residual.seen
        if not self.clean:
            return kinds, []
        strong, least = (self.contrast * exposure) ** 2, (6 * exposure) ** 2 * bar
        return kinds, find_spots(residual, significance, kinds, strong, self.least, least)

    @cached_property
    def _tails(self) -> list[float]:
        """A codec errs far and seldom, which a place's own few frames may not show."""
        return (self.clean * _RARE**2 * np.median(self.noise[:, ::4, ::4], axis=(1, 2))).tolist()

    @cached_property
    def _weights(self) -> np.ndarray:
        return 1 / spot_variances(self.noise, self.least)

    @cached_property
    def _heaviest(self) -> np.ndarray:
        return heaviest(self._weights)

    def _quietness(self, residual: Residual) -> float:
        """How loud a frame's quietest third is, in variances."""
        return lower_third(np.square(residual.change[::7, ::7]) * self._weights[0, ::7, ::7]) + 0.02


def _enlarged(mask: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    if not mask.any():
        return np.zeros(shape, bool)
    return resize(mask * np.uint16(255), shape[::-1]) > 127  # twice as fast as in 8 bits


def _scale(image: np.ndarray) -> float:
    return math.sqrt(image.shape[0] * image.shape[1] / (320 * 240))


def _contrast(masks: list[np.ndarray], residuals: list[Residual], scene: float) -> float:
    """The geometric mean of the scene's contrast and the foreground's."""
    energies = np.concatenate(
        [r.change[m > 0] ** 2 + r.colour[m > 0] for m, r in zip(masks, residuals, strict=True)]
    )
    if not energies.size:
        return scene
    foreground = math.sqrt(np.quantile(energies, 0.75))
    return math.sqrt(foreground * max(scene, 0.1 * foreground))
