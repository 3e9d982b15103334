"""The connected parts of one frame's mask, measured."""

from types import ModuleType

import numpy as np

from rpca_cli.foreground.impostors import is_lit
from rpca_cli.foreground.parts import Parts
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
    mask: np.ndarray, frame: np.ndarray, background: np.ndarray, min_area: float, passes: ModuleType
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of at least `min_area`, largest first, and each one's number among `Parts`."""
    if not mask.any():
        return np.zeros(0, SIGHTING), np.zeros(0, int)
    parts = Parts(mask, passes)
    order = np.argsort(-parts.areas, kind="stable")
    order = order[parts.areas[order] >= min_area]
    found = np.zeros(len(order), SIGHTING)
    found["box"], found["area"] = parts.boxes[order], parts.areas[order]
    found["centre"] = parts.centres[order]
    for at, (left, top, right, bottom) in enumerate(found["box"][:_MOST_JUDGED].tolist()):
        around = np.s_[max(top - 3, 0) : min(bottom + 3, len(mask)), max(left - 3, 0) : right + 3]
        found["lit"][at] = is_lit(
            parts.picture(order[at], around), frame[around], background[around]
        )
    return found, order


def only(mask: np.ndarray, numbers: np.ndarray, passes: ModuleType) -> np.ndarray:
    """The mask with just the parts that `find_objects` gave these numbers."""
    parts, kept = Parts(mask, passes), np.zeros(mask.shape, bool)
    chosen = np.isin(np.arange(len(parts.areas)), numbers)
    kept.put(parts.pixels[np.repeat(chosen, parts.areas)], True)
    return kept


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
