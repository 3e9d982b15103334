"""Where the iteration starts, and the weights and rank bound that the data suggest."""

import math

import numpy as np

from rpca_cli.linalg.factored import Factored
from rpca_cli.linalg.matrix import TiledMatrix
from rpca_cli.linalg.residuals import noise_level
from rpca_cli.linalg.workspace import Workspace
from rpca_cli.solvers.contract import Context
from rpca_cli.solvers.gauss_newton.options import Options
from rpca_cli.solvers.pcp import ialm

_MEDIAN_ROWS = 15
_MOST_SAMPLE_ROWS = 600
_LOWERING = 0.85  # of λ in one iteration; any faster, and slow rows are left behind
_NOISE_SHARE = 0.6  # λ over the noise level: near enough to an absolute-value fit


def varying(values: np.ndarray) -> np.ndarray:
    """The entries outside constant rows and columns, such as black bars, which have no noise."""
    down, across = (np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis) for axis in (0, 1))
    return np.outer(across, down)


class Weights:
    """λ and μ. From a poor start a small λ would crawl, so λ follows the residuals down."""

    def __init__(self, options: Options, matrix: TiledMatrix, noise: float) -> None:
        self._lam, self._mu = options.lam, options.mu
        self._ratio = 0.7 * math.sqrt(matrix.length * matrix.observed_share)
        # Rounded values can tie, so that the median residual is 0 however poor the fit.
        gaps = np.diff(np.unique(matrix.sampled[~np.isnan(matrix.sampled)]))
        quantum = float(gaps.min()) if gaps.size >= 16 else 0.0
        unit = matrix.reference / math.sqrt(matrix.count)
        self._floor = options.lam or max(quantum / 2, 0.3 * options.tolerance * unit)
        if options.mu and not options.lam:  # Any lower, and this μ would erase L.
            self._floor = max(self._floor, options.mu / self._ratio)
        self.lam = options.lam if options.lam and options.from_zero else max(noise, self._floor)

    @property
    def mu(self) -> float:
        if self._mu is None:
            return self._ratio * self.lam
        return self._mu * self.lam / (self._lam or self.lam)

    @property
    def needs_noise(self) -> bool:
        return self._lam is None and self.lam > self._floor

    def lower(self, noise: float) -> bool:
        """Take λ a step towards its target, and tell whether it moved."""
        target = max(self._floor, _NOISE_SHARE * noise)
        if target >= self.lam * (0.95 if self._lam is None else 1):
            return False
        self.lam = max(target, _LOWERING * self.lam)
        return True


def first_iterate(
    matrix: TiledMatrix, rank: int, from_zero: bool, seed: int
) -> tuple[Factored, float]:
    """Zero, or every row as the rows' median, with the directions that this misses most.

    Also returns the level of its residuals.
    """
    rows = np.unique(np.linspace(0, matrix.rows - 1, _MEDIAN_ROWS).round().astype(int))
    long = matrix.space.zeros((1, matrix.length), matrix.dtype)

    def median(tile: slice) -> float:
        values = np.ascontiguousarray(matrix.values[rows, tile].T, matrix.dtype)
        values.sort(axis=1)  # NaN goes last.
        middle = (len(rows) - np.isnan(values).sum(axis=1)) // 2
        long[0, tile] = level = np.nan_to_num(values[np.arange(len(values)), middle])
        return np.vdot(level, level)

    size = 0.0 if from_zero else math.sqrt(matrix.sweep(median))
    residuals = matrix.sampled - long[:, :: matrix.sample_stride]
    noise = noise_level(residuals[varying(matrix.sampled)]) or noise_level(
        residuals[residuals != 0]
    )
    clipped = np.nan_to_num(residuals).clip(-3 * noise, 3 * noise)
    directions = np.random.default_rng(seed).standard_normal((matrix.rows, rank))
    for _ in range(3):
        if clipped.shape[1] >= rank:
            directions = clipped @ (clipped.T @ directions)
        directions[:, 0] = 1
        directions = np.linalg.qr(directions)[0]
    directions[:, 0] = 1 / math.sqrt(matrix.rows)
    first = np.eye(rank, 1)
    values = first[:, 0] * size * math.sqrt(matrix.rows)
    return Factored(directions, values, first / (size or 1), long), noise


def submatrix(matrix: TiledMatrix, seed: int) -> np.ndarray:
    """Few enough rows and columns to solve in a moment, and enough to show the rank."""
    values = matrix.values[:: -(-matrix.rows // _MOST_SAMPLE_ROWS)]
    columns = max(4 * len(values), 1000) if matrix.rows <= _MOST_SAMPLE_ROWS else len(values)
    chosen = np.zeros(matrix.length, bool)
    chosen[np.random.default_rng(seed).permutation(matrix.length)[:columns]] = True
    return np.hstack(matrix.sweep(lambda tile: [values[:, tile][:, chosen[tile]]]))


def rank_bound(matrix: TiledMatrix, context: Context) -> int:
    """A little above the rank that best explains the typical entry of a sample.

    Principal component pursuit orders the components. Each must then lower the logarithm of the
    median residual by more than Bai and Ng's penalty for a factor. Outliers do not move a median,
    so a component that only fits them does not count.
    """
    sample = submatrix(matrix, context.seed)
    if np.isnan(sample).all():
        return 1
    fit = ialm.solve(
        sample, ialm.Options(), Context(Workspace(context.space.workers), context.seed)
    )

    rows = min(sample.shape)
    penalty = 0.75 * math.log(rows) / rows
    every = max(1, sample.size // 50_000)
    residual = sample[:, ::every].astype(np.float64)
    floor = 0.01 * matrix.reference / math.sqrt(matrix.count)
    scores, telling = [], varying(residual)
    for k in range(min(len(fit.components), max(rows // 3, 1))):
        residual -= np.outer(fit.coordinates[:, k], fit.components[k, ::every])
        scores.append(math.log(noise_level(residual[telling]) + floor) + k * penalty)
    best = int(np.argmin(scores)) + 1 if scores else 1
    return best + 1 + best // 10
