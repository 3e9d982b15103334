"""The 8-bit views that the report and the preview show."""

import cv2
import numpy as np

from rpca_cli.outputs.levels import Levels

_SPARSE_BOOST = 2.0  # differences are smaller than the values they lie between


def jpeg(picture: np.ndarray) -> bytes:
    """For a grey or RGB view."""
    if picture.ndim == 3:
        picture = cv2.cvtColor(picture, cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()


def viewable(picture: np.ndarray) -> np.ndarray:
    """Grey or RGB, whatever the number of channels."""
    if picture.ndim == 2 or picture.shape[2] == 3:
        return picture
    return picture.mean(axis=2).astype(picture.dtype)


def fitted(picture: np.ndarray, side: int) -> np.ndarray:
    """Shrunk, if need be, so that its longer side is `side`."""
    height, width = picture.shape[:2]
    factor = side / max(height, width)
    if factor >= 1:
        return picture
    size = max(1, round(width * factor)), max(1, round(height * factor))
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def side_by_side(
    parts: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray], display: Levels, side: int
) -> np.ndarray:
    """One frame's input, low-rank part, sparse part and mask in a row, in 8 bits."""
    data, low_rank, sparse, mask = parts
    boosted = Levels(0, display.gain * _SPARSE_BOOST)
    panels = [display.picture(data), display.picture(low_rank), boosted.magnitude(sparse)]
    panels = [fitted(viewable(panel), side) for panel in [*panels, mask * np.uint8(255)]]
    if panels[0].ndim == 3:
        panels[3] = cv2.cvtColor(panels[3], cv2.COLOR_GRAY2RGB)
    gutter = np.full_like(panels[0], 255, shape=(len(panels[0]), 2, *panels[0].shape[2:]))
    return np.hstack([piece for panel in panels for piece in (gutter, panel)][1:])


def component_picture(component: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A basis vector, with zero as middle grey and its sum made positive."""
    peak = float(np.quantile(np.abs(component[:: 1 + component.size // 50_000]), 0.998)) or 1.0
    signed = -component if component.sum() < 0 else component
    return viewable(Levels.spanning(-peak, peak, 8).picture(signed.reshape(shape)))
