"""This module finds where in a clip the camera moves, and its motion between frames."""

import math
from collections.abc import Iterator
from enum import IntEnum
from itertools import chain, compress, islice, pairwise
from typing import NamedTuple

import numpy as np

from rpca_cli.imaging.images import evenly, filled, peak, scaled
from rpca_cli.solvers.contract import Clip, Context
from rpca_cli.solvers.scene.registration import homography
from rpca_cli.solvers.scene.registration.homography import IDENTITY
from rpca_cli.solvers.scene.samples import Window

CONTEXT = 100  # This many frames beyond a stretch may show its background.

# Distances in frame sides: of a view that is in place, one that drifts, and one beyond shake.
_IN_PLACE, _STEADY, _FAR = 0.003, 0.025, 0.08
# The `patch_ncc` of two views that are plainly the same, the same once aligned, or partly hidden.
_PLAINLY, _ALIGNED, _PARTLY = 0.6, 0.25, 0.35
_PAIRS = 8  # the most pairs of frames that are compared directly
_SHAKE = 12  # Shake averages out over this many frames on either side.
_SHORTEST = 100  # A rest of fewer frames is part of the movement around it.
_RUN = 12  # One thread follows this many frames at a time.


class Step(IntEnum):
    UNSEEN = 0  # not looked at, since the view is the same before and after
    FOLLOWED = 1
    LOST = 2  # a cut, a blur or a blank


class Stretch(NamedTuple):
    frames: range
    steady: range | None  # these and the frames around them with the same view; None if it moves
    is_unfollowed: bool = False  # whether it moves, but is to be taken as steady


class CameraTrajectory:
    """This holds the camera's motions. `motions[k]` is the homography from frame k - 1 to k."""

    def __init__(self, clip: Clip, context: Context) -> None:
        self._clip, self._workers = clip, context.space.workers
        self.size = homography.small_size(clip.shape)
        self.motions = np.zeros((0, 3, 3), np.float32)
        self.steps = np.zeros(0, np.uint8)
        self._is_mobile = False

    def between(self, first: int, second: int) -> np.ndarray:
        """Return the motion from one position to another, by way of all the frames between."""
        motion = IDENTITY
        for step in self.motions[min(first, second) + 1 : max(first, second) + 1]:
            motion = step @ motion
        return motion if first <= second else np.linalg.inv(motion)

    def is_quick(self, position: int) -> bool:
        """Return whether the camera jumps to or from this frame, which is then blurred or a cut."""
        return any(
            self.steps[at] == Step.LOST or homography.travel(self.motions[at], self.size) > _FAR
            for at in range(position, min(position + 2, len(self.steps)))
        )

    def stretches(self, window: Window, always: bool) -> list[Stretch]:
        """Cut a window into fixed and moving stretches. With `always`, all of it is moving."""
        whole = range(window.start, window.stop)
        start = max(min(whole.start - CONTEXT, window.positions[0]), 0)
        around = range(
            start, min(max(whole.stop + CONTEXT, window.positions[-1] + 1), self._clip.count)
        )
        if not (self.may_move(window) or (always and homography.can_register(self._clip.shape))):
            return [Stretch(whole, range(self._clip.count))]
        self._survey(around)
        rests = [] if always else list(self._rests(around))
        ends = [around.start, *chain(*((one.start, one.stop) for one in rests)), around.stop]
        moves = list(map(range, ends[::2], ends[1::2]))
        if not always:
            verdicts = list(map(self._moves, moves))
            # Once the camera has plainly moved, unclear stretches count as moving too.
            self._is_mobile |= any(verdicts)
            verdicts = [self._is_mobile if one is None else one for one in verdicts]
            moves = list(compress(moves, verdicts))
        ends = [around.start, *chain(*((one.start, one.stop) for one in moves)), around.stop]
        return [
            Stretch(inside, None if k % 2 else range(*pair))
            for k, pair in enumerate(pairwise(ends))
            if (inside := range(max(pair[0], whole.start), min(pair[1], whole.stop)))
        ]

    def table(self) -> np.ndarray:
        """Return the rows of motion.csv, `(frames, 4)`, with NaN where the camera was lost.

        Each is the shift of the middle across and down in pixels, the zoom, and the turn in
        degrees.
        """
        rows = np.zeros((len(self.steps), 4))
        zoom = np.divide(self._clip.shape[1::-1], self.size)
        middle = np.subtract(self.size, 1) / 2
        for row, motion in zip(rows, self.motions.astype(float), strict=True):
            (a, _, _), (b, _, _), _ = homography.nearest_similarity(motion, self.size)
            row[:2] = (homography.transform_points(middle, motion)[0] - middle) * zoom
            row[2:] = math.hypot(a, b), math.degrees(math.atan2(b, a))
        rows[self.steps == Step.LOST] = np.nan
        return rows

    def may_move(self, window: Window) -> bool:
        """Return whether the camera may move, from so few frames that a fixed one costs little."""
        if not homography.can_register(self._clip.shape):
            return False
        views, anchor, gaps = list(self._workers.map(self._texture, window.sample)), 0, []
        for k, view in enumerate(views):
            if (has_moved := _has_moved(views[anchor], view, IDENTITY)) is False:
                continue
            # After a jolt, or an object that hides the scene, the view is soon back.
            if any(
                _has_moved(views[anchor], one, IDENTITY) is False for one in views[k + 1 : k + 3]
            ):
                continue
            if has_moved:
                return True
            gaps.append(range(window.positions[max(k - 1, 0)], window.positions[k] + 1))
            anchor = k
        return any(self._moves(gaps[k]) for k in evenly(len(gaps), _PAIRS))

    def _moves(self, frames: range) -> bool | None:
        """Return whether the view goes further than shake takes it, or None if that is unclear.

        Large objects drag the trajectory along, and its errors add up. So frames that it says are
        far apart are compared directly.
        """
        if not frames:
            return False
        self._survey(frames)
        marks = [frames[k] for k in _departures(self._places(frames), _FAR)]
        pairs = [(marks[k], marks[k + 1]) for k in evenly(len(marks) - 1, _PAIRS)]
        wanted = sorted(set(chain(*pairs)))
        views = dict(zip(wanted, map(self._texture, self._clip.frames(wanted)), strict=False))
        votes = [_has_moved(views[a], views[b], self.between(a, b)) for a, b in pairs if b in views]
        if votes.count(True) > max(votes.count(False), len(votes) / 3):
            return True
        return None if votes.count(False) < len(votes) / 3 else False

    def _survey(self, frames: range) -> None:
        """Follow the camera through those of the frames that have not been looked at."""
        if not len(self.steps):
            self.motions = np.tile(IDENTITY.astype(np.float32), (self._clip.count, 1, 1))
            self.steps = np.zeros(self._clip.count, np.uint8)
        new = [position for position in frames[1:] if self.steps[position] == Step.UNSEEN]
        positions = sorted({*new, *(position - 1 for position in new)})
        textures = self._workers.map(self._texture, self._clip.frames(positions))
        pairs = pairwise(zip(positions, textures, strict=False))
        for found in self._workers.map(_follow, _runs(p for p in pairs if p[1][0] == p[0][0] + 1)):
            for position, motion in found:
                self.steps[position] = Step.LOST if motion is None else Step.FOLLOWED
                self.motions[position] = IDENTITY if motion is None else motion

    def _places(self, frames: range) -> np.ndarray:
        """Return how far each corner has come, `(frames, 4, 2)` in frame sides, without shake."""
        box = homography.corners(self.size)
        shifts = [
            homography.transform_points(box, one) - box
            for one in self.motions[frames.start : frames.stop]
        ]
        places = np.cumsum(shifts, axis=0) / math.sqrt(math.prod(self.size))
        reach = min(_SHAKE, len(frames) // 6)
        padded = np.pad(places, ((reach, reach), (0, 0), (0, 0)), "edge")
        return np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, 0), -1)

    def _rests(self, frames: range) -> Iterator[range]:
        """Yield the long stretches in which the view stays where it is."""
        places = self._places(frames)
        for start, stop in pairwise([*_departures(places, _STEADY), len(frames)]):
            # A movement sets in slowly, so next to one only the frames that are in place count.
            run = places[start:stop]
            rest = start + np.flatnonzero(_away(run, np.median(run, axis=0)) < _IN_PLACE)
            first = 0 if start == 0 else rest.min(initial=stop) + _SHAKE // 2
            last = stop if stop == len(frames) else rest.max(initial=start) - _SHAKE // 2
            if last - first >= _SHORTEST:
                yield frames[first:last]

    def _texture(self, frame: np.ndarray) -> np.ndarray:
        if frame.dtype != np.uint8:
            frame = filled(scaled(frame, peak(frame) or 1))
        return homography.small_contrast(frame)


def _away(places: np.ndarray, place: np.ndarray) -> np.ndarray:
    return np.linalg.norm(places - place, axis=2).mean(axis=1)


def _departures(places: np.ndarray, distance: float) -> list[int]:
    """Return index 0, and each index at which the view is `distance` from the last one returned."""
    found = [0]
    while (beyond := _away(places[found[-1] :], places[found[-1]]) > distance).any():
        found.append(found[-1] + int(beyond.argmax()))
    return found


def _has_moved(first: np.ndarray, second: np.ndarray, guess: np.ndarray) -> bool | None:
    """Return whether the second picture shows the first one's scene far away; None if unclear."""
    if (in_place := homography.patch_ncc(first, second, IDENTITY)) > _PLAINLY:
        return False
    match = homography.refine(first, second, guess, levels=3)
    aligned = homography.patch_ncc(first, second, match.motion) if match and match.is_wide else 0
    if match and aligned > max(1.4 * in_place + 0.1, _ALIGNED):
        return homography.travel(match.motion, first.shape[::-1]) > 0.8 * _FAR
    return False if in_place > _PARTLY else None


def _runs(pairs: Iterator[tuple]) -> Iterator[list[tuple]]:
    while run := list(islice(pairs, _RUN)):
        yield run


def _follow(run: list[tuple]) -> list[tuple[int, np.ndarray | None]]:
    """Register consecutive pairs of frames, with each motion as the first guess at the next."""
    found, motion = [], None
    for (_, before), (position, after) in run:
        match = homography.follow(before, after, IDENTITY if motion is None else motion)
        motion = match.motion if match and match.is_wide else None
        found.append((position, motion))
    return found
