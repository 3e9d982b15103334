"""Splits every frame by its window's model, fading from one model to the next."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from rpca_cli.errors import InputError, UsageError
from rpca_cli.foreground.images import evenly
from rpca_cli.foreground.masks import Masker
from rpca_cli.settings.options import Count, OptionGroup, Positive
from rpca_cli.solvers.contract import (
    Block,
    Clip,
    Context,
    Emit,
    Footprint,
    Model,
    Outcome,
    Report,
    Size,
    batches,
)
from rpca_cli.solvers.scene.background import Background
from rpca_cli.solvers.scene.view import view_changes
from rpca_cli.solvers.scene.windows import Window, sample_size, windows

_RANK = 8
_FADE = 50  # frames
_RESOLUTION = 1e-4  # the least range of a frame, as a share of its level
_MASK_SAMPLE = 24


class Options(OptionGroup, frozen=True):
    rank: Annotated[
        Count | None,
        Meta(
            description="Upper bound on the background's rank; 1 allows only a change of exposure. "
            f"Unset: as many components as stand clear of the noise, up to {_RANK}."
        ),
    ] = None
    sensitivity: Annotated[
        Positive,
        Meta(description="Above 1, masks take in fainter objects and more false alarms."),
    ] = 1.0


class _Fitted(NamedTuple):
    background: Background
    masker: Masker


class _Task(NamedTuple):
    frames: np.ndarray
    model: _Fitted
    earlier: _Fitted | None = None
    earlier_share: np.ndarray | None = None  # (k,)


def _block_size(values: int) -> int:
    return min(8, max(1, 2_000_000 // values))


def footprint(options: Options, size: Size) -> Footprint:
    sample = min(size.frames, sample_size(size.values))
    rank = min(options.rank or _RANK, sample)
    frames = 2 * sample * size.values * size.itemsize  # as read, and steadied
    models = 3 * rank * size.values * 4
    masks = min(sample, _MASK_SAMPLE) * min(17 * size.values, 12_500_000)
    blocks = (2 * size.threads + 1) * _block_size(size.values) * size.values * (size.itemsize + 12)
    small = sample * min(size.values, 90_000) * 24
    return Footprint(models + max(frames + max(masks, small), blocks))


def stream(clip: Clip, options: Options, context: Context, emit: Emit) -> Outcome:
    if len(clip.shape) < 2:
        raise UsageError("the method scene needs frames; for a matrix, use --method ialm")
    fitter = _Fitter(options, context)
    for block in context.space.workers.map(_split, _tasks(clip, fitter, context)):
        emit(block)
    return fitter.outcome(clip.shape)


class _Fitter:
    """Fits one window after another, and keeps what the outcome needs."""

    def __init__(self, options: Options, context: Context) -> None:
        self._options = options
        self._context = context
        self._reports: list[Report] = []
        self._warned: set[str] = set()
        self._last: Background | None = None
        self._clearest = (
            math.inf,
            np.zeros(0),
        )  # the share of the scene that was hidden; its picture

    def fit(self, window: Window) -> _Fitted:
        context = self._context
        background = Background.fit(
            window.sample, self._options.rank or _RANK, context.space.workers
        )
        warnings = view_changes(background.textures, window.positions)
        low, high = (float(end.reduce(window.sample[0], axis=None)) for end in (np.fmin, np.fmax))
        if 0 < high - low < _RESOLUTION * abs(low):
            warnings["level"] = (
                f"values vary by {high - low:.2g} on a level of {low:.3g}, too little for scene's "
                "single precision; subtract the level, or use the method gauss-newton"
            )
        for kind, warning in warnings.items():
            if kind not in self._warned:
                self._warned.add(kind)
                context.warn(warning)
        history = background.history
        for row in history:
            context.tick(row)
        facts = {"camera_shake": background.tracker is not None}
        self._reports.append(Report(iterations=len(history), history=history, facts=facts))
        self._last = background
        if history[-1]["missing_fraction"] < self._clearest[0]:
            self._clearest = history[-1]["missing_fraction"], background.picture
        frames = [window.sample[k] for k in evenly(len(window.sample), _MASK_SAMPLE)]
        low_rank = context.space.workers.map(lambda frame: background(frame[None])[0], frames)
        return _Fitted(background, Masker.fit(frames, low_rank, self._options.sensitivity))

    def outcome(self, shape: tuple[int, ...]) -> Outcome:
        if self._last is None:
            raise InputError("the input has no frames")
        model = Model(self._last.basis(), self._last.picture)
        return Outcome(model, len(model.basis), self._reports, self._clearest[1].reshape(shape))


def _tasks(clip: Clip, fitter: _Fitter, context: Context) -> Iterator[_Task]:
    """Blocks of frames with their models. The last model takes all frames that remain."""
    frames = clip.frames()
    size = _block_size(math.prod(clip.shape))

    def blocks(count: int | None) -> Iterator[np.ndarray]:
        return batches(islice(frames, count), size)

    model, done, start = None, 0, 0
    for window in windows(clip, context.window, context.seed):
        fade = min(_FADE, (window.start - start) // 4)
        start = window.start
        if model:
            yield from (_Task(block, model) for block in blocks(start - fade // 2 - done))
        earlier, model = model, fitter.fit(window)
        window.sample.clear()
        shares = iter(np.linspace(1, 0, fade + 2, dtype=np.float32)[1:])
        for block in blocks(fade):
            yield _Task(block, model, earlier, np.fromiter(shares, np.float32, len(block)))
        done = start - fade // 2 + fade
    if model:
        yield from (_Task(block, model) for block in blocks(None))


def _split(task: _Task) -> Block:
    frames, model = task.frames, task.model
    low_rank = model.background(frames)
    if task.earlier and task.earlier_share is not None:
        share = task.earlier_share.reshape(-1, *[1] * (frames.ndim - 1))
        low_rank += share * (task.earlier.background(frames) - low_rank)
    mask = np.stack([model.masker(*pair) for pair in zip(frames, low_rank, strict=True)])
    sparse = np.zeros(low_rank.shape, np.float32)
    marked = np.flatnonzero(mask)
    data, background = (part.reshape(mask.size, -1).take(marked, 0) for part in (frames, low_rank))
    sparse.reshape(mask.size, -1)[marked] = np.nan_to_num(data - background, posinf=0, neginf=0)
    return Block(frames, low_rank, sparse, mask)
