"""What the Python functions return."""

from functools import cached_property
from typing import Any

import numpy as np

from rpca_cli.linalg.workspace import Workspace
from rpca_cli.pipeline.masking import fit_mask_rule, sample_positions
from rpca_cli.pipeline.solved import frames_per_block, low_rank_of, model_of, scores_of, sparse_of
from rpca_cli.pipeline.verdict import verdict
from rpca_cli.solvers.contract import Block, Fit, Model, Outcome, Report, StopReason
from rpca_cli.workers import Workers


class Result:
    """A decomposition. Its arrays are formed when first used.

    Attributes:
        low_rank, sparse, mask: shaped like the data; the mask is boolean.
        basis: (values in a frame, rank), with orthonormal columns.
        center: the frame about which the basis spans the low-rank part, flattened; or None.
        outlier_score: one number a frame; larger fits the model worse.
        method, rank, converged, stop_reason, iterations: as in run.json.
        history: for each iteration, a dict of the solver's named scalars.
        details: the method's further figures, such as "objective" and "gap".
    """

    def __init__(self, method: str, frames: np.ndarray, rank: int, reports: list[Report]) -> None:
        self._frames = frames  # one a row, also where the caller's are columns
        self.method = method
        self.rank = rank
        overall = verdict(reports)
        self.stop_reason = StopReason(overall["stop_reason"])
        self.converged: bool = overall["converged"]
        self.iterations: int = overall["iterations"]
        self.history = [row for report in reports for row in report.history]
        self.details: dict[str, Any] = reports[-1].resolved | reports[-1].facts

    def __repr__(self) -> str:
        return (
            f"Result(method={self.method!r}, rank={self.rank}, converged={self.converged}, "
            f"iterations={self.iterations})"
        )

    # Provided by the two kinds of result below, with one frame a row.
    _low_rank: np.ndarray
    _sparse: np.ndarray
    _model: Model
    _mask: np.ndarray | None = None
    _score: np.ndarray | None = None

    @property
    def low_rank(self) -> np.ndarray:
        return _like_data(self._low_rank)

    @property
    def sparse(self) -> np.ndarray:
        return _like_data(self._sparse)

    @cached_property
    def mask(self) -> np.ndarray:
        frames, mask = self._frames, self._mask
        if mask is None:
            sample = sample_positions(len(frames), frames[0].size)
            mask = fit_mask_rule(frames[sample], self._low_rank[sample])(frames, self._low_rank)
        if frames.ndim == 4:
            mask = np.repeat(mask[..., None], frames.shape[3], axis=3)
        return _like_data(mask)

    @property
    def basis(self) -> np.ndarray:
        return self._model.basis.T

    @property
    def center(self) -> np.ndarray | None:
        return self._model.center

    @cached_property
    def outlier_score(self) -> np.ndarray:
        if self._score is not None:
            return self._score
        return scores_of(Block(self._frames, self._low_rank, self._sparse))[1]


class FittedResult(Result):
    """Of a method that solves the whole matrix, and leaves its low-rank part in factors."""

    def __init__(self, method: str, frames: np.ndarray, fit: Fit, threads: int) -> None:
        super().__init__(method, frames, len(fit.components), [fit.report])
        self._fit, self._score, self._threads = fit, fit.outlier_score, threads

    @cached_property
    def _low_rank(self) -> np.ndarray:  # type: ignore[override]
        with Workers(self._threads) as workers:
            rows = low_rank_of(self._fit, slice(None), Workspace(workers))
        return rows.reshape(self._frames.shape)

    @cached_property
    def _sparse(self) -> np.ndarray:  # type: ignore[override]
        data, low_rank = (part.reshape(len(part), -1) for part in (self._frames, self._low_rank))
        sparse, step = np.empty_like(low_rank), frames_per_block(data.shape[1])
        for start in range(0, len(data), step):
            rows = slice(start, start + step)
            sparse[rows] = sparse_of(self._fit, data[rows], low_rank[rows])
        return sparse.reshape(self._frames.shape)

    @cached_property
    def _model(self) -> Model:  # type: ignore[override]
        with Workers(self._threads) as workers:
            return model_of(self._fit, Workspace(workers))


class StreamedResult(Result):
    """Of a method that emits its frames as it goes."""

    def __init__(self, method: str, frames: np.ndarray, whole: Block, outcome: Outcome) -> None:
        super().__init__(method, frames, outcome.rank, outcome.reports)
        self._low_rank, self._sparse, self._model = whole.low_rank, whole.sparse, outcome.model
        self._mask, self._score = whole.mask, whole.outlier_score


def _like_data(frames: np.ndarray) -> np.ndarray:
    return frames.T if frames.ndim == 2 else frames
