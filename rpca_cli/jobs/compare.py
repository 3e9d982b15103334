"""Run several methods on one reading of an input, for a table and a picture."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpca_cli.errors import InputError, RpcaError, StrictError, UsageError, explained
from rpca_cli.foreground.scoring import Counts
from rpca_cli.inputs import Source, open_source
from rpca_cli.jobs.choice import choose
from rpca_cli.jobs.evaluate import Truth
from rpca_cli.jobs.job import Job
from rpca_cli.linalg.residuals import residual_of
from rpca_cli.linalg.workspace import Workspace
from rpca_cli.outputs.comparison import write_comparison
from rpca_cli.outputs.frames import Plan
from rpca_cli.outputs.gallery import Gallery
from rpca_cli.outputs.plan import plan_outputs, plan_window
from rpca_cli.outputs.staging import check_destination, staged
from rpca_cli.outputs.summary import heading, plain, write_summary
from rpca_cli.outputs.tables import write_table
from rpca_cli.pipeline import machine
from rpca_cli.pipeline.clips import ArrayClip
from rpca_cli.pipeline.flow import Solve
from rpca_cli.pipeline.masking import MaskRule, MaskStage, mask_of
from rpca_cli.pipeline.monitor import Monitor, Warnings
from rpca_cli.pipeline.verdict import unconverged, verdict
from rpca_cli.settings.schema import OutputSettings
from rpca_cli.solvers.contract import Block, Context
from rpca_cli.solvers.table import METHODS
from rpca_cli.workers import Workers


class Row(NamedTuple):
    """One line of compare.csv."""

    method: str
    seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    rank: int | None = None
    sparsity: float | None = None  # the share of the sparse part that is not zero
    residual: float | None = None  # ‖data - low rank - sparse‖ / ‖data‖
    objective: float | None = None
    gap: float | None = None
    f_measure: float | None = None
    error: str = ""


def compare(
    job: Job, options: dict[str, dict[str, Any]], truth: Path | None, monitor: Monitor
) -> dict[str, Any]:
    """`options` has those of each method, in order. Returns run.json, with a row for each."""
    run, destination = job.settings.run, job.destination("compare")
    warn = Warnings(monitor, job.strict)
    check_destination(destination, job.force, [job.input, *filter(None, [truth])])
    with explained(job.input), Workers(run.threads or machine.usable_cores()) as workers:
        source = open_source(job.input, job.settings.input, workers, warn)
        if truth and source.kind in ("matrix", "image"):
            raise UsageError(f"--truth scores the masks of frames, and {job.input} has none")
        labels = Truth.open(truth) if truth else None
        plan = plan_outputs(source, OutputSettings(format="npy"), METHODS["ialm"])
        with explained(destination), staged(destination, job.force) as folder:
            memory = run.memory_bytes or machine.usable_memory()
            space = Workspace(workers, memory // 2, folder)
            monitor.begin(source.count)
            frames, numbers = _read(source, labels, space, monitor)
            context = Context(space, run.seed, warn, monitor.iterated, run.window)
            contest = _Contest(frames, numbers, labels, plan, context)
            entries = {name: contest.enter(name, given) for name, given in options.items()}
            rows = [row for row, _ in entries.values()]
            write_table(folder / "compare.csv", Row._fields, rows)
            views = {name: view for name, (_, view) in entries.items() if view is not None}
            write_comparison(folder / "compare.png", views)
            summary = heading("compare", job.input, destination) | {
                "frames": len(frames),
                "shape": source.shape,
                "methods": [row._asdict() for row in rows],
                "warnings": warn.given,
            }
            write_summary(folder, plain(summary))
    return plain(summary)


def _read(
    source: Source, truth: Truth | None, space: Workspace, monitor: Monitor
) -> tuple[np.ndarray, list[int]]:
    """All frames, and the numbers that pair them with the truth."""
    frames, origins = space.zeros((source.count, *source.shape), source.dtype), []
    for position, frame in enumerate(source.read()):
        frames[position] = frame.pixels
        origins.append((frame.index, frame.source or ""))
        space.release()
        monitor.read(position + 1)
    numbers = truth.numbers(origins, source.path) if truth else []
    if truth:
        truth.check_paired(numbers)
    return frames[: len(origins)], numbers


@dataclass
class _Contest:
    frames: np.ndarray
    numbers: list[int]
    truth: Truth | None
    plan: Plan
    context: Context

    def enter(self, name: str, given: dict[str, Any]) -> tuple[Row, np.ndarray | None]:
        """A method that cannot take this input gets a row that says so."""
        try:
            return self._run(name, given)
        except StrictError:
            raise
        except RpcaError as error:
            return Row(name, error=str(error)), None

    def _run(self, name: str, given: dict[str, Any]) -> tuple[Row, np.ndarray]:
        layout, context = self.plan.layout, self.context
        method, options = choose(name, given, layout.kind)
        if getattr(options, "init", None):
            raise InputError("a comparison starts every method afresh; leave out init")
        if method.solver.solve:
            context = replace(context, window=plan_window(context.window, method, layout))
        judge = _Judge(self)
        masks, solve = MaskStage(judge.see), Solve(method.solver, options, context)
        start = time.perf_counter()
        if layout.kind == "image":
            outcome = solve.picture(self.frames[0], masks.emit)
        else:
            outcome = solve.clip(ArrayClip(self.frames), masks.emit, masks.calibrate)
        masks.flush()
        seconds = time.perf_counter() - start - judge.seconds
        for message in unconverged(name, outcome.reports):
            context.warn(message)
        facts = verdict(outcome.reports)
        return Row(
            name,
            round(seconds, 3),
            facts["iterations"],
            facts["converged"],
            outcome.rank,
            judge.nonzero / self.frames.size,
            math.sqrt(judge.unexplained / (judge.energy or 1)),
            facts.get("objective"),
            facts.get("gap"),
            judge.counts.f_measure,
        ), judge.gallery.views()[0].picture


class _Judge:
    """Adds up one method's figures as its frames pass, off its clock."""

    def __init__(self, contest: _Contest) -> None:
        self._contest, self._position = contest, 0
        plan = contest.plan
        self.gallery = Gallery(plan.layout, plan.levels, plan.display, slides=1, outliers=False)
        self.seconds = self.nonzero = self.unexplained = self.energy = 0.0
        self.counts = Counts()

    def see(self, block: Block, rule: MaskRule | None) -> None:
        start, contest, count = time.perf_counter(), self._contest, len(block.data)
        block.mask = mask_of(block, rule)
        rest = residual_of(block.data, block.low_rank) - block.sparse
        self.nonzero += np.count_nonzero(block.sparse)
        self.unexplained += np.square(rest, dtype=float).sum()
        self.energy += np.nansum(np.square(block.data, dtype=float))
        if contest.truth:
            for number, mask in zip(contest.numbers[self._position :], block.mask, strict=False):
                self.counts += contest.truth.counts(number, mask)
        self.gallery.keep(self.gallery.look(block, self._position, [""] * count, np.zeros(count)))
        self._position += count
        contest.context.space.release()
        self.seconds += time.perf_counter() - start
