"""The one way from frames to results.

    clip → solver → MaskStage → finish → sink

The solver streams, or is given one window at a time. Either way its answer leaves as blocks of
frames, each of which gets its masks and scores and is then encoded by the sink on the same thread.
"""

import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from rpca_cli.linalg.residuals import residual_of
from rpca_cli.pipeline.clips import ArrayClip, FileClip, columns_picture, joined, picture_columns
from rpca_cli.pipeline.masking import MaskRule, MaskStage, fit_mask_rule
from rpca_cli.pipeline.monitor import Stopwatch
from rpca_cli.pipeline.solved import Solved, solve_window
from rpca_cli.pipeline.verdict import unconverged
from rpca_cli.pipeline.window_checks import GapWatch
from rpca_cli.pipeline.windows import WindowedSolve
from rpca_cli.settings.options import OptionGroup
from rpca_cli.solvers.contract import Block, Clip, Context, Emit, Fit, Outcome, Report, Solver
from rpca_cli.workers import Workers


class Sink(Protocol):
    """Where finished blocks go: a result folder, arrays in memory, or a judge."""

    @property
    def needs(self) -> Collection[str]:
        """The fields of a block that it reads. Masks and scores are made only if they are."""

    def encode(self, block: Block) -> Any:
        """The heavy part, on any thread and in any order."""

    def append(self, encoded: Any) -> None:
        """Takes what `encode` returned, on the calling thread and in frame order."""


@dataclass
class Pipeline:
    clip: ArrayClip | FileClip
    method: str
    solver: Solver
    options: OptionGroup
    context: Context
    watch: Stopwatch = field(default_factory=Stopwatch)
    # Whether blocks are finished while the solver goes on. Without, its time can be told apart.
    overlap: bool = True

    def __post_init__(self) -> None:
        self.context = replace(self.context, number=self.clip.number)

    def run(self, sink: Sink) -> Outcome:
        with _Finisher(self, sink) as masks:
            if self.clip.kind == "image":
                outcome = self._solve_picture(masks.emit)
            else:
                outcome = self._solve(self.clip, masks)
        self._check(outcome.reports)
        return outcome

    def hold(self, frames: np.ndarray) -> Solved:
        """Solve the clip's `frames` as one window, and keep the answer in factors for `deliver`."""
        solved = solve_window(
            self._fit, frames.reshape(len(frames), -1), self.clip.shape, self.context
        )
        self._check([solved.fit.report])
        return solved

    def deliver(self, solved: Solved, sink: Sink) -> None:
        with _Finisher(self, sink) as masks:
            if "mask" in sink.needs:
                masks.calibrate(*solved.sample())
            for block in solved.blocks(range(len(solved.data)), solved.fit.components.dtype):
                masks.emit(block)

    def _solve(self, clip: Clip, masks: MaskStage) -> Outcome:
        if self.solver.stream:
            gaps = GapWatch()

            def emit(block: Block) -> None:
                gaps.see(block.data)
                masks.emit(block)

            outcome = self.solver.stream(clip, self.options, self.context, emit)
            gaps.warn(clip.shape, self.context.warn)
            return outcome
        size = self.context.window or clip.count
        return WindowedSolve(clip, self._fit, size, self.context, masks.emit, masks.calibrate).run()

    def _fit(self, data: np.ndarray) -> Fit:
        assert self.solver.solve
        return self.solver.solve(data, self.options, self.context)

    def _solve_picture(self, emit: Emit) -> Outcome:
        """One picture is a matrix, whose columns are the frames."""
        picture, blocks = next(self.clip.frames()), list[Block]()
        gather = MaskStage(lambda block, _: blocks.append(block), wanted=False)
        outcome = self._solve(ArrayClip(picture_columns(picture)), gather)
        whole = joined(blocks)
        marked = fit_mask_rule(whole.data, whole.low_rank)(whole.data, whole.low_rank)
        low_rank, sparse, mask = (
            columns_picture(part, picture.shape) for part in (whole.low_rank, whole.sparse, marked)
        )
        emit(Block(picture[None], low_rank, sparse, mask.max(axis=3) if mask.ndim == 4 else mask))
        return outcome

    def _check(self, reports: list[Report]) -> None:
        for message in unconverged(self.method, reports):
            self.context.warn(message)


class _Finisher:
    """The pipeline's second half: a mask stage whose blocks are finished and go to the sink."""

    def __init__(self, pipeline: Pipeline, sink: Sink) -> None:
        self._sink, self._watch = sink, pipeline.watch
        self._origin: Callable = pipeline.clip.origin
        self._workers: Workers = pipeline.context.space.workers
        self._ahead = (self._workers.threads + 1) * pipeline.overlap
        self._pending: deque[Future] = deque()
        self._count = 0
        self._mask_seconds = 0.0  # summed over the threads
        self._masks = MaskStage(self._start, "mask" in sink.needs, self._watch)

    def __enter__(self) -> MaskStage:
        return self._masks

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if not failure:
                self._masks.flush()
                self._drain(0)
                self._watch.move(self._mask_seconds / self._workers.threads, "writing", "masks")
        finally:
            wait(self._pending)

    def _start(self, block: Block, rule: MaskRule | None) -> None:
        first, self._count = self._count, self._count + len(block.data)
        block = replace(block, origins=list(map(self._origin, range(first, self._count))))
        with self._watch.stage("writing"):
            self._pending.append(self._workers.submit(self._finish, (block, rule)))
        self._drain(self._ahead)

    def _finish(self, work: tuple[Block, MaskRule | None]) -> tuple[Any, float]:
        (block, rule), began = work, time.thread_time()
        if block.mask is None and rule:
            block.mask = rule(block.data, block.low_rank)
        if "outlier_score" in self._sink.needs:
            _score(block)
        seconds = time.thread_time() - began
        return self._sink.encode(block), seconds

    def _drain(self, leave: int) -> None:
        with self._watch.stage("writing"):
            while len(self._pending) > leave:
                encoded, seconds = self._pending[0].result()
                self._pending.popleft()
                self._sink.append(encoded)
                self._mask_seconds += seconds


def _score(block: Block) -> None:
    """Each frame's residual norm and, unless the solver has its own, its outlier score."""
    block.residual_norm = norms = _norms(residual_of(block.data, block.low_rank))
    if block.outlier_score is None:
        sizes = _norms(np.nan_to_num(block.data) if block.data.dtype.kind == "f" else block.data)
        block.outlier_score = np.divide(norms, sizes, out=np.zeros_like(norms), where=sizes > 0)


def _norms(frames: np.ndarray) -> np.ndarray:
    rows = frames.reshape(len(frames), -1).astype(np.float64, copy=False)
    return np.sqrt(np.vecdot(rows, rows))
