"""Read what an HDF5 file says a dataset's axes, times and values mean.

It may do so with labels and dimension scales, or by the conventions of NeXus or of Neurodata
Without Borders (NWB), which both keep such facts in the dataset's group.
"""

import json
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from rpca_cli.inputs.arrays.axes import letters
from rpca_cli.inputs.arrays.conventions import as_text, axis_letter, unpacked, with_coordinates
from rpca_cli.inputs.arrays.hdf5_storage import resolve_links
from rpca_cli.inputs.arrays.lazy import LazyArray
from rpca_cli.inputs.calibration import Calibration, microns, pixel_size, positive
from rpca_cli.inputs.reader import Request


def interpreted(request: Request, array: LazyArray, dataset: Any) -> LazyArray:
    """Return the array with the axes, times, scale and meaning that the dataset's file states."""
    attributes = dataset.attrs
    array = replace(array, written=None if dataset.fillvalue else _written_share(dataset))
    if _is_series(dataset):
        array = _nwb_series(array, dataset)
        attributes = {"scale_factor": attributes.get("conversion")} | dict(attributes)
        attributes.setdefault("add_offset", attributes.get("offset"))
    else:
        labels = [axis.label for axis in dataset.dims]
        scales = [_plain(axis[0]) if len(axis) else None for axis in dataset.dims]
        if _is_signal(dataset) and len(names := _texts(dataset.parent, "axes")) == dataset.ndim:
            labels, scales = names, [_beside(dataset, name) for name in names]
        array = with_coordinates(replace(array, axes=_axes(dataset, labels, scales)), scales)
        if (stated := np.ravel(attributes.get("element_size_um", ()))).size:
            spacing, *sides = (None, None, *stated)[-3:]
            scale = replace(array.calibration, pixel=pixel_size(*sides), spacing=positive(spacing))
            array = replace(array, calibration=scale)
    return unpacked(request, array, attributes, dataset.fillvalue)


def is_main_stack(dataset: Any) -> bool:
    """Return whether NWB or NeXus marks the dataset as a recording, and it has pictures."""
    return len(dataset.shape or ()) > 2 and (_is_series(dataset) or _is_signal(dataset))


def external_videos(dataset: Any) -> list[str]:
    """Return the names of the video files that hold the frames of an NWB series, if any do."""
    names = _beside(dataset, "external_file") if _is_series(dataset) else None
    return [] if names is None else list(map(as_text, np.ravel(names[()])))


def _written_share(dataset: Any) -> float:
    if not (dataset.chunks and dataset.size):
        return 1.0
    chunks = math.prod(np.ceil(np.divide(dataset.shape, dataset.chunks)))
    return dataset.id.get_num_chunks() / chunks


def _is_series(dataset: Any) -> bool:
    """Return whether the dataset is the data of an NWB time series, whose first axis is time."""
    return dataset.name.endswith("/data") and "neurodata_type" in dataset.parent.attrs


def _is_signal(dataset: Any) -> bool:
    """Return whether the dataset is the one that its NeXus group names as the signal."""
    return _texts(dataset.parent, "signal") == [dataset.name.rpartition("/")[2]]


def _texts(item: Any, attribute: str) -> list[str]:
    return list(map(as_text, np.ravel(item.attrs.get(attribute, ()))))


def _beside(dataset: Any, name: str) -> Any:
    """Return the dataset of this name in the same group, or None."""
    alias = resolve_links(dataset.file, f"{dataset.parent.name}/{name}")
    return _plain(dataset.file.get(alias) if alias else None)


def _plain(item: Any) -> Any:
    """Return the item if it is a dataset whose values lie in its own file, and otherwise None."""
    is_plain = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
    return item if is_plain else None


def _axes(dataset: Any, labels: list[str], scales: list[Any]) -> str:
    """Return the axis letters that labels, dimension scales or attributes state, or ""."""
    attributes, named = dataset.attrs, []
    for label, scale in zip(labels, scales, strict=True):
        names = [label]
        if scale is not None:
            names += [scale.name.rpartition("/")[2], as_text(scale.attrs.get("NAME", ""))]
        name = next((one for one in names if letters([one])), "")
        named.append(axis_letter(name, {} if scale is None else scale.attrs))
    found = [letters(named)]
    for key in "DIMENSION_LABELS", "axes", "dims", "dimensions":
        value = attributes.get(key, "")
        if isinstance(value, np.ndarray):
            found.append(letters(map(as_text, value.ravel())))
        else:
            words = as_text(value).replace(",", " ").replace(":", " ").split()
            found.append(letters(words[0] if len(words) == 1 else words))
    with suppress(KeyError, TypeError, ValueError):
        found.append(letters(axis["key"] for axis in json.loads(attributes["axistags"])["axes"]))
    fitting = (axes for axes in found if len(axes) == dataset.ndim)
    return min(fitting, key=lambda axes: axes.count("?"), default="")


def _nwb_series(array: LazyArray, dataset: Any) -> LazyArray:
    """Return the array with the axes, times and pixel size that NWB keeps beside a series."""
    # A fourth axis is depth in microscopy, and colour in a camera's series.
    is_microscopy = "Photon" in as_text(dataset.parent.attrs["neurodata_type"])
    fourth = "S" if dataset.shape[3:] == (3,) and not is_microscopy else "Z"
    axes = {2: "TX", 3: "TYX", 4: f"TYX{fourth}"}.get(dataset.ndim, "")
    rate, times = None, None
    sizes: list[float | None] = [None] * 3
    if (stamps := _beside(dataset, "timestamps")) is not None and stamps.ndim == 1 and len(stamps):
        times = stamps[:].astype(float)
    elif (start := _beside(dataset, "starting_time")) is not None:
        rate = positive(start.attrs.get("rate"))
    if (grid := _beside(dataset, "imaging_plane/grid_spacing")) is not None and grid.size > 1:
        unit = as_text(grid.attrs.get("unit", "meters"))
        sizes = [*(microns(size, unit) for size in grid[:3]), None]
    scale = Calibration(pixel_size(*sizes[:2]), sizes[2], interval_s=rate and 1 / rate)
    return replace(array, axes=axes, times=times, calibration=scale)
