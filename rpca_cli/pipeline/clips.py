"""Arrays as the clips that solvers read."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from rpca_cli.solvers.contract import Block


class ArrayClip:
    def __init__(self, frames: np.ndarray) -> None:
        self._frames = frames
        self.count, self.shape, self.dtype = len(frames), frames.shape[1:], frames.dtype

    def frames(self, positions: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        wanted = range(self.count) if positions is None else positions
        return (np.ascontiguousarray(self._frames[at]) for at in wanted if at < self.count)


def joined(blocks: Sequence[Block]) -> Block:
    columns = [[getattr(block, part.name) for block in blocks] for part in fields(Block)]
    return Block(*(None if pieces[0] is None else np.concatenate(pieces) for pieces in columns))  # type: ignore[arg-type]


def picture_columns(picture: np.ndarray) -> np.ndarray:
    """One picture as a matrix: each of its columns is a frame, with the channels stacked."""
    return np.swapaxes(picture, 0, 1).reshape(picture.shape[1], -1)


def columns_picture(columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The way back, as a stack of one picture."""
    return np.ascontiguousarray(columns.reshape(shape[1], shape[0], *shape[2:]).swapaxes(0, 1))[
        None
    ]
