"""Count a video's frames, and find its rate and entry points, by demuxing it."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video import VideoFrame, VideoStream
from av.video.frame import PictureType

from rpca_cli.inputs.container import is_cut_short, open_video
from rpca_cli.inputs.reader import check_count

_TRIAL_PACKETS = 6  # decoded to check that a packet is a frame
_REORDER_DEPTH = 32  # packets past a frame that may yet be shown before it
_PLACEHOLDER_BYTES = 8  # An MPEG-4 packet this small may stand for no frame at all.
_NO_STAMP = -(2**63)


@dataclass(frozen=True)
class VideoIndex:
    count: int
    complete: bool  # False if counting stopped early
    announced: int | None  # for a file that is cut short, the frames it should have; 0 if unknown
    fps: Fraction | None
    stamps: np.ndarray | None  # seconds of each frame, where the frames' own cannot be trusted
    entries: list[int]  # frames at which decoding can begin; each is also its packet's number


def packets(container: InputContainer, stream: VideoStream, cut: bool) -> Iterator[av.Packet]:
    """The stream's packets, as far as the file can be read. A half-written last one is dropped."""
    held = None
    try:
        for packet in container.demux(stream):
            if packet.size:
                if held is not None:
                    yield held
                held = packet
    except (av.InvalidDataError, av.EOFError):
        pass
    if held is not None and not (held.is_corrupt or (cut and container.format.name == "gif")):
        yield held


def decode(stream: VideoStream, run: Iterator[av.Packet]) -> Iterator[VideoFrame | None]:
    """Decode a run of packets to its end. None stands for one that the decoder refused."""
    for packet in chain(run, [None]):
        try:
            yield from stream.codec_context.decode(packet)
        except av.FFmpegError:
            yield None


def index_video(path: Path, threads: int, stop: int | None) -> VideoIndex:
    """Index the first `stop` frames or more, or all of them."""
    limit = None if stop is None else 2 * stop + _REORDER_DEPTH  # A packet may be half a frame.
    shown, keys, read, placeholders = array("q"), [], 0, False
    with open_video(path) as (container, stream):
        cut = is_cut_short(path)
        # AVI stores no presentation times, and FFmpeg's guesses fail once frames are reordered.
        reordered = container.format.name == "avi" and stream.codec_context.has_b_frames
        for packet in islice(packets(container, stream, cut), limit):
            read += 1
            check_count(path, read)
            if packet.is_discard:
                continue
            if packet.is_keyframe:
                keys.append(len(shown))
            stamp = packet.dts if reordered else packet.pts
            shown.append(_NO_STAMP if stamp is None else stamp)
            placeholders |= packet.size <= _PLACEHOLDER_BYTES
        # VP8, too, has packets that show nothing: its hidden reference frames.
        codec = stream.codec_context.name
        doubtful = codec == "vp8" or (codec == "mpeg4" and placeholders)
        tick = Fraction(stream.time_base or 0)
        rates = [rate for rate in (stream.guessed_rate, stream.average_rate) if rate]
        seconds = (container.duration or 0) / av.time_base
        announced = stream.frames or round(seconds * (rates[0] if rates else 0))

    stamps = np.array(shown)
    count, entries = len(stamps), [0]
    timed = bool(tick and count and stamps.min() > _NO_STAMP)
    if doubtful or not _packets_are_frames(path, cut, read - count):
        count = _count_by_decoding(path, threads, cut, limit)
    elif timed and not reordered and read == count:
        entries = _entry_points(path, cut, stamps, keys)
    span = int(np.ptp(stamps)) * tick if timed else Fraction(0)
    return VideoIndex(
        count=count,
        complete=read != limit,
        announced=(announced if announced > count else 0) if cut else None,
        fps=_rate(count, span, rates),
        stamps=(stamps - stamps[0]) * float(tick) if reordered and timed else None,
        entries=entries,
    )


def _packets_are_frames(path: Path, cut: bool, discarded: int) -> bool:
    """False for a clip that begins between key frames, or that stores each field by itself."""
    with open_video(path) as (container, stream):
        trial = list(islice(packets(container, stream, cut), _TRIAL_PACKETS + min(discarded, 300)))
        frames = sum(frame is not None for frame in decode(stream, iter(trial)))
        return frames == sum(not packet.is_discard for packet in trial)


def _count_by_decoding(path: Path, threads: int, cut: bool, limit: int | None) -> int:
    with open_video(path, threads) as (container, stream):
        frames = filter(None, decode(stream, packets(container, stream, cut)))
        return sum(1 for _ in islice(frames, limit))


def _entry_points(path: Path, cut: bool, stamps: np.ndarray, keys: list[int]) -> list[int]:
    """Key frames that no frame is reordered across, so that what follows stands alone."""
    latest_before = np.maximum.accumulate(stamps)
    earliest_after = np.minimum.accumulate(stamps[::-1])[::-1]
    clean = [k for k in keys if k and latest_before[k - 1] < stamps[k] == earliest_after[k]]
    if not clean:
        return [0]
    # Some cameras flag frames that only start a gradual refresh; some files flag every frame.
    with open_video(path) as (container, stream):
        trial = islice(packets(container, stream, cut), clean[0], clean[0] + 1)
        frame = next(decode(stream, trial), None)
        whole = frame and frame.pict_type == PictureType.I and not frame.is_corrupt
    return [0, *clean] if whole else [0]


def _rate(count: int, span: Fraction, stated: list[Fraction]) -> Fraction | None:
    """The stated rate if the timestamps bear it out, or else their mean rate."""
    if count < 2 or not span:
        return stated[0] if stated else None
    mean = (count - 1) / span
    close = (rate for rate in stated if abs(rate / mean - 1) < 0.02)
    return next(close, mean.limit_denominator(1001) or mean)
