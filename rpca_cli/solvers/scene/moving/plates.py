"""Make each key frame's clean plate: the empty scene in and around its view, with its noise."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from rpca_cli.foreground.masks.stage import MaskStage
from rpca_cli.imaging.images import brightness, resize
from rpca_cli.solvers.contract import Clip
from rpca_cli.solvers.scene.moving.keyframes import (
    MARGIN,
    REACH,
    Alignment,
    FramePreprocessor,
    Keyframe,
    add_weighted,
    clear_of_movers,
    key_positions,
    link,
    neighbours,
)
from rpca_cli.solvers.scene.registration import homography
from rpca_cli.solvers.scene.registration.exposure import exposed, same_exposure
from rpca_cli.solvers.scene.registration.trajectory import CONTEXT
from rpca_cli.workers import Workers

BATCH = 4  # This many key frames advance together.
HELD = 3 * REACH + BATCH

_ROUNDS = 2
# the trust in a place that seems to move, which counts only if nothing else shows it
_SUSPECT = 1 / 255
# A view that is off by more than this share of the scene's variance weighs little.
_OUTLYING = 0.05
_UNSTEADY = 0.3  # A place that varies by more than this share of the contrast is not aligned.


class Plate(NamedTuple):
    key: Keyframe
    margin: np.ndarray  # the motion from the key's glimpse to `known` and `noise`
    picture: np.ndarray  # float32 (height, width, channels), in the unit, at the frames' scale
    known: np.ndarray  # 255 where some key has seen the place
    noise: np.ndarray  # (height, width, 2): the variances of brightness and colour
    unsettled: float  # the share of the key's view on which the keys disagree


def plates_of(
    clip: Clip, preprocessor: FramePreprocessor, frames: range, workers: Workers, masks: MaskStage
) -> Iterator[Plate]:
    """Yield the plates of a stretch in order.

    A plate needs the masks of its neighbours, and those need their own, so key frames are read up
    to twice `REACH` ahead.
    """
    around = range(max(frames.start - CONTEXT, 0), min(frames.stop + CONTEXT, clip.count))
    planned = list(key_positions(preprocessor.trajectory, around))
    positions = [position for _, position in planned]
    first = max(int(np.searchsorted(positions, frames.start, "right")) - 1, 0)
    last = int(np.searchsorted(positions, frames.stop - 1))
    arriving, held = enumerate(clip.frames(positions)), dict[int, Keyframe]()

    def linked(key: Keyframe) -> list[Keyframe]:
        return [one for one in neighbours(key, held) if one.position in key.links]

    def join(pair: tuple[int, int]) -> None:
        one, other = (held[number] for number in pair)
        if found := link(one, other, preprocessor.trajectory):
            one.links[other.position], other.links[one.position] = found, found.reversed()

    examined = first - REACH
    for start in range(first, last + 1, BATCH):
        stop = min(start + BATCH, last + 1)
        for number, frame in islice(arriving, max(stop + 2 * REACH - 1 - max(held, default=-1), 0)):
            shot, position = planned[number]
            held[number] = preprocessor.key(position, frame, number, shot)
        new = [held[k] for k in range(examined, stop + REACH) if k in held]
        examined = stop + REACH
        pairs = {
            (min(key.number, one.number), max(key.number, one.number))
            for key in new
            for one in neighbours(key, held)
            if one.position not in key.links
        }
        deque(workers.map(join, pairs), 0)
        for _ in range(_ROUNDS):
            found = list(workers.map(lambda key: clear_of_movers(key, linked(key), masks), new))
            for key, clear in zip(new, found, strict=True):
                key.clear = clear
        due = [held[k] for k in range(start, stop) if k in held]
        yield from list(workers.map(lambda key: _plate(key, linked(key)), due))
        for number in [k for k in held if k < stop - REACH]:
            del held[number]


def _plate(key: Keyframe, others: list[Keyframe]) -> Plate:
    """Return a robust mean of the aligned key frames. Its weights are decided at the small size."""
    small, large = key.seen.shape[::-1], key.frame.shape[1::-1]
    pad = math.ceil(MARGIN * math.sqrt(small[0] * small[1]))
    margin = np.array([[1.0, 0, pad], [0, 1, pad], [0, 0, 1]])
    size = small[0] + 2 * pad, small[1] + 2 * pad
    sources = [(key, Alignment(homography.IDENTITY, same_exposure(key.small.shape[2])))]
    sources += [(one, key.links[one.position]) for one in others]

    views, priors = [], []
    for other, (motion, exposure) in sources:
        # A wider view is blurred here, and parallax grows with the distance.
        zoom = math.sqrt(np.linalg.det(homography.nearest_similarity(motion, small)))
        weight = min(zoom, 1) ** 4 / (abs(other.number - key.number) or 2)
        motion = motion @ np.linalg.inv(margin)
        views.append(exposed(homography.warp_inverse(other.small, motion, size), exposure))
        trust = homography.warp_inverse(other.trust, motion, size, 0)
        priors.append(cv2.multiply(trust, trust, scale=weight * _SUSPECT**2, dtype=cv2.CV_32F))
    variance = float(brightness(views[0]).var()) + 1e-12
    weights = priors
    for _ in range(2):
        mean = _mean(views, weights)
        misfits = [brightness(np.square(view - mean)) for view in views]
        weights = [
            prior / np.square(1 + misfit / (_OUTLYING * variance))
            for prior, misfit in zip(priors, misfits, strict=True)
        ]
    mean = _mean(views, weights)
    whole, bright = (
        cv2.blur(_mean(parts, weights), (5, 5))
        for parts in (misfits, [np.square(brightness(view - mean)) for view in views])
    )
    noise = np.maximum(cv2.merge([bright, whole - bright]), 0)
    known = np.any(priors, axis=0) * np.uint8(255)
    unsettled = whole[pad:-pad, pad:-pad] > _UNSTEADY**2 * variance

    if large != small:
        enlarge = homography.scaling(small, large)
        full = round(size[0] * enlarge[0, 0]), round(size[1] * enlarge[1, 1])
        to_small = np.linalg.inv(margin) @ homography.scaling(full, size)
        mean = np.zeros((*full[::-1], mean.shape[2]), np.float32)
        for (other, (motion, exposure)), share in zip(sources, _shares(weights), strict=True):
            view = exposed(
                homography.warp_inverse(other.frame, enlarge @ motion @ to_small, full), exposure
            )
            add_weighted(mean, view, resize(share, full))
    return Plate(key, margin, mean, known, noise, float(unsettled.mean()) if others else 1)


def _shares(weights: list[np.ndarray]) -> Iterator[np.ndarray]:
    inverse = 1 / (sum(weights) + np.float32(1e-30))
    return (weight * inverse for weight in weights)


def _mean(views: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
    total = np.zeros_like(views[0])
    for view, share in zip(views, _shares(weights), strict=True):
        add_weighted(total, view, share)
    return total
