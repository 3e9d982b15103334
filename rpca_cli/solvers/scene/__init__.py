"""The default method: a low-rank background, fitted with the foreground treated as missing.

For each of the clip's `windows`, `fitting` sorts a sample of frames into `states` and fits a
`background` to each: `camera` steadies the frames, `empty` finds the empty scene and `subspace` how
it changes, leaving out what is `hidden`. `split` then places every frame in its state's subspace by
`regression`, and marks what is left.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

import numpy as np
from msgspec import Meta

from rpca_cli.errors import UsageError
from rpca_cli.foreground.doubts import Doubt
from rpca_cli.settings.options import Count, OptionGroup, Positive
from rpca_cli.solvers.contract import Clip, Context, Emit, Footprint, Outcome, Size, Solver, batches
from rpca_cli.solvers.scene.fitting import RANK, Fitter, mask_sample
from rpca_cli.solvers.scene.split import Task, block_size, split_all
from rpca_cli.solvers.scene.windows import sample_size, windows

_FADE = 50  # frames
_WARNINGS = {
    Doubt.MISFIT: "the background fits little of {}: the view is covered there, or in a state too "
    "brief to learn. Check those masks; a shorter --window learns briefer states",
    Doubt.UNMARKED: "much changes in {} that is not marked, because it was taken for noise or for "
    "part of the scene; give a picture of the empty scene as --background, or raise sensitivity",
    Doubt.STUCK: "a region stays marked through {}, and may be a change of the scene rather than "
    "an object; a shorter --window lets it become background, and --background settles it",
    Doubt.GHOST: "the background holds something that is absent from {}, so it is not marked where "
    "it rests; if it should be, give a picture of the empty scene as --background",
}


class Options(OptionGroup, frozen=True):
    rank: Annotated[
        Count | None,
        Meta(
            description="Upper bound on the background's rank, shared among its states; 1 allows "
            f"only a change of exposure. Unset: the changes that look like light, up to {RANK} a "
            "state."
        ),
    ] = None
    sensitivity: Annotated[
        Positive,
        Meta(description="Above 1, masks take in fainter objects and more false alarms."),
    ] = 1.0
    background: Annotated[
        str | None,
        Meta(description="A picture of the empty scene, for what rests there throughout."),
    ] = None


def stream(clip: Clip, options: Options, context: Context, emit: Emit) -> Outcome:
    if len(clip.shape) < 2:
        raise UsageError("the method scene needs frames; for a matrix, use --method ialm")
    fitter = Fitter(clip, options.rank, options.sensitivity, context)
    check = split_all(clip, _tasks(clip, fitter, context), context, emit)
    if not fitter.warned:  # A moving camera explains every doubt.
        for warning in check.warnings(_WARNINGS, context.number):
            context.warn(warning)
    return fitter.outcome()


def _tasks(clip: Clip, fitter: Fitter, context: Context) -> Iterator[Task]:
    """Blocks of frames with their states. The last window's take all frames that remain."""
    frames = clip.frames()
    size = block_size(math.prod(clip.shape))

    def blocks(count: int | None) -> Iterator[np.ndarray]:
        return batches(islice(frames, count), size)

    states, done, start = None, 0, 0
    for window in windows(clip, context.window, context.seed):
        fade = min(_FADE, (window.start - start) // 4)
        start = window.start
        if states:
            yield from (Task(block, states) for block in blocks(start - fade // 2 - done))
        earlier, states = states, fitter.fit(window)
        window.sample.clear()
        shares = iter(np.linspace(1, 0, fade + 2, dtype=np.float32)[1:])
        for block in blocks(fade):
            yield Task(block, states, earlier, np.fromiter(shares, np.float32, len(block)))
        done = start - fade // 2 + fade
    if states:
        yield from (Task(block, states) for block in blocks(None))


def footprint(options: Options, size: Size) -> Footprint:
    sample = min(size.frames, sample_size(size.values))
    rank = min(options.rank or RANK, sample)
    frames = 2 * sample * size.values * size.itemsize  # as read, and steadied or read on top
    models = 3 * rank * size.values * 4
    masks = min(sample, mask_sample(size.values // 3 + 1)) * min(60 * size.values, 30_000_000)
    blocks = (2 * size.threads + 3) * block_size(size.values) * size.values * (size.itemsize + 12)
    small = sample * min(size.values, 90_000) * 24
    return Footprint(models + max(frames + max(masks, small), blocks))


SOLVER = Solver(Options, footprint, stream=stream)
