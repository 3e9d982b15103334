"""Following a camera that shakes.

A motion is a 2x3 affine map from the scene's pixels to a frame's.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from rpca_cli.foreground.affine import warp_affine
from rpca_cli.foreground.images import brightness, in_groups, resize, size_within

STILL = np.eye(2, 3)

_PIXELS = 30_000  # motion is measured on pictures of at most this size
_PATCH = 8  # pixels a side
_BLANK = 13  # a patch that varies less correlates with nothing
_CORNERS = 80
_FEWEST_CORNERS = 10
_SHAKE = 0.25  # in those pictures' pixels: less than this is not worth resampling for
_LEAST_GAIN = 0.15  # the share of the difference between two textures that alignment must remove


def texture(frame: np.ndarray) -> np.ndarray:
    """A small 8-bit picture of local contrast, which a change of light leaves alone."""
    grey = brightness(resize(frame, size_within(frame.shape, _PIXELS)))
    detail = cv2.GaussianBlur(grey, (3, 3), 0) - cv2.blur(grey, (11, 11))
    strength = cv2.blur(np.abs(detail), (15, 15))
    strength += 0.5 * strength.mean() + 0.05 * grey.std() + 1e-7
    return cv2.convertScaleAbs(np.maximum(detail / strength, -3), alpha=42, beta=128)


def patches(textures: np.ndarray) -> np.ndarray:
    """`(rows, columns, k, pixels)`, scaled so that two patches' product is their correlation."""
    rows, columns = (max(1, side // _PATCH) for side in textures.shape[1:])
    cut = np.stack(
        [resize(one, (columns * _PATCH, rows * _PATCH)) for one in textures - np.float32(128)]
    )
    cut = cut.reshape(-1, rows, _PATCH, columns, _PATCH).transpose(1, 3, 0, 2, 4)
    cut = cut.reshape(rows, columns, len(textures), -1)
    return cut / np.sqrt(np.square(cut).sum(axis=3, keepdims=True) + (_BLANK * _PATCH) ** 2)


def warp(image: np.ndarray, motion: np.ndarray, back: bool = False) -> np.ndarray:
    """Move a picture of the scene to where a frame sees it, or a frame `back` to the scene."""
    return in_groups(lambda some: _warp(some, motion, back), image)


def _warp(image: np.ndarray, motion: np.ndarray, back: bool) -> np.ndarray:
    flags = cv2.INTER_LINEAR | (cv2.WARP_INVERSE_MAP if back else 0)
    return warp_affine(image, motion, flags, cv2.BORDER_REPLICATE).reshape(image.shape)


def covered(shape: tuple[int, ...], motion: np.ndarray, back: bool = False) -> np.ndarray:
    """The pixels that `warp` takes from inside the picture."""
    flags = cv2.INTER_NEAREST | (cv2.WARP_INVERSE_MAP if back else 0)
    return warp_affine(np.ones(shape[:2], np.uint8), motion, flags, cv2.BORDER_CONSTANT) > 0


@dataclass(frozen=True)
class Tracker:
    """Finds the corners of one texture again in others."""

    reference: np.ndarray
    corners: np.ndarray

    @classmethod
    def of(cls, reference: np.ndarray) -> Self:
        spacing = np.sqrt(reference.size / _CORNERS) / 2
        corners = cv2.goodFeaturesToTrack(reference, _CORNERS, 0.02, spacing)
        return cls(reference, np.zeros((0, 1, 2), np.float32) if corners is None else corners)

    def match(self, seen: np.ndarray) -> np.ndarray:
        """The motion to another texture; `STILL` unless one explains most of it better."""
        if len(self.corners) < _FEWEST_CORNERS:
            return STILL
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
        found, _, _ = cv2.calcOpticalFlowPyrLK(
            self.reference, seen, self.corners, self.corners.copy(), winSize=(12, 12), criteria=stop
        )
        motion, agree = cv2.estimateAffine2D(
            self.corners, found, ransacReprojThreshold=0.7, maxIters=200
        )
        if motion is None or agree.sum() < max(_FEWEST_CORNERS, len(found) / 4):
            return STILL
        if cv2.contourArea(cv2.convexHull(self.corners[agree.ravel() > 0])) < seen.size / 4:
            return STILL  # an object moved, not the view
        before = cv2.absdiff(self.reference, seen)
        after = cv2.absdiff(warp(self.reference, motion), seen)
        gain = cv2.blur(cv2.subtract(before, after, dtype=cv2.CV_32F), (9, 9))
        return motion if (gain > 0).sum() > (gain < 0).sum() else STILL

    def motion(self, frame: np.ndarray) -> np.ndarray:
        """The motion to a frame, in its own pixels."""
        motion = self.match(texture(frame))
        zoom = np.divide(frame.shape[1::-1], self.reference.shape[::-1])
        enlarge = np.diag([*zoom, 1.0])
        enlarge[:2, 2] = (zoom - 1) / 2
        return (enlarge @ homogeneous(motion) @ np.linalg.inv(enlarge))[:2]


def homogeneous(motion: np.ndarray) -> np.ndarray:
    return np.vstack([motion, [0, 0, 1]])


def shift(motion: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How far the middle of the picture moves, as (x, y)."""
    return (motion[:2] - STILL) @ [shape[1] / 2, shape[0] / 2, 1]


def _gain(reference: np.ndarray, seen: np.ndarray, motion: np.ndarray) -> float:
    """Both are smoothed first, or the smoothing that comes with a warp would count as gain."""
    reference, seen = (
        cv2.GaussianBlur(one.astype(np.float32), (5, 5), 0) for one in (reference, seen)
    )
    before, after = (np.abs(one - seen).mean() for one in (reference, warp(reference, motion)))
    return float(1 - after / (before + 1e-6))


def shaken_motions(tracker: Tracker, textures: list[np.ndarray]) -> np.ndarray | None:
    """The motion to each texture, or None if the camera stands where the tracker has it."""
    motions = np.array([tracker.match(seen) for seen in textures])
    moved = np.flatnonzero([np.hypot(*shift(one, textures[0].shape)) > _SHAKE for one in motions])
    if len(moved) < 0.05 * len(textures):
        return None
    # A codec's blocks and a few stars pass for motion too, but undoing that helps little.
    gains = [_gain(tracker.reference, textures[k], motions[k]) for k in moved]
    return motions if np.median(gains) > _LEAST_GAIN else None


def shake_tracker(textures: list[np.ndarray]) -> Tracker | None:
    """A tracker of the scene in its usual position, or None if the camera stands still."""
    usual = np.median(textures[:: 1 + len(textures) // 16], axis=0).astype(np.uint8)
    tracker = Tracker.of(min(textures, key=lambda seen: cv2.norm(seen, usual, cv2.NORM_L1)))
    if (motions := shaken_motions(tracker, textures)) is None:
        return None
    centre = np.linalg.inv(homogeneous(np.median(motions, axis=0)))
    steady = [warp(seen, m @ centre, back=True) for seen, m in zip(textures, motions, strict=True)]
    return Tracker.of(np.median(steady, axis=0).astype(np.uint8))
