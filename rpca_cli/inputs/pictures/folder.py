"""Read a folder of images in order of time or name, with one size, type and number of channels."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from pathlib import Path

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.dates import dates_of_pictures
from rpca_cli.inputs.kinds import kind_of_name
from rpca_cli.inputs.natural_order import in_natural_order
from rpca_cli.inputs.pictures.picture import describe_picture, read_picture
from rpca_cli.inputs.pixels import to_colour, to_dtype
from rpca_cli.inputs.reader import Header, LazyFrame, Reader, Request, assume_name_order, listing

_FEW = 0.2  # Up to this share of the images may differ from the rest and be left out.


class FolderReader(Reader):
    def __init__(self, request: Request, names: list[str], named: bool) -> None:
        """`named` says that the user listed the files, in which case none is left out for size."""
        self._request, self.kind, self._named = request, "images", named
        self._names, self.total = names, len(names)
        selected = request.select(self.total)
        describe = cache(lambda name: describe_picture(request.path / name))
        dates = self._dates(describe, names[selected[0]])
        # Dates do not override an order that the user chose or that a folder of masks relies on.
        is_chosen = (named and names not in (sorted(names), in_natural_order(names))) or (
            request.settings.missing is not None and Path(request.settings.missing).is_dir()
        )
        if dates and not is_chosen:
            self._names = sorted(names, key=dates.__getitem__)
            request.assume("the pictures are ordered and timed by the dates in their EXIF or names")
        else:
            assume_name_order(request, names)
        self._headers = {index: describe(self._names[index]) for index in selected}
        self._leave_out_stacks()
        size = self._common_size()
        self.shape, self.dtype = (*size, *self._common_channels()), self._common_dtype()
        self.indices = list(self._headers)
        largest = max(math.prod(header.shape) for header in self._headers.values())
        surplus = max(0, largest - math.prod(self.shape)) * self.dtype.itemsize
        self.buffer_bytes = 3 * request.workers.threads * surplus
        self._times = self._timed(dates)
        if kind_of_name((first := self._path(self.indices[0])).name) == "tiff":
            from rpca_cli.inputs.tiff.file import tiff_calibration

            self.calibration = tiff_calibration(first)

    def read(self, indices: Sequence[int]) -> Iterator[LazyFrame]:
        for at in indices:
            yield LazyFrame(at, partial(self._load, at), self._names[at], self._times.get(at))

    def _dates(self, describe: Callable[[str], Header], first: str) -> dict[str, datetime]:
        """Return each picture's date by its EXIF or else its name, if most pictures have one."""

        def taken(name: str) -> datetime | None:
            with suppress(InputError):  # A file that is not selected need not be readable.
                return describe(name).taken
            return None

        names = self._names
        # Opening every file is worth it only if all are read anyway, or if one has a date.
        has_exif = self._request.settings.frames is None or taken(first)
        exif = list(map(taken, names)) if has_exif else []
        dates = _completed(exif) or _completed(dates_of_pictures(self._request.path, names))
        return dict(zip(names, dates, strict=False))

    def _timed(self, dates: dict[str, datetime]) -> dict[int, float]:
        """Return each selected picture's time, in seconds since the earliest picture."""
        chosen = {index: dates[self._names[index]] for index in self._headers if dates}
        if len(set(chosen.values())) < 2:
            return {}
        self.began = began = min(dates.values())
        times = {index: (date - began).total_seconds() for index, date in chosen.items()}
        self.step_s = (max(times.values()) - min(times.values())) / (len(times) - 1)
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

    def _common_size(self) -> tuple[int, ...]:
        """Return the commonest (height, width). Other sizes are left out, resized or refused."""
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


def _completed(dates: list[datetime | None]) -> list[datetime]:
    """Fill each missing date with the one before it. Return [] if many are missing."""
    known = [date for date in dates if date]
    if len(known) < (1 - _FEW) * len(dates) or len(set(known)) < 2:
        return []
    latest = known[0]
    return [latest := date or latest for date in dates]
