"""Fit frames to a model that is already known: what `rpca apply` runs."""

import math

import numpy as np

from rpca_cli.linalg.regression import robust_coordinates
from rpca_cli.settings.options import OptionGroup
from rpca_cli.solvers.contract import (
    Block,
    Clip,
    Context,
    Emit,
    Footprint,
    Outcome,
    Report,
    Size,
    Solver,
    batches,
)

_BATCH_VALUES = 1 << 16


def stream(clip: Clip, options: OptionGroup, context: Context, emit: Emit) -> Outcome:
    model = context.start
    assert model
    center = 0 if model.center is None else model.center

    def project(data: np.ndarray) -> Block:
        centred = data.reshape(len(data), -1).astype(model.basis.dtype) - center
        fitted = robust_coordinates(model.basis, centred).astype(model.basis.dtype) @ model.basis
        low_rank, sparse = fitted + center, np.nan_to_num(centred - fitted)
        return Block(data, low_rank.reshape(data.shape), sparse.reshape(data.shape))

    count = max(1, _BATCH_VALUES // math.prod(clip.shape))
    for block in context.space.workers.map(project, batches(clip.frames(), count)):
        emit(block)
    return Outcome(model, len(model.basis), [Report()])


def footprint(options: OptionGroup, size: Size) -> Footprint:
    return Footprint(max(size.values, _BATCH_VALUES) * (80 + 48 * size.threads))


SOLVER = Solver(OptionGroup, footprint, stream=stream)
