"""Read Zarr and OME-Zarr folders."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.axes import letters
from rpca_cli.inputs.arrays.conventions import axis_letter, unpacked, with_coordinates
from rpca_cli.inputs.arrays.lazy import LazyArray
from rpca_cli.inputs.arrays.variables import Variable, choose_array
from rpca_cli.inputs.calibration import Calibration, microns, pixel_size, seconds
from rpca_cli.inputs.links import linked_file
from rpca_cli.inputs.reader import Request

_CONCURRENT_CHUNKS = 10  # the chunks that Zarr decodes at once
warnings.filterwarnings("ignore", module=r"zarr\.|numcodecs\.")


def open_array(request: Request) -> LazyArray:
    path = request.path.absolute()
    _check_links(path)
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    found = {one.name: (one, array, image) for one, array, image in _arrays(path, root, {})}
    _, array, image = found[choose_array(request, [one for one, *_ in found.values()]).name]
    stored = LazyArray(
        array.shape,
        np.dtype(array.dtype),
        lambda block: np.asarray(array[block]),
        chunks=array.chunks,
        held_bytes=_CONCURRENT_CHUNKS * int(np.prod(array.chunks)) * array.dtype.itemsize,
        written=1.0,  # An absent chunk says nothing, as Zarr does not store a chunk of zeros.
    )
    axes, scales = _dimensions(array, {one.path: one for _, one, _ in found.values()})
    stored = with_coordinates(replace(stored, axes=axes * (len(axes) == array.ndim)), scales)
    if image:
        axes, calibration = _ome_scale(image)
        stored = replace(stored, axes=axes * (len(axes) == array.ndim), calibration=calibration)
    return unpacked(request, stored, array.attrs, array.fill_value)


def _dimensions(array: Any, arrays: dict[str, Any]) -> tuple[str, list[Any]]:
    """Return each axis's letter and its coordinates, which are the sibling array of its name."""
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", ())
    group = array.path.removesuffix(array.basename)
    scales = [(name or "", arrays.get(f"{group}{name}")) for name in names or ()]
    axes = letters(axis_letter(name, {} if one is None else one.attrs) for name, one in scales)
    return axes, [one for _, one in scales]


def _check_links(path: Path, folder: Path | None = None) -> None:
    with os.scandir(folder or path) as entries:
        for entry in entries:
            if entry.is_symlink():
                linked_file(path, os.path.relpath(entry.path, path.parent))
                if entry.is_dir() and Path(entry.path).resolve() in Path(entry.path).parents:
                    raise InputError(f"{entry.path} is a link that loops; unlink it")
            if entry.is_dir():
                _check_links(path, Path(entry.path))


def _arrays(path: Path, node: Any, levels: dict[str, dict]) -> Iterator[tuple[Variable, Any, dict]]:
    """Yield each array with its OME metadata, which `levels` holds by the array's path.

    An image's finest level is preferred.
    """
    if isinstance(node, zarr.Array):
        image = levels.get(node.path, {})
        preferred = image.get("level") == 0 and "labels" not in node.path.split("/")
        name, numeric = node.path or path.name, node.dtype.kind in "biufc"
        yield Variable(name, node.shape, node.dtype.name, numeric, preferred), node, image
        return
    ome = dict(node.attrs.get("ome") or node.attrs)
    datasets = ome["multiscales"][0]["datasets"] if ome.get("multiscales") else ()
    for number, level in enumerate(datasets):
        linked_file(path / node.path / "zarr.json", level["path"])
        levels[PurePosixPath(node.path, level["path"]).as_posix()] = ome | {"level": number}
    for _, child in sorted(node.members()):
        yield from _arrays(path, child, levels)


def _ome_scale(image: dict) -> tuple[str, Calibration]:
    scales = image["multiscales"][0]
    axes = [{"name": one} if isinstance(one, str) else one for one in scales.get("axes", "tczyx")]
    by_type = {"time": "t", "channel": "c"}
    names = letters(by_type.get(axis.get("type", ""), axis["name"]) for axis in axes)
    steps, starts = np.ones(len(axes)), np.zeros(len(axes))
    for owner in scales["datasets"][image["level"]], scales:
        for change in owner.get("coordinateTransformations", ()):
            with suppress(ValueError):
                steps *= change.get("scale", 1)
                starts = starts * change.get("scale", 1) + change.get("translation", 0)
    size = {
        name: (step, axis.get("unit")) for name, step, axis in zip(names, steps, axes, strict=False)
    }
    depth, height, width = (microns(*size.get(name, (0, ""))) for name in "ZYX")
    channels = tuple(one.get("label") or "" for one in image.get("omero", {}).get("channels", ()))
    interval = seconds(*size.get("T", (0, "")))
    names = names.replace("C", "S") if channels == ("red", "green", "blue") else names
    first = dict(zip(names, starts.tolist(), strict=False))
    origin = tuple(first[at] * (microns(1, size[at][1]) or 0) if at in size else 0 for at in "ZYX")
    pixel = pixel_size(height, width)
    return names, Calibration(pixel, depth, "um", interval, channels, origin_um=origin)
