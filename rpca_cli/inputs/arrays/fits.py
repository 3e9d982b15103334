"""Read FITS frames from a cube, image extensions, a table's column, or a folder of files."""

import gzip
import io
import json
import math
import re
import warnings
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays import flat
from rpca_cli.inputs.arrays.conventions import unpacked
from rpca_cli.inputs.arrays.lazy import (
    Block,
    LazyArray,
    c_chunks,
    first_value,
    from_planes,
    with_lock,
)
from rpca_cli.inputs.arrays.variables import Variable, choose_array
from rpca_cli.inputs.calibration import Calibration, microns, pixel_size, seconds
from rpca_cli.inputs.kinds import head_of
from rpca_cli.inputs.reader import Request, assume_name_order, check_size, decoding

_WHAT = "a FITS file"
_TIME_TYPES = ("TIME", "UTC", "TAI", "TT", "TDB")
_IMAGES = fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU

warnings.filterwarnings("ignore", category=AstropyWarning)


class _LazyGzip(io.RawIOBase):
    """This gzip file defers seeks, since Astropy seeks back after each read and gzip restarts."""

    def __init__(self, path: Path) -> None:
        self._file, self._at = gzip.GzipFile(path), 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        start = self._file.seek(0, whence) if whence == io.SEEK_END else self._at * whence
        self._at = start + offset
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._at)
        count = self._file.readinto(buffer)
        self._at += count
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


def open_array(request: Request) -> LazyArray:
    path = request.path
    packed = head_of(path).startswith(b"\x1f\x8b")
    file = fits.open(_LazyGzip(path) if packed else path.absolute(), memmap=False)
    units = _chosen(request, file)
    if isinstance(units[0], fits.BinTableHDU):
        with file:
            return _column_array(request, units[0], units[1], packed)
    first, shape = units[0], tuple(units[0].shape)
    check_size(path, shape[-2:])
    lacking = max(0 if packed else _missing_bytes(path, unit) for unit in units)
    dtype = np.dtype(np.float32)
    if lacking <= 0:
        dtype = np.result_type(*(unit.section[first_value(shape)].dtype for unit in units))

    def load(at: tuple[int, ...]) -> np.ndarray:
        return np.asarray(units[at[0]].section[...])

    def read(block: Block) -> np.ndarray:
        if not block[2:]:
            return first.section[block[0]][:, block[1]]
        if block[-2:] == tuple(slice(0, side) for side in shape[-2:]):
            return first.section[block[:-2]]
        # Astropy reads partial rows slowly, so whole planes are read and then cut.
        rows = range(block[0].start, block[0].stop)
        return np.stack([first.section[row][block[1:]].copy() for row in rows])

    array = from_planes([len(units)], shape, dtype, load, "TYX", thread_safe=False)
    if not units[1:]:
        axes = _axes(request, first.header, shape)
        array = LazyArray(
            shape,
            dtype,
            with_lock(read),
            axes,
            chunks=c_chunks(shape, dtype.itemsize),
            calibration=_scale(first.header),
        )
    else:
        request.assume(f"the {len(units)} extensions like {first.name or 'the first'} are frames")
    weakref.finalize(array.read, file.close)
    times = _dates(units) if math.prod(shape[:-2]) == 1 else None
    if "RPCAAXES" in first.header and "TIMES" in file and not units[1:]:  # rpca wrote it.
        times = np.array(file["TIMES"].data["TIME"], float)
    # An extension inherits from a primary header that has no picture of its own.
    headers = [first.header] if file[0].shape else [file[0].header, first.header]
    scale = replace(array.calibration, header=("fits", headers))
    return replace(array, missing_bytes=lacking, times=times, calibration=scale)


def _column_array(request: Request, table: Any, column: Any, packed: bool) -> LazyArray:
    """Open a table's column that has a picture in each row, as a TESS target pixel file does."""
    path, start, count = request.path, table.fileinfo()["datLoc"], table.header["NAXIS2"]
    row = table.columns.dtype.newbyteorder(">")
    stream: Any = gzip.GzipFile(path) if packed else None
    fetch = flat.from_stream(stream, start) if packed else flat.from_file(path, start)

    def cells(name: str, rows: slice) -> np.ndarray:
        cell, at = row.fields[name][:2]
        block = rows, slice(at, at + cell.itemsize)
        stored = flat.read_block(fetch, (count, row.itemsize), np.dtype(np.uint8), block)
        return stored.view(cell.base).reshape(-1, *cell.shape)

    cell, times = row[column.name], None
    missing = 0 if packed else _missing_bytes(path, table)
    for other in table.columns if missing <= 0 else ():
        step = seconds(1, (other.unit or table.header.get("TIMEUNIT", "s")).split(" ")[-1])
        if other.name.upper() == "TIME" and step and not row[other.name].shape:
            times = cells(other.name, slice(0, count)).astype(float) * step
    read = with_lock(lambda block: cells(column.name, block[0])[:, *block[1:]])
    if packed:
        weakref.finalize(read, stream.close)
    axes = "T" + "?" * (cell.ndim - 2) + "YX"
    array = LazyArray(
        (count, *cell.shape), cell.base, read, axes, times=times, missing_bytes=missing
    )
    stated = {"scale_factor": column.bscale, "add_offset": column.bzero, "_FillValue": column.null}
    return unpacked(request, array, stated)


def _dates(units: Sequence[Any]) -> np.ndarray | None:
    """Return the time at which each picture was taken, in seconds, if every header gives it."""
    with suppress(KeyError, TypeError, ValueError):
        return np.array([_date(unit.header) for unit in units])
    return None


def _date(header: Any) -> float:
    """Return the seconds since the start of the Modified Julian Date at which a picture began."""
    day, _, clock = str(header.get("DATE-OBS", "")).partition("T")
    clock = clock or header.get("TIME-OBS")  # Older files keep the time of day apart.
    if "MJD-OBS" in header and not (clock and "-" in day):
        return float(header["MJD-OBS"]) * 86400
    moment = np.datetime64(f"{day}T{clock}" if clock else header["DATE-OBS"], "us")
    return float((moment - np.datetime64("1858-11-17")) / np.timedelta64(1, "s"))


def holds_several(path: Path) -> bool:
    return math.prod(open_array(Request.plain(path)).shape[:-2]) > 1


def open_files(request: Request, paths: Sequence[Path]) -> LazyArray:
    """Open FITS files of one picture each as an array shaped (files, height, width)."""

    def opened(path: Path) -> LazyArray:
        with decoding(path, _WHAT):
            array = open_array(replace(request, path=path))
        if array.missing_bytes > 0:
            raise InputError(f"{path} is cut short; copy or save it again")
        return array

    def load(at: tuple[int, ...]) -> np.ndarray:
        array = opened(paths[at[0]])
        with decoding(paths[at[0]], _WHAT):
            return array.read(tuple(slice(0, side) for side in array.shape))

    described = ((one.shape, one.dtype, one.times) for one in map(opened, paths))
    shapes, dtypes, dates = zip(*described, strict=True)
    for path, shape in zip(paths, shapes, strict=True):
        if math.prod(shape[:-2]) > 1:
            raise InputError(f"{path} holds several frames; name it, or use `rpca batch` for all")
        if shape[-2:] != shapes[0][-2:]:
            raise InputError(f"{path} is of another size than {paths[0].name}; --glob picks files")
    sources = np.array([path.name for path in paths])
    dtype = np.result_type(*set(dtypes))
    assume_name_order(request, sources.tolist())
    times = None if any(date is None for date in dates) else np.concatenate(dates)
    array = from_planes(
        [len(paths)], shapes[0][-2:], dtype, load, "TYX", sources=sources, times=times
    )
    return array if shapes[0][2:] else replace(array, calibration=opened(paths[0]).calibration)


def _chosen(request: Request, file: Any) -> list[Any]:
    """Return the image HDUs to read, or else a table and its column of pictures.

    Images of one size and name, numbering aside, form one stack.
    """
    wanted = request.settings.variable
    groups: dict[tuple[str, tuple[int, ...]], list[Any]] = {}
    for number, unit in enumerate(file):
        if not isinstance(unit, _IMAGES) or len(unit.shape) < 2:
            continue
        if wanted and wanted.upper() in (str(number), f"{unit.name},{unit.ver}"):
            return [unit]
        is_wanted = wanted and wanted.upper() == unit.name
        name = unit.name if is_wanted else re.sub(r"[\W_]*\d+$", "", unit.name)
        name = name if unit.shape[2:] or name != "PRIMARY" or wanted else ""
        if unit.shape[2:] and (name, unit.shape) in groups:
            name = str(number)
        groups.setdefault((name, unit.shape), []).append(unit)
    variables: dict[Variable, list[Any]] = {}
    for (name, shape), units in groups.items():
        if not name or any(name == one.name for one in variables):
            name = str(file.index(units[0]))
        shape = (len(units), *shape) if units[1:] else shape
        preferred = name == "SCI" or units[0] is file[0]
        variables[Variable(name, shape, preferred=preferred)] = units
    for number, unit in enumerate(file):
        for column in unit.columns if isinstance(unit, fits.BinTableHDU) else ():
            if (cell := unit.columns.dtype[column.name]).ndim > 1 and cell.base.kind in "iuf":
                name, rows = f"{unit.name or number}/{column.name}".upper(), unit.header["NAXIS2"]
                found = Variable(name, (rows, *cell.shape), preferred=name.endswith("/FLUX"))
                variables[found] = [unit, column]
    names = [one for one in variables if wanted and f"/{one.name}".endswith(f"/{wanted.upper()}")]
    return variables[names[0] if names else choose_array(request, list(variables))]


def _missing_bytes(path: Path, unit: Any) -> int:
    place = unit.fileinfo()
    if place["file"].compression or isinstance(unit, fits.CompImageHDU):
        return 0
    return int(place["datLoc"] + unit.size - path.stat().st_size)


def _time_axis(header: Any, count: int) -> int | None:
    """Return the FITS number, from 1 for the fastest axis, of the axis whose type is time."""
    types = {str(header.get(f"CTYPE{at}", "")).upper(): at for at in range(1, count + 1)}
    return next((at for name, at in types.items() if name in _TIME_TYPES), None)


def _axes(request: Request, header: Any, shape: tuple[int, ...]) -> str:
    """Return the axis letters. Unless the header names time, it is the longest outer axis."""
    if len(noted := str(header.get("RPCAAXES", ""))) == len(shape):
        return noted
    if not shape[2:]:
        return "YX"
    if not shape[3:] and str(header.get("CTYPE3", "")).upper() == "RGB":
        return "SYX"
    number = _time_axis(header, len(shape))
    time = len(shape) - number if number else int(np.argmax(shape[:-2]))
    if not number and not request.settings.axes and shape[time] > 1:
        request.assume(f"the frames run along NAXIS{len(shape) - time}")
    others = "ZABDEFG"[: len(shape) - 3] + "YX"
    return others[:time] + "T" + others[time:]


def _scale(header: Any) -> Calibration:
    at = _time_axis(header, header.get("NAXIS", 0))
    interval = seconds(header.get(f"CDELT{at}"), header.get(f"CUNIT{at}", "s"))
    lengths = {
        header.get(f"CTYPE{axis}"): microns(header.get(f"CDELT{axis}"), header.get(f"CUNIT{axis}"))
        for axis in range(1, header.get("NAXIS", 0) + 1)
    }
    pixel = pixel_size(lengths.get("Y"), lengths.get("X"))
    channels = tuple(json.loads(header.get("RPCACHAN", "[]")))
    return Calibration(pixel, lengths.get("Z"), "um", interval, channels)
