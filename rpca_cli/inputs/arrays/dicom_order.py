"""Sort the pictures of a DICOM series into times, echoes and slices."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.reader import Request

_ROUNDING_MM = 0.01  # Positions that are closer than this differ only by rounding.
_SAME_VIEW = 0.9  # the cosine of the largest tilt of a slice that follows the patient
_DAY_S = 86400


class Slice(NamedTuple):
    """One picture of a series, with the attributes that place it."""

    path: Path
    load: Callable[[], np.ndarray]
    size: tuple[int, int]
    is_rescaled: bool  # whether `load` gives floats in physical units
    position: float | None  # the position along the slice's normal, in millimetres
    normal: np.ndarray  # the unit vector at right angles to the slice
    contrast: tuple  # the echo's number, the echo time, and the image type, such as phase
    time_index: int  # the scanner's own number for the time point, or 0
    acquired_s: float | None  # the time of acquisition, counted from midnight if it has no date
    trigger_s: float | None  # the time since a heartbeat, or since the start of the series
    content_s: float | None  # the time at which the picture was made, which may be much later
    numbers: tuple[int, int]  # the numbers of the instance and of its acquisition, or 0


def sort_slices(request: Request, slices: list[Slice], thickness: float) -> list[list[list[Slice]]]:
    """Return the pictures indexed by time, echo and position. `thickness` is a slice's, in mm."""
    slices = sorted(_past_midnight(slices), key=_turn)
    if any(abs(one.normal @ slices[0].normal) < _SAME_VIEW for one in slices):
        request.assume(
            "the pictures are taken as views from one direction",
            "their orientations differ, as in a localizer; --glob or --frames can pick one view",
        )
    echoes, positions = _echoes(slices), _positions(request, slices, thickness)
    cells = defaultdict(list)
    for one, echo, position in zip(slices, echoes, positions, strict=True):
        cells[echo, position].append(one)
    shape = max(echoes) + 1, max(positions) + 1
    counts = sorted({len(cells[at]) for at in np.ndindex(shape)})
    if counts[1:]:
        raise InputError(
            f"{request.path} holds {f'{shape[0]} echoes of ' * (shape[0] > 1)}{shape[1]} slices at "
            f"{counts[0]} to {counts[-1]} times each; copy the whole series, or pick with --glob"
        )
    if counts[0] > 1 and len(slices) == len({one.path for one in slices}):
        is_told = len(set(map(_turn, cells[0, 0]))) > 1
        basis = "time, or else by their instance number" if is_told else "names"
        request.assume(f"the files are ordered by their {basis}")
    return [
        [[cells[echo, at][time] for at in range(shape[1])] for echo in range(shape[0])]
        for time in range(counts[0])
    ]


def _turn(one: Slice) -> tuple:
    """Return what orders the pictures of one place, the most trusted first."""
    return one.time_index, one.acquired_s or 0, one.trigger_s or 0, one.numbers, one.content_s or 0


def rising_times(slices: Sequence[Slice]) -> np.ndarray | None:
    """Return the seconds of one slice's pictures, by the first of their clocks that advances."""
    clocks = np.array([(one.trigger_s, one.acquired_s, one.content_s) for one in slices], float).T
    return next((times for times in clocks if (np.diff(times) > 0).all()), None)


def _past_midnight(slices: list[Slice]) -> list[Slice]:
    """Move undated pictures of the morning to the next day, if the series runs over midnight."""
    times = np.array([one.acquired_s for one in slices], float)
    if not (times.max() <= _DAY_S and np.diff(np.sort(times)).max(initial=0) > _DAY_S * 0.75):
        return slices
    times[times < _DAY_S / 2] += _DAY_S
    return [one._replace(acquired_s=time) for one, time in zip(slices, times, strict=True)]


def _echoes(slices: list[Slice]) -> list[int]:
    """Number each picture's echo from 0.

    Pictures that differ in another setting of `contrast` count as echoes too, provided that each
    value of that setting has equally many pictures.
    """
    keys = [one.contrast[:1] for one in slices]
    for at in 1, 2:
        finer = [(*key, one.contrast[at]) for key, one in zip(keys, slices, strict=True)]
        keys = finer if len(set(Counter(finer).values())) == 1 else keys
    numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
    return [numbers[key] for key in keys]


def _positions(request: Request, slices: list[Slice], thickness: float) -> list[int]:
    """Number each picture's slice. A slice that follows the patient's movement stays one slice."""
    mm = np.array([one.position for one in slices], float)
    if np.isnan(mm).any():
        return [0] * len(slices)

    def grouped(gap: float) -> np.ndarray:
        ordered = np.sort(mm)
        return np.searchsorted(ordered[1:][np.diff(ordered) > gap], mm, side="right")

    exact, near = grouped(_ROUNDING_MM), grouped(thickness / 2)
    if len({(one.time_index, one.contrast) for one in slices}) == len(slices) > 1:
        near[:] = 0  # Each time point has just one picture.
    elif (exact == near).all():
        return exact.tolist()
    else:
        gaps = np.diff(np.sort(mm))
        gaps = gaps[gaps > _ROUNDING_MM]
        is_regular = np.ptp(gaps) < gaps.min() / 10 and gaps.min() > thickness / 20
        if is_regular and np.ptp(np.bincount(exact)) == 0:  # Overlapping slices are evenly spaced.
            return exact.tolist()
        if any(np.ptp(mm[near == at]) > thickness for at in range(near.max() + 1)):
            request.assume(
                "each position is taken as a slice of its own",
                "they overlap unevenly, as one moving slice would; check the order of the frames",
            )
            return exact.tolist()
    if (exact != near).any():
        request.assume("pictures whose positions differ slightly are taken as one moving slice")
    return near.tolist()
