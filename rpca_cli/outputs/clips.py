"""clips/: a video of each event, with a little before and after.

Packets are copied from the source, so a clip costs no quality and little time. Where they cannot
be (pictures, a GIF, files without timestamps or encoded differently), the frames are encoded anew.
Sound is copied in either case.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import av
import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.foreground.events import Findings, Stretch
from rpca_cli.inputs import Source
from rpca_cli.inputs.reader import Piece
from rpca_cli.inputs.video.excerpt import Excerpt, Timed, Uncopyable
from rpca_cli.outputs.levels import Levels
from rpca_cli.outputs.pictures import fitted, viewable
from rpca_cli.outputs.playback import LONGEST_FRAME_S, is_playable, playback_rate

_AROUND_S, _AROUND_FRAMES = 1.0, 10  # before and after; the second without times
_STILLS_FPS = Fraction(2)
_LARGEST_SIDE = 1920  # of frames that are encoded anew
_TICK = Fraction(1, 90_000)
_MP4 = {"h264", "hevc", "av1", "vp9", "mpeg4", "aac", "mp3", "mp3float", "opus", "ac3", "alac"}
_FORMATS = {".mp4": "mp4", ".mkv": "matroska", ".mov": "mov", ".avi": "avi"}


def write_clips(folder: Path, findings: Findings, source: Source, display: Levels) -> list[str]:
    """Returns each event's file, from the result's folder."""
    (folder / "clips").mkdir()
    cutter = _Cutter(findings, source, display)
    digits = max(3, len(str(len(findings.events))))
    return [
        f"clips/{cutter.cut(folder / 'clips' / f'event-{number:0{digits}d}', stretch).name}"
        for number, stretch in enumerate(findings.stretches, 1)
    ]


class _Cutter:
    def __init__(self, findings: Findings, source: Source, display: Levels) -> None:
        self._journal, self._source, self._display = findings.journal, source, display

    @cached_property
    def _whole(self) -> Source:
        return self._source.unprepared()

    def cut(self, stem: Path, stretch: Stretch) -> Path:
        """By the best way that works: what a container takes is known only by trying."""
        source, journal = self._source, self._journal
        around = _AROUND_FRAMES
        if source.step_s:
            around = 0 if source.stills else max(1, round(_AROUND_S / source.step_s))
        first, last = max(stretch.first - around, 0), min(stretch.last + around, len(journal) - 1)
        positions = range(first, last + 1)
        start, end = journal.time(first), journal.time(last)
        if source.pieces and start is not None and end is not None:
            span = start, end + (source.step_s or 0)
            pieces = [p for p in source.pieces if _meets(p, *span)]
            for anew in (None, positions):
                for suffix in _FORMATS:
                    path = stem.with_suffix(suffix)
                    try:
                        self._write(path, pieces, span, anew)
                    except (Uncopyable, InputError, av.FFmpegError, ValueError):
                        path.unlink(missing_ok=True)
                    else:
                        return path
        self._write(stem.with_suffix(".mp4"), [], (0, 0), positions)
        return stem.with_suffix(".mp4")

    def _write(
        self, path: Path, pieces: list[Piece], span: tuple[float, float], anew: range | None
    ) -> None:
        """The video is copied unless the frames at some positions are to be encoded `anew`."""
        with ExitStack() as opened:
            # An MP4's edit list hides the frames that lead up to the start from a key frame.
            excerpt = Excerpt(pieces, *span, opened, anew is None, path.suffix in (".mp4", ".mov"))
            if path.suffix == ".mp4" and not _MP4.issuperset(excerpt.codecs):
                raise Uncopyable
            file = opened.enter_context(path.open("w+b"))
            clip = opened.enter_context(av.open(file, "w", format=_FORMATS[path.suffix]))
            feeds = [] if anew is None else [self._encoder(clip, anew)]
            feeds += excerpt.feeds(clip)
            for _, packet in heapq.merge(*feeds, key=lambda timed: timed[0]):
                clip.mux(packet)

    def _encoder(self, clip: Any, positions: Sequence[int]) -> Iterable[Timed]:
        source = self._whole
        rate = playback_rate(source.fps or (_STILLS_FPS if source.stills else None))
        options = {"crf": "20", "preset": "veryfast", "colorspace": "smpte170m"}
        stream = clip.add_stream("libx264", rate, options)
        stream.height, stream.width = self._picture(np.zeros(source.shape[:2], "u1")).shape[:2]
        stream.pix_fmt, stream.codec_context.time_base = "yuv420p", _TICK
        stream.codec_context.thread_count = 1

        def packets() -> Iterator[av.Packet]:
            start, pts = self._journal.time(positions[0]), -1
            for count, frame in enumerate(source.read(positions)):
                time_s = count / float(rate)
                if is_playable(source.fps) and start is not None and frame.time_s is not None:
                    time_s = frame.time_s - start
                picture = self._picture(viewable(self._display.picture(frame.pixels)))
                image = av.VideoFrame.from_ndarray(picture, format="rgb24")
                pts = min(max(pts + 1, round(time_s / _TICK)), pts + int(LONGEST_FRAME_S / _TICK))
                image.pts, image.time_base = pts, _TICK
                yield from stream.encode(image)
            yield from stream.encode(None)

        def timed(packet: av.Packet) -> Timed:
            packet.duration = round(1 / rate / _TICK)
            return float((packet.dts or 0) * _TICK), packet

        return map(timed, packets())

    def _picture(self, view: np.ndarray) -> np.ndarray:
        """RGB with even sides, which every player opens."""
        view = fitted(view, _LARGEST_SIDE)
        view = view if view.ndim == 3 else np.dstack([view] * 3)
        return np.pad(view, [(0, len(view) % 2), (0, view.shape[1] % 2), (0, 0)], "edge")


def _meets(piece: Piece, start: float, end: float) -> bool:
    return piece.start_s < end - 1e-4 and start < piece.start_s + piece.seconds - 1e-4
