"""What the outer structure of a video file shows and FFmpeg does not report."""

import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

MOV_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
_EBML, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_BLANK_TAIL = 4096  # An interrupted download may have its full length, and end in zeros.


class Structure(NamedTuple):
    # Frame counts cannot tell this: an intact header may count frames that were dropped.
    cut_short: bool = False
    grey: bool = False  # a GIF with only grey palettes


def inspect_structure(path: Path) -> Structure:
    with path.open("rb") as file:
        head = file.read(13)
        if head.startswith(b"GIF8"):
            return _walk_gif(file, head[10])
        if head.startswith(b"RIFF"):
            return Structure(_ends_early(file, _riff_length))
        if head.startswith(_EBML):
            return Structure(_ends_early(file, _matroska_length))
        if head[4:8] in MOV_BOXES:
            return Structure(_ends_early(file, _mov_length))
    return Structure()


def _ends_early(file: BinaryIO, part_length: Callable[[bytes], int]) -> bool:
    """`part_length` reads a top-level part's length from its first 16 bytes; 0 is unknown."""
    size, end = file.seek(0, os.SEEK_END), 0
    while end + 16 <= size:
        file.seek(end)
        if not (length := part_length(file.read(16))):
            break
        end += length
    file.seek(max(0, size - _BLANK_TAIL))
    return end > size or not any(file.read())


def _riff_length(head: bytes) -> int:
    tag, length = struct.unpack_from("<4sI", head)
    return 8 + length if tag == b"RIFF" and length != 0xFFFFFFFF else 0


def _mov_length(head: bytes) -> int:
    length, tag, long_length = struct.unpack(">I4sQ", head)
    if not tag.isalnum():
        return 0
    return long_length if length == 1 else length


def _matroska_length(head: bytes) -> int:
    if head[:4] not in (_EBML, _SEGMENT):
        return 0
    width = 9 - head[4].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(head[4 : 4 + width]) & unknown
    return 0 if length == unknown else 4 + width + length


def _walk_gif(file: BinaryIO, screen_flags: int) -> Structure:
    grey = _skip_palette(file, screen_flags)
    while (marker := file.read(1)) in (b"!", b","):
        if marker == b",":  # An image: its place and flags, then perhaps a palette.
            grey &= _skip_palette(file, int.from_bytes(file.read(9)[8:]))
        file.read(1)
        while (length := file.read(1)) != b"\0":
            if not length:
                return Structure(True, grey)
            file.seek(length[0], os.SEEK_CUR)
    return Structure(False, grey)


def _skip_palette(file: BinaryIO, flags: int) -> bool:
    """Move past the palette, if there is one, and say whether it is free of colour."""
    palette = file.read(6 << (flags & 7)) if flags & 0x80 else b""
    return palette[0::3] == palette[1::3] == palette[2::3]
