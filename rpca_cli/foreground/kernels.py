"""The mask stage's passes over whole frames, compiled. Importing this loads numba.

Each gives what its namesake in `passes` gives, to rounding. Pictures have no NaN. A kernel
takes a row of a colour picture as one run of values, three to a pixel.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from rpca_cli.foreground import passes
from rpca_cli.foreground.images import bin_starts, disc
from rpca_cli.foreground.passes import SPAN
from rpca_cli.linalg.compiled import compiled

inlined = register_jitable(fastmath=True, error_model="numpy", forceinline=True)


def run(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call a kernel, compiled for these arguments. Arrays are contiguous, and floats are single."""
    return compiled(kernel, f"({''.join(map(_type_of, arguments))})")(*arguments)


def _type_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return _array_type(value.dtype, value.ndim, value.flags.writeable)
    return "i8, " if isinstance(value, int) else "f4, "


@cache
def _array_type(dtype: np.dtype, axes: int, writable: bool) -> str:
    return f"Array({dtype.kind}{dtype.itemsize}, {axes}, 'C', readonly={not writable}), "


def rows_of(picture: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(picture).reshape(len(picture), -1)


def binned(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    small = np.empty(size[::-1], np.float32)
    run(_bin, np.ascontiguousarray(plane), *bin_starts(plane.shape, size), small)
    return small


def _bin(
    plane: np.ndarray, tops: np.ndarray, lefts: np.ndarray, side: int, small: np.ndarray
) -> None:
    sums, room = np.empty(plane.shape[1], np.float32), np.empty(plane.shape[1], np.float32)
    for row, top in enumerate(tops):
        sums[:] = 0
        for y in range(top, top + side):
            add(plane[y], sums)
        bin_across(sums, lefts, side, 1, room, small[row])


@inlined
def add(values: np.ndarray, sums: np.ndarray) -> None:
    for i in range(min(len(values), len(sums))):
        sums[i] += values[i]


@inlined
def bin_across(
    sums: np.ndarray, lefts: np.ndarray, side: int, channels: int, room: np.ndarray, out: np.ndarray
) -> None:
    """The means of squares, from the sums of their columns."""
    room[:] = 0
    for shift in range(side):
        add(sums[shift * channels :], room)
    share = np.float32(1 / side**2)
    for channel in range(channels):
        source, target = room[channel:], out[channel:]
        for x in range(len(lefts)):
            target[np.uint64(x * channels)] = share * source[np.uint64(lefts[x] * channels)]


def brightnesses(frame: np.ndarray, background: np.ndarray, axes: np.ndarray) -> tuple:
    if frame.shape[2] != 3:
        return passes.brightnesses(frame, background, axes)
    both = np.empty((2, *frame.shape[:2]), np.float32)
    run(_brightnesses, frame.ravel(), background.ravel(), axes[0, 0], *both.reshape(2, -1))
    return tuple(both)


def _brightnesses(
    seen: np.ndarray, expected: np.ndarray, weight: float, scene: np.ndarray, raw: np.ndarray
) -> None:
    for x in range(len(scene)):
        red, green, blue = expected[3 * x], expected[3 * x + 1], expected[3 * x + 2]
        scene[x] = weight * (red + green + blue)
        raw[x] = weight * (
            (seen[3 * x] - red) + (seen[3 * x + 1] - green) + (seen[3 * x + 2] - blue)
        )


def smooth_parts(
    frame: np.ndarray, background: np.ndarray, gain: np.ndarray | None, axes: np.ndarray
) -> tuple:
    if frame.shape[2] != 3 or min(frame.shape[:2]) < passes.SMALLEST_SMOOTHED:
        return passes.smooth_parts(frame, background, gain, axes)
    parts = np.empty((3, *frame.shape[:2]), np.float32)
    gain = np.zeros((1, frame.shape[1]), np.float32) if gain is None else gain
    run(
        _smooth_parts,
        rows_of(frame),
        rows_of(background),
        gain,
        np.ascontiguousarray(axes / 16),
        parts,
    )
    return tuple(parts)


def _smooth_parts(
    frame: np.ndarray, background: np.ndarray, gain: np.ndarray, axes: np.ndarray, parts: np.ndarray
) -> None:
    height, width = parts.shape[1:]
    recent = np.empty((3, 3, width), np.float32)  # the last three rows of each channel
    down, smooth = np.empty(width + 2, np.float32), np.empty((3, width), np.float32)
    (a, b, c), (d, e, f), (g, h, i) = axes[0], axes[1], axes[2]
    for y in range(-1, height):
        if y + 1 < height:
            seen, expected, lit = frame[y + 1], background[y + 1], gain[(y + 1) % len(gain)]
            new = recent[(y + 1) % 3]
            red, green, blue = new[0], new[1], new[2]
            for x in range(width):
                red[x] = seen[3 * x] - expected[3 * x] - lit[x] * expected[3 * x]
                green[x] = seen[3 * x + 1] - expected[3 * x + 1] - lit[x] * expected[3 * x + 1]
                blue[x] = seen[3 * x + 2] - expected[3 * x + 2] - lit[x] * expected[3 * x + 2]
        if y < 0:
            continue
        before, after = abs(y - 1), y + 1 if y + 1 < height else y - 1
        for k in range(3):
            above, middle, below = recent[before % 3, k], recent[y % 3, k], recent[after % 3, k]
            for x in range(width):
                down[x + 1] = above[x] + middle[x] + middle[x] + below[x]
            down[0], down[width + 1], out = down[2], down[width - 1], smooth[k]
            for x in range(width):
                out[x] = down[x] + down[x + 1] + down[x + 1] + down[x + 2]
        red, green, blue = smooth[0], smooth[1], smooth[2]
        change, colour, energy = parts[0, y], parts[1, y], parts[2, y]
        for x in range(width):
            change[x] = a * red[x] + b * green[x] + c * blue[x]
        for x in range(width):
            one = d * red[x] + e * green[x] + f * blue[x]
            other = g * red[x] + h * green[x] + i * blue[x]
            colour[x] = one * one + other * other
        for x in range(width):
            energy[x] = change[x] * change[x] + np.float32(4) * colour[x]


def weigh(
    planes: tuple[np.ndarray, ...], bars: tuple[float, ...], reach: int
) -> tuple[np.ndarray, ...]:
    likely, sure = np.zeros((2, *planes[0].shape), bool)
    significance = np.zeros(planes[0].shape, np.float32)
    given = *map(np.ascontiguousarray, planes), *map(float, bars), reach
    run(_weigh, *given, likely, sure, significance)
    return likely, sure, significance


def _weigh(
    change: np.ndarray,
    colour: np.ndarray,
    scene: np.ndarray,
    energy: np.ndarray,
    noise: np.ndarray,
    colour_noise: np.ndarray,
    weights: np.ndarray,
    colour_weights: np.ndarray,
    heaviest: np.ndarray,
    deviations: float,
    usual: float,
    in_shade: float,
    of_colour: float,
    bar: float,
    sure_bar: float,
    halo: float,
    worth: float,
    faint: float,
    reach: int,
    likely: np.ndarray,
    sure: np.ndarray,
    significance: np.ndarray,
) -> None:
    """Coarse to fine: a span with too little energy to be likely or significant is passed over."""
    width = energy.shape[1]
    scores, own = np.empty(width, np.float32), np.empty(width, np.float32)
    room = np.empty(width + 2 * reach, np.float32)
    unlikely = bar * min(usual, in_shade, 4 * of_colour)
    for y in range(len(energy)):
        row, first = energy[y], 0
        for k in range(heaviest.shape[1] + 1):
            start, stop = min(k * SPAN, width), min((k + 1) * SPAN, width)
            if start < stop and _exceeds(
                row, start, stop, min(unlikely, faint / (worth * heaviest[y, k]))
            ):
                continue
            part, first = slice(first, start), stop
            if part.start >= start:
                continue
            # Each loop has few enough arrays to be vectorised, and finds them in cache.
            c, hue, level, mine = change[y, part], colour[y, part], scene[y, part], row[part]
            one, other = noise[y, part], colour_noise[y, part]
            for i in range(len(c)):
                floor = in_shade if (c[i] < 0) & (c[i] > np.float32(-0.5) * level[i]) else usual
                scores[i] = c[i] * c[i] / (deviations * one[i] + floor)
                scores[i] += hue[i] / (deviations * other[i] + of_colour)
            _largest_near(energy, y, part.start, start, reach, room, own)
            for i in range(len(c)):
                own[i] = worth if mine[i] > halo * own[i] else np.float32(0)
            one, other, out = weights[y, part], colour_weights[y, part], significance[y, part]
            for i in range(len(c)):
                out[i] = (c[i] * c[i] * one[i] + hue[i] * other[i]) * own[i]
            over, well_over = likely[y, part], sure[y, part]
            for i in range(len(c)):
                over[i], well_over[i] = (scores[i] > bar) & (own[i] > 0), scores[i] > sure_bar


@inlined
def _exceeds(values: np.ndarray, start: int, stop: int, limit: float) -> bool:
    found = False
    for i in range(np.uint64(start), np.uint64(stop)):
        found |= values[i] > limit
    return found


@inlined
def _largest_near(
    plane: np.ndarray, y: int, start: int, stop: int, reach: int, room: np.ndarray, out: np.ndarray
) -> None:
    """For part of a row, the largest value in a square about each pixel. None is negative."""
    left, right = max(start - reach, 0), min(stop + reach, plane.shape[1])
    room[: stop - start + 2 * reach] = out[: stop - start] = 0
    for other in range(max(y - reach, 0), min(y + reach + 1, len(plane))):
        _raise(plane[other, left:right], room[left - start + reach :])
    for shift in range(2 * reach + 1):
        _raise(room[shift : shift + stop - start], out)


@inlined
def _raise(values: np.ndarray, largest: np.ndarray) -> None:
    for i in range(len(values)):
        largest[i] = max(largest[i], values[i])


def closed(marks: np.ndarray, radius: int) -> np.ndarray:
    out = np.empty_like(marks)
    halves = disc(radius)[radius:].sum(axis=1, dtype=np.int64) // 2
    run(_close, marks, halves, out)
    return out


def _close(marks: np.ndarray, halves: np.ndarray, out: np.ndarray) -> None:
    """`halves` is the disc's half width at each height. A bit is a pixel in one of 8 bands."""
    (height, width), reach = marks.shape, len(halves) - 1
    band, pitch = -(-height // 8), width + 2 * reach
    bits = np.zeros((band + 4 * reach, pitch), np.uint8)
    inside = np.zeros_like(bits)
    for k in range(8):
        first, bit = k * band - 2 * reach, np.uint8(1 << k)
        for y in range(max(first, 0), min(first + len(bits), height)):
            source, target, known = marks[y], bits[y - first, reach:], inside[y - first, reach:]
            for x in range(width):
                target[x] |= bit if source[x] else np.uint8(0)
                known[x] |= bit
    gaps = _dilated(~_dilated(bits.ravel(), halves, pitch) & inside.ravel(), halves, pitch)
    for y in range(height):
        source, target = gaps[(y % band + 2 * reach) * pitch + reach :], out[y]
        bit = np.uint8(1 << y // band)
        for x in range(width):
            target[x] = source[x] & bit == 0


@inlined
def _dilated(bits: np.ndarray, halves: np.ndarray, pitch: int) -> np.ndarray:
    out, wide, reached = np.zeros_like(bits), bits.copy(), 0
    for rise in range(len(halves) - 1, -1, -1):
        while reached < halves[rise]:
            reached += 1
            _spread(bits, reached, wide)
        _spread(wide, rise * pitch, out)
    return out


@inlined
def _spread(bits: np.ndarray, shift: int, out: np.ndarray) -> None:
    later, onward = bits[shift:], out[shift:]
    for i in range(len(later)):
        out[i] |= later[i]
    for i in range(len(later)):
        onward[i] |= bits[i]


def majority(marks: np.ndarray, radius: int) -> np.ndarray:
    """Counts are bytes, so the radius is at most 7."""
    out = np.empty_like(marks)
    run(_majority, marks, radius, out)
    return out


def _majority(marks: np.ndarray, radius: int, out: np.ndarray) -> None:
    (height, width), half = marks.shape, np.uint8((2 * radius + 1) ** 2 // 2)
    padded, counts = np.zeros(width + 2 * radius, np.uint8), np.empty(width, np.uint8)
    columns = padded[radius : radius + width]
    for y in range(-radius - 1, radius):
        add(marks[min(max(y, 0), height - 1)], columns)
    for y in range(height):
        coming, going = marks[min(y + radius, height - 1)], marks[max(y - radius - 1, 0)]
        for x in range(width):
            columns[x] += coming[x] - going[x]
        padded[:radius], padded[radius + width :] = columns[0], columns[-1]
        counts[:] = 0
        for shift in range(2 * radius + 1):
            add(padded[shift:], counts)
        target = out[y]
        for x in range(width):
            target[x] = counts[x] > half


def labelled_runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts, lengths = passes.runs(marks)
    rows, lefts = np.divmod(starts, marks.shape[1])
    owners = np.arange(len(starts))
    run(_join, rows, lefts, lefts + lengths, owners)
    return starts, lengths, owners


def _join(rows: np.ndarray, lefts: np.ndarray, rights: np.ndarray, owners: np.ndarray) -> None:
    """Union-find. Each run's owner becomes the first run of its part."""
    above = 0
    for this in range(len(rows)):
        while (rows[above] + 1, rights[above]) < (rows[this], lefts[this]):
            above += 1
        for other in range(above, this):
            if rows[other] == rows[this] or lefts[other] > rights[this]:
                break
            one, two = this, other
            while owners[one] != one or owners[two] != two:
                owners[one], owners[two] = owners[owners[one]], owners[owners[two]]
                one, two = owners[one], owners[two]
            owners[max(one, two)] = min(one, two)
    for this in range(len(rows)):
        owners[this] = owners[owners[this]]
