"""The Python functions: an array in, a result out."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpca_cli.api.result import FittedResult, Result, StreamedResult
from rpca_cli.errors import InputError, RpcaWarning
from rpca_cli.jobs.choice import choose
from rpca_cli.linalg.workspace import Workspace
from rpca_cli.outputs.model import load_model
from rpca_cli.pipeline.clips import ArrayClip, joined
from rpca_cli.pipeline.machine import usable_cores
from rpca_cli.pipeline.verdict import unconverged
from rpca_cli.pipeline.window_checks import check_window, solve_window
from rpca_cli.settings.schema import RunSettings
from rpca_cli.settings.validate import convert
from rpca_cli.solvers.contract import Block, Context, CurvePoint, Report
from rpca_cli.workers import Workers


@dataclass(frozen=True)
class Curve:
    """An L-curve: the chosen `alpha` and `dimension`, and the decomposition there."""

    alpha: float
    dimension: int
    points: list[CurvePoint]
    candidates: list[int]  # the plausible dimensions, best first; just one at a clear corner
    result: Result


def decompose(
    data: ArrayLike,
    method: str | None = None,
    *,
    missing: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Split `data` into a low-rank and a sparse part.

    Args:
        data: (frames, height, width[, channels]), or 2-D with one sample a column. NaN marks
            what is unobserved. It is solved whole, and not modified.
        method: a name from `rpca methods`. Unset: "scene" for frames, "ialm" for a 2-D array.
        missing: non-zero where the data is unobserved; shaped like the data or like one frame.
        seed: for whatever is drawn at random.
        threads: unset, every usable core.
        options: those of the method; `rpca methods NAME` lists them.

    Raises:
        ValueError: the data or an option cannot be used; the message says why.
    """
    return _solve(data, method, missing, seed, threads, options)[0]


def lcurve(
    data: ArrayLike,
    d: int | None = None,
    *,
    alphas: ArrayLike | None = None,
    missing: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    **options: Any,
) -> Curve:
    """Sweep rREAPER's alpha and choose the dimension, which is at most `d`.

    `alphas` sets the grid; unset, it comes from the data. The rest is as for `decompose`.
    """
    if options.get("alpha") is not None:
        raise InputError("lcurve chooses alpha; give the grid as alphas, or call decompose")
    options |= {"alphas": alphas} | ({} if d is None else {"d": d})
    result, report = _solve(data, "rreaper", missing, seed, threads, options)
    curve = report.curve
    assert curve is not None
    return Curve(curve.alpha, curve.dimension, curve.points, curve.candidates, result)


def _solve(
    data: ArrayLike,
    name: str | None,
    missing: ArrayLike | None,
    seed: int,
    threads: int | None,
    given: dict[str, Any],
) -> tuple[Result, Report]:
    run = convert({"seed": seed, "threads": threads}, RunSettings, "decompose")
    frames = _own_frames(data, missing)
    method, options = choose(name, given, "matrix" if frames.ndim == 2 else "stack")
    solver, matrix = method.solver, frames.reshape(len(frames), -1)
    init = getattr(options, "init", None)
    messages: list[str] = []
    result: Result
    with Workers(run.threads or usable_cores()) as workers:
        start = load_model(Path(init)).model if init else None
        context = Context(Workspace(workers), run.seed, messages.append, start=start)
        if solve := solver.solve:
            fit = solve_window(
                lambda data: solve(data, options, context),
                matrix,
                frames.shape[1:],
                context.space,
                context.warn,
            )
            result, reports = FittedResult(method.name, frames, fit, workers.threads), [fit.report]
        else:
            assert solver.stream
            check_window(matrix, context.space, context.warn)
            blocks: list[Block] = []
            outcome = solver.stream(ArrayClip(frames), options, context, blocks.append)
            result = StreamedResult(method.name, frames, joined(blocks), outcome)
            reports = outcome.reports
    for message in dict.fromkeys(messages + unconverged(method.name, reports)):
        warnings.warn(message, RpcaWarning, stacklevel=3)
    return result, reports[-1]


def _own_frames(data: ArrayLike, missing: ArrayLike | None) -> np.ndarray:
    """A copy with one frame a row, since the result reads it after the caller has moved on."""
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError("the data is not an array: its frames or rows differ in size") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"the data must be real numbers, not {array.dtype}")
    if not 2 <= array.ndim <= 4 or not array.size:
        raise InputError(
            f"the data has shape {array.shape}; it must be (frames, height, width[, channels]), "
            "or 2-D with one sample a column, and not empty"
        )
    hidden = np.ma.getmask(data)
    if missing is not None:
        hidden = hidden | _spread(np.asarray(missing) != 0, array.shape)
    dtype = np.dtype(np.uint8) if array.dtype.kind == "b" else array.dtype.newbyteorder("=")
    if dtype.kind == "f" or hidden.any():
        dtype = np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)
    own = np.array(array, dtype, order="F" if array.ndim == 2 else "C")
    if hidden.any():
        own[hidden] = np.nan
    return own.T if own.ndim == 2 else own


def _spread(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if len(shape) == 2 and mask.shape == shape[:1]:
        mask = mask[:, None]
    elif len(shape) == 4 and mask.shape in (shape[:3], shape[1:3]):
        mask = mask[..., None]
    elif mask.shape != shape and (len(shape) == 2 or mask.shape != shape[1:]):
        raise InputError(
            f"missing has shape {mask.shape}, which fits neither the data's {shape} nor one frame"
        )
    return np.broadcast_to(mask, shape)
