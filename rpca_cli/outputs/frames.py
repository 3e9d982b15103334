"""Write each frame's parts as they arrive, encoding in parallel."""

import time
from array import array
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from rpca_cli.inputs.kinds import kind_of_name
from rpca_cli.outputs.gallery import SLIDES, Gallery
from rpca_cli.outputs.levels import Levels
from rpca_cli.outputs.pictures import jpeg, side_by_side
from rpca_cli.outputs.stacks import STACKS, Convert, Layout, MatrixPicture, Mp4Stack, Stack
from rpca_cli.outputs.tables import open_table, write_rows
from rpca_cli.solvers.contract import Block
from rpca_cli.workers import Workers

STACK_PARTS = ("low_rank", "sparse", "mask")
_COLUMNS = ["index", "source", "time_s", "foreground_fraction", "residual_norm", "outlier_score"]
_PREVIEW_SIDE = 480


class Origin(NamedTuple):
    """Where a frame came from."""

    number: int
    source: str | None = None
    time_s: float | None = None


@dataclass(frozen=True)
class Plan:
    """What is written, and how."""

    layout: Layout
    format: str
    parts: tuple[str, ...]
    levels: Levels  # for PNG
    display: Levels  # for mp4 and the report
    outliers: bool  # whether the method scores whole frames


class _Names:
    """A file name for each frame: its source's, else its number. No two are alike."""

    def __init__(self, count: int) -> None:
        self._digits = max(6, len(str(count)))
        self._taken: set[str] = set()

    def __call__(self, origin: Origin) -> str:
        if origin.source is None:
            return f"{origin.number:0{self._digits}d}.png"
        name = Path(origin.source).stem if kind_of_name(origin.source) else origin.source
        if name.casefold() in self._taken:
            name = origin.source
        while name.casefold() in self._taken:
            name += "_"
        self._taken.add(name.casefold())
        return f"{name}.png"


class FrameWriter:
    """The stacks, the preview and frames.csv."""

    def __init__(
        self, folder: Path, plan: Plan, workers: Workers, wrote: Callable[[int], None]
    ) -> None:
        self._folder, self._plan, self._workers, self._wrote = folder, plan, workers, wrote
        self._names = _Names(plan.layout.count)
        self._pending: deque[Future] = deque()
        self._exit = ExitStack()
        slides = SLIDES * ("report" in plan.parts)
        self.gallery = Gallery(plan.layout, plan.levels, plan.display, slides, plan.outliers, jpeg)
        self.count = 0
        self.foreground, self.scores = array("f"), array("f")
        self.mask_seconds = 0.0  # summed over the threads

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            self._table = opened.enter_context(open_table(self._folder / "frames.csv"))
            write_rows(self._table, [_COLUMNS])
            self._stacks: dict[str, Stack] = {}
            for part in (*STACK_PARTS, "preview"):
                if part in self._plan.parts:
                    self._stacks[part] = self._open_stack(part)
                    opened.callback(self._stacks[part].close)
            opened.callback(wait, self._pending)
            self._exit = opened.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._exit.close()

    def write(
        self, block: Block, origins: list[Origin], complete: Callable[[Block], tuple]
    ) -> None:
        """`complete` runs on a worker, and gives the block's masks, residual norms and scores."""
        start, self.count = self.count, self.count + len(origins)
        names = list(map(self._names, origins))

        def encode(block: Block) -> tuple:
            began = time.thread_time()
            mask, norms, scores = complete(block)
            seconds = time.thread_time() - began
            block = replace(block, mask=mask)
            labels = [origin.source or f"frame {origin.number}" for origin in origins]
            encoded = {
                part: stack.encode(self._frames_of(block, part), names)
                for part, stack in self._stacks.items()
            }
            shares = np.array([np.count_nonzero(one) / one.size for one in mask])
            figures = np.column_stack([shares, norms, scores]).tolist()
            rows = [(*origin, *row) for origin, row in zip(origins, figures, strict=True)]
            return encoded, rows, self.gallery.look(block, start, labels, scores), seconds

        self._pending.append(self._workers.submit(encode, block))
        self._drain(self._workers.threads + 1)

    def finish(self) -> None:
        self._drain(0)
        for stack in self._stacks.values():
            stack.finish()

    def _drain(self, leave: int) -> None:
        while len(self._pending) > leave:
            encoded, rows, views, seconds = self._pending[0].result()
            self._pending.popleft()
            for part, stack in self._stacks.items():
                stack.append(encoded[part])
            write_rows(self._table, rows)
            self.foreground.extend(row[3] for row in rows)
            self.scores.extend(row[5] for row in rows)
            self.gallery.keep(views)
            self.mask_seconds += seconds
            self._wrote(len(rows))

    def _frames_of(self, block: Block, part: str) -> Any:
        if part != "preview":
            return getattr(block, part)
        frames: Any = zip(block.data, block.low_rank, block.sparse, block.mask, strict=True)  # type: ignore[arg-type]
        return [side_by_side(parts, self._plan.display, _PREVIEW_SIDE) for parts in frames]

    def _open_stack(self, part: str) -> Stack:
        plan, path, threads = self._plan, self._folder / part, self._workers.threads
        if part == "preview":
            return Mp4Stack(
                path, plan.layout, lambda views: np.array([_even(v) for v in views]), threads
            )
        stack = STACKS[plan.format](path, plan.layout, _converter(plan, part), threads)
        as_picture = plan.layout.kind == "matrix" and plan.format != "npy"
        return MatrixPicture(stack) if as_picture else stack


def _converter(plan: Plan, part: str) -> Convert:
    if part == "mask":
        return np.asarray if plan.format == "npy" else lambda mask: mask * np.uint8(255)
    if plan.format in ("npy", "tiff"):
        return np.asarray
    levels = plan.levels if plan.format == "png" else plan.display
    return levels.picture if part == "low_rank" else levels.magnitude


def _even(view: np.ndarray) -> np.ndarray:
    """Every player opens a video whose sides are even."""
    return np.concatenate([view, view[-1:]]) if len(view) % 2 else view
