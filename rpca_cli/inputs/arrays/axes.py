"""How an array's axes become frames, for NumPy and MATLAB files alike."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.reader import Pending, Reader, Request, check_size, decoding, usable_dtype

BAND_BYTES = 64 << 20  # of frames gathered in one sweep, where a file interleaves them


class ArrayReader(Reader):
    """A 2-D array is a matrix with one frame a column; 3-D and 4-D arrays are stacks."""

    def __init__(
        self, request: Request, shape: tuple[int, ...], dtype: np.dtype, frames_last: bool
    ) -> None:
        self.path, self.array_shape = request.path, shape
        self.dtype = usable_dtype(self.path, dtype)
        _check_axes(request, shape, frames_last)
        self.kind = "matrix" if len(shape) == 2 else "stack"
        self.frames_last = frames_last and self.kind == "stack"
        if frames_last or self.kind == "matrix":
            self.total, self.stored_shape = shape[-1], shape[:-1]
        else:
            self.total, self.stored_shape = shape[0], shape[1:]
        self.shape = self.stored_shape[:2] if self.stored_shape[2:] == (1,) else self.stored_shape
        check_size(self.path, self.shape)
        self.indices = request.select(self.total)

    @abstractmethod
    def slices(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        """The array at each of these indices along its frame axis."""

    def read(self, indices: Sequence[int]) -> Iterator[Pending]:
        with decoding(self.path, "an array"):
            for index, values in zip(indices, self.slices(indices), strict=True):
                yield Pending(index, partial(self._frame, values))

    def _frame(self, values: np.ndarray) -> np.ndarray:
        # A view is copied, lest one kept frame hold on to the whole band.
        copy = not values.flags.owndata
        return values.astype(self.dtype, order="C", copy=copy).reshape(self.shape)


def _check_axes(request: Request, shape: tuple[int, ...], frames_last: bool) -> None:
    found = f"{request.path} holds an array of shape {shape}"
    layout = "height, width[, channels]"
    layout = f"({layout}, frames)" if frames_last else f"(frames, {layout})"
    if 0 in shape:
        raise InputError(f"{found}, which is empty")
    if not 2 <= len(shape) <= 4:
        raise InputError(f"{found}; save it as {layout}, or in 2-D with one sample a column")
    if len(shape) == 4:
        height, width, channels = shape[:3] if frames_last else shape[1:]
        if channels > 4 and {height, width} & {1, 3}:
            raise InputError(f"{found}, whose axes seem out of order; save it as {layout}")
    if len(shape) == 3 and shape[2] == 3 and min(shape[:2]) >= 32 and not request.is_mask:
        request.warn(
            f"{found}, which is read as {shape[-1 if frames_last else 0]} grey frames; "
            "if it is one colour picture, save it as a PNG or TIFF"
        )
