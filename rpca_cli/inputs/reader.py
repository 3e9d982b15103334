"""This module defines the interface of a reader, and the limits and messages that all share."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rpca_cli.errors import InputError, ResourceError, RpcaError
from rpca_cli.inputs.calibration import Calibration
from rpca_cli.inputs.kinds import INSTALL, installed
from rpca_cli.inputs.labels import Labels
from rpca_cli.inputs.natural_order import doubt_of_order
from rpca_cli.settings.schema import InputSettings
from rpca_cli.settings.text import counted
from rpca_cli.workers import Workers

Kind = Literal["video", "images", "stack", "matrix", "image"]

MAX_PIXELS = 160_000_000
MAX_VALUES = 4 * MAX_PIXELS
MAX_FRAMES = 10_000_000

# These patterns tell from a library's message whether a file is truncated or unsupported.
_CUT_SHORT = re.compile(
    r"truncat|end of file|ended before|could not read bytes|not enough|too small", re.I
)
_UNSUPPORTED = re.compile(r"unsupported|not supported|not implemented|missing dependenc", re.I)


@dataclass(frozen=True)
class Request:
    """A request names what to read, with the settings, threads and warning callback to use."""

    path: Path
    settings: InputSettings
    workers: Workers
    warn: Callable[[str], None]
    is_mask: bool = False  # whether this is the file given as --missing
    assumed: list[str] = field(default_factory=list)  # the readers' guesses so far, as sentences

    @classmethod
    def plain(cls, path: Path, frames: str | None = None) -> "Request":
        """Return a request with default settings, whose warnings are discarded."""
        return cls(path, InputSettings(frames=frames), Workers(), lambda _: None)

    def assume(self, guess: str, doubt: str | None = None) -> None:
        """Record a guess about the input, and warn of it if the file gives reason for `doubt`.

        Both are clauses in lower case. A doubt ends with what would settle it.
        """
        clause = f"for --missing, {guess}" if self.is_mask else guess
        if (sentence := f"{clause[0].upper()}{clause[1:]}.") not in self.assumed:
            self.assumed.append(sentence)
        if doubt:
            self.warn(f"{self.path}: {guess}, but {doubt}")

    def select(self, total: int) -> range:
        """Return the indices that --frames picks from `total` frames, and refuse an empty pick."""
        check_count(self.path, total)
        indices = range(total)[self.settings.selection]
        if not indices:
            raise InputError(
                f"{self.path} has {counted(total, 'frame')}, and --frames "
                f"{self.settings.frames} selects none; the first frame is number 0"
            )
        return indices


class LazyFrame(NamedTuple):
    """This is a frame whose pixels are not yet loaded. Any thread may call `load`."""

    number: int  # the frame's index in the source, before --frames
    load: Callable[[], np.ndarray]
    source: str | None = None
    time_s: float | None = None
    corrupt: bool = False  # whether the decoder concealed errors in it or its references


class Piece(NamedTuple):
    """A piece is one video file, with its start and length in the recording, in seconds."""

    path: Path
    start_s: float
    seconds: float
    began: datetime | None = None  # the date from its name, or else from its metadata


class Header(NamedTuple):
    """A header gives an image file's upright shape, type and time of capture."""

    shape: tuple[int, ...]
    dtype: np.dtype
    animated: bool = False
    taken: datetime | None = None


class Reader(ABC):
    """A reader opens one kind of input by reading its headers. `read` may be called repeatedly."""

    kind: Kind
    shape: tuple[int, ...]  # (height, width[, channels]) as stored, or (features,)
    dtype: np.dtype
    indices: Sequence[int]  # the selected frames' indices in the source
    total: int | None  # the number of frames before --frames; None if counting stopped early
    fps: Fraction | None = None  # frames per second, before --frames
    step_s: float | None = None  # the mean interval of the selected frames, if they are dated
    pieces: Sequence[Piece] = ()  # the video files, if the frames come from any
    began: datetime | None = None  # the date of time zero, for dated pictures
    is_scientific = False  # whether the format comes from instruments and not from cameras
    axes = ""  # a letter for each axis of the stored array, if the input is one
    seeks = True  # whether any frame can be reached without decoding a great many before it
    frames_last = False
    numbered = False  # whether several frames share a file, so results are named by number
    is_flat = False  # whether it is a single series, stored in one dimension
    by_rows = False  # whether a matrix has one sample a row
    array_shape: tuple[int, ...] | None = None  # the whole shape, if the axes have no names
    marks_channels = False  # whether, as a mask, it hides single channels and not whole pixels
    calibration = Calibration()
    labels: Labels | None = None  # the headers and row labels of a text table
    skipped = 0
    buffer_bytes = 0  # the memory that reading needs, besides the frames being prepared

    @abstractmethod
    def read(self, indices: Sequence[int]) -> Iterator[LazyFrame]:
        """Yield the frames at these ascending indices, of which there is at least one."""

    def prefer_size(self, size: tuple[int, int]) -> None:  # noqa: B027
        """Take note that frames will be shrunk to this (width, height). They may come so."""


def check_size(name: object, shape: Sequence[int]) -> None:
    """Refuse a frame that is empty or past the limit."""
    size = "x".join(map(str, (*shape[1::-1], *shape[2:])))
    if min(shape) < 1:
        raise InputError(f"{name} is empty: its frames measure {size}")
    if math.prod(shape[:2]) > MAX_PIXELS or math.prod(shape) > MAX_VALUES:
        raise too_large(name, f"a frame of {size}")


def too_large(name: object, what: str = "a frame") -> InputError:
    return InputError(
        f"{name}: {what} is past the limit of {MAX_PIXELS:,} pixels ({MAX_VALUES:,} values); "
        "crop or shrink it first"
    )


def check_count(path: Path, count: int) -> None:
    if count > MAX_FRAMES:
        raise InputError(f"{path} is past the limit of {MAX_FRAMES:,} frames; split it into parts")


def require(path: Path, what: str, library: str) -> None:
    if not installed(library):
        raise ResourceError(
            f"{path} is {what}, which needs the extra `science`: in a clone, {INSTALL}"
        )


def rate_of(interval_s: float) -> Fraction:
    if interval_s > 1:
        return 1 / Fraction(interval_s).limit_denominator(100_000)
    return Fraction(1 / interval_s).limit_denominator(100_000)


def listing(names: Sequence[object], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def assume_name_order(request: Request, names: Sequence[str]) -> None:
    """Record that files are read in this order, and warn if their names argue against it."""
    if names[1:]:
        doubt = doubt_of_order(names)
        request.assume(f"the files are read in the order {listing(names, 3)}", doubt)


def usable_dtype(path: Path, stored: np.dtype) -> np.dtype:
    """Return the type in which stored values are delivered, and refuse what is not real numbers."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    if stored.kind in "iu":
        return stored.newbyteorder("=")
    if stored.kind == "c":
        raise InputError(f"{path} holds complex values; save their magnitude or real part")
    what = "pickled objects, which are never loaded" if stored.hasobject else f"{stored} values"
    raise InputError(f"{path} holds {what}; save a plain array of numbers")


@contextmanager
def decoding(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a message that names the file."""
    try:
        yield
    except (RpcaError, MemoryError):
        raise
    except PermissionError:
        raise ResourceError(f"{path}: permission denied; make it readable by this user") from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name") from None
    except Exception as error:  # Parsers fail on damaged bytes with errors of every class.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        brief = cause.splitlines()[0][:100]
        if isinstance(error, EOFError) or _CUT_SHORT.search(cause):
            verdict = f"is damaged or cut short ({brief}); copy or save it again"
        elif isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
            verdict = f"is {what} of an unsupported kind ({brief}); convert it"
        else:
            verdict = (
                f"cannot be read as {what} ({brief}); its kind may be unsupported, or the file "
                "incomplete: convert it, or copy it again"
            )
        raise InputError(f"{path} {verdict}") from error
