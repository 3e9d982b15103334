"""Read Zeiss's CZI files. Each scene is a series, and the tiles of a mosaic are stitched."""

import weakref
from collections.abc import Collection
from itertools import product
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import CziReader

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.lazy import LazyArray, from_planes
from rpca_cli.inputs.arrays.variables import Variable, choose_series
from rpca_cli.inputs.calibration import Calibration, microns, pixel_size, positive
from rpca_cli.inputs.reader import Request

_AXES = "TZCRIHVB"  # every axis besides the scene and the picture
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Bgr24": "u1", "Bgr48": "u2"}  # Other types are floats.


def open_array(request: Request) -> LazyArray:
    file = CziReader(str(request.path.absolute()))
    scenes = file.scenes_bounding_rectangle_no_pyramid or {
        None: file.total_bounding_rectangle_no_pyramid
    }
    series = [Variable("", (box.h, box.w)) for box in scenes.values()]
    scene, box = list(scenes.items())[choose_series(request, series)]
    planes = _stored_planes(file, scene)
    outer, types = _whole_axes(request, planes), set(planes.values())
    if len({name.startswith("Bgr") for name in types}) > 1:
        raise NotImplementedError("channels in colour and in grey")
    colour = min(types).startswith("Bgr")

    def load(at: tuple[int, ...]) -> np.ndarray:
        plane = {name: span[index] for (name, span), index in zip(outer.items(), at, strict=True)}
        return file.read(box, plane, scene)[..., ::-1]

    calibration, times = _calibration(file.raw_metadata, outer)
    array = from_planes(
        list(map(len, outer.values())),
        (box.h, box.w, *[3] * colour),
        np.result_type(*(_DTYPES.get(name, "f4") for name in types)),
        load,
        "".join(outer) + "YX" + "S" * colour,
        thread_safe=False,
        calibration=calibration,
        times=times,
    )
    weakref.finalize(array.read, file.close)
    return array


def _stored_planes(file: Any, scene: int | None) -> dict[tuple[int, ...], str]:
    """Return the pixel type of each plane that a scene holds, by its index along `_AXES`.

    The library's own bounds always start at 0, and it reads an absent plane as black.
    """
    planes = {}

    def note(_: int, block: Any) -> bool:
        at = block.coordinate.to_dict()
        if scene is None or at.get("S", scene) == scene:
            planes[tuple(at.get(name, 0) for name in _AXES)] = block.pixelType.name
        return True

    file.enumerate_subblocks(note)
    return planes


def _whole_axes(request: Request, planes: Collection[tuple[int, ...]]) -> dict[str, list[int]]:
    """Return the stored indices along each axis, less the frames that lack a selected plane."""
    axes = {name: sorted({at[k] for at in planes}) for k, name in enumerate(_AXES)}
    picks = {
        name: [axes[name][at]]
        for name, at in request.settings.picks.items()
        if name in axes and -len(axes[name]) <= at < len(axes[name])
    }
    wanted = axes | picks
    outer = next((name for name in _AXES if name != "C" and wanted[name][1:]), "T")
    whole = [
        index
        for index in wanted[outer]
        if all(at in planes for at in product(*(wanted | {outer: [index]}).values()))
    ]
    if not whole:
        raise InputError(f"{request.path} lacks planes in every frame; --select a channel or slice")
    if absent := len(wanted[outer]) - len(whole):
        request.warn(f"{request.path}: left out {absent} of its frames, whose planes are absent")
        axes[outer] = whole
    return {name: indices for name, indices in axes.items() if indices[1:] or name in "TZC"}


def _calibration(xml: str, outer: dict[str, list[int]]) -> tuple[Calibration, np.ndarray | None]:
    """Return the scale, and the seconds of each time that is read, from the file's XML."""
    root: Any = ElementTree.fromstring(xml or "<none/>")
    depth, height, width = (
        microns(root.findtext(f".//Scaling/Items/Distance[@Id='{name}']/Value"), "m")
        for name in "ZYX"
    )
    axes = ".//Information/Image/Dimensions"
    interval = positive(root.findtext(f"{axes}/T/Positions/Interval/Increment"))
    offsets = np.array(root.findtext(f"{axes}/T/Positions/List/Offsets", "").split(), float)
    steps = np.array(outer["T"])
    steps -= steps[0] * (steps[-1] >= len(offsets))  # An excerpt may list only its own times.
    times = offsets[steps] if steps[-1] < len(offsets) else steps * interval if interval else None
    names = [one.get("Name", "") for one in root.findall(f"{axes}/Channels/Channel")]
    names = [names[at] for at in outer["C"]] if outer["C"][-1] < len(names) else names
    return Calibration(pixel_size(height, width), depth, "um", interval, tuple(names)), times
