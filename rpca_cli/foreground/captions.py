"""Finds a burnt-in clock: a low line near the top or bottom that is marked all through the clip."""

import cv2
import numpy as np

from rpca_cli.foreground.journal import Journal

_CELLS = 120  # along each side
_MARGIN = 0.25  # of the frame's height, at the top and the bottom
_TALLEST = 0.16  # of the frame's height
_BUSY = 0.2  # the share of frames in which a clock's last digit is marked...
_PARTS, _THROUGHOUT = 8, 6  # ...and, of so many parts of the clip, in how many
_LINE = 14  # how far the slower digits may lie from the busy ones, in their heights


def find_captions(journal: Journal, shape: tuple[int, ...], travellers: np.ndarray) -> np.ndarray:
    """The boxes of such lines, one a row. A distant road is none, being busy with `travellers`."""
    height, width = shape[:2]
    grid = np.minimum([width, height], _CELLS)
    cells = np.tile(grid / [width, height], 2)
    # Each box adds 1 at two corners and takes 1 at the others, so that sums fill it.
    corners = np.zeros((_PARTS, grid[1] + 1, grid[0] + 1), np.int32)
    for sightings in journal.chunks():
        top, bottom = sightings["box"][:, 1] / height, sightings["box"][:, 3] / height
        outer = (bottom <= _MARGIN) | (top >= 1 - _MARGIN)
        low = sightings[outer & (bottom - top <= _TALLEST)]
        low = low[~np.isin(low["track"], travellers)]
        part = low["position"].astype(int) * _PARTS // len(journal)
        left, top, right, bottom = np.rint(low["box"] * cells).astype(int).T
        for y, x, sign in (
            (top, left, 1),
            (bottom, right, 1),
            (top, right, -1),
            (bottom, left, -1),
        ):
            np.add.at(corners, (part, y, x), sign)
    counts = corners.cumsum(axis=1).cumsum(axis=2)
    each = _BUSY * len(journal) / _PARTS
    busy = ((counts > each / 4).sum(axis=0) >= _THROUGHOUT) & (counts.mean(axis=0) >= each)
    stats = cv2.connectedComponentsWithStats(busy.view(np.uint8))[2][1:]
    boxes = np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]]) / cells
    tall = boxes[:, 3:] - boxes[:, 1:2]
    return boxes + (tall + 2) * [-_LINE, -0.5, _LINE, 0.5]


def in_captions(sightings: np.ndarray, captions: np.ndarray) -> np.ndarray:
    """By their centres, since a digit may have merged with a raindrop."""
    centres, boxes = sightings["centre"][:, None], sightings["box"][:, None]
    inside = ((centres >= captions[:, :2]) & (centres <= captions[:, 2:])).all(axis=2)
    low = boxes[..., 3] - boxes[..., 1] <= 1.5 * (captions[:, 3] - captions[:, 1])
    return np.count_nonzero(inside & low, axis=1) > 0
