"""Arrays and files as the clips that solvers read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpca_cli.solvers.contract import Block

if TYPE_CHECKING:
    from rpca_cli.inputs import Frame, Source


class ArrayClip:
    def __init__(self, frames: np.ndarray) -> None:
        self._frames = frames
        self.count, self.shape, self.dtype = len(frames), frames.shape[1:], frames.dtype

    def frames(self, positions: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        wanted = range(self.count) if positions is None else positions
        return (np.ascontiguousarray(self._frames[at]) for at in wanted if at < self.count)


class Origin(NamedTuple):
    """Where a frame came from."""

    number: int
    source: str | None
    time_s: float | None


class SourceClip:
    """Notes each frame's origin as it passes, for the names and tables of the result."""

    def __init__(
        self, source: "Source", watch: Callable[[Iterable["Frame"]], Iterator["Frame"]]
    ) -> None:
        self._source, self._watch = source, watch
        self.count, self.shape, self.dtype = source.count, source.shape, source.dtype
        self.origins: dict[int, Origin] = {}  # by position; the writer takes them out

    def frames(self, positions: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        wanted = range(self.count) if positions is None else positions
        for position, frame in zip(wanted, self._watch(self._source.read(positions)), strict=False):
            self.origins[int(position)] = Origin(frame.index, frame.source, frame.time_s)
            yield frame.pixels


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
