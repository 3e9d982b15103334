"""Iteratively reweighted least squares, for REAPER and rREAPER alike.

Lerman, McCoy, Tropp and Zhang, "Robust computation of linear models by convex relaxation" (2015),
Algorithms 4.1 and 4.2. Since ‖r‖ is the least value of (‖r‖²/t + t)/2 over t > 0, alternate

    C = Σ x xᵀ/t = U diag(λ) Uᵀ
    P = U diag(max(1 - θ/λ, 0)) Uᵀ,   θ = the water level at which tr P = d, or α if that is more
    t = max(‖x - P x‖, δ)

The rows y = (P x - x)/t, shrunk into the unit ball, are a dual point whose bound needs only λ.
Anderson mixing of the distances t cuts the iterations severalfold.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rpca_cli.linalg.spectrum import water_level
from rpca_cli.solvers.subspace.problem import Iterate, Problem, Relaxed

_MEMORY = 8
_GRAM_CONDITION = 1e6


def irls(problem: Problem, tol: float, distances: np.ndarray | None = None) -> Iterator[Iterate]:
    """Iterate without end, from the `norms` of an earlier iterate or else from P = 0."""
    lengths = problem.norms(problem.points)
    t = lengths if distances is None else np.maximum(distances, 1e-6 * lengths)
    steps: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    lowest = np.inf
    while True:
        iterate = _weighted_fit(problem, t)
        yield iterate
        penalty = problem.alpha * iterate.projector.trace
        majorant = (iterate.norms**2 / t + t).sum() / 2 + penalty
        if len(steps) > 1 and majorant > lowest * (1 + 1e-12):
            t = steps[-1][1]  # the mixed step went uphill: take the plain one
            steps.clear()
            continue
        lowest = majorant
        # δ moves the optimum by at most δ/2 for each point: far less than the tolerance.
        delta = np.maximum(0.01 * tol * majorant / len(t), 1e-13 * lengths)
        steps.append((t, np.maximum(iterate.norms, delta)))
        t = np.maximum(_mix(np.array(steps)[..., 0])[:, None], delta)


def _weighted_fit(problem: Problem, t: np.ndarray) -> Iterate:
    points, rank, alpha = problem.points, problem.rank, problem.alpha

    def level(values: np.ndarray) -> float:
        return max(alpha, water_level(values, rank))

    rooted = points / np.sqrt(t)
    values, vectors = problem.eigensolver.leading(
        rooted, rooted, rank + 2, lambda values: values[-1] <= level(values)
    )
    if values[0] > _GRAM_CONDITION * level(values):
        # Points that fit exactly have weights so large that C loses its values near the level.
        if len(values) < points.shape[1]:
            _, singular, turn = np.linalg.svd(rooted @ vectors.T, full_matrices=False)
            vectors = turn @ vectors
        else:
            _, singular, vectors = np.linalg.svd(rooted, full_matrices=False)
        values = singular**2
    theta = level(values)
    above = values > theta
    projector = Relaxed(1 - theta / values[above], vectors[above])

    inside = points @ projector.vectors.T
    outside = problem.norms(points - inside @ projector.vectors)
    norms = np.hypot(outside, problem.norms(inside * (theta / values[above])))
    # -⟨X, Y⟩ is Σ min(λ, θ), and the adjoint's eigenvalues are -min(λ, θ), all over `shrink`.
    shrink = max(float((norms / t).max()), 1.0)
    correlation = theta * above.sum() + (outside**2 / t).sum()
    bound = float(correlation / shrink - rank * max(theta / shrink - alpha, 0))
    return Iterate(projector, norms, bound, theta)


def _mix(steps: np.ndarray) -> np.ndarray:
    """Extrapolate from `(k, 2, n)` distances before and after the last k plain steps."""
    before, after = steps[:, 0], steps[:, 1]
    changes = (after - before) / np.sqrt(after[-1])
    mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
    mixed = np.clip(after[-1] - mix @ np.diff(after, axis=0), after[-1] / 10, after[-1] * 100)
    if len(steps) < 3:
        return mixed
    # Zero is a fixed point of every distance, and mixing is drawn to it even where it repels.
    # A distance that grows at a steady rate is escaping from zero, so its step is turned round.
    rates = after[-3:] / before[-3:] - 1
    escaping = (rates.min(axis=0) > 0.9 * rates.max(axis=0)) & (rates[-1] > 0.1 * rates[-1].max())
    return np.where(escaping, np.maximum(mixed, after[-1] * (after[-1] / mixed)), mixed)
