"""A first picture of the empty scene, right even where it is hidden most of the time.

At each place the frames vote for those that look like them, and the best supported wins: a mode,
which unlike a median needs no majority. Someone who stands still is a mode too. But where a frame
differs from the picture, the outline of the difference is an edge in only one of the two, and that
one holds the object. Frames that show the scene behind an object then get a larger vote.
"""

import cv2
import numpy as np

from rpca_cli.foreground.images import disc, evenly, magnitude, resize, size_within
from rpca_cli.foreground.regions import ownership

_VOTERS = 40
_PLACES = 6000
_ROUNDS = 3
_EVIDENCE = 8.0  # how many votes an outline is worth
_DETAIL = 0.35  # the power of a patch's detail in its support
_CLEAR = 0.2  # the least ownership that counts
_LEAST_NOISE = 0.01  # of the picture's standard deviation


def empty_scene(frames: np.ndarray) -> np.ndarray:
    """The background of aligned, equally lit frames `(k, height, width, channels)`."""
    frames = frames[evenly(len(frames), _VOTERS)]
    coarse = size_within(frames.shape[1:], _PLACES)
    likeness = _likeness(np.stack([resize(frame, coarse) for frame in frames]))
    # Blank patches agree even when they move, so agreeing in detail counts for a little more.
    floor = _LEAST_NOISE * float(frames[0].std()) + 1e-7
    for row, frame in zip(likeness, frames, strict=True):
        detail = magnitude(frame - cv2.blur(frame, (5, 5)).reshape(frame.shape))
        row *= (1 + cv2.blur(resize(detail, coarse), (3, 3)) / floor) ** _DETAIL
    votes = np.ones(likeness.shape[1:], np.float32)
    picture = _mode(frames, likeness, votes)
    for _ in range(_ROUNDS):
        behind = np.stack([resize(_behind(frame, picture), coarse) for frame in frames])
        votes = np.maximum(votes, _EVIDENCE**behind)
        picture = _mode(frames, likeness, votes)
    return picture


def _likeness(frames: np.ndarray) -> np.ndarray:
    """`(k, k, height, width)`: near 1 where two frames agree to within noise."""
    count = len(frames)
    distance = np.zeros((count, *frames.shape[:3]), np.float32)
    for i in range(count):
        for j in range(i):
            distance[i, j] = distance[j, i] = cv2.blur(magnitude(frames[i] - frames[j]), (3, 3))
    pairs = distance[:, :, ::3, ::3][np.tril_indices(count, -1)]
    typical = np.quantile(pairs, 0.1) if count > 1 else 0
    distance /= 2 * max(float(typical), _LEAST_NOISE * float(frames[0].std()), 1e-7)
    return np.reciprocal(1 + np.square(distance, out=distance), out=distance)


def _mode(frames: np.ndarray, likeness: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """At each place, the mean of the frames that look like the best supported one."""
    best = np.einsum("ijyx,jyx->iyx", likeness, votes).argmax(axis=0)[None]
    weights = np.take_along_axis(likeness, best[None], axis=0)[0] ** 2
    weights /= weights.sum(axis=0)
    size = frames.shape[2], frames.shape[1]
    return np.einsum("kyx,kyxc->yxc", np.stack([resize(w, size) for w in weights]), frames)


def _behind(frame: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """1 where the frame shows what is behind an object in the picture, else 0."""
    distance = cv2.blur(magnitude(frame - picture), (3, 3))
    threshold = max(4 * float(np.quantile(distance[::3, ::3], 0.3)), 0.25 * float(picture.std()))
    differs = cv2.morphologyEx((distance > threshold).view(np.uint8), cv2.MORPH_CLOSE, disc(2))
    differs = cv2.morphologyEx(differs, cv2.MORPH_OPEN, disc(1))
    outlines, _ = cv2.findContours(differs, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    owners = ownership(outlines, frame, picture, 2)
    ghosts = [outline for outline, owner in zip(outlines, owners, strict=True) if owner < -_CLEAR]
    return cv2.drawContours(np.zeros_like(distance), ghosts, -1, 1, cv2.FILLED) * differs
