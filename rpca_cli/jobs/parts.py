"""From a window of data to its solved parts: the checks before a solve, and the frames after."""

from collections.abc import Callable, Sequence

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.linalg.workspace import Workspace, tile_slices
from rpca_cli.solvers.contract import Block, Fit, Model

BLOCK_VALUES = 1 << 16  # small frames travel together, about this many values at a time


def frames_per_block(values: int) -> int:
    return max(1, BLOCK_VALUES // values)


def too_few_frames(count: int) -> InputError:
    return InputError(
        f"found {count} frame{'s' * (count != 1)}, but it takes at least 2 to tell what they "
        "share from what they do not; to decompose one picture, give its file as the input"
    )


def check_window(data: np.ndarray, space: Workspace, warn: Callable[[str], None]) -> None:
    """Refuse what no method can solve, and warn of what none can fill in."""
    if len(data) < 2:
        raise too_few_frames(len(data))
    if data.dtype.kind != "f":
        return

    def survey(tile: slice) -> tuple:
        values = data[:, tile]
        seen = ~np.isnan(values)
        return np.isinf(values).sum(), np.sum(~seen.any(axis=0)), seen.any(axis=1)

    infinite, lost_pixels, seen_frames = space.sweep(survey, tile_slices(*data.shape))
    if infinite:
        raise InputError("the data holds infinite values; replace them with NaN to fill them in")
    if not seen_frames.any():
        raise InputError("every value is missing, so there is nothing to decompose")
    for lost, what in (
        (lost_pixels, "rows (pixels)"),
        (np.sum(seen_frames == 0), "columns (frames)"),
    ):
        if lost:
            warn(f"{int(lost)} {what} are wholly missing, so nothing tells how to fill them in")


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


def residual_of(data: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
    """`data - low_rank` in the latter's dtype, and 0 where the data is unobserved."""
    residual = (data - low_rank).astype(low_rank.dtype, copy=False)
    if data.dtype.kind == "f":
        residual[np.isnan(residual)] = 0
    return residual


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
