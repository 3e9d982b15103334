"""Run any solver on any clip: as a stream, in windows, or on one picture as a matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpca_cli.pipeline.clips import ArrayClip, columns_picture, joined, picture_columns
from rpca_cli.pipeline.masking import fit_mask_rule
from rpca_cli.pipeline.windows import WindowedSolve
from rpca_cli.settings.options import OptionGroup
from rpca_cli.solvers.contract import Block, Clip, Context, Emit, Fit, Outcome, Solver


@dataclass(frozen=True)
class Solve:
    solver: Solver
    options: OptionGroup
    context: Context

    def clip(
        self, clip: Clip, emit: Emit, calibrate: Callable[[np.ndarray, np.ndarray], None]
    ) -> Outcome:
        if self.solver.stream:
            return self.solver.stream(clip, self.options, self.context, emit)
        size = self.context.window or clip.count
        return WindowedSolve(clip, self._window, size, self.context, emit, calibrate).run()

    def picture(self, picture: np.ndarray, emit: Emit) -> Outcome:
        blocks: list[Block] = []
        outcome = self.clip(ArrayClip(picture_columns(picture)), blocks.append, lambda *_: None)
        whole = joined(blocks)
        marked = fit_mask_rule(whole.data, whole.low_rank)(whole.data, whole.low_rank)
        low_rank, sparse, mask = (
            columns_picture(part, picture.shape) for part in (whole.low_rank, whole.sparse, marked)
        )
        emit(Block(picture[None], low_rank, sparse, mask.max(axis=3) if mask.ndim == 4 else mask))
        return outcome

    def _window(self, data: np.ndarray) -> Fit:
        assert self.solver.solve
        return self.solver.solve(data, self.options, self.context)
