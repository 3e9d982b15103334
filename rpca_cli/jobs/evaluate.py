"""Pair a result's masks with labelled frames by their numbers, and score them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.foreground.scoring import Counts
from rpca_cli.inputs import open_source
from rpca_cli.inputs.kinds import is_image_file
from rpca_cli.inputs.pictures.picture import read_picture
from rpca_cli.outputs.staging import read_summary
from rpca_cli.settings.schema import InputSettings
from rpca_cli.workers import Workers

_STACKS = ("mask.npy", "mask.tif", "mask.mp4")


@dataclass(frozen=True)
class Truth:
    """The frames of a scene that are scored."""

    files: dict[int, Path]  # by frame number
    region: np.ndarray | None
    first_number: int  # the number of a video's first frame

    @classmethod
    def open(cls, path: Path) -> Self:
        """`path` is a scene laid out as in CDnet, or a folder of label images."""
        if path.is_file():
            raise InputError(f"{path} is not a folder; give a folder of numbered label images")
        scene = path.resolve().parent if path.resolve().name == "groundtruth" else path
        folder = path / "groundtruth" if (path / "groundtruth").is_dir() else path
        files = _numbered_images(folder)
        first_number = 0 if 0 in files else 1
        if (limits := scene / "temporalROI.txt").exists():
            span = _span(limits)
            if (absent := next((n for n in span if n not in files), None)) is not None:
                raise InputError(
                    f"{folder} has no labels for frame {absent}, which {limits} says to score; "
                    "add them, or narrow that range"
                )
            files = {number: file for number, file in files.items() if number in span}
        region = _grey(scene / "ROI.bmp") > 0 if (scene / "ROI.bmp").exists() else None
        return cls(files, region, first_number)

    def score(self, masks: Iterable[tuple[int, np.ndarray]]) -> Counts:
        """Pool the counts of (frame number, boolean mask) pairs; unlabelled ones are skipped."""
        total, numbers = Counts(), []
        for number, mask in masks:
            numbers.append(number)
            total += self.counts(number, mask)
        self.check_paired(numbers)
        return total

    def counts(self, number: int, mask: np.ndarray) -> Counts:
        file = self.files.get(number)
        return Counts.of(mask, self._labels(file, mask.shape), self.region) if file else Counts()

    def numbers(self, frames: Sequence[tuple[int, str]], folder: Path) -> list[int]:
        """The numbers of frames given as (index, file name in `folder`, if any)."""
        if any(name for _, name in frames):
            return list(_by_number(folder / name for _, name in frames))
        return [index + self.first_number for index, _ in frames]

    def check_paired(self, numbers: Iterable[int]) -> None:
        if unpaired := self.files.keys() - set(numbers):
            raise InputError(
                f"{len(unpaired)} of the {len(self.files)} labelled frames have no mask, first "
                f"{self.files[min(unpaired)]}; decompose all of them, numbered as the labels are"
            )

    def _labels(self, file: Path, shape: tuple[int, ...]) -> np.ndarray:
        labels = _grey(file)
        size = _size(labels.shape)
        if labels.shape != shape:
            raise InputError(
                f"{file} is {size}, but its mask is {_size(shape)}; decompose with --resize {size}"
            )
        if self.region is not None and self.region.shape != shape:
            raise InputError(
                f"ROI.bmp is {_size(self.region.shape)}, but {file} is {size}; resize or remove it"
            )
        if labels.dtype != np.uint8 or labels.max() == 1:
            raise InputError(f"{file}: labels must be 8-bit, with 255 for the foreground")
        return labels


def evaluate(result: Path, truth: Path) -> dict[str, Any]:
    """The scores of a result, or of any folder of numbered masks."""
    try:
        labelled = Truth.open(truth)
        counts = labelled.score(_masks(result, labelled))
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from error
    if counts.wrong_fraction is None:
        raise InputError(f"{truth}: no pixel is scored; check its labels and ROI.bmp")
    scores = ("precision", "recall", "f_measure", "wrong_fraction")
    return {
        "frames": len(labelled.files),
        **{name: getattr(counts, name) for name in scores},
        **asdict(counts),
    }


def _masks(result: Path, truth: Truth) -> Iterator[tuple[int, np.ndarray]]:
    if not (result / "frames.csv").exists():
        return _from_images(_numbered_images(result), 0, truth)
    rows = _frames(result / "frames.csv")
    if (read_summary(result) or {}).get("numbered"):
        rows = [(index, "") for index, _ in rows]
    if (result / "mask").is_dir():
        shift = 0 if any(source for _, source in rows) else truth.first_number
        return _from_images(_numbered_images(result / "mask"), shift, truth)
    stack = next((result / name for name in _STACKS if (result / name).exists()), None)
    if stack is None:
        raise InputError(f"{result} holds no masks; decompose again with mask in --write")
    return _from_stack(stack, truth.numbers(rows, result))


def _frames(path: Path) -> list[tuple[int, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        try:
            return [(int(row["index"]), row["source"]) for row in csv.DictReader(file)]
        except (KeyError, TypeError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged; decompose again") from error


def _from_images(
    files: dict[int, Path], shift: int, truth: Truth
) -> Iterator[tuple[int, np.ndarray]]:
    for number, file in files.items():
        if number + shift in truth.files:
            yield number + shift, _marked(read_picture(file))


def _from_stack(path: Path, numbers: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    masks: Iterable[np.ndarray]
    if path.suffix == ".npy":
        try:
            stack = np.load(path, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise InputError(f"{path} is damaged; decompose again") from error
        # The masks of a MATLAB stack have frames last, by way of Fortran order.
        masks = stack = np.moveaxis(stack, -1, 0) if np.isfortran(stack) else stack
        count = len(stack)
    else:
        source = open_source(path, InputSettings(), Workers(), lambda _: None)
        masks, count = (frame.pixels for frame in source.read()), source.count
    if count != len(numbers):
        raise InputError(
            f"{path} holds {count} masks, but frames.csv lists {len(numbers)}; decompose again"
        )
    return zip(numbers, map(_marked, masks), strict=False)


def _marked(mask: np.ndarray) -> np.ndarray:
    """The brighter half of the range: a video blurs the values."""
    plane = mask[..., 0] if mask.ndim == 3 else mask
    return plane if plane.dtype == bool else plane > 127


def _grey(path: Path) -> np.ndarray:
    picture = read_picture(path)
    return picture.max(axis=2) if picture.ndim == 3 else picture


def _numbered_images(folder: Path) -> dict[int, Path]:
    images = [path for path in sorted(folder.iterdir()) if is_image_file(path)]
    files = _by_number(path for path in images if path.stem not in ("ROI", "background"))
    if not files:
        raise InputError(f"{folder} holds no numbered images, such as gt000001.png")
    return files


def _by_number(paths: Iterable[Path]) -> dict[int, Path]:
    """Each file under the last number in its name."""
    files: dict[int, Path] = {}
    for path in paths:
        numbers = re.findall(r"[0-9]+", path.stem)
        if not numbers:
            raise InputError(f"{path} has no frame number in its name; rename or remove it")
        if (other := files.setdefault(int(numbers[-1]), path)) != path:
            raise InputError(f"{other} and {path.name} have the same frame number; rename one")
    return files


def _span(path: Path) -> range:
    match = re.fullmatch(rb"\s*(\d+)\s+(\d+)\s*", path.read_bytes())
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"{path} must hold the first and last scored frame, as in '470 1700'")
    return range(int(match[1]), int(match[2]) + 1)


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape[::-1]))
