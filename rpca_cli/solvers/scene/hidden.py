"""Where a sample's frames hide the background, so that the fit treats it as missing."""

import cv2
import numpy as np

from rpca_cli.foreground.images import brightness, disc, magnitude
from rpca_cli.foreground.light import light_gain

_ABOVE_USUAL = 4.0
_LEAST_USUAL = 0.04  # of the scene's standard deviation
_MOST_OF_PLACE, _MOST_OF_FRAME = 0.15, 0.08  # likewise: more may be objects that are always there
_COVERED, _OPAQUE = 0.5, 0.5  # a frame that differs in this share, by this much, teaches nothing
_STRONGEST_LIGHT = 3.0  # gain
_SMALLEST_LIGHT = 0.02  # of the frame


def hidden(
    frames: np.ndarray, residuals: np.ndarray, exposures: np.ndarray, contrast: float, step: float
) -> np.ndarray:
    """Generous masks of what is large both for its place and for its frame, and is not light.

    `step` is that between the data's values: one photon is no object.
    """
    residuals = np.stack(list(map(_relit, frames, residuals)))
    distances = np.stack([cv2.blur(magnitude(residual), (3, 3)) for residual in residuals])
    # Water differs from the fit and from one frame to the next; what rests, only from the fit.
    later = np.roll(residuals, len(residuals) // 3, axis=0)[::2]
    steps = np.stack([cv2.blur(magnitude(step), (3, 3)) for step in residuals[::2] - later])
    of_place = cv2.blur(
        np.minimum(*(np.sort(one, axis=0)[len(one) // 12] for one in (distances, steps))), (5, 5)
    )
    of_frames = np.quantile(distances[:, ::4, ::4], 0.2, axis=(1, 2))
    # A frame that is nearly all hidden has no quiet part to tell its noise.
    of_frames = np.minimum(
        of_frames, max(2 * np.quantile(of_frames, 0.15), _MOST_OF_FRAME * contrast)
    ).tolist()
    of_place = np.minimum(of_place, max(_MOST_OF_PLACE * contrast, max(of_frames)))
    masks = []
    for frame, residual, distance, usual in zip(
        frames, residuals, distances, of_frames, strict=True
    ):
        large = distance > _ABOVE_USUAL * np.maximum(
            of_place, max(usual, _LEAST_USUAL * contrast, step / 4, 1e-6)
        )
        mask = cv2.morphologyEx(large.view(np.uint8), cv2.MORPH_CLOSE, disc(2))
        _, labels = cv2.connectedComponents(mask)
        areas = np.bincount(labels[mask > 0])
        for label in np.flatnonzero(areas > _SMALLEST_LIGHT * mask.size):
            region = labels == label
            if _is_light(region, frame, residual, distance):
                mask[region] = _against_light(region, frame, residual)[region]
        masks.append(cv2.dilate(mask, disc(2)).view(bool))
    covered = np.stack(masks)
    # What is left of a frame that is mostly hidden matches the scene by chance.
    shares = (covered & (distances > _OPAQUE * contrast)).mean(axis=(1, 2))
    covered[shares > max(_COVERED, np.quantile(shares, 0.1))] = True
    # Where no well-lit frame would be left, the closest keep the picture as it is.
    dim = np.abs(exposures) < 0.5 * min(1, np.abs(exposures).max())
    distances[dim] = np.inf
    return covered & ~(covered[~dim].all(axis=0) & (distances <= 1.5 * distances.min(axis=0)))


def _relit(frame: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Without the smooth light, which the next fit is to learn."""
    scene = frame - residual
    gain = light_gain(brightness(residual), brightness(scene))
    return residual if gain is None else residual - gain[..., None] * scene


def _against_light(region: np.ndarray, frame: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """What changed unlike the rest of a lit region: the objects in it."""
    change = brightness(residual)
    gain = change / np.maximum(np.abs(brightness(frame) - change), 1e-3)
    usual = np.median(gain[region])
    unlike = np.abs(gain - usual) > 1.2 * abs(usual)
    return cv2.morphologyEx(unlike.view(np.uint8), cv2.MORPH_OPEN, disc(1))


def _is_light(
    region: np.ndarray, frame: np.ndarray, residual: np.ndarray, distance: np.ndarray
) -> bool:
    """Light leaves the scene's texture in place and fades out; an object replaces it and ends."""
    core = cv2.erode(region.view(np.uint8), disc(2)).view(bool)
    if not core.any():
        return False
    seen = brightness(frame)
    if seen[core].mean() > _STRONGEST_LIGHT * (seen - brightness(residual))[core].mean() > 0:
        return False  # The scene itself, beside something dark that was taken for it.
    detail, expected = (
        (grey - cv2.blur(grey, (3, 3)))[core] for grey in (seen, seen - brightness(residual))
    )
    if np.sign(detail) @ expected <= 0.5 * np.abs(expected).sum():
        return False
    rim = region > cv2.erode(region.view(np.uint8), disc(1), borderValue=0)
    step = cv2.morphologyEx(distance, cv2.MORPH_GRADIENT, disc(2))
    return bool(np.median(step[rim]) < 0.7 * np.median(distance[core]))
