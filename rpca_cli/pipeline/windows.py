"""Solve a clip of any length as overlapping windows of one size.

The low-rank part fades from one window to the next across their overlap, so it does not jump.
The last window reaches back as far as it must to be full.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from rpca_cli.pipeline.masking import sample_positions
from rpca_cli.pipeline.solved import frames_per_block, low_rank_of, model_of, sparse_of
from rpca_cli.pipeline.window_checks import solve_window
from rpca_cli.solvers.contract import Block, Clip, Context, Emit, Fit, Outcome

_USUAL_WINDOW = 200
_LONGEST_WHOLE = 300
_MOST_OVERLAP = 16
_SLAB_VALUES = 1 << 22  # the low-rank part is formed about this many values at a time
MODEL_VALUES = 1 << 23  # model.npz keeps components up to this many values in all...
LEAST_MODEL_RANK = 10  # ...but at least this many


def overlap_of(window: int) -> int:
    return min(_MOST_OVERLAP, window // 4)


def default_window(count: int) -> int:
    """About 200 frames, stretched so that a whole number of windows covers the clip."""
    if count <= _LONGEST_WHOLE:
        return count
    windows = round(count / _USUAL_WINDOW)
    return max(_USUAL_WINDOW, math.ceil((count + (windows - 1) * _MOST_OVERLAP) / windows))


def slab_frames(values: int) -> int:
    return max(4, _SLAB_VALUES // values)


@dataclass
class WindowedSolve:
    """One pass of `solve` over `clip`, which hands the parts of each frame to `emit`."""

    clip: Clip
    solve: Callable[[np.ndarray], Fit]
    size: int
    context: Context
    emit: Emit
    # Shown a sample of each window's frames and their low-rank parts before they are emitted.
    calibrate: Callable[[np.ndarray, np.ndarray], None]

    def run(self) -> Outcome:
        space, values = self.context.space, math.prod(self.clip.shape)
        overlap = overlap_of(self.size)
        reports, rank = [], 0
        fading = np.empty((0, values))  # the previous window's low-rank part, on the overlap
        for data, first, is_last in self._windows(overlap):
            fit = None  # Its memory is the next one's.
            fit = solve_window(self.solve, data, self.clip.shape, space, self.context.warn)
            reports.append(fit.report)
            rank = max(rank, len(fit.components))
            stop = len(data) if is_last else len(data) - overlap
            self._emit_window(fit, data, range(first, stop), fading)
            if not is_last:
                if len(fading) != overlap:
                    fading = space.zeros((overlap, values), fit.components.dtype)
                self._keep(fit, range(stop, len(data)), fading)
        assert fit
        model = model_of(fit, space, max(LEAST_MODEL_RANK, MODEL_VALUES // values))
        return Outcome(model, rank, reports)

    def _windows(self, overlap: int) -> Iterator[tuple[np.ndarray, int, bool]]:
        """Each window, the first of its frames not yet emitted, and whether it is the last."""
        space, frames = self.context.space, self.clip.frames()
        data = space.zeros((self.size, math.prod(self.clip.shape)), self.clip.dtype)

        def put(position: int, frame: np.ndarray) -> None:
            data[position] = frame.reshape(-1)
            space.release()

        count = 0
        for count, frame in enumerate(islice(frames, self.size), 1):
            put(count - 1, frame)
        first = 0
        while (ahead := next(frames, None)) is not None:
            yield data, first, False
            # New frames overwrite the oldest, and then the ring is turned back into order.
            new = 0
            for new, frame in enumerate(islice(chain([ahead], frames), self.size - overlap), 1):
                put(new - 1, frame)
            _rotate(data, new, put)
            first = self.size - new - overlap
        yield data[:count], first, True

    def _slabs(self, fit: Fit, frames: range) -> Iterator[tuple[int, np.ndarray]]:
        """The low-rank part of these frames a few at a time, each with its offset among them."""
        step = slab_frames(fit.components.shape[1])
        for offset in range(0, len(frames), step):
            yield offset, low_rank_of(fit, frames[offset : offset + step], self.context.space)

    def _keep(self, fit: Fit, frames: range, fading: np.ndarray) -> None:
        for offset, low_rank in self._slabs(fit, frames):
            fading[offset : offset + len(low_rank)] = low_rank

    def _emit_window(self, fit: Fit, data: np.ndarray, frames: range, fading: np.ndarray) -> None:
        sample = sample_positions(*data.shape)
        self.calibrate(
            self._shaped(data[sample]), self._shaped(low_rank_of(fit, sample, self.context.space))
        )
        for offset, slab in self._slabs(fit, frames):
            for step, (new, old) in enumerate(zip(slab, fading[offset:], strict=False), offset + 1):
                new += (1 - step / (len(fading) + 1)) * (old - new)
            self._emit_slab(fit, data, frames[offset], slab)

    def _emit_slab(self, fit: Fit, data: np.ndarray, start: int, slab: np.ndarray) -> None:
        step, shaped = frames_per_block(data.shape[1]), self._shaped
        dtype = np.float32 if np.can_cast(data.dtype, np.float32) else slab.dtype

        def block(offset: int) -> Block:
            low_rank = slab[offset : offset + step].astype(dtype)
            frames = slice(start + offset, start + offset + len(low_rank))
            values = data[frames].copy()  # The window is refilled while this is being written.
            sparse = sparse_of(fit, values, low_rank)
            score = None if fit.outlier_score is None else fit.outlier_score[frames]
            return Block(shaped(values), shaped(low_rank), shaped(sparse), None, score)

        for made in self.context.space.workers.map(block, range(0, len(slab), step)):
            self.emit(made)

    def _shaped(self, frames: np.ndarray) -> np.ndarray:
        return frames.reshape(-1, *self.clip.shape)


def _rotate(data: np.ndarray, shift: int, put: Callable[[int, np.ndarray], None]) -> None:
    """`np.roll(data, -shift, axis=0)` in place, with room for one frame."""
    for start in range(math.gcd(len(data), shift)):
        held, position = data[start].copy(), start
        while (source := (position + shift) % len(data)) != start:
            put(position, data[source])
            position = source
        put(position, held)
