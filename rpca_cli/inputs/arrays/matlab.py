"""Read MATLAB's .mat files, whose stacks are shaped (height, width[, channels], frames)."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rpca_cli.inputs.arrays.lazy import Block, LazyArray, reversed_axes
from rpca_cli.inputs.arrays.variables import Variable, choose_array
from rpca_cli.inputs.reader import Request

_DTYPES = {"double": "float64", "single": "float32", "logical": "uint8", "sparse": "float64"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_SPARSE_GROWTH = 8  # roughly the largest ratio of a sparse array's memory to its file's size


def open_array(request: Request) -> LazyArray:
    with request.path.open("rb") as file:
        is_hdf5 = file.read(128)[124:] in (b"\0\2IM", b"\2\0MI")
    return _open_hdf5(request) if is_hdf5 else _open_classic(request)


def _variable(name: str, shape: tuple[int, ...], matlab_class: str) -> Variable:
    """Describe a MATLAB variable. A full array is preferred to a sparse one."""
    return Variable(name, shape, matlab_class, matlab_class in _DTYPES, matlab_class != "sparse")


def _loaded_whole(path: Path, variable: Variable, load: Callable[[], Any]) -> LazyArray:
    """Wrap a variable that loads whole on first use. Sparse ones become dense block by block."""
    load, dtype = cache(load), np.dtype(_DTYPES[variable.type])

    def read(block: Block) -> np.ndarray:
        values = load()[block]
        return values if isinstance(values, np.ndarray) else values.toarray()

    held = math.prod(variable.shape) * dtype.itemsize
    if variable.type == "sparse":
        held = min(2 * held, _SPARSE_GROWTH * path.stat().st_size)
    return LazyArray(variable.shape, dtype, read, frame_axis="last", held_bytes=held)


def _open_classic(request: Request) -> LazyArray:
    """Open a file of version 7 or earlier, in which a variable is at most 2 GB."""
    from scipy.io import loadmat

    variable = choose_array(request, _list_classic(request.path))

    def load() -> Any:
        with request.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            array = loadmat(file, variable_names=[variable.name])[variable.name]
        return array if isinstance(array, np.ndarray) else array.tocsc()

    return _loaded_whole(request.path, variable, load)


def _list_classic(path: Path) -> list[Variable]:
    from scipy.io.matlab import varmats_from_mat, whosmat

    with path.open("rb") as file:
        try:
            entries = whosmat(file)
        except TypeError:  # SciPy cannot list a file with objects, so each is tried alone.
            entries = []
            for _, part in varmats_from_mat(file):
                try:
                    entries += whosmat(part)
                except TypeError:
                    entries.append(("an object", (), "such as a string"))
    return [_variable(*entry) for entry in entries if not entry[0].startswith("__")]


def _open_hdf5(request: Request) -> LazyArray:
    """Open a file of version 7.3, which is HDF5 with every array's axes reversed."""
    from rpca_cli.inputs.arrays.hdf5_storage import dataset_array, open_file

    path = request.path
    with open_file(path) as file:
        variable = choose_array(request, _list_hdf5(file))
        item = file[variable.name]
        if "MATLAB_sparse" not in item.attrs:
            stored = dataset_array(path, item, frame_axis="last")
            assert stored.chunks
            return replace(
                stored,
                shape=variable.shape,
                dtype=np.dtype(complex if item.dtype.names else _DTYPES[variable.type]),
                read=reversed_axes(stored.read),
                chunks=stored.chunks[::-1],
            )
        parts = {key: dataset_array(path, item[key]) for key in _hard_links(item)}

    def load() -> Any:
        from scipy.sparse import csc_array

        values: Any
        values, rows, starts = (
            parts[key].read((slice(None),)) if key in parts else np.zeros(0, np.uint8)
            for key in ("data", "ir", "jc")
        )
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        array = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), variable.shape)
        array.check_format()
        return array

    return _loaded_whole(path, variable, load)


def _hard_links(group: Any) -> list[str]:
    """Return the names of a group's members, leaving out soft and external links."""
    import h5py

    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def _list_hdf5(file: Any) -> list[Variable]:
    variables = []
    for name in _hard_links(file):
        item = file[name]
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "unknown")).astype(str).item()
        shape = (0, 0) if "MATLAB_empty" in item.attrs else getattr(item, "shape", ())[::-1]
        if "MATLAB_sparse" in item.attrs and "jc" in _hard_links(item):
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            matlab_class = "logical" if matlab_class == "logical" else "sparse"
        if not name.startswith("#"):
            variables.append(_variable(name, shape, matlab_class))
    return variables
