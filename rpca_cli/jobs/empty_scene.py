"""The picture that `--background` names, prepared as the frames are."""

from pathlib import Path

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs import open_source
from rpca_cli.inputs.pixels import resize, to_gray
from rpca_cli.settings.options import OptionGroup
from rpca_cli.settings.schema import InputSettings
from rpca_cli.workers import Workers


def read_empty_scene(options: OptionGroup, shape: tuple[int, ...]) -> np.ndarray | None:
    if not (name := getattr(options, "background", None)):
        return None
    source = open_source(Path(name), InputSettings(), Workers(), lambda _: None)
    if source.kind != "matrix" and source.count > 1:
        raise InputError(f"{name} holds {source.count} frames; give --background one picture")
    frames = [frame.pixels for frame in source.read()]
    return as_frame(np.column_stack(frames) if source.kind == "matrix" else frames[0], shape, name)


def as_frame(picture: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    """It may have any size with the frames' proportions."""
    if picture.dtype.kind not in "uif" or picture.ndim not in (2, 3) or not picture.size:
        raise InputError(f"{name} is not a picture: it holds {picture.dtype} {picture.shape}")
    (height, width), sizes = shape[:2], picture.shape[:2]
    if abs(sizes[0] * width - sizes[1] * height) > max(*sizes, height, width):
        raise InputError(
            f"{name} is {sizes[1]}x{sizes[0]}, but the frames are {width}x{height}; "
            "give a picture of the same view, in the same proportions"
        )
    if picture.shape[2:] == (3,) and not shape[2:]:
        picture = to_gray(picture)
    if picture.shape[2:] != shape[2:]:
        raise InputError(
            f"{name} lacks the frames' channels; give one that has them, or add --gray"
        )
    return np.ascontiguousarray(resize(picture, height, width))
