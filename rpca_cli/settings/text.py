"""Text as editors save it, and text that is safe to show."""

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
# Controls, line separators, what reverses the direction of writing, and a name's stray bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def marked_encoding(head: bytes) -> str | None:
    """What a byte-order mark at the start of a file says, if there is one."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def decoded(raw: bytes) -> str:
    """From UTF-8, UTF-16 or UTF-32. Bytes of a legacy code page become U+FFFD."""
    encoding = marked_encoding(raw) or "utf-8"
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return raw.decode(encoding, errors="replace")


def as_it_looks(text: str) -> str:
    """With plain spaces for no-break ones, and without the characters that have no width."""
    return text.translate(_INVISIBLE)


def printable(text: str) -> str:
    """One line that cannot steer a terminal or forge another line, whatever names it holds."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
