"""From marked pixels to whole objects."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from rpca_cli.foreground.images import disc
from rpca_cli.foreground.residual import Residual

_SURE_SHARE = 0.1  # of a region's pixels
_LARGEST_HOLE = 0.02  # of the frame; a larger one is the scene, framed by several objects...
_SEEN_THROUGH = 0.6  # ...if this share of it is unchanged
_GHOST = -0.5  # see `ownership`; a blurred object on a busy background comes close
_CLEARLY = 0.2  # likewise: from here on the frame holds the object
MARKED, DOUBTFUL = 1, 2  # flags: a ghost is doubtful alone, and what may be one is both
_SURE_GHOST = 0.5  # of a ghost's pixels; with fewer it is noise, such as a codec's
_LARGEST_GHOST = 0.25  # of the frame
_THROUGH = 0.65  # of a region's texture: what the scene's may leave unexplained, if it is light
_FAINTEST_LIGHT = 0.1  # a change of brightness by a smaller share says nothing
_FEWEST_TEXTURED = 20  # pixels, to tell that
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
    # An outline that runs mostly along the picture's border says little.
    measured = np.minimum(
        2 * np.add.reduceat(inside * 1.0, starts) / [len(one) for one in points], 1
    )
    return measured * (in_frame - in_background) / (in_frame + in_background + np.finfo(float).tiny)


def is_light(residual: Residual, box: tuple[slice, slice], pixels: np.ndarray) -> bool:
    """Whether the scene's own texture shows through, as it does in a shadow or a patch of light."""
    if (pixels.shape[0] - 2) * (pixels.shape[1] - 2) < _FEWEST_TEXTURED:
        return False
    inner = cv2.erode(pixels.view(np.uint8), disc(1), borderValue=0)
    if cv2.countNonZero(inner) < _FEWEST_TEXTURED:
        return False
    scene = residual.scene[box]
    seen = scene + residual.difference[box]
    (mean, spread), (level, _) = (cv2.meanStdDev(one, mask=inner) for one in (seen, scene))
    gain = mean.item() / (level.item() or 1)
    if abs(gain - 1) < _FAINTEST_LIGHT:
        return False
    # What adds to the scene, as a glowing cell does, shows its texture too, but does not scale it.
    scaled = cv2.meanStdDev(seen - scene * gain, mask=inner)[1].item()
    if scaled >= _THROUGH * spread.item():
        return False
    return scaled < cv2.meanStdDev(residual.difference[box], mask=inner)[1].item()


def objects(
    likely: np.ndarray,
    sure: np.ndarray,
    residual: Residual,
    shows: Callable[[tuple[slice, slice]], np.ndarray] | None,
    scale: float,
    least: float,
) -> np.ndarray:
    """Join `likely` pixels into regions, and fill those that are `sure` enough with their flags.

    `scale` is the frame's size over 320x240, which sizes here follow. A clean background tells
    where in a box it `shows`; only against one is light left out. No region is under `least`.
    """
    if not sure.any():
        return np.zeros(likely.shape, np.uint8)
    joined = residual.passes.closed(likely.view(np.uint8), round(3 * scale))
    joined = residual.passes.majority(joined, round(1.3 * scale))
    sure = cv2.erode(sure.view(np.uint8), np.ones((max(1, round(2 * scale)),) * 2, np.uint8))
    contours, hierarchy = cv2.findContours(joined, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)

    def is_object(outline: np.ndarray) -> bool:
        if cv2.contourArea(outline) < least:
            return False
        box, inside = _filled(outline)
        return _share(sure[box], inside) > _SURE_SHARE and (
            shows is None or not is_light(residual, box, inside)
        )

    def is_open(hole: np.ndarray) -> bool:
        if cv2.contourArea(hole) <= _LARGEST_HOLE * joined.size:
            return False
        box, inside = _filled(hole)
        return shows is None or _share(shows(box).view(np.uint8), inside) > _SEEN_THROUGH

    regions: dict[int, list[np.ndarray]] = {}  # an outline, then the holes that stay open
    for index, contour in enumerate(contours):
        parent = hierarchy[0, index, 3]
        if parent < 0 and is_object(contour):
            regions[index] = [contour]
        elif parent in regions and is_open(contour):
            regions[parent].append(contour)
    outlines = [region[0] for region in regions.values()]
    kinds = np.zeros_like(joined)
    held = ownership(outlines, residual.frame, residual.background, max(1, round(2 * scale)))
    for region, owner in zip(regions.values(), held, strict=True):
        is_ghost = owner <= _GHOST and cv2.contourArea(region[0]) < _LARGEST_GHOST * kinds.size
        if is_ghost and shows is not None:
            box, inside = _filled(region[0])
            if _share(sure[box], inside) < _SURE_GHOST:
                continue
        kind = MARKED * (not is_ghost) + DOUBTFUL * (owner < _CLEARLY)
        cv2.drawContours(kinds, region, -1, int(kind), cv2.FILLED)
    return kinds


def _filled(outline: np.ndarray) -> tuple[tuple[slice, slice], np.ndarray]:
    x, y, width, height = cv2.boundingRect(outline)
    inside = np.zeros((height, width), np.uint8)
    cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
    return np.s_[y : y + height, x : x + width], inside


def _share(chosen: np.ndarray, inside: np.ndarray) -> float:
    return cv2.countNonZero(inside & chosen) / cv2.countNonZero(inside)
