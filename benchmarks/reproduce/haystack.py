"""The haystack model of Lerman et al.: inliers near a subspace, among Gaussian outliers."""

import numpy as np


def haystack(seed, dimension=10, inliers=100, outliers=25, ambient=100, noise=0.01):
    """Samples as rows, inliers first, and the true basis as rows. Each has about unit length."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(inliers + outliers, ambient))
    points[:inliers, :dimension] /= np.sqrt(dimension)
    points[:inliers, dimension:] *= noise / np.sqrt(ambient - dimension)
    points[inliers:] /= np.sqrt(ambient)
    rotation = np.linalg.qr(rng.normal(size=(ambient, ambient)))[0]
    return points @ rotation, rotation[:dimension]


def projector_error(basis, truth):
    """The trace norm of the difference between the projectors on two bases of rows."""
    return np.abs(np.linalg.eigvalsh(basis.T @ basis - truth.T @ truth)).sum()
