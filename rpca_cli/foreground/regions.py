"""From marked pixels to whole objects."""

from collections.abc import Sequence

import cv2
import numpy as np

from rpca_cli.foreground.images import disc

_SURE_SHARE = 0.1  # of a region's pixels
_LARGEST_HOLE = 0.02  # of the frame; a larger one is the scene, framed by several objects
_CLEARLY = 1.5


def owners(
    outlines: Sequence[np.ndarray], frame: np.ndarray, background: np.ndarray, reach: int
) -> np.ndarray:
    """For each outline of a difference: 1 if the frame holds the object, -1 if the background does.

    An object's outline is an edge only in the picture that holds it. 0 means unclear. Edges are
    measured between the pixels `reach` away on either side.
    """
    if not outlines:
        return np.zeros(0)
    height, width = frame.shape[:2]
    x, y = np.concatenate(outlines).reshape(-1, 2).T
    rows = np.clip([[y - reach, y], [y + reach, y]], 0, height - 1)
    columns = np.clip([[x, x - reach], [x, x + reach]], 0, width - 1)
    ends = np.array([frame[rows, columns], background[rows, columns]], np.float64)
    steps = (ends[:, 1] - ends[:, 0]).reshape(2, 2, len(x), -1)  # picture, axis, point, channel
    shared = np.nan_to_num(np.minimum(abs(steps), abs(steps[0] - steps[1]))).sum(axis=(1, 3))
    shared *= (x > 0) & (y > 0) & (x < width - 1) & (y < height - 1)
    starts = np.cumsum([0, *map(len, outlines[:-1])])
    in_frame, in_background = np.add.reduceat(shared, starts, axis=1)
    return 1.0 * (in_frame > _CLEARLY * in_background) - (in_background > _CLEARLY * in_frame)


def objects(
    likely: np.ndarray, sure: np.ndarray, frame: np.ndarray, background: np.ndarray, scale: float
) -> np.ndarray:
    """Join `likely` pixels into regions; keep and fill those that are `sure` enough and no ghosts.

    `scale` is the frame's size over 320x240, which all sizes here follow.
    """
    joined = cv2.morphologyEx(likely.view(np.uint8), cv2.MORPH_CLOSE, disc(round(3 * scale)))
    joined = cv2.medianBlur(joined, 2 * round(1.3 * scale) + 1)
    sure = cv2.erode(sure.view(np.uint8), np.ones((max(1, round(2 * scale)),) * 2, np.uint8))
    contours, hierarchy = cv2.findContours(joined, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    regions: dict[int, list[np.ndarray]] = {}  # an outline, then the holes that stay open
    for index, contour in enumerate(contours):
        parent = hierarchy[0, index, 3]
        if parent < 0 and _is_sure(contour, sure):
            regions[index] = [contour]
        elif parent in regions and cv2.contourArea(contour) > _LARGEST_HOLE * joined.size:
            regions[parent].append(contour)
    outlines = [region[0] for region in regions.values()]
    mask = np.zeros_like(joined)
    held = owners(outlines, frame, background, max(1, round(2 * scale)))
    for region, owner in zip(regions.values(), held, strict=True):
        if owner >= 0:
            cv2.drawContours(mask, region, -1, 1, cv2.FILLED)
    return mask


def _is_sure(outline: np.ndarray, sure: np.ndarray) -> bool:
    x, y, width, height = cv2.boundingRect(outline)
    box = sure[y : y + height, x : x + width]
    if not cv2.countNonZero(box):
        return False
    inside = np.zeros_like(box)
    cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
    return cv2.countNonZero(inside & box) > _SURE_SHARE * cv2.countNonZero(inside)
