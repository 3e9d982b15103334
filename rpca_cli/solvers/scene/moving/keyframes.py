"""This module chooses key frames, aligns each with its neighbours, and masks what moves in them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from rpca_cli.foreground.masks.stage import MaskStage
from rpca_cli.imaging.edges import edge_contrast_ratio
from rpca_cli.imaging.images import disc, filled, resize, scaled
from rpca_cli.solvers.scene.registration import homography
from rpca_cli.solvers.scene.registration.exposure import exposed, exposure_between
from rpca_cli.solvers.scene.registration.homography import warp_inverse
from rpca_cli.solvers.scene.registration.trajectory import CameraTrajectory, Step

REACH = 16  # This many key frames on either side may show a key frame's background.
MARGIN = 0.07  # The view moves by about this share of its side, at most, between key frames.

_OFFSETS = 1, 3, 6, 10, 16, 2, 8, 13, 4, 5, 7  # The neighbours are chosen in this order.
_NEIGHBOURS = 10
# the key frames of a short shot, and the frames between those of a long one
_KEYS, _LONGEST = 22, 12
_AROUND = 3  # pixels by which a mover's mask is widened
_GHOST = -0.3  # An outline with a lower `edge_contrast_ratio` belongs to another key's object.


class Alignment(NamedTuple):
    motion: np.ndarray  # to the other key's glimpse
    exposure: np.ndarray  # from the other's values to this one's

    def reversed(self) -> "Alignment":
        gain, offset = self.exposure
        return Alignment(np.linalg.inv(self.motion), np.array([1 / gain, -offset / gain]))


@dataclass
class Keyframe:
    """This is a key frame and its small copies. Its masks are small too, and are 255 or 0."""

    number: int
    shot: int  # the position since which the camera has been followed
    position: int
    frame: np.ndarray  # (height, width, channels), without gaps, in multiples of the unit
    small: np.ndarray
    texture: np.ndarray
    seen: np.ndarray
    clear: np.ndarray  # where it is seen, and nothing seems to move
    links: dict[int, Alignment] = field(default_factory=dict)  # by the other key's position

    @property
    def trust(self) -> np.ndarray:
        """Return a weight for each pixel: 255 if the scene shows, 1 on a mover, and 0 if unseen."""
        return self.clear | (self.seen & 1)


class FramePreprocessor(NamedTuple):
    """This class prepares the frames of one stretch for registration."""

    trajectory: CameraTrajectory
    unit: float  # 1 for bytes, which are warped as they are
    overlay: np.ndarray  # bool, at the small size

    def key(self, position: int, frame: np.ndarray, number: int = 0, shot: int = 0) -> Keyframe:
        seen, frame = ~self.overlay * np.uint8(255), np.atleast_3d(frame)
        if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
            seen[resize(~finite.all(axis=2) * np.float32(1), self.trajectory.size) > 0] = 0
            frame = filled(frame)
        frame = frame.copy() if frame.dtype == np.uint8 else scaled(frame, self.unit)
        small = resize(frame, self.trajectory.size)
        texture = homography.local_contrast(small)
        return Keyframe(number, shot, position, frame, small, texture, seen, clear=seen)


def key_positions(trajectory: CameraTrajectory, frames: range) -> Iterator[tuple[int, int]]:
    """Yield each key frame's shot and position. A shot's first and last frames are key frames."""
    cuts = [position for position in frames[1:] if trajectory.steps[position] == Step.LOST]
    for start, stop in pairwise([frames.start, *cuts, frames.stop]):
        spacing = np.clip(round((stop - start) / _KEYS), 1, _LONGEST)
        last, motion = start, homography.IDENTITY
        yield start, start
        for position in range(start + 1, stop):
            motion = trajectory.motions[position] @ motion
            is_due = position - last >= spacing or position == stop - 1
            if is_due or homography.travel(motion, trajectory.size) > 1.5 * MARGIN:
                yield start, position
                last, motion = position, homography.IDENTITY


def neighbours(key: Keyframe, held: dict[int, Keyframe]) -> list[Keyframe]:
    numbers = (key.number + sign * offset for offset in _OFFSETS for sign in (-1, 1))
    return [held[k] for k in numbers if k in held and held[k].shot == key.shot][:_NEIGHBOURS]


def link(key: Keyframe, other: Keyframe, trajectory: CameraTrajectory) -> Alignment | None:
    """Align two key frames. Return None if they share too little of the view."""
    match = homography.refine(
        key.texture, other.texture, trajectory.between(key.position, other.position)
    )
    if match is None:
        return None
    step = 6
    probes, here = match.motion @ np.diag([step, step, 1.0]), np.s_[::step, ::step]
    size = key.seen[here].shape[::-1]
    theirs, seen = (warp_inverse(one, probes, size, 0) for one in (other.small, other.seen))
    both = (seen & key.seen[here]) == 255
    return Alignment(match.motion, exposure_between(theirs[both], key.small[here][both]))


def clear_of_movers(key: Keyframe, others: list[Keyframe], masks: MaskStage) -> np.ndarray:
    """Return where a key frame shows the scene, by comparing it with the mean of its neighbours.

    What already seems to move in the neighbours hardly counts in that mean, so each round sees
    further behind a slow object. The masks are widened, since other key frames can supply a place
    that is wrongly left out.
    """
    size = key.seen.shape[::-1]
    total, weights = np.zeros(key.small.shape, np.float32), np.zeros(key.seen.shape, np.float32)
    for other in others:
        motion, exposure = key.links[other.position]
        weight = np.square(warp_inverse(other.trust, motion, size, 0), dtype=np.float32)
        add_weighted(total, exposed(warp_inverse(other.small, motion, size), exposure), weight)
        weights += weight
    known = (weights > 0) & (key.seen > 0)
    background = np.where(known[..., None], total / np.maximum(weights, 1)[..., None], key.small)
    noise = masks.calibrate([(key.small, background)], rounds=0, step=0)
    found = masks(key.small, background, noise)
    objects = (found.objects & ~found.unsure).view(np.uint8)
    outlines = cv2.findContours(objects, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    # Where few keys see a place, each would take the others' objects for its own. In a fast pan,
    # this edge test lowers the background's error from 4.2 to 2.6 grey levels.
    owners = edge_contrast_ratio(outlines, key.small, background, 2)
    own = [outline for outline, owner in zip(outlines, owners, strict=True) if owner > _GHOST]
    moves = cv2.drawContours(np.zeros_like(objects), own, -1, [1], cv2.FILLED)
    return key.seen * (cv2.dilate(moves, disc(_AROUND)) == 0)


def add_weighted(total: np.ndarray, view: np.ndarray, weight: np.ndarray) -> None:
    if view.ndim == 3 and view.shape[2] > 4:
        total += view * weight[..., None]
    else:
        cv2.accumulateProduct(view, cv2.merge([weight] * np.atleast_3d(view).shape[2]), total)
