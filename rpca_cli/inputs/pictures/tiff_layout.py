"""Which planes of a TIFF make up each frame, going by its ImageJ, OME or other metadata."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from rpca_cli.errors import InputError
from rpca_cli.inputs.reader import check_count

Plane = TiffPage | TiffFrame | int  # a page, or the offset of raw pixels that need no page

# The kinds of file in which tifffile knows how pages belong together.
_GROUPED = "uniform imagej ome lsm mmstack ndtiff fluoview stk sis scanimage"


@dataclass
class Layout:
    key: TiffPage  # describes every plane
    frames: list[tuple[Plane, ...]]  # with one plane for each channel
    axes: list[tuple[str, int]] = field(default_factory=list)  # of the frames, slowest first
    doubts: list[str] = field(default_factory=list)  # to be told after the file's name


def find_layout(path: Path, tiff: TiffFile) -> Layout:
    first, cut = tiff.pages.first, _chain_is_broken(tiff)
    if tiff.pages.is_multipage and _pages_stand_alone(tiff):
        layout = _page_by_page(path, tiff)
    elif tiff.pages.is_multipage or tiff.is_imagej or tiff.is_shaped or tiff.is_stk:
        layout = _main_series(path, tiff)
    else:  # Also spares parsing the OME metadata that each file of a long sequence repeats.
        layout = Layout(first, [(first,)])

    described = len(layout.frames)
    layout.frames = [
        planes for planes in layout.frames if all(_is_stored(p, layout.key) for p in planes)
    ]
    stored = len(layout.frames)
    if tiff.is_imagej and tiff.series[0].kind == "generic":
        # tifffile drops ImageJ's axes when the pixels that they describe are not all there.
        room = tiff.filehandle.size - first.dataoffsets[0]
        if cut or room >= 2 * first.nbytes:
            stored = 0
        described = max(described, (tiff.imagej_metadata or {}).get("images", 0))
    if not stored or (cut and stored == 1):
        raise InputError(f"{path} is cut short; copy or save it again")
    if stored < described:
        layout.doubts.append(f"holds only {stored} of the {described} frames it announces")
    elif cut:
        layout.doubts.append(f"is cut short: {stored} frames can be read")
    if stored == 1 and tiff.is_shaped and first.axes == "SYX" and "axes" not in first.description:
        # This is how tifffile saves a stack of three or four frames, unless told otherwise.
        layout.doubts.append(
            f"is read as one picture with {first.shape[0]} channels, as its tags say; "
            "if they are frames, save it with photometric='minisblack'"
        )
    return layout


def _chain_is_broken(tiff: TiffFile) -> bool:
    """Whether the last page that can be read points to another."""
    position = tiff.pages.next_page_offset
    if position is None or tiff.is_scanimage or tiff.is_lsm or tiff.is_ndpi:
        return False  # These makers' offsets wrap around in large files.
    tiff.filehandle.seek(position)
    return tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)


def _is_stored(plane: Plane | None, key: TiffPage) -> bool:
    if plane is None:
        return False
    if isinstance(plane, int):
        return plane + key.nbytes <= key.parent.filehandle.size
    ends = map(sum, zip(plane.dataoffsets, plane.databytecounts, strict=False))
    return 0 < max(ends, default=0) <= plane.parent.filehandle.size


def _pages_stand_alone(tiff: TiffFile) -> bool:
    """Whether no metadata groups the pages. tifffile takes quadratic time to sort such pages."""
    first = tiff.pages.first
    if not tiff.is_shaped:
        return not any(getattr(tiff, f"is_{kind}", False) for kind in _GROUPED.split())
    shape = re.search(r"shape\W+([\d, ]+)", first.shaped_description or "")
    sides = map(int, re.findall(r"\d+", shape[1] if shape else ""))
    return math.prod(sides) == first.size and not first.is_reduced


def _page_by_page(path: Path, tiff: TiffFile) -> Layout:
    """The pages of the kind that holds the most pixels, in their order."""
    kinds: dict[object, Layout] = {}
    tiff.pages.cache = False
    for number, entry in enumerate(tiff.pages):
        check_count(path, number)
        page = entry.aspage()
        kind = page.shaped, page.dtype, page.photometric, page.is_reduced
        layout = kinds.setdefault(kind, Layout(page, []))
        plane: Plane = page
        if page.is_final:
            plane = page.dataoffsets[0]
        elif page.hash == layout.key.hash:  # A frame takes a tenth of a page's memory.
            plane = TiffFrame(tiff, number, offset=page.offset, keyframe=layout.key)
        layout.frames.append((plane,))
    found = [one for one in kinds.values() if not one.key.is_reduced] or list(kinds.values())
    layout = max(found, key=lambda one: one.key.size * len(one.frames))
    if others := sum(len(one.frames) for one in found if one is not layout):
        layout.doubts.append(f"has pages of another size or type: {others} left out")
    return layout


def _main_series(path: Path, tiff: TiffFile) -> Layout:
    """The series with the most pixels, joined by those that merely continue it."""
    series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
    tally: Counter[object] = Counter()
    for one in series:
        tally[one.keyframe.shape, one.dtype] += one.size
    usual = tally.most_common(1)[0][0]
    alike = [one for one in series if (one.keyframe.shape, one.dtype) == usual]
    parts = [_series_layout(path, tiff, one) for one in alike]
    layout = parts[0]

    # A program that appends frames or blocks makes a series of each. OME series that have
    # frames of their own are separate recordings, such as the positions of a stage.
    appended = alike[0].kind == "shaped" or len(layout.frames) == 1
    if len(parts) > 1 and appended and all(_continues(layout, part) for part in parts):
        layout.frames = [planes for part in parts for planes in part.frames]
    else:
        alike = alike[:1]
    if others := len(series) - len(alike):
        layout.doubts.append(
            f"holds {others} more series of images, which are left out; "
            "save each as a file of its own to read them"
        )
    return layout


def _continues(layout: Layout, part: Layout) -> bool:
    same_encoding = layout.key.photometric == part.key.photometric
    return same_encoding and len(part.axes) < 2 and len(part.frames[0]) == len(layout.frames[0])


def _series_layout(path: Path, tiff: TiffFile, series: TiffPageSeries) -> Layout:
    key = series.keyframe
    count = series.size // key.size
    check_count(path, count)
    planes: Sequence[Any] = series
    if not series.is_multifile and (start := series.dataoffset) is not None:
        planes = range(start, start + count * key.nbytes, key.nbytes)

    # The axes over which pages run come first; the rest lie within a page.
    names: list[str] = []
    sides: list[int] = []
    for name, side in zip(series.axes, series.shape, strict=True):
        if side > 1 and math.prod(sides) < count:
            names.append(name)
            sides.append(side)
    if math.prod(sides) != count:
        names, sides = ["I"], [count]
    if series.axes == "QQYX" and key.imagewidth <= 4:
        raise InputError(
            f"{path} holds an array of shape {series.shape} whose channels were saved as columns; "
            "save it with planarconfig='contig', or as .npy"
        )
    numbers = np.arange(count).reshape(sides)

    # Writers label the pages of a plain stack as channels, so channels alone count as frames
    # unless ImageJ shows them as one picture. tifffile, which signs as ImageJ 1.11a, calls every
    # plain stack a composite in its later versions.
    imagej = tiff.imagej_metadata or {}
    composite = imagej.get("mode") in ("composite", "color") and imagej.get("ImageJ") != "1.11a"
    if "C" in names and (len(names) > 1 or composite):
        axis = names.index("C")
        numbers = np.moveaxis(numbers, axis, -1).reshape(-1, sides[axis])
        del names[axis], sides[axis]
    rows = numbers.reshape(math.prod(sides), -1).tolist()
    frames = [tuple(planes[number] for number in row) for row in rows]
    return Layout(key, frames, list(zip(names, sides, strict=True)))
