"""This module decodes text as editors save it, and prepares text to be shown."""

import codecs
import re

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
# This matches control characters, line separators, bidirectional marks and undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's byte-order mark names, or None if it has no mark."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def decoded(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bytes of a legacy code page become U+FFFD."""
    encoding = marked_encoding(raw) or "utf-8"
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return raw.decode(encoding, errors="replace")


def as_it_looks(text: str) -> str:
    """Replace no-break spaces with plain ones, and remove the characters that have no width."""
    return text.translate(_INVISIBLE)


def printable(text: str) -> str:
    """Escape the characters with which a name could control a terminal or forge a log line."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
