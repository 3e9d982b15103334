"""Read a DICOM picture, a cine loop, or a series of files ordered by position and time."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.pixels import apply_color_lut, apply_modality_lut
from pydicom.valuerep import DT

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.dicom_codecs import register
from rpca_cli.inputs.arrays.dicom_order import Slice, rising_times, sort_slices
from rpca_cli.inputs.arrays.dicom_pixels import frame_decoder
from rpca_cli.inputs.arrays.lazy import LazyArray, from_planes
from rpca_cli.inputs.arrays.variables import NoRecording, Variable, choose_series
from rpca_cli.inputs.calibration import Calibration, pixel_size, positive, seconds
from rpca_cli.inputs.reader import Request, check_count, check_size, decoding

_WHAT = "a DICOM file"
_NO_DATE = "19000101"  # A time without a date is put on this day, from which seconds are counted.

warnings.filterwarnings("ignore", module=r"pydicom\.")
logging.getLogger("pydicom").propagate = False
register()


class _File(NamedTuple):
    path: Path
    header: Any
    pixels_at: int  # the offset of the element that holds the pixels, in bytes


def open_array(request: Request) -> LazyArray:
    return open_files(request, [request.path])


def holds_several(path: Path) -> bool:
    return _frame_count(pydicom.dcmread(path, stop_before_pixels=True, force=True)) > 1


def open_files(request: Request, paths: Sequence[Path]) -> LazyArray:
    groups: dict[str, list[_File]] = defaultdict(list)
    for path in paths:
        with decoding(path, _WHAT), path.open("rb") as file:
            header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
            if "Rows" not in header:  # This file is an index or a report.
                continue
            if _frame_count(header) > 1 and paths[1:]:
                raise InputError(
                    f"{path} holds several frames; name it, or use `rpca batch` for all"
                )
            groups[header.get("SeriesInstanceUID", "")].append(_File(path, header, file.tell()))
    if not groups:
        raise NoRecording(f"{request.path} holds no DICOM pictures; name a file that does")
    series = sorted(groups.values(), key=len, reverse=True)
    files = series[choose_series(request, list(map(_listed, series)))]
    return _series_array(request, files[0].header, [one for f in files for one in _checked(f)])


def _frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _listed(files: list[_File]) -> Variable:
    header = files[0].header
    shape = len(files) * _frame_count(header), header.Rows, header.Columns
    return Variable(str(header.get("SeriesDescription") or ""), shape)


def _checked(file: _File) -> list[Slice]:
    """Describe a file's frames, once it is clear that it holds as many as it claims."""
    path, header, pixels_at = file
    with decoding(path, _WHAT):
        check_count(path, _frame_count(header))
        check_size(path, (header.Rows, header.Columns))
        return _slices(path, header, frame_decoder(path, header, pixels_at))


def _series_array(request: Request, header: Any, slices: list[Slice]) -> LazyArray:
    if odd := next((one for one in slices if one.size != slices[0].size), None):
        raise InputError(f"{odd.path} is of another size than its series; --glob picks files")
    thickness = positive(_value(header, 0, "PixelMeasuresSequence", "SliceThickness"))
    grid = sort_slices(request, slices, thickness or 1)
    is_rescaled = any(one.is_rescaled for one in slices)
    if header.get("PhotometricInterpretation") == "MONOCHROME1":
        request.assume("the values are inverted, because MONOCHROME1 shows the lowest as white")
    has_echoes = len(grid[0]) > 1
    outer = (len(grid), *[len(grid[0])] * has_echoes, len(grid[0][0]))

    def load(at: tuple[int, ...]) -> np.ndarray:
        one = grid[at[0]][at[1] * has_echoes][at[-1]]
        with decoding(one.path, _WHAT):
            return one.load().astype(np.float32) if is_rescaled else one.load()

    first = load((0, 0))
    sources = np.reshape([one.path.name for time in grid for row in time for one in row], outer)
    times = rising_times([time[0][0] for time in grid]) if grid[1:] else None
    times = None if header.get("FrameTime") and not header.get("FrameTimeVector") else times
    is_cine = header.get("FrameTime") or slices[-1].time_index or times is not None
    if grid[1:] and not is_cine:
        request.assume("pictures of one place are taken as times, though none states its time")
    return from_planes(
        outer,
        first.shape,
        first.dtype,
        load,
        "T" + "E" * has_echoes + "ZYXS"[: 1 + first.ndim],
        calibration=_calibration(request, header, grid[0][0], is_timed=times is not None),
        times=times,
        sources=sources if slices[0].path != slices[-1].path else None,
    )


def _pixel_meaning(header: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that applies a file's palette or modality table, and makes white high."""
    kind = header.get("PhotometricInterpretation")
    if kind == "PALETTE COLOR":
        return lambda stored: apply_color_lut(stored, header)[..., :3]
    if tables := header.get("ModalityLUTSequence"):
        sign, top = (-1, 2 ** tables[0].LUTDescriptor[2] - 1) if kind == "MONOCHROME1" else (1, 0)
        return lambda stored: top + sign * apply_modality_lut(np.int32(stored), header).astype("f4")
    if kind == "MONOCHROME1":
        top = -1 if header.get("PixelRepresentation", 1) else 2**header.BitsStored - 1
        return lambda stored: top - stored
    return np.asarray


def _value(header: Any, frame: int, group: str, keyword: str) -> Any:
    """Return a frame's attribute from its own functional group, the shared one or the header."""
    own = header.get("PerFrameFunctionalGroupsSequence") or []
    for holder in *own[frame : frame + 1], *(header.get("SharedFunctionalGroupsSequence") or []):
        if holder.get(group) and keyword in holder.get(group)[0]:
            return holder.get(group)[0].get(keyword)
    return header.get(keyword)


def _seconds(date: Any, time: Any = None) -> float | None:
    """Return a DICOM date and time, or both in one, as seconds since `_NO_DATE`."""
    with suppress(ValueError):
        stamp = DT(f"{date or _NO_DATE}{time}".replace(":", "") if time else date or "")
        if stamp and len(stamp.original_string) > len(_NO_DATE):
            return (stamp.replace(tzinfo=None) - datetime.fromisoformat(_NO_DATE)).total_seconds()
    return None


def _slices(path: Path, header: Any, decode: Callable[[int], np.ndarray]) -> list[Slice]:
    """Describe each frame of a file. `decode` gives a frame's stored pixels."""
    count, meaning = _frame_count(header), _pixel_meaning(header)
    acquired = _seconds(header.get("AcquisitionDate"), header.get("AcquisitionTime"))
    content = _seconds(header.get("ContentDate"), header.get("ContentTime"))

    def vector(*keywords: str) -> np.ndarray | None:
        """Return the first of these attributes that has a number for each frame."""
        found = (np.ravel(header.get(keyword) or ()) for keyword in keywords)
        return next((one.astype(float) for one in found if len(one) == count > 1), None)

    depths = vector("GridFrameOffsetVector", "SliceLocationVector", "SliceVector")
    steps = vector("FrameTimeVector")
    elapsed = None if steps is None else np.cumsum(steps)

    def described(frame: int) -> Slice:
        value = partial(_value, header, frame)
        cosines = value("PlaneOrientationSequence", "ImageOrientationPatient")
        normal = np.cross(cosines[:3], cosines[3:]) if cosines else np.array([0, 0, 1])
        position = header.get("SliceLocation")
        if depths is not None:
            position = depths[frame]
        elif origin := value("PlanePositionSequence", "ImagePositionPatient"):
            position = np.dot(np.array(origin, float), normal)
        elif position is None:
            position = value("FrameContentSequence", "InStackPositionNumber")
        triggers = (
            None if elapsed is None else elapsed[frame],
            value("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
            header.get("TriggerTime"),
            header.get("FrameReferenceTime"),
        )
        began = value("FrameContentSequence", "FrameAcquisitionDateTime")
        began = _seconds(began or header.get("AcquisitionDateTime"))
        echo_ms = value("MREchoSequence", "EffectiveEchoTime") or header.get("EchoTime")
        kind = value("MRImageFrameTypeSequence", "ComplexImageComponent") or header.get("ImageType")
        index = value("FrameContentSequence", "TemporalPositionIndex")
        slope = float(value("PixelValueTransformationSequence", "RescaleSlope") or 1)
        intercept = float(value("PixelValueTransformationSequence", "RescaleIntercept") or 0)
        has_table = bool(header.get("ModalityLUTSequence"))
        is_linear = (slope, intercept) != (1, 0) and not has_table

        def load() -> np.ndarray:
            pixels = meaning(decode(frame))
            return pixels * slope + intercept if is_linear else pixels

        return Slice(
            path,
            load,
            (header.Rows, header.Columns),
            is_linear or has_table,
            None if position is None else float(position),
            normal,
            (tuple(np.ravel(header.get("EchoNumbers") or ())), float(echo_ms or 0), str(kind)),
            int(index or header.get("TemporalPositionIdentifier") or 0),
            began or acquired,
            next((float(ms) / 1000 for ms in triggers if ms is not None), None),
            content,
            (int(header.get("InstanceNumber") or 0), int(header.get("AcquisitionNumber") or 0)),
        )

    return list(map(described, range(count)))


def _calibration(request: Request, header: Any, volume: list[Slice], is_timed: bool) -> Calibration:
    size = _value(header, 0, "PixelMeasuresSequence", "PixelSpacing")
    size = np.ravel(size or header.get("ImagerPixelSpacing") or ())
    interval = seconds(header.get("FrameTime"), "ms")
    rate = positive(header.get("CineRate") or header.get("RecommendedDisplayFrameRate"))
    if rate and not interval and not is_timed:
        request.assume(f"the rate is taken to be the rate of playback, {rate:g} frames a second")
        interval = 1 / rate
    depth = (volume[-1].position or 0) - (volume[0].position or 0)
    spacing = positive(depth / max(1, len(volume) - 1))
    return Calibration(pixel_size(*size) if len(size) == 2 else None, spacing, "mm", interval)
