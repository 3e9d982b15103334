"""Stable principal component pursuit, for data with dense noise.

    minimise ‖L‖_* + λ‖S‖₁  subject to  ‖M - L - S‖ ≤ δ

Both splittings are the alternating direction method with E = S + N, N the noise. NSA (Aybat,
Goldfarb and Iyengar) finds S and N together; ASALM (Tao and Yuan) finds one and then the other.
"""

import math
from functools import partial
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from rpca_cli.linalg.matrix import Operand, State, TiledMatrix
from rpca_cli.linalg.prox import soft_threshold
from rpca_cli.settings.options import NonNegative, Positive
from rpca_cli.solvers.contract import Context, Fit, Solver
from rpca_cli.solvers.gauss_newton.noise import estimate_noise
from rpca_cli.solvers.pcp import splitting
from rpca_cli.solvers.pcp.pursuit import Pursuit, PursuitOptions, Sparsify, pursuit_footprint

_MOST_NEWTON_STEPS = 60


class Options(PursuitOptions, frozen=True):
    tol: Annotated[
        Positive, Meta(description="Stop at this certified gap and relative residual.")
    ] = 1e-4
    delta: Annotated[
        NonNegative | None,
        Meta(
            description="Bound on the Frobenius norm of the noise, in the data's units. Unset: "
            "the estimated noise level times the square root of the number of entries."
        ),
    ] = None
    debias: Annotated[
        bool | None,
        Meta(
            description="Afterwards give the singular values back what the penalty took from "
            "them. Unset: only if delta is unset too."
        ),
    ] = None
    splitting: Annotated[
        Literal["nsa", "asalm"], Meta(description="Two blocks, or three; nsa is usually faster.")
    ] = "nsa"


class _Nsa:
    """For T = M - L + Y/μ and some b ≥ λ/μ:  S = soft(T, b)  and  N = (1 - λ/μb)·clip(T, ±b)."""

    def __init__(self, problem: Pursuit, delta: float) -> None:
        self.problem, self.matrix, self.delta = problem, problem.matrix, delta
        self.noise_peak = 0.0  # the largest entry of N, at the last residual
        self._guess = delta / math.sqrt(self.matrix.count)

    def remainder(self, T: State, mu: float) -> splitting.Remainder:
        least = self.problem.lam / mu
        b = self._clip_level(lambda tile: self.matrix.observed(T[tile].copy(), tile), least)
        return lambda values, _: values.clip(-b, b) * (least / b)

    def cost(self, residual: Operand, tol: float) -> tuple[float, Sparsify]:
        def share(tile: slice) -> tuple:
            size = np.abs(residual(tile))
            return np.maximum(size - b, 0).sum(), [size.max()]

        b = self._clip_level(residual, 0.0)
        l1, peaks = self.matrix.sweep(share)
        self.noise_peak = min(b, float(max(peaks)))
        return self.problem.lam * l1, partial(soft_threshold, threshold=b)

    def lower_bound(self, dual: Operand) -> float:
        return self.problem.lower_bound(dual, delta=self.delta)

    def _clip_level(self, operand: Operand, least: float) -> float:
        """The b at which (1 - least/b)·‖clip(operand, ±b)‖ = δ; infinite if there is none."""

        def share(tile: slice) -> tuple:
            clipped = np.abs(operand(tile)).clip(max=b)
            return np.vdot(clipped, clipped), np.count_nonzero(clipped == b)

        if self.delta <= 1e-15 * self.matrix.norm:
            return least
        # The left side rises with b and is concave, so Newton's method closes in from below.
        low = least + self.delta / math.sqrt(self.matrix.count)
        b = max(self._guess, low)
        for _ in range(_MOST_NEWTON_STEPS):
            energy, clipped = self.matrix.sweep(share)
            norm = math.sqrt(energy)
            if not clipped and norm <= self.delta:
                return math.inf
            excess = (1 - least / b) * norm - self.delta
            if -1e-6 * self.delta <= excess <= 1e-10 * self.delta:
                break
            slope = least / b**2 * norm + (1 - least / b) * clipped * b / norm
            b = max(b - excess / slope, low) if slope else low
        self._guess = b
        return b


class _Asalm(_Nsa):
    """N is T - S projected onto the ball of radius δ, and then S = soft(T - N, λ/μ)."""

    def __init__(self, problem: Pursuit, delta: float) -> None:
        super().__init__(problem, delta)
        self._S = State(self.matrix)

    def remainder(self, T: State, mu: float) -> splitting.Remainder:
        def rest(tile: slice) -> np.ndarray:
            return self.matrix.observed(T[tile] - self._S[tile], tile)

        def update(values: np.ndarray, tile: slice) -> np.ndarray:
            denoised = values - share * rest(tile)
            self._S[tile] = soft_threshold(denoised, self.problem.lam / mu)
            return denoised - self._S[tile]

        norm = math.sqrt(self.matrix.sweep(lambda tile: np.square(rest(tile)).sum()))
        share = self.delta / norm if norm > self.delta else 1.0
        return update


def solve(data: np.ndarray, options: Options, context: Context) -> Fit:
    matrix = TiledMatrix(data, context.space, levelled=True)
    problem = Pursuit(matrix, options.lam, options.rank, context)
    delta = options.delta
    if delta is None:
        delta = estimate_noise(matrix, context) * math.sqrt(matrix.count)
    problem.report.resolved["delta"] = problem.report.facts["delta"] = delta
    term = (_Nsa if options.splitting == "nsa" else _Asalm)(problem, delta)
    targets = {"gap": options.tol, "residual": options.tol}
    fit = splitting.solve(problem, term, targets, options.max_iter)
    debias = options.delta is None if options.debias is None else options.debias
    fit.report.resolved["debias"] = debias
    if debias:
        # At the optimum L is L + N with its singular values lowered by max|N|/λ. One that barely
        # survived is mostly noise, so none is more than doubled.
        values = np.linalg.norm(fit.coordinates, axis=0)
        fit.coordinates *= 1 + np.minimum(term.noise_peak / problem.lam / values, 1)
    return fit


SOLVER = Solver(
    Options,
    lambda options, size: pursuit_footprint(
        size, splitting.STATES + (options.splitting == "asalm")
    ),
    solve=solve,
)
