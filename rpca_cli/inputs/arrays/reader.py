"""Turn a lazy array into frames. Frames that are read in one call are called a band."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.axes import assign_roles, require_one_axis
from rpca_cli.inputs.arrays.lazy import LazyArray
from rpca_cli.inputs.arrays.unwritten import doubt_unwritten
from rpca_cli.inputs.calibration import Calibration, pixel_size
from rpca_cli.inputs.reader import (
    LazyFrame,
    Reader,
    Request,
    check_size,
    decoding,
    rate_of,
    usable_dtype,
)

BAND_BYTES = 64 << 20  # the largest band
_MIN_BAND_BYTES = 1 << 20
_UNEVEN = 0.5  # Intervals that differ by this share of their mean are more than jitter.
_TILE_FRAMES, _TILE_BYTES = 32, 128 << 10  # the unit of a cache-friendly transpose


class ArrayReader(Reader):
    def __init__(self, request: Request, array: LazyArray, what: str) -> None:
        self._path, self._array, self._what = request.path, array, what
        self.dtype = usable_dtype(request.path, array.dtype)
        self._roles = roles = assign_roles(request, array)
        shape = array.shape
        self._sides = [shape[axis] for axis in roles.frames]
        self.shape = roles.frame_shape
        check_size(request.path, self.shape)
        self.total = math.prod(self._sides)
        self.indices = chosen = request.select(self.total)
        if array.missing_bytes > 0:
            raise InputError(
                f"{request.path} is cut short: it lacks {array.missing_bytes:,} bytes; "
                "copy or save it again"
            )
        require_one_axis(request, roles, chosen)

        order = roles.frames[:1] + roles.plane + roles.channels
        if len(roles.plane) == 1:
            self.kind, self.by_rows = "matrix", order == sorted(order)
        else:
            # An array shaped (1, height, width) without names is a stack, not a picture.
            lone = not roles.frames and (
                array.axes or request.settings.axes or request.settings.picks
            )
            self.kind = "image" if lone else "stack"
            self.frames_last = roles.names in ("YXT", "YXCT") and not array.axes
        self.array_shape = None if array.axes or request.settings.axes else shape
        self.marks_channels = "S" not in roles.names
        self.labels = array.labels
        self.axes = roles.names
        self._times = self._checked_times(request)
        self.calibration = self._calibrated(request.settings.axes or array.axes)

        running = "".join(roles.names[axis] for axis in roles.frames)
        self._per_time = math.prod(self._sides[running.find("T") + 1 :])
        if interval := self.calibration.interval_s:
            self.fps = rate_of(interval / self._per_time)
        self._plan_bands()
        with decoding(request.path, what):
            doubt_unwritten(request, array, roles)

    def _checked_times(self, request: Request) -> np.ndarray | None:
        """Return the stated time of each index along T, in seconds from the first, if they rise."""
        times, axis = self._array.times, self._array.axes.find("T")
        if times is None or axis not in self._roles.frames or self._roles.names[axis] != "T":
            return None
        steps, count = np.diff(times), self._array.shape[axis]
        if len(times) == count > 1 and (steps > 0).all():
            if np.ptp(steps) > _UNEVEN * steps.mean():
                request.assume("the frames are unevenly timed, so the rate is their mean rate")
            return times - times[0]
        doubt = None
        if len(times) != count:
            doubt = f"there are {len(times)} times for {count} frames; check the file"
        elif (steps < 0).any():
            doubt = f"they go back at frame {np.argmax(steps < 0) + 1}; --frames can pick one run"
        chosen = self.indices if self._sides == [count] else range(count)
        is_avoided = len(times) == count and not (np.diff(times[chosen]) < 0).any()
        request.assume("the frames' stated times are not used", None if is_avoided else doubt)
        return None

    def _calibrated(self, named: str) -> Calibration:
        """Return the file's calibration, reduced to the axes and channels that are read."""
        roles, stated = self._roles, self._array.calibration
        running = [roles.names[axis] for axis in roles.frames]
        names: tuple[str, ...] = ()
        if (axis := roles.names.find("C")) >= 0 and "C" in named.upper():
            side = self._array.shape[axis]
            names = stated.channels if len(stated.channels) == side else ("",) * side
            names = (names[roles.fixed[axis]],) if axis in roles.fixed else names
        if (plane := [roles.names[axis] for axis in roles.plane])[0] == "Z":  # It is a section.
            across = stated.pixel and stated.pixel["YX".index(plane[1])]
            stated = replace(stated, pixel=pixel_size(stated.spacing, across), origin_um=(0, 0, 0))
        times = self._times
        interval = stated.interval_s if times is None else float(times[-1]) / (len(times) - 1)
        return replace(
            stated,
            interval_s=interval if "T" in running else None,
            channels=names if len(names) == (*self.shape, 1, 1)[2] else (),
            depth=running == ["Z"],
            stored=roles,
        )

    def _plan_bands(self) -> None:
        """Set the frames in a band: whole chunks if memory allows, so each is decompressed once."""
        array, frames = self._array, self._roles.frames
        frame_bytes = math.prod(self.shape) * array.dtype.itemsize
        chunks = array.chunks or (1,) * len(array.shape)
        # A band runs along the frame axis in which a chunk is longest.
        self._along = max(reversed(frames), key=lambda axis: chunks[axis], default=None)
        band = 1 if self._along is None else chunks[self._along]
        if not array.by_plane:
            band *= max(1, _MIN_BAND_BYTES // (band * frame_bytes))
        self._band = min(band, max(1, BAND_BYTES // frame_bytes))
        self.buffer_bytes = array.held_bytes
        if not (array.by_plane and band == 1):
            in_hand = min(self._band, self.total or 1)
            if self._along == len(chunks) - 1 or array.frame_axis == "first":
                in_hand += min(in_hand, _TILE_FRAMES)
            self.buffer_bytes += in_hand * frame_bytes + math.prod(chunks) * array.dtype.itemsize

    def read(self, indices: Sequence[int]) -> Iterator[LazyFrame]:
        for _, group in groupby(indices, self._band_of):
            wanted = list(group)
            if self._array.by_plane and len(wanted) == 1:
                yield self._lazy_frame(wanted[0], partial(self._alone, wanted[0]))
            else:
                for index, frame in zip(wanted, self._gather(wanted), strict=True):
                    yield self._lazy_frame(index, partial(np.asarray, frame))

    def _place(self, index: int) -> dict[int, int]:
        """Return a frame's index along each axis other than its rows, columns and channels."""
        place = dict(self._roles.fixed)
        for axis in reversed(self._roles.frames):
            index, place[axis] = divmod(index, self._array.shape[axis])
        return place

    def _band_of(self, index: int) -> list[int]:
        place = self._place(index).items()
        return [at // self._band if axis == self._along else at for axis, at in place]

    def _lazy_frame(self, index: int, load: Callable[[], np.ndarray]) -> LazyFrame:
        place, sources, source = self._place(index), self._array.sources, None
        if sources is not None:
            source = str(sources[tuple(place.get(axis, 0) for axis in range(sources.ndim))])
        if interval := self.calibration.interval_s:
            at = place.get(self._roles.names.find("T"), index)
            time_s = at * interval if self._times is None else float(self._times[at])
            return LazyFrame(index, load, source, round(time_s, 9))
        return LazyFrame(index, load, source)

    def _alone(self, index: int) -> np.ndarray:
        return next(self._gather([index]))

    def _gather(self, wanted: list[int]) -> Iterator[np.ndarray]:
        """Yield frames of one band. Each is a copy, so that keeping it does not keep the band."""
        roles, array = self._roles, self._array
        first, last = self._place(wanted[0]), self._place(wanted[-1])
        block = tuple(
            slice(first[axis], last[axis] + 1) if axis in first else slice(0, side)
            for axis, side in enumerate(array.shape)
        )
        with decoding(self._path, f"{self._what} at frame {wanted[0]}"):
            values = array.read(block)
            usable_dtype(self._path, values.dtype)  # MATLAB lists complex arrays as real.
            if values.shape != tuple(part.stop - part.start for part in block):
                raise EOFError("values are missing")
        inner = roles.plane + roles.channels
        band = values.transpose([*first, *inner])
        band = band.reshape(-1, *band.shape[len(first) :])
        if len(band) == 1:
            yield band.astype(self.dtype, order="C", copy=False).reshape(self.shape)
            return
        assert self._along is not None
        offsets = [self._place(index)[self._along] - first[self._along] for index in wanted]
        for start in range(0, len(offsets), _TILE_FRAMES):
            for frame in _taken(band, offsets[start : start + _TILE_FRAMES]):
                yield frame.astype(self.dtype, order="C").reshape(self.shape)


def _taken(band: np.ndarray, offsets: list[int]) -> Sequence[np.ndarray] | np.ndarray:
    """Return band[offsets]. If frames are the fastest axis, they are copied a tile at a time."""
    if band.strides[0] > min(band.strides):
        return [band[offset] for offset in offsets]
    frames = np.empty((len(offsets), *band.shape[1:]), band.dtype)
    is_run = offsets[-1] - offsets[0] == len(offsets) - 1
    chosen = slice(offsets[0], offsets[-1] + 1) if is_run else offsets
    rows = max(1, _TILE_BYTES // frames[:, :1].nbytes)
    for top in range(0, band.shape[1], rows):
        frames[:, top : top + rows] = band[chosen, top : top + rows]
    return frames
