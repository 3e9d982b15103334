"""This module splits the frames of the stretches in which the camera moves."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import cv2
import numpy as np

from rpca_cli.foreground.diagnostics import FitIssue
from rpca_cli.foreground.masks.noise import Noise
from rpca_cli.foreground.masks.residual import Levels, working_size
from rpca_cli.imaging.images import brightness, evenly, filled, peak, resize
from rpca_cli.linalg.residuals import quantization_step
from rpca_cli.solvers.contract import Block, Clip, Context, Evidence, Pending
from rpca_cli.solvers.scene.moving.keyframes import FramePreprocessor
from rpca_cli.solvers.scene.moving.overlay import find_overlay
from rpca_cli.solvers.scene.moving.panorama import Panorama
from rpca_cli.solvers.scene.moving.plates import Plate, plates_of
from rpca_cli.solvers.scene.registration import homography
from rpca_cli.solvers.scene.registration.exposure import exposed, exposure_between
from rpca_cli.solvers.scene.registration.trajectory import CameraTrajectory, Step
from rpca_cli.solvers.scene.samples import Window
from rpca_cli.solvers.scene.static.split import block_size

MOVING = -1  # the `state` of such frames in frames.csv

_SAMPLE = 16  # This many frames show what is fixed to the frame.
_SWING = 30  # A movement of fewer frames just takes the camera from one view to another.
_UNSETTLED = 0.15  # The camera is lost if the key frames disagree on a larger share of a plate.
_SPREAD = 0.6  # A frame's noise is this share of the variance among the aligned key frames.


class MovingCameraSplitter:
    """This class splits each moving stretch in turn, and keeps a background and a panorama."""

    def __init__(self, clip: Clip, trajectory: CameraTrajectory, context: Context) -> None:
        self._clip, self._trajectory = clip, trajectory
        self._workers, self._masks = context.space.workers, context.masks
        self._unit, self._until, self._levels = 0.0, 0, Levels(0, 1)
        self._growing, self._widest = Panorama(trajectory), Panorama(trajectory)
        self._clearest: tuple[float, np.ndarray] | None = None
        self.count = 0

    def blocks(
        self, frames: Iterator[np.ndarray], positions: range, window: Window
    ) -> Iterator[Pending]:
        """Yield the blocks of a stretch. `frames` starts at the first of its `positions`."""
        preprocessor = self._preprocessor(positions, window)
        plates = map(
            partial(self._keep, preprocessor),
            plates_of(self._clip, preprocessor, positions, self._workers, self._masks),
        )
        is_swing = (
            len(positions) <= _SWING and 0 < positions.start < positions.stop < self._clip.count
        )
        paired = _nearest(enumerate(frames, positions.start), plates)
        while some := list(islice(paired, block_size(math.prod(self._clip.shape)))):
            places, images, nearest = zip(*some, strict=True)
            self.count += sum(place in self._clip.segment.own for place in places)
            split = partial(self._split, preprocessor, is_swing, places, nearest)
            yield Pending(np.stack(images), split)

    @property
    def background(self) -> np.ndarray | None:
        return self._clearest[1] if self._clearest else None

    @property
    def panorama(self) -> np.ndarray | None:
        """Return the panorama of the longest shot."""
        longest = max(self._widest, self._growing, key=lambda one: one.frames)
        if not longest.frames:
            return None
        picture = longest.picture() * np.float32(self._unit)
        return picture.reshape(*picture.shape[:2], *self._clip.shape[2:])

    def _preprocessor(self, positions: range, window: Window) -> FramePreprocessor:
        sample = {
            at: one
            for at, one in zip(window.positions, window.sample, strict=True)
            if at in positions
        }
        if len(sample) < min(_SAMPLE, len(positions)):
            wanted = [positions[k] for k in evenly(len(positions), _SAMPLE)]
            sample = {
                at: one.copy() for at, one in zip(wanted, self._clip.frames(wanted), strict=False)
            } or sample
        if not self._unit:
            self._unit = 1 if self._clip.dtype == np.uint8 else max(map(peak, window.sample)) or 1
            self._levels = Levels.of(window.sample)
        preprocessor = FramePreprocessor(
            self._trajectory, self._unit, np.zeros(self._trajectory.size[::-1], bool)
        )
        greys = {
            at: brightness(preprocessor.key(at, one).small.astype(np.float32))
            for at, one in sample.items()
        }
        return (
            preprocessor._replace(overlay=find_overlay(greys, self._trajectory))
            if greys
            else preprocessor
        )

    def _keep(self, preprocessor: FramePreprocessor, plate: Plate) -> Plate:
        key = plate.key
        if (self._trajectory.steps[self._until + 1 : key.position + 1] == Step.LOST).any():
            self._widest = max(self._widest, self._growing, key=lambda one: one.frames)
            self._growing = Panorama(self._trajectory)
        if key.seen.any():
            self._growing.add(plate)
        self._until = key.position
        if not self._clearest or plate.unsettled < self._clearest[0]:
            view = _warped(plate, plate.picture, homography.IDENTITY, key.frame.shape[1::-1])
            self._clearest = (
                plate.unsettled,
                view.reshape(self._clip.shape) * np.float32(preprocessor.unit),
            )
        return plate

    def _split(
        self,
        preprocessor: FramePreprocessor,
        is_swing: bool,
        positions: Sequence[int],
        plates: Sequence[Plate],
        frames: np.ndarray,
    ) -> Block:
        evidence = []
        for position, frame, plate in zip(positions, frames, plates, strict=True):
            found = _split(preprocessor, self._levels, position, frame, plate)
            if is_swing and self._trajectory.is_quick(position):  # Such a blur shows nothing.
                found = Evidence(frame, filled(frame).astype(np.float32), found.noise)
            evidence.append(found)
        low_rank = np.stack([one.background for one in evidence])
        return Block(frames, low_rank, None, evidence=evidence, state=np.full(len(frames), MOVING))


def _nearest(
    frames: Iterator[tuple[int, np.ndarray]], plates: Iterator[Plate]
) -> Iterator[tuple[int, np.ndarray, Plate]]:
    """Yield each frame with the plate of the nearest key frame in its shot."""
    before = after = next(plates, None)
    for position, frame in frames:
        assert before and after
        while after.key.position < position and (coming := next(plates, None)):
            before, after = after, coming
        is_nearer = after.key.position - position <= position - before.key.position
        yield position, frame.copy(), after if is_nearer and after.key.shot <= position else before


def _warped(
    plate: Plate,
    layer: np.ndarray,
    motion: np.ndarray,
    size: tuple[int, int],
    outside: float | None = None,
) -> np.ndarray:
    """Return a plate's layer in a frame's view. `motion` leads from there to the key frame."""
    into = homography.scaling(plate.known.shape[::-1], layer.shape[1::-1]) @ plate.margin
    return homography.warp_inverse(
        layer, into @ motion @ homography.scaling(size, plate.key.seen.shape[::-1]), size, outside
    )


def _split(
    preprocessor: FramePreprocessor, levels: Levels, position: int, frame: np.ndarray, plate: Plate
) -> Evidence:
    """Return the frame with its background, which is the plate times an exposure, and its noise."""
    key, size, own, motion = plate.key, frame.shape[1::-1], plate.key, homography.IDENTITY
    if position != key.position:
        own = preprocessor.key(position, frame)
        motion = preprocessor.trajectory.between(position, key.position)
        if match := homography.refine(own.texture, key.texture, motion, levels=0):
            motion = match.motion
    background = _warped(plate, plate.picture, motion, size)
    known = _warped(plate, plate.known, motion, size, 0) == 255
    step = 1 + math.isqrt(known.size // 1200)
    probes = np.s_[::step, ::step]
    usable = known[probes] & (resize(own.seen, known[probes].shape[::-1]) == 255)
    exposure = exposure_between(background[probes][usable], own.frame[probes][usable])
    background = exposed(background, exposure)
    if preprocessor.overlay.any():
        known &= resize(preprocessor.overlay * np.uint8(255), size) < 128
    if not known.all():  # The frame is all that is known there.
        np.copyto(background, own.frame, where=~known[..., None])

    judged = working_size(frame.shape)
    noise = np.array(cv2.split(_warped(plate, plate.noise, motion, judged)), np.float32)
    noise *= np.float32(_SPREAD * np.mean(exposure[0] ** 2))
    noise *= np.float32((preprocessor.unit / levels.unit) ** 2)
    background = background.reshape(frame.shape)
    if preprocessor.unit != 1:
        background *= np.float32(preprocessor.unit)
    issue = FitIssue.LOST if plate.unsettled > _UNSETTLED else None
    return Evidence(
        frame,
        background,
        Noise(levels, noise, quantization_step(frame[::9, ::9], 1) / levels.unit),
        issue,
    )
