"""Key frames, how they lie to their neighbours, and what seems to move in them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from rpca_cli.foreground.images import brightness, disc, in_groups, magnitude, resize
from rpca_cli.foreground.regions import ownership
from rpca_cli.solvers.scene.background import filled, scaled
from rpca_cli.solvers.scene.moving import align
from rpca_cli.solvers.scene.moving.exposure import exposed, exposure_between
from rpca_cli.solvers.scene.moving.path import Path, Step

REACH = 16  # keys either side that may show a key's background
MARGIN = 0.07  # of the frame's side: the view moves by about this, at most, from key to key

_OFFSETS = 1, 3, 6, 10, 16, 2, 8, 13, 4, 5, 7  # of the neighbours, by preference
_NEIGHBOURS = 10
_KEYS, _LONGEST = 22, 12  # a short shot has about this many keys; frames between a long one's
_AGREEING = 0.34  # a pixel that a smaller share of the neighbours agree with seems to move
_LIKE = 0.25  # of the scene's deviation: two views of a place differ by less
_NOISES = 4.0  # or by less than this many usual differences
_GHOST = -0.25  # see `ownership`
_SLIP = 0.4  # of the range around a pixel: what alignment may miss


class Link(NamedTuple):
    motion: np.ndarray  # to the other key's glimpse
    exposure: np.ndarray  # from the other's values to this one's

    def reversed(self) -> "Link":
        gain, offset = self.exposure
        return Link(np.linalg.inv(self.motion), np.array([1 / gain, -offset / gain]))


class Movers(NamedTuple):
    clear: np.ndarray  # where the key is seen, and nothing seems to move
    area: int = 0
    contrast: float = 0.0


@dataclass
class Key:
    """Any frame, prepared. Masks have the small size, and are 255 or 0."""

    number: int
    shot: int  # the position since which the camera has been followed
    position: int
    frame: np.ndarray  # (height, width, channels), without gaps, in multiples of the unit
    small: np.ndarray
    glimpse: np.ndarray
    seen: np.ndarray
    movers: Movers
    links: dict[int, Link] = field(default_factory=dict)  # by the other key's position


class Lens(NamedTuple):
    """How the frames of a stretch are seen."""

    path: Path
    unit: float  # 1 for bytes, which are warped as they are
    overlay: np.ndarray  # bool, at the small size

    def key(self, number: int, shot: int, position: int, frame: np.ndarray) -> Key:
        seen, frame = ~self.overlay * np.uint8(255), np.atleast_3d(frame)
        if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
            seen[resize(~finite.all(axis=2) * np.float32(1), self.path.size) > 0] = 0
            frame = filled(frame)
        frame = frame.copy() if frame.dtype == np.uint8 else scaled(frame, self.unit)
        small = resize(frame, self.path.size)
        return Key(number, shot, position, frame, small, align.glimpse(small), seen, Movers(seen))


def key_positions(path: Path, frames: range) -> Iterator[tuple[int, int]]:
    """Each key's shot and position. A shot's first and last frames are keys."""
    cuts = [position for position in frames[1:] if path.steps[position] == Step.LOST]
    for start, stop in pairwise([frames.start, *cuts, frames.stop]):
        spacing = np.clip(round((stop - start) / _KEYS), 1, _LONGEST)
        last, motion = start, align.STILL
        yield start, start
        for position in range(start + 1, stop):
            motion = path.motions[position] @ motion
            is_due = position - last >= spacing or position == stop - 1
            if is_due or align.travel(motion, path.size) > 1.5 * MARGIN:
                yield start, position
                last, motion = position, align.STILL


def neighbours(key: Key, held: dict[int, Key]) -> list[Key]:
    numbers = (key.number + sign * offset for offset in _OFFSETS for sign in (-1, 1))
    return [held[k] for k in numbers if k in held and held[k].shot == key.shot][:_NEIGHBOURS]


def link(key: Key, other: Key, path: Path) -> Link | None:
    """None if they share too little of the view."""
    match = align.refine(key.glimpse, other.glimpse, path.between(key.position, other.position))
    if match is None:
        return None
    step = 6
    probes, here = match.motion @ np.diag([step, step, 1.0]), np.s_[::step, ::step]
    size = key.seen[here].shape[::-1]
    theirs, seen = (align.pull(one, probes, size, 0) for one in (other.small, other.seen))
    both = (seen & key.seen[here]) == 255
    return Link(match.motion, exposure_between(theirs[both], key.small[here][both]))


def find_movers(key: Key, others: list[Key]) -> Movers:
    """Generously: a place that is wrongly left out is still seen by other keys.

    What already seems to move in the others has no vote, so a second round sees further into a
    slow, plain object.
    """
    if not others:
        return key.movers
    size, own = key.seen.shape[::-1], _smoothed(key.small.astype(np.float32))
    views, seen = [], []
    for other in others:
        motion, exposure = key.links[other.position]
        views.append(_smoothed(exposed(align.pull(other.small, motion, size), exposure)))
        seen.append(align.pull(other.movers.clear, motion, size, 0) == 255)
    pairs = [(magnitude(view - own), known) for view, known in zip(views, seen, strict=True)]
    usual = np.concatenate([[0], *(one[::5, ::5][known[::5, ::5]] for one, known in pairs)])
    grey = brightness(own)
    allowed = _SLIP * cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, disc(2))
    allowed += max(_LIKE * float(grey.std()), _NOISES * float(np.median(usual)), 1e-6)
    seeing, agreeing = np.zeros((2, *key.seen.shape), np.uint8)
    for difference, known in pairs:
        seeing += known
        agreeing += known & (difference < allowed)
    moves = np.where(seeing, agreeing < _AGREEING * seeing, key.movers.clear < key.seen)
    moves = cv2.morphologyEx(cv2.medianBlur(moves & key.seen, 3), cv2.MORPH_CLOSE, disc(2))
    moves = cv2.morphologyEx(_without_ghosts(moves, own, views, seen), cv2.MORPH_CLOSE, disc(7))
    outlines = cv2.findContours(moves, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    cv2.drawContours(moves, outlines, -1, [1], cv2.FILLED)
    places = np.flatnonzero(moves)
    sizes = np.concatenate([[0], *(one.take(places)[known.take(places)] for one, known in pairs)])
    clear = key.seen * (cv2.dilate(moves, disc(3)) == 0)
    return Movers(clear, len(places), float(np.quantile(sizes, 0.75)))


def _without_ghosts(
    moves: np.ndarray, own: np.ndarray, views: list[np.ndarray], seen: list[np.ndarray]
) -> np.ndarray:
    """The regions filled, but for those whose object is in the other views."""
    outlines = cv2.findContours(moves, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    theirs = own.copy()
    for view, known in zip(views[::-1], seen[::-1], strict=True):  # The nearest come out on top.
        np.copyto(theirs, view, where=known[..., None])
    owners = ownership(outlines, own, theirs, 3)
    kept = [outline for outline, owner in zip(outlines, owners, strict=True) if owner > _GHOST]
    return cv2.drawContours(np.zeros_like(moves), kept, -1, [1], cv2.FILLED)


def _smoothed(image: np.ndarray) -> np.ndarray:
    return in_groups(lambda some: cv2.GaussianBlur(some, (3, 3), 0), image).reshape(image.shape)
