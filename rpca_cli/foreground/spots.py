"""Faint and small objects: what stands clear of the noise, though not of the clip's contrast.

A spot is cut out at a share of its own height, whatever else is in the frame. One that is large and
strong counts by itself. Any other must be seen again in the frames around it, on a steady course:
noise, rain and a codec's flicker are not.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from rpca_cli.foreground.images import disc
from rpca_cli.foreground.parts import Parts
from rpca_cli.foreground.regions import MARKED, is_light, ownership
from rpca_cli.foreground.residual import Residual

T = TypeVar("T")

# In noise deviations:
CANDIDATE = 3.0  # a pixel of a spot
_SEED = 5.0  # its best pixel
_CERTAIN = 8.0  # _CERTAIN_AREA of its pixels, for it to count by itself
_RESTING = 12.0  # its best pixel, if it does not move
_THIN = 25.0  # its best pixel, if it is a streak like those of water

_CERTAIN_AREA = 40
_OWN_SHARE = 0.15  # of a spot's height: less is its blur
_COMPACT = 0.15  # its area over the square of its longer side
# The share of its mean height by which it rises at its rim, within two pixels:
_SOFT, _SHARP = 0.55, 0.7  # if it moves, and if not
_TREMBLE = 0.7  # of the background's local range: what a slight shift explains
_GHOST = -0.3  # see `ownership`
_MOST = 600  # spots tried in a frame
_CHAIN = 3  # frames in which a spot must be seen
_REACH = 0.05  # of the frame's side: how far a small spot may move from one frame to the next
_MOVED = 10.0  # pixels over a chain, times its strength: noise alone shifts a weak spot more


class Spot(NamedTuple):
    box: tuple[slice, slice]
    pixels: np.ndarray  # bool, in the box
    x: float
    y: float
    size: float  # the root of its area
    height: float  # its largest difference, negative if it darkens
    least_move: float  # over a chain, for it to count
    certain: bool  # whether it counts though seen only once
    strength: float  # its height in noise deviations


def find_spots(
    residual: Residual,
    significance: np.ndarray,
    kinds: np.ndarray,
    strong: float,
    least: np.ndarray,
    times: float,
) -> list[Spot]:
    """The spots that `kinds` has not marked. `significance` is energy over its variance.

    What adjoins a marked object of more energy than `strong` is its shadow or its halo. A
    spot has over so many `times` the energy of `least` somewhere.
    """
    if significance.max() <= _SEED**2:
        return []
    candidates = residual.passes.closed((significance > CANDIDATE**2).view(np.uint8), 2)
    parts = Parts(candidates, residual.passes)
    energy, levels, flags, floors = (
        one.take(parts.pixels) for one in (residual.energy, significance, kinds, least)
    )
    flags &= MARKED
    seeds = (levels > _SEED**2) & (flags == 0) & (energy > times * floors)
    if not seeds.any():
        return []
    seeded, marked = (parts.reduce(np.maximum, one) for one in (levels * seeds, energy * flags))
    tried = np.argsort(-seeded, kind="stable")[: min(_MOST, np.count_nonzero(seeded))]
    tops, strengths = (parts.reduce(np.maximum, one) for one in (energy, levels))
    own = (energy > _OWN_SHARE**2 * np.repeat(tops, parts.areas)) & (levels > CANDIDATE**2)
    areas, boxes = parts.reduce(np.add, own.astype(int)), parts.boxes
    compact = areas >= _COMPACT * (boxes[:, 2:] - boxes[:, :2]).max(axis=1) ** 2
    fit = (seeded > 0) & (marked <= strong) & (areas > 0) & (compact | (strengths >= _THIN**2))
    own &= np.repeat(fit, parts.areas)
    owners = np.repeat(np.arange(len(fit)), parts.areas)[own]
    rises = _rises(residual, parts.pixels[own], owners, np.maximum(areas, 1))

    spots, outlines = [], []
    for part in tried[rises[tried] >= _SOFT].tolist():
        x, y, right, bottom = boxes[part].tolist()
        box = np.s_[y:bottom, x:right]
        region = parts.picture(part, box)
        figures = float(tops[part]), math.sqrt(strengths[part]), float(rises[part])
        if spot := _cut_out(residual, significance[box], box, region, *figures):
            spots.append(spot)
            found = cv2.findContours(
                spot.pixels.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE, offset=(x, y)
            )
            outlines.append(np.concatenate(found[0]))
    held = ownership(outlines, residual.frame, residual.background, 2)
    return [spot for spot, owner in zip(spots, held, strict=True) if owner > _GHOST]


def _rises(
    residual: Residual, pixels: np.ndarray, owners: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """The share of its height by which each spot rises at its rim; 0 if it is a trembling edge."""
    height, width = residual.energy.shape
    y, x = np.divmod(pixels, width)
    steps = np.array([-width * (y > 0), width * (y < height - 1), -1 * (x > 0), x < width - 1])
    cross = np.vstack([pixels, pixels + steps])
    inside = np.zeros(height * width, bool)
    inside[pixels] = True
    rim = ~(inside.take(cross).all(axis=0) & steps.all(axis=0))
    energy = residual.energy.take(cross)
    beyond = energy[0] > np.square(_TREMBLE * np.ptp(residual.scene.take(cross), axis=0))
    rise, rims, total, beyond = (
        np.bincount(owners, one, len(areas))
        for one in (np.ptp(np.sqrt(energy), axis=0) * rim, rim, energy[0], beyond)
    )
    return (beyond >= areas / 2) * rise / np.maximum(rims * np.sqrt(total / areas), 1e-30)


def _cut_out(
    residual: Residual,
    significance: np.ndarray,
    box: tuple[slice, slice],
    region: np.ndarray,
    top: float,
    strength: float,
    rise: float,
) -> Spot | None:
    """The spot in a region of candidates whose largest energy is `top`, unless it is light."""
    energy = residual.energy[box] * region
    pixels = (energy > _OWN_SHARE**2 * np.float32(top)) & (significance > CANDIDATE**2)
    if is_light(residual, box, pixels):
        return None
    moments = cv2.moments(pixels.view(np.uint8))
    area = moments["m00"]
    return Spot(
        box,
        cv2.morphologyEx(pixels.view(np.uint8), cv2.MORPH_CLOSE, disc(2)).view(bool) & region,
        x=box[1].start + moments["m10"] / area,
        y=box[0].start + moments["m01"] / area,
        size=math.sqrt(area),
        height=math.copysign(math.sqrt(top), residual.change[box].flat[energy.argmax()]),
        strength=strength,
        least_move=_MOVED / strength * (rise <= _SHARP or strength <= _RESTING),
        certain=rise > _SHARP
        and area >= _CERTAIN_AREA
        and bool(np.count_nonzero(significance[pixels] > _CERTAIN**2) >= _CERTAIN_AREA),
    )


def enlarged(spot: Spot, small: tuple[int, ...], large: tuple[int, ...]) -> Spot:
    """A spot of a shrunk copy, in the pixels of the frame."""
    zooms = [whole / part for whole, part in zip(large[:2], small, strict=False)]
    rows, columns = (
        slice(round(side.start * zoom), round(side.stop * zoom))
        for side, zoom in zip(spot.box, zooms, strict=True)
    )
    size = columns.stop - columns.start, rows.stop - rows.start
    pixels = cv2.resize(spot.pixels * np.uint8(255), size) > 127
    x, y = spot.x * zooms[1], spot.y * zooms[0]
    return spot._replace(box=(rows, columns), pixels=pixels, x=x, y=y, size=spot.size * zooms[0])


def confirmed(
    frames: Iterable[tuple[T, list[Spot]]], side: float
) -> Iterator[tuple[T, list[Spot]]]:
    """Each frame with those of its spots that count, two frames late. `side` is a frame's size."""
    recent: deque[tuple[T, list[Spot], np.ndarray, np.ndarray]] = deque()

    def oldest() -> tuple[T, list[Spot]]:
        frame, spots, _, counts = recent.popleft()
        return frame, [spot for spot, good in zip(spots, counts, strict=True) if good]

    for frame, spots in frames:
        table = np.array([spot[2:7] for spot in spots]).reshape(-1, 5)
        recent.append((frame, spots, table, np.array([spot.certain for spot in spots], bool)))
        if len(recent) == _CHAIN:
            links = _chains(recent[0][2], recent[1][2], recent[2][2], side)
            for (*_, counts), linked in zip(recent, links, strict=True):
                counts[linked] = True
            yield oldest()
    while recent:
        yield oldest()


def _chains(
    before: np.ndarray, now: np.ndarray, after: np.ndarray, side: float
) -> list[np.ndarray]:
    """Which spots line up over three frames. Each is a row of x, y, size, height and least move."""
    if not (len(before) and len(now) and len(after)):
        return [np.zeros(0, int)] * 3
    places = [table[:, 0] + 1j * table[:, 1] for table in (before, now, after)]
    reach = np.maximum(_REACH * side, 2 * now[:, 2])
    first, second = np.nonzero(np.abs(places[0][:, None] - places[1]) < reach)
    alike = _alike(before[first], now[second])
    first, second = first[alike], second[alike]
    misses = np.abs((2 * places[1][second] - places[0][first])[:, None] - places[2])
    third = misses.argmin(axis=1)
    steady = misses.min(axis=1) < 1.5 + 0.5 * now[second, 2]
    steady &= _alike(now[second], after[third])
    steady &= np.abs(places[2][third] - places[0][first]) >= now[second, 4]
    return [first[steady], second[steady], third[steady]]


def _alike(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    ratios = one[:, 2:4] / other[:, 2:4]
    return ((ratios > 0.5) & (ratios < 2)).all(axis=1)
