"""The hard shadows that objects cast, as in the sun.

One light's shadows all darken the scene by the same ratio, and leave its texture. A dark coat
leaves none. One frame has too little texture to tell them apart, but a whole sample has enough. So
the ratio is learnt where the sample's objects keep the texture, and most clips have no such ratio.
"""

import cv2
import numpy as np

from rpca_cli.foreground.images import disc
from rpca_cli.foreground.residual import Residual

_RATIOS = np.geomspace(0.15, 0.7, 12)  # that are tried
_WIDTH = 1.25  # a shadow's ratios lie within this factor
_EVEN = 0.1  # the most that the ratio varies around a pixel
_TINT = 0.12  # of the background's brightness: the most that a shadow changes its colour
_KEPT = 0.45  # the share of the scene's texture that must show
_SURELY = 8.0  # standard errors of that share
_COMMON = 0.06  # the least share of the marked pixels that are shadow


def shadow_ratio(masks: list[np.ndarray], residuals: list[Residual]) -> float:
    """0 if the sample's objects cast no hard shadows."""
    pooled, marked = [], 0
    for mask, residual in zip(masks, residuals, strict=True):
        marked += cv2.countNonZero(mask)
        ratio, even = _ratios(residual, np.s_[:, :])
        chosen = cv2.erode(even.view(np.uint8) & mask, disc(1)).view(bool)
        details = (
            (one - cv2.blur(one, (5, 5)))[chosen]
            for one in (residual.scene, residual.scene + residual.difference)
        )
        pooled.append([ratio[chosen], *details])
    ratios, scene, seen = np.concatenate(pooled, axis=1).astype(np.float64)
    best, most = 0.0, max(_COMMON * marked, 200)
    for ratio in _RATIOS.tolist():
        near = (ratios > ratio / _WIDTH) & (ratios < ratio * _WIDTH)
        expected, found = ratio * scene[near], seen[near]
        if near.sum() > most and (energy := expected @ expected):
            kept, error = expected @ found / energy, np.sqrt(np.mean(found**2) / energy)
            if kept > max(_KEPT, _SURELY * error):
                best, most = float(np.median(ratios[near])), int(near.sum())
    return best


def in_shadow(residual: Residual, likely: np.ndarray, darkening: float) -> np.ndarray:
    """The likely pixels that are shadow of this ratio, with its soft rim."""
    found = np.zeros_like(likely)
    x, y, width, height = cv2.boundingRect(likely.view(np.uint8))
    if width:
        box = np.s_[y : y + height, x : x + width]
        ratio, even = _ratios(residual, box)
        core = even & (ratio > darkening / _WIDTH) & (ratio < darkening * _WIDTH)
        core = cv2.morphologyEx(core.view(np.uint8), cv2.MORPH_OPEN, disc(1))
        rim = (ratio > darkening / _WIDTH) & (ratio < 1)
        found[box] = cv2.dilate(core, disc(3)).view(bool) & rim
    return found


def _ratios(residual: Residual, box: tuple[slice, slice]) -> tuple[np.ndarray, np.ndarray]:
    """The frame's brightness over the background's, and where that is even and keeps the colour."""
    level = np.maximum(residual.scene[box], 1e-3)
    ratio = 1 + residual.change[box] / level
    even = cv2.morphologyEx(ratio, cv2.MORPH_GRADIENT, disc(1)) < _EVEN
    return ratio, even & (residual.colour[box] < np.square(_TINT * level))
