"""From a fit in factors to frames, scores and a model."""

from collections.abc import Sequence

import numpy as np

from rpca_cli.linalg.residuals import residual_of
from rpca_cli.linalg.workspace import Workspace, tile_slices
from rpca_cli.solvers.contract import Block, Fit, Model

BLOCK_VALUES = 1 << 18  # small frames travel together, about this many values at a time


def frames_per_block(values: int) -> int:
    return max(1, BLOCK_VALUES // values)


def low_rank_of(fit: Fit, frames: slice | Sequence[int], space: Workspace) -> np.ndarray:
    """Some frames of the low-rank part, `(k, m)`."""
    components = fit.components
    coordinates = fit.coordinates[frames].astype(components.dtype, copy=False)
    low_rank = np.empty((len(coordinates), components.shape[1]), components.dtype)

    def fill(tile: slice) -> None:
        np.matmul(coordinates, components[:, tile], out=low_rank[:, tile])
        if fit.center is not None:
            low_rank[:, tile] += fit.center[tile]

    space.sweep(fill, tile_slices(sum(coordinates.shape), components.shape[1]))
    return low_rank


def sparse_of(fit: Fit, data: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
    residual = residual_of(data, low_rank)
    return fit.sparsify(residual) if fit.sparsify else residual


def scores_of(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's residual norm and outlier score."""
    norms = _norms(residual_of(block.data, block.low_rank))
    if block.outlier_score is not None:
        return norms, block.outlier_score
    sizes = _norms(np.nan_to_num(block.data) if block.data.dtype.kind == "f" else block.data)
    return norms, np.divide(norms, sizes, out=np.zeros_like(norms), where=sizes > 0)


def _norms(frames: np.ndarray) -> np.ndarray:
    rows = frames.reshape(len(frames), -1).astype(np.float64, copy=False)
    return np.sqrt(np.vecdot(rows, rows))


def model_of(fit: Fit, space: Workspace, most: int | None = None) -> Model:
    """The fit's `most` strongest components, made orthonormal to the last digits."""
    components = fit.components[:most]
    tiles = tile_slices(max(len(components), 1), components.shape[1])
    basis = space.zeros(components.shape, components.dtype)

    def gram(tile: slice) -> np.ndarray:
        part = components[:, tile].astype(np.float64)
        return part @ part.T

    def store(tile: slice) -> None:
        basis[:, tile] = correction @ components[:, tile]

    squares, vectors = np.linalg.eigh(space.sweep(gram, tiles))
    correction = (vectors / np.sqrt(np.maximum(squares, 1e-12)) @ vectors.T).astype(basis.dtype)
    space.sweep(store, tiles)
    return Model(basis, fit.center)
