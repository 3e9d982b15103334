"""A folder of images, in natural order and brought to one size, depth and number of channels."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.kinds import kind_of_name
from rpca_cli.inputs.pictures.picture import describe_picture, read_picture
from rpca_cli.inputs.pixels import to_colour, to_dtype
from rpca_cli.inputs.reader import Pending, Reader, Request, listing

_FEW = 0.2  # Up to this share of the images may differ from the rest and be left out.


class FolderReader(Reader):
    def __init__(self, request: Request, names: list[str], named: bool) -> None:
        """Pictures that are `named` one by one are never left out."""
        self._request, self.kind, self._named = request, "images", named
        self._names = names
        self.total = len(self._names)
        self._headers = {
            index: describe_picture(self._path(index)) for index in request.select(self.total)
        }
        self._leave_out_stacks()
        size = self._settle_size()
        self.shape, self.dtype = (*size, *self._common_channels()), self._common_dtype()
        self.indices = list(self._headers)
        largest = max(math.prod(header.shape) for header in self._headers.values())
        surplus = max(0, largest - math.prod(self.shape)) * self.dtype.itemsize
        self.buffer_bytes = 3 * request.workers.threads * surplus
        self._times = self._dated()
        if kind_of_name((first := self._path(self.indices[0])).name) == "tiff":
            from rpca_cli.inputs.tiff.file import tiff_calibration

            self.calibration = tiff_calibration(first)

    def read(self, indices: Sequence[int]) -> Iterator[Pending]:
        return (
            Pending(i, partial(self._load, i), self._names[i], self._times.get(i)) for i in indices
        )

    def _dated(self) -> dict[int, float]:
        """Times by the EXIF dates. One of a few without a date takes that of the one before."""
        dates = [header.taken for header in self._headers.values() if header.taken]
        if len(dates) < (1 - _FEW) * len(self._headers) or len(set(dates)) < 2:
            return {}
        start, latest, times = min(dates), dates[0], {}
        if self.indices[0]:
            with suppress(InputError):  # It was not selected, so it need not be readable.
                start = min(start, describe_picture(self._path(0)).taken or start)
        for index, header in self._headers.items():
            latest = header.taken or latest
            times[index] = (latest - start).total_seconds()
        self.step_s = (max(dates) - min(dates)).total_seconds() / (len(times) - 1)
        return times

    def _path(self, index: int) -> Path:
        return self._request.path / self._names[index]

    def _load(self, index: int) -> np.ndarray:
        path = self._path(index)
        pixels = read_picture(path)
        if (pixels.shape, pixels.dtype) != self._headers[index][:2]:
            raise InputError(f"{path} changed while it was being read; run again once it is whole")
        pixels = to_dtype(pixels, self.dtype)
        return to_colour(pixels) if self.shape[2:] and not self._request.settings.gray else pixels

    def _listing(self, indices: Sequence[int]) -> str:
        return listing([self._names[index] for index in indices])

    def _leave_out(self, indices: list[int], why: str) -> None:
        self._request.warn(f"{self._request.path}: left out {self._listing(indices)}: {why}")
        for index in indices:
            del self._headers[index]

    def _leave_out_stacks(self) -> None:
        stacks = [index for index, header in self._headers.items() if header.animated]
        if len(stacks) > len(self._headers) / 2:
            raise InputError(
                f"{self._request.path} holds files of several frames each "
                f"({self._listing(stacks)}); name one, name several to join them, "
                "or use `rpca batch` for all"
            )
        if stacks:
            self._leave_out(stacks, "a file of several frames is an input of its own")

    def _settle_size(self) -> tuple[int, ...]:
        """The commonest size. The others are left out, resized or refused."""
        path = self._request.path
        sizes = {index: header.shape[:2] for index, header in self._headers.items()}
        tally = Counter(sizes.values())
        height, width = usual = tally.most_common(1)[0][0]
        others = [index for index, size in sizes.items() if size != usual]
        few = len(others) <= _FEW * len(sizes)
        if self._request.settings.size:
            aspect = height / width
            odd = [i for i in others if abs(sizes[i][0] / sizes[i][1] / aspect - 1) > 0.05]
            if few and odd:
                self._request.warn(
                    f"{path}: stretched {self._listing(odd)}: not shaped like the other images "
                    f"({width}x{height}); --glob leaves files out"
                )
        elif not few or (others and self._named):
            first = sizes[others[0]]
            raise InputError(
                f"{path} holds images of {len(tally)} sizes, such as {width}x{height} and "
                f"{first[1]}x{first[0]} ({self._names[others[0]]}); "
                f"bring them to one with --resize {width}x{height}"
            )
        elif others:
            self._leave_out(
                others, f"not {width}x{height} like the other images; --resize takes every size"
            )
        return usual

    def _common_channels(self) -> tuple[int, ...]:
        found = {header.shape[2:]: index for index, header in self._headers.items()}
        if len(found) > 1 and set(found) != {(), (3,)}:
            raise self._mixed("numbers of channels", list(found.values()))
        return max(found)

    def _common_dtype(self) -> np.dtype:
        found = {header.dtype: index for index, header in self._headers.items()}
        names = sorted(dtype.name for dtype in found)
        if len(names) > 1 and names not in (["uint16", "uint8"], ["float32", "float64"]):
            what = f"types of value with no common scale, {' and '.join(names)}"
            raise self._mixed(what, list(found.values()))
        return np.result_type(*found)

    def _mixed(self, what: str, examples: list[int]) -> InputError:
        return InputError(
            f"{self._request.path} mixes {what} ({self._listing(examples)}); "
            "pick one kind with --glob"
        )
