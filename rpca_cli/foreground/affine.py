"""An affine warp of a picture of any size."""

from itertools import product

import cv2
import numpy as np

_TOO_LONG = 32767  # OpenCV 4 holds coordinates in 16 bits.
_PIECE = 4096  # pixels a side
_MARGIN = 2  # for interpolation


def warp_affine(image: np.ndarray, motion: np.ndarray, flags: int, border: int) -> np.ndarray:
    """As `cv2.warpAffine` to the picture's own size; in pieces if a side is too long for that."""
    size = np.array(image.shape[1::-1])
    if size.max() < _TOO_LONG:
        return cv2.warpAffine(image, motion, size.tolist(), flags=flags, borderMode=border)
    back = motion if flags & cv2.WARP_INVERSE_MAP else cv2.invertAffineTransform(motion)
    linear, warped = back[:, :2], np.empty_like(image)
    for x, y in product(*(range(0, side, _PIECE) for side in size)):
        piece = warped[y : y + _PIECE, x : x + _PIECE]
        height, width = piece.shape[:2]
        corners = np.array(list(product((x, x + width), (y, y + height)))) @ linear.T + back[:, 2]
        low = np.clip(corners.min(axis=0) - _MARGIN, 0, size - 1).astype(int)
        high = np.clip(corners.max(axis=0) + _MARGIN, low + 1, size).astype(int)
        piece[:] = cv2.warpAffine(
            image[low[1] : high[1], low[0] : high[0]],
            np.column_stack([linear, corners[0] - low]),
            (width, height),
            flags=flags | cv2.WARP_INVERSE_MAP,
            borderMode=border,
        ).reshape(piece.shape)
    return warped
