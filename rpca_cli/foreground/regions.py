"""From marked pixels to whole objects."""

from collections.abc import Sequence

import cv2
import numpy as np

from rpca_cli.foreground.images import disc

_SURE_SHARE = 0.1  # of a region's pixels
_LARGEST_HOLE = 0.02  # of the frame; a larger one is the scene, framed by several objects
_GHOST = -0.5  # see `ownership`; a blurred object on a busy background comes close
_POINTS = 100  # measured on an outline


def ownership(
    outlines: Sequence[np.ndarray], frame: np.ndarray, background: np.ndarray, reach: int
) -> np.ndarray:
    """For each outline of a difference, which picture holds the object: from -1 to 1, the frame.

    An object's outline is an edge only in the picture that holds it. Edges are measured between
    the pixels `reach` away on either side.
    """
    if not outlines:
        return np.zeros(0)
    height, width = frame.shape[:2]
    points = [outline[:: len(outline) // _POINTS + 1, 0] for outline in outlines]
    x, y = np.concatenate(points).T
    inside = (x > 0) & (y > 0) & (x < width - 1) & (y < height - 1)
    before = np.maximum(y - reach, 0) * width + x, y * width + np.maximum(x - reach, 0)
    after = (
        np.minimum(y + reach, height - 1) * width + x,
        y * width + np.minimum(x + reach, width - 1),
    )
    pixels = (image.reshape(height * width, -1) for image in (frame, background))
    steps = np.array(
        [np.subtract(p.take(after, 0), p.take(before, 0), dtype=float) for p in pixels]
    )
    # An edge counts only as far as the difference has it too; fmax drops what is unobserved.
    shared = np.fmax(np.minimum(abs(steps), abs(steps[0] - steps[1])), 0).sum(axis=1).sum(axis=2)
    starts = np.cumsum([0, *map(len, points[:-1])])
    in_frame, in_background = np.add.reduceat(shared * inside, starts, axis=1)
    return (in_frame - in_background) / (in_frame + in_background + np.finfo(float).tiny)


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
    held = ownership(outlines, frame, background, max(1, round(2 * scale)))
    for region, owner in zip(regions.values(), held, strict=True):
        if owner > _GHOST:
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
