"""`ialm`'s iterations, learnt on a sample of the pixels and replayed on all of them.

Pixels are coupled only through each iteration's thresholding, a small matrix. Once those are known,
a narrow strip of pixels goes through every iteration while it stays in cache. There is no matrix of
state, and one pass over the data, which also sums the residual and the certificate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpca_cli.linalg import lapack
from rpca_cli.linalg.compiled import compiled, strip_width
from rpca_cli.linalg.packed import PackedRows
from rpca_cli.linalg.svt import Shrinkage, spectral_norm
from rpca_cli.solvers.contract import Fit
from rpca_cli.solvers.pcp.pursuit import Bounds, Pursuit

F4 = np.float32
SIGNATURE = (
    "f8(f4[:,::1], f4[:,::1], f4, f4[::1], i8[:,::1], f4[::1], f4[::1], i8, f4[:,::1], f4[:,::1])"
)


class Recording(NamedTuple):
    """All that couples the pixels."""

    start: float  # Y/μ begins as this multiple of M
    mus: list[float]  # of each iteration, and of the one after the last
    shrinks: list[Shrinkage]  # likewise


class Replayed(NamedTuple):
    fit: Fit
    residual: float
    dual_norm: float  # ‖Y‖₂: a direction that the sample lacked is not thresholded, and swells it


def iterate_strips(
    M: np.ndarray,
    seen: np.ndarray,
    start: float,
    factors: np.ndarray,
    layout: np.ndarray,
    bounds: np.ndarray,
    ratios: np.ndarray,
    width: int,
    last_A: np.ndarray,
    last_U: np.ndarray,
) -> float:
    """Take a tile M through all iterations, for the last A and U = Y/μ, and ‖M - L - S‖².

    `seen` is 1 or 0 for each entry, or empty if all are. A row of `layout` has an iteration's
    offset into `factors` and its inner size; 0 for a single square factor.
    """
    rows, length = M.shape
    Ms, Ws, Us = (
        np.zeros((rows, width), F4),
        np.zeros((rows, width), F4),
        np.zeros((rows, width), F4),
    )
    As, Ls, Bs = np.empty_like(Ms), np.empty_like(Ms), np.empty_like(Ms)
    m, w, u, a, l = Ms.ravel(), Ws.ravel(), Us.ravel(), As.ravel(), Ls.ravel()  # noqa: E741
    has_missing, squared_residual = seen.size > 0, 0.0
    for first in range(0, length, width):
        count = min(width, length - first)
        if count < width:
            m[:], u[:] = 0, 0
        level = M[rows - 1, first:]
        for i in range(rows):
            values, weights = M[i, first:], seen[i, first:] if has_missing else level
            for j in range(count):
                Ms[i, j] = values[j]
                Ws[i, j] = weights[j] if has_missing else F4(i < rows - 1)
                Us[i, j] = start * (values[j] + level[j]) * Ws[i, j]
        for e in range(m.size):
            a[e] = m[e] + u[e]

        for k in range(len(layout)):
            at, inner = layout[k]
            if inner:
                np.dot(factors[at : at + inner * rows].reshape(inner, rows), As, Bs[:inner])
                at += inner * rows
                np.dot(factors[at : at + inner * rows].reshape(rows, inner), Bs[:inner], Ls)
            else:
                np.dot(factors[at : at + rows * rows].reshape(rows, rows), As, Ls)
            bound, ratio = bounds[k], ratios[k]
            if k == len(layout) - 1:
                squares = F4(0)
                for e in range(m.size):
                    z = min(max(m[e] - l[e] + u[e], -bound), bound) * w[e] - u[e]
                    squares += z * z
                squared_residual += float(squares)
            for e in range(m.size):
                t = m[e] - l[e] + u[e]
                c = min(max(t, -bound), bound)  # the new Y/μ; S is t - c
                if has_missing:
                    c *= w[e]
                y = c * ratio  # the same over the next μ
                u[e], a[e] = y, m[e] - (t - c) + y

        for i in range(rows):
            row_A, row_U = last_A[i, first:], last_U[i, first:]
            for j in range(count):
                row_A[j], row_U[j] = As[i, j], Us[i, j]
    return squared_residual


def replay(
    problem: Pursuit, recording: Recording, tol: float, tick: Callable[[float], None]
) -> Replayed:
    matrix, lam = problem.matrix, problem.lam
    *shrinks, last = recording.shrinks
    mus = np.array(recording.mus)
    factors = np.concatenate([factor.ravel() for one in shrinks for factor in one.factors])
    ends = np.cumsum([sum(factor.size for factor in one.factors) for one in shrinks])
    inner = [len(one.factors[0]) * (len(one.factors) - 1) for one in shrinks]
    layout = np.column_stack([np.append(0, ends[:-1]), inner]).astype(np.int64)
    bounds, ratios = (part.astype(np.float32) for part in (lam / mus[:-1], mus[:-1] / mus[1:]))
    width, to_components = strip_width(matrix.rows), last.to_components()
    coordinates = (last.vectors * last.values).astype(np.float32)
    components = PackedRows(last.values, matrix.length, matrix.space)

    def visit(tile: slice) -> tuple:
        M = matrix.load(tile)
        seen = matrix.observed(np.ones_like(M), tile) if matrix.has_missing else M[:0]
        seen[-1:] = 0
        A, U = np.empty((2, *M.shape), np.float32)
        squared_residual = kernel(
            M, seen, recording.start, factors, layout, bounds, ratios, width, A, U
        )
        components[:, tile] = long = to_components @ A
        inner = np.einsum("ij,ij->j", M, U).sum(dtype=float) + U.sum(axis=0) @ M[-1].astype(float)
        M[:-1] += M[-1]
        M[:-1] -= coordinates @ long
        sizes = np.abs(matrix.observed(M, tile)[:-1], out=M[:-1])
        tick(tile.stop / matrix.length)
        return (
            squared_residual,
            inner,
            U @ U.T,
            long @ long.T,
            sizes.sum(),
            matrix.sample(sizes, tile),
        )

    with compiled(iterate_strips, SIGNATURE) as kernel:
        squared_residual, inner, dual_gram, gram, l1, samples = matrix.sweep(visit)
    dual_norm = mus[-1] * spectral_norm(matrix, dual_gram)
    squares = lapack.eigvalsh(last.values[:, None] * gram * last.values)
    objective = float(np.sqrt(np.maximum(squares, 0)).sum()) + lam * l1
    problem.certify(Bounds(max(mus[-1] * inner, 0) / max(dual_norm, 1), objective))
    fit = Fit(coordinates, components, problem.report, sparsify=problem.sparse_rule(samples, tol))
    return Replayed(fit, problem.relative(squared_residual), dual_norm)
