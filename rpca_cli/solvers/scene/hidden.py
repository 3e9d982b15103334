"""Where a sample's frames hide the background, so that the fit treats it as missing."""

import cv2
import numpy as np

from rpca_cli.foreground.images import brightness, disc, magnitude

_ABOVE_USUAL = 4.0
_LEAST_USUAL = 0.04  # of the scene's standard deviation
_SMALLEST_LIGHT = 0.02  # of the frame


def hidden(frames: np.ndarray, residuals: np.ndarray, contrast: float) -> np.ndarray:
    """Generous masks of what is large both for its place and for its frame, and is not light."""
    distances = np.stack([cv2.blur(magnitude(residual), (3, 3)) for residual in residuals])
    of_place = cv2.blur(np.sort(distances, axis=0)[len(distances) // 8], (5, 5))
    of_frames = np.quantile(distances[:, ::3, ::3], 0.2, axis=(1, 2)).tolist()
    masks = []
    for frame, residual, distance, usual in zip(
        frames, residuals, distances, of_frames, strict=True
    ):
        large = distance > _ABOVE_USUAL * np.maximum(
            of_place, max(usual, _LEAST_USUAL * contrast, 1e-6)
        )
        mask = cv2.morphologyEx(large.view(np.uint8), cv2.MORPH_CLOSE, disc(2))
        _, labels = cv2.connectedComponents(mask)
        areas = np.bincount(labels[mask > 0])
        for label in np.flatnonzero(areas > _SMALLEST_LIGHT * mask.size):
            region = labels == label
            if _is_light(region, frame, residual, distance):
                mask[region] = _against_light(region, frame, residual)[region]
        masks.append(cv2.dilate(mask, disc(2)).view(bool))
    return np.stack(masks)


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
    detail, expected = (
        (grey - cv2.blur(grey, (3, 3)))[core] for grey in (seen, seen - brightness(residual))
    )
    if np.sign(detail) @ expected <= 0.5 * np.abs(expected).sum():
        return False
    rim = region > cv2.erode(region.view(np.uint8), disc(1), borderValue=0)
    step = cv2.morphologyEx(distance, cv2.MORPH_GRADIENT, disc(2))
    return bool(np.median(step[rim]) < 0.7 * np.median(distance[core]))
