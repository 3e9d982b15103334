"""Open a video file, and nothing that it refers to."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video import VideoStream

from rpca_cli.errors import InputError
from rpca_cli.inputs.reader import MAX_PIXELS, check_size, decoding

# Formats that hold their own frames. Playlists (HLS, DASH, concat, SDP) are left out on purpose.
_VIDEO_FORMATS = (
    "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf,flv,ogg,mxf,dv,dhav,nut,ivf,yuv4mpegpipe,"
    "h264,hevc,m4v,obu,mjpeg,jpeg_pipe,gif,apng"
)
_AUDIO_FORMATS = "mp3,wav,flac,aac,ac3,aiff"  # opened only to say what they are
_PLAYLISTS = (b"#EXTM3U", b"ffconcat", b"[playlist]", b"v=0", b"<?xml", b"<MPD")
_MOV_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")


@contextmanager
def open_video(path: Path, threads: int = 1) -> Iterator[tuple[InputContainer, VideoStream]]:
    """The file and its main video stream, ready to decode on at most `threads` threads."""
    with decoding(path, "a video, image or array that can be read"), _open(path) as container:
        streams = [
            stream
            for stream in container.streams.video
            if not stream.disposition & Disposition.attached_pic
        ]
        if not streams:
            what = "only audio" if container.streams.audio else "no video"
            raise InputError(f"{path} holds {what}; name a file with moving pictures")
        streams = [stream for stream in streams if stream.codec_context]
        if not streams:
            raise InputError(f"{path} uses a codec that cannot be decoded; convert it to H.264")
        stream = max(streams, key=lambda stream: stream.width * stream.height)
        if stream.width and stream.height:
            check_size(path, (stream.height, stream.width))
        stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
        stream.codec_context.thread_type = "AUTO"
        stream.codec_context.thread_count = threads
        yield container, stream


def _open(path: Path) -> InputContainer:
    try:
        return av.open(
            f"file:{path.absolute()}",  # or "12:30.mp4" would name a protocol
            container_options={
                "protocol_whitelist": "file",
                "format_whitelist": f"{_VIDEO_FORMATS},{_AUDIO_FORMATS}",
            },
            metadata_errors="replace",
        )
    except av.FFmpegError:
        with path.open("rb") as file:
            head = file.read(64).removeprefix(b"\xef\xbb\xbf")
        if head.startswith(_PLAYLISTS):
            cause = "is a playlist or other text, which is never followed; name the video itself"
        elif head[4:8] in _MOV_BOXES:
            cause = "has no usable index, as when a recording or copy is cut short; copy it again"
        elif head[8:12] == b"WEBP":
            cause = "is an animated WebP, which is not read; save its frames as PNG files"
        else:
            raise
        raise InputError(f"{path} {cause}") from None


def is_cut_short(path: Path) -> bool:
    """Whether the file ends before its outermost structure says it should.

    Frame counts cannot tell: an intact header may count frames that an edit or a camera dropped.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(8)
        if head.startswith(b"GIF8"):
            file.seek(-min(size, 64), 2)
            return not file.read().rstrip(b"\0\r\n").endswith(b"\0;")
        if head.startswith(b"RIFF"):
            next_part = _riff_part
        elif head.startswith(b"\x1a\x45\xdf\xa3"):
            next_part = _matroska_part
        elif head[4:] in _MOV_BOXES:
            next_part = _mov_part
        else:
            return False
        end = 0
        while end + 16 <= size and (length := next_part(_peek(file, end))):
            end += length
        return end > size + 1  # A RIFF chunk's padding byte is often left off.


def _peek(file: BinaryIO, offset: int) -> bytes:
    file.seek(offset)
    return file.read(16)


# Each gives the length of the part that begins with `head`, or 0 if that is unknown.


def _riff_part(head: bytes) -> int:
    tag, length = struct.unpack_from("<4sI", head)
    return 8 + length + length % 2 if tag == b"RIFF" and length != 0xFFFFFFFF else 0


def _mov_part(head: bytes) -> int:
    length, tag, long_length = struct.unpack(">I4sQ", head)
    if not tag.isalnum():
        return 0
    return long_length if length == 1 else length


def _matroska_part(head: bytes) -> int:
    if head[:4] not in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"):
        return 0
    width = 9 - head[4].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(head[4 : 4 + width]) & unknown
    return 0 if length == unknown else 4 + width + length
