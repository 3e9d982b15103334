"""Splits frames by the state that each is in, then lets time confirm the spots and the doubts."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rpca_cli.foreground.doubts import SelfCheck
from rpca_cli.foreground.masks import Marks
from rpca_cli.foreground.spots import Spot, confirmed
from rpca_cli.solvers.contract import Block, Clip, Context, Emit
from rpca_cli.solvers.scene.stored import State

Task = Callable[[], tuple[Block, list[Marks]]]


@dataclass(frozen=True)
class Steady:
    """The task for some frames of a fixed camera."""

    frames: np.ndarray
    states: list[State]
    earlier: list[State] | None = None  # those of the window before, which fade out
    earlier_share: np.ndarray | None = None  # (k,)

    def __call__(self) -> tuple[Block, list[Marks]]:
        return _split(self)


def block_size(values: int) -> int:
    return min(8, max(1, 1_000_000 // values))


def split_all(clip: Clip, tasks: Iterable[Task], context: Context, emit: Emit) -> SelfCheck:
    check = SelfCheck(clip.count, context.watched)

    def frames() -> Iterator[tuple[tuple[Block, int], list[Spot]]]:
        for block, marks in context.space.workers.map(operator.call, tasks):
            block.doubtful = np.array([check.see(one.doubt, one.kinds) for one in marks])
            yield from (((block, k), one.spots) for k, one in enumerate(marks))

    for (block, k), spots in confirmed(frames(), math.sqrt(math.prod(clip.shape[:2]))):
        assert block.mask is not None
        for spot in spots:
            difference = block.data[k][spot.box] - block.low_rank[k][spot.box]
            pixels = spot.pixels & np.isfinite(np.atleast_3d(difference)).all(axis=2)
            block.mask[k][spot.box] |= pixels
            block.sparse[k][spot.box][pixels] = difference[pixels]
        if k == len(block.data) - 1:
            emit(block)
    return check


def nearest_states(frames: np.ndarray, states: list[State]) -> np.ndarray:
    """For each frame, an index into `states`."""
    if len(states) == 1:
        return np.zeros(len(frames), int)
    return np.argmin([state.background.misfit(frames) for state in states], axis=0)


def _split(task: Steady) -> tuple[Block, list[Marks]]:
    frames = task.frames
    choices = nearest_states(frames, task.states)
    states = [task.states[k] for k in choices]
    runs = [list(run) for _, run in groupby(range(len(frames)), choices.__getitem__)]
    parts = [_low_rank(task, slice(run[0], run[-1] + 1), states[run[0]]) for run in runs]
    low_rank = np.concatenate(parts) if parts[1:] else parts[0]

    marks = [
        state.masker.marks(*pair) for state, *pair in zip(states, frames, low_rank, strict=True)
    ]
    return block_of(frames, low_rank, marks, [state.number for state in states]), marks


def block_of(
    frames: np.ndarray, low_rank: np.ndarray, marks: Sequence[Marks], states: list[int]
) -> Block:
    mask = np.stack([one.mask for one in marks])
    sparse = np.zeros(low_rank.shape, np.float32)
    marked = np.flatnonzero(mask)
    data, background = (part.reshape(mask.size, -1).take(marked, 0) for part in (frames, low_rank))
    sparse.reshape(mask.size, -1)[marked] = np.nan_to_num(data - background, posinf=0, neginf=0)
    return Block(frames, low_rank, sparse, mask, state=np.array(states))


def _low_rank(task: Steady, run: slice, state: State) -> np.ndarray:
    frames = task.frames[run]
    low_rank = state.background(frames)
    earlier = next((one for one in task.earlier or () if one.number == state.number), state)
    if earlier is not state and task.earlier_share is not None:
        share = task.earlier_share[run].reshape(-1, *[1] * (frames.ndim - 1))
        low_rank += share * (earlier.background(frames) - low_rank)
    return low_rank
