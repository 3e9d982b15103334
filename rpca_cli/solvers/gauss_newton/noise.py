"""The level of the dense noise in a matrix, from a rank-bounded fit to a sample of it."""

import math

import numpy as np

from rpca_cli.linalg.matrix import TiledMatrix
from rpca_cli.linalg.workspace import Workspace
from rpca_cli.solvers import gauss_newton
from rpca_cli.solvers.contract import Context
from rpca_cli.solvers.gauss_newton.start import noise_level, submatrix


def estimate_noise(matrix: TiledMatrix, context: Context) -> float:
    """The noise's standard deviation, allowing for the outliers and for what the fit absorbs."""
    sample = submatrix(matrix, context.seed)
    if np.isnan(sample).all():
        return 0.0
    quiet = Context(Workspace(context.space.workers), context.seed)
    fit = gauss_newton.solve(sample, gauss_newton.Options(), quiet)
    residuals = (sample - fit.coordinates @ fit.components)[~np.isnan(sample)]
    inliers = residuals[np.abs(residuals) <= 4 * noise_level(residuals)]
    rank = len(fit.components)
    freedom = max(inliers.size - rank * (sum(sample.shape) - rank), inliers.size / 4)
    return math.sqrt(np.square(inliers, dtype=np.float64).sum() / freedom)
