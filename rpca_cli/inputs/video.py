"""Video files and animations, through FFmpeg: each stored frame once, upright, with its time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
from av.video import VideoFrame

from rpca_cli.errors import InputError
from rpca_cli.inputs.container import open_video
from rpca_cli.inputs.pixels import to_colour, to_dtype
from rpca_cli.inputs.reader import Pending, Reader, Request, check_size
from rpca_cli.inputs.video_colour import frame_orientation, frame_pixels
from rpca_cli.inputs.video_index import decode, index_video, packets

_REFERENCE_FRAMES = 8  # that a decoder typically holds
_LEAST_JUMP = 8  # Fewer frames are decoded in passing sooner than the decoder is restarted.


class VideoReader(Reader):
    def __init__(self, request: Request) -> None:
        self._request, self._path, self.kind = request, request.path, "video"
        selection, threads = request.settings.selection, request.workers.threads
        from_end = min(selection.start or 0, selection.stop or 0) < 0
        self._index = index = index_video(self._path, threads, None if from_end else selection.stop)
        self._cut = index.announced is not None

        with open_video(self._path) as (container, stream):
            first = next(filter(None, decode(stream, packets(container, stream, self._cut))), None)
            if first is None:
                raise InputError(f"{self._path} has no frame that can be decoded; copy it again")
            self._tick = stream.time_base or 0
            self._first_pts, self._size = first.pts, (first.width, first.height)
            self._orientation = frame_orientation(first)
            check_size(self._path, self._size[::-1])
            sample = frame_pixels(first, gray=False)
        self.shape, self.dtype = self._orientation.shape(sample.shape), sample.dtype
        self.total = index.count if index.complete else None
        self.indices, self.fps = request.select(index.count), index.fps
        self.buffer_bytes = (_REFERENCE_FRAMES + 3 * threads) * math.ceil(sample.nbytes / 2)
        if self._cut and index.complete and (selection.stop or math.inf) > index.count - from_end:
            expected = f" of the {index.announced} it announces" if index.announced else ""
            request.warn(f"{self._path} is cut short: {index.count} frames{expected} can be read")

    def read(self, indices: Sequence[int]) -> Iterator[Pending]:
        for number, frame in self._decode(indices):
            if frame.is_corrupt:
                self._request.warn(
                    f"{self._path} has damaged frames, which the decoder patched from their "
                    "neighbours; they may show as foreground"
                )
            if (frame.width, frame.height) != self._size and not self._request.settings.size:
                raise InputError(
                    f"{self._path} changes size at frame {number}, from {self._size[0]}x"
                    f"{self._size[1]} to {frame.width}x{frame.height}; use --resize "
                    f"{self.shape[1]}x{self.shape[0]} for all of it, or --frames :{number}"
                )
            yield Pending(number, partial(self._pixels, frame), time_s=self._time(number, frame))

    def _runs(self, indices: Sequence[int]) -> Iterator[tuple[int, int | None, Sequence[int]]]:
        """Stretches to decode, as (first packet, end packet, the frames wanted from them)."""
        entries, done = self._index.entries, 0
        while done < len(indices):
            start = entries[bisect_right(entries, indices[done]) - 1]
            first, end = done, None
            while done < len(indices):
                following = bisect_right(entries, indices[done])
                if end is not None and entries[following - 1] >= end + _LEAST_JUMP:
                    break
                end = entries[following] if following < len(entries) else None
                done = len(indices) if end is None else bisect_left(indices, end, done)
            yield start, end, indices[first:done]

    def _decode(self, indices: Sequence[int]) -> Iterator[tuple[int, VideoFrame]]:
        with open_video(self._path, self._request.workers.threads) as (container, stream):
            numbered = enumerate(packets(container, stream, self._cut))
            for start, end, wanted in self._runs(indices):
                run = (packet for number, packet in numbered if number >= start)
                frames = filter(None, decode(stream, islice(run, end and end - start)))
                remaining = iter(wanted)
                target, number = next(remaining, None), start - 1
                for number, frame in enumerate(frames, start):
                    if number == target:
                        yield number, frame
                        if (target := next(remaining, None)) is None:
                            break
                else:
                    self._report_loss((end or self._index.count) - number - 1)
                stream.codec_context.flush_buffers()

    def _report_loss(self, lost: int) -> None:
        count = self._index.count
        self._request.warn(
            f"{self._path} is damaged: {count - lost} of its {count} frames can be decoded"
        )

    def _time(self, number: int, frame: VideoFrame) -> float | None:
        stamps = self._index.stamps
        if stamps is not None and number < len(stamps):
            return float(stamps[number])
        if frame.pts is not None and self._first_pts is not None:
            return float((frame.pts - self._first_pts) * self._tick)
        return float(number / self.fps) if self.fps else None

    def _pixels(self, frame: VideoFrame) -> np.ndarray:
        gray = self._request.settings.gray or len(self.shape) == 2
        pixels = to_dtype(frame_pixels(frame, gray), self.dtype)
        return self._orientation.apply(pixels if gray else to_colour(pixels))
