"""Splits frames by the state that each is in, then lets time confirm the spots and the doubts."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from rpca_cli.foreground.compiling import chosen, worth_compiling
from rpca_cli.foreground.doubts import SelfCheck
from rpca_cli.foreground.masks import Marks
from rpca_cli.foreground.spots import Spot, confirmed
from rpca_cli.linalg.workspace import trim_heap
from rpca_cli.processes import Crew
from rpca_cli.solvers.contract import Block, Clip, Context, Emit
from rpca_cli.solvers.scene.background import View, plain_views
from rpca_cli.solvers.scene.stored import State

Task = Callable[[], tuple[Block, list[Marks]]]


@dataclass(frozen=True)
class Steady:
    """Splits the frames of a fixed camera."""

    states: list[State]
    rounded: bool  # whether the low-rank part is to be in bytes
    earlier: list[State] | None = None  # those of the window before, which fade out

    def task(self, frames: np.ndarray, crew: Crew, earlier_share: np.ndarray | None = None) -> Task:
        def split() -> tuple[Block, list[Marks]]:
            low_rank, marks, numbers, norms = crew.call(self, frames, earlier_share)
            block = block_of(frames, low_rank, marks, numbers)
            block.residual_norm = np.array(norms)
            return block, marks

        return split

    def __call__(
        self, frames: np.ndarray, earlier_share: np.ndarray | None
    ) -> tuple[np.ndarray, list[Marks], list[int], list[float]]:
        """The low-rank part, and each frame's marks, state and residual norm."""
        choices = nearest_states(frames, self.states)
        in_bytes = self.rounded and frames.dtype == np.uint8 and self.states[0].masker.compiled
        low_rank = np.empty(frames.shape, np.uint8 if in_bytes else np.float32)
        marks, norms = [], []
        for choice, run in groupby(range(len(frames)), choices.__getitem__):
            state, some = self.states[choice], list(run)
            part = slice(some[0], some[-1] + 1)
            share = None if earlier_share is None else earlier_share[part]
            for *pair, norm in self._views(frames[part], state, share, low_rank[part]):
                marks.append(state.masker.marks(pair[0], pair[1], frames.shape[1:]))
                norms.append(norm)
        return low_rank, marks, [self.states[k].number for k in choices], norms

    def _views(
        self, frames: np.ndarray, state: State, share: np.ndarray | None, out: np.ndarray
    ) -> Iterator[View]:
        earlier = next((one for one in self.earlier or () if one.number == state.number), state)
        if earlier is state or share is None:
            return state.background.views(frames, out, state.masker.compiled)
        low_rank = state.background(frames)
        share = share.reshape(-1, *[1] * (frames.ndim - 1))
        low_rank += share * (earlier.background(frames) - low_rank)
        return plain_views(frames, low_rank, out)


def start_crew(clip: Clip, crew: Crew) -> None:
    crew.start(partial(_load, worth_compiling(clip.count, clip.shape)))


def _load(compiled: bool) -> None:
    """A process is slow to run its first kernel, whichever that is."""
    chosen(compiled).majority(np.zeros((1, 1), np.uint8), 0)


def block_size(values: int) -> int:
    return min(8, max(1, 4_000_000 // values))


def split_all(clip: Clip, tasks: Iterable[Task], context: Context, emit: Emit) -> SelfCheck:
    check, workers = SelfCheck(clip.count, context.watched), context.space.workers

    def frames() -> Iterator[tuple[tuple[Block, int], list[Spot]]]:
        ahead = workers.threads + 1 + context.crew.size
        for block, marks in workers.map(operator.call, tasks, ahead):
            block.doubtful = np.array([check.see(one.doubt, one.kinds) for one in marks])
            yield from (((block, k), one.spots) for k, one in enumerate(marks))

    for (block, k), spots in confirmed(frames(), math.sqrt(math.prod(clip.shape[:2]))):
        assert block.mask is not None
        for spot in spots:
            seen = np.isfinite(np.atleast_3d(block.data[k][spot.box])).all(axis=2)
            block.mask[k][spot.box] |= spot.pixels & seen
        if k == len(block.data) - 1:
            emit(block)
    trim_heap()
    return check


def nearest_states(frames: np.ndarray, states: list[State]) -> np.ndarray:
    """For each frame, an index into `states`."""
    if len(states) == 1:
        return np.zeros(len(frames), int)
    return np.argmin([state.background.misfit(frames) for state in states], axis=0)


def block_of(
    frames: np.ndarray, low_rank: np.ndarray, marks: Sequence[Marks], states: list[int]
) -> Block:
    mask = np.stack([one.mask for one in marks]) if marks[1:] else marks[0].mask[None]
    return Block(frames, low_rank, None, mask, state=np.array(states))
