"""Principal component pursuit by the inexact augmented Lagrangian method.

Lin, Chen and Ma's algorithm. From S = 0, Y = M / max(‖M‖₂, max|M|/λ) and μ = 1.25/‖M‖₂, repeat

    L = threshold the singular values of  A = M - S + Y/μ  at 1/μ
    S = soft-threshold  T = M - L + Y/μ  at λ/μ
    Y = Y + μ(M - L - S),   μ = ρμ

The new Y/μ is clip(T, ±λ/μ) and S is the rest of T, so T is the only state. An iteration is one
pass over the tiles, which also sums the Gram matrix of the next A. While the answer is still far
off, a tall float32 problem takes that sum over a seventh of its pixels.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from rpca_cli.linalg.matrix import State, TiledMatrix
from rpca_cli.linalg.svt import COARSE_STRIDE, Shrinkage
from rpca_cli.settings.options import Positive
from rpca_cli.solvers.contract import Context, Fit, Footprint, Size, Solver
from rpca_cli.solvers.pcp import splitting
from rpca_cli.solvers.pcp.pursuit import Pursuit, PursuitOptions, Tolerance, pursuit_footprint

_PLENTIFUL = 40 * COARSE_STRIDE  # pixels a frame, for a sample of them to show the spectrum
_FAR = 3e-3  # a residual above which that sample's error is small beside the next step


class Options(PursuitOptions, frozen=True):
    tol: Tolerance = 1e-4
    rho: Annotated[
        Annotated[float, Meta(gt=1)] | None,
        Meta(
            description="Growth of the penalty; smaller is slower and ends nearer the optimum. "
            "Unset: 1.5, or less with missing entries."
        ),
    ] = None
    gap: Annotated[
        Positive | None,
        Meta(
            description="Also go on until the certified optimality gap is this small. The "
            "penalty then adapts instead of growing; expect hundreds of iterations."
        ),
    ] = None


def solve(data: np.ndarray, options: Options, context: Context) -> Fit:
    precision = 0.0 if options.gap else options.tol
    matrix = TiledMatrix(data, context.space, precision, levelled=True)
    problem = Pursuit(matrix, options.lam, options.rank, context)
    if options.gap:
        targets = {"residual": options.tol, "gap": options.gap}
        return splitting.solve(problem, splitting.Sparse(problem), targets, options.max_iter)

    lam, rho = problem.lam, options.rho or 1 + max(0.5 * matrix.observed_share**3, 0.02)
    norm = problem.spectral_norm(matrix.flat)
    mu = mu_before = 1.25 / norm  # the state T was made with mu_before
    mu_max = mu * max(1e7, 1 / options.tol) * max(matrix.norm / matrix.reference, 1)
    state = State(matrix)

    def dual(T: np.ndarray, tile: slice, mu: float, out: np.ndarray | None = None) -> np.ndarray:
        """Y/μ, from the T that was made with this μ."""
        return matrix.observed(T.clip(-lam / mu, lam / mu, out=out), tile)

    def operand(tile: slice) -> np.ndarray:
        """A = M - S + Y/μ."""
        A = dual(state[tile], tile, mu_before)
        A *= 1 + mu_before / mu
        A -= state[tile]
        A += matrix.load(tile)
        return A

    def start(tile: slice) -> np.ndarray | None:
        state[tile] = matrix.flat(tile) / (mu * max(norm, matrix.peak / lam))
        return problem.threshold.gram(operand(tile), coarse)

    def step(tile: slice) -> tuple:
        T, D = state[tile], matrix.load(tile)
        U = dual(T, tile, mu_before)
        A = np.subtract(U, T, out=T)  # -S
        U *= mu_before / mu  # Y/μ
        D += U  # M + Y/μ
        A += D
        L = shrink(A)
        np.subtract(D, L, out=T)
        C = dual(T, tile, mu, out=D)  # the new Y/μ
        Z = np.subtract(C, U, out=U)  # M - L - S
        C *= mu / mu_next
        L += Z
        L += C  # the next A
        return np.vdot(Z, Z), problem.threshold.gram(L, coarse)

    plentiful = matrix.dtype == np.float32 and matrix.length >= _PLENTIFUL * matrix.rows
    coarse = 0 if plentiful else None
    shrink: Shrinkage = problem.threshold(operand, 1 / mu, matrix.sweep(start))
    for iteration in range(1, options.max_iter + 1):
        mu_next = min(rho * mu, mu_max)
        squared_residual, gram = matrix.sweep(step)
        row = {"residual": problem.relative(squared_residual), "rank": shrink.rank, "mu": mu}
        mu_before, mu = mu, mu_next
        last = problem.record({"residual": options.tol}, **row) or iteration == options.max_iter
        shrink = problem.threshold(operand, 1 / mu, None if last and coarse is not None else gram)
        if last:
            break
        far = coarse is not None and row["residual"] > max(_FAR, 30 * options.tol)
        coarse = iteration if far else None
    return problem.conclude(
        shrink, operand, lambda tile: dual(state[tile], tile, mu_before), state, options.tol
    )


def footprint(options: Options, size: Size) -> Footprint:
    if options.gap:
        return pursuit_footprint(size, splitting.STATES)
    return pursuit_footprint(size, 1, 4 if options.tol >= 1e-5 and size.itemsize <= 4 else 8)


SOLVER = Solver(Options, footprint, solve=solve)
