"""TIFF files, of one picture or of many, read a page at a time."""

import logging
import math
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing
from fractions import Fraction
from functools import partial
from pathlib import Path
from threading import Lock

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile

from rpca_cli.errors import InputError
from rpca_cli.inputs.pictures.tiff_layout import Plane, find_layout
from rpca_cli.inputs.pixels import Orientation
from rpca_cli.inputs.reader import (
    Header,
    Pending,
    Reader,
    Request,
    check_size,
    decoding,
    usable_dtype,
)

_WHAT = "a TIFF"
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA)
_AXES = {"T": "times", "Z": "slices", "R": "positions"}
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600}
_PAGE_BYTES = 500  # that tifffile keeps for each page

logging.getLogger("tifffile").addHandler(logging.NullHandler())
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


class _Tiff:
    """An open TIFF, whose frames several threads may load at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._companion_lock = path, Lock()
        with decoding(path, _WHAT):
            self.file = TiffFile(path)
            self.close = weakref.finalize(self, self.file.close)
            self.file.filehandle.set_lock(True)
            self.layout = find_layout(path, self.file)
            self._key = key = self.layout.key
            self._orientation = Orientation.from_exif(key.tags.valueof("Orientation"))
            planes, depth, height, width, samples = key.shaped
            if depth > 1 or key.dtype is None:
                raise InputError(f"{path} holds volumes or an unknown type; save it as plain pages")
            check_size(path, (height, width, planes * samples * len(self.layout.frames[0])))
            self._dtype = usable_dtype(path, key.dtype)
            self._palette = self._find_palette()
            # One blank pixel, sent the way of the real ones, shows what they will become.
            blank = np.zeros((planes, 1, 1, 1, samples), key.dtype)
            pixel = self._assemble([blank] * len(self.layout.frames[0]))
        shape = self._orientation.shape((height, width, *pixel.shape[2:]))
        self.header = Header(shape, pixel.dtype, len(self.layout.frames) > 1)

    def load(self, index: int) -> np.ndarray:
        with decoding(self._path, f"{_WHAT} with a readable frame {index}"):
            planes = [self._load_plane(plane) for plane in self.layout.frames[index]]
            return self._orientation.apply(self._assemble(planes))

    def _load_plane(self, plane: Plane) -> np.ndarray:
        """Shaped as tifffile does: (separate samples, 1, height, width, interleaved samples)."""
        key, handle = self._key, self.file.filehandle
        if isinstance(plane, int):
            dtype = np.dtype(key.dtype).newbyteorder(self.file.byteorder)
            with handle.lock:
                handle.seek(plane)
                return handle.read_array(dtype, key.size).reshape(key.shaped)
        if plane.parent is self.file:
            return plane.asarray(squeeze=False, maxworkers=1)
        with self._companion_lock, closing(plane.parent.filehandle) as companion:
            companion.open()  # another file of the same OME set
            return plane.asarray(squeeze=False, maxworkers=1)

    def _assemble(self, planes: list[np.ndarray]) -> np.ndarray:
        samples = [
            np.moveaxis(plane[:, 0, ..., 0], 0, -1) if len(plane) > 1 else plane[0, 0]
            for plane in planes
        ]
        channels = [self._interpret(one.astype(self._dtype, copy=False)) for one in samples]
        pixels = channels[0] if len(channels) == 1 else np.concatenate(channels, axis=2)
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels

    def _find_palette(self) -> np.ndarray | None:
        # In ImageJ and OME a colour table only tints the display; the values are the data.
        if self._key.photometric != PHOTOMETRIC.PALETTE or self._is_measured():
            return None
        colours = np.asarray(self._key.colormap).T
        high, low = np.divmod(colours, 256)
        if not high.any():  # Some writers store 8-bit colours unscaled.
            colours = low.astype(np.uint8)
        elif not low.any() or (low == high).all():
            colours = high.astype(np.uint8)
        return colours if np.ptp(colours, axis=1).any() else colours[:, :1]

    def _is_measured(self) -> bool:
        return self.file.is_imagej or self.file.is_ome or self.file.is_lsm

    def _interpret(self, samples: np.ndarray) -> np.ndarray:
        """Stored samples (height, width, n) as grey, RGB or measured channels, without alpha."""
        key, photometric = self._key, self._key.photometric
        if self._palette is not None:
            return self._palette[samples[..., 0]]
        if isinstance(key.bitspersample, int) and key.bitspersample < 8:
            samples = np.rint(samples * (255 / (2**key.bitspersample - 1))).astype(np.uint8)
        if photometric == PHOTOMETRIC.RGB:
            return samples[..., :3]
        if photometric == PHOTOMETRIC.YCBCR and key.compression in _JPEG:
            return samples  # which the JPEG decoder has made RGB
        if photometric == PHOTOMETRIC.SEPARATED and samples.dtype.kind == "u":
            clear = ~samples[..., :4] / np.iinfo(samples.dtype).max
            return np.rint(~samples[..., :3] * clear[..., 3:]).astype(samples.dtype)
        if photometric not in _PLAIN:
            name = getattr(photometric, "name", photometric)
            raise InputError(f"{self._path} holds {name} colours; save it as RGB or grey")
        if key.extrasamples and key.extrasamples[-1] in _ALPHA:
            samples = samples[..., :-1]
        if photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind == "u":
            # tifffile gives this tag to every boolean array, whose True must stay non-zero.
            as_stored = self._is_measured() or (self.file.is_shaped and key.bitspersample == 1)
            return samples if as_stored else 2 ** max(8, key.bitspersample) - 1 - samples
        return samples


class TiffReader(Reader):
    def __init__(self, request: Request) -> None:
        self._tiff = tiff = _Tiff(request.path)
        self.shape, self.dtype, animated, _ = tiff.header
        self.kind = "stack" if animated else "image"
        self.total = len(tiff.layout.frames)
        self.indices = chosen = request.select(self.total)
        self.buffer_bytes = self.total * _PAGE_BYTES
        _require_one_axis(request, tiff.layout.axes, chosen)
        for doubt in tiff.layout.doubts:
            request.warn(f"{request.path} {doubt}")
        self._per_time = math.prod(side for _, side in tiff.layout.axes[1:])
        self._interval = _frame_interval(tiff.file)
        if self._interval:
            self.fps = Fraction(self._per_time / self._interval).limit_denominator(100_000)

    def read(self, indices: Sequence[int]) -> Iterator[Pending]:
        for index in indices:
            time_s = self._interval and index // self._per_time * self._interval
            yield Pending(index, partial(self._tiff.load, index), time_s=time_s)


def _require_one_axis(request: Request, axes: list[tuple[str, int]], chosen: range) -> None:
    """Refuse to mix the slices of a hyperstack, unless a step of 1 asks for just that."""
    inner = math.prod(side for _, side in axes[1:])
    one_plane, one_time = chosen.step % inner == 0, chosen[0] // inner == chosen[-1] // inner
    if one_plane or one_time or request.settings.selection.step == 1:
        return
    listing = " by ".join(f"{side} {_AXES.get(name, 'planes')}" for name, side in axes)
    raise InputError(
        f"{request.path} is a hyperstack of {listing}; choose with --frames: "
        f"0::{inner} follows the first plane, 1::{inner} the second, and ::1 reads all in order"
    )


def _frame_interval(file: TiffFile) -> float | None:
    """Seconds from one time to the next, where ImageJ has recorded them."""
    metadata = file.imagej_metadata or {}
    interval, unit = metadata.get("finterval"), _SECONDS.get(metadata.get("tunit", "sec"))
    if unit and isinstance(interval, int | float) and 0 < interval < math.inf:
        return float(interval * unit)
    return None


def describe_tiff(path: Path) -> Header:
    with closing(_Tiff(path)) as tiff:
        return tiff.header


def read_tiff(path: Path) -> np.ndarray:
    with closing(_Tiff(path)) as tiff:
        return tiff.load(0)
