"""The connected parts of one frame's mask, measured."""

import cv2
import numpy as np

from rpca_cli.foreground.impostors import is_lit
from rpca_cli.foreground.view import View

# A sighting: one object in one frame, in the pixels that are solved.
SIGHTING = np.dtype(
    [
        ("position", "i4"),  # of its frame in the clip
        ("track", "i8"),
        ("box", "i4", 4),  # left, top, right, bottom; the last two exclusive
        ("area", "i4"),
        ("centre", "f8", 2),  # x, y
        ("run", "i4"),  # for how many frames in a row it has been where it was expected
        ("headed", "?"),  # whether its latest steps mostly went one way
        ("lit", "?"),  # whether it looks like the scene in another light
    ]
)

_MOST_JUDGED = 12  # of a frame's objects, the largest, are checked for being light


def find_objects(
    mask: np.ndarray, frame: np.ndarray, background: np.ndarray, min_area: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of at least `min_area`, largest first, and each one's number in `label(mask)`."""
    if not mask.any():
        return np.zeros(0, SIGHTING), np.zeros(0, int)
    _, labels, stats, centres = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    numbers = 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA], kind="stable")
    numbers = numbers[stats[numbers, cv2.CC_STAT_AREA] >= min_area]
    found, stats = np.zeros(len(numbers), SIGHTING), stats[numbers]
    found["box"] = np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]])
    found["area"], found["centre"] = stats[:, cv2.CC_STAT_AREA], centres[numbers]
    for at, (left, top, right, bottom) in enumerate(found["box"][:_MOST_JUDGED].tolist()):
        around = np.s_[max(top - 3, 0) : bottom + 3, max(left - 3, 0) : right + 3]
        found["lit"][at] = is_lit(labels[around] == numbers[at], frame[around], background[around])
    return found, numbers


def only(mask: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The mask with just the parts that `find_objects` gave these numbers."""
    if not len(numbers):
        return np.zeros_like(mask)
    count, labels, _, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    kept = np.zeros(count, bool)
    kept[numbers] = True
    return kept[np.asarray(labels, np.int32)]


def merged(parts: np.ndarray) -> np.ndarray:
    """One sighting a track, in the tracks' order, from the parts of one frame."""
    parts = parts[np.argsort(parts["track"], kind="stable")]
    starts = np.flatnonzero(np.diff(parts["track"], prepend=-1))
    if len(starts) == len(parts):
        return parts
    whole, areas = parts[starts], parts["area"]
    whole["box"][:, :2] = np.minimum.reduceat(parts["box"][:, :2], starts)
    whole["box"][:, 2:] = np.maximum.reduceat(parts["box"][:, 2:], starts)
    whole["area"] = np.add.reduceat(areas, starts)
    moments = np.add.reduceat(parts["centre"] * areas[:, None], starts)
    whole["centre"] = moments / whole["area"][:, None]
    return whole


def in_source(sightings: np.ndarray, view: View) -> list[tuple]:
    """Each one's track, x, y, width, height, area and centroid, in the source's pixels."""
    zoom, corner = np.array(view.zoom), np.array(view.box[:2])
    low, high = (np.rint(sightings["box"][:, k : k + 2] * zoom).astype(int) for k in (0, 2))
    areas = np.maximum(np.rint(sightings["area"] * zoom.prod()), 1).astype(int)
    centres = ((sightings["centre"] + 0.5) * zoom - 0.5 + corner).round(2)
    columns = sightings["track"], *(low + corner).T, *np.maximum(high - low, 1).T, areas, *centres.T
    return list(zip(*(column.tolist() for column in columns), strict=True))
