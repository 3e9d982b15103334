"""MATLAB's .mat files, whose stacks are (height, width[, channels], frames)."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpca_cli.errors import InputError, UsageError
from rpca_cli.inputs.arrays.axes import BAND_BYTES, ArrayReader
from rpca_cli.inputs.reader import Request, decoding, usable_dtype

_WHAT = "a MATLAB file"
_DTYPES = {"double": "float64", "single": "float32", "logical": "uint8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    matlab_class: str

    def __str__(self) -> str:
        description = f"{'x'.join(map(str, self.shape))} {self.matlab_class}"
        return f"{self.name} ({description.strip()})"


def open_matlab(request: Request) -> ArrayReader:
    with decoding(request.path, _WHAT):
        with request.path.open("rb") as file:
            is_hdf5 = file.read(128)[124:] in (b"\0\2IM", b"\2\0MI")
        return _Hdf5Reader(request) if is_hdf5 else _ClassicReader(request)


def _choose(request: Request, variables: list[Variable]) -> Variable:
    """The variable that --variable names, or the only one that is more than a vector."""
    path, wanted = request.path, request.settings.variable
    listing = ", ".join(map(str, variables[:8])) + ", ..." * (len(variables) > 8) or "nothing"
    if wanted is None:
        found = [
            variable
            for variable in variables
            if variable.matlab_class in _DTYPES and sum(side > 1 for side in variable.shape) > 1
        ]
        if request.is_mask:
            found = [variable for variable in found if variable.matlab_class == "logical"] or found
        if len(found) > 1:
            remedy = "save the mask by itself" if request.is_mask else "name one with --variable"
            raise InputError(f"{path} holds several arrays: {listing}; {remedy}")
    else:
        found = [variable for variable in variables if variable.name == wanted]
        if not found:
            raise UsageError(f"{path} has no --variable {wanted!r}; it holds {listing}")
    if not found or found[0].matlab_class not in _DTYPES:
        raise InputError(
            f"{path} holds {found[0] if found else listing}; "
            "save the frames as a full numeric array, outside any struct or cell"
        )
    return found[0]


class _ClassicReader(ArrayReader):
    """Formats up to v7, in which a variable is at most 2 GB and is loaded whole."""

    def __init__(self, request: Request) -> None:
        from scipy.io import whosmat

        with request.path.open("rb") as file:
            self._name, shape, matlab_class = _choose(
                request, [Variable(*entry) for entry in whosmat(file)]
            )
        super().__init__(request, shape, np.dtype(_DTYPES[matlab_class]), frames_last=True)
        self.buffer_bytes = math.prod(shape) * self.dtype.itemsize

    @cached_property
    def _array(self) -> np.ndarray:
        from scipy.io import loadmat

        with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            array = loadmat(file, variable_names=[self._name])[self._name]
        usable_dtype(self.path, array.dtype)  # The listing does not tell complex from real.
        return array

    def slices(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        return (self._array[..., index] for index in indices)


class _Hdf5Reader(ArrayReader):
    """Format v7.3: an HDF5 file with every array's axes reversed, read a band at a time."""

    def __init__(self, request: Request) -> None:
        with _open_hdf5(request.path) as file:
            self._name, shape, matlab_class = _choose(request, _list_hdf5(file))
            dataset = file[self._name]
            if dataset.external or dataset.is_virtual:
                raise InputError(f"{request.path} keeps its data in other files; save it again")
            dtype = np.dtype(complex if dataset.dtype.names else _DTYPES[matlab_class])
            chunk = dataset.chunks[0] if dataset.chunks else 1
        super().__init__(request, shape, dtype, frames_last=True)
        frame_bytes = math.prod(self.shape) * self.dtype.itemsize
        # A band is a whole number of chunks if memory allows, so that each is inflated once.
        chunks = max(1, (1 << 20) // (chunk * frame_bytes))
        self._band = min(chunk * chunks, max(1, BAND_BYTES // frame_bytes))
        self.buffer_bytes = 2 * self._band * frame_bytes

    def slices(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        with _open_hdf5(self.path) as file:
            dataset = file[self._name]
            for _, group in groupby(indices, lambda index: index // self._band):
                wanted = list(group)
                band = dataset[wanted[0] : wanted[-1] + 1]
                yield from (band[index - wanted[0]].T for index in wanted)


def _open_hdf5(path: Path) -> Any:
    import h5py

    return h5py.File(path, "r", locking=False)  # Locks fail on many network drives.


def _list_hdf5(file: Any) -> list[Variable]:
    import h5py

    variables = []
    for name in file:
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "unknown")).astype(str).item()
        if "MATLAB_sparse" in item.attrs:
            matlab_class = "sparse"
        shape = (0, 0) if "MATLAB_empty" in item.attrs else getattr(item, "shape", ())[::-1]
        variables.append(Variable(name, shape, matlab_class))
    return variables
